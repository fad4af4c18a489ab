"""Finds a CmdStan with its compiler, or installs both from conda-forge."""

from __future__ import annotations

import os
import platform
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from quinn._engine.build import processes
from quinn._engine.build.cache import SetupError, announce, cache_folder, locked
from quinn._engine.build.download import fetch, offline

_OLDEST = (2, 37)
_PACKAGES = ["cmdstan >=2.37,<3", "cxx-compiler", "make"]
# Flags meant for the user's own compiler would be wrong for conda-forge's.
_FOREIGN = ("CXX", "CXXFLAGS", "CPPFLAGS", "LDFLAGS", "LDLIBS", "MAKEFLAGS")
_NOTE = "own-cmdstan"
_XCODE_SELECT = "/usr/bin/xcode-select"


@dataclass(frozen=True)
class Toolchain:
    """A CmdStan folder, and the conda prefix that holds its compiler, if there is one."""

    cmdstan: Path
    prefix: Path | None = None

    @property
    def version(self) -> tuple[int, ...]:
        try:
            makefile = (self.cmdstan / "makefile").read_text(errors="replace")
        except OSError:
            return ()
        found = re.search(r"CMDSTAN_VERSION\s*:?=\s*(\d+)\.(\d+)\.(\d+)", makefile)
        return tuple(map(int, found.groups())) if found else ()

    @property
    def compiler(self) -> str:
        if self.prefix is not None:
            for pattern in ("*-conda-linux-gnu-g++", "*-mingw32-g++", "*-apple-darwin*-clang++"):
                for found in sorted((self.prefix / "bin").glob(pattern)):
                    return found.name
        return os.environ.get("CXX") or "c++"

    def run(self, command: list[str], folder: Path) -> str:
        """Return a build tool's output."""
        env = dict(os.environ)
        if self.prefix is not None:
            env = {name: value for name, value in env.items() if name not in _FOREIGN}
            env["PATH"] = f"{self.prefix / 'bin'}{os.pathsep}{env.get('PATH', os.defpath)}"
            env["CXX"] = self.compiler
        try:
            code, output = processes.run(command, cwd=folder, env=env)
        except OSError as error:
            raise SetupError(f"Cannot run {command[0]}: {error.strerror}.") from error
        if code:
            ending = "\n".join(line[:300] for line in output.splitlines()[-12:])
            raise SetupError(f"{command[0]} failed with code {code}:\n{ending}")
        return output


def users_toolchain() -> Toolchain | None:
    """Return the user's own CmdStan, if it is new enough."""
    folder = next((each for each in _users_folders() if not _pruned(each)), None)
    if folder is None:
        return None
    prefix = folder.parent.parent
    toolchain = Toolchain(folder, prefix if (prefix / "conda-meta").is_dir() else None)
    return toolchain if toolchain.version >= _OLDEST else None


def remember(toolchain: Toolchain) -> None:
    """Note the user's CmdStan in the cache, for processes in which CMDSTAN no longer names it."""
    with suppress(OSError):
        if toolchain.cmdstan not in _remembered():
            (cache_folder() / _NOTE).write_bytes(os.fsencode(toolchain.cmdstan))


def _remembered() -> list[Path]:
    with suppress(OSError):
        return [Path(os.fsdecode((cache_folder() / _NOTE).read_bytes()))]
    return []


def _users_folders() -> Iterator[Path]:
    """Yield the folder that CmdStanPy would use, and then those that it may have displaced.

    Prophet and its like set CMDSTAN, for the whole process and its children, to a pruned copy.
    """
    if named := os.environ.get("CMDSTAN"):
        yield Path(os.path.abspath(named))
        import psutil  # late, since predicting must work on platforms that it does not know

        with suppress(psutil.Error):
            if at_start := psutil.Process().environ().get("CMDSTAN"):
                yield Path(os.path.abspath(at_start))
        yield from filter(Path.is_dir, _remembered())
    if os.path.isdir(home := os.path.expanduser("~/.cmdstan")):
        # CmdStanPy's own `cmdstan_path` would write its answer to the environment.
        from cmdstanpy.utils import get_latest_cmdstan

        with suppress(ValueError, OSError, IndexError):
            if latest := get_latest_cmdstan(home):
                yield Path(home, latest)


def _pruned(folder: Path) -> bool:
    """Whether this is a CmdStan that can run programs but lacks the sources to build any."""
    return os.path.exists(folder / "makefile") and not os.path.exists(folder / "src")


def managed_toolchain() -> Toolchain:
    """Return the toolchain in the cache folder, which may not be installed yet."""
    prefix = cache_folder() / "toolchain"
    return Toolchain(prefix / "bin" / "cmdstan", prefix)


def install_managed() -> Toolchain:
    """Install the managed toolchain unless it is already whole."""
    toolchain = managed_toolchain()
    assert toolchain.prefix is not None
    prefix, receipt = toolchain.prefix, toolchain.prefix / "installed-at"

    # A conda prefix has its own path written into it, so a moved one is installed again.
    def whole() -> bool:
        return (
            receipt.exists()
            and receipt.read_bytes() == os.fsencode(prefix)
            and toolchain.version >= _OLDEST
        )

    if whole():
        return toolchain
    if offline():
        raise SetupError(
            "No CmdStan 2.37 or later can build here, and QUINN_OFFLINE forbids downloading one. "
            "Set CMDSTAN to a working CmdStan, or unset QUINN_OFFLINE and run 'quinn install'."
        )
    # On macOS, conda-forge's compiler takes the system's headers from these tools.
    if platform.system() == "Darwin" and processes.run([_XCODE_SELECT, "--print-path"])[0]:
        raise SetupError(
            "Compiling on macOS needs Apple's command line tools, which are not installed. "
            "Run 'xcode-select --install', and then try again."
        )
    with locked(prefix):
        if not whole():
            announce(
                f"fetching CmdStan, a C++ compiler and make from conda-forge into {prefix} "
                "(about 210 MB to download, and 1 GB on disk). This happens once; "
                "QUINN_OFFLINE=1 forbids it."
            )
            try:
                fetch(_PACKAGES, prefix)
            except SetupError as error:
                raise SetupError(f"{error} Or set CMDSTAN to a CmdStan 2.37 or later.") from error
            _escape_spaces(prefix)
            receipt.write_bytes(os.fsencode(prefix))
    return toolchain


def _escape_spaces(prefix: Path) -> None:
    """GCC's spec files name the prefix, and GCC splits them at bare spaces."""
    plain = os.fsencode(prefix)
    for specs in prefix.glob("lib/gcc/*/*/*specs") if b" " in plain else ():
        text = specs.read_bytes().replace(plain, plain.replace(b" ", b"\\ "))
        specs.unlink()
        specs.write_bytes(text)
