"""Where responses fall within their predicted distributions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from quinn._data.response import Response
from quinn._evaluation.criteria import loo_pit
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._posterior.fitted_model import Fit


@dataclass(frozen=True)
class Calibration:
    """Each row's PIT, spread evenly from `below` to `above` for an atom or an interval."""

    below: Array
    above: Array
    weights: Array

    @classmethod
    def left_out(cls, fit: Fit) -> Calibration:
        rows = fit.rows("a leave-one-out calibration", "Pass X and y.")
        below, above = loo_pit(fit)
        return cls(below, above, rows.frequencies)

    @classmethod
    def of(cls, fit: Fit, X: Any, y: Any) -> Calibration:
        codes, seen = fit.covariates.read(X), Response.read(y)
        if len(codes) != len(seen.lower):
            raise ValueError(
                f"X has {len(codes)} rows but y has {len(seen.lower)}. Give one a row."
            )
        below, above = fit.predictor(codes).mean_of(
            Law.pit_range, seen.lower[None], seen.upper[None]
        )
        return cls(below, above, np.ones(len(codes)))

    def share_below(self, levels: Array) -> Array:
        width = np.maximum(self.above - self.below, 1e-12)
        start = np.minimum(self.below, 1 - width)
        shares = np.clip((levels[:, None] - start) / width, 0, 1)
        return np.asarray(shares @ self.weights / self.weights.sum())
