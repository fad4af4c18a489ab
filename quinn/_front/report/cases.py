"""The report's predicted ranges for a few cases, and the explanation of each."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from quinn import plot
from quinn._api.explanation import BASELINE, explained
from quinn._effects.evaluator import LEVELS, Evaluator
from quinn._front.plots.canvas import digits_apart
from quinn._front.report import prose
from quinn._front.report.markup import Html, picture, table, tag
from quinn._math.arrays import Array
from quinn._math.subsample import representatives
from quinn._posterior.fitted_model import Fit
from quinn._posterior.serving import quick_quantiles

_MOST_CASES, _CANDIDATES, _DRAWS, _TERMS = 50, 500, 100, 8
_WORTH_A_WORD = 0.1  # of the largest term
_EXAMPLES = {"A low case": 0.05, "A middle case": 0.5, "A high case": 0.95}  # among the predictions


def read_cases(fit: Fit, frame: pd.DataFrame) -> Array:
    if len(frame) > _MOST_CASES:
        raise ValueError(
            f"--cases has {len(frame):,} rows, and a page has room for {_MOST_CASES}. Give the few "
            "that you want explained, and use 'quinn predict' for the rest."
        )
    return fit.covariates.read(frame)


def section(fit: Fit, codes: Array | None, levels: Sequence[float]) -> list[Html]:
    """Describe the given cases, or else examples. Those `levels` are explained that can be."""
    if codes is None:
        names, codes = list(_EXAMPLES), _examples(fit)
        source = "These are three of the rows that the model learnt from."
    else:
        names = [f"Case {number}" for number in range(1, len(codes) + 1)]
        source = "The cases are numbered in the order of their file."
    ranges = [_range(fit, row) for row in quick_quantiles(fit, codes, LEVELS).tolist()]
    titles = [
        f"{word} ({tau:.0%})" for word, tau in zip(("Low", "Median", "High"), LEVELS, strict=True)
    ]
    overview = pd.DataFrame(ranges, columns=titles)
    overview.insert(0, "", names)
    terms = explained(Evaluator(fit, fit.thinned(_DRAWS), quantiles=levels[-2:]), codes)
    parts = [
        tag("p", f"{source} About nine in ten cases like each one have their {fit.response_name} "
            "between the low value and the high."),
        table(overview),
        tag("p", "Each bar below is how far a covariate moves the case from the baseline, which is "
            "the average over all rows, and its line is a 95% credible interval. The bars describe "
            "the fit, and are not causes. They add up to an average over the fit's uncertainty, "
            "which can differ a little from the table."),
    ]  # fmt: skip
    for row, name in enumerate(names):
        own = [part for _, part in terms[terms["row"] == row].groupby("tau")]
        pictures = [
            picture(
                f"{name}: what moves the {part['tau'].iloc[0]:.0%} quantile",
                partial(_draw, part),
                height=1 + 0.28 * min(len(part), _TERMS + 1),
            )
            for part in own
        ]
        words = tag("p", " ".join(map(_sentence, own)))
        parts.append(tag("section", tag("h3", name), words, tag("div", *pictures, style="grid")))
    return parts


def _examples(fit: Fit) -> Array:
    rows = fit.rows("a report")
    codes = representatives(rows.codes, rows.frequencies, _CANDIDATES)
    order = np.argsort(quick_quantiles(fit, codes, LEVELS).mean(axis=1), kind="stable")
    return codes[order[[int(place * len(codes)) for place in _EXAMPLES.values()]]]


def _range(fit: Fit, quantiles: list[float]) -> list[str]:
    """Write a case's quantiles, but give no figure where no response could be seen."""
    (lowest, highest), digits = fit.warp.follow_up, digits_apart(*quantiles)
    return [
        "under " * (y < lowest) + "over " * (y > highest)
        + prose.value(float(np.clip(y, lowest, highest)), digits)
        for y in quantiles
    ]  # fmt: skip


def _draw(part: pd.DataFrame, ax: Axes) -> None:
    plot.explanation(part, top=_TERMS, ax=ax)


def _sentence(part: pd.DataFrame) -> str:
    terms = part[part["term"] != BASELINE].set_index("term")["estimate"]
    row, subject = part["row"].iloc[0], prose.quantile(part["tau"].iloc[0])
    moves = [
        f"{verb} most by {term} = {part.attrs['values'][term][row]} (by {prose.value(size)})"
        for verb, term, size in (
            ("raised", terms.idxmax(), terms.max()), ("lowered", terms.idxmin(), -terms.min()),
        )
        if size > _WORTH_A_WORD * terms.abs().max()
    ]  # fmt: skip
    return f"Its {subject} is {', and '.join(moves) or 'the same as the baseline'}."
