"""The terms that mark sets of rows: levels, gaps and special codes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quinn._data.terms.term import Sets, Slot, Term
from quinn._engine.prior_builder import FIRM, PriorBuilder
from quinn._math.arrays import Array
from quinn._math.lookups import LOCATION
from quinn._math.network import SPREAD

# Prior sizes of a table's shifts of mu and of an atom's logit, and of its other rows.
_SHIFT, _ATOM, _OTHER = 0.7, 1.0, 0.3
# Those others show only once the shifts are learned, and by then a soft scale of very many weights
# has sunk too far to come back. A needless one costs a quarter of its firmness, in nats in all.
_LEVELS_A_FIRMNESS = 50


@dataclass(frozen=True)
class Levels(Term):
    """An indicator of each level, less its share of the training rows."""

    stored = "levels"

    shares: tuple[float, ...]

    @property
    def width(self) -> int:
        return len(self.shares)

    def inputs(self, codes: Array) -> list[Array]:
        return [(codes == level) - share for level, share in enumerate(self.shares)]

    def sets(self, codes: Array) -> Sets:
        return np.nan_to_num(codes, nan=-1).astype(np.intp), {k: k for k in range(self.width)}


class Thresholds(Levels):
    """An indicator of each level or any higher one, so that all rise with an ordered category."""

    stored = "thresholds"

    def inputs(self, codes: Array) -> list[Array]:
        return [(codes >= k) - sum(self.shares[k:]) for k in range(self.width)]


class LookedUp(Term):
    """No inputs, but a lookup with a column for each of `n_levels`."""

    n_levels: int

    @property
    def width(self) -> int:
        return 0

    def inputs(self, codes: Array) -> list[Array]:
        return []

    def prior(self, prior: PriorBuilder, slot: Slot) -> None:
        assert slot.table is not None
        lookup = prior.network.lookups[slot.table]
        outputs, slopes, units = lookup.split(prior.tables[slot.table])
        owners = np.array([prior.owners[j] for j in lookup.slopes])
        other = _OTHER, float(np.clip(lookup.n_levels / _LEVELS_A_FIRMNESS, 1, FIRM))
        for kind, scale, places in (
            ("shift:", (_SHIFT, 1), outputs[LOCATION]),
            ("spread:", other, outputs[SPREAD]),
            ("atoms:", (_ATOM, 1), outputs[prior.network.atoms]),
            *((f"slope: {name} by", other, slopes[owners == name]) for name in owners),
            ("units:", other, units),
        ):
            prior.share(f"{kind} {self.scale(slot)}", *scale, places)


@dataclass(frozen=True)
class Table(LookedUp):
    """A column for each level of a category, and a last one for any gaps."""

    stored = "table"

    n_levels: int
    shares: tuple[float, ...] = ()

    def columns(self, codes: Array) -> Array:
        """Return each code's column, or -1 for a new level."""
        return np.nan_to_num(np.maximum(codes, -1), nan=self.n_levels - 1).astype(np.intp)


@dataclass(frozen=True)
class Gap(Term):
    """An indicator of a gap, less its share. A gap has no place in an order, so it stays free."""

    stored, reads_special = "gap", True

    share: float

    def inputs(self, codes: Array) -> list[Array]:
        return [np.isnan(codes) - self.share]

    def sets(self, codes: Array) -> Sets:
        return np.isnan(codes) * 1, {0: 0, 1: 0}

    def scale(self, slot: Slot) -> str:
        return slot.name if slot.free else f"{slot.name}, gap"

    def signs(self, prior: PriorBuilder, slot: Slot) -> None:
        pass


@dataclass(frozen=True)
class Special(Term):
    """An indicator of a value such as 999 that stands for no quantity, less its share."""

    stored, reads_special = "special", True

    value: float
    share: float

    def inputs(self, codes: Array) -> list[Array]:
        return [(codes == self.value) - self.share]

    def sets(self, codes: Array) -> Sets:
        return (codes == self.value) * 1, {0: 0, 1: 0}
