"""Sizes beyond which input is refused. All lie far above real use."""

MAX_RANKS = 50_000_000
MAX_HOSTS = 1_000_000
MAX_NESTING = 64
MAX_UNPACKED_BYTES = 8 << 30
