"""What a page that is sent to others may say of some rows: nothing that only a few of them have."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks.findings import Miss
from quinn._checks.messages import show
from quinn._data.columns import Column
from quinn._data.response import Observations
from quinn._evaluation.calibration import unit_weights
from quinn._math.arrays import Array, tally
from quinn._posterior.fitted_model import Fit

FEWEST = 5  # rows that must share a label or a value, before it is shown as it is
_MANY = 20  # a category with so many levels, most of them with fewer rows, is like a list of people
# What a message quotes. It may have been cut short.
_TEXT = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|['"].{76}\.\.\.)"""
_DATE = r"\d{4}-\d\d-\d\d(?:[ T]\d[\d:]*(?:\.\d+)?)?"
# A number or a duration, unless it counts rows or points to one.
_NUMBER = (
    r"(?<![\w:.,-])(?<!line )(?<!row )"
    r"(?>-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]?\d+)?(?: days(?: \+?\d[\d:]*(?:\.\d+)?)?)?)"
    r"(?![\w:%]| rows?\b| more\b)"
)


def rounded(values: Array, among: Array, counts: Array, dates: bool = False) -> Array:
    """Move values into the bulk of some others, and round each to a step that several rows share.

    `counts` says how many rows have each of the others. Dates are days since 1970.
    """
    known, counts = tally(among[np.isfinite(among)], counts[np.isfinite(among)])
    if len(known) == 0 or (len(known) <= 2 and counts.sum() >= 2 * FEWEST and not dates):
        return values
    through = np.cumsum(counts)
    edge = min(FEWEST, np.ceil(through[-1] / 3))

    def at(rank: Array) -> Array:
        return known[np.searchsorted(through, np.clip(rank, edge, through[-1] + 1 - edge))]

    low, high = at(np.array([0, np.inf]))
    values = np.clip(values, low, high)
    place = np.searchsorted(known, values).clip(max=len(known) - 1)
    rank, reach = through[place] - counts[place] / 2, max(FEWEST, through[-1] / 100)
    widths = at(rank + reach) - at(rank - reach)
    exact = (known[place] == values) & (counts[place] >= reach) | (widths == 0) | np.isnan(values)
    if dates and high - low > 366:
        widths = np.maximum(widths, 31)  # any day but a month's first would look like some row's
    found = values.astype(float)
    for i in np.flatnonzero(~exact):
        marks = _marks(values[i], widths[i], dates)
        found[i] = min(marks, key=lambda mark: (not low <= mark <= high, abs(mark - values[i])))
    return found


def in_days(values: Array) -> Array:
    """Return dates as days since 1970, durations as days, and numbers as they are."""
    values = values - np.datetime64(0, "D") if values.dtype.kind == "M" else values
    return values / np.timedelta64(1, "D") if values.dtype.kind == "m" else values


def _marks(value: float, width: float, dates: bool) -> Array:
    """Return the round values on each side of one, which are at most `width` apart."""
    if dates and width >= 31:
        start = np.datetime64(int(value), "D").astype(f"datetime64[{'M' if width < 366 else 'Y'}]")
        both = (start.astype(int) + np.arange(2)).astype(start.dtype)
        return np.asarray(both.astype("datetime64[D]").astype(float))
    power = int(np.floor(np.log10(width)))
    step = max(m for m in (1, 2, 5) if m == 1 or m * 10.0**power <= width)
    below = int(np.floor(value / (step * 10.0**power)))
    return np.array([float(f"{step * k}e{power}") for k in (below, below + 1)])


@dataclass(frozen=True)
class Discretion:
    """Judges by these `rows` of the fit's columns. `name_groups` lets every label be shown."""

    fit: Fit
    rows: Observations
    name_groups: bool

    @property
    def counts(self) -> Array:
        """How many people each row stands for in the table, which is one in a survey."""
        return self.rows.frequencies / unit_weights(self.rows.frequencies)

    def like_groups(self, j: int) -> bool:
        sizes = self._sizes(j)
        listed = len(sizes) >= _MANY and np.median(sizes) < _MANY
        series = j in self.fit.covariates.panel and self._column(j).categorical
        return j in self.fit.covariates.groups or series or bool(listed)

    def hidden(self, j: int) -> Array:
        """Flag the levels that may not be named."""
        return ((self._sizes(j) < FEWEST) | self.like_groups(j)) & (not self.name_groups)

    def rounded(self, j: int, values: Array) -> Array:
        return rounded(values, self.rows.codes[:, j], self.counts, self._column(j).kind == "date")

    def miss(self, miss: Miss) -> Miss:
        j = self.fit.covariates.position(miss.covariate)
        if (column := self._column(j)).categorical:
            if miss.where in self._secrets(j):
                which = "groups" if self.like_groups(j) else "rare levels"
                return replace(miss, where=f"one of its {which}")
            return miss
        where = self._blurred(j, miss.where)
        if where == miss.where:
            return miss
        few = miss.rows < FEWEST or len(set(where.split(" to "))) < len(miss.where.split(" to "))
        return replace(miss, where=f"a few {column.kind}s" if few else f"about {where}")

    def caution(self, text: str, own: bool = False) -> str:
        """Blank what a warning quotes from rows. New labels stay if they are the user's `own`."""
        names, parts = list(map(repr, self.fit.covariates.names)), []
        for part in re.split(r"""(?=\b[Cc]olumn ['"])""", text):
            j = next((j for j, n in enumerate(names) if part[1:].startswith(f"olumn {n}")), None)
            parts.append(self._blanked(part, j, own))
        return "".join(parts)

    def _blanked(self, text: str, j: int | None, own: bool) -> str:
        fit, labelled = self.fit, j is not None and self._column(j).categorical
        # The third is a setting that a warning may advise.
        allowed = {*map(repr, fit.covariates.names), repr(fit.response_name), "'sampling'"}
        if labelled and j is not None:
            if self.name_groups or (own and not self.hidden(j).any()):
                return text
            allowed |= set(map(show, self._column(j).levels)) - self._secrets(j)
        of_a_row = labelled or re.search(r"\b(line|row) \d|z-scores have a mean", text)

        def blank(match: re.Match[str]) -> str:
            if match[0] in allowed or not (of_a_row or match[0][0] in "'\""):
                return match[0]
            return "[not shown]"

        text = re.sub(f"{_TEXT}|{_DATE}|{_NUMBER}", blank, text)
        return text if of_a_row or j is None else self._blurred(j, text)

    def _blurred(self, j: int, text: str) -> str:
        """Round the values of covariate j that a text holds."""
        kind = self._column(j).kind

        def blur(match: re.Match[str]) -> str:
            if match[0][0] in "'\"":
                return match[0]
            if kind == "number":
                return show(self.rounded(j, np.array([float(match[0].replace(",", ""))]))[0])
            read: Any = pd.Timestamp(match[0]) if kind == "date" else pd.Timedelta(match[0])
            days = self.rounded(j, in_days(np.array([read.to_numpy()])))[0]
            return str(np.datetime64(int(days), "D")) if kind == "date" else f"{days:g} days"

        return re.sub(f"{_TEXT}|{_DATE if kind == 'date' else _NUMBER}", blur, text)

    def _column(self, j: int) -> Column:
        return self.fit.covariates.items[j].column

    def _secrets(self, j: int) -> set[str]:
        return set(map(show, self._column(j).labels(np.flatnonzero(self.hidden(j)))))

    def _sizes(self, j: int) -> Array:
        codes, size = self.rows.codes[:, j], len(self._column(j).levels)
        known = (codes >= 0) & (size > 0)
        return np.bincount(codes[known].astype(int), self.counts[known], size)
