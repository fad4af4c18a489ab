"""Which earlier rows each dependent row is conditioned on, as Stan and the kernel read that."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from quinn._math import copula
from quinn._math.arrays import Array
from quinn._math.copula import Dependence

_NEIGHBOURS = 10  # on a map, as predictions.hpp has it
_ROUGH_NEIGHBOURS = 6


@dataclass(frozen=True)
class Links:
    """Each row's place, and how many atoms lie `under` each of its two ends."""

    dependence: Dependence
    places: Array
    under: Array

    @property
    def _limits(self) -> Array:
        ranges = np.log([self.dependence.shortest, self.dependence.longest])
        return np.append(ranges, copula.LARGEST_SHARE)

    def _steps(self) -> tuple[Array, Array]:
        """Return the rows of a series in order, and each one's distance from the one before."""
        order = copula.in_sequence(self.places, True)
        steps = np.diff(self.places[order], axis=0, prepend=self.places[order[:1]])
        return order, np.linalg.norm(steps, axis=1)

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

    @staticmethod
    def plain_data(links: Links | None) -> dict[str, Any]:
        """Return the data that ``quinn.stan`` takes, which are empty for independent rows."""
        empty: dict[str, Any] = {"sequence": [], "gap": [], "neighbour": [], "distance": []}
        data = empty | {
            "series": 0,
            "map": 0,
            "limits": np.zeros(3),
            "under": [],
            "near": _NEIGHBOURS,
        }
        if links is None:
            return data
        data |= {"limits": links._limits, "under": links.under}
        if links.dependence.series:
            order, gaps = links._steps()
            return data | {"series": 1, "sequence": order + 1, "gap": gaps}
        neighbours = copula.predecessors(links.places, False, _NEIGHBOURS)
        distance = links._distances(neighbours, slice(None))
        return data | {"map": 1, "neighbour": neighbours.clip(0) + 1, "distance": distance}

    def packed(self, written: Array) -> Iterator[Array]:
        """Yield the numbers that ``copula.hpp`` reads, for rows `written` in this order."""
        position = np.argsort(written)
        yield from (self._limits, self.under[written])
        if self.dependence.series:
            order, gaps = self._steps()
            yield np.column_stack([position[order], gaps])
            return
        neighbours = copula.predecessors(self.places, False, _NEIGHBOURS)
        later, earlier = np.tril_indices(_NEIGHBOURS + 1, -1)
        for block in copula.blocks(len(written), 1, _NEIGHBOURS):
            distance = self._distances(neighbours, rows := written[block])[:, later, earlier]
            yield np.column_stack([position[neighbours[rows]], distance])
