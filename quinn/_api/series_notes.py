"""Words what a fit found and learnt of its series, for the summary."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from quinn._checks.messages import setting
from quinn._data.covariates import Covariates
from quinn._data.terms.dates import CYCLES, Episode
from quinn._fitting.cycle_choice import periods_of
from quinn._math.arrays import Array, credible_interval
from quinn._math.dynamics import PASSING, SLOPE, Dynamics
from quinn._posterior.fitted_model import Fit

_STEPS = 10  # over one, a slope would never show
_PARTS = ("own noise", "passing swings", "level", "slope", "drifting seasons")


def describe_series(fit: Fit) -> list[str]:
    covariates = fit.covariates
    column = covariates.items[covariates.located[0]].column
    unit = " days" * (column.kind != "number")
    first, *rest = *_learnt(fit, unit), *_found(covariates, unit)
    return [f"{'Series':<12}{column.name}: {first}", *(f"{'':<12}{line}" for line in rest)]


def banded(draws: Array, unit: str = "", form: str = ".3g") -> str:
    """Word a median and its 95% band."""
    figures = np.median(draws), *credible_interval(draws, 0.95, axis=0)
    middle, low, high = (f"{float(format(each, form)):,g}" for each in figures)
    return f"{middle}{unit} ({low} to {high})"


def decay(draws: Array, unit: str) -> Iterator[str]:
    """Word the draws of one range and one share."""
    reach, share = draws
    yield f"a range of {banded(reach, unit)}, and a strength of {banded(share, form='.2f')}"
    yield "two rows' z-scores have a correlation of strength x exp(-distance / range)"


def _learnt(fit: Fit, unit: str) -> Iterator[str]:
    dependence, weights = fit.network.dependence, fit.weights.reshape(fit.n_draws, -1)
    if dependence is None:
        yield "its rows showed no dependence, and are taken as independent"
    elif not isinstance(dependence, Dynamics):
        yield from decay(dependence.parameters(weights.astype(float)), unit)
    else:
        weights = weights[:, -dependence.n_weights :].astype(float)
        changes = dependence.changes(weights, _STEPS * dependence.spacing)
        shares = (changes / changes.sum(axis=0)).mean(axis=1)
        shares = np.append(shares[: SLOPE + 2], shares[SLOPE + 2 :].sum())[: len(shares)]
        each = (f"{share:.0%} {name}" for share, name in zip(shares, _PARTS, strict=False))
        yield f"a change over {_STEPS} steps is {', '.join(each)}"
        yield f"a swing has a range of {banded(dependence.parameters(weights)[0, PASSING], unit)}"
        if fit.covariates.panel:
            shared = banded(dependence.shared(weights), form=".2f")
            yield f"the shocks of two series have a correlation of {shared}"


def _found(covariates: Covariates, unit: str) -> Iterator[str]:
    timeline, item = covariates.timeline, covariates.items[covariates.located[0]]
    assert timeline
    time, dated = item.column.name, item.column.kind == "date"
    if periods := [f"{p:.4g}" for p in periods_of(item) if not (dated and p in CYCLES)]:
        yield f"it comes round every {' and every '.join(periods)}{unit}"
    for term in (term for term in item.terms if isinstance(term, Episode)):
        first, last = pd.Series(item.column.labels(np.array([term.first, term.last]))).astype(str)
        yield f"{first} to {last} was like no other time, and is not expected to come back"
    if parts := [covariates.names[j] for _, j in timeline.parts]:
        yield f"the time is {time} with {' and '.join(parts)}"
    if keys := [covariates.names[j] for j in timeline.keys]:
        yield f"there is a series for each {' and '.join(keys)}"
    if timeline.found:
        yield f"the fit found that {time} is a time; {setting('series', None)} turns that off"
