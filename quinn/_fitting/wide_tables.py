"""Pools the columns of a wide table that do not stand out, so that they cannot soak up the noise.

With a scale each, so many columns could pass through every row. Pooled, they share one small scale.
None is dropped, so many weak effects still add up, and the doubt about them widens the intervals.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.stats import rankdata

from quinn._data.terms.levels import Table
from quinn._fitting.pilot import Pilot
from quinn._math.arrays import Array
from quinn._math.sparse_regression import SparseRegression

_FEWEST_COLUMNS, _ROWS_A_COLUMN, _FEWEST_ROWS = 16, 4, 12  # these say which tables are wide
_ROWS, _PAIRED_INPUTS, _PAIRS = 2000, 500, 10  # and these keep the search quick
_WAVES = (2, 3, 4)  # of an input's rank. The first is much like the input itself
_LINE, _WAVE, _PRODUCT = 0.7, 0.2, 0.1  # the prior chances of an effect's form
_BEYOND = 0.7  # SDs past the largest that so many idle inputs would reach, for one on the spread


@dataclass(frozen=True)
class Pool:
    """The prior SD of each pooled covariate's slopes, by its position.

    If they are so many that the rows cannot tell them from the noise, `noise` is its likely SD.
    """

    slopes: dict[int, float] = field(default_factory=dict)
    noise: float | None = None


def pooled(pilot: Pilot, spared: Collection[str]) -> Pool:
    """Pool nothing unless the table is wide, and never a column that was declared."""
    plain = [
        j
        for j, item in enumerate(pilot.covariates.items)
        if item.width and item.free and item.column.kind != "date"
        if not (item.place or item.term(Table) or item.column.name in spared)
    ]
    if len(plain) < _FEWEST_COLUMNS or not _FEWEST_ROWS <= len(pilot) < _ROWS_A_COLUMN * len(plain):
        return Pool()
    owners = pilot.covariates.covariate_of
    chances, sizes, noise = _screened(pilot.x[:_ROWS], pilot.y[:_ROWS], pilot.frequency[:_ROWS])
    chances = np.bincount(owners, chances)
    slopes = {j: float(sizes[owners == j].max()) for j in plain if chances[j] < 0.5}
    # The pilot's noise would count the scatter of the atoms too.
    blind = np.isin(owners, [*slopes]).sum() >= len(pilot) and pilot.located.all()
    return Pool(slopes, noise if blind else None)


def without(pool: Pool, pilot: Pilot) -> Pilot:
    """Return the pilot of the other covariates, which shows their detail far better."""
    each, left_out = enumerate(pilot.covariates.items), pool.slopes
    items = tuple(replace(item, terms=()) if j in left_out else item for j, item in each)
    return replace(pilot, covariates=replace(pilot.covariates, items=items)) if left_out else pilot


def _screened(x: Array, y: Array, weights: Array) -> tuple[Array, Array, float]:
    """Return each input's chance of standing out, its slope's prior SD, and the noise's SD."""
    regression, count = SparseRegression(x, y, weights), x.shape[1]
    x, ranks = x - x.mean(axis=0), (rankdata(x, axis=0) - 0.5) / len(x)
    curved = np.flatnonzero((np.diff(np.sort(x, axis=0), axis=0) > 0).sum(axis=0) > 1)
    candidates = np.hstack([x, *(np.cos(np.pi * j * ranks[:, curved]) for j in _WAVES)])
    priors = np.repeat([_LINE, _WAVE / len(_WAVES)], [count, len(curved) * len(_WAVES)]) / count
    found = regression.fit(candidates, priors)
    pairs = _likeliest_pairs(x, y - candidates @ found.slopes, found.chances[:count])
    # Each is charged for all the pairs that it was picked from.
    priors = np.append(priors, np.full(pairs.shape[1], 2 * _PRODUCT / count**2))
    candidates = np.hstack([candidates, x[:, pairs[0]] * x[:, pairs[1]]])
    found = regression.fit(candidates, priors)
    owners = np.concatenate([np.arange(count), np.tile(curved, len(_WAVES)), *pairs])
    chances = np.bincount(owners, np.append(found.chances, found.chances[-pairs.shape[1] :]))
    chances += _moves_spread(ranks, y - candidates @ found.slopes)
    # A slope as large as its prior SD is shrunk about as far as its chance calls for.
    return chances, np.hypot(found.ridge, found.slopes[:count]), found.noise


def _likeliest_pairs(x: Array, rest: Array, chances: Array) -> Array:
    """Return the inputs whose products, squares included, best explain the `rest`: (2, pairs)."""
    some = np.argsort(-chances, kind="stable")[:_PAIRED_INPUTS]
    x = x[:, some]
    gains = np.triu(((x.T * (rest - rest.mean())) @ x) ** 2 / ((x**2).T @ x**2 + 1e-12))
    best = np.argpartition(-gains, _PAIRS, axis=None)[:_PAIRS]
    return some[np.array(np.unravel_index(best, gains.shape))]


def _moves_spread(ranks: Array, rest: Array) -> Array:
    """Say which inputs surely rise or fall with the size of the `rest`."""
    sizes = rankdata(np.abs(rest - np.median(rest))) ** 2
    scores = (sizes - sizes.mean()) @ ranks / (sizes.std() * ranks.std(axis=0) + 1e-12)
    return np.abs(scores) / np.sqrt(len(rest)) > np.sqrt(2 * np.log(ranks.shape[1])) + _BEYOND
