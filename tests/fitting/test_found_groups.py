"""Groups that the fit finds for itself, and the curves that a group may have of its own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import LONGER, SEED, posed, quick

import quinn
from benchmarks.group_tables import cells, routes, shops, stations
from quinn._data.terms.clusters import Clusters
from quinn._front.cli.main import main


def found(X, y, **settings):
    clusters = posed(X, y, **settings)[1].covariates.clusters
    return [term.scale(slot) for slot, term in clusters.items()]


@pytest.fixture(scope="module")
def flown():
    case = routes(0)
    return quick(**LONGER).fit(case.X, case.y), case


def test_a_known_value_gets_its_own_effect_and_a_new_one_is_a_new_group(flown):
    model, case = flown
    figures = case.judged(model)
    assert figures["error"] < 1.2  # the routes' own means give 1.1, and the curve alone 2.2
    assert 0.85 < figures["cover"] < 0.95
    new = model.predict_distribution(case.new.assign(distance=case.new["distance"] + 0.01))
    assert new.std().mean() == pytest.approx(np.hypot(1, 0.5), rel=0.2)
    assert "distance: 100 groups" in model.summary()
    assert "groups=None turns that off" in model.summary()


@pytest.mark.parametrize("shift", [0, 0.01], ids=["known", "new"])
def test_values_are_predicted_from_few_draws_that_lose_almost_nothing(flown, shift):
    model, case = flown
    new, levels = case.new.assign(distance=case.new["distance"] + shift), np.arange(1, 20) / 20
    y = model.predict_distribution(new, "all").quantile((np.arange(100) + 0.5) / 100)
    misses = (y[..., None] - model.predict(new, levels, n)[:, None] for n in ("auto", "all"))
    few, every = (np.maximum(levels * miss, (levels - 1) * miss).mean() for miss in misses)
    assert model._fit.new_draws < 160 if shift else model._fit.predict_draws <= 48
    assert every < few < 1.002 * every


def test_new_values_are_independent_groups_whatever_the_batch(flown):
    model = flown[0]
    rows = pd.DataFrame({"distance": np.repeat(1000.01 + np.arange(100), 2), "fare": 0.0})
    medians = model.predict_distribution(rows).draws().quantile(0.5).values.reshape(-1, 200)
    assert np.array_equal(medians[:, ::2], medians[:, 1::2])
    assert np.corrcoef(medians[:, ::2].T)[np.triu_indices(100, 1)].mean() < 0.1
    rows = pd.concat([rows[:3], flown[1].new[:2]])
    alone = [model.predict(rows.iloc[[i]], 0.9)[0] for i in range(5)]
    np.testing.assert_allclose(alone, model.predict(rows, 0.9), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:The prior shrinks")
def test_the_effects_of_a_number_that_names_groups_are_of_its_curve(flown):
    model, case = flown
    effect = quinn.ale(model, "distance", 0.5, n_draws=40)
    curve, line = effect["estimate"].values[0], effect["x"].values / 1000
    assert np.std(curve - line) < 0.3  # with each route's own effect it would be 1
    assert np.std(np.diff(curve - line)) < 0.15
    known = np.sort(case.new["distance"])[[50, 51]]
    for values in (known, known + 0.01):
        change = quinn.contrast(model, "distance", values, [0.5]).iloc[0]
        assert -0.3 < change["lower"] < change["upper"] < 0.3


@pytest.mark.filterwarnings("ignore:The prior shrinks")
def test_the_effects_of_a_few_settings_include_each_ones_own():
    rng, hour = np.random.default_rng(0), np.tile(np.arange(24), 12)
    own = rng.normal(size=24)
    model = quick(**LONGER).fit(pd.DataFrame({"hour": hour}), rng.normal(own[hour], 0.3))
    effect = quinn.ale(model, "hour", 0.5, n_draws=20)
    assert np.corrcoef(effect["estimate"][0], own[effect["x"].astype(int)])[0, 1] > 0.95
    change = quinn.contrast(model, "hour", (own.argmin(), own.argmax()), [0.5])
    assert change["estimate"][0] == pytest.approx(np.ptp(own), abs=0.5)
    assert len(quinn.plot.quantiles(model, "hour").lines[0].get_xdata()) == 24


def test_found_groups_come_back_whole_and_survive_single_precision(flown, tmp_path):
    model, case = flown
    rows = pd.concat([case.new[:4], case.new[:2] + 0.03])
    model.save(tmp_path / "fit.nc", training_data=False)
    loaded, dist = quinn.load(tmp_path / "fit.nc"), model.predict_distribution(rows)
    for same in (loaded.predict_distribution(rows), pickle.loads(pickle.dumps(dist))):
        np.testing.assert_array_equal(same.quantile(0.9), dist.quantile(0.9))
    assert "100 groups" in loaded.summary()
    np.testing.assert_allclose(
        model.predict(case.new.astype("float32")), model.predict(case.new), atol=1e-4
    )


def test_neighbouring_large_numbers_and_gaps_are_groups_of_their_own():
    term = Clusters.of([np.array([1e12, 1e12 + 2, np.nan, -0.0, 1e12])])
    asked = [np.array([0.0, 1e12, 1e12 + 1, 1e12 + 2, np.nan, -np.inf])]
    assert term.columns(asked).tolist() == [0, 1, -1, 2, 3, -1]
    pair = Clusters.of([np.array([0.0, 1, 1]), np.array([5.0, 5, 7])], "other")
    assert pair.columns([np.array([1.0, 0, -9]), np.array([7.0, 7, 5])]).tolist() == [2, -1, -1]


def test_a_gap_is_one_more_group_or_a_new_one(flown):
    model, case = flown
    with pytest.warns(UserWarning, match="missing"):
        assert model.predict_distribution(case.new[:1].assign(distance=np.nan)).std() > 1
    X = case.X.assign(distance=case.X["distance"].mask(case.X["distance"] > 2700))
    assert posed(X, case.y)[0].network.lookups[0].n_levels == X["distance"].nunique() + 1


def test_the_cells_of_two_categories_get_their_own_effects():
    case = cells(0)
    model = quick(**LONGER).fit(case.X, case.y)
    assert case.judged(model)["error"] < 1.17  # the cells' own means give 1.1
    assert "product with town: 120 groups" in model.summary()
    assert found(case.X, case.y, groups=["town"]) == ["product with town"]


@pytest.mark.parametrize("seed", range(3))
def test_stations_do_not_vouch_for_new_places(seed):
    case = stations(seed)
    assert case.judged(quick(**LONGER).fit(case.X, case.y))["cover"] > 0.86


def test_declared_groups_get_curves_only_if_theirs_differ():
    case = shops(0)
    model = quick(groups=["shop"], series=None, warmup=100, draws=60, max_treedepth=7)
    assert case.judged(model.fit(case.X, case.y))["error"] < 1.3  # the weekdays' means give 1.15
    for seed in range(3):
        case = routes(seed, 30, 20)
        X = case.X.assign(distance=case.X["distance"].astype(str))
        assert (
            posed(X, case.y + X["fare"] ** 2, groups="distance")[0].network.lookups[0].n_units == 0
        )


@pytest.mark.parametrize("curve", [np.zeros_like, np.square, np.sign, lambda x: np.sin(4 * x)])
@pytest.mark.parametrize("values", [25, 200])
def test_a_curve_through_repeated_values_makes_no_groups(curve, values):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.choice(np.linspace(-1, 1, values), 800)})
    X = X.assign(a=rng.integers(8, size=800), b=pd.Categorical(rng.integers(6, size=800)))
    noise = np.exp(X["x"]) * rng.standard_t(4, 800) / 3
    assert found(X, curve(X["x"]) + X["a"] * X["b"].astype(int) / 10 + noise) == []


@pytest.mark.parametrize("curve", [np.exp, np.abs, np.sign, lambda x: np.exp(-8 * x**2)])
@pytest.mark.parametrize("values", [np.linspace(-1, 1, 10), np.linspace(-1, 1.3, 30) ** 3])
def test_nor_does_one_that_is_measured_with_little_noise(curve, values):
    x = np.repeat(values, 300 // len(values))
    assert found(x[:, None], np.random.default_rng(0).normal(curve(x), 0.03)) == []


def test_counts_show_groups_whether_listed_or_tallied():
    rng, route = np.random.default_rng(0), np.repeat(np.arange(30), 40)
    table = pd.DataFrame(
        {"x": rng.random(30)[route], "y": rng.poisson(rng.gamma(2, size=30)[route])}
    )
    tally = table.value_counts().reset_index()
    assert found(table[["x"]], table["y"]) == ["x"]
    model = quick().fit(tally[["x"]], tally["y"], sample_weight=tally["count"])
    assert "x: 30 groups" in model.summary()


@pytest.mark.parametrize(
    "settings",
    [
        {"groups": None},
        {"model": "paper"},
        {"series": "distance"},
        {"coordinates": ["distance", "fare"]},
        *({name: ["distance"]} for name in ("linear", "increasing", "unshrunk")),
    ],
)
def test_what_was_declared_wins(settings):
    case = routes(0)
    assert found(case.X, case.y, **settings) == []


def test_a_panels_times_are_no_groups_and_its_series_stay_as_they_were():
    rng, (shop, month) = np.random.default_rng(0), np.divmod(np.arange(1200), 60)
    X = pd.DataFrame({"shop": 7 * shop**2, "year": 2000 + month // 12, "month": 1 + month % 12})
    X["oil"] = rng.normal(size=60)[month]
    y = rng.normal(size=20)[shop] + rng.normal(size=60)[month] + rng.normal(size=1200)
    with_groups, without = (posed(X, y, groups=g)[1].covariates for g in ("auto", None))
    assert [slot.name for slot in with_groups.clusters] == ["shop"]
    assert with_groups.timeline == without.timeline
    assert with_groups.panel == [0]


def test_the_command_line_finds_groups_unless_told_not_to(tmp_path, capsys):
    case, data, page = routes(0, 40), str(tmp_path / "data.csv"), tmp_path / "page.html"
    case.X.assign(y=case.y).to_csv(data, index=False)
    flags = f"--response y --effort 0.05 --seed {SEED}".split()
    assert main(["fit", data, *flags, "--report", str(page)]) == 0
    assert "--groups none turns that off" in capsys.readouterr().out
    assert "40 groups by distance" in page.read_text()
    assert main(["fit", "--groups", "none", data, *flags]) == 0
    assert "Groups" not in capsys.readouterr().out
