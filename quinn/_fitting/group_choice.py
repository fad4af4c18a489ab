"""Finds groups that nobody declared: repeated values that share more than a curve explains."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.chebyshev import chebvander
from scipy.special import ndtri
from scipy.stats import rankdata

from quinn._checks import limits
from quinn._data.covariates import DENSE_LEVELS
from quinn._data.terms.clusters import Clusters, are_settings
from quinn._data.terms.numbers import Waves
from quinn._fitting.pilot import Pilot, shrunken_means
from quinn._math.arrays import MAD_TO_SD, Array

_ROWS, _PAIRED_COLUMNS, _MOST_FOUND = 10_000, 12, 3  # these keep the search and the fit quick
_FEWEST = 10  # groups. The network follows fewer by itself
# A column's curve is a polynomial, with waves for the detail that many values can show.
_DEGREE, _VALUES_A_WAVE, _FINEST = 8, 4, 32
_SURE = 3.5  # standard deviations of a score statistic
_LOUDEST = 8.0  # times a group's own squares, so that one step or spike does not pass for groups
# Of the residual variance, out of sample. Less is often an interaction that the network would find.
_WORTHWHILE = 0.07
_ROUGH = 0.2  # of the variance that the curve leaves beyond the noise. For groups it is about 1
_POOLING = np.geomspace(0.1, 100, 7)[:, None]  # the noise's variance over the groups'

_Columns = tuple[int, ...]


def with_groups(pilot: Pilot, codes: Array, spared: Collection[int], surveyed: bool) -> Pilot:
    """Add the groups that predict best, round after round, given all the training rows' `codes`.

    If some were declared, only their own curves are looked for, as pairs with other columns.
    """
    if not (left := list(_candidates(pilot, spared))):
        return pilot
    search, names = _Search(pilot, surveyed), pilot.covariates.names
    for _ in range(_MOST_FOUND):
        gains = {columns: search.gain(columns) for columns in left}
        # What did not show is not asked again, so each is one test.
        if not (
            left := sorted((c for c in left if gains[c] > _WORTHWHILE), key=lambda c: -gains[c])
        ):
            break
        j, *other = best = left.pop(0)
        term = Clusters.of([codes[:, k] for k in best], *(names[k] for k in other))
        if term.n_levels <= limits.GROUPS:
            pilot = pilot.with_item(j, pilot.covariates.items[j].adding(term))
        search.take_out(best)
    return pilot


def _candidates(pilot: Pilot, spared: Collection[int]) -> Iterator[_Columns]:
    """Yield the numbers that repeat, and the pairs of columns that have few values."""
    timeline = pilot.covariates.timeline
    spared = {*spared, *(j for _, j in (timeline.parts if timeline else ()))}
    declared, codes, small = set(pilot.covariates.groups), pilot.codes[:_ROWS], {}
    for j, item in enumerate(pilot.covariates.items):
        if j in spared or item.place or item.column.kind == "date":
            continue
        values = np.unique(codes[:, j] if item.varies and item.free else [])
        if 2 < len(values) <= DENSE_LEVELS:
            small[j] = len(values)
        # A new value among a few settings lies on their curve, which may well look rough.
        fewest = _FEWEST * (1 + are_settings(values))
        if fewest <= len(values) <= len(codes) - _FEWEST and not (
            item.column.categorical or declared
        ):
            yield (j,)
    for j, k in combinations(sorted(sorted(small, key=lambda j: -small[j])[:_PAIRED_COLUMNS]), 2):
        if (small[j] - 1) * (small[k] - 1) >= _FEWEST and (not declared or {j, k} & declared):
            yield j, k


class _Search:
    """Asks how well the rest of its set predicts each of the pilot's residuals."""

    def __init__(self, pilot: Pilot, surveyed: bool) -> None:
        # The pilot's fence would put a corner in a steep curve.
        self._rows = some = np.flatnonzero(np.isclose(pilot.misses, pilot.residuals))[:_ROWS]
        # Rows that lie together agree for another reason, so a set must agree across the blocks.
        self._blocks = pilot.fold[some] if pilot.covariates.located else None
        for j in pilot.covariates.located:  # a line can be far off in a block that it did not see
            pilot = pilot.with_item(j, replace(pilot.covariates.items[j], place=False))
        self._pilot, self._weights = pilot, pilot.frequency[some]
        self._codes, self._residuals = pilot.codes[some], pilot.residuals[some]
        self._scores = _normal_scores(self._residuals)
        self._detailed = [s.covariate for s in pilot.covariates.slots if isinstance(s.term, Waves)]
        # A value that recurs in a table of counts is several observations. An exact one is one.
        whole = pilot.seen.exact[some] | surveyed
        self._own = np.where(whole, self._weights, np.minimum(self._weights, 1))

    def gain(self, columns: _Columns) -> float:
        """Return the share of the variance that these groups predict, or 0 if that is not sure."""
        (sets, first), weights = self._sets(columns), self._weights
        fixed = self._fixed(columns, sets, first)
        if len(first) < _FEWEST:
            return 0.0
        if not (fixed or self._sure(sets, self._scores)):  # a curve could only take from that
            return 0.0
        misses, rough = self._misses(columns, sets, first, fixed)
        if not (rough and self._sure(sets, z := _normal_scores(misses))):
            return 0.0
        guesses = self._others(sets, z) / (self._others(sets, np.ones(len(z))) + _POOLING)
        return float(np.max((z**2 - (z - guesses) ** 2) @ weights) / weights.sum())

    def take_out(self, columns: _Columns) -> None:
        sets, first = self._sets(columns)
        misses, _ = self._misses(columns, sets, first, fixed := self._fixed(columns, sets, first))
        self._residuals = misses - shrunken_means(sets, misses, self._weights)[sets]
        self._scores = _normal_scores(self._residuals)
        self._detailed = [j for j in self._detailed if j not in fixed]

    def _sets(self, columns: _Columns) -> tuple[Array, Array]:
        """Return each row's set, and one row of each set."""
        cells = _ranks(self._codes[:, columns[0]])
        if columns[1:]:
            cells = _ranks(cells * DENSE_LEVELS + _ranks(self._codes[:, columns[1]]))
        first = np.empty(cells.max() + 1, np.intp)
        first[cells] = np.arange(len(cells))
        return cells, first

    def _fixed(self, columns: _Columns, sets: Array, first: Array) -> list[int]:
        """Return the columns whose waves would follow a number's groups, being fixed in each."""
        each = ((j, self._codes[:, j]) for j in self._detailed if not columns[1:])
        return [j for j, own in each if np.array_equal(own, own[first[sets]], equal_nan=True)]

    def _misses(
        self, columns: _Columns, sets: Array, first: Array, fixed: list[int]
    ) -> tuple[Array, bool]:
        """Return what is left when a curve through the sets replaces the `fixed` columns' terms.

        Also say whether the sets' means are as rough as groups' would be.
        """
        pilot = self._pilot
        slots = [slot for slot in pilot.covariates.slots if slot.covariate in fixed]
        misses = self._residuals + sum(pilot.line.part(slot.inputs)[self._rows] for slot in slots)
        rows = self._rows[first]
        lines = [pilot.x[np.ix_(rows, s.inputs)] for s in slots if not isinstance(s.term, Waves)]
        curve = np.hstack([self._curve(columns, first), *lines])
        sizes, sums = (np.bincount(sets, self._weights * values) for values in (1, misses))
        fitted = curve @ np.linalg.lstsq((curve.T * sizes) @ curve, sums @ curve, 1e-10)[0]
        left = np.sum((sums / sizes - fitted) ** 2) / max(len(curve) - curve.shape[1], 1)
        within = self._weights @ (misses - (sums / sizes)[sets]) ** 2
        noise = within / max(sizes.sum() - len(sizes), 1) / np.median(sizes)
        values, least = self._codes[first, columns[0]], noise + _ROUGH * (left - noise)
        rough = len(columns) > 1 or _roughness(values, sums / sizes) > least
        return misses - fitted[sets], bool(rough)

    def _curve(self, columns: _Columns, first: Array) -> Array:
        """Return a basis for what is smooth in the sets' values, or is each column's alone."""
        ranks = [_ranks(self._codes[first, j]) for j in columns]
        if len(columns) == 1:
            (j,), (rank,) = columns, ranks
            value = self._pilot.x[
                self._rows[first], np.argmax(self._pilot.covariates.covariate_of == j)
            ]
            degree, detail = min(len(rank) // 2 - 1, _DEGREE), max(len(rank) - DENSE_LEVELS, 0)
            scaled = np.interp(value, [value.min(), value.max()], [-1, 1])
            return np.hstack([chebvander(scaled, degree), _waves(rank, detail // _VALUES_A_WAVE)])
        alone = [np.eye(rank.max() + 1)[rank] for rank in ranks]
        kinds = [self._pilot.covariates.items[j].column.kind for j in columns]
        unordered = [kind in ("category", "group") for kind in kinds]
        if all(unordered):
            return np.hstack(alone)
        a, b = (
            alone[k] if unordered[k] else _waves(ranks[k], 1 + len(alone[k].T) // _VALUES_A_WAVE)
            for k in range(2)
        )
        return np.hstack([*alone, (a[:, :, None] * b[:, None]).reshape(len(a), -1)])

    def _others(self, sets: Array, values: Array) -> Array:
        """Return for each row the weighted sum over the rest of its set."""
        weighted, own = self._weights * values, self._own * values
        if self._blocks is not None:
            cells = sets * (self._blocks.max() + 1) + self._blocks
            own = np.bincount(cells, weighted)[cells]
        return np.bincount(sets, weighted)[sets] - own

    def _sure(self, sets: Array, z: Array) -> bool:
        """Sum the products of the pairs in each set, whatever each one's noise."""
        squares = self._own * z**2
        products = np.bincount(sets, self._weights * z * self._others(sets, z))
        total = np.minimum(products, _LOUDEST * np.bincount(sets, self._weights * squares)).sum()
        variance = 2 * (self._weights * squares) @ self._others(sets, squares)
        return bool(total > _SURE * np.sqrt(max(variance, 1.0)))


def _ranks(values: Array) -> Array:
    return np.unique(values, return_inverse=True)[1]


def _normal_scores(values: Array) -> Array:
    return np.asarray(ndtri((rankdata(values) - 0.5) / len(values)))


def _roughness(values: Array, means: Array) -> float:
    """Return the variance that most means have about a cubic through their four neighbours.

    A step or a sharp bend, which the curve cannot follow, leaves most of them smooth.
    """
    x, y = (sliding_window_view(each[~np.isnan(values)], 5) for each in (values, means))
    x = (x - x[:, :1]) / (x[:, -1:] - x[:, :1])
    factors = 1 / np.prod(x[:, :, None] - x[:, None] + np.eye(5) + 1e-30, axis=2)
    misses = (factors * y).sum(axis=1) / np.linalg.norm(factors, axis=1)
    return float(MAD_TO_SD * np.median(np.abs(misses))) ** 2


def _waves(rank: Array, count: int) -> Array:
    frequencies = np.arange(min(count, _FINEST) + 1)
    return np.cos(np.pi * np.outer((rank + 0.5) / (rank.max() + 1), frequencies))
