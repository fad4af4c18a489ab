"""Conditions dependent rows on the responses of their neighbours."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks.messages import first_row, show, terms
from quinn._data.pairing import check_paired
from quinn._data.response import Observations, numbers
from quinn._data.response_checks import check_support
from quinn._data.tables import as_table, row_keys
from quinn._math import copula
from quinn._math.arrays import Array
from quinn._math.dynamics import Dynamics
from quinn._math.law import Law
from quinn._posterior.field import FEWER, NEIGHBOURS, Field
from quinn._posterior.fitted_model import Fit
from quinn._posterior.predictor import Predictor
from quinn._posterior.row_mixtures import Members
from quinn._posterior.track import Seen, Track, whole_keys

_REMEMBERED = 1 << 22  # draws times training rows, whose z-scores serve one call after another
_NUDGE = 1e-3  # of the shortest range: enough to settle a tie in distance, and no more


def read_seen(fit: Fit, given: Any) -> Observations:
    """Read the pair that ``given`` takes."""
    if not fit.covariates.located:
        given, series, coordinates = map(terms().argument, ("given", "series", "coordinates"))
        raise ValueError(
            f"{given} needs a fit with {series} or {coordinates}. This one takes its rows as "
            "independent, so other rows' responses would change nothing."
        )
    if not isinstance(given, tuple | list) or len(given) not in (0, 2):
        raise ValueError(
            "given must be 'auto', None or a pair (X_seen, y_seen): some rows, and their responses."
        )
    X, y = given or ([], [])
    if not np.size(y) and not len(
        X if isinstance(X, list | tuple | np.ndarray) else as_table(X)[0]
    ):
        return Observations.read(y, np.empty((0, len(fit.covariates.items))))
    check_paired(X_seen=X, y_seen=y)
    rows = Observations.read(y, fit.covariates.read(X))
    refuse_late_entry(rows)
    check_support(fit.warp, rows)
    return rows


def counted(given: Any, n_rows: int) -> Array:
    """Return which dependent rows count, given any weights."""
    remedy = "Give every row a weight, or 0 to leave it out."
    weights = np.ones(n_rows) if given is None else numbers(given, "The weight", remedy)
    if (wrong := (weights != 0) & (weights != 1)).any():
        raise ValueError(
            f"The weight is {show(weights[wrong][0])} {first_row(wrong)[1]}, but "
            "a row that depends on its neighbours is one observation. List a repeated row as "
            "often as it occurred, or take the rows as independent."
        )
    return weights > 0


def refuse_late_entry(response: Observations) -> None:
    response.refuse(
        response.entry > -np.inf,
        ", which entered late, and dependent rows cannot allow for neighbours that were never seen",
        "Leave out the entry, or take the rows as independent.",
    )


def given_others(fit: Fit, codes: Array, seen: Observations, n_draws: Any) -> Predictor:
    """Predict some rows, given the responses of others.

    A seen row is a row's own, and is left out, if it alone equals it in every covariate.
    """
    predictor = fit.predictor(codes, n_draws)
    if not (fit.network.dependence and len(seen.codes)):
        return predictor
    usual = seen is fit.training and len(seen.codes) * predictor.n_draws <= _REMEMBERED
    if isinstance(dynamics := fit.network.dependence, Dynamics):
        moments = fit.covariates.moments(codes)
        if usual:
            known = fit.remembered(scored, n_draws)
        else:
            asked = np.isin(fit.covariates.moments(seen.codes)[:, 1], moments[:, 1])
            known = scored(fit, seen.take(asked), n_draws)
        track = Track.given(dynamics, predictor.flat, moments, row_keys(codes), known)
        return replace(predictor, field=track)
    own, others = np.split(fit.places(np.vstack([codes, seen.codes])), [len(codes)])
    keys, ends = row_keys(seen.codes), np.column_stack([seen.lower, seen.upper])
    # Each seen row is lifted off the map by a lot of its own, so that its position settles no tie.
    whole = pd.Series(row_keys(np.column_stack([seen.codes, ends])))
    lots = pd.util.hash_array(whole.to_numpy() + whole.groupby(whole).cumcount().to_numpy("u8"))
    lifted = np.column_stack([others, _NUDGE * fit.network.dependence.shortest * (lots / 2.0**64)])
    near = copula.nearest(lifted, np.pad(own, [(0, 0), (0, 1)]), NEIGHBOURS + 1)
    needed = (np.bincount(near.ravel(), minlength=len(others)) > 0) | usual
    values = fit.remembered(_values, n_draws) if usual else _values(fit, seen.take(needed), n_draws)
    alike, alone = keys[near] == row_keys(codes)[:, None], ~pd.Index(keys).duplicated(keep=False)
    field = Field.of(own, (needed.cumsum() - 1)[near], others[needed], values)
    if alike.any():
        twins = np.full((*near.shape, 2), np.nan)
        twins[alike] = ends[near[alike]]
        field = replace(field, twins=twins).without(alike & alone[near])
    return _on(fit, predictor, field)


def among_themselves(
    fit: Fit, rows: Observations, n_draws: Any, earlier: bool = False
) -> Predictor:
    """Predict each row given the rest or, so that the z-scores are independent, the `earlier`.

    For independent rows that is their plain predictor.
    """
    predictor = fit.predictor(rows.codes, n_draws)
    if (dependence := fit.network.dependence) is None:
        return predictor
    if isinstance(dependence, Dynamics):
        track = Track.among(dependence, predictor.flat, scored(fit, rows, n_draws), earlier)
        return replace(predictor, field=track)
    places = fit.places(rows.codes)
    if earlier:
        neighbours = copula.predecessors(places, dependence.series, FEWER)
    else:
        neighbours = copula.nearest_others(places, FEWER)
    return _on(fit, predictor, Field.of(places, neighbours, places, seen_values(predictor, rows)))


def scored(fit: Fit, rows: Observations, n_draws: Any) -> Seen:
    """Return some rows of a series with their z-scores."""

    def query(law: Law, *seen: Array) -> Array:
        return copula.score_ends(*law.pit_range(*seen))

    predictor, keys = fit.predictor(rows.codes, n_draws), row_keys(rows.codes)
    ends = seen_values(predictor, rows) if len(keys) else np.empty((2, predictor.n_draws, 0))
    inexact, ends[1] = (ends[1] != 1).any(axis=0), ends[0]
    if inexact.any():
        ends[..., inexact] = predictor.take(inexact).each_of(query, *rows.take(inexact).responses)
    whole = whole_keys(keys, rows.lower, rows.upper)
    return Seen(fit.covariates.moments(rows.codes), ends.swapaxes(1, 2), keys, whole)


def _values(fit: Fit, rows: Observations, n_draws: Any) -> Array:
    return seen_values(fit.predictor(rows.codes, n_draws), rows)


def _on(fit: Fit, predictor: Predictor, field: Field) -> Predictor:
    # A map that was saved with no chart keeps its answers to the last digit.
    if fit.covariates.chart and (dependence := fit.network.dependence):
        field = field.interpolated(dependence, predictor.flat)
    return replace(predictor, field=field)


def seen_values(predictor: Predictor, rows: Observations) -> Array:
    """Return what stands for each draw's z-score at each row, and its variance."""

    def query(law: Law, *seen: Array) -> Array:
        return copula.as_values(*law.pit_range(*seen))

    if not predictor.compiled:
        return predictor.each_of(query, *rows.responses)
    ends = replace(predictor.warp, blur=None).ends(rows.lower, rows.upper)
    found = np.empty((2, len(ends), predictor.n_draws)).mT
    for block in predictor.blocks():
        found[..., block] = Members(predictor, block).solved().scores(ends[block])
    if (left := np.isnan(found[0].sum(axis=0))).any():
        found[..., left] = predictor.take(left).each_of(query, *rows.take(left).responses)
    return found
