"""The fused program, linked so that it needs nothing but the system's C library.

CmdStan's makefiles cannot cross-compile, and conda-forge's TBB needs a newer libstdc++ than
manylinux allows. So this program takes Stan's own copy of TBB, and the compiler is called directly.
"""

from __future__ import annotations

import shlex
from collections.abc import Callable, Sequence
from pathlib import Path

from quinn._engine.build.cache import announce
from quinn._engine.build.programs import build_with
from quinn._engine.build.recipes import SOURCES, Recipe, program_recipe, stanc_flags
from quinn._engine.build.scratch import scratch_folder
from quinn._engine.build.toolchain import Toolchain
from release.targets import Target, unchecked

_MATH = "stan/lib/stan_math"
_INCLUDED = (
    "src", "lib/CLI11-*", "stan/src", "stan/lib/rapidjson_*", _MATH, f"{_MATH}/lib/boost_*",
    f"{_MATH}/lib/eigen_*", f"{_MATH}/lib/sundials_*/include", f"{_MATH}/lib/tbb_*/include",
    f"{_MATH}/lib/sundials_*/src/sundials", f"{_MATH}/lib/tbb_*/src",
    f"{_MATH}/lib/tbb_*/src/rml/include",
)  # fmt: skip
# As CmdStan's makefiles have them. The last makes TBB's headers expect no shared library.
_STAN = (
    "-std=c++17", "-O3", "-w", "-pthread", "-ffp-contract=off", "-D_REENTRANT",
    "-DBOOST_DISABLE_ASSERTS", "-ffunction-sections", "-D__TBB_SOURCE_DIRECTLY_INCLUDED=1",
)  # fmt: skip
_TBB = ("-O2", "-D__TBB_BUILD=1", "-D__TBB_DYNAMIC_LOAD_ENABLED=0")
# TBB relies on stores that come before a constructor, which GCC would drop.
_TBB_ON = {
    "linux": ("-DUSE_PTHREAD", "-flifetime-dse=1"),
    "darwin": ("-DUSE_PTHREAD", "-D_XOPEN_SOURCE"),
    "win32": ("-DUSE_WINTHREAD", "-flifetime-dse=1", "-D_WIN32_WINNT=0x0A00"),
}
_LINKING = {
    "linux": ("-static-libstdc++", "-static-libgcc", "-Wl,--gc-sections", "-ldl", "-lrt"),
    "darwin": ("-Wl,-dead_strip",),
    "win32": ("-Wl,--gc-sections", "-Wl,--no-insert-timestamp"),
}
# The parts of TBB that Stan calls. As one file they compile in a few seconds.
_TBB_PARTS = (
    "tbb_main", "dynamic_link", "tbb_misc", "tbb_misc_ex", "governor", "market", "arena",
    "scheduler", "observer_proxy", "task", "task_group_context", "cache_aligned_allocator",
    "tbb_thread", "mutex", "spin_rw_mutex", "spin_mutex", "private_server", "concurrent_monitor",
    "semaphore", "concurrent_queue", "concurrent_vector", "../rml/client/rml_tbb",
)  # fmt: skip


def portable_recipe(target: Target) -> Recipe:
    """Each object is cached alone: CmdStan's is most of the work, and no model changes it."""
    usual = program_recipe(SOURCES / "fused.stan")
    flags = (*_STAN, *target.flags, *["-Wa,-mbig-obj"] * target.windows)
    objects = [
        _object("tbb", (*flags, *_TBB, *_TBB_ON[target.system]), _TBB_PARTS, _tbb_source),
        _object("cmdstan", flags, (), lambda *_: "#include <cmdstan/main.cpp>\n"),
        _object("model", flags, usual.inputs, _model_source),
    ]
    # Stan's globals use TBB's, which must be constructed first. MinGW starts with the last file.
    if target.windows:
        objects.reverse()
    linking = ("-pthread", *target.flags, *_LINKING[target.system])

    def build(toolchain: Toolchain, path: Path) -> None:
        parts = [str(build_with(toolchain, each)) for each in objects]
        command = [*shlex.split(toolchain.compiler), *parts, *linking, "-o", str(path)]
        toolchain.run(command, path.parent)

    inputs = [*linking, *(each for part in objects for each in part.inputs)]
    return Recipe("fused", inputs, build, unchecked if target.compiler else usual.fault)


def _object(
    name: str,
    flags: Sequence[str],
    inputs: Sequence[str | Path],
    source: Callable[[Toolchain, Path], str],
) -> Recipe:
    def build(toolchain: Toolchain, path: Path) -> None:
        announce(f"compiling {name} with {toolchain.compiler}. This happens once.")
        # Relative paths keep the names of this machine's folders out of the program.
        home = toolchain.cmdstan
        included = [f"-I{next(home.glob(each)).relative_to(home)}" for each in _INCLUDED]
        with scratch_folder("quinn-build-") as folder:
            (file := folder / f"{name}.cpp").write_text(source(toolchain, folder))
            arguments = [*flags, *included, f"-I{SOURCES}", f"-I{folder}", "-c", str(file)]
            toolchain.run([*shlex.split(toolchain.compiler), *arguments, "-o", str(path)], home)

    return Recipe(name, [*flags, *inputs], build, unchecked)


def _tbb_source(_: Toolchain, folder: Path) -> str:
    # TBB's own makefile would write the name of this machine here.
    (folder / "version_string.ver").write_text(
        '#define __TBB_VERSION_STRINGS(N) ""\n#define __TBB_DATETIME ""\n'
    )
    return "".join(f"#include <tbb/{part}.cpp>\n" for part in _TBB_PARTS)


def _model_source(toolchain: Toolchain, folder: Path) -> str:
    stanc = [str(toolchain.cmdstan / "bin" / "stanc"), *stanc_flags(Path("fused.stan"), ".")]
    toolchain.run([*stanc, f"--o={folder}/fused.hpp", "fused.stan"], SOURCES)
    return "#include <bridge.hpp>\n#include <fused.hpp>\n"
