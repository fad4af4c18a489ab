"""Finding CmdStan, the cache of builds, and the programs in a wheel."""

import platform
import shutil
import sysconfig
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import psutil
import pytest
from packaging.requirements import Requirement
from support import ROOT, cmdstan_folder, mixed_table, quick, start_python

from quinn._engine.build import processor, programs, recipes, system, toolchain
from quinn._engine.build.cache import SetupError, build_once
from quinn._engine.sampling import workspace
from release import build_wheel, targets


def test_a_build_that_no_longer_works_is_made_again(tmp_path):
    target, builds = tmp_path / "program", []

    def get():
        build = lambda path: builds.append(path.write_text("good"))  # noqa: E731
        return build_once(target, build, lambda path: None if path.read_text() == "good" else "bad")

    get(), get()
    assert len(builds) == 1
    target.write_text("broken")
    assert get().read_text() == "good"
    assert len(builds) == 2


def test_a_failed_build_gives_the_loaders_error_and_leaves_nothing(tmp_path):
    with pytest.raises(SetupError, match="does not run: .*(too short|mach-o).*QUINN_CACHE"):
        build_once(tmp_path / "program", lambda path: path.write_text("x"), recipes._load_fault)
    assert {path.suffix for path in tmp_path.iterdir()} <= {".lock"}


def test_a_truncated_program_does_not_count_as_built(tmp_path):
    whole = programs.build_fused()[1]
    cut = tmp_path / "cut"
    cut.write_bytes(whole.read_bytes()[:5000])
    cut.chmod(0o755)
    assert recipes._start_fault(whole) is None
    assert recipes._start_fault(cut)


def test_a_program_that_cannot_start_gives_its_last_words(tmp_path):
    (program := tmp_path / "program").write_text("#!/bin/sh\necho no libtbb >&2; exit 127")
    program.chmod(0o755)
    assert recipes._start_fault(program) == "no libtbb"


@pytest.mark.skipif(platform.system() != "Linux", reason="only Linux has libstdc++")
@pytest.mark.parametrize("name", ["kernel", "quantiles"])
def test_a_library_needs_no_libstdcxx_from_the_system(name):
    from elftools.elf.elffile import ELFFile

    if toolchain.users_toolchain():
        pytest.skip("the user's own compiler may have no static libstdc++")
    with programs.kernel_library(name).open("rb") as file:
        tags = ELFFile(file).get_section_by_name(".dynamic").iter_tags("DT_NEEDED")
        needed = {tag.needed.partition(".")[0] for tag in tags}
    assert "libc" in needed
    assert not needed & {"libstdc++", "libgcc_s"}


def test_threadpoolctl_must_be_new_enough_to_see_numpys_blas():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (allowed,) = (r.specifier for r in map(Requirement, listed) if r.name == "threadpoolctl")
    assert list(allowed.filter(["3.4.0", "3.5.0"])) == ["3.5.0"]


@pytest.fixture
def wheel(tmp_path, monkeypatch):
    """Lay out an x86 wheel where nothing can be built, and return its kernels by name."""
    library, program = programs.build_fused()
    sources = shutil.copytree(recipes.SOURCES, tmp_path / "stan")
    (sources / "built").mkdir()
    for module in (recipes, programs):
        monkeypatch.setattr(module, "SOURCES", sources)
    monkeypatch.setattr(programs, "users_toolchain", lambda: None)
    monkeypatch.setenv("QUINN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("QUINN_OFFLINE", "1")
    shutil.copy(program, recipes.program_recipe(sources / "fused.stan").in_wheel)
    return {
        name: shutil.copy(library, recipes.library_recipe("kernel", flags).in_wheel)
        for name, flags in processor.instruction_sets(x86=True).items()
    }


@pytest.mark.parametrize(
    ("features", "best"),
    [
        ("sse2", "sse2"),
        ("sse2 avx avx2", "sse2"),
        ("sse2 avx avx2 fma", "avx2"),
        ("sse2 avx avx2 fma avx512f avx512cd", "avx2"),
        ("sse2 avx avx2 fma avx512f avx512bw avx512dq avx512vl", "avx512"),
    ],
)
def test_the_wheel_gives_the_best_kernel_that_the_cpu_runs(wheel, monkeypatch, features, best):
    monkeypatch.setattr(processor, "cpu_features", lambda: set(features.split()))
    library, program = programs.build_fused()
    assert library == wheel[best]
    assert program.parent == library.parent


@pytest.mark.skipif(sysconfig.get_platform() != "linux-x86_64", reason="it reads x86's flags")
def test_numpy_and_linux_agree_on_what_the_processor_runs():
    listed = set(Path("/proc/cpuinfo").read_text().split())
    needed = {"sse2"}.union(*processor._X86_SETS.values())
    assert processor.cpu_features() & needed == listed & needed


@pytest.mark.parametrize("changed", ["fused.stan", "bridge.hpp", "include/*", "kernel/*.hpp"])
def test_the_wheels_programs_are_not_used_beside_other_sources(wheel, changed):
    programs.build_fused()
    for path in programs.SOURCES.glob(changed):
        path.write_text(path.read_text() + "\n")
    with pytest.raises(SetupError, match="QUINN_OFFLINE"):
        programs.build_fused()


def test_a_wheel_that_does_not_load_says_why_before_building(wheel, capsys, monkeypatch):
    monkeypatch.setattr(processor, "cpu_features", lambda: {"sse2"})
    for path in wheel.values():
        path.write_text("x")
    with pytest.raises(SetupError, match="QUINN_OFFLINE"):
        programs.kernel_library()
    assert f"the wheel's kernel does not run here: {recipes._load_fault(wheel['sse2'])}" in (
        capsys.readouterr().err
    )


GCC = " AND GPL-3.0-or-later WITH GCC-exception-3.1"


@pytest.mark.parametrize(
    ("target", "tag", "runtime"),
    [
        (targets.Target("linux", x86=True), "linux_x86_64", GCC),
        (targets.CROSS["windows"], "win_amd64", f"{GCC} AND ZPL-2.1 AND SMLNJ AND SunPro"),
        (targets.Target("darwin", x86=False), "macosx_11_0_arm64", ""),
    ],
)
def test_the_built_wheel_declares_the_licences_of_what_it_links(tmp_path, target, tag, runtime):
    (empty := tmp_path / "empty").mkdir()
    with zipfile.ZipFile(build_wheel.pack(target, empty, empty, tmp_path)) as wheel:
        assert wheel.filename.endswith(f"-py3-none-{tag}.whl")
        (name,) = (name for name in wheel.namelist() if name.endswith("/METADATA"))
        assert (
            "License-Expression: MIT AND BSD-3-Clause AND BSL-1.0 AND MPL-2.0 AND Apache-2.0"
            f"{runtime}\n"
        ) in wheel.read(name).decode()


def cmdstan_at(parent, version="2.37.0", pruned=False):
    folder = parent / f"cmdstan-{version}"
    (folder / ("bin" if pruned else "src")).mkdir(parents=True)
    (folder / "makefile").write_text(f"CMDSTAN_VERSION := {version}\n")
    return folder


@pytest.mark.parametrize("named", ["by its place", "as Python started", "for an earlier fit"])
def test_prophets_pruned_cmdstan_does_not_displace_the_users(tmp_path, monkeypatch, named):
    own = cmdstan_at(tmp_path / (".cmdstan" if named == "by its place" else "own"))
    at_start = {"CMDSTAN": str(own)} if named == "as Python started" else {}
    monkeypatch.setattr(psutil.Process, "environ", lambda _: at_start)
    for name, value in {"HOME": tmp_path, "QUINN_CACHE": tmp_path, "QUINN_OFFLINE": 1}.items():
        monkeypatch.setenv(name, str(value))
    recipe = recipes.Recipe("x", (), lambda by, to: to.write_text(str(by.cmdstan)), lambda _: None)
    if named == "for an earlier fit":
        monkeypatch.setenv("CMDSTAN", str(own))
        programs._obtain(recipe)
    monkeypatch.setenv("CMDSTAN", str(cmdstan_at(tmp_path / "prophet", pruned=True)))
    assert programs._obtain(recipe).read_text() == str(own)


def test_fitting_on_windows_says_what_to_do_before_any_download(monkeypatch):
    monkeypatch.setattr(system, "WINDOWS", True)
    monkeypatch.setattr(programs, "install_managed", lambda: pytest.fail("a download started"))
    with pytest.raises(SetupError, match="win_amd64 wheel.*use WSL. A saved fit loads"):
        quick().fit(*mixed_table(40))


@pytest.mark.parametrize(
    ("code", "killer"),
    [(1, None), (-9, "SIGKILL"), (0xC0000005, "Windows, with status 0xC0000005")],
)
def test_a_crash_is_told_from_a_programs_own_exit(code, killer):
    assert system.killer(code) == killer


def test_offline_forbids_the_download_and_an_old_cmdstan_is_passed_over(tmp_path, monkeypatch):
    old = cmdstan_at(tmp_path, "2.30.0")
    monkeypatch.setenv("CMDSTAN", str(old))
    monkeypatch.setenv("QUINN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("QUINN_OFFLINE", "1")
    assert toolchain.users_toolchain() is None
    with pytest.raises(SetupError, match="QUINN_OFFLINE.*quinn install"):
        quick().fit(*mixed_table(40))


@pytest.mark.plain_stan
def test_a_kernel_that_cannot_be_built_falls_back_to_stan_and_says_why(monkeypatch):
    def fail():
        raise SetupError("unknown instruction set")

    monkeypatch.setattr(workspace, "build_fused", fail)
    X, y = mixed_table(20)
    with pytest.warns(RuntimeWarning, match="pure Stan.*unknown instruction set"):
        model = quick().fit(X, y)
    assert (model.predict(X) == quick(engine="stan").fit(X, y).predict(X)).all()


@pytest.mark.plain_stan
def test_a_deep_fit_that_falls_back_to_stan_draws_without_hops(monkeypatch):
    def fail():
        raise SetupError("no kernel")

    monkeypatch.setattr(workspace, "build_fused", fail)
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (100, 3))
    y = X[:, 0] * X[:, 1] + 0.05 * rng.normal(size=100)
    with pytest.warns(RuntimeWarning, match="pure Stan"):
        model = quick(draws="auto", chains=1, effort=0.01, n_hidden=(4, 4)).fit(X, y)
    assert model._fit.weights.shape[1] >= 24
    assert np.std(model.predict(X) - y) < 0.6 * np.std(y)


@pytest.mark.release
def test_four_first_fits_share_one_build_in_awkward_folders(tmp_path):
    cache, scratch = tmp_path / "the caché", tmp_path / "tëmp files"
    scratch.mkdir()
    cmdstan = cmdstan_folder()
    code = "from support import *; X, y = mixed_table(40); print(quick().fit(X, y).predict(X)[0])"
    environment = {"QUINN_CACHE": cache, "TMPDIR": scratch, "CMDSTAN": cmdstan, "QUINN_OFFLINE": 1}
    processes = [start_python(code, **environment) for _ in range(4)]
    outputs, errors = zip(*(process.communicate() for process in processes), strict=True)
    assert [process.returncode for process in processes] == [0] * 4, errors
    assert "".join(errors).count("compiling fused.stan") == 1
    assert len(set(outputs)) == 1
    assert not list(scratch.glob("quinn*"))
