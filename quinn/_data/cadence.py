"""Learns the rule by which a series' times follow each other, and carries it on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from quinn._math.arrays import Array

DAYS_A_YEAR = 365.2425
_MONTH = DAYS_A_YEAR / 12
_TICKS = 86_400_000  # in a day. Times are equal if they are to the millisecond
_MOST = 0.8  # of the times, which must keep to a rule
_CHANCE = 0.01  # that the times that a rule leaves out were only missing
# In place of a day of the month. The first Monday is followed by the first Tuesday, and so on.
_FIRST_WORKING, _LAST_WORKING, _FIRST_MONDAY = -1, -2, 100


@dataclass(frozen=True)
class Cadence:
    """Times are a `step` apart, in days for dates. So many steps make a `season`.

    Numbers lie on a grid through `origin`, and are rounded to `decimals`. Dates may be whole
    `months` apart, on a `day` of the month, or keep to some `weekdays` and `hours`.
    """

    step: float
    season: int = 1
    origin: float = 0.0
    decimals: int = 12
    months: int = 0
    day: int = 0
    weekdays: tuple[int, ...] = ()  # from Monday, as 0
    hours: tuple[float, ...] = ()

    @classmethod
    def of_numbers(cls, times: Array, gaps: Array) -> Cadence:
        """`times` are distinct and in order, and `gaps` are those within each series."""
        decimals = next((d for d in range(12) if np.allclose(times, times.round(d), 0, 1e-12)), 12)
        slack, step = 10.0**-decimals, _usual(gaps)
        if (near := np.abs(gaps - step) <= min(1.01 * slack, 0.55 * step)).mean() > 0.5:
            step = float(gaps[near].mean())  # rounding made 1/12 into 0.08 and 0.09
        places = np.append(0, np.cumsum(np.round(np.diff(times) / step)))
        fitted = np.polyfit(places, times - times[0], 1)[0] if places[-1] else step
        for exact in (1 / max(round(1 / fitted), 1), round(fitted, decimals), fitted):
            if np.ptp(offsets := times - exact * places) <= min(1.01 * slack, exact / 2) + 1e-9:
                whole = (
                    np.abs(offsets - exact * round(offsets[0] / exact)).max() <= slack / 2 + 1e-9
                )
                origin = 0.0 if whole else float(offsets.mean())
                return cls(float(exact), max(round(1 / exact), 1), origin, decimals)
        return cls(step, origin=np.nan, decimals=decimals)

    @classmethod
    def of_dates(cls, days: Array, gaps: Array) -> Cadence:
        """The same for days since 1970, on the local clock."""
        step = max(_usual(np.round(gaps * _TICKS)), 1) / _TICKS
        if (months := round(step / _MONTH)) and abs(step / _MONTH - months) < 0.2:
            own = _months(days)
            rules = [31, *range(1, 31), _FIRST_WORKING, _LAST_WORKING]
            rules += range(_FIRST_MONDAY, _FIRST_MONDAY + 4 * 7)
            fits = [np.mean(_day_in(own, day) == days // 1) for day in rules]
            if max(fits) >= _MOST or (np.mean(gaps == step) < _MOST and np.any(gaps % 7)):
                day = rules[int(np.argmax(fits))]
                return cls(months * _MONTH, max(12 // months, 1), months=months, day=day)
        season = next((round(each / step) for each in (7, DAYS_A_YEAR) if each > 1.5 * step), 1)
        found, dates = cls(step, season), np.unique(days // 1)
        if step < 7:
            found = replace(found, weekdays=_kept((dates + 3) % 7, np.arange(dates[0], dates[-1])))
            if found.weekdays and step > 1:  # such as Mondays, Wednesdays and Fridays
                found = replace(found, step=1.0, season=7)
        return replace(found, hours=_hours(days, step)) if step < 1 else found

    def after(self, last: Array, steps: int) -> Array:
        """Return the times that follow each of some: (len(last), steps)."""
        ahead = np.arange(1, steps + 1)
        if self.months:
            months = _months(last)[:, None] + self.months * ahead
            return _day_in(months, self.day) + last[:, None] % 1
        if self.weekdays or self.hours:
            return np.array([self._open_after(each, steps) for each in last])
        exact = self.origin + self.step * np.round((last - self.origin) / self.step)
        start = np.where(np.abs(exact - last) <= 10.0**-self.decimals, exact, last)
        return np.asarray((start[:, None] + self.step * ahead).round(self.decimals))

    def _open_after(self, last: float, steps: int) -> Array:
        within = (
            np.array(self.hours) / 24 if self.hours else np.arange(last % self.step, 1, self.step)
        )
        days = last // 1 + np.arange(7 * (steps // len(within) + 2))
        times = (days[np.isin((days + 3) % 7, self.weekdays or range(7))][:, None] + within).ravel()
        return times[times > last + 1 / _TICKS][:steps]


def _usual(gaps: Array) -> float:
    """Return the least gap that is common, since the others may span missing times."""
    values, counts = np.unique(gaps.astype(np.float32), return_counts=True)
    usual = values[counts >= len(gaps) / 4]
    if len(usual):
        return float(np.median(gaps[gaps.astype(np.float32) == usual[0]]))
    return float(np.quantile(gaps, 0.5, method="lower"))


def _surely_closed(n_seen: int, n_open: int, n_closed: int) -> bool:
    """Whether so many closed times would hardly all be missing, at the rate of the open ones."""
    return bool((1 - n_seen / (max(n_open, n_seen) + 1)) ** n_closed < _CHANCE)


def _kept(weekdays: Array, every: Array) -> tuple[int, ...]:
    """Return the weekdays that were seen, if the rest of `every` day surely never are."""
    closed = int(np.isin((every + 3) % 7, weekdays, invert=True).sum())
    sure = _surely_closed(len(weekdays), len(every) + 1 - closed, closed)
    return tuple(np.unique(weekdays).astype(int).tolist()) if sure else ()


def _hours(days: Array, step: float) -> tuple[float, ...]:
    """Return the times of day that were seen, if there surely are no others."""
    seen, count = np.unique(np.round(days % 1 * _TICKS)), len(np.unique(days // 1))
    closed = round((np.ptp(days) / step + 1) * count / (np.ptp(days // 1) + 1)) - count * len(seen)
    sure = count > 1 and closed > 0 and _surely_closed(len(days), count * len(seen), closed)
    return tuple((seen * 24 / _TICKS).tolist()) if sure and len(seen) * step < 0.999 else ()


def _months(days: Array) -> Array:
    return (days // 1).astype("M8[D]").astype("M8[M]")


def _day_in(months: Array, day: int) -> Array:
    """Return one day of each month as days since 1970, or its last if it is too short."""
    first, last = months.astype("M8[D]"), (months + 1).astype("M8[D]") - 1
    if day >= _FIRST_MONDAY:
        week, weekday = divmod(day - _FIRST_MONDAY, 7)
        return np.busday_offset(first, week, "forward", np.arange(7) == weekday).astype(float)
    if day == _FIRST_WORKING:
        return np.busday_offset(first, 0, "forward").astype(float)
    if day == _LAST_WORKING:
        return np.busday_offset(last, 0, "backward").astype(float)
    return np.asarray(np.minimum(first + (day - 1), last).astype(float))
