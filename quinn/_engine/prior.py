"""Which scale each weight shares, and how large each scale is expected to be."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quinn._engine.shape import Shape, outerness
from quinn._math.arrays import Array
from quinn._math.network import Network

PAPER_SCALE = 30.0
_FIRM, _NEARLY_FIXED = 10, 30  # shapes k: a scale that moves much changes the stiffness


@dataclass(frozen=True)
class Prior:
    """Weight i is ``z[i] * unit[i] * t[group[i]]``, with z standard normal, before `splines`.

    Scale j is ``size[j] * t[j]``, and t[j] has density proportional to
    ``t^(k - 1) exp(-k t^2 / 2)`` with k = ``shape[j]``. The covariates' scales come
    first and `names` lists the others. One more group, the last, has t = 1.
    """

    group: Array
    unit: Array
    size: Array
    shape: Array
    names: tuple[str, ...]
    splines: Shape

    def weights(self, positions: Array) -> Array:
        """Return the network's weights at positions that hold z followed by log t."""
        z, log_t = np.split(positions, [len(self.unit)], axis=-1)
        return self.splines.apply(z * self.multipliers(log_t))

    def multipliers(self, log_t: Array) -> Array:
        """Return what multiplies each z, for log t of shape (..., n_scales)."""
        fixed = np.zeros((*log_t.shape[:-1], 1))
        return self.unit * np.exp(np.concatenate([log_t, fixed], axis=-1))[..., self.group]


class _Builder:
    def __init__(self, network: Network, strength: float) -> None:
        self.group, self.unit = np.full(network.size, -1), np.zeros(network.size)
        self.places = network.split(np.arange(network.size))
        self.strength = strength
        self.scales: list[tuple[float, float]] = []
        self.names: list[str] = []

    def share(
        self, name: str | None, size: float, shape: float, *parts: tuple[Array, Array | float]
    ) -> None:
        """Give one new scale to some weights, each part with a multiplier of its own."""
        for places, multiplier in parts:
            self.group[places] = len(self.scales)
            self.unit[places] = size * multiplier * self.strength
        self.scales.append((size * self.strength, shape))
        self.names += [name] if name else []

    def fix(self, places: Array, size: float) -> None:
        self.unit[places] = size * self.strength

    def finish(self, network: Network) -> Prior:
        size, shape = np.array(self.scales).T
        group = np.where(self.group < 0, len(size), self.group)
        return Prior(group, self.unit, size, shape, tuple(self.names), Shape.of(network, self.unit))


def make_prior(
    network: Network, covariate_of: Array, wave: Array, n: float, strength: float
) -> Prior:
    """Build the model's prior for n rows.

    Inputs with the same `covariate_of` share a scale. Those whose `wave` is not zero
    describe that covariate's fine detail, at that frequency, and share a second one.
    """
    builder = _Builder(network, strength)
    covariates = range(covariate_of.max() + 1)
    members = [np.flatnonzero((covariate_of == j) & (wave == 0)) for j in covariates]
    if network.adaptive:
        details = [np.flatnonzero((covariate_of == j) & (wave > 0)) for j in covariates]
        _adaptive_inputs(builder, network, members, details, wave, n)
        _adaptive_layers(builder, network)
    else:
        _paper(builder, members)
    return builder.finish(network)


def _paper(builder: _Builder, members: list[Array]) -> None:
    first, *later, _ = builder.places
    for inputs in members:
        builder.share(None, PAPER_SCALE, 1, (first[1 + inputs], 1))
    builder.share("bias", PAPER_SCALE, 1, (first[0], 1))
    for depth, layer in enumerate(later, start=2):
        builder.share(f"layer {depth}", PAPER_SCALE, 1, (layer, 1))


def _adaptive_inputs(
    builder: _Builder,
    network: Network,
    members: list[Array],
    details: list[Array],
    wave: Array,
    n: float,
) -> None:
    first, skip = builder.places[0], builder.places[-1]
    size = 1.3 / np.sqrt(len(members))
    linear = np.array([0.5, 0.2, *[1] * network.n_atoms])
    # With few rows for each covariate, the prior must help to switch the idle ones off.
    shape = float(np.clip(n / (100 * len(members)), 0.25, 2))
    for inputs in members:
        builder.share(None, size, shape, (first[1 + inputs], 1), (skip[inputs], linear))
    for inputs in filter(len, details):
        fade = wave[inputs, None] ** -0.75
        parts = (first[1 + inputs], fade), (skip[inputs], fade * linear)
        builder.share(None, size / 2.5, max(shape, 0.5), *parts)


def _adaptive_layers(builder: _Builder, network: Network) -> None:
    first, *middle, last, _ = builder.places
    atoms, splines = slice(2, network.n_skips), slice(network.n_skips, None)
    builder.share("bias", 1.0, _NEARLY_FIXED, (first[0], 1))
    for layer in middle:
        builder.fix(layer[1:], 1.5 / np.sqrt(len(layer) - 1))
        builder.fix(layer[0], 0.5)
    # This keeps the outputs' prior variance the same at any width.
    each = 1 / np.sqrt(network.hidden[-1])
    builder.share("location", 0.9 * each, _NEARLY_FIXED, (last[1:, 0], 1))
    builder.share("spread", 0.65 * each, _FIRM, (last[1:, 1], 1))
    builder.share("shape", 0.4 * each, _FIRM, (last[1:, splines], 1))
    # The outer splines are freer, so that the tails can run from a normal's to heavier than t4.
    outer = 1 + 2.5 * outerness(network.basis) ** 4
    builder.share("shape bias", 0.3, _FIRM, (last[0, splines], outer))
    builder.fix(last[0, 0], 1.0)
    builder.fix(last[0, 1], 1.5)
    if network.n_atoms:
        builder.share("atoms", 1.2 * each, _FIRM, (last[1:, atoms], 1))
        builder.fix(last[0, atoms], 2.0)
