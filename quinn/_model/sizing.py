"""What ``"auto"`` chooses: the network's size and the sampler's budget."""

from __future__ import annotations

from dataclasses import dataclass

from quinn._engine.prior import T
from quinn._engine.schedule import Schedule, split_warmup
from quinn._model.options import Options


@dataclass(frozen=True)
class Size:
    hidden: tuple[int, ...]
    n_intervals: int
    waves: int
    scale_floor: float


def choose_size(options: Options, n: float, n_inputs: int, gain: float) -> Size:
    T["gain_seen"] = gain
    return Size(options.hidden or T.get("hidden", (12,)), options.n_intervals or T.get("p", 8), T.get("waves", 0), T.get("floor", 0.01) * options.adaptive)


def choose_schedule(options: Options, n: float, n_weights: int, gain: float) -> Schedule:
    depth = options.max_treedepth or T.get("depth", 6)
    draws = options.draws or T.get("draws", 400)
    return Schedule(T.get("opt", 300), split_warmup(options.warmup or T.get("warm", 120), depth), depth, options.target_accept or T.get("acc", 0.75), draws, draws)
