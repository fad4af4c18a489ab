"""Means and variances in the response's units, of parts of a distribution and of their union.

A part's *moments* are its mass, its mean and its sum of squares about that mean, along the first
axis. Parts are merged without cancellation, however far they lie from zero.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from quinn._math.arrays import Array
from quinn._math.warp import Warp

if TYPE_CHECKING:
    from quinn._math.mixture import Mixture

WINDOW = 128  # a discrete moment sums this many points of the grid, and integrates beyond them


def merged(parts: Array, axis: int) -> Array:
    """Return the moments of the union of some parts, which lie along an axis after the first."""
    masses, means, squares = np.moveaxis(parts, axis, 1)
    mass = masses.sum(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        mean = (masses * means).sum(axis=0) / np.where(mass > 0, mass, 1)
        return np.array([mass, mean, (squares + masses * (means - mean) ** 2).sum(axis=0)])


def averaged(members: Array) -> Array:
    """Return the moments of an equal mixture, whose members lie along the second axis."""
    found = merged(members, 1)
    found[::2] /= members.shape[1]
    return found


def of_point(value: float, mass: Array) -> Array:
    return np.array([mass, np.full(mass.shape, value), np.zeros(mass.shape)])


def turns(warp: Warp) -> Array:
    """Return the points of the model's scale across which no rule of integration is accurate."""
    points = np.union1d(warp.turns, warp.forward(np.array(warp.brimmed)))
    return np.asarray(points[np.isfinite(points)])


@dataclass(frozen=True)
class Windows:
    """Runs of a grid's cells, and `which` of them each row has.

    Their `edges`, (WINDOW + 1, n_windows), are on the model's scale.
    """

    edges: Array
    points: Array
    which: Array

    @classmethod
    def of(cls, mixture: Mixture, warp: Warp, start: Array) -> Windows | None:
        """Put each row's window at its `start`, or if it has none about its median."""
        if not warp.discrete:
            return None
        grid, bounded = warp.grid, np.isfinite(start)
        first = np.round(grid.place(warp.to_squeezed(np.where(bounded, start, 0))) + 0.5)
        if not bounded.all():
            median = mixture.ppf((1 - mixture.atom_mass.sum(axis=0))[None] / 2)[0]
            lowest = np.floor(grid.place(np.array(warp.support[0])))
            centred = np.floor(grid.place(warp.to_squeezed(median))) - WINDOW // 2
            first = np.where(bounded, first, np.maximum(centred, lowest))
        distinct, which = np.unique(first, return_inverse=True)
        # Windows overlap, so far fewer cells than they list need the warp.
        cells, place = np.unique(distinct + np.arange(WINDOW + 1)[:, None], return_inverse=True)
        edges, points = warp.from_squeezed(grid.at(cells - 0.5)), warp.unsqueeze(grid.at(cells))
        # A bound has all the mass beyond it, so its cell may as well be open.
        edges[points <= warp.lower], edges[1:][points[:-1] >= warp.upper] = -np.inf, np.inf
        return cls(edges[place], warp.within(points)[place[:-1]], which)

    def tiled(self, times: int) -> Windows:
        return replace(self, which=np.tile(self.which, times))


def integrated(
    each: Mixture, centre: Array, warp: Warp, start: Array, stop: Array, windows: Windows | None
) -> Array:
    """Return the moments from start to stop, of rows that have one member: (3, n).

    The powers are taken about the value at each row's `centre`, which must be a typical one.
    """
    centre, sums, stretches = warp.values(centre), np.zeros((3, len(centre))), [(start, stop)]

    def powers(y: Array) -> Array:
        return np.array([np.ones(y.shape), distance := y - centre, distance**2])

    with np.errstate(over="ignore", invalid="ignore"):
        if windows:
            edges = windows.edges[:, windows.which].clip(start, stop)
            cdf = np.vstack([each.cdf(part) for part in np.array_split(edges, 8)])
            sums += (powers(windows.points[:, windows.which]) * np.diff(cdf, axis=0)).sum(axis=1)
            stretches = [(start, edges[0]), (edges[-1], stop)]
        for low, high in stretches:
            for piece in pairwise([low, *(turn.clip(low, high) for turn in turns(warp)), high]):
                sums += each.integrate(lambda v: powers(warp.values(v)), *piece)
        mass, moment, square = sums
        shift = moment / np.where(mass > 0, mass, 1)
        return np.array([mass, centre + shift, np.maximum(square - shift * moment, 0)])
