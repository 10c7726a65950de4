"""Adding up the runs of all users of a site."""
