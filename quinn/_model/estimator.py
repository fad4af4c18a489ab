"""The scikit-learn estimator."""

from __future__ import annotations

import os
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from quinn._math.arrays import Array
from quinn._model import arguments as check
from quinn._model import criteria, saving, scores
from quinn._model.diagnostics import Diagnostics, complaint
from quinn._model.distribution import Distribution
from quinn._model.errors import warn
from quinn._model.fit import Fit
from quinn._model.fitting import encode, fit_model
from quinn._model.options import Options
from quinn._model.summary import Summary, summarise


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
    bounds : (lower, upper), optional
        The response has no mass outside. None leaves an end open.
    atoms : list of float, optional
        Values that have a probability of their own, such as zero spending.
    resolution : float, optional
        The step to which the response was rounded. It changes the likelihood only.
    discrete : bool
        The response is a count: quantiles are whole numbers and `pdf` is a probability.
    chains : int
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
        Cores to use, or -1 for all. The draws do not depend on it.
    random_state : int or Generator, optional
    progress : bool or "auto"
        "auto" shows a bar in a terminal or a notebook.

    Attributes
    ----------
    diagnostics_ : Diagnostics
        With rhat, ess_bulk, ess_tail, divergences, converged and quantile_error.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had column names.
    """

    def __init__(
        self,
        model: str = "adaptive",
        *,
        n_hidden: int | tuple[int, ...] | str = "auto",
        n_intervals: int | str = "auto",
        spline_order: int = 3,
        prior_scale: float = 1.0,
        bounds: tuple[float | None, float | None] | None = None,
        atoms: ArrayLike | None = None,
        resolution: float | None = None,
        discrete: bool = False,
        chains: int = 4,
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
            Frequencies: weight 2 is a repeated row.
        """
        options = Options.read(self.get_params())
        seed = check.seed(self.random_state)
        self._adopt(*fit_model(options, encode(options, X, y, sample_weight), seed))
        if not self.diagnostics_.converged:
            warn(complaint(self.diagnostics_, options.draws is not None), ConvergenceWarning)
        return self

    def predict(self, X: Any, quantiles: ArrayLike | None = None) -> Array:
        """Return medians, (n,), or the quantiles at a list of levels, (n, len(quantiles))."""
        return self.predict_distribution(X).quantile(0.5 if quantiles is None else quantiles)

    def predict_distribution(self, X: Any, n_draws: int | str = "auto") -> Distribution:
        """Return each row's distribution, averaged over `n_draws` draws: "auto" or "all" too."""
        fit = fitted(self)
        return Distribution(fit.predictor(fit.covariates.read(X), n_draws))

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log score, not R^2. Higher is better."""
        return scores.log_score(self.predict_distribution(X), y, sample_weight=sample_weight)

    def summary(self) -> Summary:
        """Describe the model, its convergence and its leading covariates, as text."""
        return summarise(fitted(self), self.diagnostics_)

    def to_arviz(self, log_likelihood: bool = True) -> Any:
        """Return the draws for ArviZ. ``log_likelihood=False`` omits the draws x rows array."""
        return criteria.to_arviz(fitted(self), log_likelihood)

    def waic(self) -> Any:
        """Return WAIC as ArviZ's ELPDData, on the log scale: higher is better."""
        return criteria.waic(fitted(self)).for_arviz()

    def loo(self) -> Any:
        """Return Pareto-smoothed leave-one-out cross-validation, as `waic` does."""
        return criteria.loo(fitted(self)).for_arviz()

    def save(self, path: str | os.PathLike[str], training_data: bool = True) -> None:
        """Write one netCDF file for `quinn.load`, with or without the training rows."""
        saving.write(path, fitted(self), self.diagnostics_, self.get_params(), training_data)

    def _adopt(self, fit: Fit, diagnostics: Diagnostics) -> Self:
        self._fit, self.diagnostics_ = fit, diagnostics
        self.n_features_in_ = len(fit.covariates.names)
        self.__dict__.pop("feature_names_in_", None)
        if fit.covariates.named:
            self.feature_names_in_ = np.array(fit.covariates.names, dtype=object)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        # The checks compare `score` with a threshold for R^2, and this one is a log score.
        tags.regressor_tags.poor_score = True
        return tags


def fitted(model: Any) -> Fit:
    """Return the fit of an estimator, or of a search's best one."""
    model = getattr(model, "best_estimator_", model)
    if not isinstance(model, QuinnRegressor):
        raise TypeError(
            f"Expected a fitted QuinnRegressor, not a {type(model).__name__}. "
            "Fit a search first; from a Pipeline, pass its last step."
        )
    check_is_fitted(model, "diagnostics_")
    return model._fit


def load(path: str | os.PathLike[str]) -> QuinnRegressor:
    """Read a fit written by `QuinnRegressor.save`. It needs no CmdStan and no compiler."""
    fit, diagnostics, parameters = saving.read(path)
    return QuinnRegressor(**parameters)._adopt(fit, diagnostics)
