"""The table that ``quinn predict`` writes."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks import arguments as check
from quinn._checks.messages import listing
from quinn._data.response import Observations
from quinn._front.files.layout import Say
from quinn._math.arrays import Array
from quinn._math.warp import Warp
from quinn._posterior.distribution import Distribution
from quinn._posterior.fitted_model import Fit
from quinn._posterior.given import predictor_given
from quinn._posterior.serving import quick_quantiles

# A spreadsheet runs a cell that starts so, unless it is a plain number or a lone dash.
_FORMULA = re.compile(r"\s*(?![+-][\d.,]*([eE][+-]?\d+)?$)[=+@-]")
_DIGITS = 6  # significant, in an answer
_DIGITS_OF_SPREAD = 4  # and at least so many of the response's spread
_ENDS = ("lower", "upper")


@dataclass(frozen=True)
class Request:
    """What is asked of each row. `zscore` is the name of the column with its response."""

    levels: list[float]
    mean: bool
    thresholds: list[float]
    zscore: str | None
    bands: float | None

    @classmethod
    def read(cls, options: Namespace) -> Request:
        levels = check.levels("--quantiles", options.quantiles).tolist()
        thresholds = check.vector("--exceed", options.exceed).tolist()
        if options.bands is not None:
            check.levels("--bands", options.bands)
        return cls(levels, options.mean, thresholds, options.zscore, options.bands)

    @property
    def titles(self) -> list[str]:
        names = [f"q{level}" for level in self.levels] + ["mean"] * self.mean
        names += [f"p_over_{np.format_float_positional(y, trim='-')}" for y in self.thresholds]
        names += ["zscore"] * (self.zscore is not None)
        suffixes = ["", *(f"_{end}" for end in _ENDS if self.bands)]
        return [name + suffix for name in names for suffix in suffixes]

    def answer(
        self, fit: Fit, frame: pd.DataFrame, given: Observations | str | None, y: pd.Series | None
    ) -> pd.DataFrame:
        """`y` has the responses that are to get a z-score, and gaps for the others."""
        codes, digits = fit.covariates.read(frame[fit.covariates.names]), _digits(fit.warp)

        @cache
        def distribution() -> Distribution:
            return Distribution(predictor_given(fit, codes, given))

        def ask(question: Callable[[Any], Any]) -> Array:
            """Return (row, answer, estimate and any ends)."""
            dist = distribution()
            if self.bands is None:
                return np.reshape(question(dist), (len(codes), -1, 1))
            table = question(dist.bands(self.bands))
            return table[["estimate", *_ENDS]].to_numpy().reshape(len(codes), -1, 3)

        if fit.network.dependence and distribution()._predictor.conditioned:
            quantiles = ask(lambda d: d.quantile(self.levels))
        else:  # they are those of `predict`, with or without their bands
            quantiles = quick_quantiles(fit, codes, self.levels)[..., None]
            if self.bands:
                quantiles = np.dstack([quantiles, ask(lambda d: d.quantile(self.levels))[..., 1:]])
        parts = [_rounded(quantiles, digits)]
        if self.mean:
            parts.append(_rounded(ask(lambda d: d.mean()), digits))
        if self.thresholds:
            parts.append(_rounded(ask(lambda d: d.sf(grid=self.thresholds)), _DIGITS))
        if y is not None:
            scores = np.full_like(quantiles[:, :1], np.nan)
            if (seen := y.notna().to_numpy()).any():
                # A stand-in for each gap keeps the lines in messages true.
                scores[seen] = ask(lambda d: d.zscore(y.fillna(y[seen].iloc[0])))[seen]
            parts.append(_rounded(scores, _DIGITS))
        return pd.DataFrame(np.hstack(parts).reshape(len(codes), -1), columns=self.titles)


def scorable(fit: Fit, y: pd.Series, observed: Any, known: Array, say: Say) -> pd.Series:
    """Blank the responses that were censored or came late. `observed` has the `known` rows."""
    response, scored = Observations.read(observed), known.copy()
    late = fit.warp.observe(response.lower, response.upper, response.entry).late
    scored[known] = response.point & ~late
    for rows, reason in (
        (y.isna(), f"have no {y.name!r}"),
        (y.notna() & ~known, "have no event or no entry"),
        (~response.point, "have a censored response"),
        (response.point & late, "have a late entry"),
    ):
        if number := int(rows.sum()):
            say(f"{number:,} of {len(y):,} rows {reason}, and so no z-score.")
    return y.where(scored)


def _digits(warp: Warp) -> int:
    """Return how many digits an answer needs: more for a response that is far from zero."""
    low, high = warp.to_squeezed(np.array([-0.5, 0.5]))
    distance = max(abs(low), abs(high)) / max(high - low, np.finfo(float).tiny)
    return int(np.clip(_DIGITS_OF_SPREAD + np.log10(distance) + 1, _DIGITS, 17))


def _rounded(values: Array, digits: int) -> Array:
    """Round to significant digits, but keep all those before the point."""
    short = np.char.mod(f"%.{digits}g", values).astype(float)
    return np.where(np.abs(values) >= 10.0**digits, np.round(values), short)


def as_text(copied: pd.DataFrame, say: Say) -> pd.DataFrame:
    """Put an apostrophe before each name or cell that a spreadsheet would run as a formula."""
    changed = []

    def guarded(cell: object) -> object:
        if not (isinstance(cell, str) and _FORMULA.match(cell)):
            return cell
        changed.append(cell)
        return f"'{cell}"

    columns = {
        guarded(name): pd.Series(map(guarded, cells), dtype=object)
        for name, cells in copied.items()
    }
    if changed:
        say(f"Put ' before {listing(changed)}, which a spreadsheet would run as a formula.")
    return pd.DataFrame(columns)
