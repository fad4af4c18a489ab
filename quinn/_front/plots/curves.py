"""Plots of the predicted distribution as one covariate moves and the others stay typical."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from quinn._api.estimator import fitted
from quinn._checks import arguments as check
from quinn._front.plots import canvas
from quinn._math.arrays import Array, weighted_quantile
from quinn._posterior.distribution import Distribution
from quinn._posterior.fitted_model import Fit

_POINTS, _DOTS = 120, 3000


def quantiles(
    model: Any,
    covariate: Any = None,
    quantiles: ArrayLike = (0.05, 0.5, 0.95),
    *,
    level: float = 0.95,
    data: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw quantile curves with credible bands, over the training rows if `data`.

    The other covariates stay at their median or commonest level.
    """
    levels = np.atleast_1d(check.levels("quantiles", quantiles))
    ax, x, dist = _along(fitted(model), covariate, data, ax)
    bands = _unstack(dist.bands(level).quantile(levels), len(x)).transpose(0, 2, 1)
    canvas.banded_lines(ax, x, list(bands), list(map(canvas.percent, levels)), "quantile")
    return ax


def fan(
    model: Any,
    covariate: Any = None,
    intervals: ArrayLike = (0.5, 0.8, 0.95),
    *,
    data: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the median and the central intervals for a new response, as `quantiles` does."""
    widths = np.sort(np.atleast_1d(check.levels("intervals", intervals)))[::-1]
    ax, x, dist = _along(fitted(model), covariate, data, ax)
    place, (blue, black) = canvas.positions(x), canvas.colours(2)
    boxes = canvas.drawn_apart(x)
    for width, alpha in zip(widths, np.linspace(0.15, 0.4, len(widths)), strict=True):
        lower, upper = dist.interval(width).T
        style: dict[str, Any] = {"alpha": alpha, "color": blue, "label": f"middle {width:.0%}"}
        if boxes:
            ax.bar(place, upper - lower, 0.6, lower, **style)
        else:
            ax.fill_between(place, lower, upper, linewidth=0, **style)
    ax.plot(place, dist.quantile(0.5), "o" if boxes else "-", color=black, label="median")
    ax.use_sticky_edges = False
    ax.legend(frameon=False, fontsize="small")
    return ax


def density(
    model: Any,
    covariate: Any = None,
    values: Sequence[Any] | None = None,
    *,
    shade: tuple[float | None, float | None] = (None, None),
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the density, with credible bands, at a few `values` of one covariate.

    `shade` marks the responses below its first value and above its second.
    An atom's probability is given in the legend.
    """
    return _shapes("pdf", fitted(model), covariate, values, shade, level, ax)


def cdf(
    model: Any,
    covariate: Any = None,
    values: Sequence[Any] | None = None,
    *,
    shade: tuple[float | None, float | None] = (None, None),
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the CDF, with the arguments of `density`."""
    return _shapes("cdf", fitted(model), covariate, values, shade, level, ax)


def _column(fit: Fit, covariate: Any) -> int:
    only = covariate is None and len(fit.covariates.items) == 1
    j = 0 if only else fit.covariates.position(covariate)
    if np.isnan(fit.covariates.items[j].typical):
        check.refuse("covariate", covariate, "one that had values in training")
    return j


def _scenario(fit: Fit, j: int | None, codes: Array) -> Distribution:
    rows = np.tile([item.typical for item in fit.covariates.items], (len(codes), 1))
    if j is not None:
        rows[:, j] = codes
    return Distribution(fit.predictor(rows))


def _unstack(bands: pd.DataFrame, n_rows: int) -> Array:
    return bands[["estimate", "lower", "upper"]].to_numpy().T.reshape(3, n_rows, -1)


def _along(
    fit: Fit, covariate: Any, data: bool, ax: Axes | None
) -> tuple[Axes, Array, Distribution]:
    j = _column(fit, covariate)
    item, ax = fit.covariates.items[j], canvas.axes(ax)
    codes = np.unique(np.linspace(item.low, item.high, _POINTS))
    if item.column.categorical:
        codes = np.arange(len(item.column.levels), dtype=float)
    elif fit.training is not None:
        seen = pd.Series(fit.training.codes[:, j]).dropna().unique()
        codes = np.sort(seen) if len(seen) <= 2 else codes
    x = item.column.labels(codes)
    if data:
        _dots(ax, fit, j)
    canvas.label_axis(ax.xaxis, x, item.column.name)
    ax.set_ylabel(canvas.text(fit.response_name))
    if len(fit.covariates.items) > 1:
        ax.set_title("Other covariates at their typical values", fontsize="medium")
    return ax, x, _scenario(fit, j, codes)


def _dots(ax: Axes, fit: Fit, j: int) -> None:
    if (rows := fit.training) is None:
        return
    rng, column = np.random.default_rng(0), fit.covariates.items[j].column
    some = rng.permutation(np.flatnonzero(~np.isnan(rows.codes[:, j])))[:_DOTS]
    codes, lower, upper = rows.codes[some, j], rows.lower[some], rows.upper[some]
    if column.categorical:
        x = codes + rng.uniform(-0.3, 0.3, len(codes))
    else:
        x = canvas.positions(column.labels(codes))
    alpha = float(np.clip(8 / np.sqrt(len(some)), 0.15, 0.7))
    # A censored row is a triangle that points to where its response lies.
    for marker, flags, y in (
        ("o", lower == upper, lower), ("^", lower < upper, lower), ("v", lower < upper, upper),
    ):  # fmt: skip
        if (shown := flags & np.isfinite(y)).any():
            ax.scatter(x[shown], y[shown], 9, canvas.GREY, marker=marker, alpha=alpha, linewidths=0)


def _chosen_codes(fit: Fit, j: int, values: Sequence[Any] | None) -> Array:
    item = fit.covariates.items[j]
    if values is not None:
        codes, unseen = item.column.read(pd.Series(values))
        if unseen or not len(codes) or np.isnan(codes).any():
            check.refuse("values", values, f"values that column {item.column.name!r} can take")
        return codes
    if item.column.categorical:
        return (
            np.sort(np.argsort(-np.array(item.shares or [1] * len(item.column.levels)))[:5]) * 1.0
        )
    if (rows := fit.training) is not None:
        present = ~np.isnan(rows.codes[:, j])
        usual = weighted_quantile(
            rows.codes[present, j], rows.frequencies[present], [0.05, 0.5, 0.95]
        )
        if usual[0] < usual[2]:
            return np.unique(usual)
    return np.unique([item.low, item.typical, item.high])


def _shapes(
    query: str, fit: Fit, covariate: Any, values: Any, shade: Any, level: float, ax: Axes | None
) -> Axes:
    if not isinstance(shade, tuple | list) or len(shade) != 2:
        check.refuse("shade", shade, "a pair (below, above), with None to leave a side out")
    several = len(fit.covariates.items) > 1
    j = None if covariate is None and values is None and several else _column(fit, covariate)
    codes = np.zeros(1) if j is None else _chosen_codes(fit, j, values)
    dist, ax, warp = _scenario(fit, j, codes), canvas.axes(ax), fit.warp
    ends = dist.quantile([0.004, 0.98 if np.isfinite(warp.lower) else 0.996])
    grid = np.linspace(ends.min(), ends.max(), 2 * _POINTS)
    column = None if j is None else fit.covariates.items[j].column
    labels = ["typical row"] if column is None else list(map(canvas.text, column.labels(codes)))
    if warp.discrete:
        grid = np.unique(np.round(grid))
    elif query == "pdf":
        for atom in warp.atoms:
            each = zip(labels, dist.pdf(atom), strict=True)
            labels = [f"{label}, {mass:.0%} at {atom:g}" for label, mass in each]
        grid = grid[~np.isin(grid, warp.atoms)] if np.ptp(grid) else grid
    bands = _unstack(getattr(dist.bands(level), query)(grid=grid), len(codes))
    canvas.banded_lines(ax, grid, list(bands), labels, canvas.text(column.name) if column else None)
    for start, stop in ((grid[0], shade[0]), (shade[1], grid[-1])):
        if start is not None and stop is not None and start < stop:
            ax.axvspan(start, stop, color=canvas.GREY, alpha=0.15, linewidth=0, zorder=0)
    height = "probability" if warp.discrete else "density"
    ax.set_ylabel(height if query == "pdf" else "probability of this value or less")
    ax.set_xlabel(canvas.text(fit.response_name))
    ax.set_ylim(bottom=0)
    ax.margins(x=0)
    return ax
