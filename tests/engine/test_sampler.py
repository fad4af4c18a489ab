"""Seeds, rounds, and what is left behind when a fit goes wrong."""

import errno
import re
import signal
import sys
import time

import joblib
import numpy as np
import psutil
import pytest
from support import SEED, WINDOWS, mixed_table, quick, run_python, soon, start_python
from threadpoolctl import threadpool_info, threadpool_limits

import quinn
from quinn._engine.build import processes
from quinn._engine.sampling import runs
from quinn._engine.sampling.rounds import Needs
from quinn._engine.sampling.workspace import Workspace
from quinn._fitting import pipeline
from quinn._fitting.intake import encode
from quinn._fitting.options import Options

LONG_FIT = (
    "from support import *; quick(draws=100_000, max_treedepth=9, n_jobs={}).fit(*mixed_table())"
)
# Windows sends Ctrl-C to all who share a console, so this joins the fit's.
CTRL_C = """
import ctypes, sys
windows = ctypes.windll.kernel32
windows.FreeConsole()
assert windows.AttachConsole(int(sys.argv[1])) and windows.SetConsoleCtrlHandler(None, True)
assert windows.GenerateConsoleCtrlEvent(0, 0)
"""


def test_a_seed_gives_the_same_draws_whatever_n_jobs_is(table):
    first, *others = (quick(chains=3, n_jobs=n).fit(*table)._fit.weights for n in (1, 2, -1, 7))
    with joblib.parallel_config(backend="loky"):
        others.append(quick(chains=3, n_jobs=2).fit(*table)._fit.weights)
    for other in others:
        np.testing.assert_array_equal(first, other)
    assert not np.array_equal(first[0], first[1])
    assert not np.array_equal(
        first, quick(chains=3, random_state=SEED + 1).fit(*table)._fit.weights
    )


def test_blas_has_one_thread_only_while_chains_run(table, monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = []
    monkeypatch.setattr(pipeline, "needs", lambda *_: seen.append(threads()) or Needs())
    with threadpool_limits(2, "blas"):
        before = threads()
        quick().fit(*table)
        assert threads() == before
    assert seen[0] <= {1}


def test_auto_draws_go_on_from_where_the_chains_stopped(table, monkeypatch):
    monkeypatch.setattr(pipeline, "needs", lambda *_: Needs())
    short = quick(draws="auto").fit(*table)._fit
    calls, nuts = [], runs.nuts

    def spy(space, position, **options):
        calls.append((position, nuts(space, position, **options)))
        return calls[-1][1]

    monkeypatch.setattr(runs, "nuts", spy)
    monkeypatch.setattr(
        pipeline, "needs", lambda found, *_: Needs(draws=400 / found["lp"].shape[1])
    )
    longer = quick(draws="auto", n_jobs=1).fit(*table)._fit
    assert longer.weights.shape[1] >= 400 > short.weights.shape[1]
    np.testing.assert_array_equal(longer.weights[:, : short.weights.shape[1]], short.weights)
    assert any(np.array_equal(calls[-1][0][0], run.positions[-1]) for _, run in calls[:-1])


@pytest.mark.parametrize(("effort", "depth"), [(0.05, "auto"), (0.2, "auto"), (0.2, 10)])
def test_the_gradients_really_spent_follow_the_effort(table, monkeypatch, effort, depth):
    monkeypatch.setattr(pipeline, "needs", lambda *_: Needs(draws=1.5, chains=1.5))
    model = quinn.QuinnRegressor(effort=effort, max_treedepth=depth, chains=1, random_state=SEED)
    options = Options.read(model.get_params() | {"effort": 1, "max_treedepth": "auto"})
    budget = pipeline.pose(options, encode(options, *table, None))[1].budget
    assert model.fit(*table)._fit.gradients == pytest.approx(effort * budget, rel=0.1)
    assert model._fit.ending == "budget"


def test_the_step_is_jittered(model):
    assert len(np.unique(model._fit.statistics["step_size"][0])) > 50


def test_a_fit_shows_one_bar_or_nothing(table, capfd):
    quick().fit(*table)
    assert capfd.readouterr() == ("", "")
    quick(progress=True).fit(*table)
    output, errors = capfd.readouterr()
    assert output == ""
    assert "Sampling" in errors
    assert "\n" not in errors


def wait_for_samplers(process):
    for _ in range(1200):
        time.sleep(0.1)
        found = []
        for child in psutil.Process(process.pid).children(recursive=True):
            try:
                found += [child] * ("num_samples=100000" in child.cmdline())
            except (psutil.Error, OSError):  # it has just ended
                continue
        if found:
            return found
    raise AssertionError("no sampler started")


def alive(processes):
    _, left = psutil.wait_procs(processes, timeout=3)
    return [p for p in left if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("mishap", ["interrupt", "chain"])
def test_a_stopped_fit_leaves_no_sampler_and_no_file(tmp_path, mishap, n_jobs):
    handler = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    process = start_python(handler + LONG_FIT.format(n_jobs), TMPDIR=tmp_path)
    samplers = wait_for_samplers(process)
    if mishap == "interrupt" and WINDOWS:
        run_python(CTRL_C, process.pid)
    elif mishap == "interrupt":
        process.send_signal(signal.SIGINT)
    else:
        samplers[0].kill()
    try:
        _, errors = process.communicate(timeout=30)
    finally:
        process.kill()
    killed = "stopped with code" if WINDOWS else "SIGKILL"
    cause = "KeyboardInterrupt" if mishap == "interrupt" else f"A chain failed.*{killed}"
    assert re.search(cause, errors.splitlines()[-1])
    assert not alive(samplers)
    assert not list(tmp_path.iterdir())


def test_samplers_die_with_a_killed_python(tmp_path):
    process = start_python(LONG_FIT.format(2), TMPDIR=tmp_path)
    samplers = wait_for_samplers(process)
    process.kill()
    process.communicate()
    assert not alive(samplers)
    assert soon(lambda: not list(tmp_path.glob("quinn*")), 10)


def test_a_programs_output_is_seen_while_it_runs(tmp_path):
    """The progress bar counts a sampler's lines."""
    code = "import os, time\nprint('so far', flush=True)\nwhile not os.listdir(): time.sleep(0.01)"
    deadline = time.monotonic() + 60

    def watch(output):
        assert time.monotonic() < deadline
        if b"so far" in output:
            (tmp_path / "seen").touch()

    assert processes.run([sys.executable, "-c", code], watch, 0.01, cwd=tmp_path) == (0, "so far")


def test_a_full_temporary_folder_is_named(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(runs, "_written", full)
    with pytest.raises(OSError, match="temporary folder .* is full.*TMPDIR"):
        quick().fit(*mixed_table(40))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("stage", ["prepare", "data"], ids=["warm-up", "Stan"])
@pytest.mark.parametrize("fault", ["gone", "cut short"])
def test_a_file_that_the_kernel_cannot_read_is_named(monkeypatch, stage, fault):
    step = getattr(Workspace, stage)

    def spoiling(space, *arguments):
        result = step(space, *arguments)
        space.rows.write_bytes(b"")
        if fault == "gone":
            space.rows.unlink()
        return result

    monkeypatch.setattr(Workspace, stage, spoiling)
    with pytest.raises(OSError, match=r"could not read .*rows\.bin .*Set TMPDIR") as caught:
        quick(n_jobs=1).fit(*mixed_table(40))
    assert caught.value.errno == (errno.ENOENT if fault == "gone" else errno.EIO)
