"""What ``"auto"`` chooses: the network's size and the sampler's budget.

Noisy data need a small network, whose chains can converge. Data with much nonlinear
signal need a deep one; its chains settle in different networks and act as an ensemble,
so their budget goes mostly to the warm-up.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quinn._engine.schedule import Schedule, split_warmup
from quinn._model.options import Options

# Log score, over all rows, by which a forest beats a linear fit.
_SOME_SIGNAL, _RICH_SIGNAL = 100, 250
_FEW_WAVES, _ALL_WAVES = 4, 96
_ROWS_A_WAVE = 80
_FLOOR = 0.01  # on s, in SDs of y; a lower one shortens the step and predicts no better


@dataclass(frozen=True)
class Size:
    hidden: tuple[int, ...]
    n_intervals: int
    waves: list[int]  # for each covariate
    scale_floor: float
    rich: bool


def choose_size(options: Options, n: float, gain: float, finest: list[int]) -> Size:
    """Size the network for n rows, given the pilot's `gain` and `finest` waves."""
    if not options.adaptive:
        units, intervals = (10, 10) if n < 1000 else (20, 15)
        return Size(
            options.hidden or (units,), options.n_intervals or intervals, finest, 0.0, False
        )
    # One covariate has no interactions, and its waves already follow its detail.
    signal = n * gain if len(finest) > 1 or gain > 0.3 else 0
    rich = signal >= _RICH_SIGNAL
    hidden: tuple[int, ...]
    if rich:
        hidden = (16 if signal < 1000 else 24,) * 2
    else:
        hidden = (16 if signal >= _SOME_SIGNAL or n >= 10_000 else 8,)
    intervals = int(np.clip(np.cbrt(n) / 2.2, 8, 24))
    waves = _share_waves(finest, n, rich)
    return Size(options.hidden or hidden, options.n_intervals or intervals, waves, _FLOOR, rich)


def _share_waves(finest: list[int], n: float, rich: bool) -> list[int]:
    """Give every covariate a few if that is cheap or some need many, within what n supports."""
    generous = len(finest) <= 3 or (rich and max(finest) > _FEW_WAVES)
    least = _FEW_WAVES if generous and _FEW_WAVES * len(finest) <= _ALL_WAVES else 0
    most = max(int(n / _ROWS_A_WAVE), 2 * _FEW_WAVES)
    waves = np.clip(finest, least, most)
    while waves.sum() > _ALL_WAVES and waves.max() > _FEW_WAVES:
        waves = np.minimum(waves, waves.max() - 1)
    return [int(count) for count in waves]


def choose_schedule(options: Options, n: float, n_weights: int, rich: bool) -> Schedule:
    """Plan one chain. A dearer gradient gets a smaller budget, but more time in all."""
    budget = 5e7 / np.sqrt(max(n, 1) * n_weights)
    budget = np.clip(budget, 4000, 50_000) if rich else np.clip(2 * budget, 4000, 150_000)
    longest = 7 if rich or n >= 1000 or not options.adaptive else 6
    depth = options.max_treedepth or min(int(np.log2(budget / 100)), longest)
    iterations = budget / 2**depth
    if rich:
        # Optimising pins down a deep network quickly, but overfits a small noisy table.
        steps, warm, first = min(budget / 8, 1500), 0.55 * iterations, 0.2 * iterations
    else:
        steps = np.clip(n / 20, 30, 300)
        warm, first = (80, 150) if depth <= 6 else (60, 100)
        warm, first = min(warm, 0.5 * iterations), min(first, 0.25 * iterations)
    effort = options.effort
    most = options.draws or max(round(effort * (iterations - warm)), 10)
    return Schedule(
        optimiser_steps=max(round(steps * min(effort, 1)), 10),
        windows=split_warmup(options.warmup or max(round(effort * warm), 20), depth),
        depth=depth,
        target_accept=options.target_accept or (0.8 if options.adaptive else 0.7),
        first_draws=options.draws or min(max(round(first), 10), most),
        most_draws=most,
    )
