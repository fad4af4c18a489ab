"""What released versions stored still opens, whole. The files here are never written again."""

import json
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import quinn
from quinn._api.estimator import fitted

RELEASED = Path(__file__).with_name("released")
ANSWERS = {
    str((folder / name).relative_to(RELEASED)): answers
    for folder in (RELEASED, RELEASED / "format-2", RELEASED / "format-3")
    for name, answers in json.loads((folder / "answers.json").read_text()).items()
}


def rows_beside(name):
    grades = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    rows = pd.read_csv((RELEASED / name).with_name("rows.csv"), parse_dates=["day"])
    return rows.astype({"grade": grades})


def opened(name):
    path = RELEASED / name
    return quinn.load(path) if path.suffix == ".nc" else pickle.loads(path.read_bytes())


def check_answers(stored, name):
    model, table = getattr(stored, "best_estimator_", stored), rows_beside(name)
    rows, expected = table[:6], ANSWERS[name]
    dist = model.predict_distribution(rows)
    effect = quinn.ale(model, "dose", quantiles=[0.5], n_bins=4, n_rows="all", n_draws="all")
    found = {
        "quantile": dist.quantile([0.001, 0.1, 0.5, 0.9, 0.999]),
        "cdf": dist.cdf(2),
        "logpdf": dist.logpdf(2),
        "mean": dist.mean(),
        "std": dist.std(),
        "tail_mean": dist.tail_mean(0.9),
        "band": dist.bands(0.9).quantile(0.5)[["lower", "upper"]],
        "waic_se": model.waic().se,
        "ale": effect.estimate,
    }
    if "new_levels" in expected:
        new = model.predict_distribution(rows.assign(school="new", town="new"))
        found["new_levels"] = new.quantile([0.1, 0.9])
    if "given" in expected:
        given = model.predict_distribution(rows, given=(table[6:], table["dose"][6:]))
        found["given"] = given.quantile([0.1, 0.5, 0.9])
    assert set(found) == set(expected)
    for key, values in found.items():
        np.testing.assert_allclose(values, expected[key], rtol=1e-6, atol=1e-8, err_msg=key)


@pytest.mark.parametrize("name", ANSWERS)
@pytest.mark.filterwarnings("ignore")
def test_it_gives_its_answers_also_after_being_stored_again(name, tmp_path):
    stored = opened(name)
    check_answers(stored, name)
    again = pickle.dumps(stored)
    words = [word for _, word, _ in pickletools.genops(again) if isinstance(word, str)]
    assert not [word for word in words if word.startswith("quinn._")]
    check_answers(pickle.loads(again), name)
    model = getattr(stored, "best_estimator_", stored)
    model.save(tmp_path / "again.nc")
    check_answers(quinn.load(tmp_path / "again.nc"), name)
    assert clone(model).get_params() == model.get_params()
    assert fitted(model).response_name in model.summary()


@pytest.mark.parametrize("name", ["grid.pickle", "format-2/grid.pickle", "format-3/grid.pickle"])
def test_a_pickled_scorer_still_scores(name):
    search, rows, y = opened(name), rows_beside(name)[:6], np.arange(6.0)
    dist = search.best_estimator_.predict_distribution(rows)
    assert abs(search.score(rows, y)) == abs(getattr(quinn.metrics, search.scoring.name)(dist, y))


def test_pickled_results_still_answer():
    old = opened("results.pickle")
    for found in (old, pickle.loads(pickle.dumps(old))):
        np.testing.assert_allclose(found["distribution"].quantile(0.9), old["quantile"])
        np.testing.assert_allclose(found["bands"].mean(), old["mean band"])
        np.testing.assert_allclose(found["pool"].cdf(2), old["cdf"].mean())
        np.testing.assert_allclose(found["draws"].cdf(2).mean(["chain", "draw"]), old["cdf"])
        assert found["diagnostics"] == opened("plain.nc").diagnostics_
        assert found["summary"].startswith("QUINN fit")
        assert found["simulation"].quantile([[0.5]], 0.5) == pytest.approx(1.5)
        assert found["metric"] is quinn.metrics.crps
        assert clone(found["unfitted"]).n_hidden == 3


@pytest.mark.parametrize("kind", ["adaptive", "paper"])
def test_the_stored_log_likelihood_is_that_of_the_stored_rows(kind):
    model, rows = opened(f"format-1-{kind}.nc"), pd.read_csv(RELEASED / "format-1.csv")
    dist = model.predict_distribution(rows)
    np.testing.assert_allclose(dist.quantile(0.8), rows[f"{kind} quantile"], rtol=1e-7)
    np.testing.assert_allclose(dist.logpdf(3), rows[f"{kind} logpdf"], rtol=1e-9)
    terms = model.to_arviz()["log_likelihood"]["y"].values @ model._fit.training.frequencies
    np.testing.assert_allclose(terms, model._fit.statistics["total_log_lik"], rtol=1e-4)
