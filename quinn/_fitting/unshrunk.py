"""Frees a treatment's effect from the prior's pull toward zero.

Widening the treatment's own prior is not enough. Whatever the prior takes from a confounder's
effect, the fit gives to the treatment, which is then the cheaper way to explain the data. So
the inputs that predict the treatment are freed too. All this looks at the covariates alone.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from quinn._checks import arguments as check
from quinn._data.covariates import Covariates, named_in
from quinn._data.terms.numbers import Line
from quinn._data.terms.term import Slot
from quinn._math.arrays import Array
from quinn._math.network import SPREAD, Network
from quinn._math.rows import Rows
from quinn._math.subsample import some_rows

# Prior SDs of a freed linear term, for standardised x and y. They pass any usual effect, so
# that a few dozen rows outweigh them. The second is for the logarithm of the spread.
_WIDE, _WIDE_SPREAD = 2.0, 1.0
_ROWS_AN_INPUT = 20  # freeing one input for so many rows adds about 5% to an estimate's variance
_SURVEYED_ROWS = 20_000  # enough to rank the inputs
_NEGLIGIBLE = 1e-9  # of a sum of squares: what is left is rounding


def treatments(asked: Sequence[str | int], covariates: Covariates) -> list[str]:
    """Return the names of the covariates that ``unshrunk`` lists, by name or by position."""
    names = named_in("unshrunk", asked, covariates.names)
    for name in names:
        item = covariates.items[covariates.position(name)]
        if item.column.kind == "group":
            check.refuse("unshrunk", list(asked), "columns that are not groups, which are pooled")
        if not item.width:
            check.refuse("unshrunk", list(asked), f"columns that vary: {name!r} is constant")
    return names


def own_inputs(slots: Sequence[Slot], names: Collection[str]) -> list[int]:
    return [j for s in slots if s.name in names and s.term.main for j in s.inputs.tolist()]


def wide_priors(network: Network, slots: Sequence[Slot], rows: Rows, names: list[str]) -> Array:
    """Return each weight's least prior SD: wide for the treatments' and confounders' slopes."""
    wide = np.zeros(network.size)
    if names:
        linear, own = network.split(wide)[-1], own_inputs(slots, names)
        lines = [slot for slot in slots if isinstance(slot.term, Line)]
        own_lines = [slot.inputs[0] for slot in lines if slot.name in names]
        others = confounders(rows.x[:, : network.n_inputs], rows.frequency, np.array(own))
        sizes = np.where(np.arange(network.n_linear) == SPREAD, _WIDE_SPREAD, _WIDE)
        linear[[*own, *own_lines, *others]] = sizes
        linear[[slot.inputs[0] for slot in lines], SPREAD:] = 0  # a line feeds the location alone
    return wide


def confounders(x: Array, frequency: Array, own: Array, most: float = np.inf) -> Array:
    """Return the other inputs that best predict the `own` ones, as many as the rows afford.

    They are chosen one at a time, each for what it adds to a linear regression.
    """
    others = np.setdiff1d(np.arange(x.shape[1]), own)
    most = int(min(frequency.sum() / _ROWS_AN_INPUT, most))
    if len(others) <= most:
        return others
    some = some_rows(len(x), _SURVEYED_ROWS)
    x, frequency = x[some], frequency[some]
    x = (x - np.average(x, axis=0, weights=frequency)) * np.sqrt(frequency)[:, None]
    left, floor = x[:, others], _NEGLIGIBLE * (x[:, others] ** 2).sum(axis=0)
    chosen: list[int] = []
    for _ in range(int(most)):
        squares = (left**2).sum(axis=0)
        gain = ((x[:, own].T @ left) ** 2).sum(axis=0) / np.where(squares > floor, squares, np.inf)
        if not gain.any():
            break
        best = int(gain.argmax())
        chosen.append(best)
        left = left - np.outer(left[:, best], left[:, best] @ left / squares[best])
    return others[chosen]
