"""Single runs of Stan's optimiser and sampler, through CmdStanPy."""

from __future__ import annotations

import json
import logging
import re
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import cmdstanpy
import numpy as np
from cmdstanpy.utils import stancsv

from quinn._engine.problem import Problem
from quinn._engine.sampling.balance import Balance
from quinn._engine.sampling.workspace import Workspace
from quinn._math.arrays import Array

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

_JITTER = 0.4  # each step is drawn from within this share of the tuned one
_running: set[int] = set()  # the threads that are inside one of our runs


def _is_users(record: logging.LogRecord) -> bool:
    """CmdStanPy would report each of a fit's many short runs, some from a thread of its own."""
    return record.thread not in _running and not (_running and record.funcName == "_run_cmdstan")


def _parse_draws(csv_bytes_list: list[bytes]) -> Array:
    """Keep our runs from Polars, which CmdStanPy prefers, and which hangs in a forked process."""
    if csv_bytes_list and threading.get_ident() in _running:
        return np.loadtxt(csv_bytes_list, delimiter=",", ndmin=2)
    return _parse_users_draws(csv_bytes_list)


cmdstanpy.utils.get_logger().addFilter(_is_users)
# The name is not public, and a CmdStanPy without it must not stop quinn from loading.
_parse_users_draws: Any = getattr(stancsv, "csv_bytes_list_to_numpy", None)
stancsv.csv_bytes_list_to_numpy = _parse_draws


class _Model(cmdstanpy.CmdStanModel):
    @cached_property
    def _info(self) -> dict[str, str]:
        return super().exe_info()

    def exe_info(self) -> dict[str, str]:
        """Ask the executable once, where CmdStanPy would start it again for every run."""
        return self._info

    def _run_cmdstan(self, runset: Any, *args: Any, **kwargs: Any) -> None:
        """Add CmdStan's step jitter, for which CmdStanPy has no argument.

        The stiffness changes as the network moves. With one fixed step, a chain that
        enters a stiff region can reject a hundred proposals in a row.
        """
        compose = runset.cmd

        def jittered(index: int) -> list[str]:
            words: list[str] = compose(index)
            if "engaged=0" in words:
                words.insert(words.index("algorithm=hmc") + 1, f"stepsize_jitter={_JITTER}")
            return words

        runset.cmd = jittered
        super()._run_cmdstan(runset, *args, **kwargs)


def _check_jitter(steps: Array) -> None:
    """The jitter rests on a private method of CmdStanPy, so look for it in what Stan wrote."""
    if len(steps) > 1 and np.ptp(steps) == 0:
        warnings.warn(
            f"CmdStanPy {cmdstanpy.__version__} did not pass on the step jitter, so chains may "
            "stick. Install cmdstanpy 2.0.0, or a newer quinn.",
            RuntimeWarning,
            stacklevel=1,
        )


@cache
def _model(program: Path) -> _Model:
    return _Model(exe_file=program)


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


@contextmanager
def _prepared(
    space: Workspace,
    position: Array,
    balance: Balance,
    stage: Problem,
    seed: int,
    gradients: float,
) -> Iterator[tuple[_Model, dict[str, Any]]]:
    program = space.prepare()
    size = len(space.problem.prior.unit)
    with space.run_folder() as folder, space.meter.run(gradients):
        z, log_t = np.split(balance.to_sampled(stage, position[None])[0], [size])
        inputs = {"data": space.data(stage, balance, folder), "inits": {"z": z, "log_t": log_t}}
        # With a line of output for each iteration, a sampler dies of the closed pipe
        # as soon as Python does, even of a signal that Python cannot catch.
        arguments = {"output_dir": folder, "seed": seed, "sig_figs": 9, "refresh": 1}
        for name, content in inputs.items():
            arguments[name] = _written(folder / f"{name}.json", content)
        _running.add(threading.get_ident())
        try:
            yield _model(program), arguments
        except (RuntimeError, ValueError) as error:
            raise RuntimeError(f"A chain failed: {_cause(error, folder)}") from error
        finally:
            _running.discard(threading.get_ident())


def _cause(error: Exception, folder: Path) -> str:
    killed = re.search(r"retcodes=\[-(\d+)\]", str(error))
    if killed:
        name = signal.Signals(int(killed[1])).name
        advice = {
            "SIGKILL": " That often means that memory ran out: use fewer rows, or lower n_jobs.",
            "SIGXFSZ": " Its temporary file passed the size limit: raise that, or lower draws.",
        }
        return f"the sampler was killed by {name}.{advice.get(name, '')}"
    output = "".join(path.read_text(errors="replace") for path in folder.glob("*stdout.txt"))
    lines = [line.strip() for line in output.splitlines() if line.strip()]
    return f"Stan stopped, and its last words were: {' '.join(lines[-3:]) or error}"


def optimise(space: Workspace, position: Array, steps: int, stage: Problem, seed: int) -> Array:
    """Take L-BFGS steps, and return where they end whether or not they converged."""
    plain = Balance.none(space.problem.network.n_inputs)
    with _prepared(space, position, plain, stage, seed, steps) as (model, arguments):
        found = model.optimize(
            **arguments, algorithm="lbfgs", iter=steps, history_size=20, jacobian=True,
            tol_rel_obj=1e-9, tol_rel_grad=1e-9, require_converged=False,
        )  # fmt: skip
        start = found.column_names.index("z[1]")
        return np.array(found.optimized_params_np[start : start + len(position)])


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
    stage: Problem | None = None,
    keep_gradients: bool = False,
) -> Run:
    """Run NUTS with a fixed metric. With `adapt_to`, tune the step to that acceptance rate.

    `stage` replaces the workspace's problem by one with the same rows.
    """
    phases: dict[str, Any] = {"iter_warmup": 0, "iter_sampling": iterations, "adapt_engaged": False}
    if adapt_to is not None:
        # In any other phase Stan would replace the metric. CmdStanPy cannot read a lone draw.
        phases = {
            "iter_warmup": iterations - 2, "iter_sampling": 2, "save_warmup": True,
            "adapt_init_phase": 0, "adapt_metric_window": 0, "adapt_step_size": iterations - 2,
            "adapt_delta": adapt_to,
        }  # fmt: skip
    stage = stage or space.problem
    cost = iterations * 2**depth
    with _prepared(space, position, balance, stage, seed, cost) as (model, arguments):
        metric = _written(arguments["output_dir"] / "metric.json", {"inv_metric": inverse_metric})
        found = model.sample(
            **arguments, **phases, chains=1, metric="diag_e", inv_metric=metric, step_size=step,
            max_treedepth=depth, save_diagnostics=keep_gradients, show_progress=False,
        )  # fmt: skip
        table, names = found.draws(inc_warmup=adapt_to is not None)[:, 0], found.column_names
        if len(table) != iterations:
            raise RuntimeError(f"Stan wrote {len(table)} of {iterations} iterations.")
        start = names.index("z[1]")
        statistics = {
            ours: table[:, names.index(stans)].copy() for ours, stans in STATISTICS.items()
        }
        gradients = None
        if keep_gradients:
            (path,) = arguments["output_dir"].glob("*diagnostic*.csv")
            lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
            columns = range(-len(position), 0)
            gradients = np.loadtxt(lines[1:], delimiter=",", usecols=columns, ndmin=2)
    if adapt_to is None:
        _check_jitter(statistics["step_size"])
    positions, jacobian = balance.to_plain(stage, table[:, start : start + len(position)])
    statistics["lp"] -= jacobian
    final = step if adapt_to is None else float(statistics["step_size"][-1])
    return Run(positions, statistics, final, gradients)
