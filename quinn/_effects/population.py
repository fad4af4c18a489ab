"""Answers about the population that some rows were drawn from, in two scenarios."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from quinn._data.named_effects import NamedEffect
from quinn._effects.evaluator import Evaluator
from quinn._effects.freeing import Tilt
from quinn._effects.residuals import FEW_DRAWS, Tilted
from quinn._math.arrays import Array
from quinn._math.subsample import some_rows
from quinn._posterior.fitted_model import thinned
from quinn._posterior.predictor import Predictor

_MOST_ROWS = 100_000  # a larger table is stood for by so many, whose luck it then carries
_CELLS = 1 << 20  # draws times rows, whose weights are held at once


@dataclass(frozen=True)
class Population:
    """Some `rows` of an evaluator, under draws that may have a `tilt`.

    An answer is that of the rows' pool if they are `pooled`, and otherwise the mean of their own.
    """

    evaluator: Evaluator
    effect: NamedEffect
    rows: Array
    tilt: Tilt | None
    pooled: bool
    resample: bool

    def answers(self, ends: Array, slope: bool = False) -> Array:
        """Set the effect to each of two `ends`, (2, n_rows), and return (2, outputs).

        For a `slope`, each row's answers are divided by the distance between its ends.
        Every draw is evaluated at one row from each stratum, with the weight of that whole
        stratum. A few draws at all the rows then measure the error of doing so, which is removed.
        """
        evaluator, n = self.evaluator, len(self.rows)
        if n > (most := max(_MOST_ROWS, evaluator.most_rows)):
            some = some_rows(n, int(most))
            return replace(self, rows=self.rows[some]).answers(ends[:, some], slope)
        every, frequencies = np.arange(n), evaluator.frequencies[self.rows]
        factors = 1 / (ends[1] - ends[0]) if slope else np.ones(n)

        def means(source: Population, weights: Array, places: Array, shares: Array) -> Array:
            shares = shares * factors[places] / shares.mean(axis=1, keepdims=True)
            return np.array(
                [self._mean(source._draws(end, weights, places), shares) for end in ends]
            )

        if n <= evaluator.most_rows:
            return means(self, evaluator.weights, every, self._shares(every, every))
        few = thinned(evaluator.weights.reshape(1, evaluator.n_draws, -1), FEW_DRAWS)
        plain = replace(self, tilt=None)
        own = np.array([evaluator.answer(plain._draws(end, few, every)) * factors for end in ends])
        before, after = own.mean(axis=1)
        along = ends.sum(axis=0) if slope else _bins(before, frequencies, evaluator.most_rows**0.5)
        order = np.lexsort([after - before, along])
        cells = _bins(every, frequencies[order], evaluator.most_rows)
        starts = np.flatnonzero(np.r_[True, (np.diff(cells) > 0) | (np.diff(along[order]) > 0)])
        chosen = order[(starts + np.append(starts[1:], n)) // 2]

        errors = means(plain, few, chosen, np.add.reduceat(frequencies[order], starts)[None])
        if self.pooled:
            errors -= means(plain, few, every, frequencies[None])
        else:
            errors -= np.average(own, axis=2, weights=frequencies)
        errors = errors.reshape(2, -1, few.shape[1]).mean(axis=2).repeat(evaluator.n_draws, axis=1)
        found = means(self, evaluator.weights, chosen, self._shares(order, starts))
        return np.asarray(found - errors)

    def _shares(self, order: Array, starts: Array) -> Array:
        """Return each draw's weight of each run of the ordered rows."""
        evaluator, rows = self.evaluator, self.rows[order]
        frequencies, draws = evaluator.frequencies[rows], np.arange(evaluator.n_draws)
        if not self.resample:
            return np.add.reduceat(frequencies, starts)[None]
        units = evaluator.origins([self.effect.covariate]).take(self.rows).units()
        parts = np.array_split(draws, -(-len(draws) * len(rows) // _CELLS))
        return np.vstack(
            [np.add.reduceat(units.weights(part, order) * frequencies, starts, 1) for part in parts]
        )

    def _mean(self, draws: Predictor, shares: Array) -> Array:
        if self.pooled:
            return self.evaluator.answer(replace(draws, pooled=True, factors=shares))[:, 0]
        own = self.evaluator.answer(draws).reshape(-1, draws.n_draws, draws.n_rows)
        return np.asarray((own * shares).mean(axis=2).ravel())

    def _draws(self, values: Array, weights: Array, places: Array) -> Predictor:
        tilt, fit, values = self.tilt, self.evaluator.fit, values[places]
        codes, moved = self.evaluator.set_to([self.effect], self.rows[places], values[None])
        if tilt is None:
            return fit.predictor_of(weights, codes, moved=moved)
        draws = fit.predictor_of(tilt.weights.reshape(weights.shape), codes, moved=moved)
        return Tilted.of(draws, slopes=tilt.slopes, basis=tilt.basis.at(draws.x, values))


def _bins(values: Array, frequencies: Array, count: float) -> Array:
    """Return each value's place among so many bins of about equal weight."""
    order, places = np.argsort(values, kind="stable"), np.empty(len(values))
    through = np.cumsum(frequencies[order])
    places[order] = (through - frequencies[order] / 2) / through[-1] * count // 1
    return places
