"""Which effects the report shows, and what it says of each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import quinn
from quinn._checks.messages import count
from quinn._front.plots.canvas import digits_apart, is_levels
from quinn._front.report import prose
from quinn._front.report.facts import DRAWS
from quinn._math.arrays import Array, credible_interval
from quinn._posterior.fitted_model import Fit

# Beside the largest effect on the same quantile: one this large matters, and one this small does
# not. Between the two, an effect matters if it is sure.
_LARGE, _SLIGHT = 0.1, 0.01
_MOST = 40  # pictures, beyond which nobody reads
_RARE = 0.01  # of the rows: a rarer level is not worth a sentence
_TRIMMED_POINTS = 10  # a curve with no more points than this keeps its ends
_TURNS = 1.5  # a curve whose range is this many times its change from end to end has turned back


@dataclass(frozen=True)
class Effect:
    """The part of a covariate's curve that is worth drawing, and its largest change in words."""

    name: str
    curve: Any
    sentence: str
    brief: str  # leaves out the lowest of three quantiles
    clear: bool  # some change in the sentence has an interval that excludes zero


def leading(model: Any, fit: Fit, ranking: pd.DataFrame) -> list[Effect]:
    """Return the effects that matter, the largest first."""
    groups = [fit.covariates.names[j] for j in fit.covariates.groups]
    sizes = ranking.pivot(index="term", columns="tau", values="estimate").drop(groups)
    shares, found = (sizes / sizes.max()).max(axis=1), list[Effect]()
    for name in sizes.mean(axis=1)[shares > _SLIGHT].nlargest(_MOST).index:
        curve = quinn.ale(model, name, list(sizes), n_draws=DRAWS)
        if shares[name] >= _LARGE or ((curve["lower"] > 0) | (curve["upper"] < 0)).any():
            column = fit.covariates.items[fit.covariates.position(name)].column
            found.append(describe(name, curve, ordered=column.kind != "category"))
    return found


def describe(name: str, curve: Any, ordered: bool) -> Effect:
    if not ordered:
        curve = curve.isel(x=np.argsort(curve["estimate"].values.mean(axis=0), kind="stable"))
    x = curve["x"].values
    start, stop = _ends(x, curve["share"].values, curve["estimate"].values.mean(axis=0))
    draws = curve["draws"].isel(x=stop) - curve["draws"].isel(x=start)
    changes, clear = [], False
    for tau in curve["tau"].values:
        values = draws.sel(tau=tau).values.ravel()
        low, high = map(float, credible_interval(values, 0.95))
        clear |= low > 0 or high < 0
        changes.append(f"the {prose.quantile(tau)} {prose.change(float(values.mean()), low, high)}")
    digits = digits_apart(x[start], x[stop]) if x.dtype.kind == "f" else 3
    first, last = (prose.value(x[end], digits) for end in (start, stop))
    text, brief = (
        f"As {name} goes from {first} to {last}, {prose.joined(some)}."
        for some in (changes, changes[-2:])
    )
    if missing := curve.attrs["n_missing"]:
        text += f" This leaves out {count(missing, 'row')} with no {name}."
    if not is_levels(x) and len(x) > _TRIMMED_POINTS:
        # A last bin that is mostly empty space would squeeze the rest of the picture.
        wide = np.diff(x)[[0, -1]] > (x[-1] - x[0]) / 3
        curve = curve.isel(x=slice(min(int(wide[0]), start), max(len(x) - int(wide[1]), stop + 1)))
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


def others(fit: Fit, shown: Sequence[Effect]) -> list[str]:
    """Name the covariates that have no picture."""
    names = fit.covariates.names
    skipped = {effect.name for effect in shown} | {names[j] for j in fit.covariates.groups}
    names = [name for name in names if name not in skipped]
    return [*names[:_MOST], f"{len(names) - _MOST:,} more"] if names[_MOST:] else names
