"""Checks and encodes a fit's data, so that any fault is found before sampling starts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks import limits
from quinn._checks.messages import setting, terms, warn
from quinn._checks.sizes import check_count, check_memory
from quinn._data.covariates import (
    DENSE_LEVELS,
    Covariates,
    check_inputs,
    fewest_inputs,
    named_in,
)
from quinn._data.pairing import check_paired
from quinn._data.response import Observations, column_name
from quinn._data.response_scale import learn_warp
from quinn._data.row_numbers import check_row_numbers
from quinn._data.tables import as_table
from quinn._data.timeline import dtype_of
from quinn._data.weighting import Weighting, weigh
from quinn._fitting.auto_budget import choose_schedule
from quinn._fitting.auto_settings import bare_network, choose_size
from quinn._fitting.collinear import Blend
from quinn._fitting.dependent_rows import find_dependence
from quinn._fitting.map_choice import as_declared, with_map
from quinn._fitting.options import Options
from quinn._fitting.roles import Roles
from quinn._fitting.series_choice import period_forms, with_panel, with_series
from quinn._fitting.support_choice import find_support
from quinn._math.arrays import Array
from quinn._math.copula import Dependence
from quinn._math.network import Network
from quinn._math.warp import Warp

_BYTES_A_CELL = 8  # of the codes, and of the inputs, which are held together
_BYTES_A_ROW = 100  # the response's ends and the weights, before and after equal rows are merged
_BYTES_A_DRAWN_WEIGHT = 4


@dataclass(frozen=True)
class Encoded:
    """Checked data, with the encoders learnt from them."""

    covariates: Covariates
    warp: Warp
    response_name: str
    training: Observations
    weighting: Weighting
    dependence: Dependence | None
    blend: Blend | None = None  # if so, `covariates` read its components and not the columns


def encode(options: Options, X: Any, y: Any, sample_weight: Any) -> Encoded:
    if len(getattr(X, "shape", ())) == 2 and isinstance(X.shape[0], int):
        _check_counts(*X.shape)  # converting a table may copy it
    table, named = as_table(X)
    _check_counts(*table.shape)
    response = Observations.read(y, np.empty((len(table), 0)), sample_weight)
    _check_not_empty(*table.shape)
    check_paired(X=X, y=y, sample_weight=sample_weight)
    groups = named_in("groups", options.groups, list(table.columns))
    roles = Roles.among(list(table.columns), options.knowledge, groups)
    roles.check_rows(_from_birth(response, options.warp))
    weighting = _weighting(options, roles, table, response)
    alike = _may_depend(options, _from_birth(response, options.warp), weighting)
    weights, observed = weighting.frequencies, weighting.observed
    n = np.ceil(observed).sum()
    if n < limits.FEWEST_ROWS:
        raise ValueError(
            f"There are only {n:.0f} sample(s) with any weight. "
            f"Give at least {limits.FEWEST_ROWS} rows."
        )
    # A treatment's confounders are set free one indicator at a time, which a table cannot be.
    dense_levels = np.inf if options.unshrunk else DENSE_LEVELS
    _check_room(options, fewest_inputs(table, weights > 0, groups, dense_levels), table, weights)
    response = _from_birth(replace(response, frequencies=weights), options.warp)
    forms = period_forms(options, roles, table, weights > 0, groups)
    covariates, codes = Covariates.learn(
        table, named, weights, options.adaptive, groups, dense_levels, forms
    )
    covariates = roles.applied(covariates, codes, weights)
    warp = find_support(options, roles, response, observed, covariates, codes)
    warp = learn_warp(warp, response, observed, options.adaptive, options.finds_grid)
    training = replace(response.take(response.used), codes=codes)
    declared = [*roles.of, *groups, *options.unshrunk]
    check_row_numbers(table, response.used, covariates, training, declared, options.adaptive)
    if roles.named("series"):
        covariates, training = with_panel(covariates, training)
    elif roles.named("coordinates"):
        covariates = as_declared(covariates, training)
    elif alike:
        plain, index = (covariates, training), table.index[response.used]
        if options.finds_series:
            covariates, training = with_series(covariates, warp, training, declared, index)
        if options.finds_map and (mapped := with_map(*plain, warp, (covariates, training.codes))):
            covariates, training = mapped, plain[1]
        if covariates.located:  # a row that was listed twice is still one observation
            weighting = Weighting(response.used * 1.0, listed=weighting.listed)
            training = replace(training, frequencies=np.ones(len(codes)))
    if timeline := covariates.timeline:
        dtype = dtype_of(table.iloc[response.used, covariates.located[0]])
        covariates = replace(covariates, timeline=replace(timeline, dtype=dtype))
    if options.periods and not covariates.timeline:
        raise ValueError(
            f"{terms().argument('periods')} gives the cycles of a series, and no column was taken "
            f"for its time. Name that column in {terms().argument('series')}."
        )
    if options.periods and (time := covariates.items[covariates.located[0]]).direction:
        raise ValueError(
            f"Column {time.column.name!r} has a direction, so it cannot also come round. "
            f"Leave out {terms().argument('periods')}, or the direction."
        )
    placed = ~np.isnan(training.codes[:, covariates.located].sum(axis=1))
    dependence = find_dependence(covariates, training.codes[placed]) if covariates.located else None
    return Encoded(
        covariates, warp, column_name(y) or terms().response(), training, weighting, dependence
    )


def _may_depend(options: Options, rows: Observations, weighting: Weighting) -> bool:
    """Whether each row is one plain observation, as those that depend on each other must be."""
    if options.weighting == "sampling" or np.any(rows.entry[rows.used] > -np.inf):
        return False
    once = weighting.copies or np.isin(weighting.frequencies, (0, 1)).all()
    return bool(once and len(np.unique(rows.frequencies[rows.used])) == 1)


def _from_birth(response: Observations, declared: Warp) -> Observations:
    """Read a lifetime's entry at zero as no entry, or mass below zero would cost nothing."""
    if response.lower.min() < 0 or declared.discrete or 0 in declared.atoms:
        return response
    return replace(response, entry=np.where(response.entry > 0, response.entry, -np.inf))


def _check_counts(n_rows: int, n_columns: int) -> None:
    check_count(n_rows, limits.ROWS, "rows")
    check_count(n_columns, limits.COLUMNS, "columns")


def _check_not_empty(n_rows: int, n_columns: int) -> None:
    if n_columns == 0:
        raise ValueError(
            f"X has 0 feature(s) (shape=({n_rows}, 0)) while a minimum of 1 is required. "
            "Add a covariate; a constant one gives the response's own distribution, and "
            "X.reset_index() makes a column of an index of dates."
        )
    if n_rows < limits.FEWEST_ROWS // 2:
        raise ValueError(f"X has {n_rows} sample(s). Give at least {limits.FEWEST_ROWS} rows.")


def _check_room(
    options: Options, widths: dict[str, int], table: pd.DataFrame, weights: Array
) -> None:
    """Refuse at once what would be too large even with the least that "auto" can choose."""
    n_rows, n_columns, n = int((weights > 0).sum()), table.shape[1], float(weights.sum())
    check_count(n_rows * n_columns, limits.CELLS, "cells")
    check_inputs(widths, n_rows)
    size = choose_size(options, n, 0.0, [0] * n_columns)
    network = bare_network(options, sum(widths.values()), len(options.warp.atoms), size)
    schedules = [choose_schedule(options, n, network, rich) for rich in (False, True)]
    check_network(network, options.chains * min(plan.most_draws for plan in schedules))
    draws = options.chains * min(plan.first_draws for plan in schedules)
    check_memory(
        n_rows * (_BYTES_A_ROW + _BYTES_A_CELL * (n_columns + network.n_inputs))
        + draws * network.size * _BYTES_A_DRAWN_WEIGHT,
        f"{n_rows:,} rows of {n_columns:,} columns, with {draws:,} draws,",
        "Fit a sample of the rows, drop columns, keep fewer draws",
    )


def _weighting(
    options: Options, roles: Roles, table: pd.DataFrame, response: Observations
) -> Weighting:
    found = weigh(options.weighting, table, response, bool(roles.named("series", "coordinates")))
    if options.adaptive or options.weighting != "auto":
        return found
    if not np.array_equal(found.frequencies, response.frequencies):
        warn(
            "The paper's model takes weights and repeated rows as counts, but these do not look "
            "like counts, so its intervals may be too narrow or too wide. Drop any copies of rows, "
            f"and set {setting('weighting', 'sampling')} for a survey's or relative weights."
        )
    return Weighting(response.frequencies)


def check_network(network: Network, draws: int) -> None:
    if network.n_dense > limits.WEIGHTS:
        raise ValueError(
            f"n_hidden={network.hidden} on {network.n_inputs:,} inputs needs "
            f"{network.n_dense:,} weights or more, and the limit is {limits.WEIGHTS:,}. "
            "Use fewer units or fewer columns."
        )
    if network.size * draws > limits.STORED_WEIGHTS:
        raise ValueError(
            f"{draws:,} draws of {network.size:,} weights pass the limit of "
            f"{limits.STORED_WEIGHTS:,} stored values. Lower draws, effort, chains or n_hidden."
        )
