"""Decides, after each round of draws, between a longer warm-up, more draws and more chains."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil, isinf
from typing import Literal

from quinn._engine.sampling.schedule import STAY, Schedule
from quinn._math.arrays import Array

# Why sampling ended: the paper's test passed; the asked-for draws or the budget ran out; the test
# was out of reach and the predictions had settled; or the chains were improving, with no room left
# or after the asked-for warm-up.
Ending = Literal["passed", "fixed", "budget", "settled", "learning", "unwarmed"]

DIVERGENCE_LIMIT = 0.01  # of the transitions; a network's posterior nearly always has a few
_OF_A_HOP = 0.5  # roughly the share that teaches a chain as much as a warm-up does
_CAP = 2  # times the budget, which a fit may spend rather than end with a warning


@dataclass(frozen=True)
class Needs:
    """What a judge finds of the draws so far. A factor of at most one asks for no more."""

    learning: bool = False  # the chains have not reached the posterior
    far: bool = False  # they are so far from it that the fit is not reliable
    doubtful: bool = False  # the fit is not reliable, for any reason that more work can mend
    diverging: bool = False
    quiet: bool = False  # there is so little noise that short chains improve too slowly to show it
    draws: float = 1  # times as many, to pass the paper's test
    chains: float = 1  # times as many, for the predictions to settle
    bands: float = 1  # times as many chains, for the bands; more draws would not do


# It takes the sampler's statistics and the weights, which all start with the axes (chain, draw).
Judge = Callable[[dict[str, Array], Array], Needs]


@dataclass(frozen=True)
class Round:
    """What each chain should have by the end of a round. `afresh` drops the draws so far."""

    chains: int
    warmup: int  # gradients
    draws: int
    afresh: bool = False
    dropped: int = 0  # the warm-up that dropped draws' hops were worth, which a new chain makes up


def next_round(
    schedule: Schedule, last: Round, needs: Needs, spent: float, each: float, first_chains: int
) -> Round | Ending:
    """Plan for chains that have `spent` gradients in all, and lately `each` on a draw of NUTS."""
    if needs.quiet and last.warmup < schedule.trusted:
        needs = replace(needs, learning=True, far=True, doubtful=True)
    plan = _plan(schedule, last, needs, spent, each, first_chains)
    if isinstance(plan, Round) or not needs.far:
        return plan
    return "learning" if schedule.open_warmup else "unwarmed"


def _plan(
    schedule: Schedule, last: Round, needs: Needs, spent: float, each: float, first_chains: int
) -> Round | Ending:
    if isinf(schedule.budget):
        return "passed" if needs.draws <= 1 else "fixed"
    chains, warmup, draws = last.chains, last.warmup, last.draws
    left, spare = (first_chains * limit - spent for limit in (schedule.budget, schedule.patience))
    left += needs.doubtful * (_CAP - 1) * first_chains * schedule.budget

    def cost(warmup: int) -> float:
        return each + schedule.hop(warmup) / STAY

    a_draw = chains * cost(warmup)
    if schedule.open_warmup and (needs.learning or needs.diverging):
        # Chains that diverged have already shortened their steps.
        more = warmup if needs.learning else 0
        again = chains * (more + schedule.first_draws * cost(warmup + more))
        if again <= (left if needs.far else min(left, spare)):
            dropped = last.dropped + round(_OF_A_HOP * schedule.hop(warmup) * (draws / STAY - 1))
            return Round(chains, warmup + more, schedule.first_draws, True, dropped)
    if needs.draws <= 1:
        return "passed"
    in_reach = (needs.draws - 1) * draws * a_draw <= spare
    factor = max(needs.chains, needs.bands) if schedule.open_chains else needs.chains
    if not in_reach and factor <= 1:
        return "settled"
    if in_reach or not schedule.open_chains:
        wanted = _more(draws, needs.draws if in_reach else factor)
        more = int(min(wanted, left / a_draw, schedule.most_draws - draws))
        return replace(last, draws=draws + more, afresh=False) if more >= 2 else "budget"
    # They come in pairs, so that two cores stay busy.
    a_chain = schedule.started + warmup + last.dropped + draws * cost(warmup)
    pairs = min(ceil(_more(chains, factor) / 2), int(left / (2 * a_chain)))
    return replace(last, chains=chains + 2 * pairs, afresh=False) if pairs > 0 else "budget"


def _more(count: int, factor: float) -> int:
    """Return how many to add. The need is only a guess, so they at most double."""
    return max(ceil(count * min(factor - 1, 1)), 2)
