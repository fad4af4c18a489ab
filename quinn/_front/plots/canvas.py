"""The drawing habits that all plots share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from quinn._math.arrays import Array

# Okabe and Ito's colours, which stay distinct under colour blindness.
_COLOURS = ("#0072B2", "#222222", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_LONGEST_LABEL = 40  # characters; a longer label leaves too little room for the plot
_MOST_TICKS = 30  # labels along an axis, beyond which they overlap
_LEVEL_CHARACTERS = 50  # as many as fit side by side under a plot; more are slanted
_DODGE = 0.3  # of the gap between levels, over which several lines' points are spread
GREY = "#777777"


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.4, 4.2), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def colours(count: int) -> list[Any]:
    if count <= len(_COLOURS):
        return list(_COLOURS[:count])
    from matplotlib import colormaps

    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def text(value: object) -> str:
    """Write a name or a value so that Matplotlib shows it as it is, and never as mathematics."""
    if isinstance(value, np.datetime64):
        value = str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    label = f"{value:.6g}" if isinstance(value, float) else str(value)
    if len(label) > _LONGEST_LABEL:
        label = label[: _LONGEST_LABEL - 1] + "…"
    return label.replace("$", r"\$")


def percent(level: float) -> str:
    return f"{100 * level:.6g}%"


def is_levels(values: Array) -> bool:
    return values.dtype.kind in "OUTb"


def drawn_apart(values: Array) -> bool:
    """Levels, and the two values of a binary covariate, have no curve between them."""
    return is_levels(values) or len(values) <= 2


def positions(values: Array) -> Array:
    """Return where values lie along an axis: levels at 0, 1, 2, and durations in days."""
    if is_levels(values):
        return np.arange(len(values), dtype=float)
    if values.dtype.kind == "M":
        return np.asarray(dates.date2num(values))
    return values / np.timedelta64(1, "D") if values.dtype.kind == "m" else values


def label_axis(axis: Any, values: Array, name: str) -> None:
    axis.set_label_text(text(name) + (" (days)" if values.dtype.kind == "m" else ""))
    if is_levels(values):
        shown = np.arange(0, len(values), -(-len(values) // _MOST_TICKS))
        labels = [text(value) for value in values[shown]]
        slanted = axis.axis_name == "x" and max(map(len, labels)) * len(labels) > _LEVEL_CHARACTERS
        axis.set_ticks(shown, labels, **({"rotation": 40, "ha": "right"} if slanted else {}))
    elif values.dtype.kind == "M":
        axis.set_major_locator(locator := dates.AutoDateLocator())
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif values.dtype.kind == "f" and np.all(values == np.round(values)):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def banded_lines(
    ax: Axes, x: Array, bands: Sequence[Array], labels: Sequence[str], title: str | None = None
) -> None:
    """Draw estimate, lower and upper, each (n_lines, len(x)): as points if x is a few levels."""
    estimate, lower, upper = bands
    place, count, handles = positions(x), len(estimate), []
    points = drawn_apart(x)
    for line, colour in enumerate(colours(count)):
        if points:
            gap = np.ptp(place) / max(len(x) - 1, 1) or 1
            shifted = place + gap * (line - (count - 1) / 2) * _DODGE / count
            ax.vlines(shifted, lower[line], upper[line], color=colour)
            handles += ax.plot(shifted, estimate[line], "o", color=colour, markersize=5)
        else:
            ax.fill_between(place, lower[line], upper[line], color=colour, alpha=0.18, linewidth=0)
            handles += ax.plot(place, estimate[line], color=colour)
    if is_levels(x):
        ax.set_xlim(-0.5, len(x) - 0.5)
    if labels:
        # Matplotlib's search for a free corner does not see the bars.
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if points else {}
        ax.legend(handles, labels, title=title, frameon=False, fontsize="small", **beside)
