"""Connects a fit to the estimators of effects: which rows, which draws, and what summary."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks import arguments as check
from quinn._checks import limits
from quinn._data.named_effects import NamedEffect
from quinn._data.terms.term import Slot
from quinn._math.ale import Axis, EffectRows
from quinn._math.arrays import Array, credible_interval
from quinn._posterior.draws_and_bands import Draws
from quinn._posterior.fitted_model import Fit, thinned
from quinn._posterior.predictor import Predictor
from quinn._posterior.resampling import Origins

LEVELS = (0.05, 0.5, 0.95)
_BINS = {1: 30, 2: 10}  # for one covariate, and for each of a pair
_ROWS = 1000  # benchmarks/effects.py measures the error that this sample of the rows brings


class Evaluator:
    """Evaluates the quantiles, or a statistic, at any rows and for each posterior draw.

    The ALE estimators see this as one function of the rows with many outputs, which are
    ordered by (tau, chain, draw).
    """

    def __init__(
        self,
        fit: Fit,
        weights: Array,
        *,
        X: Any = None,
        quantiles: Any = None,
        statistic: Callable[[Draws], Any] | None = None,
        n_bins: Any = "auto",
        n_rows: Any = "auto",
        level: Any = 0.95,
    ) -> None:
        if statistic is not None and quantiles is not None:
            raise ValueError("Give quantiles or statistic, not both.")
        if statistic is not None and not callable(statistic):
            check.refuse("statistic", statistic, "a function such as lambda d: d.mean()")
        self.fit, self.weights = fit, weights.astype(float)
        self.level = check.between("level", level, 0, 1)
        self._n_bins = check.whole_or_auto("n_bins", n_bins, 1, limits.BINS)
        self._X, self._movers = X, dict[NamedEffect, Callable[[Array, Array], Array]]()
        if X is None:
            rows = fit.rows("an effect", "Pass the rows to average over as X=.")
            self.codes, self.frequencies = rows.codes, rows.frequencies
        else:
            self.codes = fit.covariates.read(X)
            self.frequencies = np.ones(len(self.codes))
        everything = isinstance(n_rows, str) and n_rows == "all"
        most = np.inf if everything else check.whole_or_auto("n_rows", n_rows, 1)
        self.most_rows = most or _ROWS
        levels = check.levels("quantiles", LEVELS if quantiles is None else quantiles)
        self._statistic = statistic or (lambda draws: draws.quantile(np.atleast_1d(levels)))
        self.rises = statistic is None  # whether the answers are sure to rise with the response
        first = self._statistic(Draws(fit.predictor_of(self.weights, self.codes[:1])))
        self.taus: Array | None = (
            first["tau"].values if "tau" in getattr(first, "dims", ()) else None
        )

    @property
    def n_draws(self) -> int:
        return int(self.weights.shape[0] * self.weights.shape[1])

    def thinned(self, n_draws: int) -> Evaluator:
        """Return the same evaluator with only some of its draws."""
        fewer = copy(self)
        fewer.weights = thinned(self.weights, n_draws)
        return fewer

    def sample(self, effects: Sequence[NamedEffect]) -> tuple[EffectRows, list[Axis]] | None:
        """Return the rows that have a value for all these effects, if any, and an axis for each.

        Such a row is its position, and then those values.
        """
        x = np.column_stack([np.arange(len(self.codes)), *map(self.values, effects)])
        # A new level has no place on an axis, just as a gap has none.
        least = [0 if effect.column.categorical else -np.inf for effect in effects]
        if not (present := (x[:, 1:] >= least).all(axis=1)).any():
            return None
        x, weights, axes = x[present], self.frequencies[present], []
        for k, effect in enumerate(effects, 1):
            if effect.column.categorical:
                axes.append(Axis.of_levels(k, x[:, k], weights, effect.column.kind == "ordered"))
            else:
                bins = self._n_bins or _BINS[len(effects)]
                axes.append(Axis.at_quantiles(k, x[:, k], weights, bins))

        def evaluate(rows: Array) -> Array:
            codes, moved = self.set_to(effects, rows[:, 0].astype(np.intp), rows.T[1:])
            return self.evaluate(codes, moved)

        return EffectRows(evaluate, x, weights, int(min(self.most_rows, len(self.codes)))), axes

    def values(self, effect: NamedEffect) -> Array:
        j = effect.covariate
        return effect.values(self.fit.covariates.items[j], self.codes[:, j])

    def set_to(
        self, effects: Sequence[NamedEffect], rows: Array, values: Array
    ) -> tuple[Array, dict[Slot, Array]]:
        """Return some rows' codes with each effect at its values, and the terms that move alone."""
        codes, moved = self.codes[rows], dict[Slot, Array]()
        staying = self.fit.covariates.staying(codes)
        for effect, to in zip(effects, values, strict=True):
            j = effect.covariate
            if (move := self._movers.get(effect)) is None:
                seen = self.codes[~np.isnan(self.values(effect)), j]
                move = self._movers[effect] = effect.mover(self.fit.covariates.items[j], seen)
            own = move(codes[:, j], to)
            if effect.kind == "value":
                codes[:, j] = own
            else:  # the date's other terms stay as they are
                both = {s: move(moved[s], to) for s in effect.slots if s in moved}
                moved |= dict.fromkeys(effect.slots, own) | both
        return codes, moved | staying

    def origins(self, own: Collection[int]) -> Origins:
        return self.fit.origins(self.codes, self._X, self.frequencies, own)

    def n_missing(self, sample: EffectRows) -> int:
        return len(self.codes) - len(sample.x)

    def by_draw(self, values: Array) -> Array:
        """Split the outputs' axis into (tau, chain, draw)."""
        return values.reshape(-1, *self.weights.shape[:2], *values.shape[1:])

    def tables(self, title: str, named: Mapping[str, Array]) -> pd.DataFrame:
        """Return each name under a `title`, then tau, estimate, se, lower and upper."""
        taus = np.array([np.nan]) if self.taus is None else self.taus
        draws = np.reshape([*named.values()], (-1, self.n_draws))
        lower, upper = credible_interval(draws, self.level, axis=1)
        labels = {title: np.repeat([*named], len(taus)), "tau": np.tile(taus, len(named))}
        moments = {"estimate": draws.mean(axis=1), "se": draws.std(axis=1)}
        return pd.DataFrame(labels | moments | {"lower": lower, "upper": upper})

    def summarise(self, values: Array) -> dict[str, Array]:
        """Return the mean over draws and its credible interval, each over (tau, ...)."""
        draws = values.reshape(len(self.by_draw(values)), -1, *values.shape[1:])
        lower, upper = credible_interval(draws, self.level, axis=1)
        return {"estimate": draws.mean(axis=1), "lower": lower, "upper": upper}

    def evaluate(self, codes: Array, moved: dict[Slot, Array] | None = None) -> Array:
        return self.answer(self.fit.predictor_of(self.weights, codes, moved=moved))

    def answer(self, predictor: Predictor) -> Array:
        """Return (outputs, rows)."""
        draws = Draws(predictor)
        result, shape = self._statistic(draws), (*predictor.weights.shape[:2], len(draws))
        if {"chain", "draw", "row"} <= set(getattr(result, "dims", ())):
            result = result.transpose("chain", "draw", "row", ...)
        values = np.asarray(result, dtype=float)
        width = 1 if self.taus is None else len(self.taus)
        if values.shape[:3] != shape or values.size != np.prod(shape) * width:
            raise ValueError(
                f"statistic returned shape {values.shape}, but it must give one value for each "
                f"(chain, draw, row), here {shape}. An example is lambda d: d.cdf(2500)."
            )
        return np.moveaxis(values.reshape(*shape, width), -1, 0).reshape(-1, len(draws))
