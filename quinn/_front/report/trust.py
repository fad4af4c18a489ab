"""Grades each check of a fit. The worst grade is the report's verdict."""

from __future__ import annotations

from typing import Any

from quinn._evaluation.calibration import Calibration
from quinn._evaluation.diagnostics import Diagnostics

# In the share of cases that a 90% range holds: a miss that does no harm, even if there are rows
# enough to detect it, and one that makes the ranges useless.
_HARMLESS_MISS, _GRAVE_MISS = 0.02, 0.1


def grades(calibration: Calibration, found: Diagnostics, warned: bool) -> dict[str, Any]:
    """`warned` says whether the fit warned of its chains, which the paper's does more readily."""
    meant, held, low, high = calibration.counts(0.05, 0.95).iloc[0] / calibration.total
    ranges = "sound"
    if not low <= held <= high and abs(held - meant) > _HARMLESS_MISS:
        ranges = "unsound" if meant - held > _GRAVE_MISS else "care"
    chains = "unsound" if not found.reliable else "care" if warned else "sound"
    return {"ranges": ranges, "held": held, "narrow": held < meant, "chains": chains}
