"""Scores a warp of the response by how well a rough regression predicts under it.

The regression has the model's own tails and a spread that varies. So a bend scores well when it
makes the covariates' effects simpler, and not merely because the noise is skewed.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.stats import norm

from quinn._fitting.base_regression import BaseRegression
from quinn._fitting.pilot import Pilot
from quinn._math.arrays import Array
from quinn._math.warp import Warp

_MOST_INPUTS = 100  # keeps the choice to about a second
_LEAF_ROWS = 4


class WarpScorer:
    """Predicts each fold of the pilot from the others, by a ridge regression and by a forest."""

    def __init__(self, pilot: Pilot) -> None:
        self._pilot, weights = pilot, pilot.frequency
        self._ranks = ranks = self._scores(pilot.values)
        self._means = [_others_mean(level, ranks, weights) for level in pilot.levels]
        # Ranks are the same under every bend, so one forest serves all and favours none.
        self._forest = pilot.forest(self._inputs(pilot), ranks, _LEAF_ROWS).predictions

    def score(self, warp: Warp) -> float:
        """Return the rough regression's log score, in the response's units."""
        pilot = replace(self._pilot, warp=warp).matched()
        seen, y, root = pilot.seen, pilot.values, np.sqrt(pilot.frequency)
        ones, line = np.ones(len(y)), pilot.ridge(self._inputs(pilot), y).predictions
        of_location = np.column_stack([ones, line, self._forest(y), self._forest(y - line)])
        start = np.linalg.lstsq(of_location * root[:, None], y * root)[0]
        centre = of_location @ start
        misses = np.abs(y - centre)
        of_spread = np.column_stack(
            [ones, self._scores(centre), self._forest(self._scores(misses))]
        )
        start = np.append(start, [np.log(np.median(misses) + 1e-3), 0, 0])
        found = BaseRegression.fit(
            seen.lower, seen.upper, pilot.frequency, of_location, of_spread, start
        )
        return found.score + float(pilot.frequency @ seen.log_slope)

    def _inputs(self, pilot: Pilot) -> Array:
        x, weights = np.column_stack([pilot.x, *self._means]), pilot.frequency
        strength = np.abs((x - np.average(x, axis=0, weights=weights)).T @ (weights * self._ranks))
        return x[:, np.argsort(-strength, kind="stable")[:_MOST_INPUTS]]

    def _scores(self, values: Array) -> Array:
        """Return the normal score of each value's rank."""
        weights = self._pilot.frequency / self._pilot.frequency.sum()
        shares = np.bincount(place := np.unique(values, return_inverse=True)[1], weights)
        ranks = (np.cumsum(shares) - shares / 2)[place] * len(values) + 0.5
        return norm.ppf(ranks / (len(values) + 1))


def _others_mean(level: Array, y: Array, weights: Array) -> Array:
    """Return the mean of the other rows of each row's level, as if its own value were 0."""
    return (np.bincount(level, weights * y)[level] - weights * y) / np.bincount(level, weights)[
        level
    ]
