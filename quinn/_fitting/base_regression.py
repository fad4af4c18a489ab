"""A regression with the adaptive model's base and no network, quick enough to fit many times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit

from quinn._engine.logit_prior import LOG_DELTA
from quinn._math.arrays import Array
from quinn._math.bases import SinhLogistic

_STEP = 1e-6  # of the finite differences
_NUDGES = _STEP * np.eye(5, 4, -1)[:, :, None]  # none, then each of mu, log s and the two tails
_COEFFICIENT_SD = 10.0  # only keeps the fit finite where the rows leave a direction open
_LEAST_SPREAD = 0.01  # keeps the likelihood bounded under ties
_WORST = -1e4  # no row counts for less, so that a long step of the optimiser cannot overflow
_ITERATIONS, _TOLERANCE = 60, 1e-6  # they find the log-likelihood to a fraction of a unit


@dataclass(frozen=True)
class BaseRegression:
    """The most probable coefficients of mu and of log s, log delta, and the log posterior."""

    location: Array
    log_spread: Array
    tails: Array
    score: float

    @classmethod
    def fit(
        cls, lower: Array, upper: Array, frequency: Array, of_location: Array, of_spread: Array,
        start: Array,
    ) -> BaseRegression:  # fmt: skip
        """Fit standardised values or intervals. `start` holds both sets of coefficients."""
        cuts = np.cumsum([of_location.shape[1], of_spread.shape[1]])
        mean = np.append(np.zeros(cuts[1]), [LOG_DELTA] * 2)
        sd = np.append(np.full(cuts[1], _COEFFICIENT_SD), [1, 1])
        total = frequency.sum()

        def loss(point: Array) -> tuple[float, Array]:
            location, log_spread, tails = np.split(point, cuts)
            tails = np.repeat(tails[:, None], len(lower), axis=1)
            outputs = np.vstack([of_location @ location, of_spread @ log_spread, tails]) + _NUDGES
            terms = frequency * _log_likelihood(lower, upper, outputs)
            slopes, z = (terms[1:] - terms[0]) / _STEP, (point - mean) / sd
            parts = [slopes[0] @ of_location, slopes[1] @ of_spread, slopes[2:].sum(axis=1)]
            return (z @ z / 2 - terms[0].sum()) / total, (z / sd - np.concatenate(parts)) / total

        # Heavy tails to start with, so that no row is far out in them.
        found = minimize(
            loss, np.append(start, [-1, -1]), jac=True, method="L-BFGS-B",
            options={"maxiter": _ITERATIONS, "ftol": _TOLERANCE},
        )  # fmt: skip
        location, log_spread, tails = np.split(found.x, cuts)
        return cls(location, log_spread, tails, -total * float(found.fun))

    def quantiles(self, levels: Array) -> Array:
        """Return the quantiles of a regression that has only intercepts."""
        r = SinhLogistic(self.tails[None, :, None]).ppf(levels[None])[0]
        return self.location[0] + _spread(self.log_spread[0]) * r


def _spread(log_spread: Array) -> Array:
    return _LEAST_SPREAD + np.exp(np.minimum(log_spread, 50))


def _log_likelihood(lower: Array, upper: Array, outputs: Array) -> Array:
    """Map outputs (n_sets, 4, n) to each row's log density or log probability: (n_sets, n)."""
    location, spread, base = outputs[:, 0], _spread(outputs[:, 1]), SinhLogistic(outputs[:, 2:])
    exact, terms = lower == upper, np.zeros(location.shape)
    with np.errstate(all="ignore"):
        if exact.any():
            terms = base.logpdf((lower - location) / spread) - np.log(spread)
        if not exact.all():
            low, high = (base.to_variable((end - location) / spread) for end in (lower, upper))
            mass = log_expit(high) + log_expit(-low) + np.log(-np.expm1(low - high))
            terms = np.where(exact, terms, mass)
    return np.fmax(terms, _WORST)
