"""One quick look at the data, from which every choice before sampling is made."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sklearn.linear_model import RidgeCV, ridge_regression
from sklearn.tree import ExtraTreeRegressor

from quinn._data.covariates import Covariates
from quinn._data.encoding import Covariate
from quinn._data.response import Observations
from quinn._math.arrays import Array
from quinn._math.rows import Rows
from quinn._math.subsample import some_rows
from quinn._math.warp import Warp

# These sizes keep the pilot to about a second.
_ROWS, _CELLS, _RIDGE_ROWS, _PENALTY_ROWS = (10_000, 250_000), 20_000_000, 10_000, 2000
FOLDS, _TREES, _SPLIT_COLUMNS = 4, 8, 30
_SEEDS = np.random.RandomState(0).randint(2**31 - 1, size=_TREES).tolist()
_PENALTIES = np.geomspace(1e-5, 1e4, 10)
_FENCE = 5.0  # spreads, beyond which one response would decide a sum of squares
_SWEEPS = 3
_BLOCKS, _FEWEST_FOR_BLOCKS = {1: 16, 2: 6}, 40  # along a series, and along each side of a map


@dataclass(frozen=True)
class Line:
    """A ridge regression for each fold, fitted to the other folds."""

    x: Array
    fold: Array
    slopes: Array  # (fold, input)
    intercepts: Array
    penalty: float

    def part(self, inputs: Array | slice) -> Array:
        """Return what some inputs add to each row's prediction."""
        each = self.x[:, inputs] @ self.slopes[:, inputs].T
        return each[np.arange(len(each)), self.fold]

    @property
    def predictions(self) -> Array:
        return self.intercepts[self.fold] + self.part(slice(None))


@dataclass(frozen=True)
class Forest:
    """Each row's leaf in the trees that the other folds grew: (fold, tree, row)."""

    leaves: Array
    fold: Array
    frequency: Array

    def predictions(self, y: Array) -> Array:
        found = np.zeros(len(y))
        for fold, trees in enumerate(self.leaves):
            held = self.fold == fold
            weights = self.frequency * ~held
            for leaf in trees:
                own = leaf[held]
                found[held] += np.bincount(leaf, weights * y)[own] / np.bincount(leaf, weights)[own]
        return found / _TREES


@dataclass(frozen=True)
class Pilot:
    """Distinct rows in a random order, with their frequencies and the encoders chosen so far.

    Equal rows are one, so they share a fold, and weight 2 is the same as a repeated row.
    """

    covariates: Covariates
    warp: Warp
    rows: Observations
    independent: bool = False  # the rows have a time, and were found not to depend on each other

    @classmethod
    def of(cls, covariates: Covariates, warp: Warp, training: Observations) -> Pilot:
        seen = warp.observe(training.lower, training.upper)
        rows, kept = seen.merged(covariates.inputs(training.codes), training.frequencies)
        some = some_rows(len(kept), int(np.clip(_CELLS // covariates.n_inputs, *_ROWS)))
        own = training.take(kept[some])
        return cls(covariates, warp, replace(own, frequencies=rows.frequency[some]))

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: Array | slice) -> Pilot:
        return replace(self, rows=self.rows.take(rows))

    @property
    def codes(self) -> Array:
        return self.rows.codes

    @property
    def frequency(self) -> Array:
        return self.rows.frequencies

    def with_item(self, j: int, item: Covariate) -> Pilot:
        items = [item if k == j else other for k, other in enumerate(self.covariates.items)]
        return replace(self, covariates=self.covariates.with_items(items, len(self)))

    def matched(self) -> Pilot:
        """Bend the skewed covariates' lines as the response is bent."""
        each = zip(self.covariates.items, self.codes.T, strict=True)
        items = (item.under(self.warp.bend, codes, self.frequency) for item, codes in each)
        return replace(self, covariates=self.covariates.with_items(items, len(self)))

    @cached_property
    def fold(self) -> Array:
        """Dependent rows go in blocks, or their neighbours' noise would pass for signal.

        What very many series share at one time is signal, which a block would hide.
        """
        columns = [j for j in self.covariates.located if not self.covariates.items[j].crowded]
        if self.independent or not columns or len(self) < _FEWEST_FOR_BLOCKS:
            return np.arange(len(self)) % FOLDS
        ranks = self.codes[:, columns].argsort(axis=0, kind="stable").argsort(axis=0)
        blocks = ranks * _BLOCKS[len(columns)] // len(self)
        return np.asarray(blocks @ np.arange(1, len(columns) + 1) % FOLDS)

    @cached_property
    def _inputs(self) -> Array:
        return self.covariates.inputs(self.codes)

    @property
    def x(self) -> Array:
        return self._inputs[:, : self.covariates.n_inputs]

    @cached_property
    def levels(self) -> Array:
        """Each row's level in each lookup: (n_lookups, n)."""
        return self._inputs[:, self.covariates.n_inputs :].T.astype(np.intp)

    @cached_property
    def seen(self) -> Rows:
        return self.warp.observe(self.rows.lower, self.rows.upper)

    @cached_property
    def located(self) -> Array:
        """Which rows say where the continuous part lies: not an atom alone, nor the whole line."""
        seen = self.seen
        bounded = np.isfinite(seen.lower) | np.isfinite(seen.upper)
        return bounded & (seen.exact | (seen.upper > seen.lower))

    @cached_property
    def values(self) -> Array:
        """One number a row: its value, an interval's middle or finite end, or its atom."""
        seen = self.seen
        middles = np.ma.masked_invalid([seen.lower, seen.upper]).mean(axis=0).filled(0)
        fenced = middles.clip(-_FENCE, _FENCE)
        atoms = self.warp.forward(np.array(self.warp.atoms))
        places = atoms.clip(fenced.min() - 0.5, fenced.max() + 0.5)
        return np.where(self.located, middles, places @ (seen.covers & (seen.lower == seen.upper)))

    @cached_property
    def shifts(self) -> Array:
        """Each row's shrunken level mean in each lookup: (n_lookups, n)."""
        shifts, y = np.zeros(self.levels.shape), self.values.clip(-_FENCE, _FENCE)
        for _ in range(_SWEEPS if len(shifts) else 0):
            rest = y - shifts.sum(axis=0)
            rest -= self.ridge(self.x, rest).predictions
            for level, shift in zip(self.levels, shifts, strict=True):
                rest += shift
                shift[:] = shrunken_means(level, rest, self.frequency)[level]
                rest -= shift
        return shifts

    @cached_property
    def y(self) -> Array:
        """The values within a fence, less the shifts, which would be mistaken for detail."""
        return self.values.clip(-_FENCE, _FENCE) - self.shifts.sum(axis=0)

    @cached_property
    def line(self) -> Line:
        return self.ridge(self.x, self.y)

    @cached_property
    def residuals(self) -> Array:
        """What the line leaves of `y`, out of fold."""
        return self.y - self.line.predictions

    @property
    def misses(self) -> Array:
        """The residuals without the fence."""
        return self.residuals + self.values - self.values.clip(-_FENCE, _FENCE)

    def ridge(self, x: Array, y: Array) -> Line:
        slopes, intercepts, penalty = np.zeros((FOLDS, x.shape[1])), np.zeros(FOLDS), np.inf
        if len(y) >= FOLDS:
            some, weights = slice(_PENALTY_ROWS), self.frequency
            # The penalty is for rows of mean weight 1, so that it does not depend on their scale.
            weights = weights / weights.mean()
            penalty = RidgeCV(_PENALTIES).fit(x[some], y[some], weights[some]).alpha_
            for fold in range(FOLDS):
                rows = np.flatnonzero(self.fold[:_RIDGE_ROWS] != fold)
                centre, level = (np.average(each[rows], 0, weights[rows]) for each in (x, y))
                root = np.sqrt(weights[rows])
                # On a small table the estimator's checks would take far longer than its work.
                slopes[fold] = ridge_regression(
                    (x[rows] - centre) * root[:, None], (y[rows] - level) * root, penalty,
                    check_input=False,
                )  # fmt: skip
                intercepts[fold] = level - centre @ slopes[fold]
        return Line(x, self.fold, slopes, intercepts, penalty)

    def forest(self, x: Array, y: Array, leaf_rows: int) -> Forest:
        """Grow trees on the first rows, as many as x has."""
        fold, weights = self.fold[: len(x)], self.frequency[: len(x)]
        x, columns = np.ascontiguousarray(x, np.float32), min(x.shape[1], _SPLIT_COLUMNS)

        def grown(rows: Array, seed: int) -> Array:
            tree = ExtraTreeRegressor(
                min_samples_leaf=leaf_rows, max_features=columns, random_state=seed
            )
            return tree.fit(x[rows], y[rows], weights[rows], False).apply(x, False)

        leaves = [[grown(fold != held, seed) for seed in _SEEDS] for held in range(FOLDS)]
        return Forest(np.array(leaves), fold, weights)


def shrunken_means(level: Array, y: Array, weights: Array) -> Array:
    """Return a one-way model's best guesses, with its two variances found from moments."""
    sizes = np.maximum(np.bincount(level, weights), 1e-9)
    means = np.bincount(level, weights * y) / sizes
    within = weights @ (y - means[level]) ** 2 / max(weights.sum() - len(sizes), 1)
    noise = within or np.var(y)
    between = max(np.average(means**2 - noise / sizes, weights=sizes), 0)
    return means * between / (between + noise / sizes + 1e-300)
