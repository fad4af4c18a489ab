"""Which effects the report shows, and what it says of each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import quinn
from quinn._checks.messages import count
from quinn._data.calendar_parts import PARTS
from quinn._data.named_effects import NamedEffect
from quinn._effects.signed import signed_effects, usual_terms, with_errors
from quinn._front.plots.canvas import digits_apart, is_levels
from quinn._front.report import prose
from quinn._front.report.discretion import Discretion, in_days
from quinn._front.report.facts import DRAWS
from quinn._math.arrays import Array, credible_interval
from quinn._posterior.fitted_model import Fit

# Beside the largest effect on the same quantile: one this large matters, and one this small does
# not. Between the two, an effect matters if it is sure.
_LARGE, _SLIGHT = 0.1, 0.01
MOST = 40  # pictures, beyond which nobody reads
_TABLED, _LEVELS = 12, 6  # covariates in the table of signed effects, and levels of each
_RARE = 0.01  # of the rows: a rarer level is not worth a sentence
_ALIKE = 0.25  # of the largest difference: days that are this near each other are named together
_TURNS = 1.5  # a curve whose range is this many times its change from end to end has turned back


@dataclass(frozen=True)
class Effect:
    """The part of a covariate's curve that is worth drawing, and its largest change in words."""

    name: str
    curve: Any  # None if it may not be drawn
    sentence: str
    brief: str  # leaves out the lowest of three quantiles
    clear: bool  # some change in the sentence has an interval that excludes zero


def leading(model: Any, care: Discretion, ranking: pd.DataFrame) -> list[Effect]:
    """Return the effects that matter, the largest first, and then those of the groups."""
    covariates = care.fit.covariates
    groups = [covariates.names[j] for j in covariates.groups]
    every = ranking.pivot(index="term", columns="tau", values="estimate")
    sizes = every.drop(groups)
    shares, found = (sizes / sizes.max()).max(axis=1), list[Effect]()
    # A date's parts can stand in for each other a little, so a small one is no finding of its own.
    owners = [covariates.effects[name].covariate for name in sizes.index]
    own = (sizes / sizes.groupby(np.array(owners, int)).transform("max")).max(axis=1) >= _LARGE
    chosen = sizes.mean(axis=1)[(shares > _SLIGHT) & own].nlargest(MOST).index
    for name in [*chosen, *(group for group in groups if every.loc[group].any())]:
        curve = quinn.ale(model, name, list(sizes), n_draws=DRAWS)
        sure = ((curve["lower"] > 0) | (curve["upper"] < 0)).any()
        if name not in groups and shares[name] < _LARGE and not sure:
            continue
        named = covariates.effects[name]
        shown = curve if named.part else _discreet(curve, care, named.covariate)
        if shown.sizes["x"] < 2:
            if named.part or not is_levels(curve["x"].values):
                continue
            effect = _spread(name, curve)
        elif named.part:
            effect = _recurring(named, curve, care.fit)
        else:
            effect = describe(name, shown, ordered=named.column.kind not in ("category", "group"))
            if left := is_levels(curve["x"].values) * (curve.sizes["x"] - shown.sizes["x"]):
                note = f" The picture leaves out {count(left, 'level')} with few rows."
                effect = replace(effect, sentence=effect.sentence + note)
        # How groups differ is no finding about the covariates.
        found.append(replace(effect, clear=False) if name in groups else effect)
    return found


def _discreet(curve: Any, care: Discretion, j: int) -> Any:
    """Keep the levels that may be named, or read the curve at round values within the bulk."""
    x, column = curve["x"].values, care.fit.covariates.items[j].column
    if is_levels(x):
        hidden = set(column.labels(np.flatnonzero(care.hidden(j))))
        return curve.isel(x=[place for place, label in enumerate(x) if label not in hidden])
    grid, nearest = np.unique(care.rounded(j, in_days(x)), return_inverse=True)
    read = curve.assign_coords(x=in_days(x)).interp(x=grid, kwargs={"fill_value": "extrapolate"})
    read["share"] = ("x", np.bincount(nearest, curve["share"].values))
    # These dates are already as the zone's clocks showed them.
    return read.assign_coords(x=("x", replace(column, zone=None).labels(grid), curve["x"].attrs))


def describe(name: str, curve: Any, ordered: bool) -> Effect:
    if not ordered:
        curve = curve.isel(x=np.argsort(curve["estimate"].values.mean(axis=0), kind="stable"))
    curve = curve.assign_coords(x=curve["x"].assign_attrs(ordered=ordered))
    x = curve["x"].values
    start, stop = _ends(x, curve["share"].values, curve["estimate"].values.mean(axis=0))
    digits = digits_apart(x[start], x[stop]) if x.dtype.kind == "f" else 3
    first, last = (prose.value(x[end], digits) for end in (start, stop))
    change = curve["draws"].isel(x=stop) - curve["draws"].isel(x=start)
    return _worded(name, curve, f"As {name} goes from {first} to {last},", change)


def _recurring(named: NamedEffect, curve: Any, fit: Fit) -> Effect:
    """Word a season by its peak and its low, and special days by how they differ from the rest."""
    x, heights = curve["x"].values, curve["estimate"].values.mean(axis=0)
    dates = [item.column.name for item in fit.covariates.items if item.column.kind == "date"]
    whose = f" (by {fit.covariates.names[named.covariate]})" if dates[1:] else ""
    every = fit.covariates.effects.values()
    special = any(e.kind == "calendar" and e.covariate == named.covariate for e in every)
    whose += ", special times aside" * (special and named.kind == "cycle")
    part, places = PARTS[named.part], np.arange(len(x))
    if part.cycle.startswith("time of"):
        these, those = places[[heights.argmax()]], places[[heights.argmin()]]
        opening = (
            f"Over the {part.cycle.split()[-1]}{whose}, {fit.response_name} is highest around "
            f"{x[these[0]]} and lowest around {x[those[0]]}. At the peak"
        )
        than = " than at the low"
    else:
        # A calendar's last level is all the ordinary days.
        offsets = heights - (np.median(heights) if part.cycle else heights[-1])
        sizes = offsets / (offsets[np.abs(offsets).argmax()] or 1)
        these, those = places[sizes >= sizes.max() - _ALIKE], places[sizes <= sizes.min() + _ALIKE]
        if not part.cycle:
            these, those = places[sizes >= _ALIKE], places[-1:]
        on, rest = "on" if part.unit == "D" else "for", len(these) + len(those) == len(x)
        opening = f"{on.title()} {prose.joined(list(x[these]))}{whose}"
        opening += ", taken together," if len(these) > 1 else "," * ("," in whose)
        than = f" than {on} {'other days' if rest and part.cycle else prose.joined(list(x[those]))}"
    upper, lower = (curve["draws"].isel(x=each).mean("x") for each in (these, those))
    return _worded(named.name, curve, opening, upper - lower, than)


def _spread(name: str, curve: Any) -> Effect:
    """Say how far apart the levels lie, with none of them named or drawn."""
    low, high = curve["draws"].quantile([0.1, 0.9], "x").drop_vars("quantile")
    opening = f"From a low {name} to a high one, with eight in ten between them,"
    # Levels that are sorted always differ, so that is no sign of an effect.
    sure = bool(((curve["lower"] > 0) | (curve["upper"] < 0)).mean() > 0.05)
    return replace(_worded(name, curve, opening, high - low), curve=None, clear=sure)


def _worded(name: str, curve: Any, opening: str, draws: Any, than: str = "") -> Effect:
    """Word a change along a covariate or, given `than`, a difference from something else."""
    words = prose.difference if than else prose.change
    changes, clear = [], False
    for tau in curve["tau"].values:
        values = draws.sel(tau=tau).values.ravel()
        low, high = map(float, credible_interval(values, 0.95))
        clear |= low > 0 or high < 0
        changes.append(f"the {prose.quantile(tau)} {words(float(values.mean()), low, high)}")
    text, brief = (f"{opening} {prose.joined(some)}{than}." for some in (changes, changes[-2:]))
    if missing := curve.attrs["n_missing"]:
        text += f" This leaves out {count(missing, 'row')} with no {name}."
    return Effect(name, curve, text, brief, clear)


def _ends(x: Array, share: Array, heights: Array) -> tuple[int, int]:
    """Choose two points to compare: across the bulk of the data, or its lowest and highest."""
    if is_levels(x):
        common = np.flatnonzero(share >= min(_RARE, np.sort(share)[-2]))
    else:
        start, stop = np.searchsorted(np.cumsum(share), [0.05, 0.95])
        common = np.arange(len(x)) if start == stop else np.arange(start, stop + 1)
    own = heights[common]
    if is_levels(x) or np.ptp(own) > _TURNS * abs(own[-1] - own[0]):
        common = np.sort(common[np.argsort(own, kind="stable")[[0, -1]]])
    return int(common[0]), int(common[-1])


def table(care: Discretion, shown: Sequence[Effect], levels: list[float]) -> pd.DataFrame:
    """Return the signed effects of the covariates that have a picture, as the cells of a table."""
    names = [effect.name for effect in shown if effect.curve is not None]
    usual = {effect.name: effect for effect in usual_terms(care.fit.covariates)}
    terms = [usual[name] for name in names if name in usual][:_TABLED]
    found = signed_effects(care.fit, terms, levels, most_levels=_LEVELS, hidden=care.hidden)
    if found.empty:
        return found
    cells = with_errors(found).rename(columns=lambda tau: prose.quantile(tau).capitalize())
    cells = cells.reset_index(names="Covariate")
    against = found.attrs["reference"].items()
    cells.attrs["against"] = [f"{name}: {level}" for name, level in against]
    return cells


def others(fit: Fit, shown: Sequence[Effect]) -> list[str]:
    """Name the effects that have no picture."""
    skipped = {effect.name for effect in shown}
    every = fit.covariates.effects.values()
    return [e.name for e in every if e.name not in skipped and e.column.kind != "group"]
