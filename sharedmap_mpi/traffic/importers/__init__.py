"""Readers for the output of profilers, tracers and OpenFOAM."""
