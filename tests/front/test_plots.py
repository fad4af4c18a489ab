import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from support import quick

import quinn
from quinn._evaluation.calibration import Calibration
from quinn._front.plots import canvas
from quinn._front.report import prose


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


@pytest.mark.parametrize("name", ["trace", "calibration", "worm", "importance", "density"])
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
    levels = np.array([0.1, 0.5, 0.9])
    np.testing.assert_allclose(left_out.counts(0, levels)["observed"] / 240, levels, atol=0.07)


def test_names_are_never_read_as_mathematics(table, ax):
    name = r"$\oops{$ per $"
    X, y = table[0].rename(columns={"site": name}).replace("west", "_$x^$"), table[1].rename(name)
    quinn.plot.density(quick().fit(X, y), name, ax=ax).figure.draw_without_rendering()
    assert len(ax.get_legend().get_texts()) == 3


def test_the_calibration_plot_has_bars_for_the_far_tails(model, table, ax):
    X = table[0].sample(1000, replace=True, random_state=0)
    dist = model.predict_distribution(X)
    levels = (np.arange(1000) + 0.5) / 1000
    levels[1:10] = 0.05  # a tenth of the due rows are left under the 1% quantile
    bars = quinn.plot.calibration(model, X, dist.ppf(levels), ax=ax).containers[0]
    np.testing.assert_allclose(bars.datavalues, [1, 0, 1.1, *[1] * 11], atol=1e-6)
    assert [label.get_text() for label in ax.texts] == ["1", "0", "9", "1"]


def test_a_worm_has_a_panel_for_each_subgroup(model, ax):
    assert quinn.plot.worm(model, by="site", ax=ax) is ax
    ax.figure.draw_without_rendering()
    assert [panel.get_title() for panel in ax.child_axes] == ["north", "south", "west"]
    assert sum(len(panel.collections[1].get_offsets()) for panel in ax.child_axes) == 240


@pytest.mark.parametrize("by", [None, "site"])
@pytest.mark.parametrize(
    "asked", [{"quantiles": [0.9, 0.1, 0.5]}, {"statistic": lambda d: d.sf(9)}]
)
@pytest.mark.filterwarnings("ignore:The prior")
def test_the_contrast_drawn_is_the_table(model, ax, by, asked):
    table = quinn.contrast(model, "smoker", (False, True), by=by, n_draws=4, **asked)
    quinn.plot.contrast(table, ax=ax).figure.draw_without_rendering()
    order = [name for name in (by, "tau") if name in table]
    drawn = np.concatenate([line.get_ydata() for line in ax.lines[1:]])
    np.testing.assert_array_equal(drawn, table.sort_values(order)["estimate"])
    assert ax.get_title() == "smoker: True against False"


def test_a_legend_stays_clear_of_the_next_axes_and_the_title(model):
    left, right = Figure(figsize=(7, 3)).subplots(1, 2)
    quinn.plot.quantiles(model, "site", np.arange(1, 8) / 8, ax=left)
    left.figure.draw_without_rendering()
    legend = left.get_legend().get_window_extent()
    assert not legend.overlaps(right.get_tightbbox())
    assert not legend.overlaps(left.title.get_window_extent())


@given(st.lists(st.lists(st.sampled_from(["a" * 30, "b", "c" * 9])).map("".join), unique=True))
def test_different_names_get_different_labels(names):
    assert len(set(canvas.labels(names))) == len(names)


def test_a_long_label_keeps_the_part_that_differs():
    labels = canvas.labels([f"{'Metropolitan Borough ' * 3}{side} School" for side in ("N", "S")])
    assert [label[-8:] for label in labels] == ["N School", "S School"]
    assert max(map(len, labels)) <= 40


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ((-264.0, -763.0, 43.7), "may fall by 264 (anywhere from a fall of 763 to a rise of 43.7)"),
        ((-264.0, -763.0, -43.7), "falls by 264 (43.7 to 763)"),
        ((2.0, 0.0, 3.0), "rises by 2 (0 to 3)"),
        ((0.0, 0.0, 0.0), "stays the same"),
    ],
)
def test_the_report_words_a_change_without_a_minus_sign(change, words):
    assert prose.change(*change) == words


def test_centile_curves_are_named_at_their_ends_and_the_names_stay_apart(model, ax):
    levels = [0.97, 0.03, 0.5, 0.51, 0.52]
    quinn.plot.quantiles(model, "dose", levels, ax=ax).figure.draw_without_rendering()
    assert ax.get_legend() is None
    assert [label.get_text() for label in ax.texts] == ["3%", "50%", "51%", "52%", "97%"]
    assert {label.xy for label in ax.texts} == {tuple(line.get_xydata()[-1]) for line in ax.lines}
    heights = [label.get_window_extent().y0 for label in ax.texts]
    assert np.diff(heights).min() > 0.9 * ax.texts[0].get_window_extent().height


def test_an_explanations_bars_are_its_terms(model, table, ax):
    X = table[0][:2].assign(dose=10.0, site="west")
    both = quinn.explain(model, X, 0.9, reference=table[0][:5], n_draws=4)
    with pytest.raises(ValueError, match=r"rows 0, 1.*table\['row'\] == 0"):
        quinn.plot.explanation(both)
    terms = both[both["row"] == 1]
    assert quinn.plot.explanation(terms, top=3, ax=ax) is ax
    names, lengths = [t.get_text() for t in ax.get_yticklabels()], ax.containers[0].datavalues
    assert (names[0], names[-1]) == ("dose = 10", "3 others")
    assert lengths[0] == terms["estimate"].iloc[1]
    assert lengths.sum() == pytest.approx(terms["estimate"][1:].sum())


def test_a_surface_is_the_quantile_and_is_blank_far_from_the_data(model, table, ax):
    fit, part = model._fit, copy.copy(model)
    kept = (fit.training.codes[:, 1] != 2) | (
        fit.training.codes[:, 0] < 5
    )  # no high dose in the west
    part._fit = replace(fit, training=fit.training.take(np.flatnonzero(kept)))
    values = quinn.plot.surface(part, ("dose", "site"), 0.9, ax=ax).collections[0].get_array()
    assert values.mask[2, -25:].all()
    assert not values.mask[2, :25].any()
    typical = {i.column.name: i.column.labels(np.array([i.typical])) for i in fit.covariates.items}
    corner = typical | {"dose": [table[0]["dose"].min()], "site": ["west"]}
    assert values[2, 0] == pytest.approx(model.predict_distribution(corner).quantile(0.9)[0])


def test_a_surface_of_two_numbers_has_contours_and_needs_a_pair(model, ax):
    quinn.plot.surface(model, ("day", "age"), ax=ax).figure.draw_without_rendering()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("day", "age")
    assert ax.figure.axes[1].get_ylabel() == "50% quantile of yield"
    with pytest.raises(ValueError, match="covariates='dose'.*a pair"):
        quinn.plot.surface(model, "dose")


@pytest.fixture(scope="module")
def counties():
    rng = np.random.default_rng(0)
    county, treated = np.append(np.arange(435) % 87, [86] * 30), rng.random(465) < 0.5
    X = pd.DataFrame({"county": [f"County {k}" for k in county], "treated": treated})
    y = 9 * (county == 40) - 9 * (county == 41) + treated + rng.normal(size=465)
    return quick(groups=["county"], n_jobs=1).fit(X, y)


@pytest.mark.parametrize("name", ["ale", "quantiles", "fan", "contrast"])
@pytest.mark.filterwarnings("ignore:The prior")
def test_of_many_levels_a_plot_draws_as_many_as_it_can_name(counties, name):
    ax, arguments = Figure(layout="constrained").subplots(), (counties, "county")
    if name == "contrast":
        asked = {"by": "county", "statistic": lambda d: d.cdf(0), "n_draws": 4}
        arguments = [quinn.contrast(counties, "treated", (False, True), **asked)]
    getattr(quinn.plot, name)(*arguments, ax=ax).figure.draw_without_rendering()
    names = [label.get_text() for label in ax.get_xticklabels()]
    assert 10 < len(names) == len(ax.lines[-1].get_xdata()) < 30
    assert f"the {len(names)} " in ax.get_xlabel()
    assert "of 87 levels" in ax.get_xlabel()
    if name == "ale":
        assert (names[0], names[-1]) == ("County 41", "County 40")
    elif name != "contrast":
        assert "County 86" in names


def test_a_long_cycle_is_one_curve_in_its_own_order():
    weeks, heights = np.array([f"week {k}" for k in range(52)], object), np.sin(np.arange(52) / 8)
    effect = xr.Dataset(
        dict.fromkeys(["estimate", "lower", "upper"], ("x", heights)),
        {"x": ("x", weeks, {"long_name": "day: time of year"})},
        {"response": "y"},
    )
    ax = quinn.plot.ale(effect, ax=Figure().subplots())
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), heights)
    assert ax.lines[-1].get_linestyle() == "-"
    names = [label.get_text() for label in ax.get_xticklabels()]
    assert names == list(weeks[ax.get_xticks()])
    assert 8 < len(names) < 27


def test_a_number_that_may_be_a_year_has_no_comma():
    values = np.array([1950, -9999.4, 9999.6, 0.12345])
    assert [*map(canvas.number, values)] == ["1950", "-9999", "10,000", "0.123"]
