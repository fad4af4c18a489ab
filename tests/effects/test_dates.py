"""A date's trend, cycles and calendar are separate effects."""

import numpy as np
import pandas as pd
import pytest
from support import LONGER, posed, quick

import quinn
from quinn._fitting.cycle_choice import periods_of

DAYS = pd.date_range("2021-01-01", periods=1096)


def sales(seed):
    season = 20 * np.cos(2 * np.pi * (DAYS.day_of_year - 197) / 365)
    centre = (
        100 + 0.03 * np.arange(1096) + season + 50 * (DAYS.day_of_week == 6) + 30 * (DAYS.day == 1)
    )
    return pd.DataFrame({"date": DAYS}), np.random.default_rng(seed).normal(centre, 3)


@pytest.fixture(scope="module")
def model():
    return quick(**LONGER).fit(*sales(0))


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_a_calendar_that_looks_like_a_long_tail_leaves_no_drift_or_cycle_behind(seed):
    problem, data = posed(*sales(seed))
    assert problem.network.dependence is None
    assert data.warp.bend.power == 1
    assert len(periods_of(data.covariates.items[0])) == 2


def curve(model, name, **settings):
    return quinn.ale(model, name, [0.5], **settings)["estimate"][0].to_series()


def test_the_trend_has_no_weekdays_or_seasons_in_it(model):
    trend = curve(model, "date")
    truth = 0.03 * ((trend.index - DAYS[0]).days - 547.5)
    np.testing.assert_allclose(trend, truth, atol=4)


def test_each_part_has_its_own_size(model):
    week = curve(model, "date: day of the week", reference="Mondays")
    assert list(week.index[[0, -1]]) == ["Mondays", "Sundays"]
    np.testing.assert_allclose(week, [0] * 6 + [50], atol=2)
    year = curve(model, "date: time of year")
    np.testing.assert_allclose(year, 20 * np.cos(2 * np.pi * (np.arange(12) - 6) / 12), atol=4)
    month = curve(model, "date: day of the month", reference="other days")
    assert month["day 1 of the month"] == pytest.approx(30, abs=3)


def test_the_parts_are_listed_and_can_be_paired(model):
    names = ["date", "date: day of the month", "date: day of the week", "date: time of year"]
    assert sorted(quinn.importance(model, [0.5])["term"]) == names
    assert all(name in model.summary() for name in names)
    both = quinn.ale(model, ("date", "date: day of the week"), [0.5], n_bins=3)
    assert np.abs(both["estimate"]).max() < 3
    with pytest.raises(ValueError, match="no covariate 'weekday'.*'date: day of the week'"):
        quinn.ale(model, "weekday")


def test_a_rush_hour_on_working_days_counts_in_the_time_of_day_and_in_the_weekday():
    hours = pd.date_range("2024-03-04", periods=24 * 7 * 6, freq="h", tz="Europe/Berlin")
    rush = (hours.hour == 8) & (hours.day_of_week < 5)
    y = np.random.default_rng(0).normal(24.0 * rush)
    model = quick(**LONGER).fit(pd.DataFrame({"t": hours}), y)
    day = curve(model, "t: time of day", reference="the hour from 00:00", n_rows="all")
    np.testing.assert_allclose(day, 24 * 5 / 7 * (np.arange(24) == 8), atol=1.5)
    week = curve(model, "t: day of the week", reference="Sundays", n_rows="all")
    np.testing.assert_allclose(week, [1] * 5 + [0] * 2, atol=0.4)
