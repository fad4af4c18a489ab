"""The drawing habits that all plots share."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.optimize import isotonic_regression

from quinn._math.arrays import Array

# Okabe and Ito's colours, which stay distinct under colour blindness.
_COLOURS = ("#0072B2", "#222222", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
LONGEST_LABEL = 40  # characters; a longer label leaves too little room for the plot
_LEVEL_ROOM = 1.5  # lines of text, which a level's label and its marks need along an axis
_LEVEL_CHARACTERS = 50  # as many as fit side by side under a plot; more are slanted
DODGE = 0.6  # of the gap between levels, over which several lines' marks are spread
_CONTOURS = 14  # enough to show a shape, and few enough to read off the colour bar
_PANELS_IN_A_ROW = 3  # more go in a square
_PANEL = 0.94  # of its cell, which leaves a gap between panels
_WITH_OWN_TICKS = 0.8  # the same, if each has its own scale to write in the gap
_PAST_TICKS = (20, 34)  # points from the panels to the x and y labels, past their tick labels
GREY = "#777777"
MOST_DOTS = 3000  # training rows drawn; more would merge into a blot

Plot = TypeVar("Plot", bound=Callable[..., Axes])


def draws(plot: Plot) -> Plot:
    """End the parameters in a plot's help with what every plot takes and returns."""
    text, heading, examples = (inspect.getdoc(plot) or "").partition("\n\nExamples\n")
    text += "\nax : matplotlib Axes, optional\n    Where to draw. By default, a new figure."
    plot.__doc__ = f"{text}\n\nReturns\n-------\nmatplotlib Axes{heading}{examples}"
    return plot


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


def dodged(count: int) -> list[tuple[float, Any]]:
    """Return each line's shift from a level's place, which keeps them apart, and its colour."""
    shifts = (np.arange(count) - (count - 1) / 2) * DODGE / count
    return list(zip(shifts, colours(count), strict=True))


def ranked(ax: Axes, names: Sequence[str], by_quantile: bool) -> None:
    """Name the terms down the side, from the top."""
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    if by_quantile:
        legend_above(ax, title="quantile")


def check_table(table: Any, columns: Iterable[str], maker: str, arguments: str) -> None:
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table):
        raise TypeError(
            f"Expected the table that quinn.{maker} returns, not this {type(table).__name__}. "
            f"Pass quinn.{maker}({arguments})."
        )


def shaded(ax: Axes, sides: dict[str, Array], values: Array, label: str, **style: Any) -> None:
    """Draw a map over two covariates' values: in cells if either is levels, else in contours."""
    place = [positions(side) for side in sides.values()]
    if any(map(drawn_apart, sides.values())):
        ax.figure.colorbar(ax.pcolormesh(*place, values, shading="nearest", **style), label=label)
    else:
        ax.figure.colorbar(ax.contourf(*place, values, _CONTOURS, **style), label=label)
    for axis, (name, side) in zip((ax.xaxis, ax.yaxis), sides.items(), strict=True):
        label_axis(axis, side, name)


def panels(ax: Axes, titles: Sequence[object], same_heights: bool = True) -> list[Axes]:
    """Fill some axes with a grid of smaller ones that share their scales."""
    count = len(titles)
    across = count if count <= _PANELS_IN_A_ROW else int(np.ceil(np.sqrt(count)))
    down, found = -(-count // across), list[Axes]()
    for place, title in enumerate(labels(titles, _LEVEL_CHARACTERS // across)):
        row, column = divmod(place, across)
        width = _PANEL if same_heights else _WITH_OWN_TICKS
        left = column + (0 if same_heights else column / max(across - 1, 1) * (1 - width))
        box = (left / across, 1 - (row + 1) / down, width / across, _PANEL / down)
        shared: dict[str, Any] = {"sharex": found[0]} if found else {}
        shared |= {"sharey": found[0]} if found and same_heights else {}
        found.append(axes(ax.inset_axes(box, **shared)))
        found[-1].set_title(title, fontsize="small", y=1, pad=0, va="top")
        last = place + across >= count
        left_labels = column == 0 or not same_heights
        found[-1].tick_params(labelsize="small", labelleft=left_labels, labelbottom=last)
    ax.spines[:].set_visible(False)
    ax.set(xticks=[], yticks=[])
    ax.xaxis.labelpad, ax.yaxis.labelpad = _PAST_TICKS
    return found


def legend_above(ax: Axes, *entries: Any, title: str | None = None) -> None:
    """Put a legend over the axes and within their width, clear of the data and of other axes."""
    style: dict[str, Any] = {
        "title": title, "frameon": False, "fontsize": "small", "title_fontsize": "small",
        "loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0,
        "columnspacing": 1, "handlelength": 1.4,
    }  # fmt: skip
    for columns in range(len((entries or ax.get_legend_handles_labels())[0]), 0, -1):
        box = ax.legend(*entries, ncols=columns, **style).get_window_extent()
        if box.width <= ax.bbox.width:
            break
    if heading := ax.get_title():
        ax.set_title(heading, fontsize="medium", pad=box.height * 72 / ax.figure.dpi + 4)


def labels(values: Iterable[object], line: int = LONGEST_LABEL) -> list[str]:
    """Write values for Matplotlib, never as mathematics, and short but still distinct."""
    whole = [_written(value) for value in values]
    short = [_shortened(label, whole) for label in whole]
    chosen = short if len(set(short)) == len(set(whole)) else whole
    wrapped = (textwrap.fill(label, line) if len(label) > line else label for label in chosen)
    return [label.replace("$", r"\$") for label in wrapped]


def text(value: object) -> str:
    return labels([value])[0]


def _written(value: object) -> str:
    if isinstance(value, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _shortened(label: str, others: Sequence[str]) -> str:
    """Cut a long label to its start and, if another starts alike, to where the two part."""
    if len(label) <= LONGEST_LABEL:
        return label
    rivals = [other for other in others if other != label]
    shared = 0
    while rivals := [other for other in rivals if other[: shared + 1] == label[: shared + 1]]:
        shared += 1
    if shared >= LONGEST_LABEL - 1:
        kept = LONGEST_LABEL // 3
        label = f"{label[:kept]}…{label[shared - kept :]}"
    return label if len(label) <= LONGEST_LABEL else label[: LONGEST_LABEL - 1] + "…"


def percent(level: float) -> str:
    return f"{100 * level:.6g}%"


def number(value: float, digits: int = 3) -> str:
    """Write a number to some significant digits, but with all those before the point."""
    comma = "," if abs(value) >= 9999.5 else ""  # four digits may be a year
    return f"{value:{comma}.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def digits_apart(*values: float) -> int:
    """Return how many digits show the difference between numbers, which may be far from zero."""
    gap = max(values) - min(values)
    return int(np.clip(2.5 + np.log10(max(map(abs, values)) / gap), 3, 12)) if gap > 0 else 3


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


def room(axis: Any) -> int:
    """Return how many levels can be told apart along an axis."""
    box, line = axis.axes.bbox, FontProperties().get_size_in_points() * axis.figure.dpi / 72
    return max(int((box.width if axis.axis_name == "x" else box.height) / (_LEVEL_ROOM * line)), 2)


def extremes(heights: Array, most: int) -> Array:
    """Return the places of all the heights if they are few, or else of the lowest and highest."""
    if len(heights) <= most:
        return np.arange(len(heights))
    order = np.argsort(heights, kind="stable")
    return np.append(order[: most // 2], order[-(most // 2) :])


def of_levels(name: str, shown: int, total: int, which: str = "lowest and highest") -> str:
    """Name an axis or a legend, and say so if it has only some of the levels."""
    return text(name) + (f"\n(the {shown} {which} of {total:,} levels)" if shown < total else "")


def axis_name(name: str, values: Array) -> str:
    return text(name) + (" (days)" if values.dtype.kind == "m" else "")


def few_ticks(axis: Any, values: Array) -> None:
    """Leave room between the labels of a small panel's times."""
    if values.dtype.kind == "M":
        axis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=4))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    else:
        axis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))


def label_axis(axis: Any, values: Array, name: str) -> None:
    axis.set_label_text(axis_name(name, values))
    if is_levels(values):
        shown = np.arange(0, len(values), -(-len(values) // room(axis)))
        names = labels(values[shown])
        slanted = axis.axis_name == "x" and max(map(len, names)) * len(names) > _LEVEL_CHARACTERS
        axis.set_ticks(
            shown,
            names,
            **({"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}),
        )
    elif values.dtype.kind == "M":
        axis.set_major_locator(locator := dates.AutoDateLocator())
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif values.dtype.kind == "f" and np.all(values == np.round(values)):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def banded_lines(
    ax: Axes, x: Array, bands: Sequence[Array], names: Sequence[str], title: str | None = None
) -> list[Line2D]:
    """Draw estimate, lower and upper, each (n_lines, len(x)): as points if x is a few levels."""
    estimate, lower, upper = bands
    # Levels too many to draw apart are left only if they have an order, and so make a curve.
    place, points, handles = positions(x), drawn_apart(x) and len(x) <= room(ax.xaxis), []
    for line, (shift, colour) in enumerate(dodged(len(estimate))):
        if points:
            shifted = place + shift * (np.ptp(place) / len(x) or 1)
            ax.vlines(shifted, lower[line], upper[line], color=colour)
            handles += ax.plot(shifted, estimate[line], "o", color=colour, markersize=5)
        else:
            ax.fill_between(place, lower[line], upper[line], color=colour, alpha=0.18, linewidth=0)
            handles += ax.plot(place, estimate[line], color=colour)
    if is_levels(x):
        ax.set_xlim(-0.5, len(x) - 0.5)
    if names:
        legend_above(ax, handles, names, title=title)
    return handles


def label_ends(ax: Axes, lines: Sequence[Line2D], names: Sequence[str]) -> None:
    """Write each line's name at its right end, moved up or down as little as keeps them apart."""
    ax.autoscale_view()
    ends = np.array([np.asarray(line.get_xydata())[-1] for line in lines])
    heights = ax.transData.transform(ends)[:, 1] * 72 / ax.figure.dpi
    order = np.argsort(heights, kind="stable")
    room = np.arange(len(lines)) * 1.1 * FontProperties(size="small").get_size_in_points()
    moves = isotonic_regression(heights[order] - room).x + room - heights[order]
    for place, move in zip(order, moves, strict=True):
        lines[place].set_label(names[place])
        ax.annotate(
            names[place], tuple(ends[place]), (3, move), textcoords="offset points", va="center",
            size="small", color=lines[place].get_color(),
        )  # fmt: skip
