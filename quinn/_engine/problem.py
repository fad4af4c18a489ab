"""A posterior to be sampled, and the forms in which Stan and the kernel read it."""

from __future__ import annotations

import os
import uuid
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from quinn._engine.links import NO_LINKS, Links
from quinn._engine.prior import Prior
from quinn._math.arrays import Array
from quinn._math.network import Network
from quinn._math.rows import Rows

_LAYOUT = ("adaptive", "A", "directed", "exposed", "counts", "directions", "log_centre")
_BLOCK = 1 << 14  # rows written at once


@dataclass(frozen=True)
class Problem:
    """Rows, with the network and prior to fit to them. `token` names it among processes."""

    network: Network
    prior: Prior
    rows: Rows
    links: Links | None = None
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @cached_property
    def shape_places(self) -> Array:
        """Where the weights are that could narrow the density in place of s."""
        last = self.network.split(np.arange(self.network.size))[-2]
        return np.append(self.prior.logits.places, last[:, self.network.stretches])

    def spline_matrix(self, rows: Rows, part: Array) -> Array:
        """Return b for the paper's model: a column for each atom, then for each spline."""
        basis = self.network.basis
        lower, upper = np.clip([rows.lower[part], rows.upper[part]], 0, 1)
        exact = rows.exact[part]
        splines = np.where(exact[:, None], basis.density(lower), basis.mass(lower, upper))
        return np.hstack([rows.covers.T[part], splines])

    def prior_data(self) -> dict[str, Any]:
        """Return the Stan data that both programs share."""
        prior = self.prior
        return {
            "P": len(prior.unit),
            "G": len(prior.firmness),
            "group": prior.group + 1,
            "unit": prior.unit,
            "k": prior.firmness,
            "spread_floor": self.network.spread_floor,
        }

    def plain_data(self) -> dict[str, Any]:
        """Return the sizes and the rows for ``quinn.stan``."""
        network, rows, lookups = self.network, self.rows.terms(), self.network.lookups
        return {
            **dict(zip(_LAYOUT, network.layout, strict=True)),
            "N": len(rows),
            "N_exact": rows.n_exact,
            "K": network.basis.size,
            "L": len(network.hidden),
            "width": list(network.widths),
            "x": rows.x[:, : network.n_inputs],
            "frequency": rows.frequency,
            "y_lower": rows.lower,
            "y_upper": rows.upper,
            "covers": rows.covers.T * 1.0,
            "area": network.basis.areas,
            "spline_matrix": self.spline_matrix(
                rows, np.arange(0 if network.adaptive else len(rows))
            ),
            "C": len(lookups),
            "n_levels": [lookup.n_levels for lookup in lookups],
            "n_slopes": [len(lookup.slopes) for lookup in lookups],
            "n_units": [lookup.n_units for lookup in lookups],
            "slope_input": [j + 1 for lookup in lookups for j in lookup.slopes],
            "level": network.levels(rows.x) + 1,
            **NO_LINKS,
            **(self.links.plain_data() if self.links else {}),
        }

    def kernel_sizes(self, threads: int) -> list[int]:
        """Return the sizes that ``quinn_open`` takes."""
        network, n_exact = self.network, self.rows.n_exact
        n_intervals = len(self.rows) + int(self.rows.late.sum()) - n_exact
        sizes = [*network.layout, n_exact, n_intervals, network.n_of_dependence, threads]
        sizes.append(len(network.lookups))
        for each in network.lookups:
            sizes += [each.n_levels, each.n_linear, each.n_units, len(each.slopes), *each.slopes]
        return [int(size) for size in (*sizes, *network.widths)]

    def fused_data(self, library: Path, rows: Path, maps: Path, threads: int) -> dict[str, Any]:
        """Return the rest of the data of ``fused.stan``."""
        arrays = {
            "library_path": list(os.fsencode(library)),
            "rows_path": list(os.fsencode(rows)),
            "sizes": self.kernel_sizes(threads),
            "maps_path": list(os.fsencode(maps)),
        }
        return arrays | {"lengths": [len(array) for array in arrays.values()]}

    def write_rows(self, path: Path) -> None:
        """Write the binary file that ``quinn_open`` reads. ``likelihood.hpp`` has the fields.

        Each kind of row is shuffled, so that any tile is a fair sample of its kind.
        """
        rows = self.rows.terms()
        width, written = rows.upper - rows.lower, []
        with path.open("wb") as file:
            for first, last in ((0, rows.n_exact), (rows.n_exact, len(rows))):
                order = first + np.random.default_rng(0).permutation(last - first)
                written.append(order)
                for start in range(0, len(order), _BLOCK):
                    part = order[start : start + _BLOCK]
                    if not self.network.adaptive:
                        fields = [self.spline_matrix(rows, part)]
                    elif first < rows.n_exact:
                        fields = [rows.lower[part]]
                    else:
                        fields = [a[part] for a in (rows.lower, rows.upper, width, rows.covers.T)]
                    table = np.column_stack([rows.x[part], rows.frequency[part], *fields])
                    file.write(table.astype(float, copy=False).tobytes())
            for table in self.links.packed(np.concatenate(written)) if self.links else ():
                file.write(table.astype(float).tobytes())
