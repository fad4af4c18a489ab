"""Accumulated local effects (Apley and Zhu) of any function of a table of numbers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product

import numpy as np
from scipy import sparse
from scipy.ndimage import distance_transform_edt

from quinn._math.arrays import Array, tally, weighted_quantile
from quinn._math.subsample import some_rows

# Maps rows (n, d) to any number of outputs for each: (n_outputs, n).
Function = Callable[[Array], Array]
_CHUNK = 1000


@dataclass(frozen=True)
class Axis:
    """A column's edges, and the steps between them over which local effects are averaged.

    Steps join neighbours or, for levels with no order, lead from `hub` to each other edge.
    """

    column: int
    edges: Array
    hub: int | None = None

    @classmethod
    def at_quantiles(cls, column: int, values: Array, weights: Array, n_bins: int) -> Axis:
        values, counts = tally(values, weights)
        if len(values) > n_bins + 1:
            # One heavily tied value would otherwise use up most of the bins.
            for _ in range(n_bins):
                counts = np.minimum(counts, counts.sum() / n_bins)
            values = np.unique(weighted_quantile(values, counts, np.linspace(0, 1, n_bins + 1)))
        return cls(column, values)

    @classmethod
    def of_levels(cls, column: int, values: Array, weights: Array, ordered: bool) -> Axis:
        values, counts = tally(values, weights)
        return cls(column, values, None if ordered or len(values) < 3 else int(counts.argmax()))

    @cached_property
    def ends(self) -> Array:
        """The edge at which each step starts, and at which it ends: (2, n_steps)."""
        places = np.arange(len(self.edges))
        if self.hub is None:
            return np.array([places[:-1], places[1:]])
        return np.array([np.full(len(places) - 1, self.hub), np.delete(places, self.hub)])

    def accumulate(self, steps: Array, axis: int = -1) -> Array:
        """Turn each step's effect into each edge's, along one axis."""
        return np.insert(steps.cumsum(axis) if self.hub is None else steps, self.hub or 0, 0, axis)

    def step_of(self, x: Array) -> Array:
        """Return the step that each row informs, which is -1 for a row at the hub."""
        edge = np.searchsorted(self.edges, x[:, self.column])
        if self.hub is None:
            return np.maximum(edge - 1, 0)
        return np.where(edge == self.hub, -1, edge - (edge > self.hub))

    def neighbours(self, values: Array) -> list[tuple[Array, Array]]:
        """Return the edge on each side of every value, with its share in a linear interpolation."""
        position = np.interp(values, self.edges, np.arange(len(self.edges)))
        below = np.floor(position).astype(np.intp)
        above = np.minimum(below + 1, len(self.edges) - 1)
        return [(below, 1 - (position - below)), (above, position - below)]


@dataclass(frozen=True)
class Effect:
    """An effect on a grid of edges, (n_outputs, *grid), and the data's place on that grid.

    `gram` is the weighted mean, over the rows, of the outer product of their shares.
    """

    values: Array
    gram: sparse.csr_array

    @property
    def mass(self) -> Array:
        """The share of the data that each grid point stands for."""
        return np.asarray(self.gram.sum(axis=1)).reshape(self.values.shape[1:])

    @property
    def _flat(self) -> Array:
        return self.values.reshape(len(self.values), -1)

    def centred(self) -> Effect:
        mean = self._flat @ self.mass.ravel()
        return Effect((self.values.T - mean).T, self.gram)

    def deviation(self) -> Array:
        """Return the standard deviation of a centred effect over the data."""
        return np.sqrt(np.maximum((self._flat.T * (self.gram @ self._flat.T)).sum(axis=0), 0))

    def quarter_range(self) -> Array:
        return np.asarray(np.ptp(self._flat[:, self.mass.ravel() > 0], axis=1) / 4)


@dataclass(frozen=True)
class EffectRows:
    """The rows to average over. At most about `most` are evaluated, spread over the cells."""

    function: Function
    x: Array
    weights: Array
    most: int

    def main(self, axis: Axis) -> Effect:
        local, _ = self._local([axis])
        return Effect(axis.accumulate(local), self._gram([axis])).centred()

    def interaction(self, one: Axis, other: Axis) -> Effect:
        """Return the accumulated double difference, less its own main effects and its mean."""
        local, filled = self._local([one, other])
        if one.hub is None and other.hub is None and filled.any():
            nearest = distance_transform_edt(~filled, return_distances=False, return_indices=True)
            local = local[:, nearest[0], nearest[1]]
        surface = one.accumulate(other.accumulate(local), axis=1)
        along_one = self._first_order(surface, one, other)
        along_other = self._first_order(surface.transpose(0, 2, 1), other, one)
        pure = surface - along_one[:, :, None] - along_other[:, None, :]
        return Effect(pure, self._gram([one, other])).centred()

    def joint(self, one: Axis, other: Axis) -> Effect:
        pure = self.interaction(one, other)
        mains = self.main(one).values[:, :, None] + self.main(other).values[:, None, :]
        return Effect(pure.values + mains, pure.gram)

    def _local(self, axes: Sequence[Axis]) -> tuple[Array, Array]:
        """Average the difference across each cell's corners, and say which cells have rows."""
        shape = tuple(axis.ends.shape[1] for axis in axes)
        if 0 in shape:
            return np.zeros((len(self.function(self.x[:1])), *shape)), np.zeros(shape, dtype=bool)
        steps = np.array([axis.step_of(self.x) for axis in axes])
        rows = np.flatnonzero((steps >= 0).all(axis=0))
        cells = np.ravel_multi_index(tuple(steps[:, rows]), shape)
        chosen = _stratified(cells, self.most)
        rows, cells = rows[chosen], cells[chosen]
        totals = np.bincount(cells, self.weights[rows], np.prod(shape))
        average = sparse.csc_array(
            (self.weights[rows] / totals[cells], (cells, np.arange(len(rows)))),
            shape=(len(totals), len(rows)),
        )
        local = np.zeros((len(totals), len(self.function(self.x[:1]))))
        for start in range(0, len(rows), _CHUNK):
            part = slice(start, start + _CHUNK)
            for corner in product((0, 1), repeat=len(axes)):
                moved = self.x[rows[part]]
                for axis, end, step in zip(axes, corner, steps[:, rows[part]], strict=True):
                    moved[:, axis.column] = axis.edges[axis.ends[end, step]]
                local += (-1) ** corner.count(0) * (average[:, part] @ self.function(moved).T)
        return local.T.reshape(-1, *shape), totals.reshape(shape) > 0

    def _first_order(self, surface: Array, axis: Axis, other: Axis) -> Array:
        """Return the main effect, along `axis`, of a surface whose grid starts with that axis."""
        steps = axis.step_of(self.x)
        rows = np.flatnonzero((steps >= 0) & (len(axis.edges) > 1))
        mass = np.zeros((axis.ends.shape[1], len(other.edges)))
        for edge, share in other.neighbours(self.x[rows, other.column]):
            np.add.at(mass, (steps[rows], edge), self.weights[rows] * share)
        change = surface[:, axis.ends[1]] - surface[:, axis.ends[0]]
        return axis.accumulate((change * mass).sum(axis=2) / mass.sum(axis=1))

    def _gram(self, axes: Sequence[Axis]) -> sparse.csr_array:
        shape, n = [len(axis.edges) for axis in axes], len(self.x)
        root = np.sqrt(self.weights / self.weights.sum())
        corners = list(product(*(axis.neighbours(self.x[:, axis.column]) for axis in axes)))
        places = [np.ravel_multi_index([edge for edge, _ in corner], shape) for corner in corners]
        shares = [reduce(np.multiply, (share for _, share in corner), root) for corner in corners]
        spread = sparse.csr_array(
            (np.concatenate(shares), (np.tile(np.arange(n), len(corners)), np.concatenate(places))),
            shape=(n, np.prod(shape)),
        )
        return sparse.csr_array(spread.T @ spread)


def _stratified(cells: Array, most: int) -> Array:
    """Choose about `most` rows, as evenly from the cells as possible and one at least from each."""
    if len(cells) <= most:
        return np.arange(len(cells))
    order = some_rows(len(cells), len(cells))
    order = order[np.argsort(cells[order], kind="stable")]
    rank = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    return np.sort(order[rank < max(np.partition(rank, most)[most], 1)])
