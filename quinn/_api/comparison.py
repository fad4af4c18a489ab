"""Ranks fits of the same observations by WAIC or LOO."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

from quinn._api.estimator import fitted
from quinn._checks import arguments as check
from quinn._checks.messages import show, warn
from quinn._data.ties import tie_width
from quinn._evaluation import arviz_bridge, criteria
from quinn._math.arrays import Array
from quinn._math.warp import Warp
from quinn._posterior.fitted_model import Fit

_STACKING_STEPS = 2000  # EM is slow near a weight of zero, and a step costs little


def compare(models: Mapping[Any, Any], ic: str = "waic") -> pd.DataFrame:
    """Return ArviZ's comparison table, best first, ready for its ``plot_compare``.

    Parameters
    ----------
    models : dict of fitted QuinnRegressor
        Fits of the same responses, with the same weights, declared atoms and rounding. If only
        some gave a tie an automatic atom, all are scored on the chance of a short cell about it.
    ic : {"waic", "loo"}
        The criterion.

    Returns
    -------
    DataFrame
        A row for each fit. These columns mean the same under every version of ArviZ:
        rank; elpd, with its se and p, the effective number of parameters; elpd_loss, by
        which it is below the best, with its standard error dse; p_worse, the probability
        that the fit predicts worse than the best; its stacking weight; and warning, if its
        criterion is unreliable. The rest are ArviZ's own: elpd_diff is positive under 0.23
        and negative under 1.x.
    """
    criterion = {"waic": criteria.waic, "loo": criteria.loo}[
        check.choice("ic", ic, ("waic", "loo"))
    ]
    if not isinstance(models, Mapping) or len(models) < 2:
        raise ValueError("Give two or more fits by name, such as {'small': a, 'large': b}.")
    fits = {name: fitted(model) for name, model in models.items()}
    for (first, reference), (name, fit) in combinations(fits.items(), 2):
        pair = f"The fits {show(first)} and {show(name)}"
        check_same_likelihood(reference.warp, fit.warp, pair)
        if not fit.listed_rows("compare").same_observations(reference.listed_rows("compare")):
            raise ValueError(
                f"{pair} differ in their responses, censoring or weights, so their {ic} cannot be "
                "compared. Fit both to the same rows, in the same order and units, and set "
                "weighting if their summaries show that they read the weights differently."
            )
    note_conditioning([bool(fit.network.dependence) for fit in fits.values()])
    ties = unshared_atoms([fit.warp for fit in fits.values()])
    found = [
        criterion(with_ties_as_cells(fit, ties)).warn_if_shaky(show(name))
        for name, fit in fits.items()
    ]
    # ArviZ looks rows up by name, which pandas would do otherwise for a tuple, None or True.
    table = arviz_bridge.compare({str(i): each.for_arviz() for i, each in enumerate(found)}, ic)
    order, names = list(map(int, table.index)), list(fits)
    ranked, weights = [found[i] for i in order], found[0].weights
    kind = object if len(set(map(type, names))) > 1 else None
    table.index = pd.Index([names[i] for i in order], kind, tupleize_cols=False)
    if np.any(weights != 1):
        # ArviZ knows nothing of frequencies, and would take each row as one observation.
        terms = np.array([each.terms for each in ranked])
        table["dse"] = [criteria.standard_error(terms[0] - row, weights) for row in terms]
        table["weight"] = _stacking(terms, weights)
    elpd = np.array([each.elpd for each in ranked])
    loss = elpd[0] - elpd
    with np.errstate(divide="ignore", invalid="ignore"):
        p_worse = np.where(loss > 0, ndtr(loss / table["dse"].to_numpy(float)), np.nan)
    return table.assign(
        elpd=elpd, p=[each.p for each in ranked], elpd_loss=loss, p_worse=p_worse,
        warning=[each.n_shaky > 0 for each in ranked],
    )  # fmt: skip


def note_conditioning(dependent: Sequence[bool]) -> None:
    if any(dependent) and not all(dependent):
        warn(
            "Only some of these fits have series or coordinates. Each row is scored given all the "
            "others, so those fits gain from its neighbours' responses, the later ones too. The "
            "ranking is for filling a gap: to rank forecasts, hold out the last rows."
        )


def check_same_likelihood(one: Warp, other: Warp, pair: str) -> None:
    found = {*one.found_atoms, *other.found_atoms}
    same = {"atoms": found >= set(one.atoms) ^ set(other.atoms)}
    for name in ("atoms", "resolution", "discrete"):
        if not same.get(name, getattr(one, name) == getattr(other, name)):
            raise ValueError(
                f"{pair} differ in {name} ({show(getattr(one, name))} and "
                f"{show(getattr(other, name))}), which turns densities into probabilities, so "
                f"they cannot be compared. Use the same {name} for all."
            )


def unshared_atoms(warps: Sequence[Warp]) -> list[float]:
    """Return the values that have a probability under some warps, and a density under others."""
    every = [set() if warp.discrete else set(warp.atoms) for warp in warps]
    return sorted(set.union(*every) - set.intersection(*every))


def with_ties_as_cells(fit: Fit, ties: Sequence[float]) -> Fit:
    """Coarsen the training rows about each tie, so that every fit gives a probability there."""
    if not ties:
        return fit
    rows = cells = fit.rows("compare")
    point = rows.lower == rows.upper
    for value in ties:
        cells = cells.coarsened(value, tie_width(value, rows.lower[point], rows.frequencies[point]))
    return replace(fit, training=cells)


def _stacking(terms: Array, weights: Array) -> Array:
    """Find the mixture of models with the best weighted log score, by EM."""
    density, shares = softmax(terms, axis=0), np.full(len(terms), 1 / len(terms))
    for _ in range(_STACKING_STEPS):
        shares = shares * (density @ (weights / (shares @ density))) / weights.sum()
    return shares
