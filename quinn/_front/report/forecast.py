"""The report's forecast, which shows no past response."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from quinn._data.future import Future
from quinn._front.plots.canvas import digits_apart
from quinn._front.plots.forecast import LEVELS, MOST_SERIES, Fan, draw_fans, series_name
from quinn._front.report import prose
from quinn._front.report.cases import RANGE
from quinn._front.report.discretion import FEWEST
from quinn._front.report.facts import DRAWS
from quinn._math.arrays import Array
from quinn._math.subsample import some_rows
from quinn._posterior.distribution import Distribution
from quinn._posterior.fitted_model import Fit
from quinn._posterior.given import predictor_given

_STEPS, _OF_THE_PAST = (12, 48), 1 / 4  # a season within these limits, unless the past is short
_AVERAGED, _PATHS, _LINES = 50, 1000, 4  # series; their joint draws; and lines in the table
_REPEATS = 0.95  # of its values a season later, if a covariate is a part of the calendar


def outlook(fit: Fit, name_groups: bool) -> dict[str, Any] | None:
    """Forecast the series, or a panel's average. Its series are drawn if they may be named."""
    if (timeline := fit.covariates.timeline) is None:
        return None
    future, rows = Future(fit.covariates), fit.training
    others = [j for j in range(len(fit.covariates.items)) if j not in future.columns]
    if rows is None and (others or not timeline.outlook):
        return None
    ahead = timeline.outlook or future.outlook(fit.rows("a forecast").codes)
    ends, cadence, item = np.array(ahead.ends), ahead.cadence, fit.covariates.items[future.time]
    ends = ends[ends[:, 0] == ends[:, 0].max()]
    if len(ends) < min(FEWEST, len(ahead.ends)) and not name_groups:
        return None  # it would be of the one or two people who were seen last
    total, ends = len(ends), ends[np.sort(some_rows(len(ends), _AVERAGED))]
    length = np.ptp(future.scaled(np.array([item.low, item.high]), False)) / cadence.step
    steps = int(np.clip(_OF_THE_PAST * length, 1, np.clip(cadence.season, *_STEPS)))
    frame = future.frame(ahead.of(ends), steps)
    codes = future.read(frame)
    if rows is not None and others:
        codes[:, others] = _carried_on(future, rows.codes, codes, cadence.step, cadence.season)[
            :, others
        ]
    predictor = predictor_given(fit, codes, rows or "auto", DRAWS)
    if not predictor.conditioned:
        return None
    dist, times = Distribution(predictor), codes[:steps, future.time]
    if total > 1:
        paths = dist.sample(_PATHS, 0).reshape(len(ends), steps, -1).mean(axis=0)
        whole = np.quantile(paths, LEVELS, axis=1).T
    else:
        whole = dist.quantile(LEVELS)
    named = []
    if name_groups and total > 1:
        each = Distribution(predictor.take(slice(MOST_SERIES * steps))).quantile(LEVELS)
        for start in range(0, len(each), steps):
            named.append(Fan(series_name(fit, codes[start]), times, each[start : start + steps]))
    when = frame.drop(columns=[fit.covariates.names[j] for j in timeline.keys]).astype(str)
    lines = [
        (" ".join(when.iloc[k]), *(prose.value(y, digits_apart(*whole[k])) for y in whole[k, ::2]))
        for k in np.unique(np.linspace(0, steps - 1, _LINES).astype(int))
    ]
    return {
        "steps": steps, "total": total, "averaged": len(ends), "draw": draw_fans, "named": named,
        "fans": [Fan(series_name(fit, codes[0]) * (total == 1), times, whole)],
        "held": [fit.covariates.names[j] for j in others],
        "table": pd.DataFrame(lines, columns=[" ".join(when), *RANGE]),
    }  # fmt: skip


def _carried_on(future: Future, past: Array, new: Array, step: float, season: int) -> Array:
    """Give new rows their series' last covariates, or last season's of any that always repeat."""
    past = past[~np.isnan(past[:, future.time])]
    every = np.vstack([past, new])
    series, when = future.series(every), future.scaled(every[:, future.time], True)
    order = np.argsort(when[: len(past)], kind="stable")
    rows, phase = pd.DataFrame(past[order]), np.round((when - when.min()) / step) % season
    last = rows.groupby(series[order]).last().reindex(series[len(past) :]).to_numpy()
    seasons = rows.groupby([series[order], phase[order]])
    cells = pd.MultiIndex.from_arrays([series[len(past) :], phase[len(past) :]])
    changes, before = seasons.diff(), seasons.last().reindex(cells).to_numpy()
    repeats = ((changes == 0).sum() > _REPEATS * changes.count()).to_numpy()
    return np.where(repeats & ~np.isnan(before), before, last)
