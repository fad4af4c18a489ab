"""Fitting and predicting, as the interface promises."""

import warnings

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from support import SEED, posterior_summaries, quick

import quinn
from quinn._math.network import Network

TAUS = [0.05, 0.25, 0.5, 0.75, 0.95]


def test_quantiles_leave_the_network_to_the_compiled_solver(model, table, monkeypatch):
    monkeypatch.setattr(Network, "components", lambda *_: pytest.fail("NumPy ran the network"))
    assert np.isfinite(model.predict(table[0], TAUS)).all()


@pytest.mark.parametrize(("kind", "limit"), [("adaptive", 0.33), ("paper", 0.49)])
def test_a_default_fit_converges_to_the_truth(kind, limit):
    """Each limit is the benchmark's mean error, over its levels, with half as many rows."""
    grid, levels, errors = np.linspace(0.02, 0.98, 49)[:, None], np.arange(1, 20) / 20, []
    for seed in (5, 6, 7):
        data = quinn.simulate(2, 400, random_state=seed)
        model = quinn.QuinnRegressor(kind, random_state=SEED).fit(data.X.to_numpy(), data.y)
        errors.append(
            np.sqrt(np.mean((model.predict(grid, levels) - data.quantile(grid, levels)) ** 2))
        )
        assert model.diagnostics_.converged
        assert model.diagnostics_.quantile_error < 0.05
    assert np.mean(errors) < limit


def test_the_default_keeps_its_accuracy_and_its_bands_on_ten_covariates():
    """The benchmark's mean error is 1.42 with half as many rows, and the paper's 2.47."""
    data, levels = quinn.simulate(4, 700, random_state=0), [0.1, 0.5, 0.9]
    model = quinn.QuinnRegressor(random_state=SEED).fit(data.X[:400], data.y[:400])
    bands = model.predict_distribution(data.X[400:]).bands().quantile(levels)
    truth = data.quantile(data.X[400:], levels).ravel()
    assert np.sqrt(np.mean((bands["estimate"] - truth) ** 2)) < 1.42
    assert np.mean((bands["lower"] < truth) & (truth < bands["upper"])) > 0.85
    assert model.diagnostics_.reliable


@pytest.mark.parametrize("kind", ["adaptive", "paper"])
@pytest.mark.plain_stan
def test_both_engines_find_the_same_posterior(kind):
    settings = {"model": kind, "n_hidden": 3, "n_intervals": 4, "warmup": 80, "draws": 1400}
    # The paper's own scale of 30 adds a mode of saturated units, which short chains seldom visit.
    settings["prior_scale"] = 0.03 if kind == "paper" else 1.0

    fused, plain = (posterior_summaries(engine, settings) for engine in ("fused", "stan"))
    # With 100 effective draws each, a half SD is 3.5 standard errors of the means' difference.
    assert (np.abs(fused.mean(axis=0) - plain.mean(axis=0)) < 0.5 * plain.std(axis=0)).all()
    np.testing.assert_allclose(fused.std(axis=0), plain.std(axis=0), rtol=0.35)


def test_shapes_follow_numpy_and_scipy(model, table):
    X, y = (part[:4] for part in table)
    dist = model.predict_distribution(X)
    np.testing.assert_array_equal(model.predict(X, n_draws=200), dist.quantile(0.5))
    np.testing.assert_allclose(model.predict(X, [0.9, 0.1], 200), dist.interval(0.8)[:, ::-1])
    assert dist.quantile([0.5]).shape == (4, 1)
    for query in (dist.cdf, dist.sf, dist.pdf, dist.logpdf):
        np.testing.assert_allclose(query(y), np.diag(query(grid=y)))
        assert query(3.0).shape == (4,)
    np.testing.assert_allclose(dist.ppf(dist.cdf(y)), y, atol=1e-7)
    assert dist.ppf(grid=[0.1, 0.2, 0.3]).shape == (4, 3)
    assert dist.sample(7, random_state=0).shape == (4, 7)
    assert model.score(X, y) == pytest.approx(dist.logpdf(y).mean())


def test_draws_and_bands_describe_the_same_posterior(model, table):
    dist = model.predict_distribution(table[0][:3])
    draws = dist.draws()
    assert draws.cdf(5).dims == ("chain", "draw", "row")
    np.testing.assert_allclose(draws.cdf(5).mean(["chain", "draw"]), dist.cdf(5))
    np.testing.assert_allclose(draws.mean().mean(["chain", "draw"]), dist.mean())
    np.testing.assert_allclose(draws.weights().sum("basis"), 1)
    assert draws.weights().dims == ("chain", "draw", "row", "basis")
    bands = dist.bands(0.8).quantile([0.9, 0.1])
    assert list(bands) == ["row", "tau", "estimate", "lower", "upper"]
    np.testing.assert_array_equal(bands["estimate"], dist.quantile([0.9, 0.1]).ravel())
    each = draws.quantile([0.9, 0.1]).values.reshape(-1, 6)
    inside = (each >= bands["lower"].to_numpy()) & (each <= bands["upper"].to_numpy())
    np.testing.assert_allclose(inside.mean(axis=0), 0.8, atol=0.02)
    for query, arguments in {
        "ppf": [0.3],
        "sf": [4],
        "pdf": [4],
        "std": [],
        "tail_mean": [0.9],
    }.items():
        np.testing.assert_allclose(
            getattr(dist.bands(), query)(*arguments)["estimate"], getattr(dist, query)(*arguments)
        )
        assert getattr(draws, query)(*arguments).shape == (2, 100, 3)


def test_a_rows_prediction_does_not_depend_on_its_batch(model, table):
    X = table[0]
    together = model.predict_distribution(X)
    for row in (0, 41, 239):
        alone = model.predict_distribution(X.iloc[[row]])
        np.testing.assert_allclose(
            alone.quantile(TAUS)[0], together.quantile(TAUS)[row], rtol=1e-12
        )
        assert alone.mean()[0] == pytest.approx(together.mean()[row], rel=1e-12)


def test_quantiles_stay_ordered_far_outside_the_training_range(model, table):
    far = table[0][:3].assign(dose=[-1e300, 1e6, 1e300])
    with pytest.warns(UserWarning, match="'dose'.*far outside"):
        quantiles = model.predict(far, TAUS)
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles) > 0).all()


def test_an_unconverged_papers_fit_warns_once_in_plain_words(table):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        model = quick(model="paper", draws=10).fit(table[0].drop(columns="day"), table[1])
    (warning,) = seen
    assert warning.category is ConvergenceWarning
    assert warning.filename == __file__
    for part in ("ESS is", "above 100", "interquartile range", "Try"):
        assert part in str(warning.message)
    assert not model.diagnostics_.converged


@pytest.mark.parametrize("settings", [{"chains": 1}, {"draws": 1}, {"draws": 2, "warmup": 3}])
def test_the_shortest_runs_still_predict(settings, table):
    model = quick(**settings).fit(*table)
    assert np.isfinite(model.predict(table[0])).all()
    assert not model.diagnostics_.converged


def test_the_summary_names_the_leading_covariate(model):
    text = model.summary()
    assert "R-hat" in text
    assert text.partition("Leading covariates")[2].splitlines()[2].startswith("dose")


def test_an_unfitted_model_says_so():
    with pytest.raises(NotFittedError):
        quinn.QuinnRegressor().summary()


def test_metrics_match_their_definitions(model, table):
    from sklearn.metrics import mean_pinball_loss

    X, y = table
    dist = model.predict_distribution(X)
    losses = [mean_pinball_loss(y, dist.quantile(t), alpha=t) for t in np.arange(1, 20) / 20]
    assert quinn.metrics.pinball(dist, y) == pytest.approx(np.mean(losses))
    pit = dist.cdf(y)
    assert quinn.metrics.coverage(dist, y, level=0.8) == np.mean((pit >= 0.1) & (pit <= 0.9))
    assert quinn.metrics.scorer("crps")(model, X, y) == -quinn.metrics.crps(dist, y)
    with pytest.raises(ValueError, match="cannot take a censored response.*log_score"):
        quinn.metrics.pinball(dist, quinn.censored(y, event=y > 5))


@pytest.mark.parametrize("design", [1, 2, 3, 4])
def test_simulated_responses_follow_their_true_quantiles(design):
    data = quinn.simulate(design, 4000, random_state=0)
    below = (data.y.to_numpy()[:, None] <= data.quantile(data.X, TAUS)).mean(axis=0)
    np.testing.assert_allclose(below, TAUS, atol=0.025)


def test_noise_far_below_the_early_floor_is_not_underestimated():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (3000, 2))
    y = np.sin(2 * x[:, 0]) * x[:, 1] + 0.04 * rng.normal(size=3000)
    model = quinn.QuinnRegressor(chains=1, effort=0.3, random_state=SEED).fit(x[:2000], y[:2000])
    covered = quinn.metrics.coverage(model.predict_distribution(x[2000:]), y[2000:])
    assert covered == pytest.approx(0.9, abs=0.04)
