"""One self-contained HTML page about a fit, for a reader who must decide something by it."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import quinn
from quinn._api.estimator import fitted
from quinn._data.response import Observations
from quinn._effects.evaluator import LEVELS
from quinn._evaluation import misfit
from quinn._evaluation.calibration import Calibration
from quinn._evaluation.diagnostics import ESS_LIMIT, RHAT_LIMIT
from quinn._evaluation.verdict import complaint
from quinn._front.plots.checks import draw_calibration
from quinn._front.report import accuracy, effects, facts, forecast, trust
from quinn._front.report.cases import studies
from quinn._front.report.discretion import Discretion
from quinn._front.report.held_out import held_out
from quinn._front.report.markup import render
from quinn._math.arrays import Array

_LISTED = 3  # effects or misses that are put in words at the top
_BARS = 12  # covariates in a picture that ranks them


def page(
    model: Any,
    title: str | None = None,
    test: Observations | None = None,
    cases: Array | None = None,
    notes: Sequence[tuple[str, str, bool]] = (),
    name_groups: bool = False,
) -> str:
    """Each of `notes` is a file's name, a caution about it, and whether it holds the `cases`."""
    fit, found, saved = fitted(model), model.diagnostics_, model._annotations
    warned, held = bool(complaint(fit, found)), held_out(fit, test) if test else None
    tested, bare = held.rows if held else None, fit.training is None
    ahead = forecast.outlook(fit, name_groups)
    if bare:
        # The test rows stand in for them wherever the page describes the data or averages over it.
        model = copy(model)
        fit = model._fit = replace(fit, training=test, given_training=False)
    care = Discretion(fit, fit.rows("a report"), name_groups)
    calibration = Calibration.at(fit, tested, "auto") if tested else Calibration.left_out(fit)
    own = misfit.findings(fit)
    trained = tested and (fit.findings or not bare)  # else they were found in the test rows
    earlier = [care.miss(miss) for miss in own.misses if miss.large and trained]
    misses = misfit.misses(fit, calibration) if tested else own.misses
    cautions, doubts = saved.get("cautions", []), map(str, own.doubts)
    levels = facts.seen_levels(fit)
    ranking = quinn.importance(model, levels)
    leading = effects.leading(model, care, ranking)
    return render(
        "page.html",
        quinn=quinn, model=model, fit=fit, saved=saved, title=title, test=held, bare=bare,
        notes=[f"In {file}: {care.caution(text, own)}" for file, text, own in notes],
        data=facts.data(care), cautions=map(care.caution, cautions), all_levels=LEVELS,
        levels=levels, scores=accuracy.measure(fit, tested), cases=studies(care, cases, levels),
        given=cases, ranking=ranking, effects=leading, others=effects.others(fit, leading),
        signed=effects.table(care, leading, levels),
        calibration=calibration, draw_calibration=draw_calibration,
        misses=[*map(replace(care, rows=tested or care.rows).miss, misses)],
        ahead=ahead, earlier=earlier, doubts=[*map(care.caution, doubts)],
        grades=trust.grades(calibration, found, warned),
        rhat_limit=RHAT_LIMIT, ess_limit=ESS_LIMIT, listed=_LISTED, bars=_BARS, most=effects.MOST,
    )  # fmt: skip
