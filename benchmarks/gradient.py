"""The time of one leapfrog step on one core: the fused kernel, and plain Stan."""

from __future__ import annotations

from itertools import pairwise

import common
import numpy as np
import pandas as pd
import problems
from threadpoolctl import threadpool_limits

from quinn._engine.problem import Problem

SIZES = [(200, 10, 10, 10), (10_000, 20, 20, 17)]  # n, d, V, K


def flops(problem: Problem) -> float:
    """Count the matrix products alone: forward, the weights' partials, and back to hidden units."""
    network = problem.network
    layers = [(1 + inputs) * outputs for inputs, outputs in pairwise(network.widths)]
    back = sum(inputs * outputs for inputs, outputs in pairwise(network.widths[1:]))
    return (
        2 * len(problem.rows.x) * (2 * sum(layers) + back + 2 * network.n_inputs * network.n_linear)
    )


def product_rate() -> float:
    a = np.random.default_rng(0).random((1024, 1024), np.float32)
    with threadpool_limits(1):
        return 2 * 1024**3 / min(problems.seconds(lambda: a @ a) for _ in range(10))


if __name__ == "__main__":
    chosen = common.flags(__doc__)
    problems.use_one_core()
    rate, rows = product_rate(), {}
    for n, d, units, size in SIZES[: 1 if chosen.quick else None]:
        for model in ("paper", "adaptive"):
            settings = {"model": model, "n_hidden": units, "n_intervals": size - 2}
            problem, _ = problems.posed(*problems.linear_data(n, d), **settings)
            budget = 0.3 if chosen.quick else 2
            fused, plain = (problems.step_seconds(problem, e, 1, budget) for e in ("fused", "stan"))
            row = {"fused, µs": 1e6 * fused, "Stan / fused": plain / fused}
            rows[n, d, units, size, model] = row | {
                "share of product rate": flops(problem) / fused / rate
            }
    common.show(
        "One leapfrog step", pd.DataFrame(rows).T.rename_axis(["n", "d", "V", "K", "model"])
    )
    print(f"\nOne core's float32 matrix product runs at {rate / 1e9:.0f} GFLOP/s.")
