"""Whether as many responses fall below each predicted quantile as should."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quinn._api.estimator import fitted
from quinn._checks import arguments as check
from quinn._checks.messages import warn
from quinn._data.subgroups import Subgroups
from quinn._evaluation.calibration import Calibration


def calibration(
    model: Any,
    X: Any = None,
    y: Any = None,
    levels: ArrayLike = (0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999),
    by: Any = None,
) -> pd.DataFrame:
    """Count the responses at or below each predicted quantile, beside what chance allows.

    A row that is an atom, a count, rounded or censored has a range of probability, and is
    counted by the share of that range at or below the level. So counts may be fractional.

    Parameters
    ----------
    model : fitted QuinnRegressor
    X, y : optional
        Held-out rows. By default the training rows, with their weights, each predicted as
        if it were left out.
    levels : float or array-like
        Of the quantiles, in (0, 1).
    by : name or position, optional
        A covariate whose levels, or four bins of equal count, are each counted apart.

    Returns
    -------
    DataFrame
        Any `by`, then level, expected, observed, lower and upper. If the model is right,
        each observed count lies from lower to upper at least about 95% of the time.

    Examples
    --------
    >>> import quinn
    >>> data = quinn.simulate(design=2, n=100, random_state=0)
    >>> model = quinn.QuinnRegressor(effort=0.1, random_state=0).fit(data.X, data.y)
    >>> quinn.calibration(model, levels=[0.1, 0.9])["expected"].tolist()
    [10.0, 90.0]
    """
    asked = np.atleast_1d(check.levels("levels", levels))
    found, groups = assess(model, X, y, by)
    return groups.table(
        lambda rows: pd.DataFrame({"level": asked}).join(found.among(rows).counts(0, asked))
    )


def assess(model: Any, X: Any, y: Any, by: Any = None) -> tuple[Calibration, Subgroups]:
    """Place the given rows, or else the training rows, in their predicted distributions."""
    if (X is None) != (y is None):
        raise ValueError("Give both X and y, or neither to use the training rows.")
    fit = fitted(model)
    if by is not None:
        fit.covariates.position(by)  # a wrong name should not wait for the slow part
    found = Calibration.left_out(fit) if X is None else Calibration.of(fit, X, y)
    if not found.reliable:
        warn(
            f"Leave-one-out is unreliable for {found.shaky:.0%} of the rows (their Pareto k is "
            "high), so this calibration may mislead. Pass held-out X and y."
        )
    return found, Subgroups.of(fit.covariates, by, found.codes, found.weights)
