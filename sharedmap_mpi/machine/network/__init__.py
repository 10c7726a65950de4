"""The groups above the hosts: switch files, saved cloud topology, addresses and names."""
