"""What ``"auto"`` chooses for the sampler: its budget, and how the first round spends it."""

from __future__ import annotations

import numpy as np

from quinn._engine.sampling.descent import BATCH_ROWS
from quinn._engine.sampling.schedule import STAY, STAYS, USUAL_ACCEPT, Schedule
from quinn._fitting.options import Options
from quinn._math.dynamics import Dynamics
from quinn._math.network import Network

# A chain's gradients are this over the square root of one's work, so its time grows as that root.
_BUDGET, _GRADIENTS = 4e7, (1200, 120_000)  # and the fewest and most, before `effort`
_ON_A_WEIGHT = 400  # Stan's own work, where the kernel's is 1 a row and weight
_ON_A_LINK, _ON_TWO_STATES = 1000, 25  # and the copula's and a filter's, for each dependent row
# Shares of the budget. Longer warm-ups and the paper's test get the last, leaving some for chains.
_WARMUP, _FIRST_ROUND, _PATIENCE = 0.11, 0.08, 0.6
# A chain that hops goes on learning as it draws, so it warms up for less, and NUTS need not travel.
_BRIEF, _DEPTH_OF_STAY = 0.5, 4
_TRUSTED = 0.5  # of its usual warm-up. Less never did for a table with very little noise
_AMPLE = 2000  # gradients. A longer warm-up is made brief for a plain table's small network too
_LEAST_SHARED = 8000  # gradients. A lower effort takes no more from the warm-up and first round
_DEEPEST = 7  # deeper trees gave no more effective draws a gradient
_SHORT_TREE = 32  # steps. The cap on draws, which bounds memory, allows for trees that end so early
_FEWEST_DRAWS = 16  # the trees are cut until the first round has so many
_ROWS_A_GRADIENT = 10  # of the warm-up. With more, an optimiser goes first for as long again
_ROWS_A_WEIGHT = 8  # with fewer, optimising overfits
_MOST_BATCHES = 100_000  # bounds the optimiser's time on the largest tables
_SHORTER = 3  # with batches each chain is in effect one point, so they are many and short


def choose_schedule(
    options: Options, n: float, network: Network, rich: bool, batchable: int = 0
) -> Schedule:
    """Plan one chain. A dearer gradient gets a smaller budget, but more time in all.

    `batchable` is the number of distinct rows, if they can be taken in batches.
    """
    link = _ON_A_LINK * bool(dependence := network.dependence)
    if isinstance(dependence, Dynamics):
        link += _ON_TWO_STATES * len(dependence.components) ** 2
    work = n * (network.n_dense + link) + _ON_A_WEIGHT * network.size
    usual = float(np.clip(_BUDGET / np.sqrt(work), *_GRADIENTS))
    budget = options.effort * usual
    batched = rich and batchable >= _ROWS_A_WEIGHT * network.size
    open_chains = options.more_chains and options.adaptive and not options.draws
    # A low effort gives up the later rounds first: many short chains can agree and all be wrong.
    shared = max(budget, min(usual, max(budget / (_WARMUP + _FIRST_ROUND), _LEAST_SHARED)))
    shared /= _SHORTER if batched and open_chains else 1
    first = _FIRST_ROUND * shared
    hops = rich and not (batched or options.draws) and options.engine == "fused"
    deepest = _DEPTH_OF_STAY if hops else _DEEPEST
    usual_depth = int(np.clip(np.log2(first / _FEWEST_DRAWS), 2, deepest))
    depth = options.max_treedepth or usual_depth
    # A higher limit need not be reached, so only what is really spent counts against the budget.
    tree = 2 ** min(depth, _DEEPEST)
    batches = min(_WARMUP * shared * batchable / BATCH_ROWS, _MOST_BATCHES * options.effort)
    far = n > max(_ROWS_A_GRADIENT * _WARMUP * shared, _ROWS_A_WEIGHT * network.size)
    plain = options.adaptive and not (rich or far or network.lookups or dependence)
    brief = hops or (plain and options.engine == "fused" and _WARMUP * shared > _AMPLE)
    warmup = options.warmup * tree if options.warmup else _WARMUP * shared * _BRIEF**brief
    draws = STAYS * STAY if hops else max(round(first / 2**depth), _FEWEST_DRAWS)
    most_draws = max(round(budget / min(tree, 2**usual_depth, _SHORT_TREE)), draws)
    return Schedule(
        warmup=round(warmup),
        depth=depth,
        target_accept=options.target_accept or USUAL_ACCEPT,
        first_draws=options.draws or draws,
        most_draws=options.draws or most_draws,
        budget=np.inf if options.draws else budget,
        hops=hops,
        batches=round(batches) if batched else 0,
        optimiser_steps=round(_WARMUP * shared) if far else 0,
        patience=_PATIENCE * budget if options.adaptive else np.inf,
        open_warmup=options.warmup is None,
        open_chains=open_chains,
        trusted=_TRUSTED * _WARMUP * _BRIEF * usual if hops and not options.warmup else 0,
    )
