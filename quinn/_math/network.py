"""The tanh network: how its flat weights are laid out, and its outputs."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from quinn._math.arrays import Array
from quinn._math.components import Components
from quinn._math.splines import SplineBasis


@dataclass(frozen=True)
class Network:
    """A network whose outputs are mu and log s (if adaptive), then atom and spline logits."""

    n_inputs: int
    hidden: tuple[int, ...]
    basis: SplineBasis
    n_atoms: int
    adaptive: bool
    scale_floor: float = 0.0

    @property
    def widths(self) -> tuple[int, ...]:
        return (self.n_inputs, *self.hidden, 2 * self.adaptive + self.n_atoms + self.basis.size)

    @property
    def n_skips(self) -> int:
        """How many leading outputs also have a linear term in the inputs."""
        return 2 + self.n_atoms if self.adaptive else 0

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """Each layer's matrix, whose first row is the bias, then the linear terms' matrix."""
        layers = [(1 + inputs, outputs) for inputs, outputs in pairwise(self.widths)]
        return [*layers, (self.n_inputs, self.n_skips)]

    @property
    def size(self) -> int:
        return sum(rows * columns for rows, columns in self.shapes)

    def split(self, weights: Array) -> list[Array]:
        """View weights of shape (..., size) as the matrices of `shapes`."""
        ends = np.cumsum([rows * columns for rows, columns in self.shapes])
        pieces = np.split(weights, ends[:-1], axis=-1)
        return [
            piece.reshape(*weights.shape[:-1], *shape)
            for piece, shape in zip(pieces, self.shapes, strict=True)
        ]

    def outputs(self, weights: Array, x: Array) -> Array:
        """Map weights (n_draws, size) and x (n_rows, n_inputs) to (n_draws, n_outputs, n_rows)."""
        *layers, skip = (matrix.transpose(0, 2, 1) for matrix in self.split(weights))
        units = x.T
        for depth, layer in enumerate(layers):
            units = layer[:, :, 1:] @ (np.tanh(units, out=units) if depth else units)
            units += layer[:, :, :1]
        units[:, : self.n_skips] += skip @ x.T
        return units

    def components(self, weights: Array, x: Array) -> Components:
        """Return each draw's distribution at each row."""
        outputs = self.outputs(weights, x)
        logits = outputs[:, 2 * self.adaptive :]
        if self.adaptive:
            # With this offset, zero logits give exactly the base distribution.
            logits[:, self.n_atoms :] += np.log(self.basis.areas)[:, None]
        logits -= logits.max(axis=1, keepdims=True)
        theta = np.exp(logits)
        theta /= theta.sum(axis=1, keepdims=True)
        atoms, splines = theta[:, : self.n_atoms], theta[:, self.n_atoms :]
        if not self.adaptive:
            return Components(self.basis, splines, atoms)
        scale = self.scale_floor + np.exp(np.clip(outputs[:, 1], -80, 80))
        return Components(self.basis, splines, atoms, outputs[:, 0], scale)
