"""Gives a table's times the terms that they call for: calendars, episodes and cycles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from quinn._fitting.calendar_choice import with_calendars
from quinn._fitting.cycle_choice import with_cycles
from quinn._fitting.episodes import with_episodes
from quinn._fitting.pilot import Pilot
from quinn._fitting.series_study import Along

_MANY_LEVELS = 48  # of a calendar, which may then be the steps of a curve that is really smooth


def with_patterns(pilot: Pilot, periods: Sequence[float] | None) -> Pilot:
    if not pilot.covariates.timeline:
        return with_calendars(pilot)
    dated = _with_calendars(pilot)
    found = with_cycles(with_episodes(dated), periods)
    if dated.covariates.n_inputs - pilot.covariates.n_inputs < _MANY_LEVELS:
        return found
    smooth = _with_calendars(with_episodes(with_cycles(pilot, periods)))
    return min(found, smooth, key=lambda each: Along(each).cost)


def _with_calendars(pilot: Pilot) -> Pilot:
    """Search a series as any table: blocks of time as folds may each hold the same seasons."""
    (j,) = pilot.covariates.located
    plain = pilot.with_item(j, replace(pilot.covariates.items[j], place=False))
    if (dated := with_calendars(plain)) is plain:
        return pilot
    return dated.with_item(j, replace(dated.covariates.items[j], place=True))
