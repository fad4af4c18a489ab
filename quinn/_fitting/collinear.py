"""Fits nearly equal columns, such as a spectrum's, through their principal components.

What such columns tell lies in their small differences. To read those takes large weights that
cancel, which the prior forbids and the sampler cannot find. The components are linear in the
columns, so their weights are turned back into the columns' own once they are sampled.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import rankdata

from quinn._data.columns import Column
from quinn._data.covariates import Covariates
from quinn._data.encoding import Covariate
from quinn._data.terms.levels import Special
from quinn._data.terms.numbers import Value
from quinn._fitting.pilot import Pilot
from quinn._math.arrays import Array
from quinn._math.network import Network

_ALIKE = 0.99  # a column's correlation with some other
_FINE = 0.15  # the SD below which a component is out of the usual prior's reach
_GAIN, _GAIN_A_ROW = 10.0, 0.1  # the log score that the fine components must add
_FEWEST_ROWS, _ROWS, _ROWS_A_COMPONENT, _MOST_COMPONENTS = 20, 2000, 5, 64


@dataclass(frozen=True)
class Blend:
    """The covariates `columns`, read by `items`, and the matrix from their inputs to components."""

    columns: Array
    items: tuple[Covariate, ...]
    matrix: Array

    @classmethod
    def find(cls, pilot: Pilot, spared: Collection[str]) -> Blend | None:
        """Return a blend if columns are nearly equal, and their differences predict."""
        pilot, items = pilot.take(slice(_ROWS)), pilot.covariates.items
        plain = [
            j
            for j, item in enumerate(items)
            if item.column.kind in ("number", "duration") and item.term(Value) and item.free
            if not (item.had_gaps or item.term(Special) or item.place or item.column.name in spared)
            if j not in pilot.covariates.panel
        ]
        if len(pilot) < _FEWEST_ROWS or len(plain) < 2:
            return None
        if not len(columns := _alike(pilot.codes, plain)):
            return None
        straight = tuple(_straight(items[j], pilot.codes[:, j], pilot.frequency) for j in columns)
        x = cls(columns, straight, np.eye(len(columns)))._scores(pilot.codes)
        _, sizes, axes = np.linalg.svd(x / np.sqrt(len(x)), full_matrices=False)
        others = pilot.x[:, ~np.isin(pilot.covariates.covariate_of, columns)]
        whole, coarse = (
            pilot.ridge(np.hstack([others, part]), pilot.y)
            for part in (x, x @ axes[sizes > _FINE].T)
        )
        errors = [pilot.frequency @ (pilot.y - line.predictions) ** 2 for line in (coarse, whole)]
        if np.log(errors[0] / (errors[1] + 1e-300)) / 2 < max(_GAIN / len(x), _GAIN_A_ROW):
            return None
        # The ridge keeps over half of a component that is this large.
        count = np.sum(len(x) * sizes**2 > whole.penalty)
        count = min(count, len(x) // _ROWS_A_COMPONENT, _MOST_COMPONENTS)
        return cls(columns, straight, axes[:count].T / sizes[:count])

    def applied(self, covariates: Covariates, codes: Array) -> tuple[Covariates, Array]:
        """Put the components in the first of the columns' places, and leave the rest idle."""
        items, codes, count = list(covariates.items), codes.copy(), self.matrix.shape[1]
        codes[:, self.columns[:count]] = self._scores(codes)
        for k, j in enumerate(self.columns):
            column = Column(f"component {k + 1}", "number")
            items[j] = Covariate(
                column, 0.0, -np.inf, np.inf, False, (Value(0.0, 1.0),) * (k < count)
            )
        return replace(covariates, items=tuple(items)), codes

    def restored(
        self, blended: Covariates, sampled: Network, weights: Array
    ) -> tuple[Covariates, Network, Array]:
        """Return a network of the components as the same network of the columns."""
        items = list(blended.items)
        for j, item in zip(self.columns, self.items, strict=True):
            items[j] = item
        covariates = replace(blended, items=tuple(items))
        own, theirs = (np.isin(c.covariate_of, self.columns) for c in (covariates, blended))
        mixing = np.zeros((len(own), len(theirs)))
        mixing[~own, ~theirs], mixing[np.ix_(own, theirs)] = 1, self.matrix
        # One column beyond its range says nothing of whether a component is.
        ends = np.repeat([[-np.inf], [np.inf]], len(own), axis=1)
        ends[:, ~own] = np.array(sampled.input_range)[:, ~theirs]
        lookups = [
            replace(each, slopes=tuple(int(mixing[:, j].argmax()) for j in each.slopes))
            for each in sampled.lookups
        ]
        network = replace(
            sampled, n_inputs=len(own), lookups=tuple(lookups),
            input_range=tuple(map(tuple, ends.tolist())),
        )  # fmt: skip
        first, *later, linear = sampled.split(weights)
        parts = [first[..., :1, :], mixing @ first[..., 1:, :], *later, mixing @ linear]
        parts.append(weights[..., sampled.n_dense :])
        weights = np.concatenate(
            [part.reshape(*part.shape[:2], part[0, 0].size) for part in parts], axis=2
        )
        return covariates, network, weights

    def _scores(self, codes: Array) -> Array:
        each = zip(self.items, self.columns, strict=True)
        return (
            np.column_stack([item.terms[0].inputs(codes[:, j])[0] for item, j in each])
            @ self.matrix
        )


def _alike(codes: Array, columns: list[int]) -> Array:
    """Return those of the columns that are nearly a multiple of another.

    Their ranks must agree too, as one far row is enough to make a correlation high.
    """
    values = codes[:, columns]
    with np.errstate(all="ignore"):  # a sample may be constant, or overflow
        both = np.abs([np.corrcoef(each.T) for each in (values, rankdata(values, axis=0))])
    return np.array(columns)[(both > _ALIKE).all(axis=0).sum(axis=0) > 1]


def _straight(item: Covariate, codes: Array, weights: Array) -> Covariate:
    """Read a column with no bend or levelling, which would swamp its differences from the rest."""
    centre = float(np.average(codes, weights=weights))
    spread = float(np.sqrt(np.average((codes - centre) ** 2, weights=weights)))
    return replace(item, terms=(Value(centre, spread or item.high - item.low),))
