"""The recorder: its C sources in native/, its build, and the reading of its records."""
