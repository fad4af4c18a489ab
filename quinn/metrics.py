"""Scores of predicted distributions. Each is a mean over rows."""

from quinn._evaluation.metrics import coverage, crps, log_score, pinball, scorer

__all__ = ["coverage", "crps", "log_score", "pinball", "scorer"]

# Pickles of searches then name these public paths.
for _name in __all__:
    globals()[_name].__module__ = __name__
