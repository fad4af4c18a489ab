"""Scores a warp of the response by how well a rough regression predicts under it.

The regression has the model's own tails and a spread that varies. So a bend scores well when it
makes the covariates' effects simpler, and not merely because the noise is skewed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.stats import norm, rankdata

from quinn._data.covariates import Covariates
from quinn._engine.rows import OPEN_END, Rows
from quinn._fitting import level_pilot, pilot
from quinn._fitting.base_regression import BaseRegression
from quinn._math.arrays import Array
from quinn._math.warp import Warp
from quinn._posterior.fitted_model import Training

_WILD = 0.002  # the share of rows at each end, one at least, that takes no part in the choice
_MOST_ROWS, _MOST_INPUTS = 2000, 100  # these keep the choice to about a second
_LEAF_ROWS = 4


@dataclass(frozen=True)
class PilotRows:
    """A sample of the distinct rows that are not an atom alone, in the response's units."""

    x: Array
    lower: Array
    upper: Array
    frequency: Array

    @classmethod
    def of(cls, warp: Warp, training: Training, covariates: Covariates) -> PilotRows:
        seen = warp.observe(training.lower, training.upper)
        rows, kept = Rows.merged(covariates.inputs(training.codes), seen, training.frequencies)
        every = cls(rows.x, training.lower[kept], training.upper[kept], rows.frequency)
        for column in rows.x.T[covariates.n_inputs :]:  # a level's position means nothing
            ranks = _scores(np.where(rows.upper < OPEN_END, rows.upper, rows.lower))
            column[:] = level_pilot.others_mean(column.astype(np.intp), ranks)
        bounded = np.isfinite(seen.lower) | np.isfinite(seen.upper)
        useful = np.flatnonzero((bounded & (seen.exact | (seen.upper > seen.lower)))[kept])
        return every.take(useful[pilot.some_rows(len(useful), _MOST_ROWS)])

    def take(self, rows: Array) -> PilotRows:
        return PilotRows(self.x[rows], self.lower[rows], self.upper[rows], self.frequency[rows])

    def trimmed(self, warp: Warp) -> PilotRows:
        wild = int(np.ceil(_WILD * len(self.x)))
        return self.take(np.sort(np.argsort(self.middles(warp), kind="stable")[wild:-wild]))

    def middles(self, warp: Warp) -> Array:
        """Return each row's value on the model's scale, or an interval's middle or finite end."""
        seen = warp.observe(self.lower, self.upper)
        ends = np.ma.masked_invalid([seen.lower, seen.upper])
        return np.asarray(ends.mean(axis=0))


class WarpScorer:
    """Predicts each fold of the rows from the others, by a ridge regression and by a forest."""

    def __init__(self, rows: PilotRows, y: Array) -> None:
        self._rows, ranks = rows, _scores(y)
        strength = np.abs((rows.x - rows.x.mean(axis=0)).T @ ranks)
        self._x = x = rows.x[:, np.argsort(-strength, kind="stable")[:_MOST_INPUTS]]
        self._held = pilot.folds(len(y))
        # Ranks are the same under every bend, so one forest serves all and favours none.
        forest = pilot.forest(x.shape[1], _LEAF_ROWS)
        self._leaves = [forest.fit(x[~held], ranks[~held]).apply(x).T for held in self._held]

    def score(self, warp: Warp) -> float:
        """Return the rough regression's log score, in the response's units."""
        rows = self._rows
        seen, y = warp.observe(rows.lower, rows.upper), rows.middles(warp)
        ones, line = np.ones(len(y)), self._ridge(y)
        of_location = np.column_stack([ones, line, self._forest(y), self._forest(y - line)])
        start = np.linalg.lstsq(of_location, y)[0]
        centre = of_location @ start
        misses = np.abs(y - centre)
        of_spread = np.column_stack([ones, _scores(centre), self._forest(_scores(misses))])
        start = np.append(start, [np.log(np.median(misses) + 1e-3), 0, 0])
        found = BaseRegression.fit(
            seen.lower, seen.upper, rows.frequency, of_location, of_spread, start
        )
        return found.score + float(rows.frequency @ seen.log_slope)

    def _ridge(self, y: Array) -> Array:
        x, found = self._x, np.empty(len(y))
        for held in self._held:
            found[held] = pilot.ridge().fit(x[~held], y[~held]).predict(x[held])
        return found

    def _forest(self, y: Array) -> Array:
        found = np.zeros(len(y))
        for held, trees in zip(self._held, self._leaves, strict=True):
            for leaf in trees:
                totals, sizes = np.bincount(leaf[~held], y[~held]), np.bincount(leaf[~held])
                found[held] += totals[leaf[held]] / sizes[leaf[held]] / len(trees)
        return found


def _scores(values: Array) -> Array:
    return norm.ppf(rankdata(values) / (len(values) + 1))
