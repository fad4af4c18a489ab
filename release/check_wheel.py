"""Install the newest wheel of dist/ in a new environment, and fit with no compiler or network."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from release.build_wheel import DIST, ROOT

MOST_MEGABYTES = 15
MOST_EXTRA_SECONDS = 2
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


def run_bare(home: Path, *command: str | Path) -> tuple[float, float]:
    """Return a command's CPU and wall seconds. With no CmdStan, only the fused kernel can fit."""
    home.mkdir(exist_ok=True)
    env = {"HOME": str(home), "PATH": "", "QUINN_OFFLINE": "1"}
    used, start = os.times(), time.perf_counter()
    code = subprocess.call(command, env=env, cwd=home)
    require(code == 0, f"a fit ended with code {code}")
    require(not list(home.rglob("quinn*")), "a fit wrote to the cache")
    now = os.times()
    cpu = now.children_user + now.children_system - used.children_user - used.children_system
    return cpu, time.perf_counter() - start


def main() -> None:
    wheels = sorted(DIST.glob("*manylinux*.whl"), key=os.path.getmtime)
    require(bool(wheels), f"{DIST} has none. Run 'python bootstrap.py wheel'")
    wheel, megabytes = wheels[-1], wheels[-1].stat().st_size / 1e6
    require(megabytes < MOST_MEGABYTES, f"it has {megabytes:.1f} MB")
    with tempfile.TemporaryDirectory(prefix="wheel-check-") as name:
        folder = Path(name)
        python = folder / "env" / "bin" / "python"
        subprocess.run([sys.executable, "-m", "venv", folder / "env"], check=True)
        install = ["install", "--quiet", "--disable-pip-version-check", "--constraint"]
        pip: list[str | Path] = [python, "-I", "-m", "pip", *install, ROOT / "requirements.lock"]
        subprocess.run([*pip, wheel], check=True)
        short: list[str | Path] = [python, "-W", "ignore", "-c", SHORT_FIT]
        pairs = [[run_bare(folder / f"home-{k}", *short) for _ in range(2)] for k in range(3)]
        run_bare(folder / "other-home", python.with_name("quinn"), "demo")
    print(f"\n{wheel.name}: {megabytes:.1f} MB")
    extra, wall = (statistics.median(a[k] - b[k] for a, b in pairs) for k in range(2))
    print(f"A first fit costs {extra:.1f} CPU seconds more than a second, {wall:.1f} by the clock.")
    require(extra <= MOST_EXTRA_SECONDS, f"its first fit costs {extra:.1f} s more than its second")


if __name__ == "__main__":
    main()
