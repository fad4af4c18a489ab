"""The part of the spline logits' prior that independent weights cannot express.

Splines can imitate a shift or a stretch of the base, and so stand in for mu and s. Left
free, the posterior runs along that ridge through many modes, one for each way in which the
knots line up with the data. So those two directions are taken out of the logits.

A tail's delta is capped too. Without that, half of the base could shrink to a spike on rows that
the network passes through, and leave no density beyond them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logit

from quinn._math.arrays import Array
from quinn._math.bases import SinhLogistic
from quinn._math.network import Network

_KEPT = 0.4  # of the two directions, in the weights from hidden units; the bias keeps none
LOG_DELTA = 0.3  # the prior mean: between an exponential tail and a normal one
LARGEST_DELTA = 12.0
_CAP, _SHARPNESS = float(np.log(LARGEST_DELTA)), 4.0  # of a smooth minimum
_NODES = 2000  # of the midpoint rule that projects the splines on those directions


@dataclass(frozen=True)
class LogitPrior:
    """Row j of the weights to the shape's outputs becomes ``w - w @ probe @ removal[j > 0]``.

    Row 0 is the bias, which also gains `mean`. The paper's model has no rows here.
    """

    places: Array  # (1 + units, outputs)
    probe: Array  # (outputs, 2)
    removal: Array  # (2, 2, outputs)
    mean: Array

    @classmethod
    def of(cls, network: Network, unit: Array) -> LogitPrior:
        """Condition the weights, whose prior SDs are in proportion to `unit`."""
        if not network.adaptive:
            return cls(np.empty((0, 0), int), np.empty((0, 2)), np.empty((2, 2, 0)), np.empty(0))
        basis, n_tails = network.basis, network.base.n_tails
        places = network.split(np.arange(network.size))[-2][:, network.shape]
        z = (np.arange(_NODES) + 0.5) / _NODES
        # How a logistic log density answers a shift, and a stretch.
        scores = np.column_stack([2 * z - 1, logit(z) * (2 * z - 1) - 1])
        probe = (basis.density(z) * basis.areas).T @ scores / _NODES
        probe = np.vstack([probe, np.zeros((n_tails, 2))])
        moved = probe.T * unit[places[:2], None].transpose(0, 2, 1) ** 2
        removal = np.linalg.solve(moved @ probe, moved)
        removal[1] *= 1 - _KEPT
        return cls(places, probe, removal, np.repeat([0, LOG_DELTA], [basis.size, n_tails]))

    def apply(self, weights: Array) -> Array:
        """Return the network's weights, from independent ones of shape (..., size)."""
        block, result = weights[..., self.places], weights.copy()
        block[..., :1, :] += self.mean - block[..., :1, :] @ self.probe @ self.removal[0]
        block[..., 1:, :] -= block[..., 1:, :] @ self.probe @ self.removal[1]
        if len(self.places):
            tails = block[..., -SinhLogistic.n_tails :]
            bias, units = tails[..., 0, :], tails[..., 1:, :]
            # No tanh passes 1, so the units add at most this to log delta.
            reach = np.sqrt(units.shape[-2] * np.sum(units**2, axis=-2) + 1e-12)
            bias[...] = -np.logaddexp(-_SHARPNESS * bias, _SHARPNESS * (reach - _CAP)) / _SHARPNESS
        result[..., self.places] = block
        return result

    def plain_data(self) -> dict[str, Any]:
        """Return the data that ``quinn.stan`` takes."""
        data = {"probe": self.probe, "removal": self.removal, "bias_mean": self.mean}
        cap = {"tail_cap": _CAP, "cap_sharpness": _SHARPNESS}
        return {**data, **cap, "S": len(self.mean), "shape_place": self.places + 1}

    def packed(self) -> Array:
        """Return the numbers that ``logit_prior.hpp`` reads."""
        parts = [*self.probe.T, self.removal.ravel(), self.mean, [_CAP, _SHARPNESS]]
        return np.concatenate([[len(self.mean)], *parts])
