"""Each row's posterior-mean distribution, as `predict_distribution` returns it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quinn._checks import arguments as check
from quinn._data.response import Response
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._posterior.draws_and_bands import Bands, Draws
from quinn._posterior.queries import Queries, Question


class Distribution(Queries[Array]):
    """The conditional distribution of the response at each of n rows, in the response's units.

    An answer has shape (n,), or (n, len(values)) for a list of levels or a grid.
    """

    def _answer(self, question: Question) -> Array:
        result = question.put(self._predictor.mean_of)
        return result.T if question.shared else result[0]

    def logpdf(self, y: ArrayLike | None = None, *, grid: ArrayLike | None = None) -> Array:
        """Return the logarithm of `pdf`, which stays finite where that underflows.

        Parameters
        ----------
        y : float or array-like of shape (n,), optional
            One value for all rows, or one for each.
        grid : array-like of shape (m,), optional
            In place of `y`: evaluate every row at all of these.

        Returns
        -------
        ndarray of shape (n,), or (n, m) with `grid`
        """
        return self._ask("logpdf", Law.logpdf, "y", y, grid)

    def interval(self, level: float = 0.9) -> Array:
        """Return the central interval for a new response.

        Parameters
        ----------
        level : float
            The probability that it holds the response.

        Returns
        -------
        ndarray of shape (n, 2)
            The lower and the upper end.
        """
        tail = (1 - check.between("level", level, 0, 1)) / 2
        return self.quantile([tail, 1 - tail])

    def sample(self, size: int = 1, random_state: Any = None) -> Array:
        """Draw new responses, independently for each row.

        Parameters
        ----------
        size : int
            How many for each row.
        random_state : int or Generator, optional

        Returns
        -------
        ndarray of shape (n, size)
        """
        size, rng = check.whole("size", size, 1), check.generator(random_state)
        source = self._predictor
        if source.pooled:
            rows = rng.integers(len(source.x), size=size)
            return Distribution(replace(source, x=source.x[rows], pooled=False)).sample(1, rng).T
        # One uniform number picks the draw, and its fractional part gives the level.
        picks = rng.random((len(self), size)).T * source.n_draws

        def invert(rows: slice) -> Array:
            components, results = source.components(rows), []
            for part in np.array_split(picks[:, rows], -(-size // 1024)):
                level, member = np.modf(part)
                law = Law(components.pick(member.astype(np.intp)), source.warp)
                results.append(law.quantile(level.clip(1e-16).reshape(1, -1)).reshape(part.shape))
            return np.concatenate(results)

        return source.map_rows(invert).T

    def pit(self, y: ArrayLike, random_state: Any = None) -> Array:
        """Return F(y), which is uniform if the model is right.

        Parameters
        ----------
        y : float or array-like of shape (n,)
            Observed responses, none of them censored.
        random_state : int or Generator, optional
            At an atom or a count, the value is spread at random over the jump in F.

        Returns
        -------
        ndarray of shape (n,)
        """
        share = check.generator(random_state).random((1, len(self)))
        return self._predictor.mean_of(Law.pit, self._observed(y, "pit"), share)[0]

    def zscore(self, y: ArrayLike) -> Array:
        """Return the standard normal value that has the same centile as y.

        Parameters
        ----------
        y : float or array-like of shape (n,)
            Observed responses, none of them censored.

        Returns
        -------
        ndarray of shape (n,)
            At an atom or a count, that of the middle of the jump in F.
        """
        return self._predictor.mean_of(Law.zscore, self._observed(y, "zscore"))[0]

    def pool(self) -> Distribution:
        """Mix all rows, which gives the distribution of their population.

        Returns
        -------
        Distribution
            With one row.
        """
        return Distribution(replace(self._predictor, pooled=True))

    def draws(self) -> Draws:
        """Ask the same questions of each posterior draw.

        Returns
        -------
        Draws
            Its answers are DataArrays over (chain, draw, row). Every call uses the same
            draws, so the difference between two scenarios is a posterior sample.
        """
        return Draws(self._predictor)

    def bands(self, level: float = 0.95) -> Bands:
        """Ask the same questions, with the uncertainty of each answer.

        Parameters
        ----------
        level : float
            The probability in each credible interval.

        Returns
        -------
        Bands
            Its answers are DataFrames: row, any tau or y, estimate, lower and upper.
        """
        return Bands(self._predictor, check.between("level", level, 0, 1))

    def _observed(self, y: Any, purpose: str) -> Array:
        """Read uncensored responses, one for each row: (1, n)."""
        if np.ndim(y) == 0:
            return self._each_row(check.vector("y", y))
        response = Response.read(y)
        response.refuse(
            ~response.point,
            f", but {purpose} cannot take a censored response",
            "Use quinn.metrics.log_score, which can.",
        )
        response.refuse(
            response.entry > -np.inf,
            f", but {purpose} cannot allow for its entry",
            "Use quinn.metrics.log_score, which can.",
        )
        return self._each_row(response.lower, hint="")
