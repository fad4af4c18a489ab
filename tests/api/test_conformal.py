"""The manual's recipe for guaranteed coverage."""

import ast
import re

import numpy as np
from support import ROOT, mixed_table


def test_the_recipe_restores_the_coverage_of_a_model_that_is_wrong(model):
    page = (ROOT / "docs" / "decisions.md").read_text()
    recipe = ast.parse(re.search(r"```python\n(from mapie.*?)```", page, re.S)[1])
    recipe.body = [step for step in recipe.body if not isinstance(step, ast.Assign)]
    exec(compile(recipe, "recipe", "exec"), names := {})

    X, y = mixed_table(3000, seed=1)
    y += 3 * np.random.default_rng(0).standard_normal(len(y))  # noise that the fit never saw
    _, ends = names["conformal"](model, X[:1000], y[:1000]).predict_interval(X[1000:])
    assert y[1000:].between(*model.predict(X[1000:], [0.05, 0.95]).T).mean() < 0.7
    assert 0.865 < y[1000:].between(*ends[..., 0].T).mean() < 0.935
