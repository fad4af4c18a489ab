"""Plots that say whether a fit can be trusted."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from quinn._api.calibration import assess
from quinn._api.estimator import fitted
from quinn._evaluation.calibration import CHANCE, FAR_LEVELS, Calibration, written
from quinn._front.plots import canvas

_BINS = 10  # of which the outer two are cut again, at the far levels
_RATIOS = (0, 0.1, 0.25, 0.5, 1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000)  # the ticks on offer
_TICK_RANGE = 20  # ticks further than this below the top would crowd together
_HEADROOM = 1.25  # over the largest value, to leave room for a label
_WORM_POINTS = 300  # more would merge into a line
_MOST_PANELS = 12  # more would be too small to read
_RANGE_LABEL = f"{CHANCE:.0%} range of chance"


@canvas.draws
def trace(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw each chain's total log-likelihood. Chains that mix overlap, and do not drift.

    Parameters
    ----------
    model : fitted QuinnRegressor
    """
    values, ax = fitted(model).statistics["total_log_lik"], canvas.axes(ax)
    for chain, colour in enumerate(canvas.colours(len(values))):
        ax.plot(values[chain], color=colour, linewidth=0.7, alpha=0.8, label=f"chain {chain}")
    ax.set(xlabel="draw", ylabel="total log-likelihood")
    ax.ticklabel_format(axis="y", useOffset=False)
    canvas.legend_above(ax)
    return ax


@canvas.draws
def calibration(model: Any, X: Any = None, y: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw where responses fell in their predicted distributions: level bars if calibrated.

    Each bar is the rows between two centiles, over the number expected, and is orange if that
    is beyond chance. The outer 1% and 0.1% have bars of their own, with their counts, if there
    are rows enough to expect one there.

    Parameters
    ----------
    model : fitted QuinnRegressor
    X, y : optional
        Held-out rows. By default the training rows, each predicted as if it were left out.
    """
    return draw_calibration(assess(model, X, y)[0], ax)


def draw_calibration(found: Calibration, ax: Axes | None) -> Axes:
    # A bar that is due less than one row would only show whether it happened to get one.
    tails = np.array([level for level in FAR_LEVELS if level * found.worth >= 1])
    edges = np.sort(np.concatenate([np.linspace(0, 1, _BINS + 1), tails, 1 - tails]))
    counts = found.counts(edges[:-1], edges[1:])
    ratios, place = counts.div(counts["expected"], axis=0), np.arange(len(counts)) + 0.5
    off = ~counts["observed"].between(counts["lower"], counts["upper"])
    ax, (blue, _, orange) = canvas.axes(ax), canvas.colours(3)
    ax.bar(place, ratios["observed"], 1, color=np.where(off, orange, blue), edgecolor="white",
           alpha=0.75)  # fmt: skip
    ax.bar(place, ratios["upper"] - ratios["lower"], 1, ratios["lower"], color=canvas.GREY,
           alpha=0.3, label=_RANGE_LABEL)  # fmt: skip
    ax.axhline(1, color="black", linewidth=1, label="perfect calibration")
    tops = ratios[["observed", "upper"]].max(axis=1)
    for bar in (*range(len(tails)), *range(len(counts) - len(tails), len(counts))):
        label, colour = written(counts["observed"][bar]), orange if off[bar] else None
        ax.text(place[bar], tops[bar], label, ha="center", va="bottom", size="small", color=colour)
    # On a scale of square roots, a tenth of the due rows and ten times as many both show.
    ax.set_yscale("function", functions=(lambda v: np.sqrt(np.maximum(v, 0)), np.square))
    top = _HEADROOM * tops.max()
    ticks = [t for t in _RATIOS if t in (0, 1) or top / _TICK_RANGE < t < top]
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xticks(range(len(edges)), [f"{100 * edge:g}" for edge in edges], fontsize="small")
    ax.set(xlabel="predicted centile of the response (PIT)", ylabel="rows, observed / expected")
    ax.set(xlim=(0, len(counts)), ylim=(0, top))
    canvas.legend_above(ax)
    return ax


@canvas.draws
def worm(
    model: Any, X: Any = None, y: Any = None, *, by: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw a detrended normal Q-Q plot of the responses' z-scores: flat if calibrated.

    A worm above zero means that the predictions are too low. One that rises means that they
    are too narrow, a U that they lack right skew, and ends that turn down on the left and up
    on the right that their tails are too light.

    Parameters
    ----------
    model, X, y
        As for `quinn.plot.calibration`.
    by : name or position, optional
        A covariate whose levels, or four bins of equal count, each get a panel within `ax`.

    Examples
    --------
    >>> import quinn
    >>> data = quinn.simulate(design=2, n=100, random_state=0)
    >>> model = quinn.QuinnRegressor(effort=0.1, random_state=0).fit(data.X, data.y)
    >>> len(quinn.plot.worm(model, by="x1").child_axes)
    4
    """
    found, groups = assess(model, X, y, by)
    if len(groups.members) > _MOST_PANELS:
        raise ValueError(
            f"by={groups.name!r} has {len(groups.members)} levels, and a worm plot has room for "
            f"{_MOST_PANELS}. Use quinn.calibration, or pass the X and y of a few levels."
        )
    ax, (blue, _, orange) = canvas.axes(ax), canvas.colours(3)
    panels = [ax] if by is None else canvas.panels(ax, [label for label, _ in groups.members])
    reach = 0.0
    for panel, (_, rows) in zip(panels, groups.members, strict=True):
        z, deviation, lower, upper = found.among(rows).worm(_WORM_POINTS)
        panel.fill_between(z, lower, upper, color=canvas.GREY, alpha=0.3, linewidth=0,
                           label=_RANGE_LABEL)  # fmt: skip
        panel.axhline(0, color="black", linewidth=1)
        off = (deviation < lower) | (deviation > upper)
        panel.scatter(z, deviation, 9, np.where(off, orange, blue), linewidths=0, zorder=3)
        reach = max(reach, np.abs([deviation, lower, upper]).max())
    panels[0].set_ylim(-_HEADROOM * reach, _HEADROOM * reach)
    ax.set(xlabel="expected z-score", ylabel="observed less expected z-score")
    if by is None:
        canvas.legend_above(ax)
    else:
        ax.set_title(f"By {canvas.text(groups.name)}; grey is the {_RANGE_LABEL}", size="medium")
    return ax
