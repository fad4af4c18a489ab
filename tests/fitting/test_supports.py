"""Grids and limits that the fit finds for itself."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.model_selection import cross_val_score
from support import LONGER, SEED, encoded, posed, quick

import quinn
from benchmarks import support_tables as tables
from quinn._front.cli.main import main

INF = np.inf


def found(X, y, **settings):
    warp = posed(X, y, **settings)[1].warp
    return warp.grid.step if warp.discrete else None, warp.lower, warp.upper


def at(x):
    return pd.DataFrame({"x": np.atleast_1d(x)})


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "counts": (1, 0, INF),
        "sparse counts": (1, 0, INF),
        "yes or no": (1, 0, 1),
        "ratings": (1, 1, 5),
        "half stars": (0.5, 1, 5),
        "tenths": (0.1, -INF, INF),
        "sizes": (2.5, -INF, INF),
        "grade points": (pytest.approx(0.3), 0, 4),
        "shares": (None, 0, 1),
        "percentages": (None, 0, 100),
        "rounded percentages": (None, 0, 100),
    }.items(),
)
def test_a_plain_grid_or_limit_is_found_unless_that_is_turned_off(name, expected):
    X, y = tables.table(name, 0)
    assert found(X, y) == expected
    for off in ({"discrete": False, "bounds": None, "atoms": []}, {"model": "paper"}):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("quinn._data.ties.warn", lambda _: None)
            assert found(X, y, **off) == (None, -INF, INF)


def test_prices_distant_values_and_trends_stay_as_they_are():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 500)
    trend = rng.normal(30 + 65 * x, 2)
    assert 96 < trend.max() < 100
    for y in (rng.normal(300 + 200 * x, 30).round(), rng.normal(50 + 10 * x, 3), trend):
        assert found(at(x), y) == (None, -INF, INF)
    assert found(at(x), trend.round()) == (1, -INF, INF)


def test_a_grid_is_coarse_beside_the_noise_about_a_curve_too():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 500)
    assert found(at(x), rng.normal(30 * np.cos(12 * x), 1).round()) == (1, -INF, INF)


@pytest.mark.parametrize(
    ("name", "strays"),
    [
        ("ratings", [3.27]), ("ratings", [3.5]), ("ratings", [3.0412] * 6), ("ratings", [5.2, 0.9]),
        ("counts", [0.25, 7.001]), ("sparse counts", [0.5]), ("yes or no", [0.48]),
        ("half stars", [3.1]), ("tenths", [36.85, 37.123]), ("sizes", [50]),
    ],
)  # fmt: skip
def test_a_few_rows_off_the_grid_change_no_finding(name, strays):
    X, y = tables.table(name, 0)
    assert found(X, np.append(strays, y[len(strays) :])) == found(X, y)


@pytest.mark.filterwarnings("ignore:.*may be unreliable")
def test_a_row_off_the_grid_is_fitted_at_the_nearest_point_and_reported():
    X, y = tables.table("ratings", 0, 100)
    slipped, meant = np.append(3.9, y[1:]), np.append(4, y[1:])
    ours, theirs = (posed(X, each)[0].rows for each in (slipped, meant))
    assert np.array_equal([ours.lower, ours.upper], [theirs.lower, theirs.upper])
    model = quick().fit(X, slipped)
    assert "off them in 1 row" in model.summary()
    assert np.isfinite(
        [model.score(X, slipped), *quinn.compare({"a": model, "b": model})["elpd"]]
    ).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("step", "discrete"), [(0.125, True), (1 / 32, False)])
def test_a_finer_grid_matters_if_very_many_rows_lie_on_each_point(step, discrete):
    y = np.arange(-4, 4, step)
    counts = (1e5 * step * stats.norm.pdf(y)).round()
    assert encoded(np.zeros((len(y), 1)), y, counts).warp.discrete == discrete


def test_rare_amounts_and_recurring_halves_are_no_slips():
    rng = np.random.default_rng(0)
    x = rng.random(3000)
    assert found(at(x), rng.gamma(2, 500, 3000) * (rng.random(3000) < 0.01))[0] is None
    assert found(at(x), rng.integers(1, 5, 3000) + (np.arange(3000) < 30) / 2)[0] == 0.5


@pytest.mark.parametrize(
    "written", [lambda y: y, lambda y: y.round(3), lambda y: (100 * y).round(1)]
)
def test_a_tie_among_shares_of_few_trials_is_no_atom(written):
    X, y = tables.trials(2, -1.5)
    assert encoded(X[["x"]], written(y)).warp.atoms == (written(np.array(0.25)),)
    assert encoded(X, written(y)).warp.atoms == ()


def test_an_answer_of_fifty_percent_keeps_its_atom_beside_a_count():
    X, y = tables.table("percentages", 0)
    X = X.assign(children=2 * (np.arange(500) % 4))
    assert encoded(X, np.where(np.arange(500) % 7, y, 50)).warp.atoms == (50,)


def test_rows_that_sit_on_a_limit_show_it():
    assert found(*tables.trials(2, -1.5)) == (None, 0, 1)


def test_what_was_declared_wins():
    X, y = tables.table("half stars", 0)
    assert found(X, y, bounds=(0, 10)) == (0.5, 0, 10)
    assert found(X, y, resolution=0.5)[0] is None
    X, y = tables.table("counts", 0)
    with pytest.warns(UserWarning, match="looks rounded"):
        assert found(X, quinn.censored(y + 1, entry=np.ones(len(y))))[0] is None


def test_an_exposed_count_is_found_and_an_exposed_amount_is_not():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.random(400), "years": rng.uniform(0.2, 5, 400)})
    counts, costs = rng.poisson(X["years"]), rng.gamma(2, 300 * X["years"]).round()
    ours, theirs = (posed(X, counts, exposure="years", discrete=d)[0] for d in ("auto", True))
    assert ours.network == theirs.network and np.array_equal(ours.rows.upper, theirs.rows.upper)
    assert not encoded(X, costs * (counts > 0), exposure="years").warp.discrete


def test_few_continuous_responses_get_a_grid_or_a_limit():
    assert sum(found(*tables.unlimited(seed)) != (None, -INF, INF) for seed in range(20)) <= 1


def test_counts_are_whole_and_never_negative():
    model = quick(**LONGER).fit(*tables.table("counts", 0))
    dist = model.predict_distribution(at(0.05))
    assert dist.cdf(0) == pytest.approx(stats.poisson.cdf(0, 1.2), abs=0.06)
    assert dist.quantile([1e-6, 0.01, 0.5]).tolist() == [[0, 0, 1]]
    assert "steps of 1" in str(model.summary()) and "predicted below 0" in str(model.summary())


def test_half_stars_are_ratings_and_survive_saving():
    model = pickle.loads(pickle.dumps(quick(**LONGER).fit(*tables.table("half stars", 0))))
    dist = model.predict_distribution(at(0.5))
    assert dist.cdf(3) == pytest.approx(stats.norm.cdf(0.25), abs=0.06)
    assert np.isin(dist.sample(500, 0), np.arange(2, 11) / 2).all()
    assert model.score(at(0.5), [3]) == pytest.approx(dist.logpdf(3)[0] + np.log(2))


@pytest.mark.parametrize("heaped", [False, True])
def test_unevenly_spaced_values_are_discrete_and_survive_saving(heaped):
    X, y = tables.table("logged counts", 0)
    heap, points = heaped * 0.3, np.log1p(np.arange(60))
    y[: int(500 * heap)] = points[6]
    model = pickle.loads(pickle.dumps(quick(**LONGER).fit(X, y)))
    assert model._fit.warp.atoms == (points[6],) * heaped
    dist, seen = model.predict_distribution(at(0.5)), np.unique(y)
    truth = (1 - heap) * stats.poisson.pmf(np.arange(60), 3) + heap * (points == points[6])
    np.testing.assert_allclose(dist.cdf(grid=points[:8])[0], truth.cumsum()[:8], atol=0.06)
    assert np.isin(dist.quantile([0.001, 0.3, 0.5, 0.9]), seen).all()
    assert dist.mean() == pytest.approx(dist.pdf(grid=seen) @ seen, rel=0.02)
    assert np.isfinite(model.score(at([0.5, 0.5]), [0.3, points[59]]))
    assert "has only a few values" in model.summary()


def test_heaped_counts_keep_their_atoms():
    model = quick(discrete=True, **LONGER).fit(*tables.table("heaped counts", 0))
    assert model._fit.warp.atoms == (10, 20, 30)
    assert model.predict_distribution(at(0.5)).pdf(20) == pytest.approx(0.24, abs=0.06)


def test_a_common_quarter_does_not_widen_a_share_of_many_trials():
    model = quick(**LONGER).fit(*tables.trials(2, -1.5))
    dist = model.predict_distribution(pd.DataFrame({"x": [2 / 3], "n": 250}))
    assert dist.std() == pytest.approx(np.sqrt(0.622 * 0.378 / 250), rel=0.3)


@pytest.mark.parametrize("settings", [{}, {"bounds": (0, 1), "atoms": [0, 1]}])
def test_a_share_of_many_trials_is_hardly_ever_zero(settings):
    model = quick(**LONGER, **settings).fit(*tables.trials(0))
    dist = model.predict_distribution(pd.DataFrame({"x": [2 / 3], "n": 250}))
    assert dist.cdf(0) < 1e-4 and dist.sf(1) == 0
    assert dist.std() == pytest.approx(np.sqrt(0.881 * 0.119 / 250), rel=0.3)


@pytest.mark.parametrize("name", ["ratings", "shares", "zeros"])
def test_a_response_that_contradicts_a_finding_is_accepted(name):
    X, y = tables.table("shares" if name == "zeros" else name, 0, 200)
    y = np.maximum(y - 0.3, 0) * 500 if name == "zeros" else y
    X = X.assign(t=np.arange(200))
    model, new = quick(series="t").fit(X, y), np.append([-0.01, 5.01, 2.3, 0, 1], y[5:])
    assert model._fit.warp.found_bounds
    dist = model.predict_distribution(X, given=(X, new))
    assert np.isfinite([dist.mean(), dist.zscore(new), dist.pit(new), dist.logpdf(new)]).all()
    assert np.isfinite([model.score(X, new), quinn.metrics.crps(dist, new)]).all()
    assert np.isfinite(quinn.calibration(model, X, new).select_dtypes("number")).all(axis=None)


def test_folds_may_find_different_things():
    X, y = tables.table("ratings", 0, 150)
    y[[0, 1, 2, 3]] = 5.37, 2.2, 3.6, 1.7  # too many for a grid
    assert np.isfinite(cross_val_score(quick(), X, y, cv=3, error_score="raise")).all()


@pytest.mark.filterwarnings("ignore:.*(looks rounded|may be unreliable)")
def test_fits_with_and_without_a_grid_are_scored_on_its_cells():
    X, y = tables.table("half stars", 0, 200)
    settings = {"discrete": ["auto", False]}
    fits = {d: quick(discrete=d, atoms=[]).fit(X, y) for d in settings["discrete"]}
    table = quinn.compare(fits)
    for name, model in fits.items():
        dist = model.predict_distribution(X, "all")
        lppd = np.log((dist.cdf(y + 0.25) - dist.cdf(y - 0.25)) / 0.5).sum()
        assert (table["elpd"] + table["p"])[name] == pytest.approx(lppd)
    search = quinn.WAICSearch(quick(atoms=[]), settings).fit(X, y)
    assert search.results_["elpd_waic"].tolist() == pytest.approx(table["elpd"].tolist())


def test_the_command_line_finds_them_unless_told_none(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X, y = tables.table("ratings", 0, 150)
    X.assign(y=y).to_csv("data.csv", index=False)
    pd.DataFrame({"x": 0.5, "y": [5.5, 0, 2.2]}).to_csv("new.csv", index=False)
    fit = ["data.csv", "--response", "y", "--effort", "0.1", "--seed", str(SEED), "--out"]
    assert main(["fit", *fit, "on.nc"]) == 0
    assert "--discrete none turns" in capsys.readouterr().out
    assert main(["predict", "on.nc", "new.csv", "--zscore", "y"]) == 0
    assert np.isfinite(pd.read_csv(io.StringIO(capsys.readouterr().out))).all(axis=None)
    assert main(["report", "on.nc", "--test", "new.csv", "--out", "r.html"]) == 0
    assert main(["fit", "--discrete", "none", "--bounds", "none", *fit, "off.nc"]) == 0
    warp = quinn.load("off.nc")._fit.warp
    assert (warp.discrete, warp.lower, warp.upper) == (False, -INF, INF)
