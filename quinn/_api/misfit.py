"""Where a fit is surely wrong."""

from __future__ import annotations

from dataclasses import astuple, fields
from typing import Any

import pandas as pd

from quinn._api.estimator import fitted
from quinn._checks.findings import Miss
from quinn._evaluation.calibration import Calibration
from quinn._evaluation.misfit import findings, misses


def misfit(model: Any, X: Any = None, y: Any = None) -> pd.DataFrame:
    """List the sets of rows that the fit surely gets wrong.

    It tries each level of a category, each tenth of a number's rows, and each part of a date,
    such as Sundays or the first of the month. In a sound fit, the z-scores of any such set have
    a mean near 0 and an SD near 1.

    Parameters
    ----------
    model : fitted QuinnRegressor
    X, y : optional
        Held-out rows. By default the training rows, each predicted as if it were left out.

    Returns
    -------
    DataFrame
        A line for each set, worst first, and none for a sound fit. It has the covariate, where
        in it the set lies, the number of rows, the mean (shift) and SD (spread) of their
        z-scores, and a p that allows for the number of sets tried and is below 0.01. A positive
        shift says that the responses lie above their predictions.

    Examples
    --------
    >>> import quinn
    >>> data = quinn.simulate(design=2, n=100, random_state=0)
    >>> model = quinn.QuinnRegressor(effort=0.1, random_state=0).fit(data.X, data.y)
    >>> list(quinn.misfit(model))
    ['covariate', 'where', 'rows', 'shift', 'spread', 'p']
    """
    if (X is None) != (y is None):
        raise ValueError("Give both X and y, or neither to use the training rows.")
    fit = fitted(model)
    if X is None and not fit.findings:
        fit.rows("misfit", "Pass X and y.")
    found = findings(fit).misses if X is None else misses(fit, Calibration.of(fit, X, y))
    table = pd.DataFrame(map(astuple, found), columns=[field.name for field in fields(Miss)])
    return table.astype({"rows": int, "shift": float, "spread": float, "p": float})
