"""Quantiles for `predict`, which averages no more posterior draws than its loss needs."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from quinn._checks import arguments as check
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._math.subsample import representatives
from quinn._posterior.distribution import Distribution
from quinn._posterior.fitted_model import AUTO_DRAWS, Fit
from quinn._posterior.predictor import Predictor

_CHOICES = (16, 24, 32, 48, 64, 96, 128)  # these fill the solver's vectors
# Of the pinball loss, at the training rows. New rows are less certain, and so lose more.
_EXCESS = 0.0005
_ROWS, _MOST_DRAWS, _LEVELS = 100, 800, np.arange(1, 20)[:, None] / 20
_ASIDE = 0.1  # of the least step between found groups' values: enough to make a new one
_CENTRE = (0.025, 0.975)  # beyond these levels, the few widest draws decide a quantile
_DIGITS = 4  # of a central level. Single precision gives five, so these quantiles cannot cross


def enough_draws(fit: Fit, new: bool = False) -> int:
    """Return the fewest draws whose quantiles lose almost nothing beside those from all.

    That is at the training rows, or at such rows with `new` values of the groups that it found.
    """
    rows, usual = fit.rows("choosing the draws"), fit.new_draws if new else fit.predict_draws
    if new and not fit.covariates.clusters:
        return usual
    codes = representatives(rows.codes, rows.frequencies, _ROWS)
    for slot, term in fit.covariates.clusters.items() if new else ():
        if not fit.covariates.items[slot.covariate].column.categorical:
            codes[:, slot.covariate] += _ASIDE * np.diff(term.values[0]).min()
    if new and not fit.covariates.new_keys(codes):
        return usual

    levels = np.broadcast_to(_LEVELS, (len(_LEVELS), len(codes)))
    best = fit.predictor(codes, _MOST_DRAWS).mean_of(Law.quantile, levels)
    # The losses are those that the fit expects, so its own quantiles stand for the responses.
    miss = best[:, None] - best
    loss = np.maximum(_LEVELS * miss, (_LEVELS - 1) * miss).mean()
    slope = np.gradient(best, _LEVELS[:, 0], axis=0)
    for n_draws in _CHOICES:
        # A quantile that is off by d, and so by p in probability, loses d p / 2 more.
        off = np.abs(_few(fit, codes, n_draws).mean_of(Law.quantile, levels) - best)
        chance = np.divide(off, np.maximum(slope, off), out=np.zeros_like(off), where=off > 0)
        if np.mean(off * chance) / 2 <= _EXCESS * loss:
            return n_draws
    return usual


def _few(fit: Fit, codes: Array, n_draws: int) -> Predictor:
    """Return so many draws, with each found group's shifts centred where the usual draws have them.

    A small group's shift is far less certain than anything else, and would call for many draws.
    """
    few, usual = fit.thinned(n_draws).astype(float), fit.thinned("auto")
    for slot in fit.covariates.clusters:
        (lookup, own), (_, every) = fit.lookup(few, slot), fit.lookup(usual, slot)
        shifts, wanted = lookup.split(own)[0], lookup.split(every)[0]
        shifts += wanted.mean(axis=(0, 1), dtype=float) - shifts.mean(axis=(0, 1))
    return replace(replace(fit, weights=few).predictor(codes, "all"), rough=fit.nested)


def quick_quantiles(fit: Fit, codes: Array, quantiles: Any) -> Array:
    """Answer from the fit's `predict_draws`, and from the usual draws where few would not do.

    That is at far levels, and in rows with a new label, which the draws average over. Only a
    row and a level decide the answer, so separate calls agree and never cross.
    """
    asked = check.levels("quantiles", quantiles)
    levels, place = np.unique(asked, return_inverse=True)
    counts = np.full(len(codes), fit.predict_draws)
    keys = fit.covariates.new_keys(codes)
    for kind in sorted(keys, key=lambda kind: kind not in fit.covariates.clusters):
        counts[keys[kind] != 0] = fit.new_draws if kind in fit.covariates.clusters else AUTO_DRAWS
    result = np.empty((len(codes), len(levels)))
    for count in np.unique(counts).tolist():
        rows = counts == count if np.ptp(counts) else slice(None)
        if fit.thinned(count).shape == fit.thinned("auto").shape:
            result[rows] = Distribution(fit.predictor(codes[rows])).quantile(levels)
        else:
            result[rows] = _joined(fit, codes[rows], levels, count)
    return result[:, place.ravel()].reshape(len(codes), *asked.shape)


def _joined(fit: Fit, codes: Array, levels: Array, n_draws: int) -> Array:
    """Return the few draws' quantiles in the centre, and carry them on into the usual tails."""
    few, central = _few(fit, codes, n_draws), levels.clip(*_CENTRE)
    central = central.round(_DIGITS) if few.rough else central
    central, place = np.unique(central, return_inverse=True)
    found = Distribution(few).quantile(central)[:, place]
    if tails := [far for far in (levels < _CENTRE[0], levels > _CENTRE[1]) if far.any()]:
        usual = fit.predictor(codes)
        for far in tails:
            found[:, far] = _tail(usual, levels[far], found[:, far.argmax()])
    return np.maximum.accumulate(found, axis=1)  # levels may be closer than the solver's tolerance


def _tail(usual: Predictor, levels: Array, joins: Array) -> Array:
    """Return the usual draws' quantiles in one tail, bent so as to start from each row's join.

    Those draws have their own chance beyond the join. In logarithms, the chance that is asked of
    them starts there, and falls at half or twice the pace of the true one until the two meet.
    """
    upper, edge = levels[0] > 0.5, _CENTRE[0]

    def flipped(chances: Array) -> Array:
        return 1 - chances if upper else chances

    def bent(law: Law, join: Array) -> Array:
        jump = law.jump(join)
        beyond = law.sf(join) if upper else law.cdf(join) - jump
        start = np.clip(edge, beyond, beyond + jump).clip(np.finfo(float).eps)
        return law.quantile(flipped(np.clip(edge * fall, start * fall**2, start * np.sqrt(fall))))

    # The CDF is slow. They have met at every level if the join lies between two more quantiles.
    fall = flipped(levels)[:, None] / edge
    probes = flipped(np.minimum(edge * fall.max() ** np.array([0.5, -1]), 0.5))
    found = Distribution(usual).quantile([*np.sort(probes), *levels])
    found, apart = found[:, 2:], (joins < found[:, 0]) | (joins > found[:, 1])
    if apart.any():
        found[apart] = usual.take(apart).mean_of(bent, joins[None, apart]).T
    return np.maximum(found, joins[:, None]) if upper else np.minimum(found, joins[:, None])
