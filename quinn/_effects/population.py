"""Answers about the population that some rows were drawn from, under a few scenarios."""

from __future__ import annotations

from collections.abc import Sequence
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
class Scenario:
    """The effect is set to one of `values` in each row, under draws that may have a `tilt`."""

    values: Array
    tilt: Tilt | None


@dataclass(frozen=True)
class Population:
    """Some `rows` of an evaluator. An answer is of their pool, or else the mean of their own."""

    evaluator: Evaluator
    effect: NamedEffect
    rows: Array
    pooled: bool
    resample: bool

    def answers(self, first: Scenario, second: Scenario, slope: bool = False) -> Array:
        """Return (2, outputs). For a `slope`, each row's are divided by its change of value.

        Every draw is evaluated at one row from each stratum, with the weight of that whole
        stratum. A few draws at all the rows then measure the error of doing so, which is removed.
        """
        evaluator, both, n = self.evaluator, (first, second), len(self.rows)
        if n > (most := max(_MOST_ROWS, evaluator.most_rows)):
            some = some_rows(n, int(most))
            first, second = (replace(each, values=each.values[some]) for each in both)
            return replace(self, rows=self.rows[some]).answers(first, second, slope)
        every, frequencies = np.arange(n), evaluator.frequencies[self.rows]
        factors = 1 / (second.values - first.values) if slope else np.ones(n)

        def means(
            scenarios: Sequence[Scenario], weights: Array, places: Array, shares: Array
        ) -> Array:
            shares = shares * factors[places] / shares.mean(axis=1, keepdims=True)
            return np.array([self._mean(each, weights, places, shares) for each in scenarios])

        if n <= evaluator.most_rows:
            return means(both, evaluator.weights, every, self._shares(every, every))
        few = thinned(evaluator.weights.reshape(1, evaluator.n_draws, -1), FEW_DRAWS)
        plain = [replace(each, tilt=None) for each in both]
        own = np.array([evaluator.answer(self._draws(s, few, every)) * factors for s in plain])
        before, after = own.mean(axis=1)
        along = _bins(before, frequencies, evaluator.most_rows**0.5)
        along = first.values + second.values if slope else along
        order = np.lexsort([after - before, along])
        cells = _bins(np.arange(n), frequencies[order], evaluator.most_rows)
        starts = np.flatnonzero(np.r_[True, (np.diff(cells) > 0) | (np.diff(along[order]) > 0)])
        chosen = order[(starts + np.append(starts[1:], n)) // 2]
        errors = means(plain, few, chosen, np.add.reduceat(frequencies[order], starts)[None])
        if self.pooled:
            errors -= means(plain, few, every, frequencies[None])
        else:
            errors -= np.average(own, axis=2, weights=frequencies)
        errors = errors.reshape(2, -1, few.shape[1]).mean(axis=2).repeat(evaluator.n_draws, axis=1)
        return np.asarray(
            means(both, evaluator.weights, chosen, self._shares(order, starts)) - errors
        )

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

    def _mean(self, scenario: Scenario, weights: Array, places: Array, shares: Array) -> Array:
        draws = self._draws(scenario, weights, places)
        if self.pooled:
            return self.evaluator.answer(Tilted.of(draws, pooled=True, shares=shares))[:, 0]
        own = self.evaluator.answer(draws).reshape(-1, draws.n_draws, len(places))
        return np.asarray((own * shares).mean(axis=2).ravel())

    def _draws(self, scenario: Scenario, weights: Array, places: Array) -> Predictor:
        tilt, values = scenario.tilt, scenario.values[places]
        codes, moved = self.evaluator.set_to([self.effect], self.rows[places], values[None])
        if tilt is None:
            return self.evaluator.fit.predictor_of(weights, codes, moved=moved)
        draws = self.evaluator.fit.predictor_of(
            tilt.weights.reshape(weights.shape), codes, moved=moved
        )
        return Tilted.of(draws, slopes=tilt.slopes, basis=tilt.basis.at(draws.x, values))


def _bins(values: Array, frequencies: Array, count: float) -> Array:
    """Return each value's place among so many bins of about equal weight."""
    order, places = np.argsort(values, kind="stable"), np.empty(len(values))
    through = np.cumsum(frequencies[order])
    places[order] = (through - frequencies[order] / 2) / through[-1] * count // 1
    return places
