"""Run the tests with the lowest versions that pyproject.toml allows, and with the newest.

    python -m release.check_versions [--newest-python PYTHON] [pytest's arguments]

Each set goes into a temporary environment. uv finds the Pythons, or downloads them.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def uv(*arguments: str | Path) -> str:
    command = [sys.executable, "-m", "uv", *arguments]
    return subprocess.run(command, cwd=ROOT, check=True, text=True, stdout=subprocess.PIPE).stdout


def passes(resolution: str, python: str, arguments: list[str]) -> bool:
    with tempfile.TemporaryDirectory(prefix="version-check-") as name:
        home, pins = Path(name, "env"), Path(name, "pins.txt")
        uv("venv", "--quiet", "--python", python, home)
        options: list[str | Path] = ["--quiet", "--python", home, "--only-binary", ":all:"]
        # The tools of the tests have no lower bounds, so quinn's own needs are resolved first.
        uv("pip", "compile", *options, "--resolution", resolution, "-o", pins, "pyproject.toml")
        uv("pip", "install", *options[:3], "-r", pins, "--group", "dev")
        uv("pip", "install", *options[:3], "--no-deps", "--editable", ".")
        listed = [line for line in pins.read_text().splitlines() if "==" in line]
        print(f"Python {python}, {resolution}: {', '.join(listed)}", flush=True)
        return not subprocess.call([home / "bin" / "python", "-m", "pytest", *arguments], cwd=ROOT)


def main() -> None:
    classifiers = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["classifiers"]
    oldest, *_, newest = (each.split()[-1] for each in classifiers if ":: Python ::" in each)
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--newest-python", default=newest, help="a version or a path")
    options, arguments = parser.parse_known_args()
    pythons = {"lowest-direct": oldest, "highest": options.newest_python}
    if failed := [name for name, python in pythons.items() if not passes(name, python, arguments)]:
        sys.exit(f"The tests fail with these versions: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
