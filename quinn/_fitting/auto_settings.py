"""What ``"auto"`` chooses: the network's size and the sampler's budget.

Noisy data need a small network, whose chains can converge. Data with much nonlinear
signal need a deep one; its chains settle in different networks and act as an ensemble,
so their budget goes mostly to the warm-up.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quinn._engine.sampling.descent import BATCH_ROWS
from quinn._engine.sampling.schedule import Schedule, split_warmup
from quinn._fitting.options import Options
from quinn._math.bases import SinhLogistic, Uniform
from quinn._math.network import Network
from quinn._math.splines import SplineBasis

# The signal is the log score, over all rows, by which a forest beats a linear fit.
_SOME_SIGNAL, _RICH_SIGNAL, _VERY_RICH_SIGNAL = 100, 250, 1000
_LONE_GAIN = 0.3  # a row. Below it, a lone covariate's waves follow its detail without more units
_LARGE, _VERY_LARGE = 1000, 10_000  # rows
_UNITS = (8, 16, 24)
_PAPER_SIZES = ((10, 10), (20, 15))  # units and intervals: the paper's own, for small and large n
# A density's best bin width shrinks as the cube root of n. This starts to bind at 8,000 rows.
_ROOT_AN_INTERVAL, _INTERVALS = 2.2, (8, 24)
_FEW_WAVES, _ALL_WAVES = 4, 96  # for one covariate; for all, beyond which the gradient is too dear
_FEW_COVARIATES = 3
_SPREAD_FLOOR = 0.01  # in spreads of y; a lower one shortens the step and predicts no better
_ROWS_A_WAVE = 80  # with fewer, a wave would follow the noise

# A chain's gradients are this over sqrt(rows x weights), so its time grows as their square root.
_BUDGET, _RICH_BUDGET = 6e7, 4e7
_ROWS_A_WEIGHT = 150
_BATCHED_ROWS, _BATCHED_SHARE, _SHORT_TREES_GAIN = 5000, 0.3, 1
_FEWEST_GRADIENTS, _MOST_GRADIENTS, _MOST_IF_RICH = 1500, 120_000, 50_000
_LEAST_ITERATIONS = 150  # the trees are cut until the budget gives this many
_SHORT_TREES, _LONG_TREES = 6, 7  # depths. Deeper ones gave no more effective draws a gradient
# Shares of a rich fit's budget. Its chains are an ensemble, so the warm-up matters most.
_RICH_OPTIMISER, _RICH_WARMUP, _RICH_FIRST_ROUND = 1 / 16, 0.27, 0.12
_MOST_RICH_STEPS = 1500
# Optimising pins down a deep network quickly, but overfits a small noisy table.
_ROWS_A_STEP, _NOISY_STEPS = 20, (30, 300)
# A noisy fit's warm-up and first round, which are usually enough to pass, and their largest shares.
_WITH_SHORT_TREES, _WITH_LONG_TREES, _NOISY_SHARES = (80, 150), (60, 100), (0.5, 0.25)
_FEWEST_STEPS, _FEWEST_WARMUP, _FEWEST_DRAWS = 10, 20, 10  # however low the effort
_ACCEPT, _PAPER_ACCEPT = 0.8, 0.7  # a moving s makes the stiffness vary, which needs a safer step


@dataclass(frozen=True)
class Size:
    hidden: tuple[int, ...]
    n_intervals: int
    waves: list[int]  # for each covariate
    rich: bool  # whether there is so much signal that the network is deep


def choose_size(options: Options, n: float, gain: float, finest: list[int]) -> Size:
    """Size the network for n rows, given the pilot's `gain` and `finest` waves."""
    if not options.adaptive:
        units, intervals = _PAPER_SIZES[n >= _LARGE]
        return Size(options.hidden or (units,), options.n_intervals or intervals, finest, False)
    signal = n * gain if len(finest) > 1 or gain > _LONE_GAIN else 0
    rich = signal >= _RICH_SIGNAL
    few, more, most = _UNITS
    hidden: tuple[int, ...]
    if rich:
        hidden = (more if signal < _VERY_RICH_SIGNAL else most,) * 2
    else:
        hidden = (more if signal >= _SOME_SIGNAL or n >= _VERY_LARGE else few,)
    intervals = int(np.clip(np.cbrt(n) / _ROOT_AN_INTERVAL, *_INTERVALS))
    waves = _share_waves(finest, n, rich)
    return Size(options.hidden or hidden, options.n_intervals or intervals, waves, rich)


def bare_network(options: Options, n_inputs: int, size: Size) -> Network:
    """Return the network of that size, without lookups."""
    basis = SplineBasis(size.n_intervals, options.spline_order, clamped=not options.adaptive)
    base, floor = (SinhLogistic, _SPREAD_FLOOR) if options.adaptive else (Uniform, 0.0)
    return Network(n_inputs, size.hidden, basis, len(options.warp.atoms), base, floor)


def _share_waves(finest: list[int], n: float, rich: bool) -> list[int]:
    """Return each covariate's number of waves: what the pilot found, within what n supports.

    Those in which it found no detail still get a few waves if there are few covariates,
    or if the fit is rich and another covariate has fine detail.
    """
    generous = len(finest) <= _FEW_COVARIATES or (rich and max(finest) > _FEW_WAVES)
    least = _FEW_WAVES if generous and _FEW_WAVES * len(finest) <= _ALL_WAVES else 0
    most = max(int(n / _ROWS_A_WAVE), 2 * _FEW_WAVES)
    waves = np.clip(finest, least, most)
    while waves.sum() > _ALL_WAVES and waves.max() > _FEW_WAVES:
        waves = np.minimum(waves, waves.max() - 1)
    return [int(count) for count in waves]


def choose_schedule(
    options: Options, n: float, network: Network, rich: bool, batched: bool = False
) -> Schedule:
    """Plan one chain. A dearer gradient gets a smaller budget, but more time in all."""
    work = max(n, 1) * network.n_dense + _ROWS_A_WEIGHT * network.size
    budget = (_RICH_BUDGET if rich else _BUDGET) / np.sqrt(work)
    budget = np.clip(budget, _FEWEST_GRADIENTS, _MOST_IF_RICH if rich else _MOST_GRADIENTS)
    longest = _LONG_TREES if rich or n >= _LARGE or not options.adaptive else _SHORT_TREES
    usual_depth = min(int(np.log2(budget / _LEAST_ITERATIONS)), longest)
    depth = options.max_treedepth or usual_depth
    iterations = budget / 2 ** min(depth, usual_depth)
    if rich:
        steps = min(_RICH_OPTIMISER * budget, _MOST_RICH_STEPS)
        warm, first = _RICH_WARMUP * iterations, _RICH_FIRST_ROUND * iterations
    else:
        steps = np.clip(n / _ROWS_A_STEP, *_NOISY_STEPS)
        usual = _WITH_SHORT_TREES if usual_depth <= _SHORT_TREES else _WITH_LONG_TREES
        warm, first = np.minimum(usual, iterations * np.array(_NOISY_SHARES))
    effort = options.effort
    batched = batched and rich and n >= _BATCHED_ROWS
    if batched:
        steps = _BATCHED_SHARE * budget
    most = options.draws or max(round(effort * iterations * _SHORT_TREES_GAIN), _FEWEST_DRAWS)
    steps = max(round(steps * min(effort, 1)), _FEWEST_STEPS)
    warm = options.warmup or max(round(effort * max(warm, 48)), _FEWEST_WARMUP)
    return Schedule(
        optimiser_steps=steps,
        windows=split_warmup(warm, depth if options.warmup else min(depth, usual_depth)),
        depth=depth,
        target_accept=options.target_accept or (_ACCEPT if options.adaptive else _PAPER_ACCEPT),
        first_draws=options.draws or max(round(first * min(effort, 1)), _FEWEST_DRAWS),
        most_draws=most,
        budget=np.inf if options.draws else effort * budget,
        batches=round(steps * n / BATCH_ROWS) * batched,
        open_warmup=options.warmup is None,
    )
