"""Predictions given other rows, against kriging with every row at once."""

import copy
import io
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from support import SEED, quick

import quinn
from quinn._front.cli.main import main
from quinn._math import copula


@pytest.fixture(scope="module")
def mapped():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((150, 3)), columns=["u", "v", "x"])
    covariance = 0.9 * np.exp(-cdist(X[["u", "v"]], X[["u", "v"]]) / 0.2) + 0.1 * np.eye(150)
    y = np.linalg.cholesky(covariance) @ rng.normal(size=150)
    return quick(coordinates=["u", "v"]).fit(X, y), X, y


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A series that the command line fitted with weights and censoring."""
    folder, rng = tmp_path_factory.mktemp("series"), np.random.default_rng(0)
    y = 10 + lfilter([0.5], [1, -0.85], rng.normal(size=120))
    rows = pd.DataFrame({"t": np.arange(120), "y": y, "w": 1, "over": np.arange(120) % 10 > 0})
    rows.to_csv(folder / "rows.csv", index=False)
    flags = f"--response=y --series=t --weights=w --event=over --effort=0.1 --seed={SEED} --jobs=1"
    assert main(["fit", f"{folder}/rows.csv", f"--out={folder}/fit.nc", *flags.split()]) == 0
    return folder / "fit.nc", rows


@pytest.fixture
def predict(tmp_path, capsys):
    def run(fit, new, seen=None, *flags):
        new.to_csv(tmp_path / "new.csv", index=False)
        if seen is not None:
            seen.to_csv(tmp_path / "seen.csv", index=False)
            flags = (*flags, f"--given={tmp_path}/seen.csv")
        capsys.readouterr()
        failed = main(["predict", str(fit), f"{tmp_path}/new.csv", "--jobs=1", *flags])
        output, notes = capsys.readouterr()
        return None if failed else pd.read_csv(io.StringIO(output)), notes

    return run


def given(model, X, X_seen, y_seen):
    return model.predict_distribution(X, 8, given=(X_seen, y_seen))


HANDED = {
    "zscore": lambda d, y: d.zscore(y),
    "pit": lambda d, y: d.pit(y, 0),
    "cdf": lambda d, y: d.cdf(y),
    "sf": lambda d, y: d.sf(y),
    "pdf": lambda d, y: d.pdf(y),
    "logpdf": lambda d, y: d.logpdf(y),
    "draws": lambda d, y: d.draws().zscore(y),
    "bands": lambda d, y: d.bands(0.5).cdf(y),
    "pickled": lambda d, y: pickle.loads(pickle.dumps(d)).zscore(y),
    "pinball": quinn.metrics.pinball,
    "crps": quinn.metrics.crps,
    "log_score": quinn.metrics.log_score,
    "coverage": lambda d, y: [quinn.metrics.coverage(d, y, p) for p in 1 - 0.5 ** np.arange(1, 30)],
}


def test_a_row_is_predicted_as_if_it_alone_had_not_been_seen(mapped):
    model, X, y = mapped
    shuffled = np.random.default_rng(0).permutation(len(X))
    together = given(model, X, X.iloc[shuffled].reset_index(drop=True), y[shuffled])
    for i in (0, 70):
        alone = given(model, X[i : i + 1], X.drop(i), np.delete(y, i))
        np.testing.assert_allclose(together.interval()[i], alone.interval()[0], atol=1e-9)
        assert together.zscore(y)[i] == pytest.approx(alone.zscore(y[i])[0])
    nothing = given(model, X[:1], X[:1], y[:1])
    assert nothing.mean() == pytest.approx(
        model.predict_distribution(X[:1], 8, None).mean(), abs=1e-3
    )


@pytest.mark.parametrize("name", HANDED)
@pytest.mark.parametrize("others", [0, 2, 40])
def test_a_method_that_is_handed_y_drops_one_twin_with_that_response(mapped, name, others):
    model, X, y = mapped
    rest = pd.concat([X[1:], *[X[:1]] * others]), [*y[1:], *np.linspace(-1, 0, others)]
    for spike in (1.5, 2.5):
        found = given(model, X[:1], pd.concat([X[:1], rest[0]]), [spike, *rest[1]])
        expected = HANDED[name](given(model, X[:1], *rest), [spike])
        np.testing.assert_allclose(HANDED[name](found, [spike]), expected, rtol=1e-7)


def test_other_readings_at_the_same_place_count(mapped):
    model, X, _ = mapped
    row, unseen = X[:1], model.predict_distribution(X[:1], 8, None).mean()[0]
    assert given(model, row, row.assign(x=0.5), [unseen + 2]).mean()[0] > unseen + 0.5
    twins = given(model, row, pd.concat([row, row]), [unseen + 2] * 2)
    assert twins.mean()[0] > unseen + 0.5
    # One of two equal readings is the row's own, and the other still counts.
    assert (
        twins.zscore(unseen + 2) < model.predict_distribution(row, 8, None).zscore(unseen + 2) - 0.3
    )
    assert twins.cdf(unseen + 2) == twins.cdf(grid=[unseen + 2])[0] < twins.cdf([unseen + 2])


def test_the_order_of_rows_that_are_equally_near_does_not_matter(mapped):
    model, X, _ = mapped
    seen, y = pd.concat([X[1:2]] * 90), np.repeat([-1.0, 0.0, 1.0], 30)
    one, other = (given(model, X[1:2], seen, each).mean() for each in (y, y[::-1]))
    assert one == pytest.approx(other)
    assert abs(one[0]) < 0.4


def test_samples_are_not_given_their_own_responses(mapped):
    model, X, y = mapped
    dist = given(model, X, X, y + 4 * (X.index == 5))
    drawn = dist.sample(4000, 0)
    np.testing.assert_allclose((drawn.mean(axis=1) - dist.mean()) / dist.std(), 0, atol=0.08)
    apart = given(model, X[5:6], X.drop(5), np.delete(y, 5))
    assert stats.kstest(drawn[5], lambda v: apart.cdf(grid=v)[0]).statistic < 0.04
    assert dist.total(4000, X.index == 5, 0).mean() == pytest.approx(apart.mean()[0], abs=0.06)


@pytest.mark.parametrize("layout", ["town", "one place", "road"])
def test_crowded_rows_are_drawn_as_exact_kriging_has_them(mapped, layout):
    model, X, y = mapped
    rng = np.random.default_rng(1)
    width = {"town": [0.01, 0.01], "one place": [0, 0], "road": [0.02, 0]}[layout]
    apart = rng.random((30, 2)) if layout != "road" else np.linspace([0.52, 0.5], [1, 0.5], 30)
    places = np.vstack([0.5 + width * rng.random((200, 2)), apart])
    new = pd.DataFrame(places, columns=["u", "v"]).assign(x=0.5)
    dist = model.predict_distribution(new, 1, given=(X, y + 1))
    # The z-scores of one posterior draw are jointly normal.
    plain = model.predict_distribution(new, 1, None).draws()
    drawn = dist._predictor.replicates(rng, 3000)[:, 0]
    levels = np.linspace(-6, 6, 241)
    grid = plain.quantile(stats.norm.cdf(levels))[0, 0].values
    z = np.array([np.interp(d, g, levels) for d, g in zip(drawn.T, grid, strict=True)])
    reach, share = model._fit.network.dependence.parameters(dist._predictor.flat[0])
    every = np.vstack([places, X[["u", "v"]]])
    covariance = share * np.exp(-cdist(every, every) / reach) + (1 - share) * np.eye(len(every))
    factors = np.linalg.solve(covariance[230:, 230:], covariance[230:, :230]).T
    mean = factors @ model.predict_distribution(X, 1, None).draws().zscore(y + 1)[0, 0].values
    left = covariance[:230, :230] - factors @ covariance[230:, :230]
    np.testing.assert_allclose(z.mean(axis=1), mean, atol=0.15)
    np.testing.assert_allclose(np.cov(z), left, atol=0.1)
    assert z.sum(axis=0).std() == pytest.approx(left.sum() ** 0.5, rel=0.07)
    totals = dist.total(3000, random_state=0)
    assert totals.mean() == pytest.approx(dist.mean().sum(), abs=0.08 * totals.std())


@pytest.mark.parametrize("spread", [0, 0.001, 1])
def test_the_nearest_earlier_places_are_exact_where_later_ones_crowd(spread):
    rng = np.random.default_rng(0)
    places = np.vstack([rng.random((300, 2)), 0.5 + spread * rng.random((400, 2))])
    distance = np.where(np.tri(700, k=-1, dtype=bool), cdist(places, places), np.inf)
    near = copula.nearest_earlier(places, 10)
    found = np.where(near < 0, np.inf, np.take_along_axis(distance, near, axis=1))
    np.testing.assert_allclose(found, np.sort(distance)[:, :10])
    assert all(len(set(row)) == 10 for row in near[10:])


def test_an_empty_given_means_that_nothing_was_seen(mapped):
    model, X, y = mapped
    expected = model.predict_distribution(X[:3], given=None)
    for nothing in ((X[:0], y[:0]), ([], []), ()):
        found = model.predict_distribution(X[:3], given=nothing)
        np.testing.assert_array_equal(found.interval(), expected.interval())
        np.testing.assert_array_equal(found.total(5, None, 0), expected.total(5, None, 0))
    with pytest.raises(ValueError, match="150 rows but y has 0"):
        model.predict_distribution(X, given=(X, []))


def test_by_default_a_row_is_given_the_training_rows(mapped):
    model, X, y = mapped
    rows = pd.concat([X[:3], X[:3] + 0.01])
    dist = model.predict_distribution(rows, given=(X, y))
    np.testing.assert_array_equal(model.predict(rows, [0.1, 0.9]), dist.quantile([0.1, 0.9]))
    np.testing.assert_array_equal(model.predict_distribution(rows).mean(), dist.mean())
    alone = model.predict(X[:1], n_draws=8, given=(X[1:], y[1:]))
    assert model.predict(X[:1], n_draws=8) == pytest.approx(alone)
    assert np.abs(model.predict(rows) - model.predict(rows, given=None)).max() > 0.1
    seen = np.tile(y[:3], 2)
    assert model.score(rows, seen) == quinn.metrics.log_score(dist, seen)
    assert quinn.metrics.scorer("crps")(model, rows, seen) == -quinn.metrics.crps(dist, seen)


@pytest.mark.filterwarnings("ignore:Column 'lat' is missing")
def test_the_training_rows_z_scores_are_kept_only_for_the_same_draws(mapped):
    model, X, y = copy.copy(mapped[0]), *mapped[1:]
    for fit in (model._fit, replace(model._fit, weights=model._fit.weights[:, ::-1])):
        model._fit = fit
        for n_draws in (4, 4, 8):
            found, afresh = (model.predict(X[:3], 0.9, n_draws, g) for g in ("auto", (X, y)))
            np.testing.assert_allclose(found, afresh, rtol=1e-12)


def test_a_row_with_no_place_is_given_nothing_and_gives_nothing(mapped):
    model, X, y = mapped
    rows = X[:3].assign(v=[np.nan, 0.5, np.nan])
    found, plain = (model.predict(rows, [0.1, 0.9], 8, each) for each in ("auto", None))
    np.testing.assert_allclose(found[::2], plain[::2], atol=1e-6)
    np.testing.assert_allclose(found[1], model.predict(rows[1:2], [0.1, 0.9], 8)[0])
    more = pd.concat([X, rows[:1].assign(x=0.1)]), [*y, 9.0]
    np.testing.assert_allclose(model.predict(rows, [0.1, 0.9], 8, more), found, atol=1e-6)
    assert abs(np.corrcoef(model.predict_distribution(rows, 8).sample(2000, 0))[0, 2]) < 0.5


def test_a_map_saved_without_its_rows_is_given_nothing_with_a_warning(mapped, tmp_path):
    model, X, _ = mapped
    model.save(tmp_path / "fit.nc", training_data=False)
    with pytest.warns(UserWarning, match="saved without its training rows.*given=None"):
        found = quinn.load(tmp_path / "fit.nc").predict(X[:3])
    np.testing.assert_array_equal(found, model.predict(X[:3], given=None))


@pytest.mark.parametrize("question", [lambda d: d.quantile([0.2, 0.9]), lambda d: d.sf(0.3)])
def test_an_explanation_has_a_term_for_the_neighbours(mapped, question):
    model, X, _ = mapped
    table = quinn.explain(model, X[:2], statistic=question, reference=X[:10], n_draws=4)
    assert table["term"].tolist()[:5] == ["(baseline)", "u", "v", "x", "(neighbours)"]
    terms = table["estimate"].to_numpy().reshape(-1, 5)
    for found, seen in ((terms, "auto"), (terms[:, :-1], None)):
        answers = question(model.predict_distribution(X[:2], 4, seen).draws())
        np.testing.assert_allclose(found.sum(axis=1), answers.mean(["chain", "draw"]).data.ravel())


def test_the_command_line_is_given_the_training_rows(saved, predict):
    fit, rows = saved
    new = pd.DataFrame({"t": [60, 120]})
    pd.testing.assert_frame_equal(predict(fit, new)[0], predict(fit, new, rows)[0])
    plain = predict(fit, new, None, "--given", "none")[0]["q0.5"]
    np.testing.assert_allclose(plain, quinn.load(fit).predict(new, given=None), rtol=1e-5)


def test_a_file_is_scored_without_its_own_responses(saved, predict):
    fit, rows = saved
    rows = rows.assign(y=rows["y"] + 2 * (rows.index == 55))
    together = predict(fit, rows, rows, "--zscore=y")[0]
    alone = predict(fit, rows[55:56], rows.drop(55), "--zscore=y")[0]
    np.testing.assert_allclose(together[55:56], alone, rtol=1e-5)


def test_a_seen_row_counts_by_its_weight(saved, predict):
    fit, rows = saved
    new, wild = pd.DataFrame({"t": [121]}), rows[-1:].assign(t=120, y=16, w=0)
    expected = predict(fit, new, rows)[0]
    pd.testing.assert_frame_equal(predict(fit, new, pd.concat([rows, wild]))[0], expected)
    found, error = predict(fit, new, pd.concat([rows, wild.assign(w=2)]))
    assert found is None
    assert "The weight is 2 at line 122" in error


def test_a_file_with_nothing_seen_changes_nothing(saved, predict):
    fit, rows = saved
    expected = predict(fit, rows[:2], None, "--given=none")[0]
    for nothing in (rows[:0], rows.assign(y=np.nan), rows.assign(w=0)):
        found, notes = predict(fit, rows[:2], nothing)
        pd.testing.assert_frame_equal(found, expected)
        assert "nothing was seen" in notes


def test_a_censored_response_gets_no_zscore(saved, predict):
    fit, rows = saved
    found, notes = predict(fit, rows, None, "--zscore=y", "--bands=0.9")
    exact, caution = predict(fit, rows.drop(columns="over"), None, "--zscore=y", "--bands=0.9")
    for name in ("zscore", "zscore_lower", "zscore_upper"):
        pd.testing.assert_series_equal(found[name], exact[name].where(rows["over"]))
    assert "12 of 120 rows have a censored response" in notes
    assert "count as exact" in caution


def test_a_late_entry_gets_no_zscore(tmp_path, predict):
    y = np.random.default_rng(0).gamma(4, size=60)
    rows = pd.DataFrame({"x": np.arange(60) % 7, "y": y, "since": y / 2 * (np.arange(60) < 20)})
    rows.to_csv(tmp_path / "rows.csv", index=False)
    flags = (
        f"--response=y --entry=since --bounds 0 none --effort=0.1 --jobs=1 --out={tmp_path}/f.nc"
    )
    assert main(["fit", f"{tmp_path}/rows.csv", *flags.split()]) == 0
    found, notes = predict(tmp_path / "f.nc", rows, None, "--zscore=y")
    assert found["zscore"].isna().tolist() == [True] * 20 + [False] * 40
    assert "20 of 60 rows have a late entry" in notes
