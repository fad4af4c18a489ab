"""Single runs of Stan's sampler, through CmdStanPy."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from quinn._engine.sampling.balance import Balance
from quinn._engine.sampling.kernel import unread_in
from quinn._engine.sampling.launch import launch
from quinn._engine.sampling.workspace import Workspace
from quinn._math.arrays import Array

FEWEST_TO_TUNE = 3  # iterations: the last two report the tuned step
STATISTICS = {
    "lp": "lp__",
    "acceptance_rate": "accept_stat__",
    "step_size": "stepsize__",
    "tree_depth": "treedepth__",
    "n_steps": "n_leapfrog__",
    "diverging": "divergent__",
    "energy": "energy__",
    "total_log_lik": "log_lik",
}


@dataclass(frozen=True)
class Run:
    """The iterations of one run. Positions are z followed by log t; gradients are balanced."""

    positions: Array
    statistics: dict[str, Array]
    step: float
    gradients: Array | None


def seed_from(rng: np.random.Generator) -> int:
    return int(rng.integers(1, 2**31 - 1))


def _written(path: Path, content: dict[str, Any]) -> str:
    """Write Stan's JSON. `json.dumps` runs in C, where CmdStanPy's writer runs in Python."""
    path.write_text(json.dumps(content, default=lambda array: array.tolist()))
    return str(path)


def _read(folder: Path, diagnostics: bool = False) -> tuple[list[str], list[str]]:
    """Return the names of the columns that a run wrote, and its lines of numbers."""
    header, lines = b"", []
    for path in sorted(p for p in folder.glob("*.csv") if ("diagnostic" in p.name) == diagnostics):
        header, *own = (line for line in path.read_bytes().splitlines() if line[:1] != b"#")
        lines += [line.decode() for line in own]
    return header.decode().split(","), lines


def nuts(
    space: Workspace,
    position: Array,
    *,
    iterations: int,
    depth: int,
    inverse_metric: Array,
    step: float,
    seed: int,
    balance: Balance,
    adapt_to: float | None = None,
    keep_gradients: bool = False,
) -> Run:
    """Run NUTS with a fixed metric. With `adapt_to`, tune the step to that acceptance rate.

    Up to nine positions, each with its metric, may be given as rows. One process then makes so
    many `iterations` from each in turn.
    """
    starts, metrics = np.atleast_2d(position, inverse_metric)
    total, width = iterations * len(starts), starts.shape[1]
    phases: dict[str, Any] = {"iter_warmup": 0, "iter_sampling": iterations, "adapt_engaged": False}
    if adapt_to is not None:
        # In any other phase Stan would replace the metric.
        phases = {
            "iter_warmup": iterations - 2, "iter_sampling": 2, "save_warmup": True,
            "adapt_init_phase": 0, "adapt_metric_window": 0, "adapt_step_size": iterations - 2,
            "adapt_delta": adapt_to,
        }  # fmt: skip
    program, size, counted = space.prepare(), len(space.problem.prior.unit), 0

    def watch(output: bytes) -> None:
        nonlocal counted
        before, counted = counted, output.count(b"Iteration:")
        space.advance((counted - before) << depth)

    sampled = balance.to_sampled(space.problem, starts)
    inputs = {
        "inits": [{"z": each[:size], "log_t": each[size:]} for each in sampled],
        "inv_metric": [{"inv_metric": each} for each in metrics],
    }
    with space.run_folder() as folder:
        files = {"data": _written(folder / "data.json", space.data(balance, folder))}
        for name, contents in inputs.items():
            files[name], *_ = (
                _written(folder / f"{name}_{i}.json", each) for i, each in enumerate(contents, 1)
            )
        try:
            launch(
                program, space.folder.parent, watch, len(starts), **files, **phases,
                output_dir=folder, seed=seed, sig_figs=9, metric="diag_e", step_size=step,
                max_treedepth=depth, save_diagnostics=keep_gradients,
            )  # fmt: skip
            names, lines = _read(folder)
            if len(lines) != total:
                raise RuntimeError(f"Stan wrote {len(lines)} of {total} iterations.")
        except (RuntimeError, ValueError) as error:
            raise unread_in(str(error)) or RuntimeError(f"A chain failed: {error}") from error
        table, start = np.loadtxt(lines, delimiter=",", ndmin=2), names.index("z.1")
        statistics = {
            ours: table[:, names.index(stans)].copy() for ours, stans in STATISTICS.items()
        }
        gradients = None
        if keep_gradients:
            lines, columns = _read(folder, diagnostics=True)[1], range(-width, 0)
            gradients = np.loadtxt(lines, delimiter=",", usecols=columns, ndmin=2)
    space.advance((total - counted) << depth)
    positions, jacobian = balance.to_plain(space.problem, table[:, start : start + width])
    statistics["lp"] -= jacobian
    final = step if adapt_to is None else float(statistics["step_size"][-1])
    return Run(positions, statistics, final, gradients)
