"""The report's predicted ranges for a few cases, and the explanation of each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from quinn._api.explanation import BASELINE, NEIGHBOURS, explained
from quinn._effects.evaluator import LEVELS, Evaluator
from quinn._front.plots.canvas import digits_apart
from quinn._front.report import prose
from quinn._front.report.discretion import FEWEST, Discretion
from quinn._front.report.facts import DRAWS, limits
from quinn._front.report.held_out import identities
from quinn._math.arrays import Array
from quinn._math.subsample import representatives
from quinn._posterior.fitted_model import Fit
from quinn._posterior.given import quantiles_given
from quinn._posterior.serving import quick_quantiles

RANGE = ("Low (5%)", "Median (50%)", "High (95%)")
_MOST_CASES, _CANDIDATES = 50, 500
_WORTH_A_WORD = 0.1  # of the largest term


def read_cases(fit: Fit, frame: pd.DataFrame) -> Array:
    if len(frame) > _MOST_CASES:
        raise ValueError(
            f"--cases has {len(frame):,} rows, and a page has room for {_MOST_CASES}. Give the few "
            "that you want explained, and use 'quinn predict' for the rest."
        )
    return fit.covariates.read(frame)


def studies(care: Discretion, codes: Array | None, levels: Sequence[float]) -> dict[str, Any]:
    """Describe the given cases, or else examples. Those `levels` are explained that can be."""
    fit, ends = care.fit, limits(care)
    if codes is None:
        # Its neighbours would lend an invented case some real row's response.
        fit = replace(fit, given_training=False)
        names, codes = ["A low case", "A middle case", "A high case"], _examples(care)
    else:
        names = [f"Case {number}" for number in range(1, len(codes) + 1)]
    quantiles = zip(names, quantiles_given(fit, codes, LEVELS).tolist(), strict=True)
    lines = [(name, *_range(ends, row)) for name, row in quantiles]
    terms = explained(Evaluator(fit, fit.thinned(DRAWS), quantiles=levels[-2:]), codes, DRAWS)
    for j, name in enumerate(fit.covariates.names):
        for row in np.flatnonzero(np.isin(codes[:, j], np.flatnonzero(care.hidden(j)))):
            terms.attrs["values"][name][row] = "(not named)"
    return {
        "ranges": pd.DataFrame(lines, columns=["", *RANGE]),
        "explanations": {
            names[row]: [(tau, part, _sentence(part)) for tau, part in own.groupby("tau")]
            for row, own in terms.groupby("row")
        },
    }


def _examples(care: Discretion) -> Array:
    """Invent a low, a middle and a high case, each the middle of some rows that are alike."""
    size = int(min(care.counts.sum(), _CANDIDATES))
    pool, items = representatives(care.rows.codes, care.counts, size), care.fit.covariates.items
    distance = np.zeros((size, size))
    for j, codes in enumerate(np.nan_to_num(pool.T, nan=np.inf)):
        if not items[j].column.categorical:
            distance += np.subtract.outer(*[rankdata(codes) / size] * 2) ** 2
        elif not care.like_groups(j):
            distance += (codes != codes[:, None]) / 4
    alike = pool[np.argsort(distance, kind="stable")[:, : 2 * FEWEST]]
    blends = np.column_stack([_middle(care, j, alike[..., j]) for j in range(len(items))])
    # Where values are few, a blend can be some real row by chance, and that row a rare one.
    shown = [j for j in range(len(items)) if not care.like_groups(j)]
    ours, real = np.split(identities(np.vstack([blends, care.rows.codes])[:, shown]), [size])
    matches = np.bincount(real, care.counts, ours.max() + 1)[ours]
    if (safe := (matches == 0) | (matches >= FEWEST)).any():
        blends = blends[safe]
    order = np.argsort(quick_quantiles(care.fit, blends, LEVELS).mean(axis=1), kind="stable")
    return blends[order[[int(level * len(blends)) for level in LEVELS]]]


def _middle(care: Discretion, j: int, codes: Array) -> Array:
    """Return each line's rounded median or commonest level, or a new level if none may be named."""
    column = care.fit.covariates.items[j].column
    if not column.categorical:
        middle, days = (
            care.rounded(j, np.sort(codes)[:, codes.shape[1] // 2]),
            care.rows.codes[:, j],
        )
        days = days[~np.isnan(days)]
        if column.kind != "date" or not len(days) or len(np.unique(days // 1)) < np.ptp(days) / 2:
            return middle
        # Nearly every day has rows, so a weekday and an hour can be borrowed from any other.
        other = np.random.default_rng(0).choice(days, len(middle))
        return middle + (np.round(24 * other) / 24 - middle) % 7
    shown = np.isin(codes, np.flatnonzero(~care.hidden(j)))
    votes = shown * (codes[..., None] == codes[:, None]).sum(axis=2)
    commonest = codes[np.arange(len(codes)), votes.argmax(axis=1)]
    return np.where(shown.any(axis=1), commonest, column.new_code(None))


def _range(ends: Array, quantiles: list[float]) -> list[str]:
    """Write a case's quantiles, but give no figure where no response could be seen."""
    (lowest, highest), digits = ends.tolist(), digits_apart(*quantiles)
    return [
        "under " * (y < lowest) + "over " * (y > highest)
        + prose.value(float(np.clip(y, lowest, highest)), digits)
        for y in quantiles
    ]  # fmt: skip


def _sentence(part: pd.DataFrame) -> str:
    terms = part[part["term"] != BASELINE].set_index("term")["estimate"]
    row, subject = part["row"].iloc[0], prose.quantile(part["tau"].iloc[0])
    causes = {term: f"{term} = {values[row]}" for term, values in part.attrs["values"].items()}
    causes[NEIGHBOURS] = "what was seen nearby"
    moves = [
        f"{verb} most by {causes[term]} (by {prose.value(size)})"
        for verb, term, size in (
            ("raised", terms.idxmax(), terms.max()), ("lowered", terms.idxmin(), -terms.min()),
        )
        if size > _WORTH_A_WORD * terms.abs().max()
    ]  # fmt: skip
    return f"Its {subject} is {', and '.join(moves) or 'the same as the baseline'}."
