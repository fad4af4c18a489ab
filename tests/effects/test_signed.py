"""Signed effects, contrasts and decompositions, against regressions on the same rows."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from support import LONGER, quick

import quinn

N, MEAN = 300, {"statistic": lambda d: d.mean()}


def trial(seed=0, width=5):
    """The first covariate matters, and the first three drive the treatment."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.standard_normal((N, width))).add_prefix("x")
    X["treat"] = (X.iloc[:, :3].sum(axis=1) / 2 + rng.standard_normal(N) > 0) * 1
    return X, X["x0"] + 0.15 * (X["x1"] + X["x2"]), rng.standard_normal(N), rng


def fit(X, y, weights=None, **settings):
    return quick(**LONGER, **settings).fit(X, y, weights)


def assert_agrees(found, estimates, errors, within=0.75, ratios=(0.7, 1.45)):
    assert np.abs((found["estimate"].to_numpy() - estimates) / errors).max() < within
    assert (found["se"].to_numpy() / errors).min() > ratios[0]
    assert (found["se"].to_numpy() / errors).max() < ratios[1]


def assert_is_regression(found, result, **limits):
    assert_agrees(
        found, result.params[found["term"]].values, result.bse[found["term"]].values, **limits
    )


@pytest.fixture(scope="module")
def plain():
    X, centre, noise, _ = trial()
    X["x0"] *= 100
    y = centre + 0.25 * X["treat"] + noise
    # This prior leaves little of a small effect.
    return fit(X, y, prior_scale=0.3), X, y


def test_every_effect_is_that_of_least_squares_with_its_error_though_idle(plain):
    model, X, y = plain
    found = quinn.effects(model, **MEAN)
    assert list(found) == ["term", "tau", "estimate", "se", "lower", "upper"]
    assert list(found["term"]) == list(X)
    assert found["tau"].isna().all()
    assert_is_regression(found, sm.OLS(y, sm.add_constant(X)).fit())


def test_the_intervals_are_no_wider_than_quantile_regressions(plain):
    model, X, y = plain
    found = quinn.effects(model).set_index(["tau", "term"])
    ends = {t: sm.QuantReg(y, sm.add_constant(X)).fit(t).conf_int() for t in (0.1, 0.5, 0.9)}
    theirs = pd.concat(ends).diff(axis=1)[1][found.index]
    assert ((found["upper"] - found["lower"]) / theirs).mean() < 1.05


def test_the_default_contrast_is_not_shrunk(plain, recwarn):
    model, X, y = plain
    found = quinn.contrast(model, "treat", (0, 1), 0.5).iloc[0]
    expected = sm.OLS(y, sm.add_constant(X)).fit()
    assert abs(found["estimate"] - expected.params["treat"]) < expected.bse["treat"] / 2
    assert not recwarn


def test_a_subgroup_has_its_own_effect_whether_by_or_x_picks_it():
    X, centre, noise, _ = trial()
    X["x4"] = np.where(X["x4"] > 0, "old", "young")
    y = centre + 0.7 * X["treat"] * (X["x4"] == "old") + noise
    model = fit(X, y, prior_scale=0.3)
    found = quinn.contrast(model, "treat", (0, 1), by="x4", **MEAN).set_index("x4")
    for label, rows in X.groupby("x4"):
        own = sm.OLS(y[rows.index], sm.add_constant(rows.drop(columns="x4"))).fit()
        assert abs(found["estimate"][label] - own.params["treat"]) < 0.75 * own.bse["treat"]
        assert_is_regression(quinn.effects(model, terms="treat", X=rows, **MEAN), own)


def test_a_confounder_that_acts_through_its_square_is_allowed_for():
    X, centre, noise, rng = trial()
    X["treat"] = (X["x3"] ** 2 - 1 + rng.standard_normal(N) > 0) * 1
    y = centre + 0.2 * X["x3"] ** 2 + noise
    expected = sm.OLS(y, sm.add_constant(X.assign(square=X["x3"] ** 2))).fit()
    assert_is_regression(quinn.effects(fit(X, y, prior_scale=0.3), terms="treat", **MEAN), expected)


def test_a_treatment_of_whole_groups_has_the_error_of_their_number():
    X, centre, noise, rng = trial(width=3)
    group = np.arange(N) % 30
    X["treat"] = group % 2
    y = centre + 0.4 * X["treat"] + rng.normal(0, 0.8, 30)[group] + noise / 2
    model = fit(X.assign(clinic=group), y, groups=["clinic"])
    expected = sm.MixedLM(y, sm.add_constant(X), group).fit()
    assert_is_regression(quinn.effects(model, [0.5]), expected, within=1, ratios=(0.7, 1.7))


def test_a_series_has_the_errors_of_generalised_least_squares():
    X, centre, noise, _ = trial(width=3)
    for i in range(1, N):
        noise[i] = 0.8 * noise[i - 1] + 0.6 * noise[i]
    X["treat"] = np.arange(N) // 25 % 2
    y = centre + 0.4 * X["treat"] + noise
    model = fit(X.assign(day=np.arange(N) * 1.0), y, series="day")
    expected = sm.GLSAR(y, sm.add_constant(X.assign(day=np.arange(N))), 1).iterative_fit()
    assert_is_regression(quinn.effects(model, [0.5]), expected, within=1.2, ratios=(0.55, 1.8))


@pytest.mark.filterwarnings("ignore:Some of these quantiles")
def test_censored_rows_give_tobits_slopes():
    X, centre, noise, rng = trial(width=3)
    y, limit = centre + 0.3 * X["treat"] + noise, rng.normal(0.8, 1, N)
    design, seen = sm.add_constant(X).to_numpy(), y <= limit

    def cost(p):
        z = (np.minimum(y, limit) - design @ p[:-1]) / np.exp(p[-1])
        return -np.where(seen, stats.norm.logpdf(z) - p[-1], stats.norm.logsf(z)).sum()

    best = optimize.minimize(cost, np.zeros(6)).x
    errors = np.sqrt(np.diag(np.linalg.inv(sm.tools.numdiff.approx_hess(best, cost))))
    model = fit(X, quinn.censored(np.minimum(y, limit), event=seen), prior_scale=0.5)
    assert_agrees(quinn.effects(model, [0.4]), best[1:-1], errors[1:-1], 1, (0.7, 1.6))


def test_survey_weights_give_a_sandwichs_errors():
    X, centre, noise, rng = trial(width=3)
    y, weights = centre + noise, rng.choice([1, 1, 1, 9], N)
    weighted = sm.WLS(y, sm.add_constant(X), weights).fit(cov_type="HC3")
    found = quinn.effects(fit(X, y, weights, weighting="sampling"), **MEAN)
    assert_is_regression(found, weighted, within=1, ratios=(0.65, 1.5))


def test_a_table_of_counts_has_the_errors_of_the_rows_that_it_counts():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(2, size=(3000, 3))).add_prefix("x")
    y = np.round(X["x0"] + 0.1 * X["x1"] + 1.5 * rng.standard_normal(3000))
    table = X.assign(y=y).value_counts().reset_index()
    model = fit(table[list(X)], table["y"], table["count"], weighting="frequency")
    assert_is_regression(quinn.effects(model, 0.5), sm.OLS(y, sm.add_constant(X)).fit(), within=1)
    pooled = model.predict_distribution(table[list(X)]).pool(table["count"]).draws().mean()
    assert pooled.std().item() == pytest.approx(y.sem(), rel=0.3)


def test_a_counts_quantiles_have_slopes_before_rounding():
    X, centre, _, rng = trial(width=3)
    y = rng.poisson(np.exp(1 + 0.3 * centre))
    expected = sm.Poisson(y, sm.add_constant(X)).fit(disp=0).get_margeff()
    found = quinn.effects(fit(X, y, discrete=True), [0.5])
    assert_agrees(found, expected.margeff, expected.margeff_se, 1.2, (0.7, 1.6))


def test_an_effect_keeps_a_declared_direction():
    X, centre, noise, _ = trial(width=3)
    model = fit(X, centre - 0.2 * X["treat"] + noise, increasing=["treat"])
    assert quinn.effects(model, terms="treat")["lower"].min() >= 0
    assert quinn.contrast(model, "treat", (1, 0), 0.5)["upper"].item() <= 0


def test_levels_are_named_and_compared_with_the_commonest(model, table):
    X = table[0]
    found = quinn.effects(model, 0.5)
    reference = found.attrs["reference"]
    assert reference == {name: X[name].mode()[0] for name in ("site", "smoker", "grade")}
    sites = {"north": 0, "south": 0, "west": 4}
    truth = {f"site: {k}": v - sites[reference["site"]] for k, v in sites.items()}
    del truth[f"site: {reference['site']}"]
    truth |= {"dose": 2, "smoker: True": -3, "age": 0, "day": 0}
    found = found.set_index("term").loc[list(truth)]
    assert ((found["estimate"] - list(truth.values())).abs() < 3.5 * found["se"]).all()
    assert len(quinn.effects(model, 0.5, terms=["day: day of the week"])) == 6


def test_a_level_with_one_row_has_the_error_of_one_row():
    X, centre, noise, _ = trial(width=3)
    X["site"] = ["rare", *["a", "b", "a"] * 99, "a", "a"]
    found = quinn.effects(fit(X, centre + noise), 0.5, terms="site").set_index("term")
    assert found["se"]["site: rare"] == pytest.approx(1, abs=0.45)


@pytest.mark.parametrize("kind", ["population", "conditional"])
def test_a_few_rows_stand_for_all_with_their_luck(model, kind):
    def found(n_rows):
        return quinn.contrast(model, "dose", (2, 8), [0.2, 0.9], kind=kind, n_rows=n_rows)

    every = found("all")
    assert (found(30) - every).abs().max(axis=None) < 0.3 * (every["upper"] - every["lower"]).min()


def test_the_luck_of_the_sample_is_that_of_the_rows_own_effects():
    X, _, noise, _ = trial(width=3)
    model = fit(X[["x0", "x1"]], X["x0"] * X["x1"] + noise / 5)
    sampled, fixed = (
        quinn.effects(model, 0.5, terms="x0", resample=each)["se"].item() for each in (True, False)
    )
    assert np.sqrt(sampled**2 - fixed**2) == pytest.approx(X["x1"].sem(), rel=0.35)


def test_a_decomposition_of_the_mean_is_oaxacas_with_its_bootstrap():
    X, centre, noise, rng = trial(width=3)
    y = centre + X["treat"] * (0.3 + 0.3 * X["x1"]) + noise

    def oaxaca(rows):
        sets = [rows[X["treat"].values[rows] == k] for k in (0, 1)]
        first, second = (np.column_stack([np.ones(len(r)), X.values[r, :3]]) for r in sets)
        moved = (second.mean(0) - first.mean(0)) @ np.linalg.lstsq(first, y.values[sets[0]])[0]
        gap = y.values[sets[1]].mean() - y.values[sets[0]].mean()
        return gap, moved, gap - moved

    model = fit(X, y, prior_scale=0.3)
    found = quinn.decompose(model, "treat", (0, 1), **MEAN)
    assert list(found["part"]) == ["gap", "composition", "structure"]
    errors = np.std([oaxaca(rng.integers(N, size=N)) for _ in range(400)], axis=0)
    assert_agrees(found, oaxaca(np.arange(N)), errors, 0.6, (0.7, 1.3))
    parts = quinn.decompose(model, "treat", (0, 1), [0.2, 0.7])["estimate"].values.reshape(3, 2)
    np.testing.assert_allclose(parts[0], parts[1] + parts[2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, X: quinn.effects(m, terms=["weight"]), "no covariate 'weight'. Choose from"),
        (lambda m, X: quinn.effects(m, terms=[]), "at least one covariate"),
        (lambda m, X: quinn.effects(m, 50), "outside"),
        (lambda m, X: quinn.effects(m, resample="no"), "resample='no'.*True, False"),
        (lambda m, X: quinn.effects(m, terms="age", X=X.assign(age=np.nan)), "No row of X.*'age'"),
        (lambda m, X: quinn.decompose(m, "dose", (2.222, 8)), "No training row has 2.222.*'dose'"),
        (lambda m, X: quinn.decompose(m, "smoker", (False, True), X=X[X.smoker]), "No row of X"),
    ],
)
def test_bad_requests_are_named(model, table, call, message):
    with pytest.raises(ValueError, match=message):
        call(model, table[0])


def test_the_summary_has_signed_effects_and_says_what_importance_is(model):
    text = model.summary()
    (line,) = (line for line in text.splitlines() if line.startswith("smoker: True"))
    assert float(line.split()[4]) == pytest.approx(-3, abs=0.8)
    assert "smoker: False" in text
    assert "Importance, which has no sign" in text


@pytest.mark.parametrize("asked", [{}, {"quantiles": 0.5}, MEAN])
def test_the_plot_draws_each_term_of_the_table(model, asked):
    table = quinn.effects(model, terms=["dose", "smoker"], **asked)
    ax = quinn.plot.effects(table)
    ax.figure.draw_without_rendering()
    for panel, (term, rows) in zip(ax.child_axes, table.groupby("term", sort=False), strict=True):
        assert panel.get_title() == term
        np.testing.assert_allclose(panel.lines[-1].get_ydata(), rows["estimate"])
    plt.close(ax.figure)
    with pytest.raises(TypeError, match="quinn.effects"):
        quinn.plot.effects(model)


def test_two_sets_that_share_a_series_do_not_differ_by_its_swings():
    X, _, noise, rng = trial(width=3)
    swings = np.convolve(rng.standard_normal(N + 39), 0.9 ** np.arange(40), "valid")
    X = X.assign(treat=np.arange(N) % 2, day=np.arange(N) * 1.0)
    model = fit(X, swings + 0.5 * X["treat"] + noise / 3, series="day")
    gap = quinn.decompose(model, "treat", (0, 1), **MEAN).iloc[0]
    assert gap["estimate"] == pytest.approx(0.5, abs=0.25)
    assert gap["se"] < 0.2


@pytest.mark.filterwarnings("ignore:Column")
def test_a_subgroup_that_training_lacked_has_a_wide_interval(model, table):
    X = table[0][:40].assign(site=["north", "east"] * 20)
    found = quinn.contrast(model, "smoker", (False, True), 0.5, by="site", X=X).set_index("site")
    widths = found["upper"] - found["lower"]
    assert widths["(new)"] > 5 * widths["north"]


def test_an_effect_on_a_random_walk_is_that_on_its_steps():
    X, centre, noise, _ = trial(width=3)
    y = centre + 0.5 * X["treat"] + noise.cumsum() / 2
    expected = sm.OLS(y.diff()[1:], sm.add_constant(X.diff()[1:])).fit()
    found = quinn.effects(
        fit(X.assign(day=np.arange(N) * 1.0), y, series="day"), 0.5, terms=list(X)
    )
    assert np.all((found["estimate"] - expected.params[list(X)].values).abs() < 2.5 * found["se"])
    assert found["se"].max() < 0.3
