"""What ``"auto"`` chooses for the sampler: its budget, and how that is spent.

A rich fit, with much nonlinear signal, has a deep network. Its chains settle in different
networks and act as an ensemble, so more of their budget goes to the warm-up.
"""

from __future__ import annotations

import numpy as np

from quinn._engine.sampling.descent import BATCH_ROWS
from quinn._engine.sampling.schedule import LEAST_FOR_ALL_WINDOWS, Schedule, split_warmup
from quinn._fitting.options import Options
from quinn._math.network import Network

# A chain's gradients are this over the square root of one's work, so its time grows as that root.
_BUDGET, _RICH_BUDGET = 5e7, 3e7
_ON_A_WEIGHT, _ON_A_SCALE = 300, 2000  # Stan's own work, where the kernel's is 1 a row and weight
_FEWEST_GRADIENTS, _MOST_GRADIENTS, _MOST_IF_RICH = 1200, 120_000, 50_000
_LEAST_ITERATIONS = 120  # the trees are cut until the budget gives this many
_SHORT_TREES, _LONG_TREES = 6, 7  # depths. Deeper ones gave no more effective draws a gradient
_MANY_ROWS, _MANY_WEIGHTS = 1000, 280  # with either, the step is too small for short trees
_SHARE_OF_A_TREE = 0.5  # the cap on draws, which bounds memory, allows for trees that end early
# Shares of a rich fit's budget. The rest goes to more of either, as the chains need.
_RICH_OPTIMISER, _RICH_WARMUP, _RICH_FIRST_ROUND = 1 / 14, 0.3, 0.13
_MOST_RICH_STEPS, _LEAST_RICH_WARMUP = 1500, 48
# From this many rows, batches of them optimise a rich fit. That does much of a warm-up's work.
_BATCHED_ROWS, _MOST_BATCHES, _BATCHED_SHARES = 5000, 100_000, (0.12, 0.16, 0.1)
_BATCHED_ROWS_A_WEIGHT = 8  # with fewer it overfits, and only a long chain undoes that
_LEAST_FOR_BANDS = 20  # draws in each chain
# Optimising pins down a deep network quickly, but overfits a small noisy table.
_ROWS_A_STEP, _NOISY_STEPS = 20, (30, 300)
# A noisy fit's warm-up and first round, which are usually enough to pass, and their largest shares.
_WITH_SHORT_TREES, _WITH_LONG_TREES, _NOISY_SHARES = (80, 150), (60, 100), (0.4, 0.25)
_FEWEST_STEPS, _FEWEST_WARMUP, _FEWEST_DRAWS = 10, 20, 10  # however low the effort
# A moving s makes the stiffness vary, which needs a safer step if the chains are to converge.
_ACCEPT, _BOLD_ACCEPT = 0.8, 0.7


def choose_schedule(
    options: Options, n: float, network: Network, rich: bool, batchable: int = 0
) -> Schedule:
    """Plan one chain. A dearer gradient gets a smaller budget, but more time in all.

    `batchable` is the number of distinct rows, if they can be taken in batches.
    """
    work = n * network.n_dense + _ON_A_WEIGHT * network.size + _ON_A_SCALE * network.n_inputs
    budget = (_RICH_BUDGET if rich else _BUDGET) / np.sqrt(work)
    budget = float(np.clip(budget, _FEWEST_GRADIENTS, _MOST_IF_RICH if rich else _MOST_GRADIENTS))
    small = options.adaptive and not rich and n < _MANY_ROWS and network.size < _MANY_WEIGHTS
    usual = min(int(np.log2(budget / _LEAST_ITERATIONS)), _SHORT_TREES if small else _LONG_TREES)
    depth = options.max_treedepth or usual
    # A higher limit need not be reached, so only what is really spent counts against the budget.
    iterations = budget / 2 ** min(depth, usual)
    batched = rich and batchable >= max(_BATCHED_ROWS, _BATCHED_ROWS_A_WEIGHT * network.size)
    if batched:
        steps, warm, first = np.array([budget, iterations, iterations]) * _BATCHED_SHARES
        steps = min(steps, _MOST_BATCHES * BATCH_ROWS / batchable)
        warm, first = max(warm, LEAST_FOR_ALL_WINDOWS), max(first, _LEAST_FOR_BANDS)
    elif rich:
        steps = min(_RICH_OPTIMISER * budget, _MOST_RICH_STEPS)
        warm = max(_RICH_WARMUP * iterations, _LEAST_RICH_WARMUP)
        first = _RICH_FIRST_ROUND * iterations
    else:
        steps = np.clip(n / _ROWS_A_STEP, *_NOISY_STEPS)
        plan = _WITH_SHORT_TREES if usual <= _SHORT_TREES else _WITH_LONG_TREES
        warm, first = np.minimum(plan, iterations * np.array(_NOISY_SHARES))
    first /= 2 ** max(depth - usual, 0)  # until a round has shown what the deeper trees cost
    effort, haste = options.effort, min(options.effort, 1)
    steps, most = max(round(steps * haste), _FEWEST_STEPS), effort * iterations / _SHARE_OF_A_TREE
    windows = split_warmup(max(round(effort * warm), _FEWEST_WARMUP), min(depth, usual))
    accept = _ACCEPT if options.adaptive and not rich else _BOLD_ACCEPT
    return Schedule(
        optimiser_steps=steps,
        windows=split_warmup(options.warmup, depth) if options.warmup else windows,
        depth=depth,
        target_accept=options.target_accept or accept,
        first_draws=options.draws or max(round(haste * first), _FEWEST_DRAWS),
        most_draws=options.draws or max(round(most), _FEWEST_DRAWS),
        budget=np.inf if options.draws else effort * budget,
        batches=round(steps * batchable / BATCH_ROWS) if batched else 0,
        open_warmup=options.warmup is None,
        stops_early=not small,  # a small table's whole budget is cheap, and often enough
    )
