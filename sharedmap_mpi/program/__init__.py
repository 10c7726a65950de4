"""Inspecting a job's program as the launcher will find it."""
