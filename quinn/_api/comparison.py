"""Ranks fits of the same observations by WAIC or LOO."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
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
from quinn._evaluation.criteria import Criterion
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
        some found an atom or a grid, all are scored on the chance of a cell about those values.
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
    cells = Cells.among([fit.warp for fit in fits.values()])
    found = [cells.judge(criterion, fit).warn_if_shaky(show(name)) for name, fit in fits.items()]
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
    found = {*one.found_atoms, *other.found_atoms, *one.found_bounds, *other.found_bounds}
    both = one.discrete and other.discrete
    one, other = one.certain, other.certain
    same = {"atoms": found >= set(one.atoms) ^ set(other.atoms)}
    same["discrete"] = both or one.discrete == other.discrete
    for name in ("atoms", "resolution", "discrete"):
        if not same.get(name, getattr(one, name) == getattr(other, name)):
            raise ValueError(
                f"{pair} differ in {name} ({show(getattr(one, name))} and "
                f"{show(getattr(other, name))}), which turns densities into probabilities, so "
                f"they cannot be compared. Use the same {name} for all."
            )


@dataclass(frozen=True)
class Cells:
    """Where only some fits give a value a probability, all are scored on a cell about it.

    That is each value of a grid with this `step`, or else each of the `ties`.
    """

    step: float | None
    ties: list[float]

    @classmethod
    def among(cls, warps: Sequence[Warp], possible: Iterable[float] = ()) -> Cells:
        """`possible` are more values to which some of the fits may yet give a probability."""
        steps = {warp.grid.step if warp.discrete else 0 for warp in warps}
        if any(steps):
            return cls(max(steps) if len(steps) > 1 else None, [])
        every = [set(warp.certain.atoms) for warp in warps]
        return cls(None, sorted(set.union(*every, set(possible)) - set.intersection(*every)))

    def judge(self, criterion: Callable[[Fit], Criterion], fit: Fit) -> Criterion:
        rows = cells = fit.rows("compare")
        point = rows.point
        for value in self.ties:
            width = tie_width(value, rows.lower[point], rows.frequencies[point])
            cells = cells.coarsened(value, width)
        if not self.step:
            return criterion(replace(fit, training=cells))
        half = point * self.step / 2
        cells = replace(rows, lower=rows.lower - half, upper=rows.upper + half)
        found = criterion(replace(fit, training=cells))
        return replace(found, terms=found.terms - point * np.log(self.step))


def _stacking(terms: Array, weights: Array) -> Array:
    """Find the mixture of models with the best weighted log score, by EM."""
    density, shares = softmax(terms, axis=0), np.full(len(terms), 1 / len(terms))
    for _ in range(_STACKING_STEPS):
        shares = shares * (density @ (weights / (shares @ density))) / weights.sum()
    return shares
