"""Finds a stretch of a series that was like nothing else in it, and is over."""

from __future__ import annotations

import numpy as np
from scipy.linalg import orth
from scipy.ndimage import find_objects, label, median_filter

from quinn._data.terms.dates import Episode
from quinn._fitting.pilot import Pilot
from quinn._fitting.series_study import usual_spread

_FEWEST_TIMES, _SHORTEST, _LONGEST = 30, 3, 0.15  # the last is a share of all the times
_MOST = 2  # any more are the way of that series, and belong in its intervals
_EDGE, _SURE = 2.0, 3.5  # SDs, beyond which a time is part of a stretch, and its median is
_APART = 1.75  # times as far out as anything else
_ROUNDS, _CURVE = 8, 3


def with_episodes(pilot: Pilot) -> Pilot:
    """Give each such stretch a term, so that it is taken for neither a season nor the noise."""
    (j,) = pilot.covariates.located
    item, known = pilot.covariates.items[j], ~np.isnan(pilot.codes[:, j])
    times, first, place = np.unique(pilot.codes[known, j], return_index=True, return_inverse=True)
    if len(times) < _FEWEST_TIMES or not item.free:
        return pilot
    own = pilot.covariates.covariate_of == j
    rest = (pilot.values - pilot.shifts.sum(axis=0) - pilot.line.part(~own))[known]
    means = np.bincount(place, rest) / np.bincount(place)
    curve = np.vander(np.linspace(-1, 1, len(times)), _CURVE)
    basis, misses = orth(np.column_stack([curve, pilot.x[known][first][:, own]])), means
    for count in range(_ROUNDS):  # each round is pulled less by the far times
        fence = _EDGE * usual_spread(misses, 1 - _LONGEST) if count else np.inf
        kept = means - misses * (np.abs(misses) > fence)
        misses = means - basis @ (basis.T @ kept)
    misses /= usual_spread(misses, 1 - _LONGEST)
    sizes = median_filter(misses, _SHORTEST, mode="mirror")
    runs = [run for side in (1, -1) for (run,) in find_objects(label(side * sizes > _EDGE)[0])]
    runs.sort(key=lambda run: -abs(sizes[run].sum()))
    # Three lone spikes show that a short run may be just three more.
    others, spikes = np.abs(sizes), np.abs(misses)
    for count, run in enumerate(runs[:_MOST], start=1):
        over = _SHORTEST <= run.stop - run.start <= _LONGEST * len(times)
        if not (over and run.start > 0 and run.stop <= len(times) - _SHORTEST):
            break
        others[run] = spikes[run] = 0
        least = min(abs(np.median(sizes[each])) for each in runs[:count])
        if least > max(_SURE, _APART * others.max(), _APART * np.sort(spikes)[-_SHORTEST] * 3 / 4):
            terms = (Episode(*times[[r.start, r.stop - 1]].tolist()) for r in runs[:count])
            return pilot.with_item(j, item.adding(*terms))
    return pilot
