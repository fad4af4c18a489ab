"""A distribution's answers for each posterior draw, and as credible bands."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from quinn._checks import arguments as check
from quinn._math.arrays import Array
from quinn._posterior.predictor import Predictor
from quinn._posterior.queries import Queries, Question

if TYPE_CHECKING:
    import xarray as xr


class Draws(Queries["xr.DataArray"]):
    """Answers over (chain, draw, row), and over ``tau`` or ``y`` for a list or a grid."""

    def _answer(self, question: Question) -> xr.DataArray:
        result = question.put(self._predictor.each_of)
        if question.shared and question.axis and question.values is not None:
            return self._label(result, question.name, question.axis, question.values[:, 0])
        return self._label(result, question.name)

    def sample(self, random_state: Any = None) -> xr.DataArray:
        """Draw one new response for each row, from each posterior draw's distribution.

        Parameters
        ----------
        random_state : int or Generator, optional

        Returns
        -------
        DataArray over (chain, draw, row)
            Each (chain, draw) is a whole replicate of the data, for predictive checks.
        """
        return self._label(self._predictor.replicates(check.generator(random_state)), "sample")

    def weights(self) -> xr.DataArray:
        """Return the splines' weights, theta.

        Returns
        -------
        DataArray over (chain, draw, row, basis)
            They sum to one, less any atoms' probability.
        """

        def each_row(source: Predictor) -> Array:
            return source.map_rows(lambda rows: source.components(rows).theta.transpose(1, 0, 2))

        if self._predictor.pooled:
            pools = self._predictor.each_pool()
            theta = np.dstack([each_row(pool) @ shares / len(shares) for pool, shares in pools])
        else:
            theta = each_row(self._predictor)
        return self._label(theta, "weights", "basis", np.arange(len(theta)))

    def _label(self, result: Array, name: str, axis: str = "", values: Any = None) -> xr.DataArray:
        """Label (n_values, n_draws, n_rows). With no `axis` there is just one value."""
        import xarray as xr

        shape = (*self._predictor.weights.shape[:2], len(self))
        coords = dict(zip(("chain", "draw", "row"), map(np.arange, shape), strict=True))
        data = np.moveaxis(result, 0, -1).reshape(*shape, len(result))
        coords |= {axis: values} if axis else {}
        return xr.DataArray(data if axis else data[..., 0], coords, dims=list(coords), name=name)


@dataclass(eq=False, repr=False)
class Bands(Queries[pd.DataFrame]):
    """Answers as a table: ``row``, then any ``tau`` or ``y``, then estimate, lower and upper.

    ``row`` is the position in X, and the estimate is the posterior-mean distribution's own.
    """

    _level: float

    def _answer(self, question: Question) -> pd.DataFrame:
        bands = question.put(partial(self._predictor.bands_of, level=self._level))
        estimate, lower, upper = bands.transpose(1, 0, 2)
        columns = {"row": np.broadcast_to(np.arange(len(self)), estimate.shape)}
        if question.axis and question.values is not None:
            columns[question.axis] = question.values
        columns |= {"estimate": estimate, "lower": lower, "upper": upper}
        return pd.DataFrame({name: column.T.ravel() for name, column in columns.items()})
