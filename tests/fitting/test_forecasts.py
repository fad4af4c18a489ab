"""What the plain call makes of a series: its cycles, its unusual stretches and its wandering."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from support import LONGER, SEED, posed, quick

import quinn
from quinn._data.calendar_parts import parts_of
from quinn._data.terms.dates import CYCLES, Cycle, Episode, Harmonics
from quinn._front.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:The fit is not reliable")


def dates(n, step="D"):
    return pd.DataFrame({"when": pd.date_range("2018-01-01", periods=n, freq=step)})


def normal(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def terms(X, y, kind, **settings):
    covariates = posed(X, y, **settings)[1].covariates
    return [term for term in covariates.items[0].terms if type(term) is kind]


def periods(X, y, **settings):
    return sorted(t.period for t in terms(X, y, Cycle, **settings) if t.period not in CYCLES)


def wave(n, period):
    return np.sin(2 * np.pi * np.arange(n) / period)


@pytest.mark.parametrize("period", [5, 24, 17.3, 60])
@pytest.mark.parametrize("noise", ["white", "walk"])
def test_a_cycle_of_any_length_is_found(period, noise):
    y = 10 * wave(400, period) + (2 * normal(400) if noise == "white" else normal(400).cumsum() / 2)
    assert periods(dates(400), y) == pytest.approx([period], rel=0.01)


def test_a_cycle_is_a_whole_number_of_steps_if_it_may_be_and_keeps_its_shape():
    y = 10 * (np.arange(300) % 24 < 4) + 8 * wave(300, 12) + normal(300)
    assert periods(dates(300), y) == [24]
    assert {2, 3, 4} <= {k for term in terms(dates(300), y, Harmonics) for k in term.harmonics}


def test_two_cycles_are_found_along_numbers():
    X = pd.DataFrame({"time": 100 + np.arange(500) / 4})
    y = 3 * wave(500, 11) + 3 * wave(500, 37) + normal(500)
    assert periods(X, y) == pytest.approx([11 / 4, 37 / 4], rel=0.005)


def test_noise_of_any_colour_has_no_cycle_and_no_episode():
    for seed in range(12):
        y = signal.lfilter([1], [1, -[0, 0.7, 1][seed % 3]], normal(250, seed))
        item = posed(dates(250), np.exp(y) if seed % 6 == 1 else y)[1].covariates.items[0]
        assert not item.term(Episode)
        assert [term.period for term in item.terms if isinstance(term, Cycle)] == [7]


def test_periods_overrule_the_search():
    X, y = dates(300), 5 * wave(300, 24) + normal(300)
    assert periods(X, y, periods=None) == []
    assert periods(X, y, periods=[10, 7]) == [10]
    assert periods(X, y, periods=24, linear=["when"]) == [24]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"periods": [0]}, "periods=0.*above 0"),
        ({"periods": "weekly"}, "periods='weekly'.*number"),
        ({"periods": [12], "series": None}, "periods gives the cycles.*Name that column in series"),
        ({"periods": [12], "increasing": ["when"]}, "'when' has a direction"),
        ({"periods": [12], "model": "paper"}, "Use the default model"),
    ],
)
def test_wrong_periods_are_refused(settings, message, no_sampling):
    with pytest.raises(ValueError, match=message):
        quick(**settings).fit(dates(50), normal(50))


def test_the_command_line_takes_periods(tmp_path, capsys):
    dates(80).assign(y=wave(80, 10) + normal(80)).to_csv(path := tmp_path / "a.csv", index=False)
    flags = f"--response y --periods 10 16.5 --effort 0.05 --seed {SEED} --jobs 1"
    assert main(["fit", str(path), *flags.split()]) == 0
    assert "it comes round every 10 and every 16.5 days" in capsys.readouterr().out


def test_months_timed_in_rounded_years_are_forecast_with_their_season():
    years = 1998 + np.arange(108) / 12
    X, mean = pd.DataFrame({"time": years.round(3)}), 5 * np.cos(2 * np.pi * years)
    mean[11::12] += 6
    model = quick().fit(X[:96], (mean + normal(108))[:96])
    assert np.std(model.predict(X[96:]) - mean[96:]) < 0.7


@pytest.mark.parametrize(("size", "start"), [(40, 114), (-20, 60)])
def test_ten_unusual_weeks_do_not_come_back(size, start):
    X, mean = dates(208, "7D"), 100 + 10 * wave(208, 365.25 / 7)
    y = (mean + 3 * normal(208))[:156]
    y[start : start + 10] += size
    model = quick().fit(X[:156], y)
    low, median, high = model.predict(X[156:], [0.05, 0.5, 0.95]).T
    assert np.mean((median - mean[156:])[start % 52 :][:10]) / size < 0.05
    assert np.std(median - mean[156:]) < 2
    assert np.all(high - low < 1.5 * 9.9)
    first, last = X["when"][[start, start + 9]].astype(str)
    assert f"{first} to {last} was like no other time" in model.summary()


def test_shocks_that_recur_or_go_on_are_not_set_apart():
    place = np.arange(300)
    often = np.isin(place // 6, [4, 13, 29, 41])
    for shocked in (often, place >= 290):
        assert not terms(dates(300), normal(300) + 12 * shocked, Episode)


def test_a_walks_intervals_grow_with_the_horizon():
    y = 200 + normal(300).cumsum()
    model = quick(**LONGER).fit(dates(300), y)
    low, high = model.predict_distribution(model.future(120)).interval(0.9).T
    sd = np.sqrt(np.arange(1, 121))
    assert np.mean(stats.norm.cdf(high, y[-1], sd) - stats.norm.cdf(low, y[-1], sd)) > 0.8
    np.testing.assert_allclose((high - low)[[0, 9, 119]] / 3.29, sd[[0, 9, 119]], rtol=0.3)


@pytest.mark.parametrize("shared", [0, 0.5])
def test_a_panels_paths_share_their_shocks_as_far_as_the_data_do(shared):
    steps = np.sqrt(shared) * normal(60, 1) + np.sqrt(1 - shared) * normal(480).reshape(8, 60)
    X = pd.concat([dates(60, "QS").assign(state=name) for name in "abcdefgh"], ignore_index=True)
    model = quick(**LONGER).fit(X, 100 + steps.cumsum(axis=1).ravel())
    paths = model.predict_distribution(model.future(1)).sample(4000, 0)
    seen, drawn = (np.corrcoef(each)[np.triu_indices(8, 1)].mean() for each in (steps, paths))
    assert drawn == pytest.approx(seen, abs=0.1)
    assert "the shocks of two series have a correlation of" in model.summary()


def test_a_long_table_of_independent_days_is_fitted_as_independent():
    X, y = dates(400), normal(400)
    assert posed(X, y, series="when")[0].links
    model = quick().fit(X, y)
    assert "showed no dependence" in model.summary()
    ahead = model.future(3)
    np.testing.assert_array_equal(
        *(model.predict_distribution(ahead, given=g).quantile(0.9) for g in (None, (X, y)))
    )


def test_saved_without_its_rows_a_series_still_forecasts(tmp_path):
    X = pd.concat([dates(n).assign(shop=name) for name, n in (("a", 50), ("b", 45))])
    model = quick().fit(X.reset_index(drop=True), normal(95).cumsum())
    model.save(tmp_path / "fit.nc", training_data=False)
    bare, ahead = quinn.load(tmp_path / "fit.nc"), model.future(5)
    whole, found = (m.predict_distribution(ahead) for m in (model, bare))
    np.testing.assert_allclose(found.interval(), whole.interval(), atol=1e-5)
    np.testing.assert_allclose(found.sample(9, 0), whole.sample(9, 0), atol=1e-4)
    with pytest.warns(UserWarning, match="rows that do not come after them, as at row 1"):
        mixed = bare.predict_distribution(pd.concat([ahead[:1], X[49:50]])).quantile(0.5)
    alone = model.predict_distribution(X[49:50], given=None).quantile(0.5)
    np.testing.assert_allclose(mixed, [whole.quantile(0.5)[0], alone[0]], atol=1e-3)


@pytest.mark.parametrize("step", ["MS", "ME", "BME", "QS"])
def test_months_have_no_weekday(step):
    days = (dates(240, step)["when"] - pd.Timestamp(0)).dt.days.to_numpy(float)
    assert list(parts_of(days)) == ["month"]
    assert "hour" not in parts_of(days[0] + np.arange(50.0))
    assert {"hour", "weekday"} <= set(parts_of(days[0] + np.arange(50) / 24))


def test_a_monthly_table_is_not_warned_of_saturdays():
    X = dates(240, "MS")
    y = normal(240) + 3 * (X["when"].dt.day_of_week == 5)
    assert (
        not quinn.misfit(quick(series=None).fit(X, y)).astype(str).sum().str.contains("day").any()
    )


# A monthly series of the M3 competition (Makridakis and Hibon, 2000).
SMOOTH = """
4985 4969 4980 4989 4993 4995 4997 4362 5047 5044 5032 5036 5091 5101 5122 5126 5144 5164 5164
5181 5187 5196 5192 5201 5215 5220 5210 5222 5229 5233 5237 5223 5244 5251 5251 5256 5261 5253
5251 5245 5249 5148 5245 5219 5262 5260 5283 5291 5299 5308 5319 5343 5341 5342 5349 5366 5394
5412 5428 5439 5445 5462 5482 5491 5497 5515 5526 5533 5536 5544 5559 5571 5588 5602 5587 5607
5621 5635 5651 5540 5625 5638 5661 5741 5754 5766 5772 5776 5794 5804 5799 5804 5811 5812 5805
5818 5813 5777 5768 5762 5763 5755 5757 5763 5754 5750 5745 5739 5717 5719 5716 5713 5711 5711
5707 5701 5704
"""


@pytest.mark.filterwarnings("ignore")
def test_a_smooth_series_is_not_fitted_from_beyond_the_limit_of_its_scores():
    y = np.array(SMOOTH.split(), float)
    X = pd.DataFrame({"date": pd.date_range("1950", periods=len(y), freq="MS")})
    model = quinn.QuinnRegressor(draws=30, random_state=0).fit(X, y)
    assert model.predict(model.future(1))[0] == pytest.approx(y[-1], abs=60)
    assert np.median(np.abs(model.predict_distribution(X, given=None).zscore(y))) < 5.9
