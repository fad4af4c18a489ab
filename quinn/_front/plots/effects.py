"""Plots of effects and of their importance."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from quinn._api import effects as computing
from quinn._checks import arguments as check
from quinn._data.calendar_parts import PARTS
from quinn._front.plots import canvas

_BAND = ["estimate", "lower", "upper"]
_MOST_PANELS, _HEADROOM = 16, 0.2  # the second, of a panel's height, is for its title
_MOST_LINES = 10  # each with its band, beyond which they cannot be told apart


@canvas.draws
def ale(model: Any, covariate: Any = None, *, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw the accumulated local effect of a covariate, or of a pair.

    A pair is a contour map at one quantile level, by default the median. Grey has no data.
    Of more levels than the axes have room for, the lowest and the highest are drawn.

    Parameters
    ----------
    model : fitted QuinnRegressor, or a result of `quinn.ale`
    covariate : name or position, or a pair of them
        Only with a model.
    **options
        Arguments of `quinn.ale`, if `model` is a model.
    """
    if covariate is not None or not isinstance(model, xr.Dataset):
        options["covariate"] = covariate
    if isinstance(covariate, tuple | list) and len(covariate) == 2 and "statistic" not in options:
        options.setdefault("quantiles", 0.5)
    effect = _computed(computing.ale, model, options)
    ax, x = canvas.axes(ax), effect["x"]
    label = f"effect on {canvas.text(effect.attrs['response'])}"
    if "x2" in effect.dims:
        return _surface(ax, effect, label)
    bands, total = [np.atleast_2d(effect[name].values) for name in _BAND], len(x)
    # The parts of a date keep their own order, and a cycle is drawn whole.
    name = x.attrs["long_name"]
    part = next((p for key, p in PARTS.items() if name.endswith(f": {p.cycle or key}")), None)
    if canvas.is_levels(x.values) and not (x.attrs.get("ordered") or (part and part.cycle)):
        shown = canvas.extremes(bands[0].mean(axis=0), canvas.room(ax.xaxis))
        shown = np.sort(shown) if part else shown
        x, bands = x[shown], [band[:, shown] for band in bands]
    canvas.label_axis(ax.xaxis, x.values, name)
    if len(x) < total:
        ax.set_xlabel(canvas.of_levels(name, len(x), total))
    taus = np.atleast_1d(effect["tau"].values) if "tau" in effect.coords else np.empty(0)
    ax.axhline(0, color=canvas.GREY, linewidth=0.6)
    canvas.banded_lines(ax, x.values, bands, [canvas.percent(tau) for tau in taus], "quantile")
    against = effect.attrs.get("reference")
    ax.set_ylabel(label if against is None else f"{label}, against {canvas.text(against)}")
    return ax


def _surface(ax: Axes, effect: xr.Dataset, label: str) -> Axes:
    title = "Joint effect" if effect.attrs["kind"] == "joint" else "Pure interaction"
    if "tau" in effect.dims:
        effect = effect.isel(tau=int(np.abs(effect["tau"].values - 0.5).argmin()))
    if "tau" in effect.coords:
        title += f", {canvas.percent(float(effect['tau']))} quantile"
    sides = {effect[dim].attrs["long_name"]: effect[dim].values for dim in ("x", "x2")}
    reach = np.nanmax(np.abs(values := effect["estimate"].values.T)) or 1
    canvas.shaded(ax, sides, values, label, cmap="RdBu_r", vmin=-reach, vmax=reach)
    ax.set_facecolor("#bbbbbb")
    ax.set_title(title, fontsize="medium")
    return ax


@canvas.draws
def importance(model: Any, *, top: int = 12, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw the ranking of the covariates, with credible intervals.

    Parameters
    ----------
    model : fitted QuinnRegressor, or a result of `quinn.importance`
    top : int
        How many of the largest terms to show.
    **options
        Arguments of `quinn.importance`, if `model` is a model.
    """
    top = check.whole("top", top, 1)
    table = _computed(computing.importance, model, options)
    terms = table.groupby("term")["estimate"].mean().nlargest(top).index
    groups = table[table["term"].isin(terms)].groupby("tau", dropna=False)
    ax = canvas.axes(ax)
    for (tau, rows), (shift, colour) in zip(groups, canvas.dodged(len(groups)), strict=True):
        place = terms.get_indexer(rows["term"]) + shift
        ax.hlines(place, rows["lower"], rows["upper"], color=colour)
        ax.plot(rows["estimate"], place, "o", color=colour, markersize=4, label=canvas.percent(tau))
    ax.set(
        xlabel="importance: the typical size of the effect, unsigned", ylabel="term", xlim=(0, None)
    )
    canvas.ranked(ax, canvas.labels(terms), table["tau"].notna().any())
    return ax


@canvas.draws
def effects(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each term's signed effect against the quantile level, with its credible band.

    Each term has a panel with a scale of its own. Of more than 16 terms, the surest are drawn.
    A single level, or a statistic such as a mean, is a point with its interval.

    Parameters
    ----------
    table : DataFrame
        A result of `quinn.effects`, or some of its rows.
    """
    canvas.check_table(table, ["term", "tau", "se", *_BAND], "effects", "model")
    if table.empty:
        raise ValueError("The table has no rows. Keep at least one term.")
    sureness = (table["estimate"].abs() / table["se"]).groupby(table["term"], sort=False).max()
    terms = sureness.index[sureness.fillna(0).rank(ascending=False, method="first") <= _MOST_PANELS]
    ax, colour = canvas.axes(ax), canvas.colours(1)[0]
    for panel, term in zip(canvas.panels(ax, list(terms), same_heights=False), terms, strict=True):
        rows = table[table["term"] == term].sort_values("tau")
        x = 100 * rows["tau"].fillna(0.5).to_numpy()
        panel.axhline(0, color=canvas.GREY, linewidth=0.6)
        if len(rows) > 1:
            canvas.banded_lines(panel, x, [rows[name].to_numpy()[None] for name in _BAND], [])
        else:
            panel.vlines(x, rows["lower"], rows["upper"], color=colour)
            panel.plot(x, rows["estimate"], "o", color=colour, markersize=5)
            panel.set_xticks(x[rows["tau"].notna()])
        low, high = panel.get_ylim()
        panel.set_ylim(low, high + _HEADROOM * (high - low))
    shown = f"the {len(terms)} surest of {len(sureness):,} terms" * (len(terms) < len(sureness))
    ax.set_xlabel(
        ", for ".join(filter(None, ["quantile (%)" * table["tau"].notna().any().item(), shown]))
    )
    ax.set_ylabel(f"effect on {canvas.text(table.attrs.get('response', 'the response'))}")
    return ax


@canvas.draws
def contrast(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw a treatment's effect against the quantile level, with its credible band.

    Each subgroup has its own line. A statistic such as a mean is a point with its interval.

    Parameters
    ----------
    table : DataFrame
        A result of `quinn.contrast`.
    """
    canvas.check_table(table, _BAND, "contrast", "model, covariate, values")
    by = next((name for name in table if name not in ("tau", *_BAND)), None)
    ax = canvas.axes(ax)
    ax.axhline(0, color=canvas.GREY, linewidth=0.6)
    ax.set_ylabel(f"difference in {canvas.text(table.attrs.get('response', 'the response'))}")
    if "values" in table.attrs:
        name, (first, second) = table.attrs["covariate"], canvas.labels(table.attrs["values"])
        ax.set_title(f"{canvas.text(name)}: {second} against {first}", fontsize="medium")
    groups = pd.Series("all rows", table.index) if by is None else table[by]
    heights = table["estimate"].groupby(groups, sort=False).mean()
    most = _MOST_LINES if "tau" in table else canvas.room(ax.xaxis)
    kept = heights.index[canvas.extremes(heights.to_numpy(), most)]
    title = canvas.of_levels(by or "", len(kept), len(heights))
    if "tau" not in table:
        x, table = kept.to_numpy(object), table.set_index(groups).loc[kept]
        canvas.label_axis(ax.xaxis, x, "")
        ax.set_xlabel(title)
        canvas.banded_lines(ax, x, [table[name].to_numpy()[None] for name in _BAND], [])
        return ax
    wide = table.groupby([groups, "tau"], sort=False)[_BAND].first().unstack().loc[kept]
    bands = [wide[name].sort_index(axis=1) for name in _BAND]
    names = [] if by is None else canvas.labels(wide.index)
    x = 100 * bands[0].columns.to_numpy()
    canvas.banded_lines(ax, x, [band.to_numpy() for band in bands], names, title)
    ax.set_xlabel("quantile (%)")
    return ax


def _computed(function: Callable[..., Any], source: Any, options: dict[str, Any]) -> Any:
    """Call the function on a model, unless the source is already its result."""
    if not isinstance(source, xr.Dataset | pd.DataFrame):
        return function(source, **options)
    if options:
        raise ValueError(f"This result is already computed, so drop {', '.join(options)}.")
    return source
