"""Which earlier rows each dependent row is conditioned on, as Stan and the kernel read that."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from quinn._math import copula
from quinn._math.arrays import Array
from quinn._math.copula import Dependence
from quinn._math.dynamics import Dynamics
from quinn._math.kalman import State, Steps

_NEIGHBOURS = 10  # on a map, as predictions.hpp has it
_ROUGH_NEIGHBOURS, _RUN = 6, 128
_NEVER = 1e100  # the gap before a series' first row


NO_LINKS: dict[str, Any] = {
    "series": 0, "map": 0, "near": _NEIGHBOURS, "n_components": 0, "n_states": 0,
    **{name: [] for name in ("limits", "component", "under", "sequence", "gap", "occasion")},
    **{name: [] for name in ("loading", "neighbour", "distance")},
}  # fmt: skip


@dataclass(frozen=True)
class Links:
    """Each row's place on a map, and how many atoms lie `under` each of its two ends."""

    dependence: Dependence
    places: Array
    under: Array

    @property
    def _limits(self) -> Array:
        ranges = np.log([self.dependence.shortest, self.dependence.longest])
        return np.append(ranges, copula.LARGEST_SHARE)

    def _distances(self, neighbours: Array, rows: Array | slice) -> Array:
        far = self.dependence.far
        return copula.distances(self.places, neighbours[rows], self.places[rows], far)

    def innovations(self, rows: Array, values: Array, weights: Array) -> Array:
        """Standardise what is new in some rows' values (n, k), given the earlier of those rows."""
        places, dependence = self.places[rows], self.dependence
        near = copula.predecessors(places, dependence.series, _ROUGH_NEIGHBOURS)
        distance = copula.distances(places, near, places, dependence.far)
        parameters = dependence.parameters(weights[None])
        (factors,), (spread,) = copula.krige(distance, np.ones((1, *near.shape)), parameters)
        expected = sum(each[:, None] * values[j] for each, j in zip(factors.T, near.T, strict=True))
        return np.asarray((values - expected) / spread[:, None])

    def plain_data(self) -> dict[str, Any]:
        """Return the data of ``quinn.stan`` that differ from `NO_LINKS`."""
        neighbours = copula.predecessors(self.places, False, _NEIGHBOURS)
        distance = self._distances(neighbours, slice(None))
        data = {"map": 1, "n_components": 1, "limits": [self._limits], "under": self.under}
        return data | {"neighbour": neighbours.clip(0) + 1, "distance": distance}

    def packed(self, written: Array) -> Iterator[Array]:
        """Yield the numbers that ``copula.hpp`` reads, for rows `written` in this order."""
        position = np.argsort(written)
        yield from (self.under[written], self._limits)
        neighbours = copula.predecessors(self.places, False, _NEIGHBOURS)
        later, earlier = np.tril_indices(_NEIGHBOURS + 1, -1)
        for block in copula.blocks(len(written), 1, _NEIGHBOURS):
            distance = self._distances(neighbours, rows := written[block])[:, later, earlier]
            yield np.column_stack([position[neighbours[rows]], distance])


@dataclass(frozen=True)
class SeriesLinks(Links):
    """The same for a series, whose places are moments."""

    dependence: Dynamics

    def innovations(self, rows: Array, values: Array, weights: Array) -> Array:
        moments = self.places[rows]
        # Short runs are filtered side by side, which is far quicker and nearly the same.
        order = np.lexsort(moments[:, :2].T)
        runs = np.arange(len(rows)) // _RUN + np.unique(moments[order, 1], return_inverse=True)[1]
        moments[order, 1] = runs

        def observe(some: Array, level: Array, spread: Array) -> tuple[Array, Array]:
            return (values.T[:, some, None] - level) / spread, np.ones(spread.shape)

        steps, none = Steps(self.dependence, moments), State.empty(self.dependence, 1)
        return steps.forward(weights[None], none, observe, values.shape[1]).surprise[..., 0].T

    def _sequence(self) -> tuple[Array, Array, Array, Array]:
        """Return the rows in order, and each one's gap, occasion and loadings."""
        shuffled = copula.in_sequence(self.places, False)  # they were sorted by their responses
        steps = Steps(self.dependence, self.places[shuffled])
        gaps, order = np.minimum(steps.gaps, _NEVER), steps.order
        return shuffled[order], gaps[order], steps.occasions()[order], steps.loadings[order]

    def plain_data(self) -> dict[str, Any]:
        (order, gaps, occasions, loadings), own = self._sequence(), self.dependence
        return {
            "series": 1, "n_components": len(own.limits), "n_states": len(own.components),
            "limits": np.array(own.limits), "component": own.components + 1, "under": self.under,
            "sequence": order + 1, "gap": gaps, "occasion": occasions + 1, "loading": loadings,
        }  # fmt: skip

    def packed(self, written: Array) -> Iterator[Array]:
        (order, *rest), own = self._sequence(), self.dependence
        yield self.under[written]
        yield np.concatenate([[len(own.components)], np.ravel(own.limits), own.components])
        yield np.column_stack([np.argsort(written)[order], *rest])
