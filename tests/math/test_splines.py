import numpy as np
import pytest
from scipy import integrate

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
