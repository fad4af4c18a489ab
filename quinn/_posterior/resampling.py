"""The luck of a sample: random weights for its rows, as in a Bayesian bootstrap.

A weight is a hash of a draw's number and of the key of a *unit*, which is a row, a group, or a
block of a series or a map. So nothing is stored, and a unit has the same weights in every scenario.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from quinn._data.covariates import Covariates
from quinn._math.arrays import Array

_ENOUGH = 10  # units, with which no finer ones are sought


@dataclass(frozen=True)
class Units:
    """Each row's key, and how many observations its weight stands for."""

    keys: Array
    counts: Array

    def weights(self, draws: Array, rows: Array | slice = slice(None)) -> Array:
        """Return weights with a mean of 1 and a variance of 1 / count: (n_draws, n_rows)."""
        uniform = (_mixed(self.keys[rows], draws) >> np.uint64(11)) / 2.0**53
        return np.asarray(1 - (np.log1p(-uniform) + 1) / np.sqrt(self.counts[rows]))

    def signs(self, draws: Array) -> Array:
        """Return 1 or -1, independently of the weights: (n_draws, n_rows)."""
        words, bit = np.divmod(draws, 64)
        distinct, word = np.unique(words, return_inverse=True)
        octets = _mixed(~self.keys, distinct).astype("<u8").view("u1").reshape(len(distinct), -1, 8)
        bits = octets[word, :, bit // 8] >> (bit % 8).astype("u1")[:, None] & 1
        return np.asarray(1 - 2 * bits.astype(np.int8))


@dataclass(frozen=True)
class Origins:
    """Where some rows came from: each one's label, and its key in each kind of larger unit.

    `counts` is 0 unless the fit took weights as counts of observations.
    """

    labels: Array
    shared: Array  # (n, n_kinds): the kind that is preferred first
    counts: Array

    @classmethod
    def of(
        cls, covariates: Covariates, n_fitted: int, codes: Array, X: Any = None,
        counts: Array | float = 0.0, own: Collection[int] = (),
    ) -> Origins:  # fmt: skip
        """Label the rows by X's index, or else by position. The `own` groups are no units."""
        indexed = isinstance(X, pd.DataFrame | pd.Series) and len(X) == len(codes)
        labels = X.index if indexed else pd.RangeIndex(len(codes))
        kinds = _kinds(covariates, n_fitted, codes, own)
        shared = np.array([_hashed(pd.DataFrame(kind + 0.0)) for kind in kinds], np.uint64)
        return cls(_hashed(labels), shared.reshape(-1, len(codes)).T, counts * np.ones(len(codes)))

    def take(self, rows: Array | slice) -> Origins:
        return Origins(self.labels[rows], self.shared[rows], self.counts[rows])

    def units(self) -> Units:
        """Choose the largest units of which these rows have enough. One alone has no luck."""
        n, sizes = len(self.labels), [len(pd.unique(keys)) for keys in self.shared.T]
        if max(sizes, default=0) > 1:
            return Units(self.shared[:, np.minimum(sizes, _ENOUGH).argmax()], np.ones(n))
        # Two tables may both be numbered from 0, so their lengths tell them apart too.
        repeat = pd.Series(self.labels).groupby(self.labels).cumcount().to_numpy("u8")
        keys = self.labels + repeat * np.uint64(n) + np.uint64(n)
        return Units(pd.util.hash_array(keys), np.maximum(self.counts, 1))


def _kinds(
    covariates: Covariates, n_fitted: int, codes: Array, own: Collection[int]
) -> list[Array]:
    """Return the columns that tell apart each kind of unit. The coarsest groups come first."""
    items = covariates.items
    groups = [(len(items[j].column.levels), j) for j in covariates.groups if j not in own]
    found = [(s.covariate, t) for s, t in covariates.clusters.items() if t.partner is None]
    groups += [(term.n_levels, j) for j, term in found if term.nominal]
    kinds = [codes[:, [j]] for _, j in sorted(groups)]
    if panel := [j for j in covariates.panel if j not in own]:
        kinds.append(codes[:, panel])
    if located := covariates.located:
        # Both the number of blocks and their size grow as the root of the number of rows.
        low, high = np.array([(items[j].low, items[j].high) for j in located]).T
        width = np.where(high > low, high - low, 1) / np.ceil(n_fitted ** (0.5 / len(located)))
        kinds.append((codes[:, located] - low) // (width * (1 + 1e-9)))
    return kinds + [codes[:, [j]] for j, term in found if not term.nominal and j not in own]


def _hashed(values: pd.Index | pd.DataFrame) -> Array:
    return np.asarray(pd.util.hash_pandas_object(values, index=False))


def _mixed(keys: Array, draws: Array) -> Array:
    """Return 64 random bits for each draw and key, by the steps of SplitMix64."""
    bits = keys + (draws[:, None].astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return np.asarray(bits ^ bits >> np.uint64(31))
