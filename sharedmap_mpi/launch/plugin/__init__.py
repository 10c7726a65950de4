"""The SPANK plugin for Slurm: building it, checking it, and the wrapper's side of it."""
