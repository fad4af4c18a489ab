"""The report's plain sentences, each computed from the fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks.messages import count
from quinn._effects.between_groups import between_shares
from quinn._evaluation.calibration import Calibration
from quinn._evaluation.diagnostics import RHAT_LIMIT, STABLE, Diagnostics, diverged, failures
from quinn._front.plots.canvas import is_levels
from quinn._math.arrays import credible_interval, weighted_quantile
from quinn._posterior.fitted_model import Fit

_RARE = 0.01  # of the rows: a rarer level, or a thinner tail, is not worth a sentence
# With more of the rows than this censored, or tied at the lowest value, the data say little
# about the 90% quantile, or the 10% quantile does not move.
_MUCH_CENSORED, _MUCH_TIED = 0.2, 0.1
_HARMLESS_MISS = 0.02  # in a 90% range's coverage, even if there are rows enough to detect it
_TRIMMED_POINTS = 10  # a curve with no more points than this keeps its ends


def _value(value: Any) -> str:
    if isinstance(value, np.datetime64):
        return str(value)[:10]
    if isinstance(value, np.timedelta64):
        return f"{_value(float(value / np.timedelta64(1, 'D')))} days"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"“{value}”"


def _and(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _open_share(fit: Fit) -> float:
    """Return the share of the rows that are right-censored."""
    rows = fit.rows("a report")
    return float(np.average(np.isinf(rows.upper), weights=rows.frequencies))


def levels_for(fit: Fit) -> list[float]:
    """Choose three quantiles that the data can speak of: not on an atom, nor past the follow-up."""
    rows = fit.rows("a report")
    if _open_share(fit) > _MUCH_CENSORED:
        return [0.1, 0.25, 0.5]
    lowest = np.average(rows.upper == rows.upper.min(), weights=rows.frequencies)
    return [0.5, 0.75, 0.9] if lowest > _MUCH_TIED else [0.1, 0.5, 0.9]


def purpose(fit: Fit, levels: Sequence[float]) -> str:
    example = next(level for level in levels if level != 0.5)
    return (
        f"This page covers the whole range of {fit.response_name}, not only its average, and how "
        f"that range changes with the other columns (the covariates). It follows three quantiles: "
        f"{_and([f'{level:.0%}' for level in levels])}. The {example:.0%} quantile is the value "
        f"that {example:.0%} of similar cases do not exceed, and the 50% quantile is the median."
    )


def data(fit: Fit, source: str, left_out: int) -> str:
    rows, name = fit.rows("a report"), fit.response_name
    exact = rows.lower == rows.upper
    text = f"The model learnt from {fit.n_rows:,} rows of {source}."
    if left_out:
        text += f" It left out {count(left_out, 'row')} with no {name}."
    if np.any(rows.frequencies != 1):
        text += f" With their weights they count as {_value(float(rows.frequencies.sum()))} cases."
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
        low, middle, high = map(_value, ends.tolist())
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
                _value, column.labels(np.array([item.low, item.typical, item.high]))
            )
            values = (
                count(len(column.levels), "level") if column.categorical else f"{low} to {high}"
            )
        lines.append((column.name, values, typical, f"{missing:,}"))
    return pd.DataFrame(lines, columns=["Covariate", "Values", "Typical", "Missing"])


def convergence(found: Diagnostics, n_draws: int) -> str:
    if diverged(found, n_draws):
        return "The computation often lost its way (it diverged), so treat the results with care."
    if found.converged:
        return "The computation passed its convergence test."
    if found.quantile_error < STABLE:
        return "The computation missed its strict convergence test, but its predictions are stable."
    return "The computation did not settle, so treat these results as provisional."


def convergence_detail(found: Diagnostics, chains: int) -> str:
    figures = f"R-hat is {found.rhat:.3f}, below the limit of {RHAT_LIMIT}"
    return (
        f"The model was fitted {chains} times from different starts, and the lines below should "
        f"overlap. Fitting again would move a prediction by about {found.quantile_error:.1%} of "
        "the spread among similar cases. For specialists: "
        f"{figures if found.converged else failures(found)}."
    )


def calibration(found: Calibration) -> str:
    meant, held, low, high = found.counts(0.05, 0.95).iloc[0] / found.total
    right = low <= held <= high or abs(held - meant) <= _HARMLESS_MISS
    verdict = "about right" if right else "too narrow" if held < meant else "too wide"
    text = f"Ranges meant to hold 90% of cases held {held:.0%}, so they are {verdict}."
    if misses := found.tail_misses():
        text += f" Do not rely on the extremes: {'; '.join(map(str, misses))}."
    if not found.reliable:
        text += " This check is rough for this fit, so confirm it on new data."
    return text


def calibration_detail(fit: Fit) -> str:
    text = (
        "Each row was predicted as if the model had not seen it. If the predictions are honest, "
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
        return f"No covariate moves {fit.response_name}."
    others = f", followed by {_and(names[1:])}" if names[1:] else ""
    return f"The covariate that moves {fit.response_name} most is {names[0]}{others}."


def importance_detail(fit: Fit) -> str:
    return (
        f"Each dot is how far a covariate typically shifts a quantile, in the units of "
        f"{fit.response_name}, and its line is the range that the data allow (95% credible)."
    )


def effects_detail(fit: Fit) -> str:
    return (
        f"Each picture shows how {fit.response_name} changes with one covariate among otherwise "
        "similar cases. Zero is the average, and bands and brackets are 95% credible ranges. Where "
        "the three quantiles move apart, the covariate changes the spread as well as the level. "
        "These are associations, which need not be causes. The model pulls an uncertain effect "
        "toward zero, so a small one here is no proof that there is none."
    )


def change(estimate: float, low: float, high: float) -> str:
    """Put a change and its interval in words, with no minus sign."""
    if low == high == 0:
        return "stays the same"
    size, down, up = (_value(abs(value)) for value in (estimate, low, high))
    if low < 0 < high:
        way = "fall" if estimate < 0 else "rise"
        return f"may {way} by {size} (anywhere from a fall of {down} to a rise of {up})"
    return f"falls by {size} ({up} to {down})" if low < 0 else f"rises by {size} ({down} to {up})"


def effect(name: str, found: Any) -> tuple[Any, str]:
    """Return the part of an effect that is worth drawing, and a sentence about it."""
    share, x = found["share"].values, found["x"].values
    if is_levels(x):
        common = np.flatnonzero(share >= min(_RARE, np.sort(share)[-2]))
        order = common[np.argsort(found["estimate"].values.mean(axis=0)[common], kind="stable")]
        start, stop = order[0], order[-1]
    else:
        start, stop = np.searchsorted(np.cumsum(share), [0.05, 0.95])
        if start == stop:
            start, stop = 0, len(x) - 1
        # A last bin that is mostly empty space would squeeze the rest of the picture.
        wide = np.diff(x)[[0, -1]] > (x[-1] - x[0]) / 3
        if len(x) > _TRIMMED_POINTS:
            found = found.isel(
                x=slice(min(int(wide[0]), start), max(len(x) - int(wide[1]), stop + 1))
            )
    draws = found["draws"].sel(x=x[stop]) - found["draws"].sel(x=x[start])
    changes = []
    for tau in found["tau"].values:
        values = draws.sel(tau=tau).values.ravel()
        low, high = map(float, credible_interval(values, 0.95))
        changes.append(f"the {tau:.0%} quantile {change(float(values.mean()), low, high)}")
    text = f"As {name} goes from {_value(x[start])} to {_value(x[stop])}, {_and(changes)}."
    if missing := found.attrs["n_missing"]:
        text += f" This leaves out {count(missing, 'row')} with no {name}."
    return found, text
