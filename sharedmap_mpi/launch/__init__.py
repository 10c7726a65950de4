"""What starts jobs: the wrapper, `verify`, and the helper that runs before each rank."""
