"""How well an estimator would have forecast the later rows of a table from the earlier."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from quinn._api.estimator import QuinnRegressor
from quinn._checks import arguments as check
from quinn._checks import limits
from quinn._checks.messages import count
from quinn._data.future import Future
from quinn._data.response import Observations
from quinn._data.tables import as_table
from quinn._engine.sampling.progress import bar
from quinn._evaluation.metrics import LEVELS, distribution_of
from quinn._evaluation.naive import naive_quantiles
from quinn._fitting.intake import encode
from quinn._fitting.options import Options
from quinn._math.arrays import Array


def backtest(estimator: Any, X: Any, y: Any, steps: int, origins: int = 5) -> pd.DataFrame:
    """Fit the rows up to each of some origins, and score the forecast of the next times.

    The last origin is `steps` times before the end. The others are as far apart, or closer if
    that keeps half of the times for the first fit. The other covariates of the later rows are
    taken as known.

    Parameters
    ----------
    estimator : QuinnRegressor
        It is copied for each fit, and left as it is. A search or a Pipeline will do too.
    X : table
        With a time, which is found as in `QuinnRegressor.fit`, or is the estimator's `series`.
    y : array-like of shape (n,)
        Observed responses, none of them censored.
    steps : int
        How many of the table's times to forecast from each origin.
    origins : int
        How many fits to make.

    Returns
    -------
    DataFrame
        origin, the last time that was fitted; step, from 1; loss, the pinball loss at 0.05, 0.10,
        ..., 0.95; coverage, of the 90% interval; and naive_loss, that of the seasonal naive
        forecast with normal errors. In a panel, each is the mean over the series.

    Examples
    --------
    >>> import numpy as np, pandas as pd, quinn
    >>> X = pd.DataFrame({"year": range(1960, 2020)})
    >>> y = np.random.default_rng(0).normal(size=60).cumsum()
    >>> model = quinn.QuinnRegressor(effort=0.1, random_state=0)
    >>> quinn.backtest(model, X, y, steps=3, origins=2)["origin"].unique().tolist()
    [2013, 2016]
    """
    steps, origins = check.whole("steps", steps, 1), check.whole("origins", origins, 1)
    (table, named), rows = as_table(X), Observations.read(y)
    rows.refuse(~rows.point, ", which is censored and so has no loss", "Drop such rows.")
    inner = getattr(estimator, "estimator", estimator)
    settings = inner if isinstance(inner, QuinnRegressor) else QuinnRegressor()
    future = _future(settings, X, y)
    codes, X = future.covariates.read(X), table if named else table.to_numpy()
    distinct, rank = np.unique(when := codes[:, future.time], return_inverse=True)
    cuts = _origins(np.bincount(rank[~np.isnan(when)]), steps, origins)
    cadence = future.outlook(codes).cadence
    places = np.round(
        (future.scaled(when, True) - future.scaled(distinct[:1], True)) / cadence.step
    )
    labels = (
        future.column.labels(when) if future.timeline.parts else table.iloc[:, future.time].array
    )
    found, series = [], future.series(codes)
    with bar("Backtesting", origins, settings.progress) as shown:
        for cut in cuts:
            seen = np.flatnonzero(rank <= cut)
            new = np.flatnonzero((rank > cut) & (rank <= cut + steps))
            model = clone(estimator).fit(X.take(seen, axis=0), rows.lower[seen])
            dist, observed = distribution_of(model, X.take(new, axis=0)), rows.lower[new]
            ours, observed = dist.quantile(LEVELS), dist._predictor.warp.snap(observed)
            naive = naive_quantiles(series, places, rows.lower, seen, new, cadence.season, LEVELS)
            scores = pd.DataFrame({
                "step": rank[new] - cut, "loss": _loss(ours, observed),
                "coverage": (ours[:, 0] <= observed) & (observed <= ours[:, -1]),
                "naive_loss": _loss(naive, observed),
            }).groupby("step", as_index=False).mean()  # fmt: skip
            scores.insert(0, "origin", labels[np.argmax(rank == cut)])
            found.append(scores)
            shown.update()
    return pd.concat(found, ignore_index=True)


def _future(settings: QuinnRegressor, X: Any, y: Any) -> Future:
    """Find the time, which splits the rows even for an estimator that takes them as independent."""
    own = {name: getattr(settings, name) for name in ("series", "groups", "unshrunk", "linear")}
    own["series"] = "auto" if own["series"] is None else own["series"]
    covariates = encode(Options.read(QuinnRegressor(**own).get_params()), X, y, None).covariates
    dates = [item.column.name for item in covariates.items if item.column.kind == "date"]
    if covariates.timeline is None and len(dates) == 1:
        return _future(QuinnRegressor(**own).set_params(series=dates[0]), X, y)
    if covariates.timeline is None:
        raise ValueError(
            "backtest needs a time, and no column of X is plainly one. Name it in the estimator's "
            "series, or make a column of an index of dates with X.reset_index()."
        )
    return Future(covariates)


def _origins(rows_at: Array, steps: int, origins: int) -> Array:
    """Return the ranks of the last times to fit, given the number of rows at each time."""
    last = len(rows_at) - 1 - steps
    least = max(int(np.searchsorted(np.cumsum(rows_at), limits.FEWEST_ROWS)), 2)
    apart = int(np.clip((last - len(rows_at) // 2) // max(origins - 1, 1), 1, steps))
    if (cuts := last - apart * np.arange(origins)[::-1])[0] < least:
        raise ValueError(
            f"X has {count(len(rows_at), 'time')}, which leaves too few to fit before "
            f"{count(origins, 'origin')} with {count(steps, 'step')}. Lower steps or origins."
        )
    return cuts


def _loss(quantiles: Array, y: Array) -> Array:
    miss = y[:, None] - quantiles
    return np.asarray(np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean(axis=1))
