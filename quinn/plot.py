"""Pictures of a fit. Each function takes a Matplotlib ``ax`` and returns it."""

from quinn._front.plot_checks import calibration, trace
from quinn._front.plot_curves import cdf, density, fan, quantiles
from quinn._front.plot_effects import ale, importance

__all__ = ["ale", "calibration", "cdf", "density", "fan", "importance", "quantiles", "trace"]
