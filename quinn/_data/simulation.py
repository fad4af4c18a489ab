"""The paper's four simulation designs, with their true quantiles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from quinn._checks import arguments as check
from quinn._checks import limits
from quinn._math.arrays import Array

_RELEVANT = {1: 1, 2: 1, 3: 2, 4: 6}


@dataclass(frozen=True)
class Simulation:
    """A simulated table `X`, with columns ``x1``, ``x2`` and so on, and its response `y`."""

    design: int
    X: pd.DataFrame
    y: pd.Series

    def quantile(self, X: ArrayLike, taus: ArrayLike) -> Array:
        """Return the true quantiles.

        Parameters
        ----------
        X : DataFrame or array of shape (n, d)
        taus : float or array-like
            Levels in (0, 1).

        Returns
        -------
        ndarray of shape (n,), or (n, len(taus)) for a list
        """
        levels = check.levels("taus", taus)
        if isinstance(X, pd.DataFrame) and set(self.X.columns) <= set(X.columns):
            X = X[self.X.columns]
        x = np.asarray(X, dtype=float)
        x = x[:, None] if x.ndim == 1 and self.X.shape[1] == 1 else x
        if x.ndim != 2 or x.shape[1] != self.X.shape[1]:
            raise ValueError(f"X has shape {x.shape}. Give rows of {self.X.shape[1]} columns.")
        result = _quantile(self.design, x.T[:, :, None], levels.reshape(1, -1))
        return result if levels.ndim else result[:, 0]


def simulate(
    design: int = 2, n: int = 200, d: int | None = None, random_state: Any = None
) -> Simulation:
    """Draw a data set from one of Xu and Reich's designs.

    Parameters
    ----------
    design : {1, 2, 3, 4}
        Skewed noise; a changing spread; heavy tails; or six covariates with two interactions.
    n : int
        The number of rows.
    d : int, optional
        The number of covariates, by default 1, 1, 2 and 10. Any extra ones are noise.
    random_state : int or Generator, optional

    Returns
    -------
    Simulation
        With ``X``, ``y`` and the truth, ``quantile(X, taus)``.

    Examples
    --------
    >>> import quinn
    >>> data = quinn.simulate(design=3, n=50, random_state=0)
    >>> data.quantile(data.X, [0.1, 0.9]).shape
    (50, 2)
    """
    design = check.choice("design", design, _RELEVANT)
    n, rng = check.whole("n", n, 1, limits.ROWS), check.generator(random_state)
    if d is None:
        d = 10 if design == 4 else _RELEVANT[design]
    d = check.whole("d", d, _RELEVANT[design], limits.COLUMNS)
    x = rng.uniform(0, 5 if design == 1 else 1, (n, d))
    y = _quantile(design, x.T, rng.uniform(1e-16, 1, n))
    table = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(d)])
    return Simulation(design, table, pd.Series(y, name="y"))


def _quantile(design: int, x: Array, tau: Array) -> Array:
    if design == 1:
        return x[0] + np.sin(2 * x[0]) + 3 * stats.skewnorm.ppf(tau, 4)
    if design == 2:
        spread = np.abs(0.5 + 2 * x[0] + np.sin(3 * np.pi * x[0] + 1))
        return 3 * x[0] + spread * stats.norm.ppf(tau)
    if design == 3:
        spread = np.sqrt(2 * (x[0] ** 2 + x[1] ** 2))
        return np.sin(2 * np.pi * x[0]) + np.cos(2 * np.pi * x[1]) + spread * stats.t.ppf(tau, 3)
    return (
        3 * (tau - 0.5) * (x[0] + 0.6) ** 3
        + 15 * (x[1] + 4 * (x[1] - 0.5) ** 2) * np.exp(-(x[1] ** 2))
        + 12 * np.exp((x[2] + 0.5) ** 2 * (x[3] - 0.5) ** 2)
        + 5 * (tau - 1) * (x[4] + 0.4) * (x[5] + 0.5) ** 2
        + 0.25 * stats.norm.ppf(tau)
    )
