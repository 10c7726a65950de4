"""Sizes beyond which input is refused. All lie far above real use."""

MAX_RANKS = 50_000_000
MAX_DENSE_RANKS = 50_000  # when writing a table with a cell for every pair
MAX_HOSTS = 1_000_000
MAX_CPUS_PER_HOST = 65_536
MAX_NESTING = 64
MAX_MESH_PAIRS = 200_000_000  # of elements or nodes that meet at the borders of parts
MAX_WEIGHT = 1e100  # so that no sum of weights times distances overflows
MAX_EXACT = 1 << 62  # whole weights below this stay integers, and two of them can be added

SKETCH_SIZE = 64  # hashes of a program's lines or calls, by which it is told from another

MAX_FILE_BYTES = 256 << 20  # after unpacking, unless a reader sets its own limit
MAX_TEXT_BYTES = 64 << 20  # hostfiles, switch files and hwloc files
MAX_TEXT_ITEMS = 2_000_000  # their lines or XML tags
MAX_LINE_BYTES = 32 << 20  # in a traffic file, but for nested lists
MAX_UNPACKED_BYTES = 8 << 30  # traffic files
MAX_BLANK_LINES = 1_000_000  # in a row, comments too
MAX_PACKING_RATIO = 200  # for files that unpack to more than MAX_FILE_BYTES
