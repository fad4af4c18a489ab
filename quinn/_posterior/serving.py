"""Quantiles for `predict`, which averages no more posterior draws than its loss needs."""

from __future__ import annotations

from typing import Any

import numpy as np

from quinn._checks import arguments as check
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._math.subsample import representatives
from quinn._posterior.distribution import Distribution
from quinn._posterior.fitted_model import Fit

_CHOICES = (16, 24, 32, 48, 64, 96, 128)  # these fill the solver's vectors
# Of the pinball loss, at the training rows. New rows are less certain, and so lose more.
_EXCESS = 0.0005
_ROWS, _MOST_DRAWS, _LEVELS = 100, 800, np.arange(1, 20)[:, None] / 20
_CENTRE = (0.025, 0.975)  # beyond these levels, the few widest draws decide a quantile


def enough_draws(fit: Fit) -> int:
    """Return the fewest draws whose quantiles lose almost nothing beside those from all."""
    rows = fit.rows("choosing the draws")
    codes = representatives(rows.codes, rows.frequencies, _ROWS)

    def quantiles(n_draws: int) -> Array:
        levels = np.broadcast_to(_LEVELS, (len(_LEVELS), len(codes)))
        return fit.predictor(codes, n_draws).mean_of(Law.quantile, levels)

    best = quantiles(_MOST_DRAWS)
    # The losses are those that the fit expects, so its own quantiles stand for the responses.
    miss = best[:, None] - best
    loss = np.maximum(_LEVELS * miss, (_LEVELS - 1) * miss).mean()
    slope = np.gradient(best, _LEVELS[:, 0], axis=0)
    for n_draws in _CHOICES:
        # A quantile that is off by d, and so by p in probability, loses d p / 2 more.
        off = np.abs(quantiles(n_draws) - best)
        chance = np.divide(off, np.maximum(slope, off), out=np.zeros_like(off), where=off > 0)
        if np.mean(off * chance) / 2 <= _EXCESS * loss:
            return n_draws
    return fit.predict_draws


def quick_quantiles(fit: Fit, codes: Array, quantiles: Any) -> Array:
    """Answer from the fit's `predict_draws`, and from the usual draws where few would not do.

    That is at far levels, and in rows with a new level, which the draws average over. Only a
    row and a level decide the answer, so separate calls agree and never cross.
    """
    asked = check.levels("quantiles", quantiles)
    levels = np.atleast_1d(asked)

    def answer(rows: Array, n_draws: int | str, at: Array) -> Array:
        chosen = codes if rows.all() else codes[rows]
        return Distribution(fit.predictor(chosen, n_draws)).quantile(at)

    usual = np.full(len(codes), fit.thinned(fit.predict_draws).shape == fit.thinned("auto").shape)
    for keys in fit.covariates.new_keys(codes).values():
        usual |= keys != 0
    result = np.empty((len(codes), len(levels)))
    if usual.any():
        result[usual] = answer(usual, "auto", levels)
    if (quick := ~usual).any():
        found = answer(quick, fit.predict_draws, levels.clip(*_CENTRE))
        if (far := levels != levels.clip(*_CENTRE)).any():
            outer, inner = answer(quick, "auto", levels[far]), found[:, far]
            upper = levels[far] > 0.5
            found[:, far] = np.where(upper, np.maximum(outer, inner), np.minimum(outer, inner))
        result[quick] = found
    return result.reshape(len(codes), *asked.shape)
