"""A loaded fit is a real estimator, and the command line predicts without the heavy libraries."""

from sklearn.pipeline import make_pipeline
from support import run_python

import quinn


def test_a_loaded_fit_is_an_estimator_like_any_other(model, tmp_path):
    model.save(tmp_path / "fit.nc")
    code = """if 1:
        import sys
        import quinn

        loaded = quinn.load(sys.argv[1])
        kind = type(loaded)
        print(kind.__name__, kind(**loaded.get_params()).chains)
    """
    assert run_python(code, tmp_path / "fit.nc").split() == ["QuinnRegressor", "2"]
    assert make_pipeline(quinn.load(tmp_path / "fit.nc")).steps[0][0] == "quinnregressor"


def test_the_command_line_predicts_without_scikit_learn(model, table, tmp_path):
    model.save(tmp_path / "fit.nc")
    table[0][:3].to_csv(tmp_path / "rows.csv", index=False)
    code = """if 1:
        import sys
        from quinn._front.cli.main import main

        assert main(["predict", *sys.argv[1:], "--quantiles", "0.5"]) == 0
        heavy = {"sklearn", "scipy.stats", "scipy.interpolate", "cmdstanpy", "xarray"}
        assert not heavy & set(sys.modules), heavy & set(sys.modules)
    """
    found = run_python(code, tmp_path / "fit.nc", tmp_path / "rows.csv").split()
    assert list(map(float, found[1:])) == [float(f"{y:.6g}") for y in model.predict(table[0][:3])]
