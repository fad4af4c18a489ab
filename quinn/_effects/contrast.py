"""The difference that setting one covariate makes to some rows' distributions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from quinn._data.named_effects import NamedEffect
from quinn._effects.evaluator import Evaluator
from quinn._effects.freeing import Freer, Tilt
from quinn._effects.population import Population
from quinn._math.arrays import Array

_NONE = np.empty(0)


@dataclass(frozen=True)
class Comparer:
    """Compares scenarios at an evaluator's rows, free of the prior's pull."""

    evaluator: Evaluator
    resample: bool

    @cached_property
    def _freer(self) -> Freer:
        evaluator = self.evaluator
        return Freer(evaluator.fit, evaluator.weights.reshape(evaluator.n_draws, -1))

    def tilt(
        self, effect: NamedEffect, rows: Array, levels: Array = _NONE, curved: bool = False,
        by: int | None = None,
    ) -> Tilt | None:  # fmt: skip
        """Return what frees an effect at some rows. An exposure's is fixed, and needs nothing."""
        fit = self.evaluator.fit
        if fit.training is None or fit.covariates.items[effect.covariate].route == "exposure":
            return None
        like = self._freer.like(effect, self.evaluator.codes[rows], by)
        return self._freer.tilt(effect, like, self._freer.basis(effect, like, levels, curved))

    def change(
        self, effect: NamedEffect, rows: Array, tilt: Tilt | None, ends: Array,
        pooled: bool = False, slope: bool = False,
    ) -> Array:  # fmt: skip
        """Return the answers at the second of two `ends`, less those at the first."""
        ends = np.broadcast_to(np.reshape(ends, (2, -1)), (2, len(rows)))
        population = Population(self.evaluator, effect, rows, tilt, pooled, self.resample)
        before, after = population.answers(ends, slope)
        direction = self.evaluator.fit.covariates.items[effect.covariate].direction
        if not (way := direction * np.sign(ends[1, 0] - ends[0, 0])) or not self.evaluator.rises:
            return np.asarray(after - before)
        # A declared direction is certain, whatever the residuals say.
        return np.asarray(way * np.maximum(way * (after - before), 0))

    def contrast(
        self, j: int, values: Array, rows: Array, pooled: bool, by: int | None
    ) -> pd.DataFrame:
        """Return any tau, then estimate, lower and upper, for the second value less the first."""
        effect, evaluator = self._whole(j), self.evaluator
        levels = values if effect.column.categorical else _NONE
        tilt = self.tilt(effect, rows, levels, curved=True, by=by)
        found = evaluator.summarise(self.change(effect, rows, tilt, values, pooled))
        return pd.DataFrame(({} if evaluator.taus is None else {"tau": evaluator.taus}) | found)

    def parts(self, j: int, values: Array) -> dict[str, Array]:
        """Split a gap. Each set has slopes of its own, as it would have its own regression."""
        effect, evaluator, freer = self._whole(j), self.evaluator, self._freer
        trained = np.flatnonzero(np.isin(freer.values(effect), values))
        basis = replace(freer.basis(effect, trained, values), apart=True)
        tilt = freer.tilt(effect, trained, basis)

        def answers(k: int) -> Array:
            """Those of set k's rows, first as members of the first set and then as they are."""
            rows = np.flatnonzero(evaluator.codes[:, j] == values[k])
            ends = values[[0, k], None].repeat(len(rows), axis=1)
            return Population(evaluator, effect, rows, tilt, True, self.resample).answers(ends)

        (first, _), (mixed, second) = answers(0), answers(1)
        return {"gap": second - first, "composition": mixed - first, "structure": second - mixed}

    def _whole(self, j: int) -> NamedEffect:
        """Return all that a covariate does: for a date, its trend and its parts together."""
        covariates = self.evaluator.fit.covariates
        slots = tuple(slot for slot in covariates.slots if slot.covariate == j)
        return NamedEffect(covariates.items[j].column, j, "value", slots)
