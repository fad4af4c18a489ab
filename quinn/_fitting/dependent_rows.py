"""Sets up the likelihood of rows that depend on their neighbours."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quinn._checks.messages import listing
from quinn._data.covariates import Covariates
from quinn._data.response import Observations
from quinn._engine.links import Links, SeriesLinks
from quinn._math import copula
from quinn._math.arrays import Array
from quinn._math.copula import Dependence
from quinn._math.dynamics import Dynamics
from quinn._math.rows import Rows
from quinn._math.warp import Warp

# A correlation lasts for about three ranges. Over half a map, it could be a trend.
_OF_EXTENT = 1 / 6
_LEAST_SPACINGS = 10  # many short series can show a range that is longer than any of them
_APART = 1e100  # sets groups apart before the range is known


def find_dependence(covariates: Covariates, codes: Array) -> Dependence | None:
    """Bound the range by how the rows are laid out."""
    if not (columns := covariates.located):
        return None
    places, series = covariates.places(codes, _APART), len(columns) == 1
    distinct = np.unique(places, axis=0)
    gaps = np.linalg.norm(distinct[copula.nearest(distinct, distinct, 2)[:, -1]] - distinct, axis=1)
    if not len(gaps := gaps[(gaps > 0) & (gaps < _APART / 2)]):
        within = " within each group" * (series and bool(covariates.groups))
        raise ValueError(
            f"All rows{within} have the same {listing(covariates.names[j] for j in columns)}, so "
            "none is nearer than another. Name a column that varies, or declare groups alone."
        )
    spacing, extent = (
        float(np.median(gaps)),
        np.linalg.norm(np.ptp(codes[:, columns] if series else places, axis=0)),
    )
    longest = max(_OF_EXTENT * float(extent), _LEAST_SPACINGS * spacing)
    return Dependence(series, copula.OF_SPACING * spacing, longest)


def linked_rows(
    dependence: Dependence, covariates: Covariates, warp: Warp, training: Observations
) -> tuple[Rows, Links]:
    """Return every row on its own, in an order that does not depend on how they were listed."""
    seen, atoms = warp.observe(training.lower, training.upper), np.array(warp.atoms)[:, None]
    # The chance of an atom alone is the same anywhere, but its z-scores need its place.
    alone = (training.lower == training.upper) & seen.covers.any(axis=0)
    ends = np.where(alone, warp.forward(training.lower), [seen.lower, seen.upper])
    series = isinstance(dependence, Dynamics)
    codes = training.codes
    places = covariates.moments(codes) if series else covariates.places(codes, dependence.far)
    placed = replace(seen, lower=ends[0], upper=ends[1])
    rows, order = placed.merged(covariates.inputs(training.codes), training.frequencies, places)
    below = ((atoms <= training.lower) & ~seen.covers).sum(axis=0)
    under = np.column_stack([below, below + seen.covers.sum(axis=0)])
    if isinstance(dependence, Dynamics):
        return rows, SeriesLinks(dependence, places[order], under[order])
    return rows, Links(dependence, places[order], under[order])
