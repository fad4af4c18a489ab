import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import quick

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
