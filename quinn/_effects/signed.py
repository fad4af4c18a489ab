"""The table of signed effects: a mean slope for each number, and a difference for each level."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from quinn._data.covariates import Covariates
from quinn._data.named_effects import NamedEffect
from quinn._effects.contrast import Comparer
from quinn._effects.evaluator import Evaluator
from quinn._math.arrays import Array, tally, weighted_quantile
from quinn._math.warp import Warp
from quinn._posterior.fitted_model import Fit

LEVELS = (0.1, 0.5, 0.9)
_BINS = 16  # a row's slope is taken across its bin, as the data say little of a finer one
_STRATA, _FEWEST, _MOST = 1600, 40, 200  # of the rows: for all terms together, and for each
_PLAIN_DIGITS = 7  # beyond which a number is written with an exponent
_TOGETHER = 32  # levels that are freed in one step


class _Unrounded(Warp):
    """Gives a discrete response's quantiles as they are before rounding, so they have slopes."""

    def inverse(self, v: Array) -> Array:
        return self.values(v)


def usual_terms(covariates: Covariates) -> list[NamedEffect]:
    every = (e for e in covariates.effects.values() if e.slots and not e.part)
    return [effect for effect in every if effect.column.kind != "group"]


def signed_effects(
    fit: Fit, terms: Sequence[NamedEffect], quantiles: Any = None,
    statistic: Callable[[Any], Any] | None = None, X: Any = None, level: Any = 0.95,
    resample: bool = True, most_levels: int = sys.maxsize,
    hidden: Callable[[int], Array] | None = None,
) -> pd.DataFrame:  # fmt: skip
    """Return term, tau, estimate, se, lower and upper.

    A category shows only its commonest `most_levels`, and none that are flagged as `hidden`.
    """
    seen = fit.rows("an effect that is free of the prior's pull")
    fit = replace(fit, warp=_Unrounded(**vars(fit.warp)))
    size = sum(max(min(len(effect.column.levels), most_levels) - 1, 1) for effect in terms)
    evaluator = Evaluator(
        fit, fit.thinned("auto"), X=X, statistic=statistic, level=level,
        quantiles=LEVELS if quantiles is None and statistic is None else quantiles,
        n_rows=min(max(_STRATA // max(size, 1), _FEWEST), _MOST),
    )  # fmt: skip
    comparer, found, references = Comparer(evaluator, resample), dict[str, Array](), {}
    for effect in terms:
        item = fit.covariates.items[effect.covariate]
        values = effect.values(item, item.quantities(seen.codes[:, effect.covariate]))
        present = values >= (0 if effect.column.categorical else -np.inf)
        if hidden and item.column.categorical:
            present &= ~np.isin(values, np.flatnonzero(hidden(effect.covariate)))
        distinct, counts = tally(values[present], seen.frequencies[present])
        if len(distinct) < 2:
            continue  # such as a column with one value and some gaps
        codes = item.quantities(evaluator.codes[:, effect.covariate])
        if not len(rows := np.flatnonzero(~np.isnan(codes))):
            raise ValueError(
                f"No row of X has a value for {effect.name!r}. Leave it out of terms, or pass "
                "other rows."
            )
        if effect.column.categorical:
            reference, *others = distinct[np.argsort(-counts, kind="stable")[:most_levels]]
            references[effect.name] = effect.column.levels[int(reference)]
            found |= _levels(comparer, effect, rows, reference, np.sort(others))
        else:
            ends = _across(codes[rows], distinct, counts)
            tilt = comparer.tilt(effect, rows)
            found[effect.name] = comparer.change(effect, rows, tilt, ends, slope=True)
    table = evaluator.tables("term", found)
    response = fit.response_name if statistic is None else "the statistic"
    table.attrs = {"response": response, "reference": references}
    return table


def with_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Lay effects out with a column for each level, each to the second digit of its error."""

    def cell(estimate: float, error: float) -> str:
        digits = 1 - int(np.floor(np.log10(error))) if 0 < error < np.inf else 0
        if abs(digits) > _PLAIN_DIGITS:
            return f"{estimate:.3g} ({error:.2g})"
        return f"{estimate:z,.{max(digits, 0)}f} ({error:,.{max(digits, 0)}f})"

    cells, taus = [*map(cell, table["estimate"], table["se"])], table["tau"].unique()
    names = table["term"][:: len(taus)].tolist()
    return pd.DataFrame(np.reshape(cells, (len(names), -1)), names, taus)


def _levels(
    comparer: Comparer, effect: NamedEffect, rows: Array, reference: float, others: Array
) -> Iterator[tuple[str, Array]]:
    for some in np.array_split(others, -(-len(others) // _TOGETHER)):
        tilt = comparer.tilt(effect, rows, np.append(reference, some))
        for code, label in zip(some, effect.column.labels(some), strict=True):
            ends = np.array([reference, code])
            yield f"{effect.name}: {label}", comparer.change(effect, rows, tilt, ends)


def _across(values: Array, distinct: Array, counts: Array) -> Array:
    """Return the nearest edges below and above each value, among the training rows' bins."""
    edges = distinct
    if len(distinct) > _BINS + 1:
        inner = weighted_quantile(distinct, counts, np.arange(1, _BINS) / _BINS)
        edges = np.union1d(inner, distinct[[0, -1]])
    below = (np.searchsorted(edges, values, "left") - 1).clip(0, len(edges) - 2)
    above = np.searchsorted(edges, values, "right").clip(1, len(edges) - 1)
    # Beyond the training range, the outer bin is carried along with the row.
    return np.array([edges[below], edges[above]]) + (values - values.clip(edges[0], edges[-1]))
