"""Groups, large categories, and levels that training lacked."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import SEED, posed, quick

import quinn
from quinn._front.cli.main import main
from quinn._math.law import Law
from quinn._math.lookups import Lookup, NewLevels


def clinics(n_groups=40, size=12, seed=0):
    """Clinics differ in level, in slope and in spread. Noise has SD 1 and their shifts SD 2."""
    rng, group = np.random.default_rng(seed), np.repeat(np.arange(n_groups), size)
    truth = pd.DataFrame(rng.normal(size=(n_groups, 4)), columns=["shift", "slope", "spread", "w"])
    own, x = truth.iloc[group].reset_index(drop=True), rng.normal(size=len(group))
    noise = np.exp(0.4 * own["spread"]) * rng.normal(size=len(x))
    y = 2 * own["shift"] + (1 + 0.7 * own["slope"]) * x + 2 * own["w"] + noise
    return pd.DataFrame({"clinic": group, "x": x, "w": own["w"]}), y, truth


@pytest.fixture(scope="module")
def grouped():
    X, y, truth = clinics()
    return quick(groups=["clinic"], warmup=80, draws=100, max_treedepth=6).fit(X, y), X, y, truth


def new(labels, x=0.0):
    return pd.DataFrame({"clinic": labels, "x": x, "w": 0.0})


def test_each_group_gets_its_own_shift_slope_and_spread(grouped):
    model, _, _, truth = grouped
    rows = pd.DataFrame({"clinic": truth.index, "x": 0.0, "w": truth["w"]})
    dist = model.predict_distribution(rows)
    found = {
        "shift": dist.mean() - 2 * truth["w"],
        "slope": model.predict(rows.assign(x=1.0)) - model.predict(rows.assign(x=-1.0)),
        "spread": np.log(dist.std()),
    }
    for name, least in {"shift": 0.95, "slope": 0.8, "spread": 0.7}.items():
        assert np.corrcoef(found[name], truth[name])[0, 1] > least


@pytest.mark.filterwarnings("error")
def test_a_new_group_has_the_spread_of_all_groups_and_no_warning(grouped):
    model, _, _, truth = grouped
    dist = model.predict_distribution(new(["a", None, -5]))
    expected = np.sqrt(4 * truth["shift"].var() + np.exp(0.8 * truth["spread"]).mean())
    assert dist.std() == pytest.approx([expected] * 3, rel=0.15)
    assert dist.cdf(dist.quantile(0.9)) == pytest.approx([0.9] * 3, abs=1e-8)
    assert dist.sample(4000, 0).std(axis=1) == pytest.approx(dist.std(), rel=0.06)
    assert dist.pool().sample(4000, 0).std() == pytest.approx(dist.pool().std()[0], rel=0.06)


def test_one_new_group_shares_its_effect_whatever_the_batch(grouped):
    model = grouped[0]
    rows = new(["a", "a", "b", 3], [0, 0.1, 0, 0])
    medians = model.predict_distribution(rows).draws().quantile(0.5).values.reshape(-1, 4)
    correlations = np.corrcoef(medians.T)[0]
    assert correlations[1] > 0.99
    assert abs(correlations[2]) < 0.3
    alone = [model.predict(rows.iloc[[i]], 0.9)[0] for i in range(4)]
    np.testing.assert_allclose(alone, model.predict(rows, 0.9), rtol=1e-9)


@given(st.integers(2, 30), st.integers(0, 99))
def test_new_levels_have_the_covariance_of_the_known_ones(n_levels, seed):
    rng, lookup, n = np.random.default_rng(seed), Lookup(n_levels, 2), 4000
    table = rng.normal(size=(2, 2)) @ rng.normal(size=(2, n_levels)) + 3
    offsets = np.zeros((n, 2, 2))
    levels = NewLevels.like(lookup, np.broadcast_to(table, (n, *table.shape)))
    levels.add(np.array([0, 7 + seed]), np.zeros((2, 1)), offsets)
    assert not offsets[..., 0].any()
    assert offsets[..., 1].mean(axis=0) == pytest.approx(table.mean(axis=1))
    scale = np.sqrt(np.cov(table)[0, 0] * (1 + 1 / n_levels))
    law = stats.t(n_levels + 1, table[0].mean(), scale)
    assert stats.kstest(offsets[:, 0, 1], law.cdf).statistic < 1e-3
    assert np.corrcoef(offsets[..., 1].T) == pytest.approx(np.corrcoef(table), abs=0.1)


def test_the_summary_gives_the_groups_share_of_the_variance(grouped):
    model, _, _, truth = grouped
    between = 4 * truth["shift"].var() + 0.49 * truth["slope"].var()
    share = between / (between + np.exp(0.8 * truth["spread"]).mean())
    found = str(model.summary()).partition("clinic: 40 groups, with ")[2]
    assert int(found[:2]) == pytest.approx(100 * share, abs=5)


def test_the_effects_allow_for_groups():
    X, y, truth = clinics(160, 4)  # fewer groups could not tell w's effect from their shifts
    model = quick(groups=["clinic"], warmup=80, draws=100, max_treedepth=6).fit(X, y)
    for rows in (None, X.assign(clinic=X["clinic"] + 1000)):
        sizes = quinn.importance(model, 0.5, X=rows, n_rows=100).set_index("term")["estimate"]
        assert sizes["w"] == pytest.approx(2 * truth["w"].std(), rel=0.3)
        assert sizes["x"] == pytest.approx(1, rel=0.3)
    effect = quinn.ale(model, "clinic", 0.5, n_draws=20)["estimate"].values[0]
    assert np.corrcoef(effect, truth["shift"])[0, 1] > 0.9


def test_the_pointwise_log_likelihood_adds_up_to_the_samplers(grouped):
    fit = grouped[0]._fit
    terms = fit.predictor(fit.training.codes, "all").each_of(
        Law.log_likelihood, *fit.training.responses
    )
    np.testing.assert_allclose(terms[0].sum(axis=1), fit.statistics["total_log_lik"].ravel(), 1e-4)


def test_a_grouped_fit_and_its_distribution_come_back_whole(grouped, tmp_path):
    model, rows = grouped[0], new([1, "a"])
    model.save(tmp_path / "fit.nc", training_data=False)
    loaded, dist = quinn.load(tmp_path / "fit.nc"), model.predict_distribution(rows)
    for same in (loaded.predict_distribution(rows), pickle.loads(pickle.dumps(dist))):
        np.testing.assert_array_equal(same.quantile(0.9), dist.quantile(0.9))
    assert "40 groups" in loaded.summary()


@pytest.mark.parametrize(
    "relabel",
    [str, float, lambda g: (g, "a"), lambda g: pd.Timestamp("2024-01-01") + pd.Timedelta(days=g)],
)
def test_labels_may_be_of_any_type_and_are_never_an_identifier(relabel):
    X, y, _ = clinics(60, 1)
    X = X.assign(id=X.pop("clinic").map(relabel), ward=np.arange(60) % 3)
    assert [k.n_levels for k in posed(X, y, groups=["id", 3])[0].network.lookups] == [60, 3]


def test_slopes_go_only_where_the_data_ask():
    X, y, _ = clinics()
    X = X.assign(idle=np.random.default_rng(1).normal(size=len(X)))
    names = posed(X, y, groups="clinic")[0].prior.names
    assert [name for name in names if name.startswith("slope")] == ["slope: x by clinic"]


@pytest.mark.parametrize(
    ("settings", "labels", "message"),
    [
        ({"groups": ["ward"]}, range(60), "groups must name columns of X.*'ward'"),
        ({"groups": [1.5]}, range(60), "groups"),
        ({"groups": "clinic", "model": "paper"}, range(60), "groups.*default model"),
        ({"groups": "clinic", "unshrunk": "clinic"}, range(60), "unshrunk.*not groups"),
        ({"groups": "clinic"}, ["a"] * 60, "'clinic' names 1 group"),
        ({"groups": "clinic"}, [[1]] * 60, "'clinic' holds a cell that cannot be a label"),
    ],
)
def test_bad_groups_are_refused_before_sampling(settings, labels, message, no_sampling):
    X, y, _ = clinics(60, 1)
    with pytest.raises((ValueError, TypeError), match=message):
        quick(**settings).fit(X.assign(clinic=list(labels)), y)


def test_rows_without_a_group_are_kept_and_named():
    X, y, _ = clinics(10, 5)
    with pytest.warns(UserWarning, match="'clinic' has no label in 5 rows"):
        problem, _ = posed(X.assign(clinic=X["clinic"].replace(0, np.nan)), y, groups="clinic")
    assert len(problem.rows) == 50
    assert problem.network.lookups[0].n_levels == 10


@pytest.mark.parametrize("kind", ["adaptive", "paper", "ordered"])
@pytest.mark.parametrize("n_levels", [2, 5, 80])
def test_a_new_level_of_any_category_warns_and_is_wider(kind, n_levels):
    rng = np.random.default_rng(0)
    level, effects = np.arange(800) % n_levels, 3 * rng.permutation(np.linspace(-1, 1, n_levels))
    X = pd.DataFrame({"site": pd.Categorical(level, ordered=kind == "ordered")})
    model = quick(model="paper" if kind == "paper" else "adaptive", warmup=60)
    model.fit(X, effects[level] + 0.5 * rng.normal(size=800))
    assert len(model._fit.network.lookups) == (n_levels == 80)
    with warnings.catch_warnings(action="error"):
        known = model.predict_distribution(X[:n_levels])
    with pytest.warns(UserWarning, match="not seen in training.*averaged over"):
        unseen = model.predict_distribution(pd.DataFrame({"site": ["elsewhere"]}))
    assert np.corrcoef(known.mean(), effects)[0, 1] > 0.95
    assert np.ptp(unseen.interval(0.9)) > 1.5 * np.median(np.ptp(known.interval(0.9), axis=1))


def test_the_command_line_takes_groups_and_entries(tmp_path, capsys):
    X, y, _ = clinics(12, 8)
    data, fit, page = (str(tmp_path / name) for name in ("data.csv", "fit.nc", "page.html"))
    joined = y.min() - 3 - X["x"].abs()  # an entry must be unrelated to the response, given x
    X.assign(y=y, joined=joined).to_csv(data, index=False)
    flags = f"--response y --groups clinic --entry joined --effort 0.05 --seed {SEED}"
    assert main(["fit", data, *flags.split(), "--out", fit, "--report", page]) == 0
    assert "clinic: 12 groups" in capsys.readouterr().out
    assert "12 groups by clinic" in (tmp_path / "page.html").read_text()
    np.testing.assert_allclose(quinn.load(fit)._fit.training.entry, joined)
    new([3, "new"]).to_csv(data, index=False)
    assert main(["predict", fit, data]) == 0
    output, errors = capsys.readouterr()
    assert (len(output.splitlines()), errors) == (3, "")
