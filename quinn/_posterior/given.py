"""What the argument ``given`` means: which responses a prediction may use."""

from __future__ import annotations

from typing import Any

import numpy as np

from quinn._checks import arguments as check
from quinn._checks.messages import first_row, setting, terms, warn
from quinn._data.response import Observations
from quinn._math.arrays import Array
from quinn._posterior.conditioning import given_others, read_seen
from quinn._posterior.distribution import Distribution
from quinn._posterior.fitted_model import Fit
from quinn._posterior.last_rows import after_state, before_state
from quinn._posterior.predictor import Predictor
from quinn._posterior.serving import quick_quantiles


def predictor_given(
    fit: Fit, codes: Array, given: Any = "auto", n_draws: Any = "auto"
) -> Predictor:
    """`given` is the user's argument, or rows that are already read."""
    if given is None or (check.is_auto(given) and not fit.uses_neighbours):
        return fit.predictor(codes, n_draws)
    if check.is_auto(given):
        return _given_training(fit, codes, n_draws)
    seen = given if isinstance(given, Observations) else read_seen(fit, given)
    return given_others(fit, codes, seen, n_draws)


def _given_training(fit: Fit, codes: Array, n_draws: Any) -> Predictor:
    state, rows = fit.state, fit.training
    early = before_state(fit, state, codes) if state else np.ones(len(codes), bool)
    if state and not early.any() and (rows is None or check.is_auto(n_draws)):
        return after_state(fit, state, codes)
    if rows is not None:
        return given_others(fit, codes, rows, n_draws)
    which = (
        f"rows that do not come after them, as {first_row(early)[1]}," if state else "these rows"
    )
    warn(
        f"This fit was saved without its training rows, so {which} are predicted without their "
        f"neighbours' responses, and less well. Pass some in {terms().argument('given')}, or set "
        f"{setting('given', None)} if you mean that."
    )
    return after_state(fit, state, codes) if state else fit.predictor(codes, n_draws)


def quantiles_given(fit: Fit, codes: Array, levels: Any, given: Any = "auto") -> Array:
    """Return the answers of `predict`. Its few draws were chosen for rows given nothing."""
    plain = given is None or (check.is_auto(given) and not fit.uses_neighbours)
    if not plain and (predictor := predictor_given(fit, codes, given)).conditioned:
        return Distribution(predictor).quantile(levels)
    return quick_quantiles(fit, codes, levels)
