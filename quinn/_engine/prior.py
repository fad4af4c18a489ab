"""The prior of the weights, in the non-centred form that is sampled."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from quinn._engine.constraints import Constraints
from quinn._engine.logit_prior import LogitPrior
from quinn._math.arrays import Array

POOLED = "pooled inputs"  # the scale that a wide table's lesser covariates share
_LEAST_CURVATURE = 6.0  # about what four weights give a scale


@dataclass(frozen=True)
class Prior:
    """Weight i is ``z[i] * unit[i] * t[group[i]]``, with z standard normal.

    The `constraints` act on z before that. After it, each weight w gains ``cubic * w^3``, which
    gives it heavy tails, and then the `logits` act.
    Scale j is ``size[j] * t[j]``, and t[j] has density proportional to
    ``t^(k - 1) exp(-k t^2 / 2)`` with k = ``firmness[j]``. One more group, the last, has t = 1.
    """

    group: Array
    unit: Array
    size: Array
    firmness: Array
    names: tuple[str, ...]
    logits: LogitPrior
    constraints: Constraints
    cubic: Array

    def unpack(self, positions: Array) -> tuple[Array, Array]:
        """Return the weights and `multipliers` at positions that hold z followed by log t."""
        z, log_t = np.split(positions, [len(self.unit)], axis=-1)
        multipliers = self.multipliers(log_t)
        plain = self.constraints.apply(z) * multipliers
        return self.logits.apply(plain * (1 + self.cubic * plain**2)), multipliers

    def weights(self, positions: Array) -> Array:
        return self.unpack(positions)[0]

    def multipliers(self, log_t: Array) -> Array:
        """Return what multiplies each z, for log t of shape (..., n_scales)."""
        fixed = np.zeros((*log_t.shape[:-1], 1))
        return self.unit * np.exp(np.concatenate([log_t, fixed], axis=-1))[..., self.group]

    def plain_maps(self) -> dict[str, Any]:
        """Return the data by which ``quinn.stan`` turns z into weights."""
        return self.constraints.plain_data() | self.logits.plain_data() | {"cubic": self.cubic}

    def packed_maps(self) -> Array:
        """Return the same for the kernel."""
        return np.concatenate([self.constraints.packed(), self.logits.packed(), self.cubic])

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
