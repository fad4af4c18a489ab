"""Splits rows into the subgroups that ``by=`` asks for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from quinn._data.columns import Column
from quinn._data.covariates import Covariates
from quinn._math.arrays import Array, weighted_quantile

_BINS = 4
_DIGITS = range(3, 18)  # a bin's ends get as few as tell them apart


@dataclass(frozen=True)
class Subgroups:
    """Each subgroup's label and the positions of its rows. With no `name`, all rows are one."""

    name: str | None
    members: list[tuple[Any, Array]]

    @classmethod
    def of(cls, covariates: Covariates, by: Any, codes: Array, weights: Array) -> Subgroups:
        """Split by a covariate's levels or few values, or else into bins of equal weight."""
        if by is None:
            return cls(None, [(None, np.arange(len(codes)))])
        j = covariates.position(by)
        column, values = covariates.items[j].column, codes[:, j]
        gaps, new = np.isnan(values), (values < 0) & column.categorical
        present = ~gaps & ~new
        distinct = np.unique(values[present])
        if column.categorical or len(distinct) <= _BINS:
            labels = pd.Series(column.labels(distinct)).tolist()
            flags = [values == value for value in distinct]
        else:
            place = bins(np.where(present, values, np.nan), weights, _BINS)
            flags = [place == each for each in np.unique(place[present])]
            labels = spans(column, np.array([(values[f].min(), values[f].max()) for f in flags]))
        for label, rows in (("(new)", new), ("(missing)", gaps)):
            if rows.any():
                labels, flags = [*labels, label], [*flags, rows]
        return cls(column.name, list(zip(labels, map(np.flatnonzero, flags), strict=True)))

    def table(self, compute: Callable[[Array], pd.DataFrame]) -> pd.DataFrame:
        """Join the table of each subgroup's rows, with its label in a first column."""
        parts = [compute(rows) for _, rows in self.members]
        table = pd.concat(parts, ignore_index=True)
        if self.name is not None:
            each = zip(self.members, parts, strict=True)
            labels = [label for (label, _), part in each for _ in range(len(part))]
            table.insert(0, f"by {self.name}" if self.name in table else self.name, labels)
        return table


def bins(values: Array, weights: Array, count: int) -> Array:
    """Return each value's place among bins of about equal weight, or -1 for a gap."""
    present = ~np.isnan(values)
    cuts = weighted_quantile(values[present], weights[present], np.arange(1, count) / count)
    # A cut at the largest value would leave nothing above it.
    cuts = np.minimum(cuts, np.unique(values[present])[-2])
    return np.where(present, np.searchsorted(cuts, values), -1)


def spans(column: Column, ends: Array) -> list[str]:
    """Name bins by their least and greatest values, which have the shape (n_bins, 2)."""
    values = column.labels(ends.ravel())
    words = pd.Series(values).astype(str).tolist()
    if column.kind == "number":
        for digits in _DIGITS:
            words = [f"{v:.{max(digits, len(f'{abs(v):.0f}'))}g}" for v in values]
            if len(set(words)) == len(set(values)):
                break
    pairs = zip(words[::2], words[1::2], strict=True)
    return [low if low == high else f"{low} to {high}" for low, high in pairs]
