"""A saved fit answers before the heavy libraries load, and is still a whole estimator."""

from support import run_python


def test_a_loaded_fit_predicts_without_scikit_learn_and_then_acts_as_an_estimator(
    model, table, tmp_path
):
    model.save(tmp_path / "fit.nc")
    table[0][:3].to_pickle(tmp_path / "rows.pickle")
    code = """if 1:
        import copy, pickle, sys
        import pandas as pd
        import quinn

        models = [quinn.load(sys.argv[1]) for _ in range(8)]
        X = pd.read_pickle(sys.argv[2])
        answer = models[0].predict(X).tolist()
        heavy = {"sklearn", "scipy.stats", "scipy.interpolate", "cmdstanpy", "xarray"}
        assert not heavy & set(sys.modules), heavy & set(sys.modules)
        assert b"_posterior" not in pickle.dumps(models[0].predict_distribution(X))

        assert repr(models[0]).startswith("QuinnRegressor(chains=2")
        assert isinstance(models[1], quinn.QuinnRegressor) and models[1].summary()
        assert pickle.loads(pickle.dumps(models[2])).predict(X).tolist() == answer
        assert copy.deepcopy(models[3]).predict(X).tolist() == answer
        assert "fit" in dir(models[4]) and not hasattr(models[5], "nothing")
        models[6].n_jobs = 1
        assert models[6].get_params()["n_jobs"] == 1
        from sklearn.base import clone
        assert clone(models[7]).get_params() == models[0].get_params()
        assert {type(m) for m in [*models, quinn.load(sys.argv[1])]} == {quinn.QuinnRegressor}
        print(answer)
    """
    found = run_python(code, tmp_path / "fit.nc", tmp_path / "rows.pickle")
    assert found.strip() == str(model.predict(table[0][:3]).tolist())
