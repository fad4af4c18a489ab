"""What a treatment does to the distribution, and what makes up a gap between two sets of rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quinn._api.estimator import fitted
from quinn._checks import arguments as check
from quinn._checks.messages import listing, show, warn
from quinn._data.encoding import Covariate
from quinn._data.subgroups import Subgroups
from quinn._effects.contrast import Comparer
from quinn._effects.evaluator import Evaluator
from quinn._math.arrays import Array

_LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)  # a trial of a few hundred rows says little further out


def contrast(
    model: Any,
    covariate: Any,
    values: Sequence[Any],
    quantiles: ArrayLike | None = None,
    *,
    statistic: Callable[[Any], Any] | None = None,
    kind: str = "population",
    by: Any = None,
    X: Any = None,
    n_draws: int | str = "auto",
    n_rows: int | str = "auto",
    level: float = 0.95,
    resample: bool = True,
) -> pd.DataFrame:
    """Compare the response with a covariate set to one value, and to another, in every row.

    The difference is a cause only if the covariate was assigned at random, or if the other
    covariates hold all that drove both it and the response. The training rows' residuals
    free it from the prior's pull toward zero.

    Parameters
    ----------
    model : fitted QuinnRegressor
    covariate : name or position
    values : (first, second)
        Two numbers, dates or levels. The result is the second's answer less the first's.
    quantiles : array-like, optional
        By default 0.1, 0.25, 0.5, 0.75 and 0.9.
    statistic : callable, optional
        Takes a distribution's ``draws()`` to any summary, in place of `quantiles`:
        ``lambda d: d.mean()`` for the average effect, or ``lambda d: d.sf(10)`` for a risk.
    kind : {"population", "conditional"}
        Compare the two pooled distributions, or average the rows' own differences.
    by : name or position, optional
        A covariate whose levels, or four bins of equal count, each get their own answer.
    X : table, optional
        The rows to compare, by default the training rows with their weights.
    n_draws, n_rows : int, "auto" or "all"
        How many posterior draws, and rows of each subgroup, to evaluate: 200 and 1,000.
    level : float
        Of the credible interval.
    resample : bool
        The interval carries the luck of having sampled these rows. False asks about exactly them.

    Returns
    -------
    DataFrame
        Any `by`, then tau, estimate, lower and upper. A statistic such as a mean has no tau.

    Examples
    --------
    >>> import quinn
    >>> data = quinn.simulate(design=2, n=100, random_state=0)
    >>> model = quinn.QuinnRegressor(effort=0.1, random_state=0).fit(data.X, data.y)
    >>> list(quinn.contrast(model, "x1", (0.25, 0.75), quantiles=[0.1, 0.9]))
    ['tau', 'estimate', 'lower', 'upper']
    """
    fit = fitted(model)
    j = fit.covariates.position(covariate)
    item = fit.covariates.items[j]
    name, codes = item.column.name, _codes(item, values)
    pooled = check.choice("kind", kind, ("population", "conditional")) == "population"
    evaluator = Evaluator(
        fit, fit.thinned(n_draws), X=X, statistic=statistic, n_rows=n_rows, level=level,
        quantiles=_LEVELS if quantiles is None and statistic is None else quantiles,
    )  # fmt: skip
    groups = Subgroups.of(fit.covariates, by, evaluator.codes, evaluator.frequencies)
    shrunk = (name not in fit.unshrunk or by is not None) and item.route != "exposure"
    if fit.training is None and shrunk:
        warn(
            "This fit was saved without its training rows, which are needed to undo the prior's "
            f"pull on {name!r}. So this contrast may be too small, and its subgroups too alike. "
            "Save the fit with training_data=True."
        )
    comparer = Comparer(evaluator, check.choice("resample", resample, (True, False)))
    split = None if by is None else fit.covariates.position(by)
    table = groups.table(lambda rows: comparer.contrast(j, codes, rows, pooled, split))
    table.attrs = {
        "response": fit.response_name if statistic is None else "the statistic",
        "covariate": name,
        "values": [str(value) for value in values],
    }
    return table


def decompose(
    model: Any,
    covariate: Any,
    values: Sequence[Any],
    quantiles: ArrayLike | None = None,
    *,
    statistic: Callable[[Any], Any] | None = None,
    X: Any = None,
    level: float = 0.95,
    resample: bool = True,
) -> pd.DataFrame:
    """Split the gap between two sets of rows into what their covariates explain, and the rest.

    The *gap* is the second set's quantile less the first's. *Composition* is how far the first's
    would move if it had the second's other covariates, and *structure* is what remains. The two
    add up to the gap in every posterior draw, and all are free of the prior's pull.

    Parameters
    ----------
    model : fitted QuinnRegressor
    covariate : name or position
    values : (first, second)
        Two of its values. The rows that have each one are the two sets.
    quantiles : array-like, optional
        By default the median.
    statistic, X, level, resample
        As for `quinn.contrast`.

    Returns
    -------
    DataFrame
        part, tau, estimate, se, lower, upper. A statistic's tau is NaN.

    Examples
    --------
    >>> import quinn
    >>> data = quinn.simulate(design=2, n=100, random_state=0)
    >>> X = data.X.assign(late=data.X.index >= 50)
    >>> model = quinn.QuinnRegressor(effort=0.1, random_state=0).fit(X, data.y)
    >>> list(quinn.decompose(model, "late", (False, True))["part"])
    ['gap', 'composition', 'structure']
    """
    fit = fitted(model)
    j = fit.covariates.position(covariate)
    name, codes = fit.covariates.names[j], _codes(fit.covariates.items[j], values)
    training = fit.rows("a decomposition")
    evaluator = Evaluator(
        fit, fit.thinned("auto"), X=X, statistic=statistic, level=level,
        quantiles=[0.5] if quantiles is None and statistic is None else quantiles,
    )  # fmt: skip
    for value, code in zip(values, codes, strict=True):
        for where, rows in (("training row", training.codes), ("row of X", evaluator.codes)):
            if not np.any(rows[:, j] == code):
                raise ValueError(
                    f"No {where} has {show(value)} in column {name!r}, so there is no such set. "
                    "Choose two values that rows have, or use quinn.contrast."
                )
    parts = Comparer(evaluator, check.choice("resample", resample, (True, False))).parts(j, codes)
    table = evaluator.tables("part", parts)
    table.attrs = {"response": fit.response_name if statistic is None else "the statistic"}
    return table


def _codes(item: Covariate, values: Any) -> Array:
    """Read the two values, and warn of one that lies beyond the training rows'."""
    column = item.column
    if not item.varies:
        check.refuse("covariate", column.name, "one that varied in training")
    low, high = pd.Series(column.labels(np.array([item.low, item.high]))).tolist()
    allowed = f"a pair of different values of {column.name!r}, " + (
        f"from {listing(column.levels, 30)}" if column.categorical else f"such as ({low}, {high})"
    )
    listed = isinstance(values, tuple | list) or np.ndim(values) == 1
    if not listed or len(values) != 2 or not all(map(pd.api.types.is_scalar, values)):
        check.refuse("values", values, allowed)
    try:
        codes, unseen = column.read(pd.Series(list(values)))
    except ValueError:
        check.refuse("values", values, allowed)
    if unseen or np.isnan(codes).any() or codes[0] == codes[1]:
        check.refuse("values", values, allowed)
    for value, code in zip(values, codes, strict=True):
        if not item.low <= code <= item.high:
            warn(
                f"Column {column.name!r} ran from {low} to {high} in training, so the data say "
                f"little about {show(value)}. Choose values in that range."
            )
    return codes
