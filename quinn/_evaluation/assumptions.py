"""Checks two assumptions against the z-scores: a declared direction, and independent rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from quinn._checks.findings import Doubt
from quinn._data.subgroups import bins, spans
from quinn._math.arrays import Array
from quinn._math.differences import Differences
from quinn._math.subsample import some_rows
from quinn._posterior.fitted_model import Fit

_SPLITS = (2, 4, 8)  # a covariate is cut into so many bins, and every pair of them is compared
_SURE, _LIKELY, _LEAST_FALL = 3.8, 2.5, 0.2  # standard errors, and a fall in z that matters
# A correlation of r between neighbours makes a band too narrow by sqrt((1 + r) / (1 - r)).
_STRONG, _SURELY_CORRELATED = 0.25, 4.5


def against_directions(
    fit: Fit, codes: Array, z: Array, without: Callable[[int], tuple[Array, Array]]
) -> Iterator[Doubt]:
    """Name each covariate along which the response plainly goes the other way.

    The z-scores also fall where a fit rises too early. So they must fall too `without` the
    covariate's effect: that function gives the codes and the z-scores with it held fixed.
    """
    for j, item in enumerate(fit.covariates.items):
        if not item.direction or _largest_fall(codes[:, j], item.direction * z)[0] < _LIKELY:
            continue
        own, scores = without(j)
        sureness, fall, ends = _largest_fall(own[:, j], item.direction * scores)
        if sureness > _SURE:
            argument = "increasing" if item.direction > 0 else "decreasing"
            yield Doubt(item.column.name, argument, fall, tuple(spans(item.column, ends)))


def _largest_fall(values: Array, z: Array) -> tuple[float, float, Array]:
    """Return the surest fall from a bin to a later one: its score, its size and the bins' ends."""
    known = ~np.isnan(values)
    values, z = values[known], z[known]
    best = 0.0, 0.0, np.zeros((2, 2))
    for count in _SPLITS if len(np.unique(values)) > 1 else ():
        place = np.unique(bins(values, np.ones(len(z)), count), return_inverse=True)[1]
        found = Differences.of(place, z, noise=1)
        falls, variance = np.triu(found.steady[:, None] - found.steady), 1 / found.counts
        scores = falls * (falls > _LEAST_FALL) / np.sqrt(variance[:, None] + variance)
        scores /= np.sqrt(max(found.squares.sum() / len(z), 1))
        if scores.max() > best[0]:
            each = [values[place == k] for k in np.unravel_index(scores.argmax(), scores.shape)]
            ends = np.array([(own.min(), own.max()) for own in each])
            best = float(scores.max()), float(falls.flat[scores.argmax()]), ends
    return best


def against_independence(fit: Fit, codes: Array, z: Array) -> Iterator[Doubt]:
    """Name each date along which neighbouring rows' z-scores are strongly correlated."""
    covariates = fit.covariates
    if fit.network.dependence:
        return
    group = [] if covariates.first_group is None else [covariates.first_group]
    for j, item in enumerate(covariates.items):
        if item.column.kind != "date" or not item.low < item.high:
            continue
        # Rows of one date must come in an order that has nothing to do with their scores.
        rows = some_rows(len(z), len(z))
        rows = rows[~np.isnan(codes[rows, j])]
        rows = rows[np.lexsort(codes[rows][:, [j, *group]].T)]
        own = z[rows] - z[rows].mean()
        products = own[1:] * own[:-1] / max(own.var(), 1e-9)
        found = Differences.of(np.zeros(len(products), int), products, noise=1)
        if (correlation := found.shifts[0]) > _STRONG and found.scores[0] > _SURELY_CORRELATED:
            yield Doubt(item.column.name, "series", float(correlation))
