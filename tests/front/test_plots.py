import numpy as np
import pytest
from matplotlib.figure import Figure
from support import quick

import quinn
from quinn._evaluation.calibration import Calibration


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize("name", ["quantiles", "fan", "density", "cdf", "ale"])
@pytest.mark.parametrize("covariate", ["dose", "site", "smoker", "age", "day"])
def test_each_plot_draws_each_kind_of_covariate_on_the_given_axes(model, ax, name, covariate):
    options = {"n_draws": 10} if name == "ale" else {}
    assert getattr(quinn.plot, name)(model, covariate, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel() == ("yield" if name in ("density", "cdf") else covariate)
    assert ax.get_ylabel()
    assert ax.lines


@pytest.mark.parametrize("name", ["trace", "calibration", "importance", "density"])
def test_plots_of_the_whole_fit_make_their_own_axes(model, name):
    ax = getattr(quinn.plot, name)(model)
    assert ax.get_xlabel()
    assert ax.get_ylabel()


@pytest.mark.parametrize("pair", [("dose", "day"), ("site", "age"), ("smoker", "grade")])
def test_a_pair_is_a_map(model, ax, pair):
    quinn.plot.ale(model, pair, kind="joint", n_draws=4, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == pair
    assert ax.get_title() == "Joint effect, 50% quantile"


def test_the_curve_drawn_is_the_effect_computed(model, ax):
    effect = quinn.ale(model, "dose", 0.5, n_draws=10)
    np.testing.assert_array_equal(
        quinn.plot.ale(effect, ax=ax).lines[-1].get_ydata(), effect["estimate"][0]
    )


def test_leaving_a_row_out_spreads_its_pit(model, table):
    left_out, seen = Calibration.left_out(model._fit), Calibration.of(model._fit, *table)
    np.testing.assert_allclose(seen.above, model.predict_distribution(table[0]).cdf(table[1]))
    assert left_out.above.std() > seen.above.std()
    levels = np.array([0, 0.1, 0.5, 0.9, 1])
    np.testing.assert_allclose(left_out.share_below(levels), levels, atol=0.07)


def test_names_are_never_read_as_mathematics(table, ax):
    name = r"$\oops{$ per $"
    X, y = table[0].rename(columns={"site": name}).replace("west", "_$x^$"), table[1].rename(name)
    quinn.plot.density(quick().fit(X, y), name, ax=ax).figure.draw_without_rendering()
    assert len(ax.get_legend().get_texts()) == 3
