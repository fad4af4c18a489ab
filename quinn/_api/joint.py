"""Several responses at once: a chain of fits, and their joint distribution."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from quinn._api.estimator import QuinnRegressor, fitted
from quinn._checks import arguments as check
from quinn._checks.messages import count, listing, show
from quinn._data.pairing import check_paired
from quinn._data.response import Observations, read_weights
from quinn._data.tables import as_rows, as_table
from quinn._evaluation.metrics import log_score
from quinn._fitting.intake import encode
from quinn._fitting.options import Options
from quinn._math.arrays import Array
from quinn._posterior.distribution import Distribution
from quinn._posterior.joint import Link, drawn, marginal
from quinn._storage import netcdf


class JointRegressor(BaseEstimator):
    """The joint distribution of several responses, each given X and the responses before it.

    Parameters
    ----------
    estimator : QuinnRegressor, or a dict of them by the responses' names, optional
        A copy is fitted to each response, and finds for itself whether that is a count or has
        atoms. Use a dict to declare different things, such as `bounds`. Others get the default.

    Attributes
    ----------
    estimators_ : dict of QuinnRegressor
        The fit of each response, in order. The earlier responses are among its covariates.

    Examples
    --------
    >>> import quinn
    >>> data = quinn.simulate(design=2, n=100, random_state=0)
    >>> Y = {"first": data.y, "second": data.y + data.y[::-1].to_numpy()}
    >>> joint = quinn.JointRegressor(quinn.QuinnRegressor(effort=0.1)).fit(data.X, Y)
    >>> joint.predict_distribution(data.X[:3]).sample(10, random_state=0).shape
    (3, 10, 2)
    """

    __module__ = "quinn"  # pickles then name the public path

    def __init__(self, estimator: QuinnRegressor | Mapping[str, QuinnRegressor] | None = None):
        self.estimator = estimator

    def fit(self, X: Any, Y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Check all the responses, and then fit each in turn.

        Parameters
        ----------
        X, sample_weight
            As for `QuinnRegressor.fit`.
        Y : DataFrame or array of shape (n, n_responses)
            Two or more columns of numbers, with no gaps. An array's are named y0, y1 and so on.

        Returns
        -------
        JointRegressor
            This estimator.
        """
        check_paired(X=X, Y=Y, sample_weight=sample_weight)
        table = as_table(X)[0]
        responses = _read_responses(Y, len(table)).set_axis(table.index)
        if both := [name for name in responses if name in table]:
            raise ValueError(f"X and Y both have a column {listing(both)}. Drop it from X.")
        weights = None if sample_weight is None else read_weights(sample_weight, len(table))
        models, fits = self._for_each(list(responses)), {}
        # The first is given X itself, so that it knows whether the names are the user's.
        tables = [
            X,
            *(pd.concat([table, responses.iloc[:, :k]], axis=1) for k in range(1, len(models))),
        ]
        tasks = list(zip(responses, models, tables, strict=True))
        for name, model, own in tasks:
            encode(Options.read(model.get_params()), own, responses[name], weights)
        for name, model, own in tasks:
            fits[name] = model.fit(own, responses[name], weights)
            covariates = fitted(model).covariates
            if max([0, *covariates.located, *covariates.panel]) >= table.shape[1]:
                # A response is not known beforehand, so it cannot say where its row lies.
                model.set_params(series=None, coordinates=None).fit(own, responses[name], weights)
        self.estimators_: dict[str, QuinnRegressor] = fits
        return self

    def predict_distribution(
        self, X: Any, n_draws: int | str = "auto", *, given: str | None = "auto"
    ) -> JointDistribution:
        """Predict the joint distribution of each row's responses.

        Parameters
        ----------
        X : DataFrame or array of shape (n, d)
        n_draws : int, "auto" or "all"
            How many posterior draws to average. "auto" is 200, or 48 where a response must be
            tried at many values of the earlier ones.
        given : "auto" or None
            On a series or a map, "auto" uses the training rows' responses, and None does not.

        Returns
        -------
        JointDistribution
            With ``sample`` and ``logpdf``. ``dist["name"]`` is one response's own distribution.
        """
        check_is_fitted(self, "estimators_")
        return JointDistribution(self, X, n_draws, check.choice("given", given, ("auto", None)))

    def score(self, X: Any, Y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Score the predictions by their mean joint log density.

        Parameters
        ----------
        X, Y, sample_weight
            As for `fit`.

        Returns
        -------
        float
            The sum of `QuinnRegressor.score` over the responses. Higher is better.
        """
        check_paired(X=X, Y=Y, sample_weight=sample_weight)
        each = self.predict_distribution(X)._chain(Y)
        return sum(log_score(dist, y, sample_weight=sample_weight) for dist, y in each)

    def save(
        self, path: str | os.PathLike[str], training_data: bool = True, n_draws: str = "all"
    ) -> None:
        """Write all the fits as one netCDF file, which `quinn.load` opens.

        Parameters
        ----------
        path, training_data, n_draws
            As for `QuinnRegressor.save`.
        """
        check_is_fitted(self, "estimators_")
        models = self.estimators_.values()
        netcdf.write(path, *(model._record(training_data, n_draws) for model in models))

    @classmethod
    def _of(cls, models: list[QuinnRegressor]) -> Self:
        fits = {fitted(model).response_name: model for model in models}
        joint = cls({name: clone(model) for name, model in fits.items()})
        joint.estimators_ = fits
        return joint

    def _for_each(self, names: list[str]) -> list[QuinnRegressor]:
        asked: Any = self.estimator
        if not isinstance(asked, Mapping):
            asked = {} if asked is None else dict.fromkeys(names, asked)
        asked = {str(name): model for name, model in asked.items()}
        if not all(isinstance(model, QuinnRegressor) for model in asked.values()):
            check.refuse("estimator", self.estimator, "a QuinnRegressor, or a dict of them")
        if unknown := [name for name in asked if name not in names]:
            raise ValueError(
                f"estimator names {listing(unknown)}, which Y lacks. Choose from {listing(names)}."
            )
        return [clone(asked.get(name, QuinnRegressor())) for name in names]


class JointDistribution:
    """The joint distribution of the responses at each of n rows."""

    def __init__(self, joint: JointRegressor, X: Any, n_draws: Any, given: Any) -> None:
        self._asked, self._names = (joint, X, n_draws, given), list(joint.estimators_)
        first, *later = joint.estimators_.values()
        self._first = first.predict_distribution(X, n_draws, given=given)
        names = fitted(first).covariates.names
        table = as_table(as_rows(X, names))[0]
        table = table[names] if set(names) <= set(table) else table.set_axis(names, axis=1)
        self._links = list[Link]()
        for k, fit in enumerate(map(fitted, [first, *later])):
            # No training row has these stand-ins, so none is mistaken for the row itself.
            earlier = fit.covariates.items[len(names) :]
            blanks = {item.column.name: np.nextafter(item.high, np.inf) for item in earlier}
            own = pd.concat([table, pd.DataFrame(blanks, table.index)], axis=1) if k else X
            codes = fit.covariates.read(own)
            self._links.append(Link(fit, codes, k, n_draws, given))
        self._marginals = {0: self._first}

    def __len__(self) -> int:
        return len(self._first)

    def __repr__(self) -> str:
        return f"<JointDistribution: {len(self):,} rows of {listing(self._names)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        joint, X, n_draws, given = self._asked
        return partial(joint.predict_distribution, given=given), (X, n_draws)

    def __getitem__(self, response: str | int) -> Distribution:
        """Return one response's own distribution, by its name or its position."""
        if str(response) in self._names:
            k = self._names.index(str(response))
        elif isinstance(response, int | np.integer) and 0 <= response < len(self._names):
            k = int(response)
        else:
            raise KeyError(
                f"There is no response {show(response)}. Choose from {listing(self._names)}."
            )
        if k not in self._marginals:
            self._marginals[k] = marginal(self._links[: k + 1], self._first._predictor)
        return self._marginals[k]

    def sample(self, size: int = 1, random_state: Any = None) -> Array:
        """Draw all of each row's responses together, independently for each row.

        Parameters
        ----------
        size : int
            How many for each row.
        random_state : int or Generator, optional

        Returns
        -------
        ndarray of shape (n, size, n_responses)
        """
        shape = (len(self), check.whole("size", size, 1), len(self._links))
        levels = check.generator(random_state).uniform(np.finfo(float).eps, 1, shape)
        return drawn(self._links, levels)

    def logpdf(self, Y: Any) -> Array:
        """Return the log of the joint density, in which a count or an atom has a probability.

        Parameters
        ----------
        Y : DataFrame or array of shape (n, n_responses)
            Columns are matched by name, if they have names.

        Returns
        -------
        ndarray of shape (n,)
        """
        return np.sum([dist.logpdf(y) for dist, y in self._chain(Y)], axis=0)

    def _chain(self, Y: Any) -> list[tuple[Distribution, Array]]:
        """Return each response, with its distribution given those before it."""
        check_paired(X=self._asked[1], Y=Y)
        values = _read_responses(Y, len(self), self._names).to_numpy()
        links = enumerate(self._links)
        return [(Distribution(link.predictor(values[:, :k])), values[:, k]) for k, link in links]


def _read_responses(Y: Any, n_rows: int, names: list[str] | None = None) -> pd.DataFrame:
    """Return the columns as numbers. If the `names` are known, return just those, in order."""
    remedy = "Give a column for each of two or more responses."
    if not isinstance(Y, Mapping) and len(shape := np.shape(Y)) != 2:
        raise ValueError(f"Y has shape {shape}. {remedy} For one, use QuinnRegressor.")
    table, named = as_table(Y)
    if len(table) != n_rows:
        raise ValueError(f"X has {n_rows} rows but Y has {len(table)}. Give each row's responses.")
    if not named:
        table.columns = [f"y{k}" for k in range(table.shape[1])]
        table.columns = names if names and len(names) == table.shape[1] else table.columns
    if absent := [name for name in names or () if name not in table]:
        raise ValueError(f"Y has no column {listing(absent)}. Give all of {listing(names or ())}.")
    if table.shape[1] < 2:
        raise ValueError(f"Y has {count(table.shape[1], 'column')}. {remedy}")
    return pd.DataFrame({name: Observations.read(table[name]).lower for name in names or table})
