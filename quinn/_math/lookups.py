"""Categories whose levels are looked up in a table, and what a level that is not in it could be.

Both add *offsets* to a network, of shape (n_draws, n_offsets, n_rows): one for each output that
has linear terms, and then, if any is needed, one for each unit of the first layer.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from quinn._math.arrays import Array

LOCATION = 0  # the adaptive model's first output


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
        scores = [np.random.default_rng(int(k)).permuted(self._scores, axis=1) for k in distinct]
        table = (self.mean + self.root @ np.transpose(scores)) * (distinct != 0)
        self.lookup.add(table[..., place], x, offsets)
