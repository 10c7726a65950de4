"""mpi4py, loaded on first use, and the collective steps that all its users share."""
