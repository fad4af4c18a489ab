"""Ranks fits of the same observations by WAIC or LOO."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

from quinn._api.estimator import fitted
from quinn._checks import arguments as check
from quinn._checks.messages import show
from quinn._evaluation import arviz_bridge, criteria
from quinn._math.arrays import Array
from quinn._math.warp import Warp

_STACKING_STEPS = 2000  # EM is slow near a weight of zero, and a step costs little


def compare(models: Mapping[Any, Any], ic: str = "waic") -> pd.DataFrame:
    """Return ArviZ's comparison table, best first, ready for its ``plot_compare``.

    Parameters
    ----------
    models : dict of fitted QuinnRegressor
        Fits of the same responses, with the same weights, atoms and rounding.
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
    (first, reference), *others = fits.items()
    for name, fit in others:
        pair = f"The fits {show(first)} and {show(name)}"
        check_same_likelihood(reference.warp, fit.warp, pair)
        if not fit.rows("compare").same_observations(reference.rows("compare")):
            raise ValueError(
                f"{pair} differ in their responses, censoring or weights, so their {ic} cannot be "
                "compared. Fit both to the same rows, in the same order and units."
            )
    found = {name: criterion(fit).warn_if_shaky(show(name)) for name, fit in fits.items()}
    table = arviz_bridge.compare({name: each.for_arviz() for name, each in found.items()}, ic)
    ranked, weights = [found[name] for name in table.index], found[first].weights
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


def check_same_likelihood(one: Warp, other: Warp, pair: str) -> None:
    for name in ("atoms", "resolution", "discrete"):
        if getattr(one, name) != getattr(other, name):
            raise ValueError(
                f"{pair} differ in {name} ({show(getattr(one, name))} and "
                f"{show(getattr(other, name))}), which turns densities into probabilities, so "
                f"they cannot be compared. Use the same {name} for all."
            )


def _stacking(terms: Array, weights: Array) -> Array:
    """Find the mixture of models with the best weighted log score, by EM."""
    density, shares = softmax(terms, axis=0), np.full(len(terms), 1 / len(terms))
    for _ in range(_STACKING_STEPS):
        shares = shares * (density @ (weights / (shares @ density))) / weights.sum()
    return shares
