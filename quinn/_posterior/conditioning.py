"""Conditions dependent rows on the responses of their neighbours."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from quinn._checks.messages import terms
from quinn._data.response import Response
from quinn._data.response_checks import check_support
from quinn._math import copula
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._posterior.field import NEIGHBOURS, Field
from quinn._posterior.fitted_model import Fit, Training
from quinn._posterior.predictor import Predictor

_FOR_CHECKS = 12  # neighbours. A check of every row and draw would be slow with more


def read_seen(fit: Fit, given: Any) -> Training:
    """Read the pair that ``given`` takes."""
    if fit.network.dependence is None:
        given, series, coordinates = map(terms().argument, ("given", "series", "coordinates"))
        raise ValueError(
            f"{given} needs a fit with {series} or {coordinates}. This one takes its rows as "
            "independent, so other rows' responses would change nothing."
        )
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ValueError("given must be a pair (X_seen, y_seen): some rows, and their responses.")
    rows = Training.of(fit.covariates.read(given[0]), response := Response.read(given[1]))
    refuse_late_entry(response)
    check_support(fit.warp, response, rows.frequencies > 0)
    return rows


def refuse_late_entry(response: Response) -> None:
    response.refuse(
        response.entry > -np.inf,
        ", which entered late, and dependent rows cannot allow for neighbours that were never seen",
        "Leave out the entry, or take the rows as independent.",
    )


def given_others(fit: Fit, codes: Array, seen: Training, n_draws: Any) -> Predictor:
    """Predict some rows, given the responses of others."""
    places = fit.places(np.vstack([codes, seen.codes]))
    own, others = places[: len(codes)], places[len(codes) :]
    near = copula.nearest(others, own, NEIGHBOURS)
    needed, neighbours = np.unique(near, return_inverse=True)
    values = _values(fit.predictor(seen.codes[needed], n_draws), seen.take(needed))
    field = Field(own, neighbours.reshape(near.shape), others[needed], values)
    return replace(fit.predictor(codes, n_draws), field=field)


def among_themselves(fit: Fit, rows: Training, n_draws: Any, earlier: bool = False) -> Predictor:
    """Predict each row given the rest or, so that the z-scores are independent, the `earlier`.

    For independent rows that is their plain predictor.
    """
    predictor = fit.predictor(rows.codes, n_draws)
    if (dependence := fit.network.dependence) is None:
        return predictor
    places = fit.places(rows.codes)
    if earlier:
        neighbours = copula.predecessors(places, dependence.series, _FOR_CHECKS)
    else:
        neighbours = copula.nearest_others(places, _FOR_CHECKS)
    return replace(predictor, field=Field(places, neighbours, places, _values(predictor, rows)))


def _values(predictor: Predictor, rows: Training) -> Array:
    def query(law: Law, *seen: Array) -> Array:
        return copula.as_values(*law.pit_range(*seen))

    return predictor.each_of(query, *rows.responses)
