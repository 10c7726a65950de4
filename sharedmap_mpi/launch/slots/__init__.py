"""Choosing a surveyed slot for each rank."""
