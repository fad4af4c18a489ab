"""A map of one quantile over two covariates."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from quinn._api.estimator import fitted
from quinn._checks import arguments as check
from quinn._checks.messages import warn
from quinn._front.plots import canvas
from quinn._front.plots.curves import grid_of, position_of, scenario, scenario_axes
from quinn._math.arrays import Array
from quinn._math.subsample import some_rows
from quinn._posterior.fitted_model import Fit

_POINTS = 70  # along each side
_FAR = 0.08  # of each covariate's range: a point this far from every row is left blank


@canvas.draws
def surface(
    model: Any,
    covariates: tuple[Any, Any],
    quantile: float = 0.5,
    *,
    data: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map of a predicted quantile over two covariates, blank where it is far from the data.

    The other covariates stay at their median or commonest level, in a new group.

    Parameters
    ----------
    model : fitted QuinnRegressor
    covariates : pair of names or positions
        The first runs across, and the second up.
    quantile : float
        A level in (0, 1).
    data : bool
        Whether to mark the training rows too.
    """
    fit, level = fitted(model), check.between("quantile", quantile, 0, 1)
    names = covariates if isinstance(covariates, tuple | list) else ()
    pair = [position_of(fit, name) for name in names]
    items = [fit.covariates.items[j] for j in pair]
    if len(pair) != 2 or pair[0] == pair[1] or any(item.low == item.high for item in items):
        check.refuse("covariates", covariates, "a pair of different covariates that vary")
    grids = [grid_of(fit, j, _POINTS) for j in pair]
    points = np.stack(np.meshgrid(*grids), axis=-1)
    near = _near_the_data(fit, pair, points)
    values = np.ma.masked_all(near.shape)
    values[near] = scenario(fit, pair, points[near]).quantile(level)

    sides = {i.column.name: i.column.labels(grid) for i, grid in zip(items, grids, strict=True)}
    label = f"{canvas.percent(level)} quantile of {canvas.text(fit.response_name)}"
    canvas.shaded(ax := scenario_axes(fit, ax, 2), sides, values, label)
    if data and fit.training is not None and not any(map(canvas.drawn_apart, sides.values())):
        some = fit.training.codes[some_rows(len(fit.training.codes), canvas.MOST_DOTS)]
        x, y = (canvas.positions(fit.covariates.items[j].column.labels(some[:, j])) for j in pair)
        ax.scatter(x, y, 3, "black", alpha=0.3, linewidths=0)
    return ax


def _near_the_data(fit: Fit, pair: list[int], points: Array) -> Array:
    """Flag the points, (..., 2), that have a training row nearby, in the same level if any."""
    if fit.training is None:
        warn("This fit was saved without its training rows, so no part of the map is left blank.")
        return np.ones(points.shape[:-1], bool)
    items, seen = [fit.covariates.items[j] for j in pair], fit.training.codes[:, pair]
    reach = np.array([0.5 if i.column.categorical else _FAR * (i.high - i.low) for i in items])
    if not len(seen := seen[~np.isnan(seen).any(axis=1)]):
        names = tuple(item.column.name for item in items)
        check.refuse("covariates", names, "a pair that some training row has values for")
    return np.asarray(KDTree(np.unique(seen, axis=0) / reach).query(points / reach)[0] <= 1)
