"""Formulas that no new fit uses, kept in NumPy alone so that stored fits give their answers."""

from __future__ import annotations

import numpy as np

from quinn._math.arrays import Array
from quinn._math.exposure import POISSON, Exposure


class FixedNoise(Exposure):
    """Counts in format 3: their Poisson noise follows the whole mean, and never fades."""

    stored = "fixed noise"

    def excess(self, m: Array, own: Array, log_odds: Array) -> Array:
        mean = np.exp(np.clip(m + self.centre, -10, 25))
        return np.hypot(own, np.sqrt(POISSON * mean**2 / (mean + 0.5) ** 3))


class NoNoise(Exposure):
    """Counts in format 3 of which a covariate has a direction."""

    stored = "no noise"

    def excess(self, m: Array, own: Array, log_odds: Array) -> Array:
        return own
