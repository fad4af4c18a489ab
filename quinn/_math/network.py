"""The tanh network: how its flat weights are laid out, and what its outputs mean."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from quinn._math.arrays import Array
from quinn._math.bases import Base, Uniform
from quinn._math.components import Components
from quinn._math.splines import SplineBasis

# The adaptive model's first two outputs: mu, and the logarithm of what s has above its floor.
LOCATION, SPREAD = 0, 1
_LARGEST_LOG = 80  # keeps s, and its square, within a double


@dataclass(frozen=True)
class Network:
    """Its outputs are `LOCATION` and `SPREAD` (if adaptive), then `atoms`, `splines`, `tails`."""

    n_inputs: int
    hidden: tuple[int, ...]
    basis: SplineBasis
    n_atoms: int
    base: type[Base]
    spread_floor: float = 0.0

    @property
    def adaptive(self) -> bool:
        """Whether the network moves and stretches the splines. The paper's does not."""
        return self.base is not Uniform

    @property
    def atoms(self) -> slice:
        start = SPREAD + 1 if self.adaptive else 0
        return slice(start, start + self.n_atoms)

    @property
    def splines(self) -> slice:
        return slice(self.atoms.stop, self.atoms.stop + self.basis.size)

    @property
    def tails(self) -> slice:
        return slice(self.splines.stop, self.splines.stop + self.base.n_tails)

    @property
    def shape(self) -> slice:
        """The outputs that set the distribution's shape: `splines` and `tails`."""
        return slice(self.splines.start, self.tails.stop)

    @property
    def widths(self) -> tuple[int, ...]:
        return (self.n_inputs, *self.hidden, self.tails.stop)

    @property
    def n_linear(self) -> int:
        """How many leading outputs also have a linear term in the inputs."""
        return self.atoms.stop if self.adaptive else 0

    @property
    def matrices(self) -> list[tuple[int, int]]:
        """Each layer's matrix, whose first row is the bias, then the linear terms' matrix."""
        layers = [(1 + inputs, outputs) for inputs, outputs in pairwise(self.widths)]
        return [*layers, (self.n_inputs, self.n_linear)]

    @property
    def size(self) -> int:
        return sum(rows * columns for rows, columns in self.matrices)

    def split(self, weights: Array) -> list[Array]:
        """View weights of shape (..., size) as the matrices of `matrices`."""
        ends = np.cumsum([rows * columns for rows, columns in self.matrices])
        pieces = np.split(weights, ends[:-1], axis=-1)
        return [
            piece.reshape(*weights.shape[:-1], *shape)
            for piece, shape in zip(pieces, self.matrices, strict=True)
        ]

    def outputs(self, weights: Array, x: Array) -> Array:
        """Map weights (n_draws, size) and x (n_rows, n_inputs) to (n_draws, n_outputs, n_rows)."""
        *layers, linear = (matrix.transpose(0, 2, 1) for matrix in self.split(weights))
        units = x.T
        for depth, layer in enumerate(layers):
            units = layer[:, :, 1:] @ (np.tanh(units, out=units) if depth else units)
            units += layer[:, :, :1]
        units[:, : self.n_linear] += linear @ x.T
        return units

    def components(self, weights: Array, x: Array) -> Components:
        """Return each draw's distribution at each row."""
        outputs = self.outputs(weights, x)
        if self.adaptive:
            # With this offset, zero logits give exactly the base distribution.
            outputs[:, self.splines] += np.log(self.basis.areas)[:, None]
            excess = np.exp(np.clip(outputs[:, SPREAD], -_LARGEST_LOG, _LARGEST_LOG))
            frame = outputs[:, LOCATION], self.spread_floor + excess
        else:
            ones = np.ones((len(weights), len(x)))
            frame = ones / 2, ones
        logits = outputs[:, self.atoms.start : self.splines.stop]
        logits -= logits.max(axis=1, keepdims=True)
        np.exp(logits, out=logits)
        logits /= logits.sum(axis=1, keepdims=True)
        base, theta = self.base(outputs[:, self.tails]), outputs[:, self.splines]
        return Components(self.basis, base, theta, outputs[:, self.atoms], *frame)
