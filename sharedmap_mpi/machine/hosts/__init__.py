"""Which hosts a job has: hostfiles, ranges, schedulers and names."""
