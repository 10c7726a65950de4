"""Deciding whether a job gains from the placement that the mapper found."""
