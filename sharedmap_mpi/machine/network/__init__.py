"""The groups above the hosts: switch files, naming schemes and probe files."""
