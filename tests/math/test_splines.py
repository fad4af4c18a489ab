import numpy as np
import pytest
from scipy import integrate, stats

from quinn._math.bases import StudentT
from quinn._math.splines import SplineBasis

BASES = [
    SplineBasis(p, r, c)
    for p, r, c in [(1, 3, False), (8, 3, False), (5, 3, True), (4, 1, True), (3, 5, True)]
]


@pytest.mark.parametrize("basis", BASES)
def test_each_basis_function_integrates_to_one(basis):
    areas, _ = integrate.quad_vec(
        lambda z: basis.density(np.array([z]))[0], 0, 1, points=basis.knots
    )
    np.testing.assert_allclose(areas, np.ones(basis.n_intervals + basis.order - 1), rtol=1e-9)


@pytest.mark.parametrize("basis", BASES)
def test_mass_is_the_integral_of_the_density(basis):
    exact, _ = integrate.quad_vec(
        lambda z: basis.density(np.array([z]))[0], 0.13, 0.71, points=basis.knots
    )
    np.testing.assert_allclose(basis.mass(np.array([0.13]), np.array([0.71]))[0], exact, atol=1e-9)


def test_the_base_distribution_is_scipys_t4():
    student = StudentT(np.empty(0))
    r = np.array([-1e8, -40, -1, 0, 1e-9, 2.5, 300])
    np.testing.assert_allclose(student.cdf(r), stats.t.cdf(r, 4), rtol=1e-12)
    np.testing.assert_allclose(student.pdf(r), stats.t.pdf(r, 4), rtol=1e-12)
    np.testing.assert_allclose(student.logpdf(r), stats.t.logpdf(r, 4), rtol=1e-12)
    z = np.array([1e-30, 1e-4, 0.3, 0.8, 1 - 1e-9])
    np.testing.assert_allclose(stats.t.cdf(student.ppf(z), 4), z, rtol=1e-9)
