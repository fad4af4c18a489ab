"""What ``"auto"`` chooses for the network's size.

Data that a line or a few curves describe get a small network, whose chains can converge. All others
get a deep one.
"""

from __future__ import annotations

from bisect import bisect
from dataclasses import dataclass

import numpy as np

from quinn._fitting.options import Options
from quinn._fitting.structure import DETAIL_ROWS
from quinn._math.bases import SinhLogistic, Uniform
from quinn._math.network import Network
from quinn._math.splines import SplineBasis

# What a forest must add to a line's log score, a row and in all, given one, two or more covariates.
# The waves already follow a lone covariate's detail.
_WORTH_DEPTH = ((0.3, 250), (0.025, 100), (0.025, 15))
_FEW_ROWS = (200, 400), (30, 15)  # the least in all. From few rows, depth is harder to learn
_LARGE, _WIDER = 1000, (2000, 10_000)  # rows: for the paper's sizes, and for ours
_SHALLOW, _DEEP, _LAYERS = (8, 8, 16), (12, 16, 24), 3  # units, before and from each of those
_PAPER_SIZES = ((10, 10), (20, 15))  # units and intervals: the paper's own, for small and large n
# A density's best bin width shrinks as the cube root of n. This starts to bind at 8,000 rows.
_ROOT_AN_INTERVAL, _INTERVALS = 2.2, (8, 24)
_FEW_WAVES, _ALL_WAVES = 4, 96  # for one covariate; for all, beyond which the gradient is too dear
_FEW_COVARIATES = 3
_SPREAD_FLOOR = 0.01  # in spreads of y; a lower one shortens the step and predicts no better
_ROWS_A_WAVE = 80  # with fewer, a wave would follow the noise
_SPARE_CELLS = 16e6  # rows times the waves that a large table adds, each of which takes memory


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
    a_row, in_all = _WORTH_DEPTH[: len(finest)][-1]
    rich = bool(gain * n >= max(a_row * n, in_all, np.interp(n, *_FEW_ROWS)))
    tier = bisect(_WIDER, n)
    hidden = (_DEEP[tier],) * _LAYERS if rich else (_SHALLOW[tier],)
    intervals = int(np.clip(np.cbrt(n) / _ROOT_AN_INTERVAL, *_INTERVALS))
    waves = _share_waves(finest, n)
    return Size(options.hidden or hidden, options.n_intervals or intervals, waves, rich)


def bare_network(options: Options, n_inputs: int, n_atoms: int, size: Size) -> Network:
    """Return the network of that size, without lookups."""
    basis = SplineBasis(size.n_intervals, options.spline_order, clamped=not options.adaptive)
    base, floor = (SinhLogistic, _SPREAD_FLOOR) if options.adaptive else (Uniform, 0.0)
    return Network(n_inputs, size.hidden, basis, n_atoms, base, floor)


def _share_waves(finest: list[int], n: float) -> list[int]:
    """Return each covariate's number of waves: what the pilot found, within what n supports.

    Those in which it found no detail still get a few waves if there are few covariates.
    """
    least = _FEW_WAVES if len(finest) <= _FEW_COVARIATES else 0
    most = max(int(n / _ROWS_A_WAVE), 2 * _FEW_WAVES)
    # The rows that the pilot did not see resolve finer detail, as they do for the splines.
    finer = min(np.cbrt(max(n / DETAIL_ROWS, 1)), 1 + _SPARE_CELLS / (n * max(sum(finest), 1)))
    waves = np.clip(np.round(finer * np.array(finest)), least, most)
    while waves.sum() > _ALL_WAVES and waves.max() > _FEW_WAVES:
        waves = np.minimum(waves, waves.max() - 1)
    return [int(count) for count in waves]
