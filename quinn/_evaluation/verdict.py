"""Puts the verdict on the chains into words, with the one thing to do about it."""

from __future__ import annotations

import math

from quinn._checks import limits
from quinn._checks.messages import setting, terms
from quinn._engine.sampling.rounds import DIVERGENCE_LIMIT
from quinn._engine.sampling.schedule import USUAL_ACCEPT
from quinn._evaluation.diagnostics import ERROR_LIMIT, ESS_LIMIT, RHAT_LIMIT, Diagnostics, doubt
from quinn._posterior.fitted_model import Fit

_AIM = 2 / 3  # of the limit on the error, so that the next fit is well within it


def complaint(fit: Fit, found: Diagnostics, target_accept: float | None = None) -> str:
    """Say why a fit's chains cannot be relied on and what to do, or nothing if they can.

    The paper's model is held to the paper's test.
    """
    share = found.divergences / fit.n_draws
    diverged = f"{share:.1%} of the transitions diverged"
    if not fit.network.adaptive:
        if not found.converged:
            fault = f"{failures(found)}. {precision(found)}"
            return f"The chains did not converge: {fault} {_longer(fit)}"
        if share <= DIVERGENCE_LIMIT:
            return ""
        return f"{diverged} (should be at most {DIVERGENCE_LIMIT:.0%}). {_gentler(target_accept)}"
    if found.reliable:
        return ""
    reason, remedy = {
        "too few": ("there are too few draws to judge it by", _longer(fit)),
        "learning": ("the chains were still improving when they stopped", _longer(fit)),
        "diverging": (diverged, _gentler(target_accept)),
        "differing": (f"its chains disagree. {precision(found)[:-1]}", _more_chains(fit, found)),
        None: (failures(found), _longer(fit)),  # an earlier release knew only the paper's test
    }[doubt(fit.statistics, found.quantile_error, fit.ending)]
    return f"The fit is not reliable: {reason}. {remedy}"


def failures(found: Diagnostics) -> str:
    """List the figures that miss the paper's test."""
    if math.isnan(found.rhat):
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


def precision(found: Diagnostics) -> str:
    """Say in plain words what `quantile_error` is."""
    if math.isnan(found.quantile_error):
        return "There are too few draws to tell how far the quantiles could move."
    return (
        f"Another seed would move a predicted quantile by about {found.quantile_error:.1%} of the "
        "interquartile range."
    )


def _longer(fit: Fit) -> str:
    if fit.ending in ("fixed", "unwarmed"):
        return f"Try {setting('warmup', 'auto')} and {setting('draws', 'auto')}."
    return f"Try a larger {terms().argument('effort')}, such as three times this one."


def _gentler(target_accept: float | None) -> str:
    if not terms().argument("target_accept"):
        return f"Try a larger {terms().argument('effort')}, which lengthens the warm-up."
    return f"Try {setting('target_accept', (1 + max(target_accept or 0, USUAL_ACCEPT)) / 2)}."


def _more_chains(fit: Fit, found: Diagnostics) -> str:
    """The error falls as the root of the number of chains."""
    needed = len(fit.weights) * (found.quantile_error / (_AIM * ERROR_LIMIT)) ** 2
    if not terms().argument("chains") or not needed <= limits.CHAINS:
        return _longer(fit)
    return f"Try {setting('chains', math.ceil(needed))}."
