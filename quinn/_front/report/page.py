"""One self-contained HTML page about a fit, for a reader who does not know the method."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Sequence
from html import escape
from string import Template
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import quinn
from quinn import plot
from quinn._api.estimator import fitted
from quinn._evaluation.calibration import Calibration
from quinn._front.plots.checks import draw_calibration
from quinn._front.report import prose

_EFFECTS = 4  # covariates that get a picture, which keeps the page short
_OPEN_TABLE = 15  # a longer list of covariates starts folded
_PAGE = Template("""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>$title</title>
<style>
body { font: 17px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 46rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { line-height: 1.2 } h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
img { max-width: 100%; height: auto; display: block; margin: 1rem 0 }
table { border-collapse: collapse; font-size: 15px; width: 100% }
th, td { text-align: left; padding: .25rem .6rem; border-bottom: 1px solid #e4e4e4 }
.brief { background: #eef5fa; padding: .8rem 1rem .8rem 2rem; border-radius: 6px }
.caution { background: #fdf1e3; padding: .6rem 1rem; border-radius: 6px }
footer { color: #666; font-size: 14px; margin-top: 3rem }
</style></head><body>
<h1>$title</h1>
$body
<footer>Made by quinn $version, which fits Xu and Reich's Bayesian quantile model.</footer>
</body></html>
""")


def page(model: Any, source: str, left_out: int, cautions: Sequence[str]) -> str:
    fit, found = fitted(model), model.diagnostics_
    levels = prose.levels_for(fit)
    calibration, ranking = Calibration.left_out(fit), quinn.importance(model, levels)
    size = ranking.groupby("term")["estimate"].mean()
    groups = [fit.covariates.names[j] for j in fit.covariates.groups]
    leading = list(size[size > 0].drop(groups, errors="ignore").nlargest(_EFFECTS).index)
    verdicts = [
        prose.leaders(fit, leading),
        prose.calibration(calibration),
        prose.convergence(found, fit.n_draws),
    ]
    parts = [
        _tag("p", prose.purpose(fit, levels)),
        f"<ul class='brief'>{''.join(_tag('li', verdict) for verdict in verdicts)}</ul>",
        _tag("h2", "The data"),
        _tag("p", prose.data(fit, source, left_out)),
        *(f"<p class='caution'>{escape(caution)}</p>" for caution in cautions),
        f"<details{' open' * (len(size) <= _OPEN_TABLE)}>",
        f"<summary>The covariates ({len(size)})</summary>",
        _table(prose.covariates(fit)) + "</details>",
        _tag("h2", "Convergence: did the computation settle?"),
        _tag("p", f"{verdicts[2]} {prose.convergence_detail(found, len(fit.weights))}"),
        _picture("Each run's fit to the data over time", lambda ax: plot.trace(model, ax=ax), 2.8),
        _tag("h2", "Calibration: are the predicted ranges honest?"),
        _tag("p", f"{verdicts[1]} {prose.calibration_detail(fit)}"),
        _picture("Where the responses fell", lambda ax: draw_calibration(calibration, ax), 3.2),
        _tag("h2", "Importance: which covariates matter?"),
        _tag("p", f"{verdicts[0]} {prose.importance_detail(fit)}"),
        _picture("The covariates, ranked", lambda ax: plot.importance(ranking, ax=ax), 4.2),
        _tag("h2", "Effects: how do they matter?"),
        _tag("p", prose.effects_detail(fit)),
    ]
    for name in leading:
        parts += _effect(name, quinn.ale(model, name, levels))
    return _PAGE.substitute(
        title=escape(f"What moves {fit.response_name}"), body="\n".join(parts),
        version=quinn.__version__,
    )  # fmt: skip


def _effect(name: str, effect: Any) -> list[str]:
    shown, sentence = prose.effect(name, effect)
    picture = _picture(f"The effect of {name}", lambda ax: plot.ale(shown, ax=ax), 3.4)
    return [_tag("h3", name), _tag("p", sentence), picture]


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _table(frame: pd.DataFrame) -> str:
    rows = [("th", frame.columns), *(("td", row) for row in np.asarray(frame))]
    cells = ("".join(_tag(kind, str(cell)) for cell in row) for kind, row in rows)
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"


def _picture(description: str, draw: Callable[[Any], Any], height: float) -> str:
    figure, content = Figure(figsize=(7.2, height), layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    figure.savefig(content, format="png", dpi=140, metadata={"Software": None})
    data = base64.b64encode(content.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'
