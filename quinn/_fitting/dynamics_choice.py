"""Chooses the components of a series, or finds that its rows are independent after all."""

from __future__ import annotations

import numpy as np

from quinn._fitting.cycle_choice import periods_of
from quinn._fitting.series_study import Along
from quinn._math.copula import Dependence
from quinn._math.dynamics import MOST_HARMONICS, Dynamics

# A component that is not needed costs only time, so the bar is low. It is lower in a short
# series, and in a very short one a test could see nothing.
_LIKELY, _MAYBE, _SHORT, _TOO_SHORT = 2.5, 1.5, 150, 30
# In so few rows, the network cannot be sure of each step of a season, and the filter weighs it up.
_UNSURE = 1000
_HARMONICS, _FEWEST_HARMONICS = 6, 4  # of one season, which are all that months have; of all
_WORK = 7e5  # rows times the square of the states, beyond which the filter is dear
_FEWEST_STEPS = 10  # that the extent is taken to have, and that a swing may last
# In extents. A longer swing would pass for a walk, and promise that it comes back. A season may as
# well be fixed, which is how each of a panel's series keeps its own.
_SWING_RANGE, _LEVEL_RANGE, _SLOPE_RANGE, _SEASON_RANGE = 0.05, (2.0, 8.0), 0.5, 300.0
# The centres of the shares' logits, against the rows' own noise. A level and a slope could hide
# much variance beyond the data, so theirs fall as a series is worth more stretches than a walk is.
_LEVEL, _SLOPE, _SEASON = (1.0, 2.5), (2.0, 4.0), -1.0
_OF_A_WALK = 12


def choose_dynamics(bounds: Dependence, along: Along) -> Dynamics | None:
    """Return None only for a series that was found, and shows no dependence."""
    covariates, n, spacing = along.pilot.covariates, len(along.time), bounds.spacing
    timeline = covariates.timeline
    assert timeline
    cycles = periods_of(covariates.items[covariates.located[0]])
    drifting = [period for period in cycles if along.recurrence(period) > _LIKELY]
    # A short table that has nothing but its times is there to be forecast.
    alone = len(covariates.items) == len(covariates.panel) + len(timeline.parts) + 1
    doubted = timeline.found and n >= (_SHORT if alone else _TOO_SHORT)
    if doubted and not drifting and along.dependence() < (_LIKELY if n >= _SHORT else _MAYBE):
        return None
    drifting = cycles if n < _SHORT else drifting
    harmonics = {period: max(round(period / spacing) // 2, 1) for period in cycles}
    periods = [p for p in cycles if p in drifting or (n < _UNSURE and harmonics[p] <= _HARMONICS)]
    periods = periods[:MOST_HARMONICS]
    room = int(np.clip((np.sqrt(_WORK / n) - 3) / 2, _FEWEST_HARMONICS, MOST_HARMONICS))
    spare, seasons = max(room - len(periods), 0), []
    for period in periods:  # the shortest come round most often, and so show their drift best
        spare -= (more := min(harmonics[period] - 1, _HARMONICS - 1, spare))
        seasons.append((period, 1 + more))
    extent = max(float(np.ptp(along.time)), _FEWEST_STEPS * spacing)
    settled = max(float(np.log(along.stretches / _OF_A_WALK)), 0)
    level, slope = (centre - fall * settled for centre, fall in (_LEVEL, _SLOPE))
    ranges = [
        (bounds.shortest, max(_SWING_RANGE * extent, _FEWEST_STEPS * spacing), 0.0),
        (_LEVEL_RANGE[0] * extent, _LEVEL_RANGE[1] * extent, level),
        (spacing, _SLOPE_RANGE * extent, slope),
        *((period, _SEASON_RANGE * max(extent, period), _SEASON) for period in periods),
    ]
    limits = tuple((float(np.log(low)), float(np.log(high)), own) for low, high, own in ranges)
    return Dynamics(True, bounds.shortest, bounds.longest, limits, tuple(seasons))
