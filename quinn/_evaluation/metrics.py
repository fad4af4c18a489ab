"""Scores of predicted distributions against observed responses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import UNCHANGED, MetadataRequest

from quinn._checks import arguments as check
from quinn._data.pairing import check_paired
from quinn._data.response import Observations, read_weights
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._posterior.distribution import Distribution

LEVELS = np.arange(1, 20) / 20  # the levels at which the paper scores its quantiles


def pinball(
    dist: Distribution, y: Any, quantiles: ArrayLike | None = None, *, sample_weight: Any = None
) -> float:
    """Return the mean pinball loss of the predicted quantiles.

    Parameters
    ----------
    dist : Distribution
        The result of ``model.predict_distribution(X)``.
    y : array-like of shape (n,)
        Observed responses, none of them censored.
    quantiles : float or array-like, optional
        Levels in (0, 1) to average over. By default 0.05, 0.10, ..., 0.95.
    sample_weight : array-like of shape (n,), optional
        How much each row counts in the mean.

    Returns
    -------
    float
        In the response's units. Lower is better.

    Examples
    --------
    >>> import quinn
    >>> data = quinn.simulate(design=2, n=100, random_state=0)
    >>> model = quinn.QuinnRegressor(effort=0.1, random_state=0).fit(data.X, data.y)
    >>> new = quinn.simulate(design=2, n=50, random_state=1)
    >>> loss = quinn.metrics.pinball(model.predict_distribution(new.X), new.y, [0.1, 0.9])
    """
    levels = LEVELS if quantiles is None else check.levels("quantiles", quantiles)
    dist, observed = _checked(dist)._observing(y, "pinball")
    miss = observed.T - dist.quantile(np.atleast_1d(levels))
    return _mean(np.maximum(levels * miss, (levels - 1) * miss).mean(axis=1), sample_weight)


def crps(dist: Distribution, y: Any, *, sample_weight: Any = None) -> float:
    """Return the mean continuous ranked probability score.

    Parameters
    ----------
    dist : Distribution
        The result of ``model.predict_distribution(X)``.
    y : array-like of shape (n,)
        Observed responses, none of them censored.
    sample_weight : array-like of shape (n,), optional
        How much each row counts in the mean.

    Returns
    -------
    float
        Twice the pinball loss averaged over all levels, in the response's units. Lower is better.
    """
    dist, observed = _checked(dist)._observing(y, "crps")
    return _mean(dist._predictor.mean_of(Law.crps, observed)[0], sample_weight)


def log_score(dist: Distribution, y: Any, *, sample_weight: Any = None) -> float:
    """Return the mean log density of the responses.

    Parameters
    ----------
    dist : Distribution
        The result of ``model.predict_distribution(X)``.
    y : array-like of shape (n,), or the result of `quinn.censored`
        An atom, a count or a censored row is scored by its log probability. On a grid that the
        fit found, that is divided by the step. A row with an entry is scored given that it
        outlasted it.
    sample_weight : array-like of shape (n,), optional
        How much each row counts in the mean.

    Returns
    -------
    float
        Higher is better.
    """
    response = Observations.read(np.atleast_1d(y) if np.ndim(y) == 0 else y)
    parts = response.lower, response.upper, response.entry
    ends = [_checked(dist)._each_row(part, hint="") for part in parts]
    return _mean(dist._handed(*ends[:2])._predictor.mean_of(Law.log_score, *ends)[0], sample_weight)


def coverage(dist: Distribution, y: Any, level: float = 0.9, *, sample_weight: Any = None) -> float:
    """Return the share of responses in the central interval, its ends included.

    Parameters
    ----------
    dist : Distribution
        The result of ``model.predict_distribution(X)``.
    y : array-like of shape (n,)
        Observed responses, none of them censored.
    level : float
        The probability that the interval is meant to hold.
    sample_weight : array-like of shape (n,), optional
        How much each row counts in the mean.

    Returns
    -------
    float
        Near `level` for a good fit, or above it if the response has atoms or is a count.
    """
    dist, (observed,) = _checked(dist)._observing(y, "coverage")
    (lower, upper), observed = dist.interval(level).T, dist._predictor.warp.snap(observed)
    return _mean((lower <= observed) & (observed <= upper), sample_weight)


_SIGNED: dict[str, tuple[Callable[..., float], int]] = {
    "pinball": (pinball, -1),
    "crps": (crps, -1),
    "log_score": (log_score, 1),
}


@dataclass(unsafe_hash=True)
class _Scorer:
    name: str
    # Under metadata routing: whether to take the weights, or their alias. None makes them an error.
    request: bool | str | None = field(default=None, compare=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return scorer, (self.name,), {"request": self.request}

    def set_score_request(self, *, sample_weight: bool | str | None = UNCHANGED) -> Self:
        """Say whether scikit-learn's metadata routing is to pass `sample_weight`, or its alias."""
        if not get_config()["enable_metadata_routing"]:
            raise RuntimeError(
                "set_score_request needs sklearn.set_config(enable_metadata_routing=True)."
            )
        if sample_weight != UNCHANGED:
            self._routing(sample_weight)  # refuses a wrong value
            self.request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        return self._routing(self.request)

    def _routing(self, request: bool | str | None) -> MetadataRequest:
        routing = MetadataRequest(owner=f"quinn.metrics.scorer({self.name!r})")
        routing.score.add_request(param="sample_weight", alias=request)
        return routing

    def _accept_sample_weight(self) -> bool:
        """With routing off, a search asks this of each of several scorers."""
        return True

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        check_paired(X=X, y=y, sample_weight=sample_weight)
        metric, sign = _SIGNED[self.name]
        return sign * metric(distribution_of(estimator, X), y, sample_weight=sample_weight)


def distribution_of(estimator: Any, X: Any) -> Distribution:
    """Predict through any Pipeline or search that holds the model."""
    while not hasattr(estimator, "predict_distribution"):
        if isinstance(estimator, Pipeline):
            X = estimator[:-1].transform(X) if len(estimator) > 1 else X
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            raise TypeError(f"Scoring needs a QuinnRegressor, not {estimator!r}.")
    return _checked(estimator.predict_distribution(X))


def scorer(name: str) -> Callable[..., float]:
    """Return a metric in the form that scikit-learn's ``scoring=`` takes.

    Parameters
    ----------
    name : {"pinball", "crps", "log_score"}

    Returns
    -------
    callable
        Of (estimator, X, y). The two losses are negated, so that higher is always better.
        Under metadata routing, its ``set_score_request(sample_weight=True)`` asks for the weights.

    Examples
    --------
    >>> import quinn
    >>> from sklearn.model_selection import GridSearchCV
    >>> crps = quinn.metrics.scorer("crps")
    >>> search = GridSearchCV(quinn.QuinnRegressor(), {"n_hidden": [4, 8]}, scoring=crps)
    """
    return _Scorer(check.choice("name", name, _SIGNED))


def _checked(dist: Any) -> Distribution:
    if not isinstance(dist, Distribution):
        raise TypeError(
            f"The first argument is a {type(dist).__name__}. "
            "Pass model.predict_distribution(X), and then y."
        )
    return dist


def _mean(values: Array, sample_weight: Any) -> float:
    weights = read_weights(sample_weight, len(values))
    return float(np.average(values[weights > 0], weights=weights[weights > 0]))
