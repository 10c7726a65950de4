"""Asking the launcher which slot each rank of a command gets."""
