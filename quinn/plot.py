"""Pictures of a fit. Each function takes a Matplotlib ``ax`` and returns it."""

from quinn._front.plots.checks import calibration, trace
from quinn._front.plots.curves import cdf, density, fan, quantiles
from quinn._front.plots.effects import ale, importance

__all__ = ["ale", "calibration", "cdf", "density", "fan", "importance", "quantiles", "trace"]
