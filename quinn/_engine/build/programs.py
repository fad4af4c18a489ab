"""Compiles the Stan programs and the kernel libraries into the cache."""

from __future__ import annotations

import ctypes
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from quinn._engine.build.cache import SetupError, announce, build_once, cache_folder, digest
from quinn._engine.build.toolchain import (
    Toolchain,
    install_managed,
    managed_toolchain,
    users_toolchain,
)

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries the sources inside the package, and a checkout beside it.
SOURCES = _PACKAGE / "stan" if (_PACKAGE / "stan").is_dir() else _PACKAGE.parent / "stan"

_LIBRARY_FLAGS = (
    "-std=c++17", "-O3", "-fno-math-errno", "-ffp-contract=fast", "-fPIC", "-shared", "-pthread",
)  # fmt: skip
_verified: set[tuple[Path, int, int]] = set()
_found: dict[tuple[str, Path], Path] = {}


def stan_program(source: Path) -> Path:
    """Return the executable of a Stan program whose includes are in `SOURCES`."""
    header = SOURCES / "bridge.hpp" if source.stem == "fused" else None
    settings = ["PRECOMPILED_HEADERS=false", "STANCFLAGS=--O1 --include-paths={folder}"]
    if header:
        settings[-1] += " --allow-undefined"
        settings += ["USER_HEADER={folder}/bridge.hpp", "LDLIBS_OS=-ldl"]
    included = re.findall(r"#include (\S+)", source.read_text())
    files = {source.name: source} | {name: SOURCES / name for name in included}
    if header:
        files[header.name] = header

    def build(toolchain: Toolchain, target: Path) -> None:
        announce(f"compiling {source.name}, which takes about a minute and happens once.")
        with tempfile.TemporaryDirectory(prefix="quinn-build-", dir=_plain_folder()) as folder:
            for name, path in files.items():
                Path(folder, name).parent.mkdir(exist_ok=True)
                shutil.copyfile(path, Path(folder, name))
            arguments = [setting.format(folder=folder) for setting in settings]
            if toolchain.prefix is not None:
                # CmdStan's makefile leaves this one path unquoted.
                include = shlex.quote(str(toolchain.prefix / "include")).replace("$", "$$")
                arguments.append(f"CXXFLAGS_TBB=-I {include}")
            toolchain.run(["make", *arguments, f"{folder}/{source.stem}"], toolchain.cmdstan)
            shutil.copy(Path(folder, source.stem), target)

    return _cached(source.stem, [*settings, *files.values()], build, _starts)


def kernel_library(name: str = "kernel", flags: Sequence[str] | None = None) -> Path:
    """Return a library of ``stan/kernel``, built for this CPU unless `flags` say otherwise."""
    chosen, source, inputs = _recipe(name, flags)

    def build(toolchain: Toolchain, target: Path) -> None:
        command = [*shlex.split(toolchain.compiler), *chosen, str(source), "-o", str(target)]
        toolchain.run(command, target.parent)

    return _cached(name, inputs, build, _loads)


def built_library(name: str) -> Path | None:
    """Return a library if it is already in the cache. Nothing is fetched, built or written."""
    key = (name, cache_folder())
    if key not in _found:
        with suppress(OSError):
            if path := _finished(name, _recipe(name, None)[2], _loads):
                _found[key] = path
    return _found.get(key)


def build_fused() -> tuple[Path, Path]:
    """Return the kernel and the program that calls it, building the quantile solver too."""
    library, program = kernel_library(), stan_program(SOURCES / "fused.stan")
    with suppress(SetupError):
        kernel_library("quantiles")
    return library, program


def _recipe(name: str, flags: Sequence[str] | None) -> tuple[list[str], Path, list[str | Path]]:
    chosen = [*_LIBRARY_FLAGS, *(native_flags() if flags is None else flags)]
    source = SOURCES / "kernel" / f"{name}.cpp"
    return chosen, source, [*chosen, cpu_features(), source, *sorted(source.parent.glob("*.hpp"))]


def native_flags() -> tuple[str, ...]:
    if platform.machine().lower() in ("x86_64", "amd64"):
        return ("-march=native", "-mprefer-vector-width=512")
    # NEON is part of every 64-bit Arm, and it is all that the kernel uses there.
    return ()


@cache
def cpu_features() -> str:
    """Describe the instruction sets, so that unlike machines can share a cache folder."""
    try:
        if platform.system() == "Darwin":
            command = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.run(command, capture_output=True, text=True, check=False).stdout
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return platform.node()
    return next((line for line in lines if line.startswith(("flags", "Features"))), "")


def _target(name: str, inputs: Sequence[str | Path], toolchain: Toolchain) -> Path:
    tools = [str(toolchain.cmdstan), str(toolchain.version), toolchain.compiler]
    key = digest([platform.system(), platform.machine(), *inputs, *tools])
    return cache_folder() / "builds" / f"{name}-{key}"


def _checked(works: Callable[[Path], bool], path: Path) -> bool:
    status = path.stat()
    identity = (path, status.st_mtime_ns, status.st_size)
    if identity not in _verified and works(path):
        _verified.add(identity)
    return identity in _verified


def _finished(
    name: str, inputs: Sequence[str | Path], works: Callable[[Path], bool]
) -> Path | None:
    targets = (_target(name, inputs, t) for t in (users_toolchain(), managed_toolchain()) if t)
    return next((path for path in targets if path.exists() and _checked(works, path)), None)


def _cached(
    name: str,
    inputs: Sequence[str | Path],
    build: Callable[[Toolchain, Path], None],
    works: Callable[[Path], bool],
) -> Path:
    """Prefer any finished build, then the user's toolchain, then the managed one."""

    def build_with(toolchain: Toolchain) -> Path:
        target = _target(name, inputs, toolchain)
        return build_once(target, partial(build, toolchain), partial(_checked, works))

    if path := _finished(name, inputs, works):
        return path
    if own := users_toolchain():
        try:
            return build_with(own)
        except SetupError as error:
            announce(f"the CmdStan in {own.cmdstan} cannot build {name}. {error}")
    return build_with(install_managed())


def _starts(program: Path) -> bool:
    try:
        result = subprocess.run([program, "info"], capture_output=True, timeout=120, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return b"stan_version_major" in result.stdout


def _loads(library: Path) -> bool:
    try:
        ctypes.CDLL(str(library))
    except OSError:
        return False
    return True


def _plain_folder() -> str:
    """Return a temporary folder whose path Make can use as part of a target's name."""
    for folder in (tempfile.gettempdir(), str(cache_folder())):
        if re.fullmatch(r"[\w/.+-]+", folder, re.ASCII):
            return folder
    return str(Path("/", "tmp"))
