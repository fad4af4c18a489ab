"""Some rows on the model's scale, in the one form that the likelihood sees."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from quinn._math.arrays import Array

# Stands in for an open end: no tail holds mass beyond it, and its square fits a float.
OPEN_END = 1e12


@dataclass(frozen=True)
class Rows:
    """A row is an `exact` value, or the interval (lower, upper] with the atoms that it covers.

    An atom alone is an empty interval. A row that entered late was seen only because it lay above
    `entry`, or on one of the atoms that were still `possible`. Rows are each array's last axis.
    """

    lower: Array
    upper: Array
    exact: Array
    covers: Array  # (n_atoms, n)
    log_slope: Array  # turns a row's term into a log density in the response's units
    entry: Array
    possible: Array  # (n_atoms, n)
    frequency: Array
    inputs: Array  # (n_inputs, n). There are none until the rows are `merged`

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def x(self) -> Array:
        return self.inputs.T

    @property
    def n_exact(self) -> int:
        return int(self.exact.sum())

    @property
    def late(self) -> Array:
        return (self.entry > -OPEN_END) | ~self.possible.all(axis=0)

    def take(self, rows: Array) -> Rows:
        return Rows(*(array[..., rows] for array in vars(self).values()))

    def merged(self, x: Array, frequency: Array, apart: Array | None = None) -> tuple[Rows, Array]:
        """Merge equal rows and sort them, so the draws do not depend on how rows were listed.

        The exact ones come first. Also return where each row that was kept stood. `x` is
        overwritten, which spares a copy. Rows that have places, in `apart`, are never merged.
        """
        ends = {k: np.clip(vars(self)[k], -OPEN_END, OPEN_END) for k in ("lower", "upper", "entry")}
        keys = [self.entry, *self.possible] if self.late.any() else []
        keys += [] if apart is None else list(apart.T)
        keys += [*x.T, *self.covers, ends["upper"], ends["lower"], ~self.exact]
        order = np.lexsort(keys)
        new = np.full(len(order), apart is not None)
        new[0] = True
        for key in keys:
            ordered = key[order]
            new[1:] |= ordered[1:] != ordered[:-1]
        kept, total = order[new], np.add.reduceat(frequency[order], np.flatnonzero(new))
        for column in x.T:
            column[: len(kept)] = column[kept]
        return replace(
            replace(self, **ends).take(kept), frequency=total, inputs=x[: len(kept)].T
        ), kept

    def outlasting(self, end: float = np.inf) -> Rows:
        """Return the events of being seen at all, whose chances divide the rows' likelihoods."""
        zeros = np.zeros(len(self))
        ends = {"lower": self.entry, "upper": zeros + end, "exact": zeros > 0, "log_slope": zeros}
        return replace(self, **ends, covers=self.possible, frequency=-self.frequency)

    def terms(self) -> Rows:
        """Return the rows that Stan sums: to divide is to add a row with a negative frequency."""
        if not self.late.any():
            return self
        both = vars(self).values(), vars(self.outlasting(OPEN_END).take(self.late)).values()
        return Rows(*(np.concatenate(pair, axis=-1) for pair in zip(*both, strict=True)))
