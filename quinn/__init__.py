"""Bayesian quantile process regression: the whole conditional distribution of a response."""

from __future__ import annotations

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.2.0"
__all__ = [
    "JointRegressor",
    "QuinnRegressor",
    "WAICSearch",
    "ale",
    "backtest",
    "calibration",
    "censored",
    "compare",
    "contrast",
    "decompose",
    "effects",
    "explain",
    "importance",
    "load",
    "metrics",
    "misfit",
    "plot",
    "simulate",
]

if _TYPE_CHECKING:
    from quinn import metrics, plot
    from quinn._api.backtest import backtest
    from quinn._api.calibration import calibration
    from quinn._api.comparison import compare
    from quinn._api.effects import ale, effects, importance
    from quinn._api.estimator import QuinnRegressor, load
    from quinn._api.explanation import explain
    from quinn._api.joint import JointRegressor
    from quinn._api.misfit import misfit
    from quinn._api.search import WAICSearch
    from quinn._api.treatments import contrast, decompose
    from quinn._data.response import censored
    from quinn._data.simulation import simulate

# Loading on first use keeps `import quinn` and `quinn --help` instant.
_HOMES = {
    "JointRegressor": "_api.joint",
    "QuinnRegressor": "_api.estimator",
    "WAICSearch": "_api.search",
    "ale": "_api.effects",
    "backtest": "_api.backtest",
    "calibration": "_api.calibration",
    "censored": "_data.response",
    "compare": "_api.comparison",
    "contrast": "_api.treatments",
    "decompose": "_api.treatments",
    "effects": "_api.effects",
    "explain": "_api.explanation",
    "importance": "_api.effects",
    "load": "_api.estimator",
    "misfit": "_api.misfit",
    "simulate": "_data.simulation",
}


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(_import_module(f"quinn.{_HOMES[name]}"), name)
    if name in __all__:
        return _import_module(f"quinn.{name}")
    raise AttributeError(f"module 'quinn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
