"""What `release.check_wheel` runs on two platforms, to compare them."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from sklearn.datasets import load_diabetes

import quinn

sys.path.append(str(Path(__file__).parents[1]))


def gradients(path):
    """Write the gradient for each kind of row, in the best kernel and in the plainest."""
    from support import posed
    from twins import kernel, position

    from tests.stan.test_copula import MAP, SERIES, table
    from tests.stan.test_likelihood import KINDS, case

    problems = [case(model, kind, 150, (7, 4))[0] for model in (True, False) for kind in KINDS]
    problems.append(case(True, "late", 150, (7, 4), tables=True)[0])
    problems += [posed(*table(150)[:2], **option)[0] for option in (SERIES, MAP)]
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for problem, z, log_t in map(position, problems):
            weights = problem.prior.weights(np.append(z, log_t))
            found += [kernel(problem, weights, Path(folder), flags)[1] for flags in (None, ())]
    Path(path).write_text(json.dumps([each.tolist() for each in found]))


def fits(table):
    """Fit the demo's 442 rows three times, or 5,000 rows once, after a fit that loads all code."""
    small = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    large = quinn.simulate(design=4, n=5000, random_state=0)
    quinn.QuinnRegressor(chains=1, effort=0.01, random_state=0).fit(*small)
    for seed, rows in enumerate(
        {"none": [], "small": [small] * 3, "large": [(large.X, large.y)]}[table]
    ):
        quinn.QuinnRegressor(random_state=seed, n_jobs=1).fit(*rows)


if __name__ == "__main__":
    {"gradients": gradients, "fits": fits}[sys.argv[1]](*sys.argv[2:])
