"""Finding CmdStan, and the cache of builds."""

import pytest
from support import cmdstan_folder, mixed_table, quick, start_python

from quinn._engine.build import programs, toolchain
from quinn._engine.build.cache import SetupError, build_once
from quinn._engine.sampling import workspace


def test_a_build_that_no_longer_works_is_made_again(tmp_path):
    target, builds = tmp_path / "program", []

    def get():
        build = lambda path: builds.append(path.write_text("good"))  # noqa: E731
        return build_once(target, build, lambda path: path.read_text() == "good")

    get(), get()
    assert len(builds) == 1
    target.write_text("broken")
    assert get().read_text() == "good"
    assert len(builds) == 2


def test_a_failed_build_leaves_nothing(tmp_path):
    with pytest.raises(SetupError, match="does not run"):
        build_once(tmp_path / "program", lambda path: path.write_text("x"), lambda _: False)
    assert {path.suffix for path in tmp_path.iterdir()} <= {".lock"}


def test_a_truncated_program_does_not_count_as_built(tmp_path):
    whole = programs.build_fused()[1]
    cut = tmp_path / "cut"
    cut.write_bytes(whole.read_bytes()[:5000])
    cut.chmod(0o755)
    assert programs._starts(whole)
    assert not programs._starts(cut)


def test_offline_forbids_the_download_and_an_old_cmdstan_is_passed_over(tmp_path, monkeypatch):
    old = tmp_path / "cmdstan-2.30.0"
    (old / "bin").mkdir(parents=True)
    (old / "bin" / "stanc").touch()
    (old / "makefile").write_text("CMDSTAN_VERSION := 2.30.0\n")
    monkeypatch.setenv("CMDSTAN", str(old))
    monkeypatch.setenv("QUINN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("QUINN_OFFLINE", "1")
    assert toolchain.users_toolchain() is None
    with pytest.raises(SetupError, match="QUINN_OFFLINE.*quinn install"):
        quick().fit(*mixed_table(40))


def test_a_kernel_that_cannot_be_built_falls_back_to_stan_and_says_why(monkeypatch):
    def fail():
        raise SetupError("unknown instruction set")

    monkeypatch.setattr(workspace, "build_fused", fail)
    X, y = mixed_table(20)
    with pytest.warns(RuntimeWarning, match="pure Stan.*unknown instruction set"):
        model = quick().fit(X, y)
    assert (model.predict(X) == quick(engine="stan").fit(X, y).predict(X)).all()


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
