"""What the report says of the rows themselves."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from quinn._checks.messages import count
from quinn._effects.between_groups import between_shares
from quinn._effects.evaluator import LEVELS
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


def data(fit: Fit) -> dict[str, Any]:
    rows = fit.rows("a report")
    exact, y, weights = rows.lower == rows.upper, rows.lower, rows.frequencies
    limits = zip(("below", "above"), fit.warp.follow_up, strict=True)
    return {
        "limits": {side: limit for side, limit in limits if np.isfinite(limit)},
        "weight": float(weights.sum()) if np.any(weights != 1) else None,
        "censored": np.average(~exact, weights=weights),
        "late": np.average(rows.entry > -np.inf, weights=weights),
        "groups": [(fit.covariates.items[j].column, s[0]) for j, s in between_shares(fit).items()],
        "span": weighted_quantile(y[exact], weights[exact], [0, 0.5, 1]) if exact.any() else None,
        "atoms": {a: np.average(exact & (y == a), weights=weights) for a in fit.warp.atoms},
        "covariates": _covariates(fit),
    }


def _covariates(fit: Fit) -> pd.DataFrame:
    lines = []
    for item, codes in zip(fit.covariates.items, fit.rows("a report").codes.T, strict=True):
        column, missing = item.column, int(np.isnan(codes).sum())
        values = typical = "none"
        if missing < len(codes):
            low, typical, high = map(
                value, column.labels(np.array([item.low, item.typical, item.high]))
            )
            values = (
                count(len(column.levels), "level") if column.categorical else f"{low} to {high}"
            )
        lines.append((column.name, values, typical, f"{missing:,}"))
    return pd.DataFrame(lines, columns=["Covariate", "Values", "Typical", "Missing"])
