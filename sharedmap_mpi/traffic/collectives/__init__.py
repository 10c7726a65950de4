"""Collectives as the messages that an MPI library would send for them."""
