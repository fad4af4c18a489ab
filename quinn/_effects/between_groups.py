"""How much of the variation lies between groups."""

from __future__ import annotations

import numpy as np

from quinn._math.arrays import Array, credible_interval
from quinn._math.lookups import LOCATION, NewLevels
from quinn._math.subsample import some_rows
from quinn._posterior.fitted_model import Fit

_ROWS, _DRAWS, _LEVEL = 200, 200, 0.95
# A variance is taken over these quantiles, since a power-law tail has none of its own.
_QUANTILES = (np.arange(50)[:, None] + 0.5) / 50


def between_shares(fit: Fit) -> dict[int, Array]:
    """Return each group column's share of the variance about the covariates' effect, and its ends.

    It is measured on the model's scale, so it is of the logarithm if the response is logged.
    """
    covariates = fit.covariates
    if not covariates.groups:
        return {}
    codes, frequencies = covariates.typical_row[None], np.ones(1)
    if (rows := fit.training) is not None:
        some = some_rows(len(rows.codes), _ROWS)
        codes, frequencies = rows.codes[some], rows.frequencies[some]
    predictor = fit.predictor(codes, _DRAWS)
    members = predictor.components(slice(None)).apart()
    quantiles = members.ppf(_QUANTILES * (1 - members.atom_mass.sum(axis=0)))
    within = quantiles.var(axis=0).reshape(predictor.n_draws, -1) @ frequencies
    between = {}
    for j in covariates.groups:
        new = NewLevels.like(*fit.level_table(predictor.weights.reshape(predictor.n_draws, -1), j))
        shifts, slopes, _ = new.lookup.split(new.root)
        moves = shifts[:, LOCATION, None] + predictor.x[:, new.lookup.slopes] @ slopes
        between[j] = (moves**2).sum(axis=2) @ frequencies
    shares = {j: own / (within + sum(between.values())) for j, own in between.items()}
    return {j: np.append(s.mean(), credible_interval(s, _LEVEL, axis=0)) for j, s in shares.items()}
