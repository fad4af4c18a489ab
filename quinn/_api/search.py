"""The paper's model selection: fit a grid of settings, and keep the best by WAIC."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial, wraps
from itertools import combinations
from operator import attrgetter
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import joblib
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import ParameterGrid
from sklearn.utils.validation import check_is_fitted

from quinn._api.comparison import Cells, check_same_likelihood, note_conditioning
from quinn._api.estimator import QuinnRegressor
from quinn._checks import arguments as check
from quinn._checks.messages import warn
from quinn._checks.warning_filters import filters_restored
from quinn._engine import cores
from quinn._engine.sampling.progress import bar
from quinn._evaluation import criteria
from quinn._evaluation.diagnostics import Diagnostics
from quinn._evaluation.verdict import complaint
from quinn._fitting.intake import Encoded, encode
from quinn._fitting.options import Options, read_jobs
from quinn._fitting.pipeline import examined, fit_model
from quinn._fitting.support_choice import touched_limits
from quinn._fitting.unshrunk import treatments
from quinn._math.arrays import Array
from quinn._math.blas import one_blas_thread
from quinn._posterior.fitted_model import Fit

P = ParamSpec("P")
T = TypeVar("T")


def _fit_one(
    options: Options, data: Encoded, seed: int, cells: Cells
) -> tuple[Fit, Diagnostics, criteria.Criterion]:
    # The fits are what a cluster shares out, so each keeps its chains on its own machine.
    with joblib.parallel_config(backend="threading"), one_blas_thread():
        fit, diagnostics = fit_model(options, data, seed, candidate=True)
        return fit, diagnostics, cells.judge(criteria.waic, fit)


def _of_the_best(
    method: Callable[Concatenate[QuinnRegressor, P], T],
) -> Callable[Concatenate[Any, P], T]:
    """Lend a search an estimator's method, with its arguments and its help."""
    return wraps(method)(lambda self, *given, **named: method(self._best(), *given, **named))


class WAICSearch(RegressorMixin, MetaEstimatorMixin, BaseEstimator):
    """Fit every setting of a grid once, and keep the one with the best WAIC.

    Parameters
    ----------
    estimator : QuinnRegressor
        Gives the arguments that the grid leaves alone.
    param_grid : dict of lists, or a list of such dicts
        As for scikit-learn's GridSearchCV.
    n_jobs : int, optional
        Fits to run at once. By default one, or all that a joblib backend in force allows.
        Each fit uses as many cores as the estimator's own `n_jobs` says.

    Attributes
    ----------
    best_params_ : dict
    best_estimator_ : QuinnRegressor
    results_ : DataFrame
        Best first: each argument, elpd_waic, se, p_waic, then the diagnostics.

    Examples
    --------
    >>> import quinn
    >>> data = quinn.simulate(design=2, n=100, random_state=0)
    >>> model = quinn.QuinnRegressor(effort=0.1, random_state=0)
    >>> search = quinn.WAICSearch(model, {"n_hidden": [2, 8]}).fit(data.X, data.y)
    >>> len(search.results_)
    2
    """

    __module__ = "quinn"  # pickles then name the public path

    def __init__(self, estimator: QuinnRegressor, param_grid: Any, *, n_jobs: int | None = None):
        self.estimator = estimator
        self.param_grid = param_grid
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Check every setting and the data, then fit them all.

        Parameters
        ----------
        X, y, sample_weight
            As for `QuinnRegressor.fit`.

        Returns
        -------
        WAICSearch
            This search. A ConvergenceWarning says if its best fit cannot be relied on.
        """
        if not isinstance(self.estimator, QuinnRegressor):
            check.refuse("estimator", self.estimator, "a QuinnRegressor")
        grid = list(ParameterGrid(self.param_grid))
        if not grid:
            check.refuse("param_grid", self.param_grid, "at least one setting")
        models = [clone(self.estimator).set_params(**setting) for setting in grid]
        jobs = cores.jobs(read_jobs(self.n_jobs))
        settings = [replace(Options.read(model.get_params()), progress=False) for model in models]
        data = _encoded(settings, X, y, sample_weight)
        # Settings that read the data differently may also differ in the limits that they find.
        unlike = any(encoded is not data[0] for encoded in data)
        possible = touched_limits(data[0].training) if unlike else []
        cells = Cells.among([encoded.warp for encoded in data], possible)
        tasks = [
            partial(_fit_one, options, encoded, check.seed(model.random_state), cells)
            for options, encoded, model in zip(settings, data, models, strict=True)
        ]
        rows, best = [], None
        with filters_restored(), bar("Searching", len(grid), self.estimator.progress) as shown:
            for place, (fit, found, waic) in enumerate(cores.side_by_side(tasks, jobs)):
                figures = {"elpd_waic": waic.elpd, "se": waic.se, "p_waic": waic.p}
                rows.append(grid[place] | figures | asdict(found))
                elpd = np.nan_to_num(waic.elpd, nan=-np.inf)
                if best is None or elpd > best[0]:
                    best = elpd, place, fit, found, waic
                shown.update()
        assert best is not None
        _, place, fit, found, waic = best
        names = list(dict.fromkeys(name for setting in grid for name in setting))
        table = pd.DataFrame(rows, columns=[*names, *figures, *asdict(found)])
        table = table.sort_values("elpd_waic", ascending=False, kind="stable")
        self.results_ = table.reset_index(drop=True)
        self.best_params_ = grid[place]
        self.best_estimator_ = models[place]._adopt_new(examined(fit), found)
        self.n_features_in_ = self.best_estimator_.n_features_in_
        waic.warn_if_shaky("the best fit")
        if fault := complaint(fit, found, settings[place].target_accept):
            verdict = "reliable" if fit.network.adaptive else "converged"
            passed = [grid[index] for index in table.index[table[verdict]] if index != place]
            other = f" The best other fit that is {verdict} is {passed[0]}." if passed else ""
            warn(f"The best fit by WAIC is {grid[place]}. {fault}{other}", ConvergenceWarning)
        return self

    predict = _of_the_best(QuinnRegressor.predict)
    predict_distribution = _of_the_best(QuinnRegressor.predict_distribution)
    future = _of_the_best(QuinnRegressor.future)
    score = _of_the_best(QuinnRegressor.score)

    @property
    def feature_names_in_(self) -> Array:
        """The names of the columns of X, if it had any."""
        return self._best().feature_names_in_

    def __sklearn_tags__(self) -> Any:
        tags, inner = super().__sklearn_tags__(), QuinnRegressor().__sklearn_tags__()
        tags.input_tags, tags.regressor_tags = inner.input_tags, inner.regressor_tags
        return tags

    def _best(self) -> QuinnRegressor:
        check_is_fitted(self, "best_estimator_")
        return self.best_estimator_


def _encoded(settings: list[Options], X: Any, y: Any, weights: Any) -> list[Encoded]:
    # Sharing the encoded data saves memory, and gives each warning about them once.
    reading = attrgetter("adaptive", "warp", "finds_atoms", "finds_grid", "finds_bounds", "groups")
    kinds = [
        (*reading(o), o.finds_series, o.finds_map, bool(o.unshrunk), o.knowledge, o.weighting)
        for o in settings
    ]
    each = dict(zip(kinds, settings, strict=True))
    with one_blas_thread():
        data = {kind: encode(options, X, y, weights) for kind, options in each.items()}
    note_conditioning([bool(encoded.dependence) for encoded in data.values()])
    for one, other in combinations(data.values(), 2):
        check_same_likelihood(one.warp, other.warp, "Two settings of the grid")
        if not np.array_equal(one.weighting.frequencies, other.weighting.frequencies):
            raise ValueError(
                "Two settings of the grid differ in weighting, which changes how much the rows "
                "count, so they cannot be compared. Use the same weighting for all, and not "
                "'auto' if only some are of the paper's model."
            )
    for kind, options in zip(kinds, settings, strict=True):
        treatments(options.unshrunk, data[kind].covariates)  # a wrong name must not wait for a fit
    return [data[kind] for kind in kinds]
