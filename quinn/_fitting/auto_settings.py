"""What ``"auto"`` chooses for the network's size.

Noisy data need a small network, whose chains can converge. Data with much nonlinear signal need
a deep one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quinn._fitting.options import Options
from quinn._fitting.structure import DETAIL_ROWS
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


def bare_network(options: Options, n_inputs: int, n_atoms: int, size: Size) -> Network:
    """Return the network of that size, without lookups."""
    basis = SplineBasis(size.n_intervals, options.spline_order, clamped=not options.adaptive)
    base, floor = (SinhLogistic, _SPREAD_FLOOR) if options.adaptive else (Uniform, 0.0)
    return Network(n_inputs, size.hidden, basis, n_atoms, base, floor)


def _share_waves(finest: list[int], n: float, rich: bool) -> list[int]:
    """Return each covariate's number of waves: what the pilot found, within what n supports.

    Those in which it found no detail still get a few waves if there are few covariates,
    or if the fit is rich and another covariate has fine detail.
    """
    generous = len(finest) <= _FEW_COVARIATES or (rich and max(finest) > _FEW_WAVES)
    least = _FEW_WAVES if generous and _FEW_WAVES * len(finest) <= _ALL_WAVES else 0
    most = max(int(n / _ROWS_A_WAVE), 2 * _FEW_WAVES)
    # The rows that the pilot did not see resolve finer detail, as they do for the splines.
    finer = min(np.cbrt(max(n / DETAIL_ROWS, 1)), 1 + _SPARE_CELLS / (n * max(sum(finest), 1)))
    waves = np.clip(np.round(finer * np.array(finest)), least, most)
    while waves.sum() > _ALL_WAVES and waves.max() > _FEW_WAVES:
        waves = np.minimum(waves, waves.max() - 1)
    return [int(count) for count in waves]
