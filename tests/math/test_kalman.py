"""A series' filter, smoother and paths, against a dense normal distribution."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate
from support import series_covariance

from quinn._engine import kriging
from quinn._engine.build.programs import build_fused
from quinn._engine.filtering import sweep
from quinn._math.dynamics import LEVEL, SLOPE, Dynamics
from quinn._math.kalman import State, Steps
from quinn._posterior.track import Seen, Track

LIMITS = (-1.0, 2.0, 0.0), (3.0, 5.0, 0.0), (0.0, 2.5, 0.0), (2.0, 5.0, 0.0)
DYNAMICS = Dynamics(True, 0.5, 7.0, LIMITS, ((7.0, 3),))


def moments(time, series):
    return np.column_stack([time, series, time]).astype(float)


def seen_rows(places, z, n_draws):
    keys = np.arange(1, len(z) + 1, dtype=np.uint64)
    return Seen(places, np.broadcast_to(z[:, None], (2, len(z), n_draws)), keys, keys[::-1] * 7)


def kriged(covariance, z):
    n = len(z)
    factors = np.linalg.solve(covariance[:n, :n], covariance[:n, n:])
    return factors.T @ z, covariance[n:, n:] - factors.T @ covariance[:n, n:]


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 30))
def test_predictions_are_those_of_kriging_with_every_row(seed, n):
    rng = np.random.default_rng(seed)
    places = moments(rng.integers(25, size=n + 6), rng.integers(3, size=n + 6))
    weights, z = 2 * rng.normal(size=(2, DYNAMICS.n_weights)), rng.normal(size=n)
    seen, others = seen_rows(places[:n], z, 2), np.zeros(6, np.uint64)
    found = Track.given(DYNAMICS, weights, places[n:], others, seen).moments(DYNAMICS, weights)
    left_out = Track.among(DYNAMICS, weights, seen, False).moments(DYNAMICS, weights)
    own = Track.given(DYNAMICS, weights, places[:n], seen.keys, seen).moments(DYNAMICS, weights)
    np.testing.assert_allclose(own, left_out, atol=1e-8)
    for draw, each in enumerate(weights):
        covariance = series_covariance(DYNAMICS, each, places, shared=False)
        mean, rest = kriged(covariance, z)
        np.testing.assert_allclose(found[:, draw], [mean, np.sqrt(np.diag(rest))], atol=1e-7)
        precision = np.linalg.inv(covariance[:n, :n])
        expected = z - precision @ z / np.diag(precision), np.diag(precision) ** -0.5
        np.testing.assert_allclose(left_out[:, draw], expected, atol=1e-7)


def test_numpy_finds_what_the_compiled_filter_does(monkeypatch):
    rng = np.random.default_rng(0)
    steps = Steps(DYNAMICS, moments(rng.integers(25, size=60), rng.integers(3, size=60)))
    weights, lower = rng.normal(size=(11, DYNAMICS.n_weights)), rng.normal(size=(60, 11))
    ends = np.array([lower, lower + rng.choice([0, 0.5, np.nan], (60, 1))])
    ends[0] += 0 * ends[1]
    start = sweep(steps, weights, State.empty(DYNAMICS, 11), ends)[1]
    start = replace(start, time=start.time - 30)
    assert build_fused()
    assert kriging.library()
    found, last = sweep(steps, weights, start, ends, smoothing=True)
    monkeypatch.setattr(kriging, "library", lambda: None)
    expected, state = sweep(steps, weights, start, ends, smoothing=True)
    for one, other in (
        (found, expected),
        (last.mean, state.mean),
        (last.explained, state.explained),
    ):
        np.testing.assert_allclose(one, other, atol=1e-8)


def test_the_earlier_rows_give_the_joint_density_of_a_panel():
    rng = np.random.default_rng(0)
    places = moments(np.tile(np.arange(12), 3), np.repeat(np.arange(3), 12))
    weights, z = rng.normal(size=(1, DYNAMICS.n_weights)), rng.normal(size=36)
    track = Track.among(DYNAMICS, weights, seen_rows(places, z, 1), True)
    (mean,), (spread,) = track.moments(DYNAMICS, weights)
    covariance = series_covariance(DYNAMICS, weights[0], places)
    assert np.sum(((z - mean) / spread) ** 2) == pytest.approx(z @ np.linalg.solve(covariance, z))
    assert 2 * np.log(spread).sum() == pytest.approx(np.linalg.slogdet(covariance)[1])


@pytest.mark.parametrize("asked", [[12, 13, 20], [3.5, 4.5, 15]], ids=["ahead", "gaps"])
def test_a_panels_paths_have_the_covariance_of_kriging(asked):
    rng = np.random.default_rng(1)
    old, new = (moments(np.tile(t, 2), np.repeat([0, 1], len(t))) for t in (range(12), asked))
    weights, z = rng.normal(size=(1, DYNAMICS.n_weights)), rng.normal(size=24)
    track = Track.given(DYNAMICS, weights, new, np.zeros(6, np.uint64), seen_rows(old, z, 1))
    paths = track.simulate(DYNAMICS, weights, 20_000, rng)[:, 0]
    mean, rest = kriged(series_covariance(DYNAMICS, weights[0], np.vstack([old, new])), z)
    np.testing.assert_allclose(paths.mean(axis=0), mean, atol=0.02)
    np.testing.assert_allclose(np.cov(paths.T), rest, atol=0.02)


def test_the_slope_is_an_autoregression_that_the_level_adds_up():
    weights = np.array([[0.3, -0.5, 0.8, 0, -40, -40, 40, -40, 0]])
    level, slope = DYNAMICS.parameters(weights)[0, [LEVEL, SLOPE], 0]

    def spectrum(w):
        return 1 / ((1 + (w * level) ** 2) * (1 + (w * slope) ** 2))

    lags = np.array([1.0, 5, 40])
    expected = [integrate.quad(spectrum, 0, np.inf, weight="cos", wvar=lag)[0] for lag in lags]
    expected = np.array(expected) / integrate.quad(spectrum, 0, np.inf)[0]
    found = series_covariance(DYNAMICS, weights[0], moments([0, *lags], np.zeros(4)))[0, 1:]
    np.testing.assert_allclose(found, expected, atol=1e-4)
    changes = [DYNAMICS.changes(weights, lag).sum() for lag in lags]
    np.testing.assert_allclose(changes, 2 * (1 - expected), atol=1e-4)
