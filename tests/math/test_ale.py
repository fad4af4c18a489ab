"""The ALE estimators on known functions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quinn._math.ale import Axis, EffectRows


def study(function, x, bins=20, weights=None, most=10**9):
    weights = np.ones(len(x)) if weights is None else weights
    axes = [Axis.at_quantiles(j, x[:, j], weights, bins) for j in range(x.shape[1])]
    return EffectRows(lambda rows: function(*rows.T)[None], x, weights, most), axes


def correlated(n=4000, seed=0):
    rng = np.random.default_rng(seed)
    a = rng.random(n)
    return np.column_stack([a, a + 0.1 * rng.normal(size=n), rng.random(n)])


@given(st.integers(0, 1000), st.integers(1, 12), st.sampled_from([20, 10**9]))
def test_an_additive_function_has_its_own_terms_as_effects_and_no_interaction(seed, bins, most):
    sample, (a, b, c) = study(
        lambda a, b, c: a**2 + np.sin(3 * b), correlated(200, seed), bins, most=most
    )
    assert np.ptp(sample.main(a).values - a.edges**2) < 1e-12
    assert np.ptp(sample.main(b).values - np.sin(3 * b.edges)) < 1e-12
    assert np.abs(sample.main(c).values).max() < 1e-12
    assert np.abs(sample.interaction(a, b).values).max() < 1e-12
    joint = sample.joint(a, b).values[0]
    assert np.ptp(joint - a.edges[:, None] ** 2 - np.sin(3 * b.edges)) < 1e-12


def test_a_correlated_covariate_gets_none_of_its_neighbours_effect():
    x = correlated()
    sample, (a, b, _) = study(lambda a, b, c: 5 * a, x)
    assert sample.main(b).deviation() == 0
    assert sample.main(a).deviation() == pytest.approx(5 * x[:, 0].std())
    np.testing.assert_allclose(sample.main(a).values[0], 5 * (a.edges - x[:, 0].mean()))


def test_a_product_has_the_analytic_interaction():
    sample, (a, _, c) = study(lambda a, b, c: a * c, correlated(40_000), 10)
    effect = sample.interaction(a, c)
    np.testing.assert_allclose(effect.values[0], np.outer(a.edges - 0.5, c.edges - 0.5), atol=0.005)
    assert effect.deviation() == pytest.approx(1 / 12, rel=0.02)
    assert np.ptp(sample.joint(a, c).values[0] - np.outer(a.edges, c.edges)) < 0.01


def test_cells_without_rows_have_no_mass():
    sample, (a, b, _) = study(lambda a, b, c: a * b, correlated(), 10)
    effect = sample.interaction(a, b)
    assert effect.mass[0, -1] == 0 < effect.mass[0, 0]
    assert np.isfinite(effect.values).all()


def test_it_agrees_with_pyale():
    from PyALE._src.ALE_1D import aleplot_1D_continuous
    from PyALE._src.ALE_2D import aleplot_2D_continuous

    def function(a, b, c):
        return np.exp(a * b) + 3 * a * c**2

    class Fixed:
        def predict(self, frame):
            return function(*frame.to_numpy().T)

    x = correlated()
    frame, (sample, _) = pd.DataFrame(x, columns=list("abc")), study(function, x)
    theirs = aleplot_1D_continuous(frame, Fixed(), "a", 20, include_CI=False)
    ours = sample.main(Axis(0, theirs.index.to_numpy())).values[0]
    assert np.ptp(ours - theirs["eff"].to_numpy()) < 1e-9
    np.testing.assert_allclose(ours, theirs["eff"], atol=0.005)
    theirs = aleplot_2D_continuous(frame, Fixed(), ["a", "c"], 10)
    ours = sample.interaction(Axis(0, theirs.index.to_numpy()), Axis(2, theirs.columns.to_numpy()))
    np.testing.assert_allclose(ours.values[0], theirs, atol=0.01)


def test_weight_two_is_a_repeated_row():
    x = correlated(300)
    weights = np.random.default_rng(1).integers(1, 4, len(x))
    one, (a, _, c) = study(lambda a, b, c: a * b * c, x, 6, weights * 1.0)
    other, (a2, _, c2) = study(lambda a, b, c: a * b * c, np.repeat(x, weights, axis=0), 6)
    np.testing.assert_allclose(one.joint(a, c).values, other.joint(a2, c2).values, atol=1e-12)


def test_heavy_ties_do_not_use_up_the_bins():
    values = np.append(np.zeros(950), np.arange(1, 51))
    edges = Axis.at_quantiles(0, values, np.ones(1000), 10).edges
    assert len(edges) >= 10
    assert (edges[0], edges[-1]) == (0, 50)


def test_unordered_levels_get_their_contrasts():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.choice(4, 500, p=[0.1, 0.6, 0.29, 0.01]), rng.random(500)])
    shift = np.array([3.0, -1, 0, 8])
    sample, (_, b) = study(lambda a, b: shift[a.astype(int)] + b, x)
    levels = Axis.of_levels(0, x[:, 0], np.ones(500), ordered=False)
    effect = sample.main(levels)
    np.testing.assert_allclose(effect.values[0], shift - shift[x[:, 0].astype(int)].mean())
    assert effect.quarter_range() == pytest.approx(9 / 4)
    assert np.abs(sample.interaction(levels, b).values).max() < 1e-12
