"""How much of the variation lies between groups."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quinn._data.terms.term import Slot
from quinn._math.arrays import Array, credible_interval
from quinn._math.law import Law
from quinn._math.lookups import LOCATION
from quinn._math.subsample import some_rows
from quinn._posterior.fitted_model import Fit
from quinn._posterior.predictor import Predictor

_ROWS, _DRAWS, _TRIED, _LEVEL = 200, 200, 7, 0.95
# A variance is taken over these quantiles, since a power-law tail has none of its own.
_QUANTILES = (np.arange(50)[:, None] + 0.5) / 50


@dataclass(frozen=True)
class Between:
    """Some groups, declared or `found`, with their `share` of a variance and its two ends."""

    name: str
    count: int
    found: bool
    share: float
    low: float
    high: float


def between_shares(fit: Fit) -> list[Between]:
    """Return each kind of group's share of the variance about the covariates' effect.

    It is measured on the model's scale, so it is of the logarithm if the response is logged.
    """
    covariates = fit.covariates
    if not (covariates.groups or covariates.clusters):
        return []
    codes, frequencies = np.tile(covariates.typical_row, (_ROWS, 1)), np.ones(_ROWS)
    if (rows := fit.training) is not None:
        some = some_rows(len(rows.codes), _ROWS)
        codes, frequencies = rows.codes[some], rows.frequencies[some]
    predictor = fit.predictor(codes, _DRAWS)
    within = predictor.each_of(_within)[0] @ frequencies
    between = {}
    for slot, term in covariates.tables.items():
        if (found := slot in covariates.clusters) or slot.covariate in covariates.groups:
            count = term.n_levels if found else len(covariates.items[slot.covariate].column.levels)
            between[term.scale(slot), count, found] = (
                _variance(predictor, slot, count) @ frequencies
            )
    shares = {kind: own / (within + sum(between.values())) for kind, own in between.items()}
    return [
        Between(*kind, share.mean(), *map(float, credible_interval(share, _LEVEL, axis=0)))
        for kind, share in shares.items()
    ]


def _within(law: Law) -> Array:
    mass = _QUANTILES * (1 - law.mixture.atom_mass.sum(axis=0))
    return np.asarray(law.mixture.ppf(mass).var(axis=0, keepdims=True))


def _variance(predictor: Predictor, slot: Slot, count: int) -> Array:
    """Try each row in some of the groups, and return its location's variance: (draw, row)."""
    assert slot.table is not None
    network, x, tried = predictor.network, predictor.x.copy(), min(count, _TRIED)
    order, locations = some_rows(count, count), []
    for k in range(tried):
        x[:, network.n_inputs + slot.table] = order[(tried * np.arange(len(x)) + k) % count]
        locations.append(network.outputs(predictor.flat, x)[:, LOCATION])
    return np.asarray(np.var(locations, axis=0, ddof=1))
