"""The predictions by which a map's chains are judged: some rows, each given its neighbours.

Trend and dependence can stand in for each other, so chains may long disagree about the trend
alone while what `predict` gives has settled.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quinn._math import copula
from quinn._math.subsample import some_rows
from quinn._posterior.conditioning import seen_values
from quinn._posterior.field import FEWER, Field
from quinn._posterior.fitted_model import Fit
from quinn._posterior.predictor import Predictor


def kriged(fit: Fit, count: int) -> Predictor:
    """Predict so many training rows of a map."""
    # The order must not depend on how the rows were listed, or the draws would.
    rows = fit.rows("a check")
    rows = rows.take(np.lexsort([*rows.codes.T, rows.lower, rows.upper]))
    places, some = fit.places(rows.codes), some_rows(len(rows.codes), count)
    near = copula.nearest(places, places[some], FEWER + 1)
    needed, neighbours = np.unique(near, return_inverse=True)
    neighbours = np.where(near == some[:, None], -1, neighbours.reshape(near.shape))
    seen = rows.take(needed)
    values = seen_values(fit.predictor(seen.codes, "all"), seen)
    field = Field.of(places[some], neighbours, places[needed], values)
    return replace(fit.predictor(rows.codes[some], "all"), field=field)
