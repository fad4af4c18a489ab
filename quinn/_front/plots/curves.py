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
from quinn._math.subsample import some_rows
from quinn._posterior.distribution import Distribution
from quinn._posterior.fitted_model import Fit

_POINTS = 120  # along a curve, which then looks smooth at a page's width
_INK, _OPACITY = 8, (0.15, 0.7)  # a dot's opacity is _INK / sqrt(dots), so a crowd stays readable
_SHOWN_LEVELS = 5  # more densities than this cannot be told apart
# A density is drawn between these levels. A bounded response often has a long upper tail,
# which would squeeze the rest of the picture.
_FIRST_LEVEL, _LAST_LEVEL, _LAST_IF_BOUNDED = 0.004, 0.996, 0.98


@canvas.draws
def quantiles(
    model: Any,
    covariate: Any = None,
    quantiles: ArrayLike = (0.05, 0.5, 0.95),
    *,
    level: float = 0.95,
    data: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw quantile curves against one covariate, with credible bands and a label on each.

    The other covariates stay at their median or commonest level, in a new group.

    Parameters
    ----------
    model : fitted QuinnRegressor
    covariate : name or position, optional
        It may be left out if the model has only one.
    quantiles : float or array-like
        Levels in (0, 1).
    level : float
        The probability in each credible band.
    data : bool
        Whether to draw the training rows too.

    Examples
    --------
    >>> import quinn
    >>> data = quinn.simulate(design=2, n=100, random_state=0)
    >>> model = quinn.QuinnRegressor(effort=0.1, random_state=0).fit(data.X, data.y)
    >>> ax = quinn.plot.quantiles(model, "x1", [0.1, 0.5, 0.9])
    """
    levels = np.atleast_1d(check.levels("quantiles", quantiles))
    ax, x, dist = _along(fitted(model), covariate, data, ax)
    bands = _unstack(dist.bands(level).quantile(levels), len(x)).transpose(0, 2, 1)
    names, apart = list(map(canvas.percent, levels)), canvas.drawn_apart(x)
    lines = canvas.banded_lines(ax, x, list(bands), names if apart else [], "quantile")
    if not apart:
        canvas.label_ends(ax, lines, names)
    return ax


@canvas.draws
def fan(
    model: Any,
    covariate: Any = None,
    intervals: ArrayLike = (0.5, 0.8, 0.95),
    *,
    data: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the median, and where a new response would fall, against one covariate.

    The other covariates stay at their median or commonest level, in a new group.

    Parameters
    ----------
    model : fitted QuinnRegressor
    intervals : float or array-like
        The probability in each central interval.
    covariate, data
        As for `quinn.plot.quantiles`.
    """
    widths = np.sort(np.atleast_1d(check.levels("intervals", intervals)))[::-1]
    ax, x, dist = _along(fitted(model), covariate, data, ax)
    place, (blue, black) = canvas.positions(x), canvas.colours(2)
    boxes = canvas.drawn_apart(x)
    for width, alpha in zip(widths, np.linspace(0.15, 0.4, len(widths)), strict=True):
        lower, upper = dist.interval(width).T
        style: dict[str, Any] = {"alpha": alpha, "color": blue, "label": f"middle {width:.0%}"}
        if boxes:
            ax.bar(place, upper - lower, canvas.DODGE, lower, **style)
        else:
            ax.fill_between(place, lower, upper, linewidth=0, **style)
    ax.plot(place, dist.quantile(0.5), "o" if boxes else "-", color=black, label="median")
    ax.use_sticky_edges = False
    canvas.legend_above(ax)
    return ax


@canvas.draws
def density(
    model: Any,
    covariate: Any = None,
    values: Sequence[Any] | None = None,
    *,
    shade: tuple[float | None, float | None] = (None, None),
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the response's density, with credible bands, at a few values of one covariate.

    The other covariates stay at their median or commonest level, in a new group. An atom's
    probability is given in the legend.

    Parameters
    ----------
    model : fitted QuinnRegressor
    covariate : name or position, optional
        Left out, it is the only covariate, or else one typical row is drawn.
    values : list, optional
        Of the covariate. By default its 5%, 50% and 95% quantiles, or its five commonest levels.
    shade : (below, above)
        Marks the responses under the first value and over the second. None leaves a side out.
    level : float
        The probability in each credible band.
    """
    return _shapes("pdf", fitted(model), covariate, values, shade, level, ax)


@canvas.draws
def cdf(
    model: Any,
    covariate: Any = None,
    values: Sequence[Any] | None = None,
    *,
    shade: tuple[float | None, float | None] = (None, None),
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the response's CDF, with credible bands, at a few values of one covariate.

    Parameters
    ----------
    model, covariate, values, shade, level
        As for `quinn.plot.density`.
    """
    return _shapes("cdf", fitted(model), covariate, values, shade, level, ax)


def position_of(fit: Fit, covariate: Any) -> int:
    only = covariate is None and len(fit.covariates.items) == 1
    j = 0 if only else fit.covariates.position(covariate)
    if np.isnan(fit.covariates.items[j].typical):
        check.refuse("covariate", covariate, "one that had values in training")
    return j


def grid_of(fit: Fit, j: int, points: int) -> Array:
    """Return the codes at which to draw covariate j: its levels, its few values or its range."""
    item = fit.covariates.items[j]
    if item.column.categorical:
        return np.arange(len(item.column.levels), dtype=float)
    for slot, term in fit.covariates.clusters.items():
        if not term.nominal and item.column.name in (names := [slot.name, term.partner]):
            values = term.values[names.index(item.column.name)]
            return values[np.isfinite(values)]
    if fit.training is not None:
        seen = pd.Series(fit.training.codes[:, j]).dropna().unique()
        if len(seen) <= 2:
            return np.sort(seen)
    return np.unique(np.linspace(item.low, item.high, points))


def scenario(fit: Fit, moving: list[int], codes: Array) -> Distribution:
    """Predict typical rows, in which the `moving` covariates take each line of these codes."""
    rows = np.tile(fit.covariates.typical_row, (len(codes), 1))
    rows[:, moving] = codes.reshape(len(codes), -1)
    predictor = fit.predictor(rows)
    if new := fit.covariates.staying(np.full(rows.shape, -np.inf)):  # all in one new group
        predictor = fit.predictor_of(predictor.weights, rows, moved=new)
    return Distribution(predictor)


def _unstack(bands: pd.DataFrame, n_rows: int) -> Array:
    """Return a table of bands as (estimate/lower/upper, row, value)."""
    return bands[["estimate", "lower", "upper"]].to_numpy().T.reshape(3, n_rows, -1)


def scenario_axes(fit: Fit, ax: Axes | None, moving: int) -> Axes:
    ax = canvas.axes(ax)
    if len(fit.covariates.items) > moving:
        ax.set_title("Other covariates at their typical values", fontsize="medium")
    return ax


def _along(
    fit: Fit, covariate: Any, data: bool, ax: Axes | None
) -> tuple[Axes, Array, Distribution]:
    """Set up axes for one covariate. Return them, its values and the distribution at each."""
    j = position_of(fit, covariate)
    item, ax = fit.covariates.items[j], scenario_axes(fit, ax, 1)
    total = len(codes := grid_of(fit, j, _POINTS))
    if item.column.kind in ("category", "group"):
        codes = _commonest(fit, j, canvas.room(ax.xaxis))
    x = item.column.labels(codes)
    if data:
        _dots(ax, fit, j, codes)
    canvas.label_axis(ax.xaxis, x, item.column.name)
    if len(codes) < total:
        ax.set_xlabel(canvas.of_levels(item.column.name, len(codes), total, "commonest"))
    ax.set_ylabel(canvas.text(fit.response_name))
    return ax, x, scenario(fit, [j], codes)


def _commonest(fit: Fit, j: int, most: int) -> Array:
    """Return the codes of the commonest levels, in order, or of the first if that is not known."""
    item = fit.covariates.items[j]
    sizes = np.array(item.shares or [1] * len(item.column.levels))
    if (rows := fit.training) is not None:
        known = rows.codes[:, j] >= 0
        sizes = np.bincount(rows.codes[known, j].astype(int), rows.frequencies[known], len(sizes))
    return np.sort(np.argsort(-sizes, kind="stable")[:most]).astype(float)


def _dots(ax: Axes, fit: Fit, j: int, grid: Array) -> None:
    if (rows := fit.training) is None:
        return
    rng, column = np.random.default_rng(1), fit.covariates.items[j].column
    drawn = np.isin(rows.codes[:, j], grid) if column.categorical else ~np.isnan(rows.codes[:, j])
    some = np.flatnonzero(drawn)[some_rows(int(drawn.sum()), canvas.MOST_DOTS)]
    codes, lower, upper = rows.codes[some, j], rows.lower[some], rows.upper[some]
    if column.categorical:
        x = np.searchsorted(grid, codes) + canvas.DODGE * (rng.random(len(codes)) - 0.5)
    else:
        x = canvas.positions(column.labels(codes))
    alpha = float(np.clip(_INK / np.sqrt(len(some)), *_OPACITY))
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
        return _commonest(fit, j, _SHOWN_LEVELS)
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
    """Draw the "pdf" or the "cdf" at a few values of one covariate."""
    if not isinstance(shade, tuple | list) or len(shade) != 2:
        check.refuse("shade", shade, "a pair (below, above), with None to leave a side out")
    several = len(fit.covariates.items) > 1
    j = None if covariate is None and values is None and several else position_of(fit, covariate)
    codes = np.zeros(1) if j is None else _chosen_codes(fit, j, values)
    dist, ax, warp = scenario(fit, [] if j is None else [j], codes), canvas.axes(ax), fit.warp
    ends = dist.quantile(
        [_FIRST_LEVEL, _LAST_IF_BOUNDED if np.isfinite(warp.lower) else _LAST_LEVEL]
    )
    grid = np.linspace(ends.min(), ends.max(), 2 * _POINTS)
    column = None if j is None else fit.covariates.items[j].column
    labels = ["typical row"] if column is None else canvas.labels(column.labels(codes))
    if warp.discrete:
        grid = warp.grid.at(np.unique(np.round(warp.grid.place(grid))))
    elif query == "pdf":
        for atom in warp.certain.atoms:
            each = zip(labels, dist.pdf(atom), strict=True)
            labels = [f"{label}, {mass:.0%} at {atom:g}" for label, mass in each]
        grid = grid[~np.isin(grid, warp.certain.atoms)] if np.ptp(grid) else grid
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
