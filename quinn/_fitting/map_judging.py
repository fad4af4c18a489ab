"""The predictions by which a map's chains are judged: some rows, each given its neighbours.

Trend and dependence can stand in for each other, so chains may long disagree about the trend
alone while what `predict` gives has settled.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quinn._fitting.intake import Encoded
from quinn._math import copula
from quinn._math.subsample import some_rows
from quinn._posterior.conditioning import seen_values
from quinn._posterior.field import FEWER, Field
from quinn._posterior.predictor import Predictor


def kriging(data: Encoded, count: int) -> Callable[[Predictor], Predictor]:
    """Return what moves a predictor to so many rows of a map. It leaves others as they are."""
    if not (data.covariates.chart and data.dependence):
        return lambda plain: plain
    # The order must not depend on how the rows were listed, or the draws would.
    rows = data.training
    rows = rows.take(np.lexsort([*rows.codes.T, rows.lower, rows.upper]))
    places, some = (
        data.covariates.places(rows.codes, data.dependence.far),
        some_rows(len(rows.codes), count),
    )
    near = copula.nearest(places, places[some], FEWER + 1)
    needed, neighbours = np.unique(near, return_inverse=True)
    neighbours = np.where(near == some[:, None], -1, neighbours.reshape(near.shape))
    seen = rows.take(needed)
    x, seen_x = (data.covariates.inputs(codes) for codes in (rows.codes[some], seen.codes))

    def kriged(plain: Predictor) -> Predictor:
        values = seen_values(replace(plain, x=seen_x), seen)
        return replace(plain, x=x, field=Field.of(places[some], neighbours, places[needed], values))

    return kriged
