"""The base distributions, and the bend of the response."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from quinn._math.bases import SinhLogistic
from quinn._math.bend import Bend
from quinn._storage.retired import StudentT

R = np.array([[-1e8, -40, -1, 0, 1e-9, 2.5, 300]])
Z = np.array([[1e-30, 1e-4, 0.3, 0.8, 1 - 1e-9]])
log_deltas = st.floats(-3, 3)


def learned(lower, upper):
    return SinhLogistic(np.array([[[lower], [upper]]], float))


@pytest.mark.parametrize(
    ("base", "twin"), [(StudentT(np.empty(0)), stats.t(4)), (learned(0, 0), stats.logistic)]
)
def test_a_base_is_scipys_distribution(base, twin):
    np.testing.assert_allclose(base.cdf(R), twin.cdf(R), rtol=1e-12)
    np.testing.assert_allclose(base.pdf(R), twin.pdf(R), rtol=1e-12)
    np.testing.assert_allclose(base.logpdf(R), twin.logpdf(R), rtol=1e-12)
    np.testing.assert_allclose(twin.cdf(base.ppf(Z)), Z, rtol=1e-9)


@given(log_deltas, log_deltas)
def test_the_density_integrates_to_the_cdf_with_any_tails(lower, upper):
    base = learned(lower, upper)
    start, stop = base.ppf(np.array([[0.01, 0.9]]))[0]
    mass, _ = integrate.quad(lambda r: base.pdf(np.array([[r]])).item(), start, stop, points=[0])
    assert mass == pytest.approx(0.89, abs=1e-7)
    np.testing.assert_allclose(base.cdf(base.ppf(Z)), Z, rtol=1e-9)


def test_the_tails_run_from_a_power_law_to_an_edge():
    base = learned(-15, 2.5)
    far, farther = base.cdf(np.array([[-1e3, -1e4]]))[0]
    assert far / farther == pytest.approx(100, rel=1e-3)
    likely, remote = base.ppf(np.array([[0.99, 1 - 1e-9]]))[0]
    assert remote < 1.5 * likely


@given(st.sampled_from([0, 0.25, 0.5]), st.sampled_from([0, -5, -np.inf]), st.floats(-1e4, 1e4))
def test_a_bend_has_its_inverse_and_its_slope(power, low, y):
    bend, step = Bend(power, 3.0, 0.5, low, 1000), 1e-6 * (1 + abs(y))
    assert bend.inverse(bend.forward(np.array(y))) == pytest.approx(y, rel=1e-9, abs=1e-9)
    ahead, behind = bend.forward(np.array([y + step, y - step]))
    assert (ahead - behind) / (2 * step) == pytest.approx(np.exp(bend.log_slope(y)), rel=1e-5)


def test_a_bend_is_a_logarithm_up_to_where_it_turns_straight():
    bend = Bend(0.0, 0.0, 1e-3, 0, 1e6)
    np.testing.assert_allclose(np.diff(bend.forward(np.array([1, 10, 100]))), np.log(10), rtol=1e-6)
    np.testing.assert_allclose(np.diff(bend.forward(np.array([2e3, 3e3, 4e3]))), 1, rtol=1e-6)
