"""Finding racks and distances by timing the network."""
