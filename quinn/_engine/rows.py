"""The training rows, in the one form that the likelihood sees."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quinn._math.arrays import Array
from quinn._math.warp import Observations

# Stands in for an open end: no tail holds mass beyond it, and its square fits a float.
OPEN_END = 1e12


@dataclass(frozen=True)
class Rows:
    """Distinct rows on the model's scale, the exact ones first.

    An exact row's value is both its ends. Any other is the interval (lower, upper], with
    the atoms that it covers. `entry` and `possible` are those of `Observations`.
    """

    x: Array  # (n, n_inputs)
    frequency: Array
    lower: Array
    upper: Array
    covers: Array  # (n, n_atoms)
    entry: Array
    possible: Array  # (n, n_atoms)
    n_exact: int

    @classmethod
    def merged(
        cls, x: Array, seen: Observations, frequency: Array, apart: Array | None = None
    ) -> tuple[Rows, Array]:
        """Merge equal rows and sort them, so the draws do not depend on how rows were listed.

        Also return where each row that was kept stood. `x` is overwritten, which spares a copy.
        Rows that have places, in `apart`, are sorted by those too, and are never merged.
        """
        lower, upper = (np.clip(end, -OPEN_END, OPEN_END) for end in (seen.lower, seen.upper))
        entered = [seen.entry, *seen.possible] if seen.late.any() else []
        keys = [
            *entered,
            *(() if apart is None else apart.T),
            *x.T,
            *seen.covers,
            upper,
            lower,
            ~seen.exact,
        ]
        order = np.lexsort(keys)
        new = np.full(len(order), apart is not None)
        new[0] = True
        for key in keys:
            ordered = key[order]
            new[1:] |= ordered[1:] != ordered[:-1]
        kept = order[new]
        total = np.add.reduceat(frequency[order], np.flatnonzero(new))
        covers, n_exact = seen.covers.T[kept].astype(float), int(seen.exact[kept].sum())
        for column in x.T:
            column[: len(kept)] = column[kept]
        entry = np.clip(seen.entry[kept], -OPEN_END, OPEN_END), seen.possible.T[kept]
        return cls(x[: len(kept)], total, lower[kept], upper[kept], covers, *entry, n_exact), kept

    def terms(self) -> Rows:
        """Return the rows that Stan sums, in which no entry is left.

        To divide by the chance of outlasting an entry is to add a row that is censored there,
        with a negative frequency.
        """
        if not (late := self.late).any():
            return self
        own = self.x, self.frequency, self.lower, self.upper, self.covers
        added = self.x, -self.frequency, self.entry, np.full(len(self), OPEN_END), self.possible
        x, frequency, lower, upper, covers = (
            np.concatenate([a, b[late]]) for a, b in zip(own, added, strict=True)
        )
        none = np.full(len(x), -OPEN_END), np.ones(covers.shape, bool)
        return Rows(x, frequency, lower, upper, covers, *none, self.n_exact)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def late(self) -> Array:
        return (self.entry > -OPEN_END) | ~self.possible.all(axis=1)

    @property
    def width(self) -> Array:
        return self.upper - self.lower
