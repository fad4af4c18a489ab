"""Collects what each term and each layer says of its own weights, and makes a `Prior` of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from quinn._engine.constraints import Constraints
from quinn._engine.logit_prior import LogitPrior
from quinn._engine.prior import Prior
from quinn._math.arrays import Array
from quinn._math.network import Network

# Firmness k. A scale that moves much changes the stiffness as it goes, so the hidden units' are
# firm. At 1 it is a half-normal, free to grow several times over. A soft one also switches off.
SOFT, FIRM = 0.5, 10
UNUSED = 1e-9  # a weight that the layout has but the model does not; the balance divides by it
_INPUTS = 1.3  # over sqrt(d): together the covariates reach the bend of a tanh
# The linear terms of mu, log s and an atom, relative to that. The spread usually changes least.
_LINEAR = (0.5, 0.2, 1.0)
# With few rows for each covariate, a soft prior must help to switch the idle ones off.
_ROWS_A_COVARIATE, _INPUT_FIRMNESS = 100, (0.25, 2)
_FIRST_RISING, _RISING = 1 / 3, 3 / 4  # shares of a layer's units


class PriorBuilder:
    """Sizes are prior SDs for standardised x and y, which `strength` multiplies.

    Parameters
    ----------
    n : float
        The number of rows.
    widths : dict
        How many main inputs share each of the covariates' scales.
    owners : list of str
        The covariate of each input.
    directed : float
        The share of those scales that have a direction.
    sides : list of int
        For each atom, 1 if its gain raises every quantile, -1 if it lowers them, and otherwise 0.
    """

    def __init__(
        self, network: Network, n: float, strength: float, widths: Mapping[str, int],
        owners: Sequence[str], directed: float, sides: Sequence[float],
    ) -> None:  # fmt: skip
        self.network, self.n, self.strength = network, n, strength
        self.widths, self.owners, self.upward = widths, owners, np.array([1, 0, *sides])
        self.input_size, self.relative = _INPUTS / np.sqrt(len(widths)), self.by_output(*_LINEAR)
        self.of_counts = bool(network.exposure and network.exposure.counts)
        # A direction reaches only the *rising* units. Few of the first layer's are, since the rest
        # can feed any later unit. Most of a later layer's are, or mu would get little from them.
        shares = [max(_FIRST_RISING, _RISING * directed)] + [_RISING] * len(network.hidden[1:])
        each = zip(network.hidden, shares, strict=True)
        self.rising = [max(min(round(units * share), units - 1), 1) for units, share in each]
        *self.layers, self.linear = network.split(everything := np.arange(network.size))
        self.first, self.tables = self.layers[0][1:], network.tables(everything)
        self.wide = np.zeros(network.size)  # a weight is off its scale if this least SD is not 0
        self.factor = np.ones(network.size)  # on its SD, whatever else was said
        self.heavy = np.zeros(network.size, bool)  # whether u SDs of it become u + u^3
        self.firm: set[int] = set()  # inputs whose scale must not switch them off
        self._group, self._unit = np.full(network.size, -1), np.zeros(network.size)
        self._signs, self._constants = np.full(network.size, np.nan), np.zeros(network.size)
        self._scales: dict[str, tuple[int, int, float, float]] = {}

    def by_output(self, location: float, spread: float, atom: float) -> Array:
        return np.array([location, spread, *[atom] * self.network.n_atoms])

    def share(
        self, name: str, size: float, firmness: float, places: Array, times: Array | float = 1,
        rank: int = 3,
    ) -> None:  # fmt: skip
        """Put weights on a scale. It takes the least firmness asked, and is listed by its rank."""
        if places.size:
            new = rank, len(self._scales), size * self.strength, firmness
            rank, number, whole, least = self._scales.get(name, new)
            self._scales[name] = rank, number, whole, min(firmness, least)
            self._group[places], self._unit[places] = number, size * times * self.strength

    def share_inputs(
        self, name: str, inputs: Array, times: float | None = None, firmness: float = np.inf
    ) -> None:
        """Put all the weights from some inputs on a covariate's scale."""
        usual = np.clip(self.n / (_ROWS_A_COVARIATE * len(self.widths)), *_INPUT_FIRMNESS)
        scale = f"input: {name}", self.input_size, min(float(usual), firmness)
        self.share(*scale, self.first[inputs], times or 1, rank=0)
        self.share(*scale, self.linear[inputs], times or self.relative)

    def fix(
        self, places: Array, size: Array | float, final: bool = False, scaled: bool = True
    ) -> None:
        """Give weights a prior SD that is not learned. A `final` one is never made `wide`."""
        self._group[places], self._unit[places] = -1, size * (self.strength if scaled else 1)
        self.wide[places] *= not final

    def hold(self, places: Array, signs: Array | float, at: float = 0) -> None:
        """Give weights a sign, or for a sign of 0 a fixed value."""
        self._signs[places], self._constants[places] = signs, at

    def finish(self, log_deltas: Array | None = None) -> Prior:
        names = sorted(self._scales, key=self._scales.__getitem__)
        _, numbers, size, firmness = np.array([self._scales[name] for name in names]).T
        group = np.append(np.argsort(numbers), len(names))[self._group]
        own = group[self.first[list(self.firm), 0]]
        firmness[own] = np.maximum(firmness[own], FIRM)
        group[self.wide > 0] = len(names)
        unit = np.maximum(self._unit, self.wide) * self.factor
        held = np.flatnonzero(~np.isnan(self._signs))
        logits = LogitPrior.of(self.network, self._unit)
        if log_deltas is not None:
            logits.mean[-len(log_deltas) :] = log_deltas
        constraints = Constraints(held, self._signs[held], self._constants[held])
        cubic = np.divide(1, unit**2, out=np.zeros(len(unit)), where=self.heavy)
        return Prior(group, unit, size, firmness, tuple(names), logits, constraints, cubic)
