"""Measures how well the chains mixed, and whether more sampling would change the answers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtri

from quinn._engine.sampling.rounds import DIVERGENCE_LIMIT, Needs
from quinn._evaluation import arviz_bridge
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._posterior.predictor import Predictor

RHAT_LIMIT, ESS_LIMIT = 1.05, 100  # the paper's test
_STABLE = 0.09  # an error in the quantiles that is too small to go on sampling for
_LEAST_WORTH = 15  # the range of m independent draws holds one more (m - 1) / (m + 1) of the time
_MOST_WORTH = 100  # from so many, the error is mostly that of the few draws that are judged
# An error of e interquartile ranges adds about e^2 to the pinball loss, so this costs 2%.
ERROR_LIMIT = 0.15
# In nats a row, each hundredth of which is about 1% of the loss. A long run gains several times
# what the second half of a short one does.
_WORTH_GAINING, _GAIN_LIMIT = 0.02, 0.04
_QUIET = 1.5  # nats a row, which normal noise gives at a twentieth of the response's spread
_MANY_DIVERGED = 0.1  # of the transitions. Fewer showed no harm to the predictions
_FEWEST_DRAWS = 8  # in a chain, to compare its halves
_MARGIN = 1.1  # aims past the test's limits, as one more round costs more than a few draws
_BLIND_GUESS = 2.0  # with too few draws to judge, double them
_LEVELS = np.array([0.05, 0.5, 0.95])
_AROUND = np.array([[0.025, 0.075], [0.25, 0.75], [0.925, 0.975]])  # these show the density at each

Doubt = Literal["too few", "learning", "diverging", "differing"]


@dataclass(frozen=True)
class Diagnostics:
    """How well a fit's chains mixed.

    Attributes
    ----------
    rhat, ess_bulk, ess_tail : float
        Of the total log-likelihood. The weights are not identified, so theirs mean nothing.
    divergences : int
        Transitions that diverged, over all chains.
    converged : bool
        The paper's test: R-hat below 1.05, and both effective sample sizes above 100.
    quantile_error : float
        The Monte Carlo error of the predicted 5%, 50% and 95% quantiles, as a share of
        the predicted interquartile range. A tail's counts for less where it is sparser than a
        normal's, and for more where it is denser, as it does in the pinball loss.
    reliable : bool
        Whether more sampling would leave the predictions as they are. This is the verdict to
        act on: many fits that miss the paper's test have long since settled.
    """

    rhat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    converged: bool
    quantile_error: float
    reliable: bool


def _passes(rhat: float, bulk: float, tail: float) -> bool:
    return rhat < RHAT_LIMIT and bulk > ESS_LIMIT and tail > ESS_LIMIT


def shortfall(total_log_lik: Array) -> float:
    """Guess how many times as many draws would pass the test: at most one if these do."""
    rhat, bulk, tail = arviz_bridge.mixing(total_log_lik)
    if _passes(rhat, bulk, tail):
        return 1.0
    needs = (rhat - 1) / (RHAT_LIMIT - 1), ESS_LIMIT / bulk, ESS_LIMIT / tail
    return _MARGIN * max(needs) if np.isfinite(needs).all() else _BLIND_GUESS


def diagnose(statistics: dict[str, Array], sample: Predictor, ending: str) -> Diagnostics:
    """Judge a fit from its sampler's statistics and its predictions at some of its rows."""
    figures, error = arviz_bridge.mixing(statistics["total_log_lik"]), _quantile_error(sample)
    reliable = doubt(statistics, error, ending) is None
    divergences = int(statistics["diverging"].sum())
    return Diagnostics(*figures, divergences, _passes(*figures), error, reliable)


def doubt(statistics: dict[str, Array], quantile_error: float, ending: str = "") -> Doubt | None:
    """Return the first reason to think that more sampling would change the predictions."""
    if statistics["total_log_lik"].shape[1] < _FEWEST_DRAWS:
        return "too few"
    if statistics["diverging"].mean() > _MANY_DIVERGED:
        return "diverging"
    if ending in ("learning", "unwarmed"):
        return "learning"
    return None if quantile_error < ERROR_LIMIT else "differing"


def _gain(log_lik: Array, n: float, left_out: Callable[[slice], float]) -> float:
    """Return the log score a row by which the later half of the draws beats the earlier."""
    half = log_lik.shape[1] // 2
    if 2 * half < _FEWEST_DRAWS:
        return 0.0
    early, late = slice(half), slice(-half, None)
    # New rows gain no more than the training rows do, and in a small table chance moves both.
    rise = (log_lik[:, late].mean() - log_lik[:, early].mean()) / n
    if rise < max(_WORTH_GAINING, np.sqrt(log_lik[:, late].var(axis=1).mean()) / n):
        return 0.0
    # The rest of the rise follows the noise. Importance sampling finds only about half of that.
    return rise - 2 * max(rise - (left_out(late) - left_out(early)), 0)


def needs(
    statistics: dict[str, Array], n: float, sample: Predictor, left_out: Callable[[slice], float]
) -> Needs:
    """Tell the sampler what the draws so far lack. It aims well within the limits of `doubt`.

    `left_out` gives the leave-one-out log score a row, under some of each chain's draws.
    """
    log_lik = statistics["total_log_lik"]
    draws, error = shortfall(log_lik), _quantile_error(sample)
    gain = _gain(log_lik, n, left_out) if draws > 1 else 0.0
    limit = _MANY_DIVERGED if sample.network.adaptive else DIVERGENCE_LIMIT
    worth = _worth(sample) if draws > 1 and len(sample.weights) > 1 else np.nan
    return Needs(
        learning=gain > np.fmax(_WORTH_GAINING, error**2 / 2),  # what twice the chains would gain
        far=gain > _GAIN_LIMIT,
        doubtful=sample.network.adaptive and (gain > _GAIN_LIMIT or error >= ERROR_LIMIT),
        diverging=bool(statistics["diverging"].mean() > limit),
        quiet=bool(draws > 1 and log_lik.mean() > _QUIET * n),
        draws=draws,
        chains=float(np.fmin((error / _STABLE) ** 2, _MOST_WORTH / worth)),
        bands=float(np.fmax(_LEAST_WORTH / worth, 0)),
    )


def _smooth_quantile(law: Law, levels: Array) -> Array:
    """Spread each point of a grid over its step, or chains that differ would seem to agree."""
    found = law.quantile(levels)
    if not law.warp.discrete:
        return found
    beyond = (law.cdf(found) - levels) / np.maximum(law.jump(found), np.finfo(float).tiny)
    return found - law.warp.grid.step * beyond.clip(0, 1)


def _worth(sample: Predictor) -> float:
    """Return how many independent draws the chains are worth, to a typical predicted quantile."""
    levels = np.broadcast_to(_LEVELS[:, None], (len(_LEVELS), sample.n_rows))
    each = sample.each_of(_smooth_quantile, levels).reshape(
        len(levels), *sample.weights.shape[:2], -1
    )
    total, between = each.var(axis=(1, 2)).sum(axis=0), each.mean(axis=2).var(axis=1, ddof=1)
    varies = between.any(axis=0)  # a quantile on an atom does not
    shares = total[varies] / between.sum(axis=0)[varies]
    return len(sample.weights) * float(np.median(shares)) if varies.any() else np.inf


def _quantile_error(sample: Predictor) -> float:
    """Return `Diagnostics.quantile_error`, from how far the chains' own predictions differ."""
    chains = np.split(np.arange(sample.n_draws), len(sample.weights))
    if len(chains) == 1:
        chains = [half for half in np.array_split(chains[0], 2) if len(half)]
    if len(chains) == 1:
        return np.nan

    def quantiles(draws: Predictor, levels: Array) -> Array:
        return draws.mean_of(_smooth_quantile, np.repeat(levels[:, None], sample.n_rows, axis=1))

    each = [quantiles(sample.of_draws(chain), _LEVELS) for chain in chains]
    gaps = np.diff(quantiles(sample, _AROUND.ravel()).reshape(*_AROUND.shape, -1), axis=1)[:, 0]
    # A row whose middle half sits on an atom has no interquartile range to measure by.
    for spread in (gaps[1], np.ptp(np.mean(each, axis=0), axis=0)):
        if (some := spread > 0).any():
            # An error costs in proportion to the density there, taken here against a normal's.
            usual = np.diff(ndtri(_AROUND)) / np.diff(ndtri(_AROUND[1]))
            local = np.where(gaps > 0, gaps / usual, spread)[:, some]
            squares = np.var(each, axis=0, ddof=1)[:, some] / (len(chains) * local * spread[some])
            return float(np.sqrt(np.median(squares.mean(axis=0))))
    return 0.0
