"""The scikit-learn estimator."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from quinn._api.predicting import Predicting
from quinn._api.summary import Summary, summarise
from quinn._checks import arguments as check
from quinn._checks.messages import warn
from quinn._evaluation import criteria, metrics
from quinn._evaluation.diagnostics import Diagnostics
from quinn._evaluation.verdict import complaint
from quinn._fitting.intake import encode
from quinn._fitting.options import Options
from quinn._fitting.pipeline import fit_model
from quinn._posterior.fitted_model import Fit
from quinn._posterior.serving import enough_draws
from quinn._storage import netcdf, pickles, schema
from quinn._storage.schema import Stored


class QuinnRegressor(Predicting, RegressorMixin, BaseEstimator):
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
    groups : list of names or positions, optional
        Columns of X that name clusters, such as schools or patients. Each group gets its own
        shift, spread and slopes, partly pooled. A new group is averaged over what it could be.
    increasing, decreasing : list of names or positions, optional
        Numbers, dates or ordered categories with a known direction. No quantile of any draw
        then goes the other way, though the effect may bend and differ from quantile to quantile.
    linear : list of names or positions, optional
        Covariates that act as a straight line on the model's scale, beyond the data too.
    exposure : name or position, optional
        A positive column of X, such as the years insured, to which the mean is proportional.
    weighting : {"frequency", "sampling"}
        What `sample_weight` holds: how often each row occurred, or a survey's weights.
    series : name or position, optional
        A column of dates or numbers. Rows that are near in it depend on each other, in one series
        for each level of the first of `groups`.
    coordinates : two names or positions, optional
        The same for places on a map. Distance is measured in these columns' own units.
    bounds : (lower, upper), optional
        The response has no mass outside. None leaves an end open.
    atoms : list of float, optional
        Values that have a probability of their own, such as zero spending. By default a heavy
        tie gets one, and is a bound too if no response lies beyond it. ``[]`` turns that off.
    resolution : float, optional
        The step to which the response was rounded. It changes the likelihood only.
    discrete : bool
        The response is a count: quantiles are whole numbers and `pdf` is a probability.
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
        groups: Sequence[str | int] | None = None,
        increasing: Sequence[str | int] | None = None,
        decreasing: Sequence[str | int] | None = None,
        linear: Sequence[str | int] | None = None,
        exposure: str | int | None = None,
        weighting: str = "frequency",
        series: str | int | None = None,
        coordinates: Sequence[str | int] | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        atoms: ArrayLike | None = None,
        resolution: float | None = None,
        discrete: bool = False,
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
            Frequencies, so that weight 2 is a repeated row, unless `weighting` says otherwise.

        Returns
        -------
        QuinnRegressor
            This estimator. A ConvergenceWarning says if more sampling would change the
            predictions, and another warning if `quinn.misfit` finds a large miss.
        """
        options = Options.read(self.get_params())
        seed = check.seed(self.random_state)
        self._adopt_new(*fit_model(options, encode(options, X, y, sample_weight), seed))
        if fault := complaint(self._fit, self.diagnostics_, options.target_accept):
            warn(fault, ConvergenceWarning)
        return self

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
            `quinn.metrics.log_score`. Higher is better.
        """
        return metrics.log_score(self.predict_distribution(X), y, sample_weight=sample_weight)

    def summary(self) -> Summary:
        """Describe the model, its convergence, any misfit in its tails, and what moves it most.

        Returns
        -------
        str
            A screenful of text, for people to read. Its layout may change.
        """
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

    def save(self, path: str | os.PathLike[str], training_data: bool = True) -> None:
        """Write the fit as one netCDF file, which `quinn.load` opens in every later release.

        Parameters
        ----------
        path : str or path
            The file is written whole or not at all.
        training_data : bool
            False leaves the rows out. WAIC and LOO are then unavailable, and effects need `X`.
        """
        fit = fitted(self) if training_data else replace(fitted(self), training=None)
        stored = Stored(fit, self.diagnostics_, self.get_params(), self._annotations)
        netcdf.write(path, schema.record_of_fit(stored))

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_fit" in state:
            fit, found, notes = (state.pop(k) for k in ("_fit", "diagnostics_", "_annotations"))
            record = schema.record_of_fit(Stored(fit, found, annotations=notes))
            state["_stored"] = pickles.packed(record)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An argument that is newer than the pickle takes its default.
        state = vars(QuinnRegressor()) | state
        record = pickles.unpacked(state.pop("_stored"), state) if "_stored" in state else None
        if "_fit" in state:  # format 1, for which quinn._model stands in
            record = state.pop("_fit").record(state["diagnostics_"])
        super().__setstate__(state)
        if record is not None:
            self._adopt(schema.fit_from(record))

    def _fitted(self) -> Fit:
        check_is_fitted(self, "diagnostics_")
        return super()._fitted()

    def _adopt_new(self, fit: Fit, found: Diagnostics) -> Self:
        """Take a fit that was just sampled, and settle how many of its draws `predict` uses."""
        return self._adopt(Stored(replace(fit, predict_draws=enough_draws(fit)), found))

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
    return model._fitted()
