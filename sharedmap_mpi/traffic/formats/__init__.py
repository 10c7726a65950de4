"""Matrix, graph and table files."""
