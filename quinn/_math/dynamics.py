"""How the z-scores of a series move. ``stan/include/series.stan`` describes the model.

A row's *moment* is its time, a key for its series, and its time on the local clock.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, softmax

from quinn._math.arrays import Array
from quinn._math.copula import Dependence

PASSING, LEVEL, SLOPE = range(3)  # the first components, each of which has one state
MOST_HARMONICS = 12  # of all seasons together, for which series.hpp has room
_LARGEST_SHARE, _MOST_SHARED = 0.999999, 0.999  # as in the likelihood


@dataclass(frozen=True)
class Dynamics(Dependence):
    """Each component's `limits` are its range's least and greatest logarithms, and the centre of
    its share's logit. Each of the `seasons` is a period and a number of harmonics.

    The weights set each range, then each share, and last the correlation of a panel's shocks.
    """

    stored: ClassVar[str] = "dynamics"

    limits: tuple[tuple[float, float, float], ...]
    seasons: tuple[tuple[float, int], ...]

    @property
    def n_weights(self) -> int:
        return 2 * len(self.limits) + 1

    @property
    def components(self) -> Array:
        """That of each state."""
        counts = [1, 1, 1, *(2 * harmonics for _, harmonics in self.seasons)]
        return np.repeat(np.arange(len(counts)), counts)

    def parameters(self, weights: Array) -> Array:
        """Return the ranges and the shares, (2, n_components, n_draws), from (n_draws, size)."""
        along, logits = np.split(weights[:, -self.n_weights : -1].T, 2)
        least, most, centre = np.array(self.limits).T[..., None]
        shares = softmax(np.pad(centre + logits, [(0, 1), (0, 0)]), axis=0)[:-1]
        return np.array([np.exp(least + (most - least) * expit(along)), _LARGEST_SHARE * shares])

    def shared(self, weights: Array) -> Array:
        return np.asarray(_MOST_SHARED * expit(weights[:, -1]))

    def states(self, weights: Array) -> tuple[Array, Array]:
        """Return each component's rate of decay, and each state's size. The draws come last."""
        ranges, shares = self.parameters(weights)
        sizes, excess = shares[self.components], ranges[SLOPE] / (ranges[LEVEL] - ranges[SLOPE])
        sizes[LEVEL] += shares[SLOPE] * (1 + excess)
        sizes[SLOPE] *= -excess
        return 1 / ranges, sizes

    def changes(self, weights: Array, distance: float) -> Array:
        """Return what the rows' own noise, and each component, add to a change's variance."""
        ranges, shares = self.parameters(weights)
        lost = -np.expm1(-distance / ranges)
        weighted = lost * ranges
        lost[SLOPE] = (weighted[LEVEL] - weighted[SLOPE]) / (ranges[LEVEL] - ranges[SLOPE])
        return 2 * np.vstack([1 - shares.sum(axis=0), shares * lost])

    def loadings(self, moments: Array) -> Array:
        """Return each row's loading on each state. A component's squares sum to 1."""
        columns = [np.ones((len(moments), SLOPE + 1))]
        for period, count in self.seasons:
            harmonics = np.arange(1, count + 1)
            angles = 2 * np.pi * np.outer(moments[:, 2] / period % 1, harmonics)
            sizes = harmonics**-0.5  # the finer, the smaller
            columns += [wave(angles) * sizes / np.linalg.norm(sizes) for wave in (np.cos, np.sin)]
        return np.hstack(columns)
