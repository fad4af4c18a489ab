"""The largest problems that are accepted, so that a mistake fails at once and not by memory."""

ROWS = 10_000_000
COLUMNS = 5_000
LEVELS = 1_000  # of one category
GROUPS = 50_000  # in one column
INPUTS = 10_000  # network inputs, after categories are expanded
CELLS = 500_000_000  # rows times network inputs
UNITS = 512  # in one layer
LAYERS = 8
INTERVALS = 200
ORDER = 8
ATOMS = 50
CHAINS = 256
ITERATIONS = 1_000_000  # of warm-up, or of draws
EFFORT = 10_000
WEIGHTS = 200_000  # apart from the tables of groups and large categories
STORED_WEIGHTS = 1_000_000_000  # chains times draws times weights
FEWEST_ROWS = 5
# Beyond this many spreads from the centre, float32 cannot hold a response's square.
RESPONSE_SPREADS = 1e11
BINS = 1_000  # of an effect
