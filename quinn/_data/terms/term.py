"""What every term has: inputs, a prior and signs for their weights, and a stored name."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from quinn._engine.prior_builder import PriorBuilder
from quinn._math.arrays import Array
from quinn._math.lookups import LOCATION
from quinn._math.network import SPREAD

# A level may differ in its spread alone, and by more than a slope's prior allows. It takes about
# this many rows a level to see that; with fewer, the freedom only slows the chains.
_LEVEL_SPREAD, _ROWS_A_LEVEL = 0.6, 30

Sets = tuple[Array, dict[int, int]]


@dataclass(frozen=True)
class Term:
    """Some inputs made from one covariate's codes. A saved fit holds `stored` and the fields."""

    stored: ClassVar[str]
    main: ClassVar[bool] = True  # rather than a refinement of another term
    reads_special: ClassVar[bool] = False  # other terms get a gap in place of a code such as 999

    @property
    def width(self) -> int:
        return 1

    @property
    def shown_by(self) -> str:
        """The part of a date against which its effect is shown, if not against the covariate."""
        return ""

    def inputs(self, codes: Array) -> list[Array]:
        """Return `width` columns, which are finite even for a gap."""
        raise NotImplementedError

    def sets(self, codes: Array) -> Sets | None:
        """If it tells sets of rows apart, return each row's set, and which input marks which."""
        return None

    def scale(self, slot: Slot) -> str:
        """Name its weights' scale. A covariate's terms share one, to be switched off together."""
        return slot.name

    def has_levels(self, slot: Slot) -> bool:
        return slot.categorical

    def prior(self, prior: PriorBuilder, slot: Slot) -> None:
        name = self.scale(slot)
        prior.share_inputs(name, slot.inputs)
        if self.has_levels(slot) and prior.n >= _ROWS_A_LEVEL * max(prior.widths[name], 2):
            size = _LEVEL_SPREAD / np.sqrt(len(prior.widths))
            prior.share(f"spread: {name}", size, 1, prior.linear[slot.inputs, SPREAD], rank=2)

    def signs(self, prior: PriorBuilder, slot: Slot) -> None:
        """Hold its weights to what the user said of the covariate."""
        first, linear = prior.first[slot.inputs], prior.linear[slot.inputs]
        if slot.direction or slot.route != "units":
            prior.hold(first, 0)
        if slot.direction:
            prior.hold(linear, slot.direction * prior.upward)
            if slot.route == "units":
                prior.hold(first[:, : prior.rising[0]], slot.direction)
        if slot.route == "exposure":
            prior.hold(linear[:, LOCATION], 0)


@dataclass(frozen=True, eq=False)
class Slot:
    """A term in its place: its covariate's position and name, and its own `inputs` or `table`.

    `direction` and `route` are the covariate's. It is `categorical` if it has an indicator for each
    level, and the user said nothing of them.
    """

    term: Term
    covariate: int
    name: str
    inputs: Array
    table: int | None = None
    direction: int = 0
    route: str = "units"
    categorical: bool = False

    @property
    def free(self) -> bool:
        return self.route == "units" and not self.direction
