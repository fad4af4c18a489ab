"""Which covariates move which part of the distribution, and how surely."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quinn._api.estimator import fitted
from quinn._checks import arguments as check
from quinn._checks.messages import count, listing, warn
from quinn._data.columns import Column
from quinn._data.covariates import Covariates
from quinn._data.named_effects import NamedEffect
from quinn._effects.evaluator import Evaluator
from quinn._effects.importance import rank
from quinn._effects.signed import signed_effects, usual_terms
from quinn._math.ale import Axis
from quinn._math.arrays import Array

if TYPE_CHECKING:
    import xarray as xr

_IMPORTANCE_DRAWS = 80  # fewer than a curve gets, as every term is evaluated
_REMEDY = "Pass more rows, or leave X out. For one row, use quinn.explain."


def effects(
    model: Any,
    quantiles: ArrayLike | None = None,
    *,
    terms: Sequence[Any] | None = None,
    statistic: Callable[[Any], Any] | None = None,
    X: Any = None,
    level: float = 0.95,
    resample: bool = True,
) -> pd.DataFrame:
    """Return each covariate's signed effect on each quantile, with its standard error.

    For a number it is the mean over the rows of the slope of each one's own quantile, in the
    number's own units, or for each day of a date's trend. For a category it is the mean difference
    of each level from the commonest one. Quantiles are taken before any rounding to a grid.
    The effects are free of the prior's pull toward zero. They are associations, and not causes.

    Parameters
    ----------
    model : fitted QuinnRegressor
    quantiles : array-like, optional
        By default 0.1, 0.5 and 0.9.
    terms : list of names or positions, optional
        By default every covariate that varies, but for groups. A part of a date may be named too.
    statistic : callable, optional
        Takes a distribution's ``draws()`` to any summary, in place of `quantiles`.
    X : table, optional
        The rows to average over, by default the training rows with their weights. Those that lack
        a covariate take no part in its effect.
    level : float
        Of the credible interval.
    resample : bool
        The errors carry the luck of having sampled these rows. False asks about exactly them.

    Returns
    -------
    DataFrame
        term, tau, estimate, se, lower, upper. A level's term is like ``"region: south"``, and
        ``attrs["reference"]`` gives what it is compared with. A statistic's tau is NaN.

    Examples
    --------
    >>> import quinn
    >>> data = quinn.simulate(design=2, n=100, random_state=0)
    >>> model = quinn.QuinnRegressor(effort=0.1, random_state=0).fit(data.X, data.y)
    >>> list(quinn.effects(model, quantiles=[0.1, 0.9]))
    ['term', 'tau', 'estimate', 'se', 'lower', 'upper']
    """
    fit = fitted(model)
    covariates = fit.covariates
    if terms is None:
        chosen = usual_terms(covariates)
    else:
        names = [terms] if pd.api.types.is_scalar(terms) else list(terms)
        if not (chosen := [*dict.fromkeys(map(covariates.effect, names))]):
            check.refuse("terms", terms, "at least one covariate")
    for effect in chosen:
        if not effect.slots:
            check.refuse("terms", terms, f"columns that vary: {effect.name!r} is constant")
    resample = check.choice("resample", resample, (True, False))
    return signed_effects(fit, chosen, quantiles, statistic, X, level, resample)


def ale(
    model: Any,
    covariate: Any,
    quantiles: ArrayLike | None = None,
    *,
    kind: str = "interaction",
    reference: Any = None,
    statistic: Callable[[Any], Any] | None = None,
    X: Any = None,
    n_bins: int | str = "auto",
    n_draws: int | str = "auto",
    n_rows: int | str = "auto",
    level: float = 0.95,
) -> xr.Dataset:
    """Return the accumulated local effect of a covariate, or of a pair, on the quantiles.

    Parameters
    ----------
    model : fitted QuinnRegressor
    covariate : name or position, or a pair of them
        A date's own name gives its trend. Its other parts have names such as
        ``"date: day of the week"``, which `quinn.importance` lists.
    quantiles : array-like, optional
        By default 0.05, 0.5 and 0.95.
    kind : {"interaction", "joint"}
        For a pair: the pure interaction, or that with both main effects added.
    reference : value of the covariate, optional
        Measure from this value, not from the effect's mean over the data.
    statistic : callable, optional
        Takes a distribution's ``draws()`` to any summary, in place of `quantiles`.
    X : table, optional
        The rows to average over, by default the training rows. Those that lack the
        covariate take no part, and the attribute ``n_missing`` counts them.
    n_bins : int or "auto"
        Into how many bins of equal count a numeric covariate is cut.
    n_draws, n_rows : int, "auto" or "all"
        How many posterior draws and rows to evaluate.
    level : float
        Of the credible band.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``lower`` and ``upper`` over (tau, x) or (tau, x, x2); ``draws``,
        which adds (chain, draw); and ``share``, the data's share at each grid point.
        Where that is zero in a pair's grid, the effect is NaN. A statistic has no tau.
        ``result[["estimate", "lower", "upper"]].to_dataframe()`` is a tidy table.

    Examples
    --------
    >>> import quinn
    >>> data = quinn.simulate(design=2, n=100, random_state=0)
    >>> model = quinn.QuinnRegressor(effort=0.1, random_state=0).fit(data.X, data.y)
    >>> effect = quinn.ale(model, "x1", quantiles=[0.1, 0.9], n_bins=4)
    >>> effect[["estimate", "lower", "upper"]].to_dataframe().shape
    (10, 3)
    """
    import xarray as xr

    fit = fitted(model)
    term = _term(fit.covariates, covariate)
    columns = [named.column for named in term]
    check.choice("kind", kind, ("interaction", "joint"))
    if reference is not None and len(term) == 2:
        check.refuse("reference", reference, "it with one covariate, not with a pair")
    evaluator = Evaluator(
        fit, fit.thinned(n_draws), X=X, quantiles=quantiles, statistic=statistic, n_bins=n_bins,
        n_rows=n_rows, level=level,
    )  # fmt: skip
    names = [column.name for column in columns]
    if (found := evaluator.sample(term)) is None:
        raise ValueError(f"No row has a value for {listing(names)}. Choose another covariate.")
    sample, axes = found
    for named, axis in zip(term, axes, strict=True):
        if len(axis.edges) < 2 and named.slots and X is not None:
            raise ValueError(
                f"Column {named.name!r} has only one value in the "
                f"{count(len(sample.x), 'row')} of X that can be used, and an effect compares "
                f"rows that differ. {_REMEDY}"
            )
    grid = [axis.edges for axis in axes]
    if len(term) == 2:
        effect = sample.interaction(*axes) if kind == "interaction" else sample.joint(*axes)
        values, share = np.where(effect.mass > 0, effect.values, np.nan), effect.mass
    else:
        origin = None if reference is None else _origin(columns[0], axes[0], reference)
        effect = sample.main(*axes)
        values, share = effect.values, effect.mass
        if origin is not None:
            grid[0], values, share = _measured_from(origin, axes[0], values, share)
    dims = ["x", "x2"][: len(term)]
    variables = {name: (["tau", *dims], v) for name, v in evaluator.summarise(values).items()}
    variables["draws"] = (
        ["chain", "draw", "tau", *dims],
        np.moveaxis(evaluator.by_draw(values), 0, 2),
    )
    variables["share"] = (dims, share)
    coords = {
        dim: (
            dim,
            column.labels(edges),
            {"long_name": column.name, "ordered": int(column.kind == "ordered")},
        )
        for dim, column, edges in zip(dims, columns, grid, strict=True)
    }
    attributes = {
        "response": fit.response_name if statistic is None else "the statistic",
        "kind": kind if len(term) == 2 else "main",
        "level": evaluator.level,
        "n_missing": evaluator.n_missing(sample),
    } | ({} if reference is None else {"reference": str(reference)})
    result = xr.Dataset(variables, coords, attributes)
    return (
        result.isel(tau=0) if evaluator.taus is None else result.assign_coords(tau=evaluator.taus)
    )


def importance(
    model: Any,
    quantiles: ArrayLike | None = None,
    *,
    pairs: bool | Sequence[tuple[Any, Any]] = False,
    statistic: Callable[[Any], Any] | None = None,
    X: Any = None,
    n_bins: int | str = "auto",
    n_draws: int | str = "auto",
    n_rows: int | str = "auto",
    level: float = 0.95,
) -> pd.DataFrame:
    """Rank the covariates by the standard deviation of their effects over the data.

    That is a size in the response's units, with no sign: `quinn.effects` gives signed slopes.
    For a category that is not a group, it is a quarter of the effect's range. A date's trend,
    cycles and calendar are each a term. A progress bar follows the model's ``progress``.

    Parameters
    ----------
    model : fitted QuinnRegressor
    quantiles : array-like, optional
        By default 0.05, 0.5 and 0.95.
    pairs : bool or list of pairs of names
        Adds the pure interactions of all pairs that hold no group, or of those listed.
    statistic, X, n_bins, n_draws, n_rows, level
        As for `quinn.ale`.

    Returns
    -------
    DataFrame
        term, tau, estimate, lower, upper: the largest first within each tau.
        A pair's term is ``"a:b"``, and a statistic's tau is NaN.
    """
    fit = fitted(model)
    effects = list(fit.covariates.effects.values())
    terms: list[Sequence[NamedEffect]] = [(effect,) for effect in effects]
    if isinstance(pairs, bool | np.bool_):
        others = (effect for effect in effects if effect.column.kind != "group")
        terms += combinations(others, 2) if pairs else []
    else:
        asked = pairs if isinstance(pairs, list | tuple) else [None]
        if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in asked):
            check.refuse("pairs", pairs, "True, False, or a list such as [('a', 'b')]")
        terms += dict.fromkeys(
            tuple(sorted(_term(fit.covariates, pair), key=effects.index)) for pair in asked
        )
    evaluator = Evaluator(
        fit, fit.thinned(n_draws, _IMPORTANCE_DRAWS), X=X, quantiles=quantiles,
        statistic=statistic, n_bins=n_bins, n_rows=n_rows, level=level,
    )  # fmt: skip
    if X is not None:
        _check_variety(fit.covariates, evaluator.codes)
    return rank(evaluator, terms, fit.progress)


def _check_variety(covariates: Covariates, codes: Array) -> None:
    """Say so if these rows hide a covariate's effect, by all having one value of it."""
    active = [j for j, item in enumerate(covariates.items) if item.varies]
    fixed = [covariates.names[j] for j in active if pd.Series(codes[:, j]).nunique() < 2]
    if fixed and len(fixed) == len(active):
        raise ValueError(
            f"No covariate varies in the {count(len(codes), 'row')} of X, and importance measures "
            f"how an effect varies from row to row. {_REMEDY}"
        )
    if fixed:
        warn(
            f"The {count(len(codes), 'row')} of X have only one value of {listing(fixed)}, so "
            "that importance is zero here, whatever the effect. Pass rows that differ in it."
        )


def _term(covariates: Covariates, covariate: Any) -> tuple[NamedEffect, ...]:
    """Return one effect, or a pair."""
    names = covariate if isinstance(covariate, tuple | list) else [covariate]
    term = tuple(covariates.effect(name) for name in names)
    if not 1 <= len(term) == len(set(term)) <= 2:
        check.refuse("covariate", covariate, "one name, or a pair of different names")
    return term


def _origin(column: Column, axis: Axis, reference: Any) -> float:
    """Return the code of the value from which an effect is to be measured."""
    code = float(column.read(pd.Series([reference]))[0][0])
    if column.categorical and code not in axis.edges:
        check.refuse("reference", reference, f"one of {listing(column.labels(axis.edges), 30)}")
    if not axis.edges[0] <= code <= axis.edges[-1]:
        low, high = column.labels(axis.edges[[0, -1]])
        check.refuse("reference", reference, f"a value of {column.name!r} from {low} to {high}")
    return code


def _measured_from(origin: float, axis: Axis, values: Array, share: Array) -> tuple[Array, ...]:
    """Subtract the curve's value at the origin, and put the origin on the grid."""
    values = values - sum(
        values[:, edge] * part for edge, part in axis.neighbours(np.array([origin]))
    )
    if origin in axis.edges:
        return axis.edges, values, share
    place = np.searchsorted(axis.edges, origin)
    return (
        np.insert(axis.edges, place, origin),
        np.insert(values, place, 0, 1),
        np.insert(share, place, 0),
    )
