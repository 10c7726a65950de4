"""Tests that run inside MPI ranks. Their names keep them out of ordinary collection."""
