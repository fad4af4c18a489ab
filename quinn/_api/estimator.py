"""The scikit-learn estimator."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from quinn._checks import arguments as check
from quinn._checks.messages import warn
from quinn._data.future import with_outlook
from quinn._data.pairing import check_paired
from quinn._evaluation import criteria, metrics
from quinn._evaluation.diagnostics import Diagnostics
from quinn._evaluation.misfit import findings
from quinn._evaluation.verdict import complaint
from quinn._fitting.options import Options, read_jobs, read_progress
from quinn._math.arrays import Array
from quinn._math.blas import one_blas_thread
from quinn._posterior.ahead import rows_ahead
from quinn._posterior.distribution import Distribution
from quinn._posterior.fitted_model import Fit
from quinn._posterior.given import predictor_given, quantiles_given
from quinn._posterior.last_rows import last_state
from quinn._storage import netcdf, pickles, schema
from quinn._storage.schema import Stored

if TYPE_CHECKING:
    from quinn._api.summary import Summary


class QuinnRegressor(RegressorMixin, BaseEstimator):
    """The conditional distribution of a response, from splines weighted by a Bayesian network.

    Parameters
    ----------
    model : {"adaptive", "paper"}
        The adaptive model lets the network move and stretch the splines.
    n_hidden : int, tuple of int or "auto"
        Units in each hidden layer. What any "auto" chooses may improve between releases.
    n_intervals : int or "auto"
        Intervals between the splines' knots.
    spline_order : int
        The splines' degree plus one. Only the paper's model takes other orders than 3.
    prior_scale : float
        Multiplies every prior scale.
    unshrunk : list of names or positions, optional
        Covariates whose effect is the question, such as a treatment. The prior pulls other
        effects toward zero, and not these. `quinn.contrast` reports them.
    groups : list of names or positions, "auto" or None
        Columns of X that name clusters, such as schools or patients. Each group gets its own
        shift, spread, slopes and curves, partly pooled. A new group is averaged over what it could
        be. "auto" finds groups among a number's repeated values, and among pairs of few levels.
    increasing, decreasing : list of names or positions, optional
        Numbers, dates or ordered categories with a known direction. No quantile of any draw
        then goes the other way, though the effect may bend and differ from quantile to quantile.
    linear : list of names or positions, optional
        Covariates that act as a straight line on the model's scale, beyond the data too.
    exposure : name or position, optional
        A positive column of X, such as the years insured, to which the mean is proportional.
    weighting : {"auto", "frequency", "sampling"}
        What `sample_weight` holds: how often each row occurred, or a survey's weights. "auto"
        takes it as frequencies only in a table of counts, and merges copies of rows.
    series : name or position, "auto" or None
        A column of dates or numbers. Rows that are near in it depend on each other, so `predict`
        forecasts. "auto" finds it, and None takes the rows as independent. The columns that
        separate the series of a panel are found too.
    periods : list of float, "auto" or None
        The lengths of a series' cycles, in its units, or in days for dates. "auto" finds them.
        Dates have the year, the week and the day in any case.
    coordinates : two names or positions, "auto" or None
        The same for places on a map. Distance is on the globe for a longitude and a latitude, and
        otherwise in the columns' own units. "auto" finds such a pair if neighbours are alike.
    bounds : (lower, upper), "auto" or None
        The response has no mass outside. None leaves an end open, or both. "auto" finds the
        limits 0, 1 and 100, and the ends of a rating, where the responses stop short at them.
    atoms : list of float, optional
        Values that have a probability of their own, such as zero spending. By default a heavy
        tie gets one, and is a bound too if no response lies beyond it. ``[]`` turns that off.
    resolution : float, optional
        The step to which the response was rounded. It changes the likelihood only.
    discrete : bool or "auto"
        The response is a count: quantiles are whole numbers and `pdf` is a probability. "auto"
        finds a grid of any step, such as half stars, if it is coarse beside the noise.
    chains : int or "auto"
        Independent runs of the sampler. "auto" starts four, and adds more if they disagree.
    warmup, draws : int or "auto"
        Iterations in each chain. "auto" draws until the diagnostics pass or the budget ends.
    effort : float
        Multiplies that budget, which is counted in gradients and never in seconds.
    max_treedepth : int or "auto"
    target_accept : float or "auto"
        The settings of NUTS.
    engine : {"fused", "stan"}
        The hand-written gradient, or the plain Stan program that it is checked against.
    n_jobs : int or None
        Cores to use in fitting and predicting, or -1 for all. The draws do not depend on it.
    random_state : int or Generator, optional
        Makes the fit repeatable.
    progress : bool or "auto"
        "auto" shows a bar in a terminal or a notebook.

    Attributes
    ----------
    diagnostics_ : Diagnostics
        With reliable, rhat, ess_bulk, ess_tail, divergences, converged and quantile_error.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had column names.

    Examples
    --------
    >>> import quinn
    >>> data = quinn.simulate(design=2, n=100, random_state=0)
    >>> model = quinn.QuinnRegressor(effort=0.2, random_state=0).fit(data.X, data.y)
    >>> model.predict(data.X, quantiles=[0.05, 0.5, 0.95]).shape
    (100, 3)
    """

    __module__ = "quinn"  # pickles then name the public path

    def __init__(
        self,
        model: str = "adaptive",
        *,
        n_hidden: int | tuple[int, ...] | str = "auto",
        n_intervals: int | str = "auto",
        spline_order: int = 3,
        prior_scale: float = 1.0,
        unshrunk: Sequence[str | int] | None = None,
        groups: Sequence[str | int] | str | None = "auto",
        increasing: Sequence[str | int] | None = None,
        decreasing: Sequence[str | int] | None = None,
        linear: Sequence[str | int] | None = None,
        exposure: str | int | None = None,
        weighting: str = "auto",
        series: str | int | None = "auto",
        periods: ArrayLike | str | None = "auto",
        coordinates: Sequence[str | int] | str | None = "auto",
        bounds: tuple[float | None, float | None] | str | None = "auto",
        atoms: ArrayLike | None = None,
        resolution: float | None = None,
        discrete: bool | str = "auto",
        chains: int | str = "auto",
        warmup: int | str = "auto",
        draws: int | str = "auto",
        effort: float = 1.0,
        max_treedepth: int | str = "auto",
        target_accept: float | str = "auto",
        engine: str = "fused",
        n_jobs: int | None = -1,
        random_state: Any = None,
        progress: bool | str = "auto",
    ) -> None:
        self.model = model
        self.n_hidden = n_hidden
        self.n_intervals = n_intervals
        self.spline_order = spline_order
        self.prior_scale = prior_scale
        self.unshrunk = unshrunk
        self.groups = groups
        self.increasing = increasing
        self.decreasing = decreasing
        self.linear = linear
        self.exposure = exposure
        self.weighting = weighting
        self.series = series
        self.periods = periods
        self.coordinates = coordinates
        self.bounds = bounds
        self.atoms = atoms
        self.resolution = resolution
        self.discrete = discrete
        self.chains = chains
        self.warmup = warmup
        self.draws = draws
        self.effort = effort
        self.max_treedepth = max_treedepth
        self.target_accept = target_accept
        self.engine = engine
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : DataFrame or array of shape (n, d)
            Numbers, text, categories, booleans and dates, with or without gaps.
        y : array-like of shape (n,), or the result of `quinn.censored`
        sample_weight : array-like of shape (n,), optional
            Counts, a survey's weights or relative ones, as `weighting` says. 0 leaves a row out.

        Returns
        -------
        QuinnRegressor
            This estimator. A ConvergenceWarning says if more sampling would change the
            predictions, and another warning if `quinn.misfit` finds a large miss.
        """
        # These are late, since a process that only predicts would wait half a second for them.
        from quinn._fitting.intake import encode
        from quinn._fitting.pipeline import fit_model

        options = Options.read(self.get_params())
        seed = check.seed(self.random_state)
        with one_blas_thread():
            self._adopt_new(*fit_model(options, encode(options, X, y, sample_weight), seed))
        if fault := complaint(self._fit, self.diagnostics_, options.target_accept):
            warn(fault, ConvergenceWarning)
        return self

    def predict(
        self,
        X: Any,
        quantiles: ArrayLike | None = None,
        n_draws: int | str = "auto",
        given: tuple[Any, Any] | str | None = "auto",
    ) -> Array:
        """Predict the median, or other quantiles, of each row.

        Parameters
        ----------
        X : DataFrame or array of shape (n, d)
            Columns are matched by name, if the fit had names. A list of dicts will do, and so
            will one row as a dict or a Series.
        quantiles : float or array-like, optional
            Levels in (0, 1). By default 0.5.
        n_draws : int, "auto" or "all"
            How many posterior draws to average. "auto" is as few as keep the loss, which is
            settled when the model is fitted, and 200 for far levels and for new groups. With
            200, the answers are exactly those of `predict_distribution`.
        given : "auto", None or (X_seen, y_seen)
            As for `predict_distribution`. Rows that are given any others use 200 draws.

        Returns
        -------
        ndarray of shape (n,), or (n, len(quantiles)) for a list of levels
        """
        fit, levels = self._fitted(), 0.5 if quantiles is None else quantiles
        if check.is_auto(n_draws):
            return quantiles_given(fit, fit.covariates.read(X), levels, given)
        return self.predict_distribution(X, n_draws, given).quantile(levels)

    def predict_distribution(
        self, X: Any, n_draws: int | str = "auto", given: tuple[Any, Any] | str | None = "auto"
    ) -> Distribution:
        """Predict the whole distribution of each row's response.

        Parameters
        ----------
        X : DataFrame or array of shape (n, d)
        n_draws : int, "auto" or "all"
            How many posterior draws to average. "auto" is 200.
        given : "auto", None or (X_seen, y_seen)
            On a series or a map, the rows whose responses are known, which make the result a
            forecast or an interpolation. "auto" is the training rows, None is no row, and a pair
            is just those rows. No row is given its own response.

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
        predictor = predictor_given(fit, codes := fit.covariates.read(X), given, n_draws)
        return Distribution(replace(predictor, origins=fit.origins(codes, X)))

    def future(self, steps: int) -> pd.DataFrame:
        """Return the next times of each series, for `predict` to forecast.

        Parameters
        ----------
        steps : int
            How many times for each series, after its last training row.

        Returns
        -------
        DataFrame
            The time, written as it was in X, and the columns that separate the series of a
            panel. Add any other covariate. Month ends, weekdays and opening hours carry on.
        """
        return rows_ahead(self._fitted(), steps, "future")

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Score the predictions by their mean log density, not by R^2.

        Parameters
        ----------
        X : DataFrame or array of shape (n, d)
        y : array-like of shape (n,), or the result of `quinn.censored`
        sample_weight : array-like of shape (n,), optional

        Returns
        -------
        float
            `quinn.metrics.log_score`. Higher is better. On a series or a map, each row is given
            the training rows, so shuffled folds measure the filling of gaps.
        """
        check_paired(X=X, y=y, sample_weight=sample_weight)
        return metrics.log_score(self.predict_distribution(X), y, sample_weight=sample_weight)

    def summary(self) -> Summary:
        """Describe the model, its convergence, any misfit in its tails, and what moves it most.

        Returns
        -------
        str
            A screenful of text, for people to read. Its layout may change.
        """
        from quinn._api.summary import summarise

        return summarise(fitted(self), self.diagnostics_)

    def to_arviz(self, log_likelihood: bool = True, posterior_predictive: bool = False) -> Any:
        """Hand the draws to ArviZ.

        Parameters
        ----------
        log_likelihood : bool
            False omits the pointwise log-likelihood, which holds draws x rows values.
        posterior_predictive : bool
            True adds a new response for each draw and training row, for ArviZ's predictive checks.

        Returns
        -------
        InferenceData under ArviZ 0.x, or DataTree under 1.x
            The posterior has ``total_log_lik`` and each prior ``scale``.
        """
        return criteria.to_arviz(fitted(self), log_likelihood, posterior_predictive)

    def waic(self) -> Any:
        """Estimate the log score on new rows by WAIC.

        Returns
        -------
        arviz.ELPDData
            Summed over the training rows, in the response's units. Higher is better.
            A warning says if some rows make it unreliable. With `series` or `coordinates`, each
            row is scored given its neighbours' responses, the later ones too.
        """
        return criteria.waic(fitted(self)).warn_if_shaky().for_arviz()

    def loo(self) -> Any:
        """Estimate the log score on new rows by Pareto-smoothed leave-one-out.

        Returns
        -------
        arviz.ELPDData
            As `waic` gives, with each row's Pareto k.
        """
        return criteria.loo(fitted(self)).warn_if_shaky().for_arviz()

    def save(
        self, path: str | os.PathLike[str], training_data: bool = True, n_draws: str = "all"
    ) -> None:
        """Write the fit as one netCDF file, which `quinn.load` opens in every later release.

        Parameters
        ----------
        path : str or path
            The file is written whole or not at all.
        training_data : bool
            False leaves the rows out. WAIC, LOO, `quinn.effects` and `quinn.decompose` are then
            unavailable, and `quinn.ale` needs `X`.
        n_draws : {"all", "auto"}
            "auto" keeps only the 200 posterior draws of the default predictions and effects, for
            a smaller file. WAIC, LOO, the checks and ``n_draws="all"`` then have only those.
        """
        netcdf.write(path, self._record(training_data, n_draws))

    def _record(self, training_data: bool, n_draws: str) -> schema.Record:
        fit = fitted(self)
        if check.choice("n_draws", n_draws, ("all", "auto")) == "auto":
            fit = fit.for_serving()
        if fit.training is not None and not training_data:
            fit = replace(fit, covariates=with_outlook(fit.covariates, fit.training.codes))
        if not training_data:
            findings = fit.findings and fit.findings.anonymous()
            fit = replace(fit, training=None, findings=findings, state=last_state(fit))
        stored = Stored(fit, self.diagnostics_, self.get_params(), self._annotations)
        return schema.record_of_fit(stored)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_fit" in state:
            fit, found, notes = (state.pop(k) for k in ("_fit", "diagnostics_", "_annotations"))
            record = schema.record_of_fit(Stored(fit, found, annotations=notes))
            state["_stored"] = pickles.packed(record)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An argument that is newer than the pickle takes the value that it then had in effect.
        off = dict.fromkeys(["series", "periods", "groups", "coordinates"])
        earlier = QuinnRegressor(weighting="frequency").set_params(**off)
        state = vars(earlier) | state
        record = pickles.taken_from(state)
        super().__setstate__(state)
        if record is not None:
            self._adopt(schema.fit_from(record))

    def _fitted(self) -> Fit:
        """Return the fit, with the arguments of today that are no part of it."""
        check_is_fitted(self, "diagnostics_")
        jobs, progress = read_jobs(self.n_jobs), read_progress(self.progress)
        return replace(self._fit, n_jobs=jobs, progress=progress)

    def _adopt(self, stored: Stored) -> Self:
        fit = self._fit = stored.fit
        self.diagnostics_, self._annotations = stored.diagnostics, stored.annotations
        self.n_features_in_ = len(fit.covariates.names)
        self.__dict__.pop("feature_names_in_", None)
        if fit.covariates.named:
            self.feature_names_in_ = np.array(fit.covariates.names, dtype=object)
        return self

    def _adopt_new(self, fit: Fit, found: Diagnostics) -> Self:
        self._adopt(Stored(fit, found))
        for text in findings(fit).complaints():
            warn(text, of_data=False)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        # The checks compare `score` with a threshold for R^2, and this one is a log score.
        tags.regressor_tags.poor_score = True
        return tags


def load(path: str | os.PathLike[str]) -> Any:
    """Read a fit written by `QuinnRegressor.save`. It needs no CmdStan and no compiler.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    QuinnRegressor, or JointRegressor if one of those wrote it
        Fitted, with the arguments and the answers that it had when it was saved.
    """
    every = map(schema.fit_from, netcdf.read_all(path))
    models = [QuinnRegressor(**stored.parameters)._adopt(stored) for stored in every]
    if not models[1:]:
        return models[0]
    from quinn._api.joint import JointRegressor  # late, since it is built on this module

    return JointRegressor._of(models)


def fitted(model: Any) -> Fit:
    """Return the fit of an estimator, or of a search's best one."""
    model = getattr(model, "best_estimator_", model)
    if not isinstance(model, QuinnRegressor):
        raise TypeError(
            f"Expected a fitted QuinnRegressor, not a {type(model).__name__}. "
            "Fit a search first; from a Pipeline, pass its last step."
        )
    return model._fitted()
