"""The report's plain sentences, each computed from the fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks.messages import count
from quinn._effects.between_groups import between_shares
from quinn._effects.evaluator import LEVELS
from quinn._evaluation.diagnostics import RHAT_LIMIT, Diagnostics
from quinn._evaluation.verdict import failures
from quinn._front.plots.canvas import number
from quinn._math.arrays import weighted_quantile
from quinn._math.subsample import representatives
from quinn._posterior.distribution import Distribution
from quinn._posterior.fitted_model import Fit

_NAMED = 4  # covariates in the first finding
_ROWS = 200  # enough to find the share of a population beyond its follow-up


def value(item: Any, digits: int = 3) -> str:
    if isinstance(item, np.datetime64):
        return str(item)[:10]
    if isinstance(item, np.timedelta64):
        return f"{value(float(item / np.timedelta64(1, 'D')))} days"
    return number(item, digits) if isinstance(item, float) else f"“{item}”"


def quantile(level: float) -> str:
    return "median" if level == 0.5 else f"{level:.0%} quantile"


def joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _open_share(fit: Fit) -> float:
    """Return the share of the rows that are right-censored."""
    rows = fit.rows("a report")
    return float(np.average(np.isinf(rows.upper), weights=rows.frequencies))


def seen_levels(fit: Fit) -> list[float]:
    """Return the summary's levels, less those that lie beyond the follow-up in most of the data."""
    rows = fit.rows("a report")
    people = Distribution(fit.predictor(representatives(rows.codes, rows.frequencies, _ROWS)))
    lowest, highest = people.cdf(grid=fit.warp.follow_up).mean(axis=0)
    nearest = min(LEVELS, key=lambda level: abs(level - (lowest + highest) / 2))
    return [level for level in LEVELS if lowest <= level <= highest] or [nearest]


def purpose(fit: Fit, levels: Sequence[float]) -> str:
    text = (
        f"This page covers the whole range of {fit.response_name}, not only its average, and how "
        "that range changes with the other columns (the covariates). Of similar cases, "
        f"{LEVELS[0]:.0%} lie at or below the {quantile(LEVELS[0])}, half below the median and "
        f"{LEVELS[-1]:.0%} below the {quantile(LEVELS[-1])}. Brackets hold 95% credible intervals: "
        "the values that the data allow."
    )
    if hidden := [f"the {quantile(level)}" for level in LEVELS if level not in levels]:
        text += f" Effects on {joined(hidden)} are left out, as censoring hid such values."
    for limit, side in zip(fit.warp.follow_up, ("below", "above"), strict=True):
        if np.isfinite(limit):
            text += (
                f" No value {side} {value(limit)} could be seen, so any figure there is a guess."
            )
    return text


def data(fit: Fit, source: str | None, left_out: int) -> str:
    rows, name = fit.rows("a report"), fit.response_name
    exact = rows.lower == rows.upper
    text = f"The model learnt from {fit.n_rows:,} rows{f' of {source}' if source else ''}."
    if left_out:
        text += f" It left out {count(left_out, 'row')} with no {name}."
    if np.any(rows.frequencies != 1):
        text += f" With their weights they count as {value(float(rows.frequencies.sum()))} cases."
    if not exact.all():
        text += (
            f" In {np.average(~exact, weights=rows.frequencies):.0%} of rows, {name} is censored: "
            "it is known only to be above the value recorded, and the model allows for that."
        )
    if (late := rows.entry > -np.inf).any():
        text += (
            f" {np.average(late, weights=rows.frequencies):.0%} of rows were seen only because "
            f"{name} had passed an entry value, and the model allows for that."
        )
    for j, (share, _, _) in between_shares(fit).items():
        column = fit.covariates.items[j].column
        text += (
            f" The rows come in {len(column.levels):,} groups by {column.name}, whose differences "
            f"make up {share:.0%} of the variation that the covariates leave."
        )
    if exact.any():
        ends = weighted_quantile(rows.lower[exact], rows.frequencies[exact], [0, 0.5, 1])
        low, middle, high = map(value, ends.tolist())
        scope = "In these data" if exact.all() else "In the other rows"
        text += f" {scope}, {name} runs from {low} to {high}, with a median of {middle}."
    for atom in fit.warp.atoms:
        share = np.average(exact & (rows.lower == atom), weights=rows.frequencies)
        text += f" It is exactly {atom:g} in {share:.0%} of rows."
    return text


def covariates(fit: Fit) -> pd.DataFrame:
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


def convergence_detail(found: Diagnostics, chains: int) -> str:
    figures = f"R-hat is {found.rhat:.3f}, below the limit of {RHAT_LIMIT}"
    return (
        f"The model was fitted {chains} times from different starts, and the lines below should "
        f"overlap. Fitting again would move a prediction by about {found.quantile_error:.1%} of "
        "the spread among similar cases. For specialists: "
        f"{figures if found.converged else failures(found)}."
    )


def calibration_detail(fit: Fit, held_out: bool) -> str:
    rows = "Each row was predicted as if the model had not seen it."
    text = (
        f"{'These are the held-out rows.' if held_out else rows} If the predictions are honest, "
        "each part of the predicted range gets its due share of the rows, and the bars are level. "
        "An orange bar is further off than chance usually allows, as one in twenty will be. Bars "
        "with a number are the rare extremes, and the number counts their rows."
    )
    if _open_share(fit):
        text += (
            " A censored row is shared among the bars where it could lie, which flatters the fit."
        )
    return text


def leaders(fit: Fit, names: Sequence[str]) -> str:
    if not names:
        return f"No covariate has a clear effect on {fit.response_name}."
    others = f", followed by {joined(names[1:_NAMED])}" if names[1:] else ""
    return (
        f"Of the covariates with a clear effect, the one that moves {fit.response_name} most is "
        f"{names[0]}{others}."
    )


def importance_detail(fit: Fit) -> str:
    return (
        f"Each dot is how far a covariate typically shifts a quantile, in the units of "
        f"{fit.response_name}, and its line is the range that the data allow (95% credible)."
    )


def effects_detail(fit: Fit) -> str:
    return (
        f"Each picture shows how {fit.response_name} changes with one covariate among otherwise "
        "similar cases. Zero is the average, and the bands are 95% credible intervals. Where "
        "the quantiles move apart, the covariate changes the spread as well as the level. "
        "These are associations, which need not be causes. The model pulls an uncertain effect "
        "toward zero, so a small one here is no proof that there is none."
    )


def change(estimate: float, low: float, high: float) -> str:
    """Put a change and its interval in words, with no minus sign."""
    if low == high == 0:
        return "stays the same"
    size, down, up = (value(abs(end)) for end in (estimate, low, high))
    if low < 0 < high:
        way = "fall" if estimate < 0 else "rise"
        return f"may {way} by {size} (anywhere from a fall of {down} to a rise of {up})"
    return f"falls by {size} ({up} to {down})" if low < 0 else f"rises by {size} ({down} to {up})"
