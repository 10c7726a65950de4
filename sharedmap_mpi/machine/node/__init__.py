"""The inside of a host, and the slots that it is cut into."""
