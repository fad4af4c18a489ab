"""Finds the coordinates of a map on which a table's rows depend on their neighbours."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import orth
from scipy.special import ndtri
from scipy.stats import rankdata

from quinn._data.chart import Chart, charts
from quinn._data.covariates import Covariates
from quinn._data.response import Observations
from quinn._data.terms.levels import Gap
from quinn._data.terms.numbers import Longitude
from quinn._fitting.pilot import Pilot
from quinn._math import copula
from quinn._math.arrays import Array
from quinn._math.warp import Warp

_FEWEST_PLACES, _NEIGHBOURS = 10, 8
_DEGREE, _MOST_TERMS, _PLACES_A_TERM = 4, 18, 10  # of the trend's polynomial
_SURE = 3.5  # standard errors of the neighbours' agreement
_WORTHWHILE = 0.03  # of the residual variance, which the neighbours must predict
_MOST_ROWS = 30_000  # beyond these, independent rows are fitted in batches, and far sooner


def as_declared(covariates: Covariates, training: Observations) -> Covariates:
    """Put declared coordinates on the globe, if they are a longitude and a latitude."""
    first, second = covariates.located
    own = (chart for chart in charts(covariates.items) if {*chart.columns} == {first, second})
    return _applied(covariates, training, next(own, Chart((first, second))))


def with_map(
    covariates: Covariates, training: Observations, warp: Warp, series: tuple[Covariates, Array]
) -> Covariates | None:
    """Return the covariates as a map's, if its neighbours predict the pilot's residuals.

    `series` has the covariates and codes under any series that was found, which the map must beat.
    """
    codes, items = training.codes, covariates.items
    offered = [
        c
        for c in charts(items)
        if all(items[j].varies and items[j].route != "exposure" for j in c.columns)
    ]
    if not offered or len(codes) > _MOST_ROWS:
        return None
    numbered = np.column_stack([codes, np.arange(len(codes))])
    pilot = Pilot.of(covariates, warp, replace(training, codes=numbered))
    rows, gains = pilot.codes[:, -1].astype(np.intp), {}
    for chart in offered:
        places = chart.places(codes[rows])
        placed = np.isfinite(places).all(axis=1)
        if len(np.unique(places[placed], axis=0)) >= _FEWEST_PLACES:
            own = places[placed]
            gains[chart] = _gain(own, _trend(own), pilot.misses[placed]) * placed.mean()
    best = max(gains, key=gains.__getitem__, default=None)
    if best is None or gains[best] < _WORTHWHILE + _of_series(*series, best, rows, pilot.misses):
        return None
    return _applied(covariates, training, replace(best, found=True))


def _of_series(
    covariates: Covariates, codes: Array, chart: Chart, rows: Array, misses: Array
) -> float:
    """Return the gain of a series. One that follows each place through time is never given up."""
    if not covariates.timeline:
        return 0.0
    (j,), codes = covariates.located, np.nan_to_num(codes[rows], nan=np.nanmax(codes) + 1)
    keys = np.column_stack([np.zeros(len(codes)), codes[:, covariates.panel]])
    distinct, series = np.unique(keys, axis=0, return_inverse=True)
    if len(np.unique(codes[:, [*covariates.panel, *chart.columns]], axis=0)) == len(distinct):
        return np.inf
    apart = 2 * np.ptp(codes[:, j]) * series.ravel()
    return _gain(np.column_stack([codes[:, j], apart]), _trend(codes[:, [j]]), misses)


def _trend(places: Array) -> Array:
    """Return an orthonormal basis of smooth surfaces, which the network follows without a map."""
    axes = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)[0].T
    axes /= np.abs(axes).max(axis=1, keepdims=True)
    every = (p for p in np.ndindex((_DEGREE + 1,) * len(axes)) if sum(p) <= _DEGREE)
    # On the globe the third axis is nearly a square of the other two.
    powers = sorted(every, key=lambda p: sum(p) + sum(p[2:]))
    most = np.clip(len(np.unique(places, axis=0)) // _PLACES_A_TERM, 1, _MOST_TERMS)
    return np.asarray(orth(np.prod(axes.T[:, None] ** np.array(powers[:most]), axis=2), 1e-6))


def _gain(places: Array, trend: Array, misses: Array) -> float:
    """Return the share of the variance that each row's neighbours predict, if that is sure."""
    z = ndtri((rankdata(misses - trend @ (misses @ trend)) - 0.5) / len(misses))
    near = copula.nearest_others(places, min(_NEIGHBOURS, len(z) - 1))
    weights = 1 / np.arange(1, near.shape[1] + 1)
    guesses = z[near] @ weights
    # Taking out the trend sets neighbours against each other, by as much as they share of it.
    agreement = z @ guesses + np.sum(trend * (weights @ trend[near]))
    # Most pairs are counted from both sides.
    if agreement <= _SURE * np.sqrt(2 * z**2 @ (z[near] ** 2 @ weights**2)):
        return 0.0
    return float(agreement**2 / (z @ z * (guesses @ guesses)))


def _applied(covariates: Covariates, training: Observations, chart: Chart) -> Covariates:
    items = [replace(item, place=j in chart.columns) for j, item in enumerate(covariates.items)]
    if chart.globe and (east := items[j := chart.columns[0]]).free and east.varies:
        gaps = (term for term in east.terms if isinstance(term, Gap))
        items[j] = replace(east, terms=(Longitude.of(training.codes[:, j]), *gaps))
    return replace(covariates, chart=chart).with_items(items, len(training.codes))
