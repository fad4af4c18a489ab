"""What a newcomer types, through the ``quinn`` command that pip installs."""

import io
import re
import subprocess
import sysconfig
from pathlib import Path
from shutil import which

import numpy as np
import pandas as pd
import pytest
from pages import Page
from support import ROOT, mixed_table, run_python

import quinn

pytestmark = pytest.mark.release


def typed(*words):
    command = [which("quinn", path=sysconfig.get_path("scripts")), *map(str, words)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def test_the_demo_covers_its_held_out_patients():
    assert 80 < float(re.search(rb"interval: ([\d.]+)%", typed("demo"))[1]) < 98


def test_the_readmes_example_runs():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    code = re.search(r"```python\n(.*?)```", readme, re.S)[1]
    assert "R-hat" in run_python(code + "print(model.summary())")


def test_a_file_is_fitted_predicted_and_reported_whatever_its_folder_is_called(tmp_path):
    (folder := Path(tmp_path, "José Müller, Ωμέγα")).mkdir()
    data, fit, page = (folder / name for name in ("größe.csv", "größe.nc", "größe.html"))
    X, y = mixed_table(120)
    X = X[["dose", "site"]].replace("west", "Łódź")
    X.assign(größe=y).to_csv(data, index=False)
    typed("fit", data, "--response", "größe", "--effort", 0.1, "--out", fit)
    found = pd.read_csv(io.BytesIO(typed("predict", fit, data, "--keep", "site")))
    assert list(found["site"]) == list(X["site"])
    np.testing.assert_allclose(found["q0.5"], quinn.load(fit).predict(X), rtol=1e-5)
    assert np.corrcoef(found["q0.5"], y)[0, 1] > 0.9
    typed("report", fit, "--out", page)
    assert "größe" in Page(page).text
    assert Page(page).pictures
