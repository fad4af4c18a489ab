"""Predicts each training row as a fit without it would, by Pareto-smoothed importance sampling."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from quinn._data.response import Observations
from quinn._engine.sampling.progress import bar
from quinn._math import pareto
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._math.subsample import some_rows
from quinn._posterior.conditioning import among_themselves
from quinn._posterior.fitted_model import Fit
from quinn._posterior.predictor import Query
from quinn._posterior.row_mixtures import Members


class Block:
    """Some training rows under each posterior draw. Its arrays are (draw, row)."""

    def __init__(self, fit: Fit, rows: Observations, draws: Members) -> None:
        self.rows, self.removed = rows, fit.left_out(rows)
        self._law, self._n = Law(draws.mixture(apart=True), fit.warp), draws.shape[0]
        self.log_lik = self.each(Law.log_likelihood)[0]

    def each(self, query: Query) -> Array:
        """Put a query to every draw at the rows' own responses: (n_results, draw, row)."""
        found = query(self._law, *np.tile(self.rows.responses, self._n))
        return found.reshape(len(found), self._n, -1)

    def left_out(self, efficiency: float = 1.0) -> tuple[Array, Array]:
        """Return the draws' log weights in a fit without each row, and each row's Pareto k."""
        log_weights, k = pareto.smoothed(-(self.removed * self.log_lik).T, efficiency)
        return log_weights.T, k

    def scores(self, efficiency: float = 1.0) -> Array:
        """Return each row's log score in a fit without it, and its Pareto k: (2, row)."""
        log_weights, k = self.left_out(efficiency)
        return np.array([np.logaddexp.reduce(log_weights + self.log_lik), k])


def over_rows(
    fit: Fit, n_draws: Any, answer: Callable[[Block], Array], some: Any = ..., earlier: bool = False
) -> Array:
    """Join the answers for all the training rows, or for `some`, along their last axis.

    What a dependent row told the fit is its likelihood given its neighbours, or the `earlier`.
    """
    every = fit.rows("a check")
    rows, predictor = every.take(some), among_themselves(fit, every, n_draws, earlier).take(some)
    with bar("Log-likelihood", len(rows.codes), n_draws == "all" and fit.progress) as shown:

        def of_block(block: slice) -> Array:
            shown.update(len(rows.codes[block]))
            return answer(Block(fit, rows.take(block), Members(predictor, block)))

        return predictor.map_rows(of_block)


def mean_score(fit: Fit, n_draws: int, most_rows: int) -> float:
    """Return the leave-one-out log score a row, over a fixed sample of the rows."""
    frequencies = fit.rows("a check").frequencies
    some = some_rows(len(frequencies), most_rows)
    scores, _ = over_rows(fit, n_draws, Block.scores, some)
    return float(np.average(scores, weights=frequencies[some]))
