"""The next times of a series, and all that forecasts them: backtests, plots, files and reports."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pages import report
from scipy import stats
from support import encoded, quick

import quinn
from quinn._data.future import Future
from quinn._front.cli.main import main
from quinn._front.report.forecast import outlook

QUARTERS = pd.period_range("1998Q1", periods=60, freq="Q")
HOURS = pd.date_range("2024-01-01", periods=24 * 28, freq="h")
OPEN = HOURS[(HOURS.dayofweek < 6) & (HOURS.hour >= 9) & (HOURS.hour < 17)]
DAYS = pd.date_range("2019-11-01", periods=140)


def dates(freq, start="2019-01-01", periods=60, **more):
    return pd.date_range(start, periods=periods, freq=freq, **more)


def crossed(**columns):
    return pd.MultiIndex.from_product(columns.values(), names=[*columns]).to_frame(index=False)


def walk(n, seed=0):
    return np.random.default_rng(seed).normal(size=n).cumsum()


def following(X, steps, **settings):
    data = encoded(X, walk(len(X)), **settings)
    future = Future(data.covariates)
    frame = future.frame(future.outlook(data.training.codes), steps)
    np.testing.assert_array_equal(future.read(frame), data.covariates.read(frame))
    return frame


FREQUENCIES = "D B W 2W 28D 3D MS ME BME BMS QS QE-NOV YS YE 2MS WOM-3FRI h 15min 7s"
TIMES = {
    **{f: dates(f) for f in FREQUENCIES.split()},
    "the 30th": [pd.Timestamp("2019-01-30") + pd.DateOffset(months=k) for k in range(60)],
    "three days a week": DAYS[DAYS.dayofweek.isin([0, 2, 4])],
    "opening hours": OPEN,
    "hours as the clocks change": dates("h", "2024-03-29", tz="Europe/Paris"),
    "days as the clocks change": dates("D", "2024-02-10 08:00", tz="Europe/Paris"),
    "days after the clocks changed": dates("D", "2024-03-10", tz="Europe/Paris"),
    "seconds": dates("D", unit="s"),
    "dates": dates("MS").date,
    "ISO": dates("W").strftime("%Y-%m-%d"),
    "ISO times": dates("h").strftime("%Y-%m-%dT%H:%M"),
    "periods": QUARTERS,
    "fiscal periods": pd.period_range("1998Q1", periods=60, freq="Q-MAR"),
    "weekly periods": pd.period_range("2020-01-01", periods=60, freq="W"),
    "1998 Q1": QUARTERS.strftime("%Y Q%q"),
    "Mar 1998": dates("MS").strftime("%b %Y"),
    "March 1998": dates("MS").strftime("%B %Y"),
    "2020-W53": dates("W-MON", "2020-01-01").strftime("%G-W%V"),
    "199803": dates("MS").strftime("%Y%m").astype(int),
    "years": np.arange(1950, 2010),
    "decades": np.arange(1700, 2010, 10),
    "1998.083": (1998 + np.arange(60) / 12).round(3),
    "1998.08": (1998 + np.arange(60) / 12).round(2),
    "the middles of months": (1998 + np.arange(0.5, 60) / 12).round(3),
    "twelfths": 1998 + np.arange(60) / 12,
    "durations": pd.to_timedelta(np.arange(60) * 5, "min").as_unit("ms"),
}  # fmt: skip


@pytest.mark.parametrize("gaps", [[], [3, 11, 12]])
@pytest.mark.parametrize("name", TIMES)
def test_the_future_is_what_came_next(name, gaps):
    X = pd.DataFrame({"when": TIMES[name]})
    found = following(X[:-15].drop(gaps).sample(frac=1, random_state=0), 15)
    pd.testing.assert_frame_equal(found, X[-15:].reset_index(drop=True), rtol=1e-12)


@pytest.mark.parametrize(
    "X",
    [
        crossed(year=range(2000, 2005), month=range(1, 13)),
        crossed(year=range(60, 65), name=dates("MS")[:12].strftime("%b")),
        crossed(yr=range(2000, 2010), qtr=["Q1", "Q2", "Q3", "Q4"]),
        pd.DataFrame({"year": DAYS.year, "month": DAYS.month, "day": DAYS.day})[:130].astype(int),
        dates("W-MON", "2020-01-01").isocalendar()[["year", "week"]].astype(int),
        crossed(date=DAYS[:5], hour=range(24)),
        crossed(day=range(1, 6), hour=range(24)),
    ],
)
def test_a_time_in_several_columns_carries_on_in_them(X):
    pd.testing.assert_frame_equal(following(X[:-15], 15), X[-15:].reset_index(drop=True))


def test_each_series_of_a_panel_carries_on_from_its_own_end():
    X = crossed(shop=["a", "b"], item=[7, 9], year=range(2000, 2010))[:-2]
    expected = crossed(shop=["a", "b"], item=[7, 9], year=[2010, 2011])
    expected.loc[6:, "year"] -= 2
    pd.testing.assert_frame_equal(following(X, 2), expected)


@pytest.fixture(scope="module")
def panel():
    X = crossed(shop=["north", "south", "=west"], when=QUARTERS[:30].strftime("%Y Q%q"))
    y = pd.Series(100 + np.concatenate([walk(30, k) for k in range(3)]), name="sales")
    return quick(n_jobs=1).fit(X, y), X, y


def predicted(capsys, *words):
    capsys.readouterr()
    failed = main(["predict", *map(str, words), "--jobs=1"])
    output, notes = capsys.readouterr()
    return notes if failed else pd.read_csv(io.StringIO(output))


def test_the_command_line_forecasts_ahead(panel, tmp_path, capsys):
    model, X, y = panel
    model.save(fit := tmp_path / "fit.nc")
    found, rows = predicted(capsys, fit, "--ahead", 2), model.future(2)
    assert found["shop"].tolist() == ["'=west"] * 2 + ["north"] * 2 + ["south"] * 2
    assert found["when"].tolist() == ["2005 Q3", "2005 Q4"] * 3
    np.testing.assert_allclose(found["q0.5"], model.predict(rows), rtol=1e-5)
    X.assign(sales=y)[:20].to_csv(seen := tmp_path / "seen.csv", index=False)
    assert predicted(capsys, fit, "--ahead=1", "--given", seen)["when"].tolist() == ["2003 Q1"]
    assert len(predicted(capsys, fit, "--mean", seen)) == 20
    assert "has its own 'shop', 'when'" in predicted(capsys, fit, seen, "--ahead=1")
    assert "--ahead" in predicted(capsys, fit, "--ahead=0")
    model.save(fit, training_data=False)
    pd.testing.assert_frame_equal(quinn.load(fit).future(2), rows)


def test_other_covariates_come_from_a_file_or_repeat_with_the_calendar(tmp_path, capsys):
    X = pd.DataFrame({"day": DAYS, "shut": DAYS.dayofweek == 6, "price": walk(140, 1)})
    model = quick(n_jobs=1).fit(X[:137], (walk(140) / 10 - 30 * X["shut"])[:137])
    model.save(fit := tmp_path / "fit.nc")
    assert "but not 'shut', 'price'" in predicted(capsys, fit, "--ahead=3")
    X[137:].drop(columns="day").to_csv(new := tmp_path / "new.csv", index=False)
    found = predicted(capsys, fit, "--ahead=3", new)
    assert found["day"].tolist() == ["2020-03-17", "2020-03-18", "2020-03-19"]
    np.testing.assert_allclose(found["q0.5"], model.predict(X[137:]), rtol=1e-4)
    assert "has 3 rows, and --ahead gives 4" in predicted(capsys, fit, new, "--ahead=4")
    (fan,) = outlook(model._fit, False)["fans"]
    assert np.flatnonzero(fan.quantiles[:, 2] < -15).tolist() == [5]


def test_what_has_no_series_has_no_future(model, table):
    for call in (lambda: model.future(3), lambda: quinn.plot.forecast(model, table[0])):
        with pytest.raises(ValueError, match="needs a series.*Fit again with series='day'"):
            call()


def test_the_plot_has_each_series_past_and_its_fan(panel):
    model, _, y = panel
    rows = model.future(4)
    ax = quinn.plot.forecast(model, rows, ax=Figure().subplots())
    assert [each.get_title() for each in ax.child_axes] == ["=west", "north", "south"]
    past, median = ax.child_axes[1].lines
    np.testing.assert_allclose(past.get_ydata(), y[:30])
    np.testing.assert_allclose(median.get_ydata(), model.predict(rows)[4:8])
    assert quinn.plot.forecast(model, rows[:1], ax=Figure().subplots()).get_title() == "=west"


def test_the_report_forecasts_a_panels_average_and_names_no_series(panel):
    model = panel[0]
    page = report(model)
    assert "average sales of the 3 series" in page.text
    assert "past" not in page.pictures["The forecast"]
    assert "north" not in page.everything
    assert [name for name in page.pictures if "forecast" in name] == ["The forecast"]
    median = float(page.text.split("2005 Q3|")[1].split("|")[1])
    assert median == pytest.approx(model.predict(model.future(1)).mean(), abs=0.3)
    assert len(outlook(model._fit, True)["named"]) == 3
    ragged = replace(model._fit, training=model._fit.training.take(np.r_[:29, 30:59, 60:90]))
    assert outlook(ragged, False) is None
    assert outlook(ragged, True)["fans"][0].title == "=west"


def test_a_backtest_scores_fits_to_the_past_alone():
    X, season = pd.DataFrame({"when": dates("QS", periods=40)}), np.tile([0, 9, 3, -5], 10)
    y, levels = season + walk(40), np.arange(1, 20) / 20
    order = np.random.default_rng(0).permutation(40)
    table = quinn.backtest(quick(n_jobs=1), X.iloc[order], y[order], steps=5, origins=2)
    assert list(table) == ["origin", "step", "loss", "coverage", "naive_loss"]
    assert table["origin"].tolist() == [X["when"][29]] * 5 + [X["when"][34]] * 5
    assert table["step"].tolist() == [1, 2, 3, 4, 5] * 2
    seen = order[order < 35]
    dist = quick(n_jobs=1).fit(X.iloc[seen], y[seen]).predict_distribution(X[35:])
    assert table["loss"][5:].mean() == pytest.approx(quinn.metrics.pinball(dist, y[35:]))
    assert table["coverage"][5:].mean() == pytest.approx(quinn.metrics.coverage(dist, y[35:]))
    # The fifth step repeats the first quarter of the last year, from two years before.
    spread = np.sqrt(2 * np.mean((y[4:35] - y[:31]) ** 2))
    miss = y[39] - stats.norm.ppf(levels, y[31], spread)
    assert table["naive_loss"][9] == pytest.approx(
        np.maximum(levels * miss, (levels - 1) * miss).mean()
    )


def test_a_backtest_that_cannot_be_made_is_refused_before_sampling(no_sampling):
    X = pd.DataFrame({"year": range(2000, 2012)})
    with pytest.raises(ValueError, match="12 times.*Lower steps or origins"):
        quinn.backtest(quick(), X, walk(12), steps=6)
    with pytest.raises(ValueError, match="needs a time"):
        quinn.backtest(quick(), pd.DataFrame({"x": walk(12, 1)}), walk(12), steps=1)
