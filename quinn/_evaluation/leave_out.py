"""Predicts each training row as a fit without it would, by Pareto-smoothed importance sampling."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from quinn._math import pareto
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._posterior.conditioning import among_themselves
from quinn._posterior.fitted_model import Fit
from quinn._posterior.predictor import Query


@dataclass(frozen=True)
class LeftOut:
    """A block of training `rows`, with the draws' `log_weights` that leave out each: (draw, row).

    `each` puts a query to every draw at the rows' own responses: (n_results, draw, row).
    """

    rows: Array
    each: Callable[[Query], Array]
    log_lik: Array
    log_weights: Array
    pareto_k: Array


def leave_out(
    fit: Fit,
    n_draws: Any,
    answer: Callable[[LeftOut], Array],
    some: Array | slice = slice(None),
    earlier: bool = False,
    efficiency: float = 1.0,
) -> Array:
    """Join the answers for all the training rows, or for `some`, along their last axis.

    What a dependent row told the fit is its likelihood given its neighbours, or the `earlier`.
    """
    rows = fit.rows("leaving a row out")
    predictor = among_themselves(fit, rows, n_draws, earlier=earlier).take(some)
    positions, n = np.arange(len(rows.codes))[some], predictor.n_draws

    def of_block(block: slice) -> Array:
        own, law = rows.take(positions[block]), Law(predictor.components(block).apart(), fit.warp)

        def each(query: Query) -> Array:
            return query(law, *np.tile(own.responses, n)).reshape(-1, n, len(own.codes))

        log_lik = each(Law.log_likelihood)[0]
        weights, k = pareto.smoothed(-(fit.left_out(own) * log_lik).T, efficiency)
        return answer(LeftOut(positions[block], each, log_lik, weights.T, k))

    return predictor.map_rows(of_block)
