"""Names that belong to no one launcher."""

ANY_OPEN_MPI = "openmpi"  # for --launcher: whichever version is installed
ACTIVE = "SHAREDMAP_ACTIVE"  # set in a job's environment; the shims then step aside
WRAPPED = "SHAREDMAP_WRAPPED"  # set for srun only; the SPANK plugin steps aside, and unsets it
