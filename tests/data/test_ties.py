"""Heavy ties in the response, and rows that repeat."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import encoded, quick

import quinn

RNG = np.random.default_rng(0)
X, NOISE, U = RNG.normal(size=(300, 2)), RNG.normal(size=300), RNG.random(300)
SPENT = np.where(U < 0.25, 0, np.exp(X[:, 0] + NOISE))
KINDS = pd.DataFrame({"a": RNG.choice([*"pqr"], 3000), "b": RNG.choice([*"uv"], 3000)})
RATES = KINDS["a"].map({"p": 0.05, "q": 6, "r": 300})


@pytest.mark.filterwarnings("ignore:y takes only")
@pytest.mark.parametrize(
    ("y", "settings", "atoms", "bounds"),
    [
        (SPENT, {}, (0,), (0, np.inf)),
        (SPENT, {"bounds": (0, None)}, (0,), (0, np.inf)),
        (SPENT, {"bounds": (-1, None)}, (0,), (-1, np.inf)),
        (-SPENT, {}, (0,), (-np.inf, 0)),
        (np.ceil(20 * SPENT), {}, (0,), (0, np.inf)),
        (np.where(U < 0.2, 0, NOISE), {}, (0,), (-np.inf, np.inf)),
        (NOISE.clip(-1, 1), {}, (-1, 1), (-1, 1)),
        (
            quinn.censored(np.where(U > 0.9, -np.inf, SPENT), upper=SPENT),
            {},
            (0,),
            (-np.inf, np.inf),
        ),
        (RNG.poisson(2, 300), {}, (), (-np.inf, np.inf)),
    ],
)
def test_a_heavy_tie_gets_its_atom_and_any_bound(y, settings, atoms, bounds):
    warp = encoded(X, y, **settings).warp
    assert (warp.atoms, warp.found_atoms, (warp.lower, warp.upper)) == (atoms, atoms, bounds)


@pytest.mark.filterwarnings("ignore:y is exactly")
@pytest.mark.parametrize(
    "settings",
    [{"atoms": []}, {"model": "paper"}, {"resolution": 1}, {"discrete": True, "atoms": []}],
    ids=str,
)
def test_what_the_user_declared_stays(settings):
    warp = encoded(X, np.ceil(20 * SPENT), **settings).warp
    assert (warp.atoms, warp.lower) == ((), -np.inf)


@pytest.fixture(scope="module")
def found():
    return quick(warmup=60, draws=60).fit(X, SPENT)


def test_undeclared_zeros_have_a_probability_and_the_summary_says_so(found, tmp_path):
    dist = found.predict_distribution(X)
    assert dist.pdf(0).mean() == pytest.approx(np.mean(SPENT == 0), abs=0.03)
    assert (dist.quantile(0.001) == 0).all()
    found.save(tmp_path / "fit.nc")
    said = quinn.load(tmp_path / "fit.nc").summary()
    assert "atom gives 0 a probability, and nothing lies below 0; atoms=[] turns" in said


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_new_response_beyond_an_automatic_bound_is_no_error(found):
    y = np.append(-1, SPENT[1:])
    dist = found.predict_distribution(X)
    assert np.isfinite([quinn.metrics.crps(dist, y), quinn.metrics.pinball(dist, y)]).all()
    assert -np.inf < found.score(X, y) < found.score(X, SPENT)
    assert quinn.calibration(found, X, y, 0.001)["observed"][0] >= 1
    assert quinn.misfit(found, X, y).empty


@pytest.mark.filterwarnings("ignore")
def test_a_tie_is_scored_alike_with_and_without_its_atom(found):
    search = quinn.WAICSearch(quick(warmup=60, draws=60), {"atoms": [None, []]}).fit(X, 1e6 * SPENT)
    plain = quick(warmup=60, draws=60, atoms=[]).fit(X, SPENT)
    elpd = quinn.compare({"atom": found, "none": plain})["elpd"]
    # A density set against a probability would move this gap by 14 for each of the 75 zeros.
    gaps = np.ptp(search.results_["elpd_waic"]), np.ptp(elpd)
    assert max(gaps) < 40
    declared = quick(warmup=60, draws=60, atoms=[0], bounds=(0, None)).fit(X, SPENT)
    assert np.ptp(quinn.compare({"found": found, "declared": declared})["elpd"]) == 0
    with pytest.raises(ValueError, match="differ in atoms"):
        quinn.compare({"found": found, "declared": declared, "none": plain})


def test_large_weights_make_a_response_look_rounded_only_if_it_lies_on_a_grid():
    weights = np.full(300, 500)
    with pytest.warns(UserWarning, match="looks rounded. Set resolution=0.1"):
        encoded(X, NOISE.round(1), weights, atoms=[], discrete=False, weighting="frequency")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*looks rounded")
        encoded(X, NOISE, weights, weighting="frequency")
