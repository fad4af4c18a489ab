"""The notebooks' cells that fetch data, with a local file in place of the download."""

import io
import json

import pandas as pd
import pytest
import rdata
from support import ROOT

TABLE = pd.DataFrame({"age": [0.5, 7.25], "bmi": [16.5, 15.75], "weight": [3000.5, 3500.5]})


@pytest.mark.parametrize("name", ["4-birth-weight", "7-centile-chart"])
def test_a_notebook_fetches_its_table_once(name, tmp_path, monkeypatch):
    TABLE.to_csv(tmp_path / "birthweight.csv", index=False)
    rdata.write_rda(tmp_path / "dbbmi.rda", {"dbbmi": TABLE}, compression="xz")
    asked, names = [], {}

    def download(url, timeout):
        asked.append(url)
        return io.BytesIO((tmp_path / url.rpartition("/")[2]).read_bytes())

    monkeypatch.setattr("urllib.request.urlopen", download)
    monkeypatch.setenv("QUINN_DATA", str(tmp_path))
    cells = json.loads((ROOT / "notebooks" / f"{name}.ipynb").read_text())["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells[:3] if cell["cell_type"] == "code")
    exec(code, names)
    exec(code, names)
    pd.testing.assert_frame_equal(pd.read_csv(names["PATH"])[["age", "bmi"]], TABLE[["age", "bmi"]])
    assert len(asked) == 1
