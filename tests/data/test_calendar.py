"""The parts of a date, clock time, and which parts a table is given."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import encoded, posed

from benchmarks.pattern_tables import CASES, dated
from quinn._data.calendar_parts import PARTS, Clock
from quinn._data.terms.dates import Calendar

DAY = pd.Timedelta(days=1)


def label(part, stamp, zone=None):
    stamp = pd.Timestamp(stamp, tz=zone or "UTC")
    (level,) = PARTS[part].levels(Clock(np.array([stamp.timestamp() / 86_400]), zone))
    return PARTS[part].label(level) if level >= 0 else None


@given(st.integers(-(10**9), 4 * 10**9), st.sampled_from([None, "Europe/Berlin", "Asia/Kolkata"]))
def test_the_parts_agree_with_pandas(seconds, zone):
    clock = Clock(np.array([seconds / 86_400]), zone)
    stamp = pd.Timestamp(seconds, unit="s", tz=zone or "UTC")
    working = pd.bdate_range(stamp.date().replace(day=1), stamp.date())
    expected = {
        "minute": stamp.minute,
        "hour": stamp.hour,
        "weekday": stamp.day_of_week,
        "day of the month": stamp.day - 1,
        "end of the month": stamp.days_in_month - stamp.day,
        "ISO week": stamp.isocalendar().week - 1,
        "month": stamp.month - 1,
        "working day": len(working) - 1 if stamp.day_of_week < 5 else -1,
    }
    assert {name: PARTS[name].levels(clock)[0] for name in expected} == expected
    date = label("day of the year", stamp.tz_localize(None).normalize())
    assert date == f"{stamp.day} {stamp.month_name()}"


@pytest.mark.parametrize(
    ("part", "stamp", "expected"),
    [
        ("week", "2023-12-24", "24 December to 31 December"),
        ("week", "2024-12-23", "17 December to 23 December"),
        ("weekday of a month", "2024-11-28", "the fourth Thursday of November"),
        ("last weekday of a month", "2024-05-27", "the last Monday of May"),
        ("last working days", "2024-08-30", "the month's last working day"),
        ("last working days", "2024-08-31", None),
        ("Easter", "2024-03-29", "day -2 from Easter Sunday"),
    ],
)
def test_a_level_is_named_as_people_name_it(part, stamp, expected):
    assert label(part, stamp) == expected


@pytest.mark.filterwarnings("error")
def test_a_gap_or_an_absurd_date_has_no_level():
    clock = Clock(np.array([np.nan, 1e12, -2e6]), None)
    assert all(part.levels(clock)[:2].tolist() == [-1, -1] for part in PARTS.values())


@pytest.mark.parametrize("form", [lambda t: t, lambda t: t.astype(str)], ids=["zone", "offsets"])
@pytest.mark.parametrize("start", ["2024-03-10", "2024-03-20", "2024-10-06"])
def test_the_daily_cycle_follows_the_clock_when_it_changes(form, start):
    times = pd.Series(pd.date_range(start, periods=672, freq="h", tz="Europe/Berlin"), name="t")
    covariates = encoded(form(times[:500]).to_frame(), np.arange(500.0)).covariates
    x = covariates.inputs(covariates.read(form(times).to_frame()))
    np.testing.assert_allclose(x[:, -2], np.sin(2 * np.pi * times.dt.hour / 24), atol=1e-6)


def chosen(case):
    terms = posed(case.X, case.y)[1].covariates.items[0].terms
    return [PARTS[t.part].label(k) for t in terms if isinstance(t, Calendar) for k in t.levels]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("first of the month", "day 1 of the month"),
        ("last of the month", "the month's last day"),
        ("24 to 31 December", "24 December to 31 December"),
        ("monthly, December", "December"),
        ("first Monday", "the first Monday of the month"),
    ],
)
def test_a_pattern_gets_its_own_level_and_no_other(name, expected):
    assert chosen(CASES[name](np.random.default_rng(0))) == [expected]


@pytest.mark.parametrize(
    "effect",
    [
        lambda t: 0 * t.day,
        lambda t: 20 * np.sin(2 * np.pi * t.dayofyear / 365) + ((t - t[0]) / DAY / 100) ** 2,
        lambda t: 60 * ((t.year == 2022) & (t.month == 3) & (t.day < 9)),
        lambda t: 5 * np.random.default_rng(1).standard_t(2, len(t)),
        lambda t: 200 * (np.random.default_rng(1).random(len(t)) < 0.08),
    ],
    ids=["nothing", "a season and a curve", "one strike", "wild days", "rare days"],
)
def test_a_date_with_no_calendar_pattern_gets_no_level(effect):
    rng = np.random.default_rng(0)
    case = dated(rng, start="2021-01-01", periods=1000, ahead=0, freq="D", sd=5, effect=effect)
    assert chosen(case) == []
