"""The fused program, linked so that it needs nothing but glibc.

conda-forge's TBB needs a newer libstdc++ than manylinux allows. So this program takes Stan's own
copy of TBB, and CmdStan's main object is compiled again, against that copy's headers.
"""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from quinn._engine.build.cache import announce
from quinn._engine.build.programs import build_with
from quinn._engine.build.recipes import SOURCES, Recipe, plain_folder, program_recipe
from quinn._engine.build.scratch import scratch_folder
from quinn._engine.build.toolchain import Toolchain

_SOURCE = SOURCES / "fused.stan"
_TBB = ("tbb_root=../tbb", "compiler=gcc", "cfg=release", "stdver=c++17", "CXXFLAGS=-g0")
_HEADERS = ("TBB_INTERFACE_NEW=", "CXXFLAGS_TBB=-I {folder}/tbb/include")
_LINKING = (
    "CMDSTAN_MAIN_O=",
    # These flags precede the model. Stan's globals use TBB's, which must be constructed first.
    "LDFLAGS_TBB=-static-libstdc++ -static-libgcc "
    "-Wl,--whole-archive {folder}/runtime.a -Wl,--no-whole-archive",
    "LDLIBS_TBB=-lrt",
)


def portable_recipe() -> Recipe:
    return replace(program_recipe(_SOURCE, (*_TBB, *_HEADERS, *_LINKING)), build=_build_program)


@contextmanager
def _beside_tbb(toolchain: Toolchain) -> Iterator[Path]:
    """Lend a folder with a copy of TBB's sources, at a path that make can handle."""
    with scratch_folder("quinn-build-", plain_folder()) as folder:
        (source,) = toolchain.cmdstan.glob("stan/lib/stan_math/lib/tbb_*")
        shutil.copytree(source, folder / "tbb")
        yield folder


def _build_program(toolchain: Toolchain, target: Path) -> None:
    # The runtime is most of the work, and no change to the model touches it.
    runtime = Recipe("runtime", (*_TBB, *_HEADERS), _build_runtime, lambda _: None)
    with _beside_tbb(toolchain) as folder:
        shutil.copy(build_with(toolchain, runtime), folder / "runtime.a")
        settings = [setting.format(folder=folder) for setting in (*_HEADERS, *_LINKING)]
        program_recipe(_SOURCE, settings).build(toolchain, target)


def _build_runtime(toolchain: Toolchain, target: Path) -> None:
    """Make an archive of TBB's objects, followed by CmdStan's main."""
    announce("compiling TBB and CmdStan, which takes a few minutes and happens once.")
    with _beside_tbb(toolchain) as folder:
        (objects := folder / "objects").mkdir()
        # Left to itself, TBB would write the name of this machine into the program.
        (objects / "version_string.ver").write_text(
            '#define __TBB_VERSION_STRINGS(N) ""\n#define __TBB_DATETIME ""\n'
        )
        toolchain.run(["make", "-r", "-f", "../tbb/build/Makefile.tbb", *_TBB], objects)
        main = shutil.copy(toolchain.cmdstan / "src" / "cmdstan" / "main.cpp", folder)
        settings = [f"CMDSTAN_MAIN={main}", *(each.format(folder=folder) for each in _HEADERS)]
        toolchain.run(["make", *settings, f"{folder}/main.o"], toolchain.cmdstan)
        members = [*sorted(objects.glob("*.o")), folder / "main.o"]
        toolchain.run(["ar", "rcs", str(target), *map(str, members)], folder)
