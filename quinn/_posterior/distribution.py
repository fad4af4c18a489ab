"""Each row's posterior-mean distribution, as `predict_distribution` returns it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quinn._checks import arguments as check
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._posterior.cautions import warn_beyond_follow_up
from quinn._posterior.draws_and_bands import Bands, Draws
from quinn._posterior.pooling import pooled, read_row_weights
from quinn._posterior.predictor import Predictor
from quinn._posterior.queries import Queries, Question, at_values
from quinn._posterior.totals import paths, totals


class Distribution(Queries[Array]):
    """The conditional distribution of the response at each of n rows, in the response's units.

    An answer has shape (n,), or (n, len(values)) for a list of levels or a grid.
    """

    def _answer(self, question: Question) -> Array:
        result = question.put(self._predictor.mean_of)
        return result.T if question.shared else result[0]

    @at_values
    def logpdf(self, y: ArrayLike | None = None, *, grid: ArrayLike | None = None) -> Array:
        """Return the logarithm of `pdf`, which stays finite where that underflows."""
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

        After a fit with `series` or `coordinates`, each column is instead one path or one map,
        whose rows depend on each other and share a posterior draw.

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
            chosen, start = [], 0
            for _, shares in source.each_pool():
                chances = shares / len(shares) if source.pools else None
                chosen.append(start + rng.choice(len(shares), size, p=chances))
                start += len(shares)
            return _one_by_one(source.take(np.concatenate(chosen)), 1, rng).reshape(-1, size)
        if source.field:
            return np.vstack(list(paths(source, size, rng))).T
        return _one_by_one(source, size, rng)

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
        view, observed = self._observing(y, "pit")
        return view._predictor.mean_of(Law.pit, observed, share)[0]

    def pool(
        self, weights: ArrayLike | None = None, by: ArrayLike | None = None, resample: bool = True
    ) -> Distribution:
        """Mix the rows, which gives the distribution of one member of their population.

        Parameters
        ----------
        weights : array-like of shape (n,), optional
            How much each row counts: weight 2 gives the mixture of a repeated row.
        by : array-like of shape (n,), optional
            A label for each row, such as ``X["region"]``. Each label gets a pool of its own.
        resample : bool
            The pool's draws and bands carry the luck of having sampled these rows, which are known
            by their index labels. False asks about exactly these rows.

        Returns
        -------
        Distribution
            With one row, or one for each label of `by` in sorted order, as pandas' ``groupby``
            has them.
        """
        return Distribution(pooled(self._predictor, weights, by, resample))

    def total(
        self, size: int = 1000, weights: ArrayLike | None = None, random_state: Any = None
    ) -> Array:
        """Draw the sum of new responses, one for each row, with the uncertainty that they share.

        In each sample all rows have the same posterior draw, and the rows of a new group have
        the same effect. Given those, the rows are independent, unless the fit has `series` or
        `coordinates`.

        Parameters
        ----------
        size : int
            How many samples. A 99.5% quantile needs 10,000 or so, and ``n_draws="all"``.
        weights : array-like of shape (n,), optional
            Multiplies each row's response, as a price or an insured share does. For two
            independent cases alike, repeat the row.
        random_state : int or Generator, optional

        Returns
        -------
        ndarray of shape (size,)
        """
        size, rng = check.whole("size", size, 1), check.generator(random_state)
        if self._predictor.pooled:
            raise ValueError(
                "A pool describes one member of a population, and so has no total. "
                "Call total on the distribution of the rows, without pool."
            )
        factors = read_row_weights(weights, len(self))
        warn_beyond_follow_up(self._predictor, "totals", None)
        return totals(self._predictor, factors, size, rng)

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


def _one_by_one(source: Predictor, size: int, rng: np.random.Generator) -> Array:
    """Draw each row's responses with no regard to the other rows: (n_rows, size)."""
    # One uniform number picks the draw, and its fractional part gives the level.
    picks = rng.random((source.n_rows, size)).T * source.n_draws

    def invert(rows: slice) -> Array:
        components, results = source.components(rows), []
        for part in np.array_split(picks[:, rows], -(-size // 1024)):
            level, member = np.modf(part)
            law = Law(components.pick(member.astype(np.intp)), source.warp)
            results.append(law.quantile(level.clip(1e-16).reshape(1, -1)).reshape(part.shape))
        return np.concatenate(results)

    return source.map_rows(invert).T
