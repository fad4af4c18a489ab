"""The training rows' log-likelihood, and what comes of it: WAIC, LOO and ArviZ's objects."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from quinn._checks.messages import count, warn
from quinn._evaluation import arviz_bridge
from quinn._evaluation.leave_out import Block, over_rows
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._posterior.draws_and_bands import Draws
from quinn._posterior.fitted_model import Fit, thinned

_SHAKY_VARIANCE = 0.4  # ArviZ's threshold for a row's WAIC penalty
_LARGEST_GOOD_K = 0.7  # and for its Pareto k, however many draws there are
_DEPENDENT_PIT_DRAWS = 200  # each of which solves for each row's neighbours
_PIT_DRAWS = 800  # these find a probability far more closely than counting rows can check it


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

    @property
    def limit(self) -> float:
        """ArviZ's limit on a row's penalty or, for LOO, on its Pareto k."""
        if self.pareto_k is None:
            return _SHAKY_VARIANCE
        return float(min(1 - 1 / np.log10(max(self.n_samples, 2)), _LARGEST_GOOD_K))

    @property
    def n_shaky(self) -> int:
        """How many rows' terms cannot be trusted."""
        return int(
            np.sum((self.penalties if self.pareto_k is None else self.pareto_k) > self.limit)
        )

    def warn_if_shaky(self, whose: str = "this fit") -> Criterion:
        if self.n_shaky:
            figure, remedy = "the variance of the log-likelihood", "LOO"
            if self.pareto_k is not None:
                figure, remedy = "Pareto k", "more draws"
            warn(
                f"The {self.kind.upper()} of {whose} may be unreliable: {figure} is above "
                f"{self.limit:.2g} in {self.n_shaky:,} of {count(len(self.terms), 'row')}. "
                f"Try {remedy}, or score held-out rows."
            )
        return self

    def for_arviz(self) -> Any:
        return arviz_bridge.elpd_data(
            self.kind, self.weights * self.terms, self.pareto_k, elpd=self.elpd, se=self.se,
            p=self.p, n_samples=self.n_samples, n_data_points=len(self.terms),
            warning=self.n_shaky > 0, good_k=None if self.pareto_k is None else self.limit,
        )  # fmt: skip


def standard_error(terms: Array, weights: Array) -> float:
    """Return the standard error of a weighted sum, as if each row were repeated."""
    return float(np.sqrt(weights @ (terms - np.average(terms, weights=weights)) ** 2))


def _log_mean(log_lik: Array) -> Array:
    return np.logaddexp.reduce(log_lik) - np.log(len(log_lik))


def waic(fit: Fit) -> Criterion:
    def answer(block: Block) -> Array:
        # To second order, leaving out a weight r lowers a row's term by r times its variance.
        return np.array([_log_mean(block.log_lik), block.removed * block.log_lik.var(axis=0)])

    weights = fit.listed_rows("WAIC").frequencies
    lppd, penalties = fit.as_listed(over_rows(fit, "all", answer))
    return Criterion("waic", lppd - penalties, penalties, weights, fit.n_draws)


def loo(fit: Fit) -> Criterion:
    def answer(block: Block) -> Array:
        return np.vstack([_log_mean(block.log_lik), block.scores(efficiency)])

    rows, efficiency = fit.listed_rows("LOO"), arviz_bridge.relative_efficiency(_posterior(fit))
    lppd, terms, k = fit.as_listed(over_rows(fit, "all", answer))
    return Criterion("loo", terms, lppd - terms, rows.frequencies, fit.n_draws, k)


def loo_pit(fit: Fit, n_draws: int = _PIT_DRAWS) -> Array:
    """Return (3, n): each training row's leave-one-out CDF below it, above it, and if shaky, 1."""

    def answer(block: Block) -> Array:
        log_weights, k = block.left_out()
        ends = (np.exp(log_weights) * block.each(Law.pit_range)).sum(axis=1)
        return np.vstack([ends, k > _LARGEST_GOOD_K])

    n_draws = min(n_draws, _DEPENDENT_PIT_DRAWS) if fit.network.dependence else n_draws
    return over_rows(fit, n_draws, answer, earlier=True)


def _statistics(fit: Fit) -> dict[str, Array]:
    """A fit that was saved with only some of its draws still has the statistics of all."""
    return {name: thinned(values, fit.n_draws) for name, values in fit.statistics.items()}


def _posterior(fit: Fit) -> dict[str, Array]:
    return {"total_log_lik": _statistics(fit)["total_log_lik"], "scale": fit.scales}


def _replicates(fit: Fit) -> Array:
    """Return a new response for each (chain, draw, training row), the same on every call."""
    rows = fit.rows("the posterior predictive group", "Use predict_distribution(X).draws().sample.")
    for wrong, flaw in (
        (rows.lower != rows.upper, "lack the censored rows' responses"),
        (rows.entry > -np.inf, "ignore the rows' late entries"),
        (rows.frequencies != rows.frequencies[0], "ignore the rows' weights"),
    ):
        if wrong.any():
            warn(f"ArviZ's predictive checks {flaw}, and so can mislead. Use quinn.calibration.")
    # A user who made the data with a small seed would otherwise see their noise come back.
    seed = zlib.crc32(fit.statistics["total_log_lik"].tobytes())
    return fit.as_listed(Draws(fit.predictor(rows.codes, "all")).sample(seed).values)


def to_arviz(fit: Fit, log_likelihood: bool, posterior_predictive: bool) -> Any:
    statistics = _statistics(fit)
    del statistics["total_log_lik"]
    statistics["diverging"] = statistics["diverging"].astype(bool)
    for name in ("tree_depth", "n_steps"):
        statistics[name] = statistics[name].astype(int)
    groups = {"posterior": _posterior(fit), "sample_stats": statistics}
    if log_likelihood:
        fit.rows("the pointwise log-likelihood", "Pass log_likelihood=False.")
        terms = fit.as_listed(over_rows(fit, "all", lambda block: block.log_lik))
        groups["log_likelihood"] = {"y": terms.reshape(*fit.weights.shape[:2], -1)}
    if fit.training is not None:
        rows = fit.listed_rows("to_arviz")
        groups["observed_data"] = {"y": np.where(rows.lower == rows.upper, rows.lower, np.nan)}
        groups["constant_data"] = {
            "lower": rows.lower,
            "upper": rows.upper,
            "weight": rows.frequencies,
        } | ({"entry": rows.entry} if (rows.entry > -np.inf).any() else {})
    if posterior_predictive:
        groups["posterior_predictive"] = {"y": _replicates(fit)}
        grid = fit.warp.grid
        whole = fit.warp.discrete and grid.origin.is_integer() and grid.step.is_integer()
        if whole and (groups["observed_data"]["y"] % 1 == 0).all():
            # ArviZ knows a count by its type.
            for name in ("posterior_predictive", "observed_data"):
                groups[name]["y"] = groups[name]["y"].astype(np.int64)
    dims = {name: ["row"] for name in ("y", "lower", "upper", "weight", "entry")}
    dims["scale"] = ["group"]
    return arviz_bridge.inference_data(groups, {"group": list(fit.scale_names)}, dims)
