"""A saved fit loads and predicts where Python lacks the Unix modules, as on Windows."""

import json

import numpy as np
from support import ROOT, run_python

RELEASED = ROOT / "tests" / "storage" / "released"
CODE = """
import sys
sys.modules.update(dict.fromkeys(["resource", "fcntl", "termios", "psutil"]))
import pandas as pd, quinn
rows = pd.read_csv(sys.argv[2], parse_dates=["day"], nrows=6)
print(quinn.load(sys.argv[1]).predict(rows, [0.001, 0.1, 0.5, 0.9, 0.999]).tolist())
"""


def test_a_saved_fit_predicts_without_the_unix_modules():
    found = json.loads(run_python(CODE, RELEASED / "plain.nc", RELEASED / "rows.csv"))
    expected = json.loads((RELEASED / "answers.json").read_text())["plain.nc"]["quantile"]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
