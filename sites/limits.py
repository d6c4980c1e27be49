"""The largest inputs that are accepted. Each is checked before memory is taken for it."""

MAX_CELLS = 25_000_000  # in one map
MAX_PEOPLE = 5_000_000  # or nodes, in one graph
MAX_EDGES = 100_000_000  # in one generated graph
MAX_FILE_BYTES = 2_000_000_000  # of one table or text grid
MAX_UNITS = 1_000_000_000_000  # of one resource, per step
MAX_SAMPLES = 5_000  # amounts on one site's curve of one resource
MAX_BUNDLE_SAMPLES = 1_500  # on a curve of several: the fit compares every pair
MAX_TABLE_CELLS = 50_000_000  # in one table
MAX_SITES = 100_000  # in one scenario
MAX_INCIDENTS = 10_000  # that one template is expected to give in a run
MAX_STEPS = 1_000_000  # in a run, a period or a horizon
MAX_AMOUNTS = 200  # that a site tries in one survey
MAX_ROLLOUTS = 100_000  # for each amount, in one pass
MAX_NESTING = 32  # of regions
MAX_RUNS = 10_000_000  # in one study, over all its cases
MAX_CASES = 10_000  # combinations in one study
