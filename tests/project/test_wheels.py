"""The wheels of other platforms, under Wine and QEMU."""

import os
import subprocess
import sys

import pytest
from support import ROOT

from quinn._engine.build.cache import SetupError
from release import machines


@pytest.mark.release
@pytest.mark.skipif(sys.platform != "linux", reason="they are built on Linux")
def test_the_wheels_for_windows_and_arm_pass_their_checks():
    def run(module, *target):
        return subprocess.call([sys.executable, "-m", f"release.{module}", *target], cwd=ROOT)

    assert run("build_wheel") == 0  # which they are compared with
    for target in ("windows", "arm"):
        assert run("build_wheel", target) == 0
        assert run("check_wheel", target) == 0


@pytest.mark.parametrize(
    ("machine", "packages"), [(machines.Wine, "wine wine64"), (machines.Qemu, "qemu-user")]
)
def test_a_missing_emulator_is_named_with_its_command(machine, packages, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", os.devnull)
    with pytest.raises(SetupError, match=f"sudo apt-get install .* {packages}$"):
        machine(tmp_path)
