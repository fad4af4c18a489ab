"""Several responses, as a chain of fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import LONGER, quick

import quinn
from quinn._front.cli.main import main

ROWS = pd.DataFrame({"x": [-0.8, 0.8]})


def pair(n, seed=0):
    """Two standard normal responses, whose correlation is 0.9 x."""
    rng = np.random.default_rng(seed)
    x, a = rng.uniform(-1, 1, n), rng.standard_normal(n)
    b = 0.9 * x * a + np.sqrt(1 - (0.9 * x) ** 2) * rng.standard_normal(n)
    return pd.DataFrame({"x": x}), pd.DataFrame({"a": a, "b": b})


@pytest.fixture(scope="module")
def joint():
    return quinn.JointRegressor(quick(**LONGER)).fit(*pair(1500))


@pytest.fixture(scope="module")
def claims():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.uniform(0, 1, 400)})
    number = rng.poisson(0.5 + X["age"])
    Y = pd.DataFrame({"number": number, "amount": rng.gamma(3 * number + 1e-9) * (number > 0)})
    Y["fee"] = Y["amount"] + rng.standard_normal(400)
    models = dict.fromkeys(Y, quick(**LONGER)) | {"amount": quick(bounds=(0, None), **LONGER)}
    return quinn.JointRegressor(models).fit(X, Y), X, Y


def test_the_chance_that_both_are_high_follows_a_dependence_that_changes(joint):
    x = np.linspace(-0.9, 0.9, 10)
    found = joint.predict_distribution(pd.DataFrame({"x": x})).sample(2000, random_state=0)
    assert found.shape == (10, 2000, 2)
    truth = [stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf([0, 0]) for r in 0.9 * x]
    both = (found > 0).all(axis=2).reshape(2, -1).mean(axis=1)
    np.testing.assert_allclose(both, np.reshape(truth, (2, -1)).mean(axis=1), rtol=0.15)


def test_the_joint_score_beats_that_of_independent_truths(joint):
    X, Y = pair(1000, 1)
    found = joint.predict_distribution(X).logpdf(Y[["b", "a"]])
    assert found.mean() > stats.norm.logpdf(Y).sum(axis=1).mean() + 0.1
    assert joint.score(X, Y.to_numpy()) == pytest.approx(found.mean())


def test_a_later_responses_own_density_is_the_joint_ones_integral(joint):
    a = np.linspace(-6, 6, 241)
    dist = joint.predict_distribution(ROWS.iloc[[1] * len(a)], 48)
    own = joint.predict_distribution(ROWS[1:], 48)["b"]
    for b in (0.2, 2.5):
        density = np.exp(dist.logpdf(np.column_stack([a, np.full(len(a), b)])))
        assert own.pdf(b)[0] == pytest.approx(integrate.trapezoid(density, a), rel=0.02)


def test_a_later_responses_bands_carry_the_doubt_of_the_earlier_fits():
    rng = np.random.default_rng(0)
    a, X = rng.standard_normal(200), np.zeros((200, 1))
    Y = np.column_stack([a, a + 0.1 * rng.standard_normal(200)])
    dist = quinn.JointRegressor(quick(**LONGER)).fit(X, Y).predict_distribution(X[:1])
    assert dist["y1"].draws().mean().std().item() == pytest.approx(200**-0.5, rel=0.5)
    assert pickle.loads(pickle.dumps(dist[1])).bands().mean().equals(dist[1].bands().mean())


def test_a_count_an_amount_and_a_third_response_keep_their_kinds(claims):
    joint, X, Y = claims
    dist = joint.predict_distribution(X[:3])
    number, amount, fee = dist.sample(3000, random_state=0).transpose(2, 0, 1)
    assert np.all(number == np.round(number))
    assert amount.min() == 0
    assert np.mean((number == 0) == (amount == 0)) > 0.95
    np.testing.assert_allclose(dist["amount"].cdf(0), (amount == 0).mean(axis=1), atol=0.04)
    np.testing.assert_allclose(dist["fee"].sf(3), (fee > 3).mean(axis=1), atol=0.05)
    assert np.isfinite(dist.logpdf(Y[:3])).all()


@pytest.mark.parametrize("training_data", [True, False])
def test_it_saves_and_pickles(claims, tmp_path, capsys, training_data):
    joint, X, Y = claims
    joint.save(tmp_path / "joint.nc", training_data)
    loaded, dist = quinn.load(tmp_path / "joint.nc"), joint.predict_distribution(X[:4])
    assert loaded.estimator["amount"].bounds == (0, None)
    for same in (loaded.predict_distribution(X[:4]), pickle.loads(pickle.dumps(dist))):
        np.testing.assert_array_equal(same.logpdf(Y[:4]), dist.logpdf(Y[:4]))
        np.testing.assert_array_equal(same.sample(3, 0), dist.sample(3, 0))
    assert main(["predict", str(tmp_path / "joint.nc"), "new.csv"]) == 1
    assert "joint fit" in capsys.readouterr().err


def test_a_series_is_given_its_neighbours_but_not_itself():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=200)})
    walk = np.convolve(rng.standard_normal(239), 0.85 ** np.arange(40), "valid")
    Y = pd.DataFrame({"a": rng.standard_normal(200), "b": walk})
    Y.loc[100, "b"] += 6
    joint = quinn.JointRegressor(quick(series="day", **LONGER)).fit(X, Y)
    given, alone = (joint.predict_distribution(X[90:110], given=g) for g in ("auto", None))
    assert np.median(given.logpdf(Y[90:110]) - alone.logpdf(Y[90:110])) > 0.1
    middles = np.median(given.sample(400, 0)[..., 1], axis=1)
    expected = joint.estimators_["b"].predict(X.assign(a=Y["a"])[90:110])
    np.testing.assert_allclose(middles, expected, atol=0.6)


def test_an_earlier_response_is_never_taken_as_a_time():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.standard_normal(120)})
    Y = pd.DataFrame({"year": 1900 + np.arange(120), "b": rng.standard_normal(120).cumsum()})
    assert quinn.JointRegressor(quick()).fit(X, Y).estimators_["b"]._fit.network.dependence is None


@pytest.mark.parametrize(
    ("estimator", "change", "message"),
    [
        (None, lambda Y: Y["a"], "two or more responses.*QuinnRegressor"),
        (None, lambda Y: Y[["a"]], "1 column.*two or more"),
        (None, lambda Y: Y[:5], "30 rows but Y has 5"),
        (None, lambda Y: Y.assign(x=1), "both have a column 'x'"),
        (None, lambda Y: Y.assign(b=Y["b"].mask(Y.index == 3)), "'b'.*missing.*row 3"),
        ({"c": quick()}, lambda Y: Y, "names 'c'.*'a', 'b'"),
        ({"b": quick(bounds=(0, 1))}, lambda Y: Y, "'b'.*bounds"),
        ("paper", lambda Y: Y, "a QuinnRegressor"),
    ],
)
def test_bad_input_is_refused_before_sampling(no_sampling, estimator, change, message):
    X, Y = pair(30)
    with pytest.raises(ValueError, match=message):
        quinn.JointRegressor(estimator).fit(X, change(Y))


def test_an_unknown_response_is_named(joint):
    with pytest.raises(KeyError, match="no response 'c'. Choose from 'a', 'b'"):
        joint.predict_distribution(ROWS)["c"]
