"""Argument parsing. Modules here import heavy code only inside functions."""
