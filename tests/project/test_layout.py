"""Imports point down only, and the wheel is whole."""

import ast
import subprocess
import sys
import zipfile

import pytest
from support import ROOT

LAYERS = [
    "_math", "_checks", "_engine", "_data", "_posterior", "_evaluation", "_fitting", "_effects",
    "_storage", "_api", "_front",
]  # fmt: skip
FORBIDDEN = dict.fromkeys(LAYERS, ("matplotlib", "cmdstanpy", "ctypes", "subprocess")) | {
    "_math": ("pandas", "xarray", "matplotlib", "arviz", "cmdstanpy", "sklearn", "pathlib", "os"),
    "_engine": ("pandas", "xarray", "matplotlib", "arviz", "sklearn"),
    "_front": ("quinn._engine", "cmdstanpy", "arviz"),
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in (ROOT / "quinn").glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    below = tuple(f"quinn.{name}." for name in LAYERS[: LAYERS.index(layer) + 1])
    for path in (ROOT / "quinn" / layer).rglob("*.py"):
        for name in imports(path):
            assert not any(f"{name}.".startswith(f"{bad}.") for bad in FORBIDDEN[layer]), (
                path,
                name,
            )
            if layer != "_front" and name.split(".")[0] == "quinn":
                assert name.startswith(below), (path, name)
            if name.startswith("arviz"):
                assert path.name == "arviz_bridge.py"


def test_nothing_swaps_the_warning_filters():
    """That is not safe in threads, and can leave every warning switched off."""
    files = (ROOT / "quinn").rglob("*.py")
    assert [path.name for path in files if "catch_warnings" in path.read_text()] == []


def test_the_wheel_carries_the_stan_sources_inside_the_package(tmp_path):
    command = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target=wheel",
        f"--directory={tmp_path}",
    ]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    names = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    sources = [path for path in (ROOT / "stan").rglob("*") if path.is_file()]
    assert {f"quinn/{path.relative_to(ROOT)}" for path in sources} <= names
    assert not any(name.startswith("stan/") for name in names)
