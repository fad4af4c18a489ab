"""How long each stage of sampling runs. Budgets count gradients, never seconds."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

USUAL_ACCEPT = 0.8  # Stan's own default
STAY, HOP = 4, 0.3  # a chain that hops makes so many draws, then glides for this share of a warm-up
STAYS = 6  # in a first round, and in one run of Stan


@dataclass(frozen=True)
class Schedule:
    """A plan for each of the first chains: `warmup` gradients, then `first_draws`.

    More may follow, up to `most_draws` in a chain and `budget` gradients for each of those chains.
    """

    warmup: int
    depth: int
    target_accept: float
    first_draws: int
    most_draws: int
    budget: float = inf
    batches: int = 0  # for an optimiser that goes first; or else its steps on all the rows
    optimiser_steps: int = 0
    hops: bool = False  # whether a chain glides on after every few draws
    patience: float = inf  # the part of the budget for a longer warm-up or the paper's test
    open_warmup: bool = False  # whether the warm-up may be lengthened
    open_chains: bool = False  # whether chains may be added
    trusted: float = 0  # the least warm-up that will do where there is very little noise

    @property
    def started(self) -> int:
        """Roughly the gradients that an optimiser takes before the warm-up."""
        return self.warmup if self.batches else self.optimiser_steps

    def hop(self, warmup: int) -> int:
        """Return the gradients between two stays, for a chain that warmed up for so many."""
        return round(HOP * warmup) * self.hops
