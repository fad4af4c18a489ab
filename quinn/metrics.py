"""Scores of predicted distributions. Each is a mean over rows."""

from quinn._model.scores import coverage, crps, log_score, pinball, scorer

__all__ = ["coverage", "crps", "log_score", "pinball", "scorer"]
