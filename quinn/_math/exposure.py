"""Ties a network's outputs together so that the first is the logarithm of the response's mean.

``stan/include/exposure.stan`` is the twin, and gives the reasons.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quinn._math.arrays import Array

_SKEW, _CLUSTERS, _POISSON, _FADES = 0.7, 8, 0.48, 1e-4
_LOG_MEANS = (-10, 25)
# As a count's mu rises by 1, its log s falls by at most 1 / (2 + 8 own). So no quantile that is
# within that many units of mu can fall, nor any beyond if the scale is straight from there.
_SAFE_REACH, _SAFER = 2, 8


@dataclass(frozen=True)
class Exposure:
    """The model's scale is log y less `centre`, and turns straight at `reach` above each row's mu.

    Only `counts` have a least size, and their own noise built in. If the fit is `ordered`, no
    quantile may fall as the mean rises.
    """

    centre: int
    counts: bool
    ordered: bool = False
    reach: float = np.inf

    def excess(self, m: Array, own: Array, log_odds: Array) -> Array:
        """Return what s has above its floor, given the network's `own` part of that."""
        if not self.counts:
            return own
        return np.sqrt(own**2 + self.noise(m, log_odds) * own / (own + _FADES))

    def noise(self, m: Array, log_odds: Array) -> Array:
        """Return what a Poisson count's noise adds to the square of that."""
        least, most = _LOG_MEANS
        if self.ordered:
            mean = 2 * np.sinh(np.clip(m + np.logaddexp(0, log_odds) + self.centre, 0, most))
        else:
            mean = np.exp(np.clip(m + self.centre, least, most))
        return _POISSON * mean**2 / (mean + 0.5) ** 3

    @property
    def turns(self) -> tuple[float, float, float]:
        """The least and the greatest `turn`, and its slope between them."""
        if self.counts and self.ordered:
            return min(self.reach, _SAFE_REACH), self.reach, _SAFER
        return self.reach, self.reach, 0

    def turn(self, own: Array | float) -> Array | float:
        """Return how far above mu the scale turns straight. That never falls as `own` rises."""
        least, greatest, slope = self.turns
        return np.minimum(least + slope * own, greatest)

    def log_odds(self, m: Array, u: Array) -> Array:
        """Return the log odds of zero."""
        x = np.maximum(m + self.centre * self.counts - u - np.log(_CLUSTERS), -700)
        surprise = _CLUSTERS * np.logaddexp(0, x)
        return -surprise - np.log(-np.expm1(-surprise))

    @staticmethod
    def location(m: Array, spread: Array, log_odds: Array | float) -> Array:
        return m + np.logaddexp(0, log_odds) - 2 * np.tanh(_SKEW * spread**2 / 2)
