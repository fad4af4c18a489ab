"""Says how each covariate was read, so that a user can see a wrong guess."""

from __future__ import annotations

import numpy as np
import pandas as pd

from quinn._checks.messages import count, listing, setting, show
from quinn._data import times
from quinn._data.covariates import Covariates
from quinn._data.encoding import Covariate
from quinn._data.terms.dates import Calendar
from quinn._posterior.fitted_model import Fit

_SCREENFUL = 20  # columns. Beyond it, the numbers that have no gaps share one line
_LEVELS_SHOWN = 6  # these fit on a line


def describe_columns(fit: Fit) -> str:
    """Return a line for each covariate: its kind, its levels or range, and its gaps."""
    rows, plain = [], []
    for j, item in enumerate(fit.covariates.items):
        ordinary = item.column.kind == "number" and item.width and not item.had_gaps
        if ordinary and len(fit.covariates.items) > _SCREENFUL:
            plain.append(item.column.name)
            continue
        gaps = "some gaps" if item.had_gaps else "no gaps"
        if item.had_gaps and fit.training is not None:
            gaps = count(int(np.isnan(fit.training.codes[:, j]).sum()), "gap")
        kind = "empty" if np.isnan(item.typical) else item.column.kind
        rows.append((item.column.name, kind, gaps, _values(item)))
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if plain:
        lines.append(f"{count(len(plain), 'number')} with no gaps: {listing(plain, _SCREENFUL)}")
    return "\n".join(["How each column was read", *lines])


def describe_chart(covariates: Covariates) -> list[str]:
    """Return the lines that say what the fit made of a map's columns."""
    chart, lines = covariates.chart, []
    if chart and chart.globe:
        lines.append("they are a longitude and a latitude, so distances are on the globe")
    if chart and chart.found:
        off = setting("coordinates", None)
        lines.append(f"the fit found that neighbours on this map are alike; {off} turns that off")
    return [f"{'':<12}{line}" for line in lines]


def _values(item: Covariate) -> str:
    column = item.column
    if np.isnan(item.typical):
        return ""
    if column.categorical:
        return f"{count(len(column.levels), 'level')}: {listing(column.levels, _LEVELS_SHOWN)}"
    ends = column.labels(np.array([item.low, item.high]))
    low, high = map(show, ends) if column.kind == "number" else pd.Series(ends).astype(str)
    zone = " UTC" if column.zone == times.SEVERAL_ZONES else ""
    if times.is_named(column.zone):
        zone = f" {column.zone}"
    calendar = [term.part for term in item.terms if isinstance(term, Calendar)]
    parts = f"; follows the {', '.join(calendar)}" if calendar else ""
    return f"always {low}{zone}" if item.low == item.high else f"{low} to {high}{zone}{parts}"
