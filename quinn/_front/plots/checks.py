"""Plots that say whether a fit can be trusted."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.stats import binom

from quinn._api.estimator import fitted
from quinn._evaluation.calibration import Calibration
from quinn._front.plots import canvas

_BINS = 10


def trace(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw each chain's total log-likelihood. Chains that mix overlap, and do not drift.

    Parameters
    ----------
    model : fitted QuinnRegressor
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib Axes
    """
    values, ax = fitted(model).statistics["total_log_lik"], canvas.axes(ax)
    for chain, colour in enumerate(canvas.colours(len(values))):
        ax.plot(values[chain], color=colour, linewidth=0.7, alpha=0.8, label=f"chain {chain}")
    ax.set(xlabel="draw", ylabel="total log-likelihood")
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend(frameon=False, fontsize="small", ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def calibration(model: Any, X: Any = None, y: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw where responses fell in their predicted distributions: level bars if calibrated.

    Parameters
    ----------
    model : fitted QuinnRegressor
    X, y : optional
        Held-out rows. By default the training rows, each predicted as if it were left out.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib Axes
    """
    if (X is None) != (y is None):
        raise ValueError("Give both X and y, or neither to use the training rows.")
    fit = fitted(model)
    return draw_calibration(
        Calibration.left_out(fit) if X is None else Calibration.of(fit, X, y), ax
    )


def draw_calibration(found: Calibration, ax: Axes | None) -> Axes:
    ax, edges = canvas.axes(ax), np.linspace(0, 1, _BINS + 1)
    n = max(round(found.weights.sum()), 1)
    low, high = 100 * np.array(binom.interval(0.95, n, 1 / _BINS)) / n
    heights = 100 * np.diff(found.share_below(edges))
    ax.bar(100 * edges[:-1], heights, 100 / _BINS, align="edge", color=canvas.colours(1),
           edgecolor="white", alpha=0.75)  # fmt: skip
    ax.axhspan(low, high, color=canvas.GREY, alpha=0.3, linewidth=0, label="95% range of chance")
    ax.axhline(100 / _BINS, color="black", linewidth=1, label="perfect calibration")
    ax.set(xlabel="predicted centile of the response (PIT)", ylabel="% of rows", xlim=(0, 100))
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax
