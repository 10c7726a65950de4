"""Reordering inside mpi4py programs."""
