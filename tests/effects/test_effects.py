import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import mixed_table, quick

import quinn


def test_a_main_effect_recovers_each_quantiles_slope(model):
    effect = quinn.ale(model, "dose", [0.05, 0.5, 0.95])
    assert effect["estimate"].dims == ("tau", "x")
    assert effect["draws"].dims == ("chain", "draw", "tau", "x")
    slopes = np.polyfit(effect["x"], effect["estimate"].T, 1)[0]
    np.testing.assert_allclose(slopes, 2 + 0.15 * np.array([-1.645, 0, 1.645]), atol=0.12)
    assert ((effect["lower"] <= effect["estimate"]) & (effect["estimate"] <= effect["upper"])).all()
    np.testing.assert_allclose((effect["estimate"] * effect["share"]).sum("x"), 0, atol=1e-10)


def test_a_reference_gives_a_contrast_in_the_datas_own_labels(model):
    site = quinn.ale(model, "site", 0.5, reference="north").isel(tau=0)
    assert (site["draws"].sel(x="north") == 0).all()
    assert site["lower"].sel(x="west") < 4 < site["upper"].sel(x="west")
    dose = quinn.ale(model, "dose", 0.5, reference=5.001)
    assert (dose["upper"].sel(x=5.001) == 0).all()
    assert float(dose["estimate"].interp(x=8)[0]) == pytest.approx(6, abs=0.5)
    assert list(quinn.ale(model, "smoker", reference=False)["x"]) == [False, True]
    assert list(quinn.ale(model, "grade")["x"]) == ["low", "mid", "top"]
    assert quinn.ale(model, "day", reference="2024-03-01")["x"].dtype.kind == "M"


def test_a_binary_effect_is_the_mean_contrast_of_the_predictions(model, table):
    def risk(d):
        return d.cdf(10)

    yes, no = (
        risk(model.predict_distribution(table[0].assign(smoker=v)).draws()) for v in (True, False)
    )
    effect = quinn.ale(model, "smoker", statistic=risk, reference=False)
    assert effect["estimate"].dims == ("x",)
    np.testing.assert_allclose(effect["draws"].isel(x=1), (yes - no).mean("row"))


def test_a_statistic_can_be_the_width_of_an_interval(model):
    table = quinn.importance(model, statistic=lambda d: d.quantile(0.95) - d.quantile(0.05))
    assert table["term"][0] == "dose"
    assert table["tau"].isna().all()


def test_rows_with_a_gap_are_counted(model, table):
    effect = quinn.ale(model, "age")
    assert effect.attrs["n_missing"] == table[0]["age"].isna().sum()
    assert np.isfinite(effect["estimate"]).all()


def test_the_joint_effect_is_the_interaction_plus_both_main_effects(model):
    options = {"n_bins": 5, "n_draws": 10}
    joint, pure = (
        quinn.ale(model, ("dose", "site"), kind=k, **options) for k in ("joint", "interaction")
    )
    dose, site = (quinn.ale(model, name, **options)["estimate"] for name in ("dose", "site"))
    assert joint["estimate"].dims == ("tau", "x", "x2")
    np.testing.assert_allclose(joint["estimate"], pure["estimate"] + dose + site.rename(x="x2"))


def test_empty_cells_are_shown_as_empty(model, table):
    rows = table[0].assign(age=20 + 4 * table[0]["dose"])
    effect = quinn.ale(model, ("dose", "age"), 0.5, X=rows, n_draws=4)["estimate"][0]
    assert np.isnan(effect[0, -1])
    assert np.isfinite(np.diag(effect)).all()


def test_importance_ranks_main_effects_and_pairs(model, table):
    found = quinn.importance(model, [0.5, 0.05], pairs=True, n_draws=10)
    assert list(found) == ["term", "tau", "estimate", "lower", "upper"]
    assert len(found) == 2 * (7 + 21)  # the date's weekdays are a term too
    median = found[found["tau"] == 0.5].set_index("term")["estimate"]
    assert median.is_monotonic_decreasing
    assert "dose:site" in median
    truth = [2 * table[0]["dose"].std(), 1, 3 / 4]
    np.testing.assert_allclose(median[["dose", "site", "smoker"]], truth, rtol=0.2)


def test_awkward_covariates_give_right_answers():
    X, y = mixed_table(200)
    rng = np.random.default_rng(1)
    tied = np.where(rng.random(200) < 0.85, 0, rng.uniform(1, 5, 200))
    X, y = X.rename(columns={"dose": "tau"}).assign(flat=1.0, void=np.nan, tied=tied), y + 3 * tied
    model = quick(warmup=80).fit(X, y)
    order = rng.permutation(200)
    shuffled = quick(warmup=80).fit(X.iloc[order], y.iloc[order])
    xr.testing.assert_allclose(quinn.ale(shuffled, "tau"), quinn.ale(model, "tau"))
    assert (quinn.ale(model, "flat")["draws"] == 0).all()
    assert (quinn.ale(model, ("flat", "tau"), n_draws=2)["estimate"] == 0).all()
    effect = quinn.ale(model, "tied", 0.5, reference=0)["estimate"]
    assert float(effect.interp(x=4)[0]) == pytest.approx(12, abs=1.5)
    sizes = quinn.importance(model, 0.5, pairs=[("flat", "void")]).set_index("term")["estimate"]
    pd.testing.assert_index_equal(sizes.index[:2], pd.Index(["tau", "tied"], name="term"))
    assert (sizes[["flat", "void", "flat:void"]] == 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariate": "dosage"}, "no covariate 'dosage'. Choose from 'dose', 'site'"),
        ({"covariate": ("dose", "dose")}, "different names"),
        ({"covariate": "site", "reference": "east"}, "'east'.*'north'"),
        ({"covariate": "dose", "reference": 99}, "reference=99.*'dose' from"),
        ({"covariate": "dose", "statistic": lambda d: d.mean().mean("row")}, "one value for each"),
        ({"covariate": "dose", "statistic": np.mean, "quantiles": 0.5}, "not both"),
    ],
)
def test_bad_requests(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        quinn.ale(model, **arguments)


@pytest.mark.parametrize("rows", [[0], [0, 0, 0]])
def test_rows_that_do_not_differ_are_refused(model, table, rows):
    X = table[0].iloc[rows]
    with pytest.raises(ValueError, match=f"No covariate varies in the {len(X)} row.*quinn.explain"):
        quinn.importance(model, X=X)
    for covariate in ("dose", ("site", "dose")):
        with pytest.raises(ValueError, match="'(dose|site)' has only one value.*Pass more rows"):
            quinn.ale(model, covariate, X=X)


def test_importance_says_which_effects_its_rows_hide(model, table):
    with pytest.warns(UserWarning, match="only one value of 'smoker'"):
        quinn.importance(model, X=table[0].query("smoker"), n_draws=2)
