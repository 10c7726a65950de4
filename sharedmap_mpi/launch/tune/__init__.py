"""`sharedmap tune`: short trials of a job, bare and placed in turns."""
