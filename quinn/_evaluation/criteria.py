"""The training rows' log-likelihood, and what comes of it: WAIC, LOO and ArviZ's objects."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp

from quinn._evaluation import arviz_bridge
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._posterior.fitted_model import Fit
from quinn._posterior.predictor import Query

_SHAKY_VARIANCE = 0.4  # ArviZ's threshold for a row's WAIC penalty
_LARGEST_GOOD_K = 0.7  # and for its Pareto k, however many draws there are


@dataclass(frozen=True)
class Criterion:
    """Each row's unweighted elpd and effective number of parameters, with its weight."""

    kind: str
    terms: Array
    penalties: Array
    weights: Array
    n_samples: int
    pareto_k: Array | None = None

    @property
    def elpd(self) -> float:
        return float(self.weights @ self.terms)

    @property
    def se(self) -> float:
        return standard_error(self.terms, self.weights)

    @property
    def p(self) -> float:
        return float(self.weights @ self.penalties)

    def for_arviz(self) -> Any:
        good_k = min(1 - 1 / np.log10(max(self.n_samples, 2)), _LARGEST_GOOD_K)
        shaky = (
            self.penalties > _SHAKY_VARIANCE if self.pareto_k is None else self.pareto_k > good_k
        )
        return arviz_bridge.elpd_data(
            self.kind, self.weights * self.terms, self.pareto_k, elpd=self.elpd, se=self.se,
            p=self.p, n_samples=self.n_samples, n_data_points=len(self.terms),
            warning=bool(shaky.any()), good_k=None if self.pareto_k is None else good_k,
        )  # fmt: skip


def standard_error(terms: Array, weights: Array) -> float:
    """Return the standard error of a weighted sum, as if each row were repeated."""
    return float(np.sqrt(weights @ (terms - np.average(terms, weights=weights)) ** 2))


def _over_rows(fit: Fit, purpose: str, query: Query, reduce: Callable[[Array], Array]) -> Array:
    """Put a query to every draw at each training row, and reduce it over the draws."""
    rows = fit.rows(purpose)
    predictor = fit.predictor(rows.codes, "all")
    return predictor.each_of(query, rows.lower[None], rows.upper[None], reduce=reduce)


def _log_mean(log_lik: Array) -> Array:
    return np.asarray(logsumexp(log_lik, axis=0) - np.log(len(log_lik)))


def waic(fit: Fit) -> Criterion:
    def reduce(block: Array) -> Array:
        return np.array([_log_mean(block[0]), block[0].var(axis=0)])

    lppd, penalties = _over_rows(fit, "WAIC", Law.log_likelihood, reduce)
    return Criterion("waic", lppd - penalties, penalties, fit.rows("WAIC").frequencies, fit.n_draws)


def loo(fit: Fit) -> Criterion:
    efficiency = arviz_bridge.relative_efficiency(_posterior(fit))

    def reduce(block: Array) -> Array:
        weights, k = arviz_bridge.leave_one_out_weights(block[0].T, efficiency)
        return np.array([_log_mean(block[0]), logsumexp(weights + block[0].T, axis=1), k])

    lppd, terms, k = _over_rows(fit, "LOO", Law.log_likelihood, reduce)
    return Criterion("loo", terms, lppd - terms, fit.rows("LOO").frequencies, fit.n_draws, k)


def loo_pit(fit: Fit) -> Array:
    """Return each training row's leave-one-out CDF below and above its observation: (2, n)."""

    def query(law: Law, lower: Array, upper: Array) -> Array:
        return np.vstack([law.log_likelihood(lower, upper), law.pit_range(lower, upper)])

    def reduce(block: Array) -> Array:
        weights, _ = arviz_bridge.leave_one_out_weights(block[0].T, 1.0)
        return np.asarray((np.exp(weights.T) * block[1:]).sum(axis=1))

    return _over_rows(fit, "a leave-one-out calibration", query, reduce)


def _posterior(fit: Fit) -> dict[str, Array]:
    return {"total_log_lik": fit.statistics["total_log_lik"], "scale": fit.scales}


def to_arviz(fit: Fit, log_likelihood: bool) -> Any:
    statistics = {name: v for name, v in fit.statistics.items() if name != "total_log_lik"}
    statistics["diverging"] = statistics["diverging"].astype(bool)
    for name in ("tree_depth", "n_steps"):
        statistics[name] = statistics[name].astype(int)
    groups = {"posterior": _posterior(fit), "sample_stats": statistics}
    if log_likelihood:
        fit.rows("the pointwise log-likelihood", "Pass log_likelihood=False.")
        terms = _over_rows(fit, "", Law.log_likelihood, lambda block: block[0])
        groups["log_likelihood"] = {"y": terms.reshape(*fit.weights.shape[:2], -1)}
    if (rows := fit.training) is not None:
        groups["observed_data"] = {"y": np.where(rows.lower == rows.upper, rows.lower, np.nan)}
        groups["constant_data"] = {
            "lower": rows.lower,
            "upper": rows.upper,
            "weight": rows.frequencies,
        }
    dims = {name: ["row"] for name in ("y", "lower", "upper", "weight")} | {"scale": ["group"]}
    return arviz_bridge.inference_data(groups, {"group": list(fit.scale_names)}, dims)
