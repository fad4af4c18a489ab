"""Whether the chains converged, and how much it matters if they did not."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from quinn._checks.messages import setting, terms
from quinn._engine.sampling.rounds import DIVERGENCE_LIMIT
from quinn._evaluation import arviz_bridge
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._posterior.predictor import Predictor

RHAT_LIMIT, ESS_LIMIT = 1.05, 100  # the paper's test
_CAREFUL_ACCEPT = 0.9  # Stan's usual first remedy for more
STABLE = 0.05  # a quantile_error too small to matter
_MARGIN = 1.1  # aims past the test's limits, as one more round costs more than a few draws
_BLIND_GUESS = 2.0  # with too few draws to judge, double them
_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])  # three to compare, and the quartiles between


@dataclass(frozen=True)
class Diagnostics:
    """How well a fit's chains mixed.

    Attributes
    ----------
    rhat, ess_bulk, ess_tail : float
        Of the total log-likelihood. The weights are not identified, so theirs mean nothing.
    divergences : int
        Transitions that diverged, over all chains.
    converged : bool
        The paper's test: R-hat below 1.05, and both effective sample sizes above 100.
    quantile_error : float
        The Monte Carlo error of the predicted 5%, 50% and 95% quantiles, as a share of
        the predicted interquartile range.
    """

    rhat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    converged: bool
    quantile_error: float


def _passes(rhat: float, bulk: float, tail: float) -> bool:
    return rhat < RHAT_LIMIT and bulk > ESS_LIMIT and tail > ESS_LIMIT


def shortfall(total_log_lik: Array) -> float:
    """Guess how many times as many draws would pass the test: at most one if these do."""
    rhat, bulk, tail = arviz_bridge.mixing(total_log_lik)
    if _passes(rhat, bulk, tail):
        return 1.0
    needs = (rhat - 1) / (RHAT_LIMIT - 1), ESS_LIMIT / bulk, ESS_LIMIT / tail
    return _MARGIN * max(needs) if np.isfinite(needs).all() else _BLIND_GUESS


def diagnose(statistics: dict[str, Array], sample: Predictor) -> Diagnostics:
    """Judge a fit from its sampler's statistics and its predictions at some training rows."""
    figures = arviz_bridge.mixing(statistics["total_log_lik"])
    divergences = int(statistics["diverging"].sum())
    return Diagnostics(*figures, divergences, _passes(*figures), _quantile_error(sample))


def settled(sample: Predictor) -> bool:
    """Say whether the predictions would hardly move if these same chains went on."""
    halves = np.array_split(sample.weights, 2, axis=1)
    early, late = (_each_chains_quantiles(sample, half) for half in halves)
    error = np.sqrt(np.mean((late - early) ** 2, axis=(0, 1)) / (4 * len(early)))
    return _over_spread(error, sample) < STABLE


def _quantile_error(sample: Predictor) -> float:
    """Return `Diagnostics.quantile_error`, from how far the chains' own predictions differ."""
    chains = list(sample.weights)
    if len(chains) == 1:
        chains = [half for half in np.array_split(chains[0], 2) if len(half)]
    if len(chains) == 1:
        return np.nan
    each = _each_chains_quantiles(sample, chains)
    return _over_spread(np.sqrt(each.var(axis=0, ddof=1).mean(axis=0) / len(chains)), sample)


def _quantiles(sample: Predictor) -> Array:
    levels = np.broadcast_to(_LEVELS[:, None], (len(_LEVELS), sample.n_rows))
    return sample.mean_of(Law.quantile, levels)


def _each_chains_quantiles(sample: Predictor, chains: Iterable[Array]) -> Array:
    return np.array([_quantiles(replace(sample, weights=c[None]))[::2] for c in chains])


def _over_spread(error: Array, sample: Predictor) -> float:
    quantiles = _quantiles(sample)
    # A row whose middle half sits on an atom has no interquartile range to measure by.
    for spread in (quantiles[3] - quantiles[1], quantiles[4] - quantiles[0]):
        if spread.any():
            return float(np.median(error[spread > 0] / spread[spread > 0]))
    return 0.0


def failures(found: Diagnostics) -> str:
    """List the figures that miss their thresholds."""
    if np.isnan(found.rhat):
        return (
            f"there are too few distinct draws to compute R-hat, which must be below {RHAT_LIMIT}"
        )
    missed = []
    if found.rhat >= RHAT_LIMIT:
        missed.append(f"R-hat is {found.rhat:.3f} (should be below {RHAT_LIMIT})")
    for name, size in (("bulk", found.ess_bulk), ("tail", found.ess_tail)):
        if not size > ESS_LIMIT:
            missed.append(f"{name} ESS is {size:.0f} (should be above {ESS_LIMIT})")
    return ", ".join(missed)


def consequence(found: Diagnostics) -> str:
    """Say in plain words what `quantile_error` means for the predictions."""
    if np.isnan(found.quantile_error):
        return "There are too few draws to tell how far the quantiles could move."
    verdict = (
        "so the predictions are stable, though the bands may be rough"
        if found.quantile_error < STABLE
        else "so treat the predictions and their bands with care"
    )
    return (
        f"Another seed would move a predicted quantile by about {found.quantile_error:.1%} of the "
        f"interquartile range (quantile_error), {verdict}."
    )


def diverged(found: Diagnostics, n_draws: int) -> str:
    """Give the share of transitions that diverged, or nothing if it is harmless."""
    if found.divergences <= DIVERGENCE_LIMIT * n_draws:
        return ""
    return (
        f"{found.divergences / n_draws:.1%} of the transitions diverged (should be at most "
        f"{DIVERGENCE_LIMIT:.0%}), so the draws may miss part of the posterior."
    )


def divergence(found: Diagnostics, n_draws: int, target_accept: float | None) -> str:
    """Add a remedy to `diverged`."""
    if not (fault := diverged(found, n_draws)):
        return ""
    if not terms().argument("target_accept"):
        return f"{fault} Try a larger {terms().argument('effort')}, which lengthens the warm-up."
    higher = max(_CAREFUL_ACCEPT, (1 + (target_accept or 0)) / 2)
    return f"{fault} Try {setting('target_accept', higher)}."


def why_stopped(ending: str) -> str:
    """Say why chains that had not converged were stopped, if that was not the user's choice."""
    return {
        "budget": "The budget ran out. ",
        "settled": "Sampling stopped early, as the budget was too small to meet the test. ",
    }.get(ending, "")


def complaint(found: Diagnostics, ending: str) -> str:
    """Say why the chains did not converge and what to try, or nothing if they did."""
    if found.converged:
        return ""
    advice = f"a larger {terms().argument('effort')}"
    if ending == "fixed":
        advice = f"{setting('draws', 'auto')}, or more draws"
    if units := terms().argument("n_hidden"):
        advice += f", or a smaller {units}"
    return (
        f"The chains did not converge: {failures(found)}. {why_stopped(ending)}"
        f"{consequence(found)} To go further, try {advice}."
    )
