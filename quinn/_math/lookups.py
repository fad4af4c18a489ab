"""Categories whose levels are looked up in a table, and what a level that is not in it could be.

Both add *offsets* to a network, of shape (n_draws, n_offsets, n_rows): one for each output that
has linear terms, and then, if any is needed, one for each unit of the first layer.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import stdtrit

from quinn._math.arrays import Array

LOCATION = 0  # the adaptive model's first output
_ORDERS = 64  # times the number of draws, this many new groups are independent of each other


@dataclass(frozen=True)
class Lookup:
    """A table of weights with a column for each level, so a row's cost is that of one level.

    Its rows add to the first `n_linear` outputs, to the location's slope in each input of
    `slopes`, and to the sums of the first `n_units` hidden units: all of that layer's, or none.
    """

    n_levels: int
    n_linear: int
    slopes: tuple[int, ...] = ()
    n_units: int = 0

    @property
    def height(self) -> int:
        return self.n_linear + len(self.slopes) + self.n_units

    def split(self, table: Array) -> list[Array]:
        """View a table (..., height, n) as its rows for the outputs, the slopes and the units."""
        return np.split(table, [self.n_linear, self.n_linear + len(self.slopes)], axis=-2)

    def add(self, entries: Array, x: Array, offsets: Array) -> None:
        """Add each row's column of the table, (n_draws, height, n_rows), to its offsets."""
        shifts, slopes, units = self.split(entries)
        offsets[:, : self.n_linear] += shifts
        offsets[:, LOCATION] += (slopes * x[:, self.slopes].T).sum(axis=1)
        offsets[:, self.n_linear : self.n_linear + self.n_units] += units


@dataclass(frozen=True)
class NewLevels:
    """For each draw, a t distribution over a table's next column, fitted to those that it has.

    Going by the columns themselves, and not by their prior, keeps what ties their rows together:
    that high groups are also steep, say, or that a hidden unit undoes part of a linear term.
    """

    lookup: Lookup
    mean: Array  # (n_draws, height, 1)
    root: Array  # (n_draws, height, rank), lower triangular

    @classmethod
    def like(cls, lookup: Lookup, table: Array) -> NewLevels:
        n, mean = lookup.n_levels, table.mean(axis=2, keepdims=True)
        root = np.asarray(np.linalg.qr((table - mean).mT, mode="r")).mT
        # Signs that changed from draw to draw would undo the even spacing of the scores.
        signs = np.where(np.diagonal(root, axis1=1, axis2=2) < 0, -1, 1)[:, None]
        return cls(lookup, mean, root * signs * np.sqrt((1 + 1 / n) / (n - 1)))

    @cached_property
    def _scores(self) -> Array:
        """Evenly spaced quantiles. The prior on a scale is worth about two more levels."""
        n_draws, _, rank = self.root.shape
        scores = stdtrit(self.lookup.n_levels + 1, (np.arange(n_draws) + 0.5) / n_draws)
        return np.tile(scores, (rank, 1))

    def add(self, keys: Array, x: Array, offsets: Array) -> None:
        """Add to the rows whose key is not zero. A key alone decides its level's weights."""
        distinct, place = np.unique(keys, return_inverse=True)
        table = (self.mean + self.root @ self._shuffled(distinct)) * (distinct != 0)
        self.lookup.add(table[..., place], x, offsets)

    def _shuffled(self, keys: Array) -> Array:
        """Return the scores in each key's own order: (n_draws, rank, n_keys).

        Negative keys are of numbers, which may all be new. They take a ready order, turned round.
        """
        if keys.min() >= 0:
            rngs = map(np.random.default_rng, keys.astype(np.int64))
            return np.transpose([rng.permuted(self._scores, axis=1) for rng in rngs])
        turn, which = np.divmod(-keys.astype(np.int64), _ORDERS)
        return self._turned[which, :, turn % len(self.root)].T

    @cached_property
    def _turned(self) -> Array:
        """Some orders, from each starting draw: (order, rank, start, n_draws)."""
        scores = np.broadcast_to(self._scores, (_ORDERS, *self._scores.shape))
        orders = np.random.default_rng(0).permuted(scores, axis=2)
        return sliding_window_view(np.tile(orders, 2), len(self.root), axis=2)
