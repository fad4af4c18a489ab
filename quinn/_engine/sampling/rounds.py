"""Decides, after each round of draws, whether to go on and for how long."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from quinn._engine.sampling.schedule import Schedule
from quinn._math.arrays import Array

# Why sampling ended: the test passed, the asked-for draws or the budget ran out, or the test was
# out of reach and the predictions had settled.
Ending = Literal["passed", "fixed", "budget", "settled"]

DIVERGENCE_LIMIT = 0.01  # of the transitions; a network's posterior nearly always has a few
# A round adds this share of the draws so far: less is not worth starting, more may overshoot.
_GROWTH = (0.25, 0.6)
_LAST_TO_WARM = 0.55  # of the budget: the rest is for the draws that are kept
_FIRST_TO_STOP = 0.2  # of the budget. Until then, few draws make any test look out of reach
_OUT_OF_REACH = 2  # times the draws that are left, since the need is only a guess
# The log-likelihood climbs if the chains' second halves lie this many SDs above their first, and
# by this many standard errors.
_CLIMB, _SURE = 0.5, 2.0
# A chain is stuck if it lies this many SDs below all the others, and so many times their range.
_BELOW, _APART = 1.0, 2.0


@dataclass(frozen=True)
class Judge:
    """What the sampler asks of its draws.

    `shortfall` takes the total log-likelihood, of shape (chain, draw), and returns how many times
    as many draws it seems to need: at most one if it has enough. `settled` takes the weights.
    """

    shortfall: Callable[[Array], float]
    settled: Callable[[Array], bool] = lambda weights: False


@dataclass(frozen=True)
class Round:
    """So many more draws for each chain. If `afresh`, those so far count as warm-up."""

    count: int
    afresh: bool = False
    retuned: bool = False  # whether the chains first learn their metrics again
    restarted: int | None = None  # a chain that starts from nothing


def next_round(
    schedule: Schedule,
    judge: Judge,
    statistics: dict[str, Array],
    weights: Callable[[], Array],
    spent: float,
    each: float,
) -> Round | Ending:
    """Plan for chains that have `spent` gradients apiece, and lately spent `each` on a draw."""
    log_lik = statistics["total_log_lik"]
    drawn, factor = log_lik.shape[1], judge.shortfall(log_lik)
    left = int(min((schedule.budget - spent) / each, schedule.most_draws - drawn))
    if schedule.open_warmup and left >= 2 and spent < _LAST_TO_WARM * schedule.budget:
        again = Round(min(schedule.first_draws, left), afresh=True)
        if factor > 1 and ((stuck := _stuck(log_lik)) is not None or _climbs(log_lik)):
            return replace(again, retuned=True, restarted=stuck)
        if statistics["diverging"].mean() > DIVERGENCE_LIMIT:
            return again  # the chains that diverged have shortened their steps
    if factor <= 1:
        return "passed"
    if left < 2:
        return "budget" if np.isfinite(schedule.budget) else "fixed"
    hopeless = (
        spent > _FIRST_TO_STOP * schedule.budget and (factor - 1) * drawn > _OUT_OF_REACH * left
    )
    if schedule.stops_early and hopeless and judge.settled(weights()):
        return "settled"
    more = max(round(drawn * np.clip(factor - 1, *_GROWTH)), 2)
    return Round(left if left < (1 + _GROWTH[0]) * more else more)


def _climbs(log_lik: Array) -> bool:
    early, late = np.array_split(log_lik, 2, axis=1)
    rises = late.mean(axis=1) - early.mean(axis=1)
    noise = rises.std(ddof=1) / np.sqrt(len(rises)) if len(rises) > 1 else 0
    return bool(rises.mean() > max(_CLIMB * np.sqrt(late.var(axis=1).mean()), _SURE * noise))


def _stuck(log_lik: Array) -> int | None:
    """Return a chain that stays below a majority that agrees. A lone higher one is no fault."""
    late = np.array_split(log_lik, 2, axis=1)[1]
    lowest, *others = np.sort(means := late.mean(axis=1))
    if len(others) < 3:
        return None
    least = max(_BELOW * np.sqrt(late.var(axis=1).mean()), _APART * np.ptp(others))
    return int(means.argmin()) if others[0] - lowest > least else None
