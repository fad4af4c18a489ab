"""Build a wheel for this platform into dist/, with the fused program, kernel and solver built."""

from __future__ import annotations

import os
import platform
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import Any

from hatchling.builders.wheel import WheelBuilder

from quinn._engine.build.cache import SetupError, announce, cache_folder, locked
from quinn._engine.build.download import fetch, offline
from quinn._engine.build.processor import instruction_sets
from quinn._engine.build.programs import build_with
from quinn._engine.build.recipes import SOURCES, Recipe, library_recipe, program_recipe
from quinn._engine.build.scratch import scratch_folder
from quinn._engine.build.toolchain import install_managed
from release.portable_program import portable_recipe

ROOT = Path(__file__).resolve().parents[1]
DIST = ROOT / "dist"
_MATH = "bin/cmdstan/stan/lib/stan_math"
# Where the toolchain has the text of each licence that NOTICE lists.
_LICENCES = {
    "CmdStan": "bin/cmdstan/LICENSE",
    "Stan": "bin/cmdstan/stan/LICENSE.md",
    "Stan-Math": f"{_MATH}/LICENSE.md",
    "Boost": f"{_MATH}/licenses/boost-license.txt",
    "Eigen": f"{_MATH}/lib/eigen_*/COPYING.MPL2",
    "SUNDIALS": f"{_MATH}/lib/sundials_*/LICENSE",
    "SUNDIALS-notice": f"{_MATH}/lib/sundials_*/NOTICE",
    "TBB": f"{_MATH}/lib/tbb_*/LICENSE",
    "TBB-third-parties": f"{_MATH}/lib/tbb_*/third-party-programs.txt",
    "GPL-3.0": f"{_MATH}/lib/eigen_*/COPYING.GPL",
    "GCC-exception": "share/licenses/libstdc++/RUNTIME.LIBRARY.EXCEPTION",
}
_PACKAGES = ("cmdstan", "gxx")


def recipes() -> dict[str, Recipe]:
    """Return each file's name in the wheel, and how to build it."""
    program = program_recipe(SOURCES / "fused.stan").in_wheel.name
    libraries = (
        library_recipe(name, flags)
        for name in ("kernel", "quantiles")
        for flags in instruction_sets().values()
    )
    return {program: portable_recipe()} | {each.in_wheel.name: each for each in libraries}


def install_patchelf() -> Path:
    program = cache_folder() / "patchelf" / "bin" / "patchelf"
    with locked(prefix := program.parents[1]):
        if not program.exists():
            if offline():
                raise SetupError("The wheel needs patchelf. Unset QUINN_OFFLINE to download it.")
            announce(f"fetching patchelf from conda-forge into {prefix}.")
            fetch(["patchelf"], prefix)
    return program


def gather_licences(prefix: Path, folder: Path) -> None:
    for name, pattern in _LICENCES.items():
        (text,) = prefix.glob(pattern)
        shutil.copyfile(text, folder / f"{name}.txt")
    shutil.copyfile(ROOT / "release" / "NOTICE", folder / "NOTICE")
    records = (next(prefix.glob(f"conda-meta/{name}-[0-9]*.json")) for name in _PACKAGES)
    (folder / "VERSIONS").write_text("".join(f"{record.stem}\n" for record in records))


def licence_expression(own: str) -> str:
    """Join quinn's licence with each in NOTICE's table, since the wheel is under them all."""
    notice = (ROOT / "release" / "NOTICE").read_text()
    return " AND ".join(dict.fromkeys([own, *re.findall(r"  (\S+(?: \S+)*) +https:", notice)]))


def pack(built: Path, licences: Path, folder: Path) -> str:
    """Write the wheel that an install from source would, with these two folders added."""

    class Builder(WheelBuilder):
        def get_default_build_data(self) -> dict[str, Any]:
            added = {
                str(built): "quinn/stan/built",
                str(licences): f"{self.artifact_project_id}.dist-info/licenses",
            }
            # Nothing links to Python, so one wheel serves every version.
            tag = f"py3-none-linux_{platform.machine()}"
            ours = {"tag": tag, "pure_python": False, "force_include": added}
            return super().get_default_build_data() | ours

    config = tomllib.loads((ROOT / "pyproject.toml").read_text())
    config["project"]["license"] = licence_expression(config["project"]["license"])
    (wheel,) = Builder(str(ROOT), config=config).build(directory=str(folder), versions=["standard"])
    return wheel


def main() -> None:
    if platform.system() != "Linux":
        raise SetupError("A built wheel can be made only on Linux. Run 'pip install .' instead.")
    # A CmdStan of the user's own may be tuned to this CPU, or need this machine's glibc.
    toolchain, patchelf = install_managed(), install_patchelf()
    assert toolchain.prefix is not None
    with scratch_folder("quinn-wheel-") as folder:
        (built := folder / "built").mkdir()
        (licences := folder / "licences").mkdir()
        for name, recipe in recipes().items():
            copy = str(shutil.copy(build_with(toolchain, recipe), built / name))
            toolchain.run(["strip", "--strip-unneeded", copy], folder)
            toolchain.run([str(patchelf), "--remove-rpath", copy], folder)
        gather_licences(toolchain.prefix, licences)
        # This fails if the wheel needs a newer system, and otherwise tags it with the oldest.
        repair = ["repair", f"--plat=manylinux_2_28_{platform.machine()}", f"--wheel-dir={DIST}"]
        subprocess.run(
            [sys.executable, "-m", "auditwheel", *repair, pack(built, licences, folder)],
            env=os.environ | {"PATH": str(patchelf.parent)},
            check=True,
        )


if __name__ == "__main__":
    try:
        main()
    except SetupError as error:
        sys.exit(f"quinn: error: {error}")
