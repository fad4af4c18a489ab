"""What the report says of the rows themselves."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from quinn._checks.messages import count
from quinn._effects.between_groups import between_shares
from quinn._effects.evaluator import LEVELS
from quinn._front.report.discretion import Discretion, rounded
from quinn._front.report.prose import value
from quinn._math.arrays import Array, weighted_quantile
from quinn._math.subsample import representatives
from quinn._posterior.distribution import Distribution
from quinn._posterior.fitted_model import Fit

DRAWS, _PEOPLE = 100, 400  # these find each of the page's figures to within a few percent


def people(fit: Fit) -> Array:
    rows = fit.rows("a report")
    return representatives(rows.codes, rows.frequencies, _PEOPLE)


def seen_levels(fit: Fit) -> list[float]:
    """Return the summary's levels, less those that lie beyond the follow-up in most of the data."""
    everyone = Distribution(fit.predictor(people(fit), DRAWS))
    lowest, highest = everyone.cdf(grid=fit.warp.follow_up).mean(axis=0)
    nearest = min(LEVELS, key=lambda level: abs(level - (lowest + highest) / 2))
    return [level for level in LEVELS if lowest <= level <= highest] or [nearest]


def limits(care: Discretion) -> Array:
    """Return the ends of what could be seen, drawn in a little if they are some row's own."""
    ends = np.array(care.fit.warp.follow_up)
    rows = care.rows
    seen = np.where(np.isfinite(rows.lower), rows.lower, rows.upper)
    shown = rounded(ends, np.append(seen, rows.entry), np.tile(care.counts, 2))
    return np.where(np.isinf(ends), ends, [max(shown[0], ends[0]), min(shown[1], ends[1])])


def data(care: Discretion) -> dict[str, Any]:
    fit, rows = care.fit, care.rows
    exact, y, weights = rows.point, rows.lower, rows.frequencies
    span = weighted_quantile(y[exact], weights[exact], LEVELS) if exact.any() else None
    ends = zip(("below", "above"), limits(care), strict=True)
    return {
        "limits": {side: limit for side, limit in ends if np.isfinite(limit)},
        "weight": float(weights.sum()) if np.any(weights != 1) else None,
        "censored": np.average(~exact, weights=weights),
        "late": np.average(rows.entry > -np.inf, weights=weights),
        "groups": between_shares(fit),
        "span": None if span is None else rounded(span, y[exact], care.counts[exact]),
        "atoms": {a: np.average(exact & (y == a), weights=weights) for a in fit.warp.atoms},
        "covariates": pd.DataFrame(
            [_covariate(care, j) for j in range(len(fit.covariates.items))],
            columns=["Covariate", "Usual values", "Typical", "Missing"],
        ),
    }


def _covariate(care: Discretion, j: int) -> tuple[str, ...]:
    item, codes = care.fit.covariates.items[j], care.rows.codes[:, j]
    column, present = item.column, ~np.isnan(codes)
    values = typical = "none"
    if column.categorical and column.levels:
        values = count(len(column.levels), "group" if column.kind == "group" else "level")
        named = not care.hidden(j)[int(item.typical)]
        typical = value(column.levels[int(item.typical)]) if named else "(not named)"
    elif present.any():
        usual = weighted_quantile(codes[present], care.rows.frequencies[present], LEVELS)
        low, typical, high = map(value, column.labels(care.rounded(j, usual)))
        values = low if low == high else f"{low} to {high}"
    return column.name, values, typical, f"{(~present).sum():,}"
