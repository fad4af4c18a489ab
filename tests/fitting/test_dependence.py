"""Series and maps: what is learned, what is predicted given other rows, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from support import LONGER, SEED, posed, quick, series_covariance

import quinn
from quinn._front.cli.main import main


def noise(n, correlation=0.8, seed=0):
    shocks = np.random.default_rng(seed).normal(size=n + 50) * np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], shocks)[50:]


def days(n, start="2020-01-01"):
    x = np.random.default_rng(1).normal(size=n)
    return pd.DataFrame({"day": pd.date_range(start, periods=n), "x": x})


@pytest.fixture(scope="module")
def series():
    X = days(500)
    y = (X["x"] + noise(500)).rename("y")
    return quick(series="day", **LONGER).fit(X, y), X, y


def correlation(model):
    """Return the correlation of z-scores one step apart, without the level's and the slope's."""
    dynamics, weights = model._fit.network.dependence, model._fit.thinned("all")
    weights = weights.reshape(-1, weights.shape[-1]).astype(float)
    ranges, shares = dynamics.parameters(weights)
    swings = 1 - shares[1:3].sum(axis=0)
    return np.median(1 - dynamics.changes(weights, 1).sum(axis=0) / 2 / swings), np.median(
        ranges[0]
    )


def test_the_range_and_the_strength_are_found_and_shown(series):
    found, reach = correlation(series[0])
    assert found == pytest.approx(0.8, abs=0.08)
    assert f"a swing has a range of {reach:.3g} days (" in series[0].summary()


def test_the_bands_allow_for_the_dependence_and_a_plain_fit_warns(series):
    model, X, y = series
    with pytest.warns(UserWarning, match="correlation of 0.[5-8].*Set series='day'"):
        plain = quick(series=None, **LONGER).fit(X, y)
    wide, narrow = (
        m.predict_distribution(X, given=None).pool().draws().quantile(0.5).std().item()
        for m in (model, plain)
    )
    assert wide > 2 * narrow
    with pytest.warns(UserWarning, match="scored given all the others"):
        table = quinn.compare({"series": model, "plain": plain}, "loo")
    # Given both neighbours, the noise has a variance of (1 - 0.64) / (1 + 0.64).
    assert table["elpd"]["series"] / 500 == pytest.approx(
        stats.norm.entropy(0, 0.22**0.5) * -1, abs=0.1
    )


def test_a_sound_series_passes_its_checks(series):
    model = series[0]
    assert quinn.misfit(model).empty
    counts = quinn.calibration(model, levels=[0.1, 0.5, 0.9])
    np.testing.assert_allclose(counts["observed"], counts["expected"], atol=25)


def test_a_forecast_is_that_of_an_autoregression_and_fades(series):
    model, X, _ = series
    last = X[-1:].assign(x=0.0)
    ahead = pd.concat([last.assign(day=last["day"] + pd.Timedelta(days=k)) for k in (1, 3, 200)])
    dist, marginal = (
        model.predict_distribution(ahead, given=(last, [1.5])),
        model.predict_distribution(ahead, given=None),
    )
    np.testing.assert_allclose(dist.mean()[:2], [1.2, 0.77], atol=0.25)
    np.testing.assert_allclose(dist.std()[:2], [0.6, 0.86], atol=0.15)
    # All that is left of the reading is what each draw gives to a level that wanders.
    fit = model._fit
    moments = fit.covariates.moments(fit.covariates.read(pd.concat([last, ahead[2:]])))
    draws = fit.thinned("auto").reshape(-1, fit.network.size).astype(float)
    left = np.array([series_covariance(fit.network.dependence, w, moments)[0, 1] for w in draws])
    surprise = 1.5 - marginal.draws().mean().values.reshape(len(left), -1)[:, 0]
    assert np.median(left) < 0.1
    assert dist.mean()[2] - marginal.mean()[2] == pytest.approx(np.mean(left * surprise), abs=0.02)
    bands = dist.bands().quantile(0.5)
    assert np.all((bands["lower"] < bands["estimate"]) & (bands["estimate"] < bands["upper"]))
    assert dist.pool([1, 3, 0]).cdf(1.0)[0] == pytest.approx(dist.cdf(1.0) @ [0.25, 0.75, 0])


def test_paths_and_totals_keep_the_dependence(series):
    model, X, y = series
    week = days(7, "2021-05-15").assign(x=0.0)
    paths = model.predict_distribution(week, given=None).sample(4000, 0)
    assert np.corrcoef(paths)[0, [1, 3]] == pytest.approx([0.8, 0.51], abs=0.13)
    dist = model.predict_distribution(week, given=(X, y))
    paths, totals = dist.sample(4000, 0), dist.total(4000, random_state=1)
    np.testing.assert_allclose(paths.mean(axis=1), dist.mean(), atol=0.06)
    np.testing.assert_allclose(paths.std(axis=1), dist.std(), rtol=0.06)
    assert totals.std() == pytest.approx(paths.sum(axis=0).std(), rel=0.08)
    assert totals.std() > 1.7 * np.sqrt(np.sum(dist.std() ** 2))


def test_saving_and_pickling_keep_every_answer(series, tmp_path):
    model, X, y = series
    model.save(tmp_path / "fit.nc", training_data=False)
    dist, again = (
        m.predict_distribution(X[-3:], given=(X[:-3], y[:-3]))
        for m in (model, quinn.load(tmp_path / "fit.nc"))
    )
    for other in (again, pickle.loads(pickle.dumps(dist))):
        np.testing.assert_array_equal(other.quantile(0.3), dist.quantile(0.3))
        np.testing.assert_array_equal(other.sample(5, 0), dist.sample(5, 0))


def test_the_rows_order_changes_nothing():
    X = days(120).sample(200, replace=True, random_state=0).reset_index(drop=True)
    y, order = noise(200), np.random.default_rng(0).permutation(200)
    for option in ({"series": "day"}, {"coordinates": ["x", "u"]}):
        X["u"] = np.arange(200.0) % 7
        one, other = posed(X, y, **option)[0], posed(X.iloc[order], y[order], **option)[0]
        np.testing.assert_array_equal(one.links.places, other.links.places)
        np.testing.assert_allclose(one.rows.lower, other.rows.lower, atol=1e-12)


def test_each_group_has_a_series_of_its_own():
    X = pd.DataFrame({"site": np.repeat(list("abcdef"), 60), "t": np.tile(np.arange(60.0), 6)})
    model = quick(series="t", groups=["site"]).fit(X, noise(360))
    new = pd.DataFrame({"site": ["a", "b", "new"], "t": 60.0})
    seen = pd.DataFrame({"site": ["a"], "t": 59.0}), [2.0]
    moved = model.predict_distribution(new, given=seen).quantile(0.5) - model.predict(
        new, n_draws=200, given=None
    )
    assert moved[0] > 0.8
    np.testing.assert_allclose(moved[1:], 0, atol=1e-6)


def test_wet_days_follow_wet_days():
    X, latent = days(900)[["day"]], noise(900)
    rain = np.where(latent > 0.2, np.expm1(latent - 0.2), 0).round(2)
    model = quick(series="day", atoms=[0], bounds=(0, None), resolution=0.01, **LONGER).fit(X, rain)
    assert correlation(model)[0] == pytest.approx(0.8, abs=0.08)
    dry, wet = (
        model.predict_distribution(X[1::30], given=(X[::30], np.full(30, y))).sf(0).mean()
        for y in (0, 1.0)
    )
    # By quadrature, the true chances are 0.17 and 0.81.
    assert [dry, wet] == pytest.approx([0.17, 0.81], abs=0.08)


def test_kriging_a_map_beats_its_marginal():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((400, 2)), columns=["u", "v"])
    distance = np.linalg.norm(X.to_numpy()[:, None] - X.to_numpy(), axis=2)
    covariance = 0.9 * np.exp(-distance / 0.15) + 0.1 * np.eye(400)
    y = np.linalg.cholesky(covariance) @ rng.normal(size=400)
    model = quick(coordinates=["u", "v"], **LONGER).fit(X[:300], y[:300])
    found = model.predict_distribution(X[300:], given=(X[:300], y[:300]))
    best = covariance[300:, :300] @ np.linalg.solve(covariance[:300, :300], y[:300])
    assert np.std(found.quantile(0.5) - best) < 0.15
    assert quinn.metrics.coverage(found, y[300:]) == pytest.approx(0.9, abs=0.09)
    assert "Map         u, v: a range of 0." in model.summary()


def test_the_command_line_forecasts(series, tmp_path, capsys):
    _, X, y = series
    X.assign(y=y)[:150].to_csv(seen := tmp_path / "seen.csv", index=False)
    X[150:153].to_csv(new := tmp_path / "new.csv", index=False)
    fit = ["fit", seen, "--response=y", "--series=day", "--effort=0.1", f"--seed={SEED}"]
    assert main([*map(str, fit), f"--out={tmp_path}/fit.nc", f"--report={tmp_path}/page.html"]) == 0
    capsys.readouterr()
    assert main(["predict", f"{tmp_path}/fit.nc", str(new), f"--given={seen}", "--mean"]) == 0
    found = np.loadtxt(capsys.readouterr().out.splitlines()[1:], delimiter=",")
    dist = quinn.load(tmp_path / "fit.nc").predict_distribution(
        X[150:153], given=(X[:150], y[:150])
    )
    np.testing.assert_allclose(found[:, [1, 3]].T, [dist.quantile(0.5), dist.mean()], atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "change", "message"),
    [
        ({"series": "when"}, {}, "series must name columns of X.*'when'"),
        ({"series": "site"}, {}, "'site' is in series, which needs dates or numbers"),
        ({"series": "gappy"}, {}, "'gappy' says where.*missing at row 3.*Fill it in"),
        ({"series": "same"}, {}, "All rows have the same 'same'"),
        ({"series": "day", "groups": ["day"]}, {}, "'day' is in series and groups, which conflict"),
        ({"series": "day", "coordinates": ["x", "same"]}, {}, "series or coordinates, not both"),
        ({"coordinates": ["x"]}, {}, "two different columns"),
        ({"coordinates": ["x", "day"]}, {}, "'day' is in coordinates, which needs numbers"),
        ({"series": "day", "model": "paper"}, {}, "Use the default model"),
        ({"series": "day"}, {"sample_weight": np.full(40, 2)}, "The weight is 2 at row 0"),
        ({"series": "day"}, {"y": quinn.censored(noise(40), entry=-9)}, "entered late"),
    ],
)
def test_what_cannot_be_done_is_refused_before_sampling(settings, change, message, no_sampling):
    X = days(40).assign(
        site=["a", "b"] * 20, same=1.0, gappy=np.where(np.arange(40) == 3, np.nan, 1)
    )
    with pytest.raises(ValueError, match=message):
        quick(**settings).fit(X, **{"y": noise(40)} | change)


def test_a_wrong_given_is_refused(series, model, table):
    dependent, X, y = series
    with pytest.raises(ValueError, match="given needs a fit with series or coordinates"):
        model.predict_distribution(table[0], given=table)
    for given, message in ((X, "a pair"), ((X, y[1:]), "500 rows but y has 499")):
        with pytest.raises(ValueError, match=message):
            dependent.predict_distribution(X, given=given)
