"""Names that argument parsers need before any launcher is loaded."""

LAUNCHER_NAMES = ("openmpi", "openmpi4", "openmpi5", "mpich", "intel", "slurm", "cray", "flux")
ACTIVE = "SHAREDMAP_ACTIVE"  # set in a job's environment; the shims then step aside
