"""The rows that follow a fit's own."""

from __future__ import annotations

from typing import Any

import pandas as pd

from quinn._checks.messages import setting, terms
from quinn._data.future import Future
from quinn._data.response import Observations
from quinn._posterior.fitted_model import Fit


def future_of(fit: Fit, purpose: str) -> Future:
    if fit.covariates.timeline is None:
        dates = [item.column.name for item in fit.covariates.items if item.column.kind == "date"]
        remedy = (
            setting("series", dates[0]) if dates else f"its time in {terms().argument('series')}"
        )
        raise ValueError(
            f"{purpose} needs a series, and this fit has none. Fit again with {remedy}."
        )
    return Future(fit.covariates)


def rows_ahead(
    fit: Fit, steps: Any, purpose: str, seen: Observations | None = None
) -> pd.DataFrame:
    """Return the next times of each series: after the training rows, or after those `seen`."""
    future = future_of(fit, purpose)
    outlook = future.timeline.outlook or future.outlook(fit.rows(purpose).codes)
    if seen is not None and len(ends := future.ends(seen.codes)):
        outlook = outlook.of(ends)
    return future.frame(outlook, steps)
