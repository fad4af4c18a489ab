"""The plot of a series' past, and of where its next values may fall."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from quinn._api.estimator import fitted
from quinn._data.future import Future
from quinn._front.plots import canvas
from quinn._math.arrays import Array
from quinn._posterior.ahead import future_of
from quinn._posterior.distribution import Distribution
from quinn._posterior.fitted_model import Fit
from quinn._posterior.given import predictor_given

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
MOST_SERIES = 9  # more would be too small to read
_PAST, _HORIZONS = 200, 5  # so many past rows are drawn, or so many for each that is forecast


@dataclass(frozen=True)
class Fan:
    """The quantiles at `LEVELS` for some times, in order, and any past times and responses."""

    title: str
    times: Array
    quantiles: Array
    past: tuple[Array, Array] | None = None


@canvas.draws
def forecast(model: Any, X: Any, *, ax: Axes | None = None) -> Axes:
    """Draw a series' latest training rows, and then the forecast's median and its intervals.

    Each series of a panel gets a plot of its own, up to nine.

    Parameters
    ----------
    model : fitted QuinnRegressor
    X : table
        The rows to forecast, such as ``model.future(12)`` with any other covariates.

    Examples
    --------
    >>> import numpy as np, pandas as pd, quinn
    >>> X = pd.DataFrame({"year": range(1960, 2020)})
    >>> y = np.random.default_rng(0).normal(size=60).cumsum()
    >>> model = quinn.QuinnRegressor(effort=0.1, random_state=0).fit(X, y)
    >>> ax = quinn.plot.forecast(model, model.future(10))
    """
    fit = fitted(model)
    future, codes = future_of(fit, "plot.forecast"), fit.covariates.read(X)
    if not len(codes := codes[~np.isnan(codes[:, future.time])]):
        raise ValueError(f"X has no {future.column.name!r} in any row. Give the times to forecast.")
    rows = fit.training
    seen = codes[:0] if rows is None else rows.codes
    series, theirs = np.split(future.series(np.vstack([codes, seen])), [len(codes)])
    every = list(dict.fromkeys(series.tolist()))
    shown = np.isin(series, every[:MOST_SERIES])
    codes, series, fans = codes[shown], series[shown], []
    quantiles = Distribution(predictor_given(fit, codes)).quantile(LEVELS)
    for each in every[:MOST_SERIES]:
        own, past = _in_order(future, codes, series == each), None
        if rows is not None:
            before = _in_order(future, seen, (theirs == each) & rows.point)
            before = before[seen[before, future.time] <= codes[own[-1], future.time]]
            before = before[-max(_PAST, _HORIZONS * len(own)) :]
            past = seen[before, future.time], rows.lower[before]
        name = series_name(fit, codes[own[0]])
        fans.append(Fan(name, codes[own, future.time], quantiles[own], past))
    ax = draw_fans(fans, fit, ax=ax)
    if every[MOST_SERIES:]:
        ax.set_xlabel(f"{ax.get_xlabel()}\n(the first {MOST_SERIES} of {len(every):,} series)")
    return ax


def series_name(fit: Fit, row: Array) -> str:
    labels = (fit.covariates.items[j].column.labels(row[[j]])[0] for j in fit.covariates.panel)
    words = (f"{k:.12g}" if isinstance(k, float) else "(new)" if k is None else k for k in labels)
    return ", ".join(map(str, words))


def _in_order(future: Future, codes: Array, flags: Array) -> Array:
    return np.flatnonzero(flags)[np.argsort(codes[flags, future.time], kind="stable")]


def draw_fans(fans: Sequence[Fan], fit: Fit, ax: Axes | None = None) -> Axes:
    ax, column = canvas.axes(ax), Future(fit.covariates).column
    (blue, black), titles = canvas.colours(2), [fan.title for fan in fans]
    panels = canvas.panels(ax, titles, same_heights=False) if fans[1:] else [ax]
    for fan, panel in zip(fans, panels, strict=True):
        x, ends = canvas.positions(times := column.labels(fan.times)), fan.quantiles.T
        if fan.past:
            past = canvas.positions(column.labels(fan.past[0])), fan.past[1]
            # Several rows at one time make no line.
            style = "." if len(np.unique(past[0])) < 0.9 * len(past[0]) else "-"
            panel.plot(*past, style, color=canvas.GREY, linewidth=1, markersize=3, label="past")
        for k, alpha in enumerate((0.2, 0.4)):
            band: dict[str, Any] = {"color": blue, "alpha": alpha}
            band["label"] = f"middle {LEVELS[-1 - k] - LEVELS[k]:.0%}"
            if np.ptp(x):
                panel.fill_between(x, ends[k], ends[-1 - k], linewidth=0, **band)
            else:
                panel.vlines(x, ends[k], ends[-1 - k], linewidth=6, **band)
        panel.plot(
            x, ends[2], "-" if np.ptp(x) else "o", color=black, linewidth=1.2, label="median"
        )
        canvas.label_axis(panel.xaxis, times, column.name)
        if panel is not ax:
            panel.set_xlabel("")
            canvas.few_ticks(panel.xaxis, times)
    ax.set(xlabel=canvas.axis_name(column.name, times), ylabel=canvas.text(fit.response_name))
    if titles[0] and not fans[1:]:
        ax.set_title(canvas.text(titles[0]))
    canvas.legend_above(ax, *panels[0].get_legend_handles_labels())
    return ax
