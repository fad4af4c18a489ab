import pickle

import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.model_selection import GridSearchCV, cross_val_score, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import quick, random_distribution

import quinn


@parametrize_with_checks([quick(chains=1, warmup=10, draws=8, n_hidden=2)])
@pytest.mark.filterwarnings("ignore")
def test_estimator_checks(estimator, check):
    check(estimator)


def test_clone_and_pickle(model, table):
    assert not hasattr(clone(model), "diagnostics_")
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(model)).predict(table[0]), model.predict(table[0])
    )


@pytest.mark.parametrize("censor", [False, True])
def test_pipelines_and_searches(censor):
    data = quinn.simulate(2, 120, random_state=0)
    y = quinn.censored(np.minimum(data.y, 3), event=data.y < 3) if censor else data.y
    pipeline = make_pipeline(StandardScaler(), quick())
    scores = cross_val_score(pipeline, data.X, y, cv=2, error_score="raise")
    named = cross_val_score(pipeline, data.X, y, cv=2, scoring=quinn.metrics.scorer("log_score"))
    np.testing.assert_allclose(scores, named)
    grid = {"quinnregressor__prior_scale": [1e-3, 1]}
    search = GridSearchCV(pipeline, grid, cv=2, n_jobs=2, error_score="raise").fit(data.X, y)
    assert search.best_score_ == pytest.approx(scores.mean())
    assert search.best_estimator_.predict(data.X, quantiles=[0.1, 0.9]).shape == (120, 2)


class Unlearning(BaseEstimator):
    """Predicts distributions with no sampling."""

    def fit(self, X, y, sample_weight=None):
        return self

    def predict_distribution(self, X):
        return random_distribution(x=X)


X, Y, WEIGHTS = np.linspace(-1, 1, 18).reshape(6, 3), np.arange(6.0), np.arange(6.0) ** 2
SPLIT = [(np.arange(6), np.arange(6))]


def weighted(name):
    return -getattr(quinn.metrics, name)(random_distribution(x=X), Y, sample_weight=WEIGHTS)


@pytest.mark.parametrize(("request_", "key"), [(True, "sample_weight"), ("counts", "counts")])
def test_a_scorer_takes_routed_weights_also_after_pickling(request_, key):
    with config_context(enable_metadata_routing=True):
        model = Unlearning().set_fit_request(sample_weight=False)
        scorer = quinn.metrics.scorer("crps")
        with pytest.raises(UnsetMetadataPassedError, match="set_score_request"):
            cross_validate(model, X, Y, cv=SPLIT, scoring=scorer, params={"sample_weight": WEIGHTS})
        scorer = pickle.loads(pickle.dumps(scorer.set_score_request(sample_weight=request_)))
        unweighted = quinn.metrics.scorer("crps").set_score_request(sample_weight=False)
        scoring = {"weighted": scorer, "plain": unweighted}
        found = cross_validate(model, X, Y, cv=SPLIT, scoring=scoring, params={key: WEIGHTS})
    assert found["test_weighted"] == pytest.approx(weighted("crps"))
    assert found["test_plain"] == pytest.approx(unweighted(model, X, Y))


def test_a_search_weights_each_of_several_scorers():
    scoring = {name: quinn.metrics.scorer(name) for name in ("crps", "pinball")}
    search = GridSearchCV(Unlearning(), {}, scoring=scoring, refit=False, cv=SPLIT)
    results = search.fit(X, Y, sample_weight=WEIGHTS).cv_results_
    for name in scoring:
        assert results[f"mean_test_{name}"] == pytest.approx(weighted(name))
