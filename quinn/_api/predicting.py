"""The part of the estimator that predicts, which needs neither scikit-learn nor the sampler."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from quinn._checks import arguments as check
from quinn._fitting.options import read_jobs, read_progress
from quinn._math.arrays import Array
from quinn._posterior.conditioning import given_others, read_seen
from quinn._posterior.distribution import Distribution
from quinn._posterior.fitted_model import Fit
from quinn._posterior.serving import quick_quantiles
from quinn._storage import pickles  # noqa: F401, as it says how a distribution is pickled
from quinn._storage.schema import Stored


class Predicting:
    n_jobs: int | None
    progress: bool | str

    def predict(
        self, X: Any, quantiles: ArrayLike | None = None, n_draws: int | str = "auto"
    ) -> Array:
        """Predict the median, or other quantiles, of each row.

        Parameters
        ----------
        X : DataFrame or array of shape (n, d)
            Columns are matched by name, if the fit had names.
        quantiles : float or array-like, optional
            Levels in (0, 1). By default 0.5.
        n_draws : int, "auto" or "all"
            How many posterior draws to average. "auto" is as few as keep the loss, which is
            settled when the model is fitted, and 200 for far levels and for new groups. With
            200, the answers are exactly those of `predict_distribution`.

        Returns
        -------
        ndarray of shape (n,), or (n, len(quantiles)) for a list of levels
        """
        fit, levels = self._fitted(), 0.5 if quantiles is None else quantiles
        if check.is_auto(n_draws):
            return quick_quantiles(fit, fit.covariates.read(X), levels)
        return self.predict_distribution(X, n_draws).quantile(levels)

    def predict_distribution(
        self, X: Any, n_draws: int | str = "auto", *, given: tuple[Any, Any] | None = None
    ) -> Distribution:
        """Predict the whole distribution of each row's response.

        Parameters
        ----------
        X : DataFrame or array of shape (n, d)
        n_draws : int, "auto" or "all"
            How many posterior draws to average. "auto" is 200.
        given : (X_seen, y_seen), optional
            After a fit with `series` or `coordinates`: rows whose responses are known, such as
            the training rows. The result is then a forecast, or an interpolation on the map.
            No row is given its own response.

        Returns
        -------
        Distribution
            With ``quantile``, ``cdf``, ``pdf``, ``mean``, ``bands``, ``draws`` and more.

        Examples
        --------
        >>> import quinn
        >>> data = quinn.simulate(design=2, n=100, random_state=0)
        >>> model = quinn.QuinnRegressor(effort=0.2, random_state=0).fit(data.X, data.y)
        >>> dist = model.predict_distribution(data.X[:3])
        >>> dist.sf(3.0).shape  # P(y > 3)
        (3,)
        >>> list(dist.bands(0.95).quantile(0.9))
        ['row', 'tau', 'estimate', 'lower', 'upper']
        """
        fit = self._fitted()
        if given is None:
            return Distribution(fit.predictor(fit.covariates.read(X), n_draws))
        seen = read_seen(fit, given)
        return Distribution(given_others(fit, fit.covariates.read(X), seen, n_draws))

    def _adopt(self, stored: Stored) -> Self:
        fit = self._fit = stored.fit
        self.diagnostics_, self._annotations = stored.diagnostics, stored.annotations
        self.n_features_in_ = len(fit.covariates.names)
        self.__dict__.pop("feature_names_in_", None)
        if fit.covariates.named:
            self.feature_names_in_ = np.array(fit.covariates.names, dtype=object)
        return self

    def _fitted(self) -> Fit:
        """Return the fit, with the arguments of today that are no part of it."""
        return replace(
            self._fit, n_jobs=read_jobs(self.n_jobs), progress=read_progress(self.progress)
        )
