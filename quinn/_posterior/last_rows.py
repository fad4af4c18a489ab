"""What the last training rows of a series say of later times."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from quinn._data.tables import row_keys
from quinn._math.arrays import Array
from quinn._math.dynamics import Dynamics
from quinn._math.kalman import State
from quinn._posterior.conditioning import given_others, scored
from quinn._posterior.fitted_model import Fit
from quinn._posterior.predictor import Predictor
from quinn._posterior.track import Track

_RECENT, _SEEN, _ASKED = 120, 0.8, 12  # rows, the share of them that is seen, and those asked about


def last_forecasts(fit: Fit) -> Predictor:
    """Predict a few of a series' last training rows from those before them."""
    rows = fit.rows("a series")
    moments = fit.covariates.moments(rows.codes)
    ties = row_keys(np.column_stack([rows.codes, rows.lower]))  # so that no listing matters
    last = np.lexsort([ties, *moments[:, :2].T])[-_RECENT:]
    late = pd.Series(moments[last, 0]).groupby(moments[last, 1]).rank(pct=True).to_numpy() > _SEEN
    asked = last[late][:: -(-late.sum() // _ASKED)] if late.any() else last[:_ASKED]
    return given_others(fit, rows.codes[asked], rows.take(last[~late]), "all")


def last_state(fit: Fit) -> State | None:
    """Sum up the training rows of a series for later times, under the draws of ``"auto"``."""
    dynamics = fit.network.dependence
    if fit.state or fit.training is None or not isinstance(dynamics, Dynamics):
        return fit.state
    seen, draws = scored(fit, fit.training, "auto"), fit.predictor(fit.training.codes[:1])
    return seen.take(seen.places[:, 1] >= 0).last_state(dynamics, draws.flat)


def before_state(fit: Fit, state: State, codes: Array) -> Array:
    """Flag the rows that a fit's `last_state` comes too late for."""
    moments = fit.covariates.moments(codes)
    return np.asarray(moments[:, 0] <= np.append(state.time, -np.inf)[state.find(moments[:, 1])])


def after_state(fit: Fit, state: State, codes: Array) -> Predictor:
    """Predict rows given that state. Any that it comes too late for are given nothing."""
    dynamics = fit.network.dependence
    assert isinstance(dynamics, Dynamics)
    predictor, moments = fit.predictor(codes), fit.covariates.moments(codes)
    moments[before_state(fit, state, codes), 1] += 0.5  # a series of which nothing was seen
    return replace(predictor, field=Track.after(dynamics, predictor.flat, moments, state))
