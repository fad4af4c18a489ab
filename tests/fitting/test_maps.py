"""Maps that the fit finds, and distances on the globe."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from support import LONGER, SEED, encoded, posed, quick

import quinn
from benchmarks.group_tables import REGIONS, on_the_globe, stations
from quinn._data.chart import Chart
from quinn._engine.sampling.rounds import Needs
from quinn._fitting import pipeline
from quinn._front.cli.main import main
from quinn._posterior.distribution import Distribution


def chart(X, y, weights=None, **settings):
    return encoded(X, y, weights, **settings).covariates.chart


@pytest.fixture(scope="module")
def north():
    return on_the_globe(0, "far north")


@pytest.mark.parametrize("region", REGIONS)
def test_plain_predictions_are_close_to_exact_kriging_anywhere(region):
    case = on_the_globe(0, region)
    model = quick(**LONGER).fit(case.X, case.y)
    figures = case.judged(model)
    assert figures["error"] < 1.06
    assert 0.85 < figures["cover"] < 0.95
    assert " km (" in model.summary()
    assert "coordinates=None turns that off" in model.summary()
    turned = case.new.assign(lon=case.new["lon"] % 360)
    np.testing.assert_allclose(model.predict(turned), model.predict(case.new), atol=1e-6)


def test_a_map_with_nearly_equal_columns_is_judged_by_its_own_predictions(north, monkeypatch):
    size, apart = np.random.default_rng(0).normal(size=(2, len(north.y)))
    X, judged = north.X.assign(a=size, b=size + 0.05 * apart), []
    monkeypatch.setattr(pipeline, "needs", lambda *given: judged.append(given[2]) or Needs())
    y = north.y + 3 * apart
    assert posed(X, y)[1].blend
    model = quick().fit(X, y)
    widths = [d.interval(0.5) for d in (Distribution(judged[0]), model.predict_distribution(X))]
    assert np.diff(widths[0]).mean() == pytest.approx(np.diff(widths[1]).mean(), rel=0.15)


def test_distances_are_those_between_real_places():
    paris, new_york, fiji, samoa = Chart((1, 0), globe=True).places(
        np.array([[48.857, 2.352], [40.713, -74.006], [-18.142, 178.442], [-13.833, -171.767]])
    )
    for one, other, arc in ((paris, new_york, 5837), (fiji, samoa, 1151)):
        chord = 2 * 6371 * np.sin(arc / 6371 / 2)
        assert np.linalg.norm(one - other) == pytest.approx(chord, rel=2e-3)


@pytest.mark.parametrize(
    ("names", "globe"),
    [
        (("Longitude", "Latitude"), True), (("pickup_lng", "pickup_lat"), True),
        (("decimalLongitude", "decimalLatitude"), True), (("LONG", "LAT"), True),
        (("lon_km", "lat_km"), False), (("easting", "northing"), False),
        (("XCOORD", "YCOORD"), False), (("coord_x", "coord_y"), False),
        (("x", "y"), None), (("long", "late"), None), (("from_lon", "to_lat"), None),
    ],
)  # fmt: skip
def test_the_names_say_what_is_a_map_and_what_is_on_the_globe(north, names, globe):
    X = north.X.set_axis(names, axis=1).iloc[:, ::-1]
    assert chart(X, north.y) == (None if globe is None else Chart((1, 0), globe, found=True))
    declared = chart(X, north.y, coordinates=list(X))
    assert (declared.globe, declared.found) == (bool(globe), False)


def test_values_that_are_no_degrees_are_flat(north):
    assert not chart(100 * north.X, north.y, coordinates=["lon", "lat"]).globe


@pytest.mark.parametrize("seed", range(5))
def test_a_smooth_trend_makes_no_map(north, seed):
    rng, (u, v) = np.random.default_rng(seed), ((north.X - north.X.mean()) / north.X.std()).T.values
    assert chart(north.X, u * v + np.sin(u) + rng.normal(size=len(u)) / 2) is None


def test_the_better_of_two_pairs_is_taken(north):
    X = pd.concat([north.X[::-1].reset_index(drop=True).add_prefix("a_"), north.X], axis=1)
    assert chart(X, north.y).columns == (2, 3)


def test_a_finding_yields_and_is_never_an_error(north):
    X, y, rng = north.X, north.y, np.random.default_rng(0)
    assert chart(X, y, rng.uniform(1, 3, len(y))) is None
    assert chart(X, quinn.censored(y, event=y < 9, entry=y.min() - rng.random(len(y)))) is None
    for settings in ({"coordinates": None}, {"model": "paper"}, {"series": "lat"}):
        assert chart(X, y, **settings) is None
    assert chart(X, np.exp(y), exposure="lat") is None
    assert chart(X.assign(lat=60.0), y) is None
    assert chart(X, y, groups=["lon"]) is None
    assert chart(X, y, increasing=["lon"]).globe
    assert chart(pd.concat([X, X]), np.tile(y, 2)).found


def test_a_row_with_no_place_is_kept_and_given_nothing(north, tmp_path):
    X = north.X.mask(np.arange(500).reshape(-1, 2) % 23 == 0)
    model = quick().fit(X, north.y)
    assert model._fit.covariates.chart.found
    rows = pd.concat([north.new[:3], X[:1]])
    found = model.predict(rows, n_draws=200)
    assert found[3] == pytest.approx(model.predict(rows, n_draws=200, given=None)[3])
    model.save(tmp_path / "fit.nc")
    for same in (quinn.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(same.predict(rows, n_draws=200), found)


def test_a_map_that_was_saved_with_no_chart_stays_flat(north):
    covariates = encoded(north.X, north.y).covariates
    flat = replace(covariates, chart=None).places(north.X.to_numpy(), 1e9)
    np.testing.assert_array_equal(flat, north.X)


def test_of_a_time_and_a_place_the_one_whose_neighbours_tell_more_is_kept(north):
    X = north.X.assign(date=pd.date_range("2024-01-01", periods=250))
    runs = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=250))
    in_space, in_time = (encoded(X, y).covariates for y in (north.y, runs + north.y / 2))
    assert (in_space.located, in_space.timeline) == ([0, 1], None)
    assert (in_time.located, in_time.chart) == ([2], None)


def test_stations_that_are_followed_through_time_are_a_panel():
    case = stations(0, ("east", "north"))
    assert chart(case.X, case.y).found
    X = case.X.assign(date=np.tile(pd.date_range("2024-01-01", periods=25), 20))
    assert encoded(X, case.y).covariates.located == [2]


def test_the_command_line_finds_a_map_unless_told_not_to(north, tmp_path, capsys):
    north.X.assign(y=north.y).to_csv(data := str(tmp_path / "data.csv"), index=False)
    flags = f"--response y --effort 0.05 --seed {SEED}".split()
    assert main(["fit", data, *flags]) == 0
    assert "--coordinates none turns that off" in capsys.readouterr().out
    assert main(["fit", "--coordinates", "none", data, *flags]) == 0
    assert "Map" not in capsys.readouterr().out
