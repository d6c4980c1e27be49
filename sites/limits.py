"""The largest inputs that are accepted. Each is checked before memory is taken for it."""

MAX_CELLS = 25_000_000  # in one map
MAX_PEOPLE = 5_000_000  # or nodes, in one graph
MAX_EDGES = 100_000_000  # in one generated graph
MAX_FILE_BYTES = 2_000_000_000  # of one table or text grid
MAX_UNITS = 1_000_000_000_000  # of one resource, per step
