"""Looks through the levels, deciles and calendar parts for rows that a fit surely gets wrong."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtr, chdtrc, ndtr, ndtri

from quinn._checks.findings import FEWEST_FOR_SPREAD, Findings, Miss
from quinn._checks.messages import show
from quinn._data.calendar_parts import Clock, parts_of
from quinn._data.columns import Column
from quinn._data.response import Observations
from quinn._data.subgroups import bins, spans
from quinn._data.ties import grid_step
from quinn._evaluation.assumptions import against_directions, against_independence
from quinn._evaluation.calibration import Calibration
from quinn._evaluation.criteria import loo_pit
from quinn._math.arrays import Array
from quinn._math.differences import Differences
from quinn._math.subsample import some_rows
from quinn._posterior.fitted_model import Fit

_SURE = 0.01  # the chance that a sound fit has any miss at all
_FENCE = 3.0  # on z, so that one wild row cannot decide a set's SD
_BINS, _FEW_VALUES = 10, 60
_DRAWS, _MOST_ROWS, _MOST_CELLS = 40, 100_000, 5_000_000  # these keep it to a few percent of a fit
_TIED = 2  # rows for each distinct response, from which it is taken to have been rounded
_POINT, _SEED = 1e-9, 0x5EED_C0DE


def findings(fit: Fit) -> Findings:
    """Return what the training rows say against the fit, unless it knows that already."""
    if fit.findings or fit.training is None:
        return fit.findings or Findings()
    rows = _examined(fit)

    def without(j: int) -> tuple[Array, Array]:
        held = np.where(np.arange(rows.codes.shape[1]) == j, fit.covariates.typical_row, rows.codes)
        found = Calibration.at(fit, replace(rows, codes=held), _DRAWS)
        return _scores(replace(found, codes=rows.codes))

    below, above, _ = loo_pit(replace(fit, training=rows), _DRAWS)
    codes, z = _scores(Calibration(below, above, rows.frequencies, rows.codes))
    fenced = z.clip(-_FENCE, _FENCE)
    doubts = [*against_directions(fit, codes, fenced, without)]
    doubts += against_independence(fit, codes, fenced)
    # Leaving out is approximate, and draws all z-scores in if a fit follows its rows closely.
    narrowest = min(float(fenced.var()), 1) if len(z) else 1
    return Findings(_misses(fit, codes, z, narrowest), tuple(doubts))


def misses(fit: Fit, given: Calibration) -> tuple[Miss, ...]:
    """Return the sure misses in some other rows, worst first."""
    return _misses(fit, *_scores(given), 1)


def _misses(fit: Fit, codes: Array, z: Array, narrowest: float) -> tuple[Miss, ...]:
    fenced = z.clip(-_FENCE, _FENCE)
    found, tried = [], 0
    for item, values in zip(fit.covariates.items, codes.T, strict=True):
        suspects = []
        for level, label in _partitions(item.column, values):
            names, p, tests = _tested(level, fenced, narrowest)
            tried += tests
            for name, chance in zip(names[p * tried < _SURE], p[p * tried < _SURE], strict=True):
                suspects.append((chance, label(name), np.flatnonzero(level == name)))
        # A date's parts overlap, and one pattern should not be listed under each of them.
        listed = np.zeros(len(z), bool)
        for chance, where, rows in sorted(suspects, key=lambda suspect: suspect[0]):
            if listed[rows].mean() < 0.5:
                listed[rows] = True
                figures = z[rows].mean(), z[rows].std(ddof=1), chance
                found.append(Miss(item.column.name, where, len(rows), *map(float, figures)))
    sure = [replace(miss, p=miss.p * tried) for miss in found if miss.p * tried < _SURE]
    return tuple(sorted(sure, key=lambda miss: (miss.p, -abs(miss.shift))))


def _examined(fit: Fit) -> Observations:
    rows = fit.rows("misfit")
    most = min(_MOST_ROWS, _MOST_CELLS // rows.codes.shape[1])
    return _rounded(rows.take(np.sort(some_rows(len(rows.codes), most))), fit)


def _rounded(rows: Observations, fit: Fit) -> Observations:
    """Widen ties that were not declared, whose z-scores would otherwise fall in a few heaps."""
    warp = fit.warp
    if warp.blur is not None:
        rows = rows.coarsened(*warp.blur)
    free = (rows.lower == rows.upper) & ~warp.on_atom(rows.lower).any(axis=0)
    gaps = np.diff(np.unique(rows.lower[free]))
    if (
        warp.discrete
        or warp.resolution
        or not 0 < len(gaps) < free @ (rows.frequencies / fit.left_out(rows)) / _TIED
    ):
        return rows
    # Copies of whole rows tie too, but their values lie on no grid.
    half = free * grid_step(gaps) / 2
    return replace(rows, lower=rows.lower - half, upper=rows.upper + half)


def _scores(found: Calibration) -> tuple[Array, Array]:
    """Return codes and a z-score for each observation, drawn within its range of probability.

    Copies of an exact row have one z-score, and so count once.
    """
    table = np.column_stack([found.below, found.above, np.nan_to_num(found.codes, nan=np.inf)])
    _, first, place = np.unique(table, axis=0, return_index=True, return_inverse=True)
    below, above, weights = (
        found.below[first],
        found.above[first],
        np.bincount(place.ravel(), found.weights),  # NumPy 2.0.0 gives a column
    )
    weights = np.where(above - below > _POINT, weights, np.minimum(weights, 1))
    weights *= min(_MOST_ROWS / weights.sum(), 1)
    # A user who made the data with a small seed would otherwise see their noise come back.
    rng = np.random.default_rng(_SEED)
    rows = np.repeat(np.arange(len(first)), (weights + rng.random(len(first))).astype(int))
    levels = below[rows] + (above - below)[rows] * rng.random(len(rows))
    return found.codes[first[rows]], ndtri(np.nan_to_num(levels, nan=0.5).clip(1e-10, 1 - 1e-10))


def _partitions(column: Column, values: Array) -> Iterator[tuple[Array, Callable[[int], str]]]:
    """Yield ways to split the rows: each one's set or -1, and what a set is called."""
    present = ~np.isnan(values) & ~((values < 0) & column.categorical)
    others = np.where(present, -1, np.isnan(values))
    yield others, lambda k: ("its new levels", "its gaps")[k]
    distinct = np.unique(values[present])
    if column.categorical or len(distinct) <= _FEW_VALUES:
        level = np.where(present, np.searchsorted(distinct, values), -1)
        if column.categorical:
            yield level, lambda k: show(column.labels(distinct[[k]])[0])
        else:
            yield level, lambda k: spans(column, distinct[[[k, k]]])[0]
    if not column.categorical and len(distinct) > _BINS:
        place = bins(values, np.ones(len(values)), _BINS)
        ends = [values[place == k] for k in range(_BINS)]
        yield place, lambda k: spans(column, np.array([[ends[k].min(), ends[k].max()]]))[0]
    if column.kind == "date":
        clock = Clock(values, column.zone)
        for part in parts_of(values).values():
            level = part.levels(clock)
            if len(np.unique(level[present])) > 1:
                yield level, part.label


def _tested(level: Array, z: Array, narrowest: float) -> tuple[Array, Array, int]:
    """Return the sets, the lesser p of each one's mean and SD, and the number of tests.

    A variance from `narrowest` to 1 is sound.
    """
    found = Differences.of(level + 1, z, noise=1)
    n, scatter = found.counts[1:], found.squares[1:]
    enough = n >= FEWEST_FOR_SPREAD
    of_spread = np.minimum(chdtr(n - 1, scatter / (narrowest or 1)), chdtrc(n - 1, scatter))
    p = 2 * np.minimum(ndtr(-np.abs(found.scores[1:])), np.where(enough, of_spread, 1))
    return np.flatnonzero(n > 1), p[n > 1], int(np.sum(n > 1) + enough.sum())
