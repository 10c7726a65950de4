"""Bringing a placement within `Constraints` at the least cost."""
