"""How long each stage of sampling runs. Budgets count gradients, never seconds."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

_WINDOWS = (0.25, 0.25, 0.3, 0.2)  # the last estimate of the metric is kept, so it gets the most
_LEAST_TO_SPLIT, LEAST_FOR_ALL_WINDOWS = 10, 28  # iterations. Fewer estimate nothing


@dataclass(frozen=True)
class Schedule:
    """One chain's plan. `windows` holds each warm-up window's iterations and tree depth.

    After `first_draws`, it may go on until it has `most_draws` or has spent `budget` gradients.
    With `batches`, the kernel optimises on that many of them, for the cost of `optimiser_steps`.
    """

    optimiser_steps: int
    windows: tuple[tuple[int, int], ...]
    depth: int
    target_accept: float
    first_draws: int
    most_draws: int
    budget: float = inf
    batches: int = 0
    open_warmup: bool = False  # whether it goes on while the log-likelihood climbs
    stops_early: bool = False  # whether it gives up on a test that is out of reach

    def gradients(self, draws: int) -> int:
        """Return what a chain costs if every tree reaches its full depth."""
        warm = sum(iterations * 2**depth for iterations, depth in self.windows)
        return self.optimiser_steps + warm + draws * 2**self.depth


def split_warmup(iterations: int, depth: int) -> tuple[tuple[int, int], ...]:
    """Cut the warm-up into windows that estimate the metric, and one that settles the step."""
    if iterations < _LEAST_TO_SPLIT:
        return ((iterations, depth),)
    shares = _WINDOWS if iterations >= LEAST_FOR_ALL_WINDOWS else (0.5, 0.5)
    lengths = [round(share * iterations) for share in shares[:-1]]
    lengths.append(iterations - sum(lengths))
    # The first window has no metric yet, so long trajectories would be wasted on it.
    return tuple((n, depth if place else max(depth - 1, 1)) for place, n in enumerate(lengths))
