"""The profiles of earlier runs, and which of them fits a new run."""
