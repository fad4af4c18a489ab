"""Which tables are taken as a series, along which time, and with which columns as the panel's."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from support import encoded, mixed_table, quick

import quinn
from quinn._front.cli.main import main

MONTHS = pd.date_range("1998-01-01", periods=40, freq="MS")
QUARTERS = pd.period_range("1998Q1", periods=40, freq="Q")
WEEKS = pd.date_range("2020-06-01", periods=40, freq="W-MON")  # that year has 53
DAYS = pd.date_range("2020-01-01", periods=300)


def noise(n, correlation=0.0, seed=0):
    return lfilter([1], [1, -correlation], np.random.default_rng(seed).normal(size=n))


def found(X, y=None, weights=None, **settings):
    """Return the names of the time and of the panel's columns, or None."""
    X = pd.DataFrame(X)
    X = X if "x" in X else X.assign(x=noise(len(X), seed=9))
    data = encoded(X, noise(len(X)) if y is None else y, weights, **settings)
    covariates = data.covariates
    assert (data.dependence is not None and data.dependence.series) == bool(covariates.timeline)
    return covariates.timeline and [
        covariates.names[j] for j in covariates.located + covariates.panel
    ]


def crossed(**columns):
    return pd.MultiIndex.from_product(columns.values(), names=[*columns]).to_frame(index=False)


PERIODS = {
    "1998 Q1": (QUARTERS.strftime("%Y Q%q"), QUARTERS.to_timestamp()),
    "Q1/1998": (QUARTERS.strftime("Q%q/%Y"), QUARTERS.to_timestamp()),
    "1998-01": (MONTHS.strftime("%Y-%m"), MONTHS),
    "1998M01": (MONTHS.strftime("%YM%m"), MONTHS),
    "Jan 1998": (MONTHS.strftime("%b %Y"), MONTHS),
    "1998 JANUARY": (MONTHS.strftime("%Y %B").str.upper(), MONTHS),
    "2020-W23": (WEEKS.strftime("%G-W%V"), WEEKS),
    "199801": (MONTHS.strftime("%Y%m").astype(int), MONTHS),
    "20200101": (DAYS[:40].strftime("%Y%m%d").astype(int), DAYS[:40]),
    "periods": (QUARTERS, QUARTERS.to_timestamp()),
}


@pytest.mark.parametrize("form", PERIODS)
def test_a_period_is_read_as_the_day_that_it_starts(form):
    written, starts = PERIODS[form]
    data = encoded(pd.DataFrame({"when": written[:30]}), noise(30))
    codes = data.covariates.read(pd.DataFrame({"when": written}))[:, 0]
    np.testing.assert_array_equal(codes, (starts - pd.Timestamp(0)).days)
    assert data.dependence.series


@pytest.mark.parametrize(
    "times",
    [
        np.arange(1990, 2002),
        np.arange(1790, 1980, 10),
        (1998 + np.arange(60) / 12).round(3),
        np.delete((1998 + np.arange(60) / 12).round(2), [3, 4, 20, 41]),
        pd.bdate_range("2020-01-01", periods=50),
        pd.date_range("2020-03-28", periods=72, freq="h", tz="Europe/Paris"),
        DAYS[np.random.default_rng(0).permutation(300)[:220]],
        [*DAYS[:40], DAYS[7], pd.NaT, pd.NaT],
        pd.to_timedelta(np.arange(30), "s"),
    ],
)
def test_a_plain_series_is_one_even_with_no_sign_of_dependence(times):
    assert found({"when": times}) == ["when"]
    assert found({"when": times}, series=None) is None
    assert found({"when": times}, model="paper") is None


@pytest.mark.parametrize("name", ["index", "No", "t"])
@pytest.mark.parametrize("start", [0, 1])
def test_a_count_of_the_rows_is_never_a_time(name, start):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert found({name: start + np.arange(300)}, noise(300, 1)) is None
    assert ["set series='t'" in str(each.message) for each in caught] == [True] * (name == "t")


def test_an_index_is_not_read_but_is_pointed_out():
    X = pd.DataFrame({"x": noise(300, seed=1)}, DAYS)
    with pytest.warns(UserWarning, match=r"index of X.*X.reset_index\(\)"):
        assert found(X, noise(300, 0.8)) is None
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert found(X) is None


def test_text_that_only_looks_like_periods_stays_labels():
    for labels in (["2001-02", "2002-03", "2003-04"], ["2011-12", "2012-01", "2012-13"]):
        data = encoded(pd.DataFrame({"season": labels * 10}), noise(30))
        assert data.covariates.items[0].column.kind == "category"
    X = pd.DataFrame({"when": np.repeat(PERIODS["1998 Q1"][0][:8], 5)})
    for settings, table in (({"series": None}, X), ({}, X.astype("category"))):
        assert encoded(table, noise(40), **settings).covariates.items[0].column.categorical


@pytest.mark.parametrize("groups", [None, ["region"], ["shop"]])
@pytest.mark.parametrize("series", ["auto", "day"])
@pytest.mark.parametrize("shops", [list("abcdef"), [3, 7, 12, 20, 21, 40]])
def test_the_column_that_separates_a_panel_is_found(groups, series, shops):
    X = crossed(shop=shops, day=DAYS[:20]).sample(frac=0.85, random_state=0)
    X = X.assign(region=X["shop"].isin(shops[:3]), staff=np.arange(len(X)) * 7 % 31)
    assert found(X, groups=groups, series=series)[-1] == "shop"


def test_two_columns_may_separate_a_panel():
    X = crossed(shop=list("abc"), item=[1, 2, 3, 4], year=range(2000, 2008))
    assert found(X.assign(sale=noise(96) > 0)) == ["year", "shop", "item"]
    data = encoded(X, noise(96))
    assert len(np.unique(data.covariates.places(data.training.codes, 1e3)[:, 1])) == 12


@pytest.mark.parametrize(
    ("X", "step"),
    [
        (crossed(year=range(2000, 2004), month=range(1, 13)), 1 / 12),
        (crossed(Year=range(2000, 2004), when=MONTHS[:12].strftime("%b")), 1 / 12),
        (crossed(yr=range(2000, 2006), when=["Q1", "Q2", "Q3", "Q4"]), 1 / 4),
        (pd.DataFrame({"year": DAYS.year, "month": DAYS.month, "day": DAYS.day}), 1 / 365.2425),
        (WEEKS.isocalendar()[["year", "week"]].astype(int), 7 / 365.2425),
        (crossed(date=DAYS[:5], hour=range(24)), 1 / 24),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_time_may_be_spread_over_columns(X, step):
    data = encoded(X, noise(len(X)))
    places = data.covariates.places(data.covariates.read(X), 1.0)
    np.testing.assert_allclose(np.diff(places, axis=0), [[step, 0]] * (len(X) - 1), rtol=1e-6)
    np.testing.assert_array_equal(data.training.codes, data.covariates.read(X))


@pytest.mark.parametrize("seed", range(3))
def test_a_dated_table_is_a_series_only_if_its_residuals_say_so(seed):
    X, y = mixed_table(600, seed)
    day = (X["day"] - X["day"].min()).dt.days.to_numpy()
    assert found(X, y + 3 * (day % 7 == 2) + (day / 100) ** 2) is None
    assert found(X, y + noise(300, 0.9, seed)[day]) == ["day"]
    own = noise(900, 0.9, seed)[day + 300 * pd.factorize(X["site"])[0]]
    assert found(X, y + own) == ["day", "site"]


@pytest.mark.parametrize("seed", range(3))
def test_a_grid_is_a_time_only_if_no_curve_explains_its_noise(seed):
    x = np.linspace(0, 1, 800)
    for curve in (np.sin(60 * x), x > 0.4, np.sin(2 / (x + 0.1)), np.abs(x - 0.3)):
        for size in (0.003, 0.03, 0.3):
            assert found({"x": x}, curve + size * noise(800, seed=seed)) is None
    assert found({"x": x}, noise(800, 1, seed)) == ["x"]


@pytest.mark.parametrize("seed", range(3))
def test_numbered_days_are_a_series_unless_they_follow_a_curve_or_come_round(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"day": rng.integers(365, size=500)})
    season = 2 * np.sin(X["day"] / 58) + rng.normal(size=500)
    weather = season + noise(365, 0.6, seed + 1)[X["day"]]
    assert found(X, weather)
    assert not found(X, season)
    assert not found(X.rename(columns={"day": "days"}), weather)
    assert not found(X.assign(year=rng.integers(2000, 2010, size=500)), weather)


def test_rush_hours_are_no_series():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"when": DAYS[0] + pd.to_timedelta(rng.integers(10 * 86_400, size=1500), "s")})
    assert found(X, noise(1500) + 3 * X["when"].dt.hour.isin([8, 17])) is None


def test_a_designed_experiment_is_no_panel():
    X = crossed(dose=np.arange(0, 100, 5), strain=list("abcd"))
    assert found(X, np.sin(X["dose"] / 10) + 0.1 * noise(80)) is None


def test_the_finding_yields_to_what_was_declared_and_copes_with_copies():
    X, y = (
        pd.DataFrame({"day": DAYS[:60], "u": noise(60, seed=1), "x": noise(60, seed=2)}),
        noise(60),
    )
    assert found(X, y, np.linspace(1, 2, 60)) is None
    assert found(X, y, np.full(60, 2), weighting="frequency") is None
    assert found(X, quinn.censored(y, entry=-9)) is None
    assert found(X, y, coordinates=["u", "x"]) is None
    assert found(X, y, groups=["day"]) is None
    assert found(X, y, np.arange(60) % 9 > 0, linear=["day"]) == ["day"]
    rows = np.r_[0:60, 0:25]
    twice = encoded(X.iloc[rows], y[rows])
    assert twice.dependence
    np.testing.assert_array_equal(twice.training.frequencies, np.ones(60))


def test_a_fit_says_what_it_found_and_takes_rows_with_no_time():
    X = crossed(shop=["a", "b"], day=DAYS[:60])
    X.loc[[3, 70], "day"] = pd.NaT
    model = quick().fit(X, noise(120, 0.9))
    assert "there is a series for each shop" in model.summary()
    assert "the fit found that day is a time; series=None turns that off" in model.summary()
    found, plain = (model.predict(X[2:4], n_draws=8, given=each) for each in ("auto", None))
    assert found[0] != pytest.approx(plain[0], abs=1e-3)
    assert found[1] == pytest.approx(plain[1], abs=1e-3)


@pytest.mark.parametrize("form", ["1998 Q1", "Jan 1998", "199801"])
def test_the_command_line_finds_periods(form, tmp_path, capsys):
    table = pd.DataFrame({"when": PERIODS[form][0], "y": noise(40, 0.9)})
    table[:38].to_csv(tmp_path / "old.csv", index=False)
    table[38:].to_csv(tmp_path / "new.csv", index=False)
    fit = ["fit", f"{tmp_path}/old.csv", "--response=y", "--effort=0.05", "--jobs=1"]
    assert main([*fit, f"--out={tmp_path}/fit.nc"]) == 0
    assert "--series none turns that off" in capsys.readouterr().out
    assert main(["predict", f"{tmp_path}/fit.nc", f"{tmp_path}/new.csv", "--quantiles=0.5"]) == 0
    answers = np.loadtxt(capsys.readouterr().out.splitlines()[1:])
    np.testing.assert_allclose(answers, quinn.load(tmp_path / "fit.nc").predict(table[38:]), 1e-4)
    if form != "199801":
        assert main([*fit, "--series", "none"]) == 1
