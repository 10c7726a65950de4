"""Files that hold a placement. Each format has its reader and writer in one module."""
