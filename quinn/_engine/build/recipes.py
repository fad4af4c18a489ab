"""How each Stan program and kernel library is compiled, and how to tell that it runs."""

from __future__ import annotations

import ctypes
import re
import shlex
import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from quinn._engine.build import processes, system
from quinn._engine.build.cache import announce, cache_folder, digest
from quinn._engine.build.scratch import scratch_folder
from quinn._engine.build.toolchain import Toolchain

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries the sources inside the package, and a checkout beside it.
SOURCES = _PACKAGE / "stan" if (_PACKAGE / "stan").is_dir() else _PACKAGE.parent / "stan"

LIBRARY_FLAGS = (
    "-std=c++17", "-O3", "-fno-math-errno", "-ffp-contract=fast", "-fPIC", "-shared", "-pthread",
)  # fmt: skip
# Python may have loaded an older libstdc++ than the compiler's, and a process gets only one.
_OWN_RUNTIME = ("-static-libstdc++", "-static-libgcc", "-Wl,--exclude-libs,ALL")
_PATIENCE = 120  # seconds


@dataclass(frozen=True)
class Recipe:
    """One thing to build. `fault` returns why a built file does not run, or None if it does."""

    name: str
    inputs: Sequence[str | Path]  # the flags and sources
    build: Callable[[Toolchain, Path], None]
    fault: Callable[[Path], str | None]
    kind: str = "program"

    @property
    def in_wheel(self) -> Path:
        """Where this system's wheel keeps it."""
        return SOURCES / "built" / self.file_name(system.WINDOWS)

    def file_name(self, windows: bool) -> str:
        """Under any other sources or flags, the name is another."""
        return f"{self.name}-{digest(self.inputs)}{system.suffix(self.kind, windows)}"


def stanc_flags(source: Path, folder: str) -> list[str]:
    """The program's includes are in that folder."""
    return ["--O1", f"--include-paths={folder}", *["--allow-undefined"] * (source.stem == "fused")]


def program_recipe(source: Path) -> Recipe:
    """Describe a Stan program whose includes are in `SOURCES`."""
    flags = " ".join(stanc_flags(source, "{folder}"))
    settings = ["PRECOMPILED_HEADERS=false", f"STANCFLAGS={flags}"]
    included = re.findall(r"#include (\S+)", source.read_text())
    if source.stem == "fused":
        settings += ["USER_HEADER={folder}/bridge.hpp", "LDLIBS_OS=-ldl"]
        included += ["bridge.hpp", "kernel/system.hpp"]
    files = {source.name: source} | {name: SOURCES / name for name in included}

    def build(toolchain: Toolchain, target: Path) -> None:
        wait = "several minutes" if source.stem == "quinn" else "about a minute"
        announce(f"compiling {source.name}, which takes {wait} and happens once.")
        with scratch_folder("quinn-build-", plain_folder()) as folder:
            for name, path in files.items():
                Path(folder, name).parent.mkdir(exist_ok=True)
                shutil.copyfile(path, Path(folder, name))
            arguments = [setting.format(folder=folder) for setting in settings]
            if toolchain.prefix is not None:
                # CmdStan's makefile leaves this one path unquoted.
                include = shlex.quote(str(toolchain.prefix / "include")).replace("$", "$$")
                arguments.append(f"CXXFLAGS_TBB=-I {include}")
            command = ["make", *arguments, f"{folder}/{source.stem}"]
            toolchain.run(command, toolchain.cmdstan)
            shutil.copy(Path(folder, source.stem), target)

    inputs: list[str | Path] = [*settings, *files.values()]
    return Recipe(source.stem, inputs, build, _start_fault)


def library_recipe(name: str, flags: Sequence[str]) -> Recipe:
    """Describe a library of ``stan/kernel``."""
    source = SOURCES / "kernel" / f"{name}.cpp"

    def build(toolchain: Toolchain, target: Path) -> None:
        compiler = shlex.split(toolchain.compiler)
        # The answer is a whole path only if there is such a file. Apple and Fedora have none.
        archive = toolchain.run([*compiler, "-print-file-name=libstdc++.a"], target.parent)
        runtime = _OWN_RUNTIME if Path(archive).is_absolute() else ()
        arguments = [*LIBRARY_FLAGS, *flags, *runtime, str(source), "-o", str(target)]
        toolchain.run([*compiler, *arguments], target.parent)

    files = [source, *sorted(source.parent.glob("*.hpp"))]
    inputs: list[str | Path] = [*LIBRARY_FLAGS, *flags, *_OWN_RUNTIME, *files]
    return Recipe(name, inputs, build, _load_fault, "library")


def _start_fault(program: Path) -> str | None:
    def give_up(_: bytes) -> None:
        raise TimeoutError(f"it gave no answer in {_PATIENCE} seconds")

    try:
        code, output = processes.run([str(program), "info"], give_up, _PATIENCE)
    except OSError as error:
        return str(error)
    return None if "stan_version_major" in output else output or f"exit code {code}"


def _load_fault(library: Path) -> str | None:
    try:
        ctypes.CDLL(str(library))
    except OSError as error:
        return str(error)
    return None


def plain_folder() -> str:
    """Return a temporary folder whose path Make can use as part of a target's name."""
    for folder in (tempfile.gettempdir(), str(cache_folder())):
        if re.fullmatch(r"[\w/.+-]+", folder, re.ASCII):
            return folder
    return str(Path("/", "tmp"))
