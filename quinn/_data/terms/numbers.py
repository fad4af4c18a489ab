"""The terms of a quantity: its value, and what refines that."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from quinn._data.terms.term import Sets, Slot, Term
from quinn._engine.prior_builder import SOFT, UNUSED, PriorBuilder
from quinn._math.arrays import Array, robust_scale, saturate, tally, weighted_quantile
from quinn._math.bend import Bend
from quinn._math.lookups import LOCATION
from quinn._math.network import SPREAD

# Where an input starts to level off, and how much farther it can go, in spreads. A trend goes on
# until exp(log s) gets out of hand, but a long tail's few rows must not rule the hidden units.
ABSURD, _TAMED, _LONG_TAIL = (25.0, 3.0), (3.0, 6.0), 6.0
# A covariate is skewed if its 95% quantile is this many times as far from the median as its 5%.
_SKEWED, _FEWEST_VALUES, _LARGEST_TIE = 4.0, 10, 0.05
_LINE_SDS = 4  # a straight input's SD is at most this, however wild its largest value
_WAVE_DAMPING, _WAVE_DECAY = 2.5, 0.75  # detail is smaller than trend, the finer the smaller
# Prior SDs of a declared line's slope in mu, log s and an atom's logit, for standardised x and y.
_SLOPES = (1.0, 0.3, 1.0)
_EXPOSURE_SPREAD = 0.5  # a sum of independent parts has a slope of -1/2 in log s


@dataclass(frozen=True)
class Value(Term):
    """The code, bent, standardised and saturated. A gap is read as `typical`, or else as zero."""

    stored = "value"

    centre: float
    spread: float
    typical: float | None = None
    bend: Bend = field(default_factory=Bend)
    saturation: tuple[float, float] | None = None  # the arguments of `saturate`

    @classmethod
    def robust(cls, values: Array, counts: Array, typical: float | None, may_bend: bool) -> Value:
        bend = _unskewing(values, counts) if may_bend else Bend()
        centre, spread = robust_scale(bent := bend.forward(values), counts)
        long_tailed = np.abs(bent - centre).max() > _LONG_TAIL * spread
        return cls(centre, spread, typical, bend, _TAMED if long_tailed else ABSURD)

    @property
    def distorts(self) -> bool:
        """Whether a straight line in the training values is no longer one in this input."""
        return self.saturation == _TAMED or not self.bend.straight

    def inputs(self, codes: Array) -> list[Array]:
        gaps = np.isnan(codes)
        with np.errstate(over="ignore"):
            offset = self.bend.forward(np.where(gaps, self.typical or 0, codes)) - self.centre
            x = np.where(gaps & (self.typical is None), 0, offset) / self.spread
        # The paper's map is not bent. Its clip only acts where every tanh is already flat.
        return [saturate(x, *self.saturation) if self.saturation else x.clip(-1e100, 1e100)]

    def sets(self, codes: Array) -> Sets | None:
        read = self.inputs(codes)[0]
        high = read == read.max()
        return (high * 1, {0: 0, 1: 0}) if np.all(high | (read == read.min())) else None


class Slope(Value):
    """A value that the user declared to act as a straight line, whose slopes are not shrunk."""

    stored = "slope"

    def prior(self, prior: PriorBuilder, slot: Slot) -> None:
        super().prior(prior, slot)
        prior.fix(prior.linear[slot.inputs], prior.by_output(*_SLOPES), final=True)


class LogExposure(Value):
    """An exposure's logarithm, with a fixed weight of 1 in the logarithm of the mean."""

    stored = "log exposure"

    def inputs(self, codes: Array) -> list[Array]:
        return super().inputs(np.log(codes))

    def prior(self, prior: PriorBuilder, slot: Slot) -> None:
        super().prior(prior, slot)
        (linear,) = prior.linear[slot.inputs]
        prior.fix(linear[LOCATION], 1, final=True, scaled=False)
        prior.fix(linear[prior.network.atoms], _SLOPES[-1], final=True)

    def signs(self, prior: PriorBuilder, slot: Slot) -> None:
        super().signs(prior, slot)
        (linear,) = prior.linear[slot.inputs]
        prior.hold(linear[LOCATION], 0, at=1)
        # A count is at least 1, so its chance alone must keep the proportion where events are rare.
        prior.hold(linear[SPREAD : None if prior.of_counts else SPREAD + 1], 0)


@dataclass(frozen=True)
class Longitude(Term):
    """A point on a circle, so that 180 east is 180 west. In a small region it is a straight line.

    The inputs are the sine and the cosine of the angle from `centre`, the latter less its
    usual value.
    """

    stored = "longitude"

    centre: float
    cosine: float
    spread: float

    @classmethod
    def of(cls, codes: Array) -> Longitude:
        known = codes[~np.isnan(codes)]
        mean = np.angle(np.exp(1j * np.radians(known)).mean(), deg=True)
        centre, spread = robust_scale(*tally((known - mean + 180) % 360 - 180, np.ones(len(known))))
        spread = min(float(np.radians(spread)), 1.0)
        return cls(float(mean + centre), float(np.exp(-(spread**2) / 2)), spread)

    @property
    def width(self) -> int:
        return 2

    def inputs(self, codes: Array) -> list[Array]:
        angle = np.radians(codes - self.centre)
        both = np.sin(angle), np.cos(angle) - self.cosine
        return [saturate(np.nan_to_num(each) / self.spread, *_TAMED) for each in both]


@dataclass(frozen=True)
class Line(Term):
    """The code on a line that never levels off from `low` to `high`, for mu's linear term alone."""

    stored, main = "line", False

    centre: float
    spread: float
    low: float
    high: float
    bend: Bend = field(default_factory=Bend)

    def inputs(self, codes: Array) -> list[Array]:
        ends = self.bend.forward(np.array([self.low, self.high]))
        edge = ABSURD[0] * np.abs(ends - self.centre).max() / self.spread
        with np.errstate(over="ignore"):
            along = np.where(np.isnan(codes), 0, self.bend.forward(codes) - self.centre)
            return [saturate(along / self.spread, edge)]

    def prior(self, prior: PriorBuilder, slot: Slot) -> None:
        # A line is off the scale, which can then switch off a curve that the line makes needless.
        prior.share_inputs(self.scale(slot), slot.inputs, UNUSED, SOFT)
        prior.fix(prior.linear[slot.inputs, LOCATION], prior.input_size * prior.relative[LOCATION])


class ExposureLine(Line):
    """An exposure's logarithm for the spread alone, which stops at the least one that was seen."""

    stored = "exposure line"

    def inputs(self, codes: Array) -> list[Array]:
        return [np.log(np.maximum(codes, self.low)) - self.centre]

    def prior(self, prior: PriorBuilder, slot: Slot) -> None:
        super().prior(prior, slot)
        prior.fix(prior.linear[slot.inputs, SPREAD], _EXPOSURE_SPREAD, final=True)

    def signs(self, prior: PriorBuilder, slot: Slot) -> None:
        super().signs(prior, slot)
        prior.hold(prior.linear[slot.inputs, prior.network.atoms], 0)


@dataclass(frozen=True)
class Waves(Term):
    """cos(pi j u) for j = 1 to `count`, where the rank u runs from 0 to 1 through `knots`."""

    stored, main = "waves", False

    count: int
    knots: tuple[float, ...]

    @property
    def width(self) -> int:
        return self.count

    def inputs(self, codes: Array) -> list[Array]:
        rank = np.interp(codes, self.knots, (np.arange(len(self.knots)) + 0.5) / len(self.knots))
        waves = self._waves(rank)
        waves[:, np.isnan(rank)] = 0
        return list(waves)

    def _waves(self, rank: Array) -> Array:
        return chebvander(np.cos(np.pi * rank), self.count).T[1:]  # a cosine costs ten products

    def _frequencies(self) -> Array:
        return np.arange(1, self.count + 1)

    def prior(self, prior: PriorBuilder, slot: Slot) -> None:
        fade = self._frequencies()[:, None] ** -_WAVE_DECAY
        name, size = f"detail: {self.scale(slot)}", prior.input_size / _WAVE_DAMPING
        prior.share(name, size, SOFT, prior.first[slot.inputs], fade, rank=1)
        prior.share(name, size, SOFT, prior.linear[slot.inputs], fade * prior.relative)


class Steps(Waves):
    """Smooth steps in the rank, all equally fine, for a covariate that has a direction."""

    stored = "steps"

    def _waves(self, rank: Array) -> Array:
        j = np.arange(1, self.count + 1)[:, None]
        return np.sin(np.pi / 2 * np.clip(rank * self.count - j + 0.5, -1, 1))

    def _frequencies(self) -> Array:
        return np.full(self.count, self.count)


def line_through(values: Array, counts: Array) -> tuple[float, float]:
    """Return a centre and a spread for an input that stays straight."""
    middle, usual = robust_scale(values, counts)
    offsets = values - middle
    largest = np.abs(offsets).max()  # dividing by it first keeps the squares finite
    deviation = largest * np.sqrt(np.average((offsets / largest) ** 2, weights=counts))
    return middle, max(usual, float(deviation) / _LINE_SDS)


def _unskewing(values: Array, counts: Array) -> Bend:
    """Return a logarithm if most of the values crowd at the low end, and otherwise no bend."""
    if len(values) < _FEWEST_VALUES:
        return Bend()
    counts = np.minimum(counts, _LARGEST_TIE * counts.sum())
    least, low, median, high = weighted_quantile(values, counts, [0.01, 0.05, 0.5, 0.95]).tolist()
    if high - median <= _SKEWED * (median - low):
        return Bend()
    return Bend.logarithm(0.0 if 0 <= least <= median / 2 else 2 * least - low, values, counts)
