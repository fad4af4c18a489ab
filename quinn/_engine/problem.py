"""A posterior to be sampled, and the forms in which Stan and the kernel read it."""

from __future__ import annotations

import os
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from quinn._engine.prior import Prior
from quinn._math.arrays import Array
from quinn._math.network import Network
from quinn._math.warp import Observations

# Stands in for an open end: t tails hold no mass beyond it, and its square fits a float.
OPEN_END = 1e12
_BLOCK = 1 << 14


def merge_rows(x: Array, seen: Observations, weights: Array) -> tuple[Array, Array, int]:
    """Merge equal rows and sort them, so the draws do not depend on how rows were listed.

    Return the positions of the rows kept, their `Problem.fields`, and how many are exact.
    """
    lower, upper = (np.clip(end, -OPEN_END, OPEN_END) for end in (seen.lower, seen.upper))
    keys = [*x.T, *seen.covers, upper, lower, ~seen.exact]
    order = np.lexsort(keys)
    new = np.zeros(len(order), dtype=bool)
    new[0] = True
    for key in keys:
        ordered = key[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    kept = order[new]
    total = np.add.reduceat(weights[order], np.flatnonzero(new))
    columns = [lower, upper, upper - lower, *seen.covers]
    fields = np.column_stack([total, *(column[kept] for column in columns)])
    return kept, fields, int(seen.exact[kept].sum())


@dataclass(frozen=True)
class Problem:
    """Distinct rows, the exact ones first, with the network and prior to fit to them.

    `fields` has a column each for the weight, the interval's lower end, upper end and
    width, and each atom that it covers. An exact row's value is its lower end.
    """

    network: Network
    prior: Prior
    x: Array
    fields: Array
    n_exact: int
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def spline_matrix(self, rows: slice) -> Array:
        """Return b for the paper's model: a column for each atom, then for each spline."""
        basis, fields = self.network.basis, self.fields[rows]
        lower, upper = np.clip(fields[:, 1:3], 0, 1).T
        exact = np.arange(*rows.indices(len(self.x))) < self.n_exact
        splines = np.where(exact[:, None], basis.density(lower), basis.mass(lower, upper))
        return np.hstack([fields[:, 4:], splines])

    def prior_data(self) -> dict[str, Any]:
        """Return the Stan data that both programs share."""
        prior = self.prior
        return {
            "P": len(prior.unit),
            "G": len(prior.shape),
            "group": prior.group + 1,
            "unit": prior.unit,
            "k": prior.shape,
            "scale_floor": self.network.scale_floor,
        }

    def plain_data(self) -> dict[str, Any]:
        """Return the rest of the data of ``quinn.stan``."""
        network = self.network
        return self.prior.splines.plain_data() | {
            "adaptive": int(network.adaptive),
            "N": len(self.x),
            "N_exact": self.n_exact,
            "A": network.n_atoms,
            "K": network.basis.size,
            "L": len(network.hidden),
            "width": list(network.widths),
            "x": self.x,
            "frequency": self.fields[:, 0],
            "y_lower": self.fields[:, 1],
            "y_upper": self.fields[:, 2],
            "covers": self.fields[:, 4:],
            "area": network.basis.areas,
            "spline_matrix": self.spline_matrix(slice(0 if network.adaptive else None)),
        }

    def kernel_shape(self, threads: int) -> list[int]:
        """Return the sizes that ``quinn_open`` takes."""
        network, n_intervals = self.network, len(self.x) - self.n_exact
        sizes = (network.adaptive, network.n_atoms, self.n_exact, n_intervals, threads)
        return [int(size) for size in (*sizes, *network.widths)]

    def fused_data(self, library: Path, rows: Path, threads: int) -> dict[str, Any]:
        """Return the rest of the data of ``fused.stan``."""
        arrays = {
            "library_path": list(os.fsencode(library)),
            "rows_path": list(os.fsencode(rows)),
            "shape": self.kernel_shape(threads),
        }
        return arrays | {"lengths": [len(array) for array in arrays.values()]}

    def rough_seconds(self, fused: bool) -> float:
        """Guess a gradient's time, for the progress bar to use until one has been timed."""
        return (2e-5 + 2e-10 * len(self.x) * self.network.size) * (1 if fused else 20)

    def write_rows(self, path: Path) -> None:
        """Write the binary file that ``quinn_open`` reads."""
        with path.open("wb") as file:
            for first, last in ((0, self.n_exact), (self.n_exact, len(self.x))):
                for start in range(first, last, _BLOCK):
                    rows = slice(start, min(start + _BLOCK, last))
                    fields = self.fields[rows]
                    if not self.network.adaptive:
                        fields = np.hstack([fields[:, :1], self.spline_matrix(rows)])
                    elif start < self.n_exact:
                        fields = fields[:, :2]
                    file.write(np.hstack([self.x[rows], fields], dtype=float).tobytes())
