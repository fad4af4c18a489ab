"""Install the newest wheel of dist/ in a new Python, and test it with no compiler or network.

Any other arguments replace the tests that pytest is given there.
"""

from __future__ import annotations

import argparse
import ctypes
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from quinn._engine.build.cache import SetupError
from release.machines import Machine, Qemu, Wine
from release.targets import ROOT, named

MACHINES = {"windows": Wine, "arm": Qemu}
MOST_MEGABYTES = 15
MOST_EXTRA_SECONDS = 2
MOST_GRADIENT_ERROR = 1e-6
MOST_TIME_RATIO = 1.5
TESTS = (
    "tests/installed/test_first_steps.py", "tests/installed/test_each_kind_of_row.py",
    "tests/storage", "tests/front/test_cli.py", "tests/engine/test_sampler.py",
)  # fmt: skip
# An emulated processor takes minutes over each fit.
QEMU_TESTS = (
    "tests/installed/test_each_kind_of_row.py::test_the_fit_finds_the_median[exact]",
    "tests/installed/test_stored_fits.py",
)
# What a first fit adds is the same for any table, and a short fit measures it with least noise.
SHORT_FIT = """
import quinn
from quinn._engine.build.programs import built_library

data = quinn.simulate(design=2, n=50, random_state=0)
quinn.QuinnRegressor(chains=2, warmup=30, draws=40, random_state=0).fit(data.X, data.y)
assert built_library("quantiles"), "the solver does not load"
"""


def require(condition: bool, failure: str) -> None:
    if not condition:
        sys.exit(f"The wheel fails its check: {failure}.")


@contextmanager
def with_wheel(kind: type[Machine], wheel: Path) -> Iterator[Machine]:
    """Lend a machine whose folder has the tests but not the package, so they meet the wheel's."""
    with tempfile.TemporaryDirectory(prefix="wheel-check-", ignore_cleanup_errors=True) as name:
        (folder := Path(name).resolve() / "José Müller 李").mkdir()
        for part in ("tests", "docs"):
            shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("__py*"))
        for part in ("README.md", "pyproject.toml"):
            shutil.copy(ROOT / part, folder)
        with closing(kind(folder)) as machine:
            machine.create()
            install = ["pip", "install", "--quiet", "--only-binary=:all:", *machine.resolving]
            where = [f"--python={sys.executable}", f"--target={machine.packages}"]
            needs = ["-crequirements.lock", "-rpyproject.toml", "pip", "pytest", "hypothesis"]
            uv = [sys.executable, "-m", "uv", *install, *where, *needs]
            subprocess.run(uv, cwd=ROOT, check=True)
            # The platform's own pip checks the wheel's tag, and that its needs are met.
            pip = ["-m", "pip", "install", "--quiet", "--no-index", "--no-cache-dir"]
            machine.run(machine.program("python"), *pip, "--no-warn-script-location", wheel)
            yield machine


def cpu_seconds() -> float:
    now = os.times()
    return now.children_user + now.children_system


def check_first_fit(machine: Machine) -> None:
    """With no CmdStan, only the wheel's programs can fit."""

    def fit(home: str) -> float:
        # Windows does not count its children's time.
        clock = time.perf_counter if machine.windows else cpu_seconds
        start = clock()
        machine.run(machine.program("python"), "-W", "ignore", "-c", SHORT_FIT, home=home)
        require(not list((machine.folder / home).rglob("quinn*")), "a fit wrote to the cache")
        return clock() - start

    extra = statistics.median(fit(f"home-{k}") - fit(f"home-{k}") for k in range(3))
    print(f"A first fit costs {extra:.1f} seconds more than a second.", flush=True)
    require(extra <= MOST_EXTRA_SECONDS, f"its first fit costs {extra:.1f} s more than its second")


def probe(machine: Machine, *arguments: str) -> None:
    machine.run(machine.program("python"), "-Wignore", "-m", "tests.installed.probe", *arguments)


def check_gradients(machine: Machine, native: Machine) -> None:
    def gradients(where: Machine) -> list[list[float]]:
        probe(where, "gradients", "gradients.json")
        return list(json.loads((where.folder / "gradients.json").read_text()))

    found, expected = gradients(machine), gradients(native)
    error = max(
        float(np.linalg.norm(np.subtract(a, b)) / np.linalg.norm(b))
        for a, b in zip(found, expected, strict=True)
    )
    print(f"{len(found)} gradients are within {error:.1e} of this machine's.", flush=True)
    require(error <= MOST_GRADIENT_ERROR, "its gradient differs")


def check_speed(machine: Machine, native: Machine) -> None:
    """Time default fits, with all of Wine's own work. A run that only gets ready is taken off."""
    set_child_subreaper = 36  # Wine orphans its processes, and this makes them ours to count
    ctypes.CDLL(None).prctl(set_child_subreaper, 1, 0, 0, 0)

    def seconds(where: Machine, table: str) -> float:
        start = cpu_seconds()
        probe(where, "fits", table)
        where.close()
        with suppress(ChildProcessError):
            while True:
                os.wait()
        return cpu_seconds() - start

    machine.close()
    probe(native, "fits", "none")  # which compiles its bytecode, as the tests did for the other
    ready, ratios = {each: seconds(each, "none") for each in (machine, native)}, {}
    for table in ("small", "large"):
        there, here = (seconds(each, table) - ready[each] for each in (machine, native))
        ratios[table] = there / here
        print(f"The {table} table: {there:.1f} CPU seconds to {here:.1f} here, {there / here:.2f}.")
    # Wine adds a few seconds to any fit, in its system calls, and that swamps a short one.
    require(ratios["large"] <= MOST_TIME_RATIO, "its fits are slow")


def check(name: str | None, quick: bool, tests: list[str]) -> None:
    kind = MACHINES[name] if name else Machine
    wheel = named(name).newest_wheel()
    megabytes = wheel.stat().st_size / 1e6
    print(f"{wheel.name}: {megabytes:.1f} MB", flush=True)
    require(megabytes < MOST_MEGABYTES, f"it has {megabytes:.1f} MB")
    with with_wheel(kind, wheel) as machine:
        python = machine.program("python")
        if name is None:
            check_first_fit(machine)
        if quick:
            machine.run(python, "-m", "quinn", "demo")
            return
        chosen = tests or (QEMU_TESTS if kind is Qemu else TESTS)
        machine.run(python, "-m", "pytest", "-q", "-m", "not plain_stan", *chosen)
        if name is not None:
            with with_wheel(Machine, named(None).newest_wheel()) as native:
                check_gradients(machine, native)
                if kind is Wine:  # whose programs run on the processor itself
                    check_speed(machine, native)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("target", nargs="?", choices=MACHINES, help="by default, this machine")
    parser.add_argument("--quick", action="store_true", help="run the demo in place of the tests")
    options, tests = parser.parse_known_args()
    try:
        check(options.target, options.quick, tests)
    except (SetupError, subprocess.CalledProcessError) as error:
        require(False, str(error).rstrip("."))


if __name__ == "__main__":
    main()
