"""Which scale each weight shares, and how large each scale is expected to be."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from quinn._engine.constraints import Constraints
from quinn._engine.logit_prior import LogitPrior
from quinn._math.arrays import Array
from quinn._math.copula import N_WEIGHTS
from quinn._math.lookups import LOCATION
from quinn._math.network import SPREAD, Network

# The sizes below are prior SDs for standardised x and y, as docs/model.md lists them.
PAPER_SCALE = 30.0
# Firmness k. A scale that moves much changes the stiffness as it goes, so the hidden units' are
# firm. A free one can grow several times over, and a soft one also switches its weights off.
_SOFT, _FREE, _FIRM, _NEARLY_FIXED = 0.5, 1, 10, 30
_INPUTS = 1.3  # over sqrt(d): together the covariates reach the bend of a tanh
# Linear terms, relative to that. The spread usually changes less than the location does.
_LINEAR_LOCATION, _LINEAR_SPREAD, _LINEAR_ATOM = 0.5, 0.2, 1.0
# With few rows for each covariate, a soft prior must help to switch the idle ones off.
_ROWS_A_COVARIATE, _INPUT_FIRMNESS = 100, (0.25, 2)
_WAVE_DAMPING, _WAVE_DECAY = 2.5, 0.75  # detail is smaller than trend, the finer the smaller
# A level may differ in its spread alone, and by more than a slope's prior allows. It takes about
# this many rows a level to see that; with fewer, the freedom only slows the chains.
_LEVEL_SPREAD, _ROWS_A_LEVEL = 0.6, 30
# A table's rows: a level's shift, spread, atoms and slopes, and its part in the hidden units.
_TABLE_SHIFT, _TABLE_SPREAD, _TABLE_ATOM, _TABLE_SLOPE, _TABLE_UNITS = 0.7, 0.3, 1.0, 0.3, 0.3
_UNUSED = 1e-9  # a weight that the layout has but the model does not; the balance divides by it
_BETWEEN_LAYERS, _LATER_BIAS = 1.5, 0.5  # keep a later layer's sums about as wide as the first's
# What the hidden units add to each output, in all. Few rows speak of a tail, so it varies least.
_TO_LOCATION, _TO_SPREAD, _TO_SPLINES, _TO_TAILS, _TO_ATOMS = 0.9, 0.65, 0.35, 0.15, 1.2
_TO_STRETCH = 0.5  # from the units that a direction goes through, to each side's width
# The biases. Noise may be far smaller than y's spread, and an atom rare or nearly certain. Two
# SDs of log delta reach from nearly a power law to an edge.
_LOCATION_BIAS, _SPREAD_BIAS, _SPLINE_BIAS, _TAIL_BIAS, _ATOM_BIAS = 1.0, 1.5, 0.4, 1.0, 2.0
# The logits of a dependence's log range within its limits, which is then about even, and its share.
_RANGE, _SHARE = 1.6, 2.5
_UNSEEN_SPLINE = 3.0  # enough for a second mode
_LEAST_CURVATURE = 6.0  # about what four weights give a scale
_OUTER = 3.0  # the outermost splines are this much freer, so that the bulk does not decide delta


@dataclass(frozen=True)
class Source:
    """One covariate's inputs, by their positions. Its waves are in order of frequency."""

    name: str
    inputs: Array
    line: Array = field(default_factory=lambda: np.arange(0))  # feeds the location's linear term
    waves: Array = field(default_factory=lambda: np.arange(0))
    categorical: bool = False
    looked_up: bool = False  # such sources are in the order of the network's lookups
    part: str = ""  # of a date, if these are the indicators of one
    route: str = "units"  # with `direction`, as a `Covariate` has them
    direction: int = 0

    @property
    def label(self) -> str:
        return f"{self.name}, {self.part}" if self.part else self.name


@dataclass(frozen=True)
class Prior:
    """Weight i is ``z[i] * unit[i] * t[group[i]]``, with z standard normal.

    The `constraints` act on z before that, and `logits` on the weights after it.
    Scale j is ``size[j] * t[j]``, and t[j] has density proportional to
    ``t^(k - 1) exp(-k t^2 / 2)`` with k = ``firmness[j]``. One more group, the last, has t = 1.
    """

    group: Array
    unit: Array
    size: Array
    firmness: Array
    names: tuple[str, ...]
    logits: LogitPrior
    constraints: Constraints = field(default_factory=Constraints)

    def unpack(self, positions: Array) -> tuple[Array, Array]:
        """Return the weights and `multipliers` at positions that hold z followed by log t."""
        z, log_t = np.split(positions, [len(self.unit)], axis=-1)
        multipliers = self.multipliers(log_t)
        return self.logits.apply(self.constraints.apply(z) * multipliers), multipliers

    def weights(self, positions: Array) -> Array:
        return self.unpack(positions)[0]

    def multipliers(self, log_t: Array) -> Array:
        """Return what multiplies each z, for log t of shape (..., n_scales)."""
        fixed = np.zeros((*log_t.shape[:-1], 1))
        return self.unit * np.exp(np.concatenate([log_t, fixed], axis=-1))[..., self.group]

    def freed(self, places: Array, sd: Array | float) -> Prior:
        """Take some weights off their scales, and give them a fixed SD of at least this."""
        return self.fixed(places, np.maximum(self.unit[places], sd))

    def fixed(self, places: Array, sd: Array | float) -> Prior:
        """Take some weights off their scales, and give them this SD."""
        group, unit = self.group.copy(), self.unit.copy()
        group[places], unit[places] = len(self.firmness), sd
        return replace(self, group=group, unit=unit)

    def plain_maps(self) -> dict[str, Any]:
        """Return the data by which ``quinn.stan`` turns z into weights."""
        return self.constraints.plain_data() | self.logits.plain_data()

    def packed_maps(self) -> Array:
        """Return the same for the kernel."""
        return np.append(self.constraints.packed(), self.logits.packed())

    def redrawn_scales(self, position: Array, rng: np.random.Generator) -> Array:
        """Draw each t given the weights, which stay as they are.

        The draw of log t is from a normal approximation, so this is for the warm-up alone. That
        fails for a scale with only a few weights, which stays as it is.
        """
        z, log_t = np.split(position, [len(self.unit)])
        k, n = self.firmness, len(self.firmness)
        counts = np.bincount(self.group, minlength=n)[:n]
        squares, excess = np.bincount(self.group, z**2, n)[:n] * np.exp(2 * log_t), counts - k
        curvature = 2 * np.sqrt(excess**2 + 4 * k * squares)  # in log t, at its mode
        # Two forms of the mode of t^2, each free of cancelling on its own side.
        total = curvature / 2 + np.abs(excess)
        mode = np.where(excess > 0, 2 * squares / total, total / (2 * k))
        drawn = np.log(mode) / 2 + rng.standard_normal(n) / np.sqrt(curvature)
        new = np.where(curvature > _LEAST_CURVATURE, drawn, log_t)
        return np.append(z * np.exp(np.append(log_t - new, 0))[self.group], new)


class _Builder:
    def __init__(self, network: Network, strength: float) -> None:
        self.group, self.unit = np.full(network.size, -1), np.zeros(network.size)
        self.places = network.split(np.arange(network.size))
        self.tables = network.tables(np.arange(network.size))
        self.strength = strength
        self.scales: list[tuple[float, float]] = []
        self.names: list[str] = []

    def share(
        self, name: str, size: float, firmness: float, *parts: tuple[Array, Array | float]
    ) -> None:
        """Give one new scale to some weights, each part with a multiplier of its own."""
        for places, multiplier in parts:
            self.group[places] = len(self.scales)
            self.unit[places] = size * multiplier * self.strength
        self.scales.append((size * self.strength, firmness))
        self.names.append(name)

    def fix(self, places: Array, size: float) -> None:
        self.group[places], self.unit[places] = -1, size * self.strength

    def finish(self, network: Network) -> Prior:
        size, firmness = np.array(self.scales).T
        group = np.where(self.group < 0, len(size), self.group)
        return Prior(
            group, self.unit, size, firmness, tuple(self.names), LogitPrior.of(network, self.unit)
        )


def make_prior(
    network: Network, sources: list[Source], n: float, strength: float, blindness: float = 0
) -> Prior:
    """Build the model's prior for n rows, with every size multiplied by `strength`.

    `blindness` runs from 0 to 1 as censoring hides the whole distribution.
    """
    builder = _Builder(network, strength)
    if network.adaptive:
        _adaptive_inputs(builder, network, [s for s in sources if len(s.inputs)], n)
        _adaptive_tables(builder, network, sources)
        _adaptive_layers(builder, network, blindness)
        if network.dependence:
            builder.unit[-N_WEIGHTS:] = _RANGE, _SHARE
    else:
        _paper(builder, sources)
    return builder.finish(network)


def _paper(builder: _Builder, sources: list[Source]) -> None:
    first, *later, _ = builder.places
    tables = iter(builder.tables)
    for source in sources:
        parts = [(first[1 + source.inputs], 1)]
        parts += [(next(tables), 1)] if source.looked_up else []
        builder.share(f"input: {source.name}", PAPER_SCALE, 1, *parts)
    builder.share("bias", PAPER_SCALE, 1, (first[0], 1))
    for depth, layer in enumerate(later, start=2):
        builder.share(f"layer {depth}", PAPER_SCALE, 1, (layer, 1))


def _adaptive_inputs(builder: _Builder, network: Network, sources: list[Source], n: float) -> None:
    first, linear = builder.places[0][1:], builder.places[-1]
    size = _INPUTS / np.sqrt(len(sources))
    relative = np.array([_LINEAR_LOCATION, _LINEAR_SPREAD, *[_LINEAR_ATOM] * network.n_atoms])
    firmness = float(np.clip(n / (_ROWS_A_COVARIATE * len(sources)), *_INPUT_FIRMNESS))
    for source in sources:
        parts: list[tuple[Array, Array | float]] = [
            (first[source.inputs], 1),
            (linear[source.inputs], relative),
        ]
        parts += [(first[source.line], _UNUSED), (linear[source.line], _UNUSED)]
        # A line is off the scale, which can then switch off a curve that the line makes needless.
        own = min(firmness, _SOFT) if len(source.line) else firmness
        builder.share(f"input: {source.label}", size, own, *parts)
        builder.fix(linear[source.line, LOCATION], size * relative[LOCATION])
    for source in sources:
        if len(source.waves):
            fade = np.arange(1, len(source.waves) + 1)[:, None] ** -_WAVE_DECAY
            if source.direction:  # its waves are steps, all equally fine
                fade[:] = fade[-1]
            parts = [(first[source.waves], fade), (linear[source.waves], fade * relative)]
            builder.share(f"detail: {source.label}", size / _WAVE_DAMPING, _SOFT, *parts)
    size = _LEVEL_SPREAD / np.sqrt(len(sources))
    for source in sources:
        if (
            source.categorical
            and not source.looked_up
            and n >= _ROWS_A_LEVEL * max(len(source.inputs), 2)
        ):
            builder.share(
                f"spread: {source.label}", size, _FREE, (linear[source.inputs, SPREAD], 1)
            )


def _adaptive_tables(builder: _Builder, network: Network, sources: list[Source]) -> None:
    owners = {j: source.name for source in sources for j in source.inputs.tolist()}
    names = [source.name for source in sources if source.looked_up]
    for name, lookup, table in zip(names, network.lookups, builder.tables, strict=True):
        outputs, slopes, units = lookup.split(table)
        builder.share(f"shift: {name}", _TABLE_SHIFT, _FREE, (outputs[LOCATION], 1))
        builder.share(f"spread: {name}", _TABLE_SPREAD, _FREE, (outputs[SPREAD], 1))
        if network.n_atoms:
            builder.share(f"atoms: {name}", _TABLE_ATOM, _FREE, (outputs[network.atoms], 1))
        inputs = np.array([owners[j] for j in lookup.slopes])
        for owner in dict.fromkeys(inputs.tolist()):
            own = slopes[inputs == owner]
            builder.share(f"slope: {owner} by {name}", _TABLE_SLOPE, _FREE, (own, 1))
        if lookup.n_units:
            builder.share(f"units: {name}", _TABLE_UNITS, _FREE, (units, 1))


def _adaptive_layers(builder: _Builder, network: Network, blindness: float) -> None:
    first, *middle, last, _ = builder.places
    bias, units = last[0], last[1:]
    builder.share("bias", 1.0, _NEARLY_FIXED, (first[0], 1))
    for layer in middle:
        builder.fix(layer[1:], _BETWEEN_LAYERS / np.sqrt(len(layer) - 1))
        builder.fix(layer[0], _LATER_BIAS)
    # This keeps the outputs' prior variance the same at any width.
    each = 1 / np.sqrt(network.hidden[-1])
    builder.share("location", _TO_LOCATION * each, _NEARLY_FIXED, (units[:, LOCATION], 1))
    builder.share("spread", _TO_SPREAD * each, _FIRM, (units[:, SPREAD], 1))
    builder.share("shape", _TO_SPLINES * each, _FIRM, (units[:, network.splines], 1))
    outer = 1 + (_OUTER - 1) * np.linspace(-1, 1, network.basis.size) ** 4
    # Where a sliver of one tail is all that was seen, it must not vouch for the shape of the rest.
    unseen = _UNSEEN_SPLINE * blindness / _SPLINE_BIAS
    part = bias[network.splines], np.hypot(outer, unseen)
    builder.share("shape bias", _SPLINE_BIAS, _FREE + _FIRM * blindness, part)
    builder.fix(units[:, network.tails], _TO_TAILS * each)
    builder.fix(bias[network.tails], _TAIL_BIAS)
    for side, weights in zip(("lower", "upper"), last[:, network.stretches].T, strict=False):
        builder.share(f"{side} stretch", _TO_STRETCH * each, _FIRM, (weights, 1))
    builder.fix(bias[LOCATION], _LOCATION_BIAS)
    builder.fix(bias[SPREAD], _SPREAD_BIAS)
    if network.n_atoms:
        builder.share("atoms", _TO_ATOMS * each, _FIRM, (units[:, network.atoms], 1))
        builder.fix(bias[network.atoms], _ATOM_BIAS)
