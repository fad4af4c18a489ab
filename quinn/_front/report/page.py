"""One self-contained HTML page about a fit, for a reader who must decide something by it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

import quinn
from quinn import plot
from quinn._api.estimator import fitted
from quinn._evaluation import misfit
from quinn._evaluation.calibration import Calibration
from quinn._evaluation.verdict import complaint
from quinn._front.plots.checks import draw_calibration
from quinn._front.report import accuracy, effects, prose, trust
from quinn._front.report import cases as case_studies
from quinn._front.report.markup import Html, bullets, document, picture, table, tag
from quinn._math.arrays import Array
from quinn._posterior.fitted_model import Fit

_FINDINGS = 3  # effects that are put in words at the top
_RANKED = 20  # covariates in the picture of importance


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
    levels, scores = prose.seen_levels(fit), accuracy.measure(fit, test)
    ranking, (misses, doubts) = quinn.importance(model, levels), misfit.findings(fit)
    leading = effects.leading(model, fit, ranking)
    clear = [effect for effect in leading if effect.clear]
    findings = [
        prose.leaders(fit, [effect.name for effect in clear]),
        *(effect.brief for effect in clear[:_FINDINGS]),
        scores.sentence,
    ]
    reasons = [
        *trust.ranges(calibration), *trust.patterns(misses), *trust.usefulness(scores.gain),
        trust.chains(found, bool(complaint(fit, found))), *((trust.Grade.CARE, d) for d in doubts),
    ]  # fmt: skip
    # The verdict has already given the fit's warnings about its misses and its assumptions.
    cautions = [
        c for c in saved.get("cautions", []) if c not in (misfit.complaint(misses), *doubts)
    ]
    parts = [
        tag("div", tag("h2", "Findings"), bullets(findings), style="box"),
        trust.verdict(reasons),
        tag("p", prose.purpose(fit, levels)),
        tag("h2", "Cases: what does it predict, and why?"),
        *_cautions(notes),
        *case_studies.section(fit, cases, levels),
        tag("h2", "Accuracy: how much do the covariates help?"),
        tag("p", scores.sentence),
        *([] if scores.table is None else [table(scores.table)]),
        *_effects(fit, ranking, leading),
        tag("h2", "The data"),
        tag("p", prose.data(fit, saved.get("source"), saved.get("left_out", 0))),
        *_cautions(cautions),
        table(prose.covariates(fit)),
        tag("h2", "Checks: are the predicted ranges honest?"),
        tag("p", prose.calibration_detail(fit, held_out=test is not None)),
        picture("Where the responses fell", lambda ax: draw_calibration(calibration, ax)),
        *([tag("p", "The fit misses a pattern in:"), bullets(map(str, misses))] if misses else []),
        tag("h2", "Convergence: did the computation settle?"),
        tag("p", prose.convergence_detail(found, len(fit.weights))),
        picture("Each run's fit to the data over time", lambda ax: plot.trace(model, ax=ax), 2.6),
        tag("footer", f"Made by quinn {quinn.__version__}, which fits Xu and Reich's Bayesian "
            "quantile model."),
    ]  # fmt: skip
    return document(title or f"What moves {fit.response_name}", parts)


def _cautions(texts: Sequence[str]) -> list[Html]:
    return [tag("div", tag("p", text), style="box care") for text in texts]


def _effects(fit: Fit, ranking: pd.DataFrame, leading: Sequence[effects.Effect]) -> list[Html]:
    def card(effect: effects.Effect) -> Html:
        curve = picture(f"The effect of {effect.name}", lambda ax: plot.ale(effect.curve, ax=ax))
        return tag("section", tag("h3", effect.name), curve, tag("p", effect.sentence))

    height = 1.2 + 0.26 * min(len(fit.covariates.items), _RANKED)
    return [
        tag("h2", "Effects: which covariates matter, and how?"),
        tag("p", prose.importance_detail(fit)),
        picture(
            "The covariates, ranked",
            lambda ax: plot.importance(ranking, top=_RANKED, ax=ax),
            height,
        ),
        tag("p", prose.effects_detail(fit)),
        tag("div", *map(card, leading), style="grid"),
        tag("p", effects.others(fit, leading)),
    ]
