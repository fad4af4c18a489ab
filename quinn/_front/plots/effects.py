"""Plots of effects and of their importance."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from quinn._api import effects
from quinn._checks import arguments as check
from quinn._front.plots import canvas

_CONTOURS = 14  # enough to show a shape, and few enough to read off the colour bar


def ale(model: Any, covariate: Any = None, *, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw the accumulated local effect of a covariate, or of a pair.

    A pair is a contour map at one quantile level, by default the median. Grey has no data.

    Parameters
    ----------
    model : fitted QuinnRegressor, or a result of `quinn.ale`
    covariate : name or position, or a pair of them
        Only with a model.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.
    **options
        Arguments of `quinn.ale`, if `model` is a model.

    Returns
    -------
    matplotlib Axes
    """
    if isinstance(model, xr.Dataset):
        effect = _already_computed(model, options | ({} if covariate is None else {"covariate": 0}))
    else:
        if (
            isinstance(covariate, tuple | list)
            and len(covariate) == 2
            and "statistic" not in options
        ):
            options.setdefault("quantiles", 0.5)
        effect = effects.ale(model, covariate, **options)
    ax, x = canvas.axes(ax), effect["x"]
    canvas.label_axis(ax.xaxis, x.values, x.attrs["long_name"])
    label = f"effect on {canvas.text(effect.attrs['response'])}"
    if "x2" in effect.dims:
        _surface(ax, effect, label)
        return ax
    bands = [np.atleast_2d(effect[name].values) for name in ("estimate", "lower", "upper")]
    taus = np.atleast_1d(effect["tau"].values) if "tau" in effect.coords else np.empty(0)
    ax.axhline(0, color=canvas.GREY, linewidth=0.6)
    canvas.banded_lines(ax, x.values, bands, [canvas.percent(tau) for tau in taus], "quantile")
    against = effect.attrs.get("reference")
    ax.set_ylabel(label if against is None else f"{label}, against {canvas.text(against)}")
    return ax


def _surface(ax: Axes, effect: xr.Dataset, label: str) -> None:
    title = "Joint effect" if effect.attrs["kind"] == "joint" else "Pure interaction"
    if "tau" in effect.dims:
        effect = effect.isel(tau=int(np.abs(effect["tau"].values - 0.5).argmin()))
    if "tau" in effect.coords:
        title += f", {canvas.percent(float(effect['tau']))} quantile"
    x, x2, values = effect["x"].values, effect["x2"].values, effect["estimate"].values.T
    reach = np.nanmax(np.abs(values)) or 1
    style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    place = canvas.positions(x), canvas.positions(x2)
    shown: Any
    if canvas.is_levels(x) or canvas.is_levels(x2) or min(values.shape) < 3:
        shown = ax.pcolormesh(*place, values, shading="nearest", **style)
    else:
        shown = ax.contourf(*place, values, _CONTOURS, **style)
    ax.set_facecolor("#bbbbbb")
    ax.figure.colorbar(shown, ax=ax, label=label)
    ax.set_title(title, fontsize="medium")
    canvas.label_axis(ax.yaxis, x2, effect["x2"].attrs["long_name"])


def importance(model: Any, *, top: int = 12, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw the ranking of the covariates, with credible intervals.

    Parameters
    ----------
    model : fitted QuinnRegressor, or a result of `quinn.importance`
    top : int
        How many of the largest terms to show.
    ax : matplotlib Axes, optional
        Where to draw. By default, a new figure.
    **options
        Arguments of `quinn.importance`, if `model` is a model.

    Returns
    -------
    matplotlib Axes
    """
    top = check.whole("top", top, 1)
    if isinstance(model, pd.DataFrame):
        table = _already_computed(model, options)
    else:
        table = effects.importance(model, **options)
    terms = table.groupby("term")["estimate"].mean().nlargest(top).index
    groups = table[table["term"].isin(terms)].groupby("tau", dropna=False)
    ax = canvas.axes(ax)
    for line, ((tau, rows), colour) in enumerate(
        zip(groups, canvas.colours(len(groups)), strict=True)
    ):
        place = terms.get_indexer(rows["term"]) + (line - (len(groups) - 1) / 2) * 0.6 / len(groups)
        ax.hlines(place, rows["lower"], rows["upper"], color=colour)
        ax.plot(rows["estimate"], place, "o", color=colour, markersize=4, label=canvas.percent(tau))
    ax.set_yticks(range(len(terms)), [canvas.text(term) for term in terms])
    ax.set(xlabel="importance: the typical size of the effect", ylabel="term")
    ax.set_ylim(len(terms) - 0.5, -0.5)
    ax.set_xlim(left=0)
    if table["tau"].notna().any():
        ax.legend(title="quantile", frameon=False, fontsize="small", loc="lower right")
    return ax


def _already_computed(result: Any, options: dict[str, Any]) -> Any:
    if options:
        raise ValueError(f"This result is already computed, so drop {', '.join(options)}.")
    return result
