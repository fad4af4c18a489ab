"""The plot of one row's explanation."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from quinn._api.explanation import BASELINE
from quinn._checks import arguments as check
from quinn._checks.messages import listing
from quinn._front.plots import canvas

_COLUMNS = {"row", "term", "tau", "estimate", "lower", "upper"}


@canvas.draws
def explanation(table: pd.DataFrame, *, top: int = 12, ax: Axes | None = None) -> Axes:
    """Draw how far each covariate moves one row's answer from the baseline, with its band.

    Parameters
    ----------
    table : DataFrame
        A result of `quinn.explain`, or the part of it for one row.
    top : int
        How many of the largest terms to show. The rest are added into one bar, with no band.
    """
    canvas.check_table(table, _COLUMNS, "explain", "model, X")
    if len(rows := table["row"].unique()) != 1:
        raise ValueError(
            f"The table explains {f'rows {listing(rows)}' if len(rows) else 'no row'}, and the "
            "plot shows one. Choose it, as in table[table['row'] == 0]."
        )
    top, row = check.whole("top", top, 1), int(rows[0])
    terms = table[table["term"] != BASELINE]
    sizes = terms["estimate"].abs().groupby(terms["term"], sort=False).mean()
    # One more bar takes no more room than the sum of one term would.
    shown = sizes.nlargest(top + (len(sizes) == top + 1)).index
    values = table.attrs.get("values", {})
    names = [
        _with_value(label, canvas.text(values[term][row])) if term in values else label
        for term, label in zip(shown, canvas.labels(shown), strict=True)
    ]
    if len(shown) < len(sizes):
        names.append(f"{len(sizes) - len(shown)} others")
    ax, levels, totals = canvas.axes(ax), table.groupby("tau", dropna=False), []
    (blue, _, orange), height = canvas.colours(3), canvas.DODGE / len(levels)
    for (tau, part), (shift, colour) in zip(levels, canvas.dodged(len(levels)), strict=True):
        part = part.set_index("term")
        own, rest = part.reindex(shown), part.drop([BASELINE, *shown], errors="ignore")
        lengths = np.append(own["estimate"], rest["estimate"].sum())[: len(names)]
        place = np.arange(len(names)) + shift
        fill = colour if levels.ngroups > 1 else np.where(lengths > 0, orange, blue)
        ax.barh(place, lengths, height, color=fill, alpha=0.6, label=canvas.percent(tau))
        ax.hlines(place[: len(own)], own["lower"], own["upper"], color="black", linewidth=1)
        if BASELINE in part.index:
            answer, baseline = part["estimate"].sum(), part["estimate"][BASELINE]
            level = "" if np.isnan(tau) else f"{canvas.percent(tau)} quantile: "
            digits = canvas.digits_apart(answer, baseline)
            words = [canvas.number(value, digits) for value in (answer, baseline)]
            totals.append(level + ", baseline ".join(words))
    ax.axvline(0, color=canvas.GREY, linewidth=0.6)
    ax.use_sticky_edges = False
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel(f"change in {canvas.text(table.attrs.get('response', 'the answer'))}")
    ax.set_title("\n".join(totals), fontsize="medium")
    canvas.ranked(ax, names, len(levels) > 1)
    return ax


def _with_value(name: str, value: str) -> str:
    return name + ("\n" if len(name + value) > canvas.LONGEST_LABEL else " ") + f"= {value}"
