"""Everything that uses mpi4py."""
