"""Reads dates and times as days since 1970 in UTC, and keeps track of their time zone."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from quinn._checks.messages import first_row, warn
from quinn._data.tables import sampled
from quinn._math.arrays import Array

# In place of a zone's name: the times had none, or had offsets that name no single zone.
NO_ZONE, SEVERAL_ZONES = "none", "several"
# Follows the name of an offset, in place of a zone's. Offsets do not say when the clocks change,
# so a time whose offset is within an hour of that one keeps the time that its own clock showed.
_OR_SUMMER, _HOUR = " or summer time", datetime.timedelta(hours=1)

ISO = re.compile(
    r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)? ?(?P<offset>Z|[+-]\d\d(:?\d\d)?)?)?"
)
_EPOCH = pd.Timestamp("1970-01-01", tz="UTC").as_unit("s")
DAY = pd.Timedelta(days=1).as_unit("s")
_MILLISECONDS_A_DAY = 86_400_000


def days(values: pd.Series) -> tuple[Array, Array]:
    """Return the days, NaN for what is no date, and which values say their zone.

    The others are taken as UTC.
    """
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if values.dtype.kind == "M" or types.is_datetime64_any_dtype(values):
        found = _since_epoch(values)
        zone = getattr(getattr(values.dtype, "pyarrow_dtype", values.dtype), "tz", None)
        return found, ~np.isnan(found) & (zone is not None)
    dates, zoned = np.full(len(values), None), np.zeros(len(values), dtype=bool)
    for row, value in enumerate(values.astype(object)):
        if isinstance(value, datetime.date | np.datetime64):
            dates[row], zoned[row] = value, getattr(value, "tzinfo", None) is not None
        elif isinstance(value, str) and (text := ISO.fullmatch(value.strip())):
            dates[row], zoned[row] = text[0], bool(text["offset"])
    found = np.full(len(values), np.nan)
    # Given both sorts at once, pandas 2 lends a time the offset of the one before it.
    for part in (zoned, ~zoned):
        found[part] = _since_epoch(pd.Series(dates[part], dtype=object))
    return found, zoned & ~np.isnan(found)


def zone_of(values: pd.Series) -> str:
    """Name the zone of a column of training times."""
    some = sampled(values.dropna())
    stamps = [pd.Timestamp(value) for value in some[days(some)[1]]]
    names, offsets = set(map(_zone_name, stamps)), {stamp.utcoffset() for stamp in stamps}
    unnamed = all(name.startswith("UTC") for name in names)
    if unnamed and any(offsets) and max(offsets) - min(offsets) <= _HOUR:
        return f"{datetime.timezone(min(offsets))}{_OR_SUMMER}"
    return SEVERAL_ZONES if len(names) > 1 else next(iter(names), NO_ZONE)


def days_in_zone(name: str, values: pd.Series, zone: str | None) -> Array:
    """Return the days, taking a time that gives no zone as a clock time in the fit's."""
    found, zoned = days(values)
    bare = ~zoned & ~np.isnan(found)
    if zone is not None and zone.endswith(_OR_SUMMER):
        zone = zone.removesuffix(_OR_SUMMER)
        offsets = pd.TimedeltaIndex(spans(days(_without_zones(values))[0] - found))
        ahead = offsets - pd.Timestamp(0, tz=zone).utcoffset()
        # A time in UTC was converted, and shows no local clock.
        own = zoned & (offsets != pd.Timedelta(0)) & (abs(ahead) <= _HOUR)
        found = np.where(own, found + ahead / DAY, found)
    if zone == NO_ZONE and zoned.any():
        warn(
            f"Column {name!r} has a time zone {first_row(zoned)[1]} but had none in training, so "
            "its times are converted to UTC. Remove the zone to keep the clock times."
        )
    elif zone == SEVERAL_ZONES and bare.any():
        warn(
            f"Column {name!r} has no time zone {first_row(bare)[1]}, and had several offsets in "
            "training, so it is read as UTC. Give each time its offset, such as -05:00."
        )
    elif is_named(zone) and bare.any():
        clock = pd.DatetimeIndex(clock_times(np.where(bare, found, np.nan), None))
        unclear = bare & clock.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna()
        if unclear.any():
            row, where = first_row(unclear)
            warn(
                f"Column {name!r} has {clock[row]} {where}, when the clocks changed in {zone}, so "
                "it may be read an hour out. Give such a time its offset, such as -05:00."
            )
        first = np.ones(len(clock), dtype=bool)
        local = clock.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
        found = np.where(bare, _since_epoch(pd.Series(local)), found)
    return found


def in_zone(stamps: pd.DatetimeIndex, zone: str | None, by_clock: bool) -> pd.DatetimeIndex:
    """Give bare times a column's zone. They are those of its clocks, or else of UTC."""
    if not is_named(zone):
        return stamps.tz_localize("UTC") if zone == SEVERAL_ZONES else stamps
    name, first = str(zone).removesuffix(_OR_SUMMER), np.ones(len(stamps), dtype=bool)
    if by_clock:
        return stamps.tz_localize(name, ambiguous=first, nonexistent="shift_forward")
    return stamps.tz_localize("UTC").tz_convert(name)


def is_named(zone: str | None) -> bool:
    return zone not in (None, NO_ZONE, SEVERAL_ZONES)


def spans(codes: Array) -> Array:
    """Return days as durations, to the millisecond."""
    return np.round(codes * _MILLISECONDS_A_DAY).astype("timedelta64[ms]")


def clock_times(codes: Array, zone: str | None) -> Array:
    """Return days since 1970 as the times that the zone's clocks showed."""
    utc = np.datetime64(0, "ms") + spans(codes)
    if not is_named(zone):
        return utc
    local = pd.DatetimeIndex(utc.ravel(), tz="UTC").tz_convert(str(zone).removesuffix(_OR_SUMMER))
    return np.asarray(local.tz_localize(None)).reshape(utc.shape)


def clock_days(codes: Array, zone: str | None) -> Array:
    """Return days since 1970 as the zone's clocks counted them."""
    return codes + (clock_times(codes, zone) - clock_times(codes, None)) / np.timedelta64(1, "D")


def _without_zones(values: pd.Series) -> pd.Series:
    def bare(value: Any) -> Any:
        if isinstance(value, str) and (text := ISO.fullmatch(value.strip())):
            return text[0].removesuffix(text["offset"] or "").strip()
        return value.replace(tzinfo=None) if isinstance(value, datetime.datetime) else value

    return pd.Series([bare(value) for value in values.astype(object)], dtype=object)


def _since_epoch(values: pd.Series) -> Array:
    stamps = pd.to_datetime(values, errors="coerce", utc=True, format="ISO8601")
    return ((stamps - _EPOCH) / DAY).to_numpy(dtype=float, na_value=np.nan)


def _zone_name(stamp: Any) -> str:
    """Return zoneinfo's or pytz's name for a time's zone, or else its offset, as UTC+02:00."""
    name = getattr(stamp.tzinfo, "key", None) or getattr(stamp.tzinfo, "zone", None)
    return name or str(datetime.timezone(stamp.utcoffset()))
