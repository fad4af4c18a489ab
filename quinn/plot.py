"""Pictures of a fit. Each function takes a Matplotlib ``ax`` and returns it."""

from quinn._front.plots.checks import calibration, trace, worm
from quinn._front.plots.curves import cdf, density, fan, quantiles
from quinn._front.plots.effects import ale, contrast, effects, importance
from quinn._front.plots.explanation import explanation
from quinn._front.plots.forecast import forecast
from quinn._front.plots.surface import surface

__all__ = [
    "ale",
    "calibration",
    "cdf",
    "contrast",
    "density",
    "effects",
    "explanation",
    "fan",
    "forecast",
    "importance",
    "quantiles",
    "surface",
    "trace",
    "worm",
]
