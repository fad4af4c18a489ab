"""Build a wheel into dist/, with the fused program, the kernel and the solver built."""

from __future__ import annotations

import argparse
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import Any

from hatchling.builders.wheel import WheelBuilder

from quinn._engine.build.cache import SetupError
from quinn._engine.build.processor import instruction_sets
from quinn._engine.build.programs import build_with
from quinn._engine.build.recipes import SOURCES, Recipe, library_recipe, program_recipe
from quinn._engine.build.scratch import scratch_folder
from quinn._engine.build.toolchain import Toolchain
from release.portable_program import portable_recipe
from release.targets import CROSS, DIST, ROOT, Target, installed, named

_LIBRARIES = ("kernel", "quantiles")
_NEWEST_GLIBC = 28  # as NumPy's wheels need
_MATH = "stan/lib/stan_math"
# Where CmdStan has the text of each licence that NOTICE lists.
_LICENCES = {
    "CmdStan": "LICENSE",
    "Stan": "stan/LICENSE.md",
    "Stan-Math": f"{_MATH}/LICENSE.md",
    "Boost": f"{_MATH}/licenses/boost-license.txt",
    "Eigen": f"{_MATH}/lib/eigen_*/COPYING.MPL2",
    "SUNDIALS": f"{_MATH}/lib/sundials_*/LICENSE",
    "SUNDIALS-notice": f"{_MATH}/lib/sundials_*/NOTICE",
    "TBB": f"{_MATH}/lib/tbb_*/LICENSE",
    "TBB-third-parties": f"{_MATH}/lib/tbb_*/third-party-programs.txt",
}
# The rows of NOTICE's table that are not in a system's wheel.
_UNLINKED = {"linux": ("MinGW",), "win32": (), "darwin": ("MinGW", "libstdc++", "libgcc")}


def recipes(target: Target) -> dict[str, Recipe]:
    """Return each file's name in the wheel, and how to build it."""
    program = program_recipe(SOURCES / "fused.stan").file_name(target.windows)
    return {program: portable_recipe(target)} | {
        library_recipe(name, flags).file_name(target.windows): target.library(name, flags)
        for name in _LIBRARIES
        for flags in instruction_sets(target.x86).values()
    }


def notice(target: Target) -> str:
    lines = (ROOT / "release" / "NOTICE").read_text().splitlines(keepends=True)
    return "".join(line for line in lines if not line.startswith(_UNLINKED[target.system]))


def gather_licences(target: Target, toolchain: Toolchain, folder: Path) -> None:
    texts = {name: next(toolchain.cmdstan.glob(pattern)) for name, pattern in _LICENCES.items()}
    if toolchain.prefix is not None:
        texts["GPL-3.0"] = texts["Eigen"].with_name("COPYING.GPL")
        texts["GCC-exception"] = toolchain.prefix / "share/licenses/gcc/RUNTIME.LIBRARY.EXCEPTION"
    if target.windows:
        texts["MinGW-w64"] = ROOT / "release" / "MinGW-w64.txt"
    for name, text in texts.items():
        shutil.copyfile(text, folder / f"{name}.txt")
    (folder / "NOTICE").write_text(notice(target))
    compiler = toolchain.run([toolchain.compiler, "--version"], folder).splitlines()[0]
    cmdstan = ".".join(map(str, toolchain.version))
    (folder / "VERSIONS").write_text(f"CmdStan {cmdstan}\n{compiler}\n")


def licence_expression(own: str, target: Target) -> str:
    """Join quinn's licence with each in NOTICE's table, since the wheel is under them all."""
    cells = re.findall(r"  (\S+(?: \S+)*) +https:", notice(target))
    return " AND ".join(dict.fromkeys(" AND ".join([own, *cells]).split(" AND ")))


def pack(target: Target, built: Path, licences: Path, folder: Path) -> str:
    """Write the wheel that an install from source would, with these two folders added."""

    class Builder(WheelBuilder):
        def get_default_build_data(self) -> dict[str, Any]:
            added = {
                str(built): "quinn/stan/built",
                str(licences): f"{self.artifact_project_id}.dist-info/licenses",
            }
            # Nothing links to Python, so one wheel serves every version.
            ours = {"tag": f"py3-none-{target.tag}", "pure_python": False, "force_include": added}
            return super().get_default_build_data() | ours

    config = tomllib.loads((ROOT / "pyproject.toml").read_text())
    config["project"]["license"] = licence_expression(config["project"]["license"], target)
    (wheel,) = Builder(str(ROOT), config=config).build(directory=str(folder), versions=["standard"])
    return wheel


def require_only_windows(toolchain: Toolchain, path: Path) -> None:
    """Fail if a file needs a library that Windows 10 does not come with."""
    listing = toolchain.run([toolchain.compiler.replace("g++", "objdump"), "-p", str(path)], ROOT)
    needed = re.findall(r"DLL Name: (\S+)", listing)
    if others := [n for n in needed if not re.match(r"(?i)kernel32\.|api-ms-win-crt-", n)]:
        raise SetupError(f"{path.name} needs {', '.join(others)}, which Windows lacks.")


def build(target: Target) -> None:
    toolchain = target.toolchain()
    with scratch_folder("quinn-wheel-") as folder:
        (built := folder / "built").mkdir()
        (licences := folder / "licences").mkdir()
        for name, recipe in recipes(target).items():
            shutil.copy(build_with(toolchain, recipe), built / name)
        gather_licences(target, toolchain, licences)
        files = sorted(map(str, built.iterdir()))
        if target.system != "darwin":  # where a changed file would need signing again
            strip = toolchain.compiler.replace("g++", "strip")
            toolchain.run([strip, "--strip-unneeded", *files], folder)
        if target.windows:
            for file in files:
                require_only_windows(toolchain, Path(file))
        if target.system != "linux":
            print(f"Wrote {pack(target, built, licences, DIST)}")
            return
        tools = installed("patchelf", ["patchelf"]) / "bin"
        toolchain.run([str(tools / "patchelf"), "--remove-rpath", *files], folder)
        # This tags the wheel with the oldest glibc that it can run on.
        repair = ["repair", f"--wheel-dir={folder}", pack(target, built, licences, folder)]
        subprocess.run(
            [sys.executable, "-m", "auditwheel", *repair],
            env=os.environ | {"PATH": str(tools)},
            check=True,
        )
        (wheel,) = folder.glob("*manylinux*.whl")
        if min(map(int, re.findall(r"manylinux_2_(\d+)", wheel.name))) > _NEWEST_GLIBC:
            raise SetupError(f"{wheel.name} needs a newer glibc than 2.{_NEWEST_GLIBC}.")
        DIST.mkdir(exist_ok=True)
        print(f"Wrote {shutil.copy(wheel, DIST)}")


def compile_libraries(target: Target) -> None:
    """Show that they still compile and link. With no optimisation, that takes seconds."""
    toolchain = target.toolchain()
    for name in _LIBRARIES:
        build_with(toolchain, target.library(name, ["-O0"]))
    print(f"The kernel and the solver compile for {target.tag}.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python bootstrap.py wheel", description=__doc__)
    parser.add_argument("target", nargs="?", choices=CROSS, help="by default, this machine")
    parser.add_argument("--libraries-only", action="store_true", help=compile_libraries.__doc__)
    options = parser.parse_args()
    try:
        (compile_libraries if options.libraries_only else build)(named(options.target))
    except SetupError as error:
        sys.exit(f"quinn: error: {error}")


if __name__ == "__main__":
    main()
