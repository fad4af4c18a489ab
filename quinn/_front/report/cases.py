"""The report's predicted ranges for a few cases, and the explanation of each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from quinn._api.explanation import BASELINE, explained
from quinn._effects.evaluator import LEVELS, Evaluator
from quinn._front.plots.canvas import digits_apart
from quinn._front.report import prose
from quinn._front.report.facts import DRAWS, people
from quinn._math.arrays import Array
from quinn._posterior.fitted_model import Fit
from quinn._posterior.serving import quick_quantiles

_MOST_CASES = 50
_WORTH_A_WORD = 0.1  # of the largest term


def read_cases(fit: Fit, frame: pd.DataFrame) -> Array:
    if len(frame) > _MOST_CASES:
        raise ValueError(
            f"--cases has {len(frame):,} rows, and a page has room for {_MOST_CASES}. Give the few "
            "that you want explained, and use 'quinn predict' for the rest."
        )
    return fit.covariates.read(frame)


def studies(fit: Fit, codes: Array | None, levels: Sequence[float]) -> dict[str, Any]:
    """Describe the given cases, or else examples. Those `levels` are explained that can be."""
    if codes is None:
        names, codes = ["A low case", "A middle case", "A high case"], _examples(fit)
    else:
        names = [f"Case {number}" for number in range(1, len(codes) + 1)]
    quantiles = zip(names, quick_quantiles(fit, codes, LEVELS).tolist(), strict=True)
    lines = [(name, *_range(fit, row)) for name, row in quantiles]
    terms = explained(Evaluator(fit, fit.thinned(DRAWS), quantiles=levels[-2:]), codes)
    return {
        "ranges": pd.DataFrame(lines, columns=["", "Low (5%)", "Median (50%)", "High (95%)"]),
        "explanations": {
            names[row]: [(tau, part, _sentence(part)) for tau, part in own.groupby("tau")]
            for row, own in terms.groupby("row")
        },
    }


def _examples(fit: Fit) -> Array:
    codes = people(fit)
    order = np.argsort(quick_quantiles(fit, codes, LEVELS).mean(axis=1), kind="stable")
    return codes[order[[int(level * len(codes)) for level in LEVELS]]]


def _range(fit: Fit, quantiles: list[float]) -> list[str]:
    """Write a case's quantiles, but give no figure where no response could be seen."""
    (lowest, highest), digits = fit.warp.follow_up, digits_apart(*quantiles)
    return [
        "under " * (y < lowest) + "over " * (y > highest)
        + prose.value(float(np.clip(y, lowest, highest)), digits)
        for y in quantiles
    ]  # fmt: skip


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
