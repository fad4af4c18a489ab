"""Set up a checkout with nothing but Python, then run the demo or the tests, or build a wheel.

    python bootstrap.py demo
    python bootstrap.py test [pytest's arguments]
    python bootstrap.py wheel [windows | arm]

It installs requirements.lock into .venv. CmdStan is then set up as it is for any user.
"""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PYTHON = str(HOME / "bin" / "python")


def run(*arguments: str) -> None:
    if code := subprocess.call([PYTHON, "-m", *arguments], cwd=ROOT):
        sys.exit(code)


def set_up() -> None:
    inputs = [(ROOT / name).read_bytes() for name in ("requirements.lock", "pyproject.toml")]
    state = hashlib.sha256(b"".join([*inputs, os.fsencode(ROOT)])).hexdigest()
    receipt = HOME / "installed"
    if receipt.exists() and receipt.read_text() == state and os.path.exists(PYTHON):
        return
    print(f"Installing the Python packages into {HOME}. This happens once.", file=sys.stderr)
    if not os.path.exists(PYTHON):
        venv.create(HOME, clear=True, symlinks=True, with_pip=True)
    install = ("pip", "install", "--quiet", "--disable-pip-version-check", "--no-deps")
    run(*install, "--requirement", "requirements.lock")
    run(*install, "--editable", ".")
    receipt.write_text(state)


def main() -> None:
    command, *rest = sys.argv[1:] or [""]
    if command not in ("demo", "test", "wheel"):
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("quinn needs Python 3.11 or later.")
    if sys.platform == "win32":
        sys.exit("quinn cannot compile on Windows. Install its win_amd64 wheel, or use WSL.")
    import fcntl

    with (ROOT / ".venv.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # two commands may start at once
        set_up()
    if command == "demo":
        run("quinn", "demo")
    elif command == "wheel":
        run("release.build_wheel", *rest)
    else:
        run("quinn", "install")
        run("pytest", "--numprocesses=auto", "--maxprocesses=4", *rest)


if __name__ == "__main__":
    main()
