"""Ties a network's outputs together so that the first is the logarithm of the response's mean.

``stan/include/exposure.stan`` is the twin, and gives the reasons.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quinn._math.arrays import Array

_SKEW, _CLUSTERS, _POISSON, _LOG_MEANS = 0.7, 8, 0.48, (-10, 25)


@dataclass(frozen=True)
class Exposure:
    """The model's scale is log y less `centre`, and turns straight at `reach` above each row's mu.

    Only `counts` have a least size, and only a `poisson` fit has their own noise built in.
    """

    centre: int
    counts: bool
    poisson: bool
    reach: float = np.inf

    def excess(self, m: Array, own: Array) -> Array:
        """Return what s has above its floor, given the network's `own` part of that."""
        if not self.poisson:
            return own
        mean = np.exp(np.clip(m + self.centre, *_LOG_MEANS))
        return np.hypot(own, np.sqrt(_POISSON * mean**2 / (mean + 0.5) ** 3))

    def log_odds(self, m: Array, u: Array) -> Array:
        """Return the log odds of zero."""
        x = np.maximum(m + self.centre * self.counts - u - np.log(_CLUSTERS), -700)
        surprise = _CLUSTERS * np.logaddexp(0, x)
        return -surprise - np.log(-np.expm1(-surprise))

    @staticmethod
    def location(m: Array, spread: Array, log_odds: Array | float) -> Array:
        return m + np.logaddexp(0, log_odds) - 2 * np.tanh(_SKEW * spread**2 / 2)
