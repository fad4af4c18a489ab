"""One self-contained HTML page about a fit, for a reader who must decide something by it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import quinn
from quinn._api.estimator import fitted
from quinn._effects.evaluator import LEVELS
from quinn._evaluation import misfit
from quinn._evaluation.calibration import Calibration
from quinn._evaluation.diagnostics import RHAT_LIMIT
from quinn._evaluation.verdict import complaint, failures
from quinn._front.plots.checks import draw_calibration
from quinn._front.report import accuracy, effects, facts, trust
from quinn._front.report.cases import studies
from quinn._front.report.markup import render
from quinn._math.arrays import Array

_LISTED = 3  # effects or misses that are put in words at the top
_BARS = 12  # covariates in a picture that ranks them


def page(
    model: Any,
    title: str | None = None,
    test: accuracy.HeldOut | None = None,
    cases: Array | None = None,
    notes: Sequence[str] = (),
) -> str:
    """`notes` are cautions about the `test` rows and the `cases`, which are codes."""
    fit, found, saved = fitted(model), model.diagnostics_, model._annotations
    calibration = Calibration.left_out(fit) if test is None else test.calibration
    levels, (misses, doubts) = facts.seen_levels(fit), misfit.findings(fit)
    ranking = quinn.importance(model, levels)
    leading = effects.leading(model, fit, ranking)
    # The verdict has already given the fit's warnings about its misses and its assumptions.
    cautions = [
        c for c in saved.get("cautions", []) if c not in (misfit.complaint(misses), *doubts)
    ]
    return render(
        "page.html",
        quinn=quinn, model=model, fit=fit, saved=saved, title=title, test=test, notes=notes,
        data=facts.data(fit), cautions=cautions, all_levels=LEVELS, levels=levels,
        scores=accuracy.measure(fit, test), cases=studies(fit, cases, levels), given=cases,
        ranking=ranking, effects=leading, others=effects.others(fit, leading),
        calibration=calibration, draw_calibration=draw_calibration, misses=misses, doubts=doubts,
        grades=trust.grades(calibration, found, bool(complaint(fit, found))),
        failures=failures(found), rhat_limit=RHAT_LIMIT, listed=_LISTED, bars=_BARS,
    )  # fmt: skip
