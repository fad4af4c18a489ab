"""Finds groups that nobody declared: repeated values that share more than a curve explains."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from quinn._checks import limits
from quinn._data.covariates import DENSE_LEVELS
from quinn._data.terms.clusters import Clusters
from quinn._data.terms.numbers import Waves
from quinn._data.terms.term import Slot
from quinn._fitting.pilot import Pilot, shrunken_means
from quinn._math.arrays import Array

_ROWS, _PAIRED_COLUMNS, _MOST_FOUND = 10_000, 12, 3  # these keep the search and the fit quick
_FEWEST = 10  # groups. The network follows fewer by itself
_VALUES_A_WAVE, _FINEST = 4, 32  # of the curve in a column
_SURE = 3.5  # standard deviations of a score statistic
_LOUDEST = 8.0  # times a group's own squares, so that one step or spike does not pass for groups
# Of the residual variance, out of sample. Less is often an interaction that the network would find.
_WORTHWHILE = 0.07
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
        if (
            item.varies
            and item.free
            and not (j in spared or item.place or item.column.kind == "date")
        ):
            count = len(np.unique(codes[:, j]))
            if 2 < count <= DENSE_LEVELS:
                small[j] = count
            if (
                not (item.column.categorical or declared)
                and _FEWEST <= count <= len(codes) - _FEWEST
            ):
                yield (j,)
    for j, k in combinations(sorted(sorted(small, key=lambda j: -small[j])[:_PAIRED_COLUMNS]), 2):
        if (small[j] - 1) * (small[k] - 1) >= _FEWEST and (not declared or {j, k} & declared):
            yield j, k


class _Search:
    """Asks how well the rest of its set predicts each of the pilot's residuals."""

    def __init__(self, pilot: Pilot, surveyed: bool) -> None:
        some = slice(_ROWS)
        # Rows that lie together agree for another reason, so a set must agree across the blocks.
        self._blocks = pilot.fold[some] if pilot.covariates.located else None
        for j in pilot.covariates.located:  # a line can be far off in a block that it did not see
            pilot = pilot.with_item(j, replace(pilot.covariates.items[j], place=False))
        self._pilot, self._weights = pilot, pilot.frequency[some]
        self._residuals, self._in_line = pilot.residuals[some], list(pilot.covariates.slots)
        # A value that recurs in a table of counts is several observations. An exact one is one.
        whole = pilot.seen.exact[some] | surveyed
        self._own = np.where(whole, self._weights, np.minimum(self._weights, 1))

    def gain(self, columns: _Columns) -> float:
        """Return the share of the variance that these groups predict, or 0 if that is not sure."""
        (sets, misses, _), weights = self._misses(columns), self._weights
        z = ndtri((rankdata(misses) - 0.5) / len(misses))
        guesses = self._others(sets, z) / (self._others(sets, np.ones(len(z))) + _POOLING)
        gain = float(np.max((z**2 - (z - guesses) ** 2) @ weights) / weights.sum())
        return gain * self._sure(sets, z)

    def take_out(self, columns: _Columns) -> None:
        sets, misses, put_back = self._misses(columns)
        self._residuals = misses - shrunken_means(sets, misses, self._weights)[sets]
        self._in_line = [slot for slot in self._in_line if slot not in put_back]

    def _misses(self, columns: _Columns) -> tuple[Array, Array, list[Slot]]:
        """Return the rows' sets, what a curve through those leaves, and the terms that it replaces.

        Waves in any column that is fixed within the sets would follow the sets' own effects.
        """
        pilot, codes = self._pilot, self._pilot.codes[:_ROWS]
        ranks = [np.unique(codes[:, j], return_inverse=True)[1] for j in columns]
        cells = ranks[0] * _ROWS + ranks[-1]
        _, first, sets = np.unique(cells, return_index=True, return_inverse=True)
        detailed = [s.covariate for s in self._in_line if isinstance(s.term, Waves)]
        same = codes[first][:, detailed][sets]
        differs = (codes[:, detailed] != same) & ~np.isnan(same)
        owners = np.compress(~differs.any(axis=0) & (len(columns) == 1), detailed)
        fixed = [slot for slot in self._in_line if slot.covariate in owners]
        misses = self._residuals + sum(pilot.line.part(slot.inputs)[:_ROWS] for slot in fixed)
        lines = [pilot.x[:, s.inputs][first] for s in fixed if not isinstance(s.term, Waves)]
        curve = np.hstack([self._curve(columns, [rank[first] for rank in ranks]), *lines])
        sizes, sums = (np.bincount(sets, self._weights * values) for values in (1, misses))
        fitted = curve @ np.linalg.lstsq((curve.T * sizes) @ curve, sums @ curve, 1e-10)[0]
        return sets, misses - fitted[sets], fixed

    def _curve(self, columns: _Columns, ranks: list[Array]) -> Array:
        """Return a basis for what is smooth in the sets' values, or is each column's alone."""
        if len(columns) == 1:
            return _waves(ranks[0], 0)
        alone = [np.eye(rank.max() + 1)[rank] for rank in ranks]
        kinds = [self._pilot.covariates.items[j].column.kind for j in columns]
        unordered = [kind in ("category", "group") for kind in kinds]
        if all(unordered):
            return np.hstack(alone)
        a, b = (alone[k] if unordered[k] else _waves(ranks[k], 1) for k in range(2))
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


def _waves(rank: Array, more: int) -> Array:
    count = rank.max() + 1
    frequencies = np.arange(min(count // _VALUES_A_WAVE + more, _FINEST) + 1)
    return np.cos(np.pi * np.outer((rank + 0.5) / count, frequencies))
