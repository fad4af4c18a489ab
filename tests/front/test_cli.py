import copy
import io
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROOT, SEED, WINDOWS, mixed_table, run_python

import quinn
from quinn._front.cli.main import main
from quinn._math.bend import Bend

FAST = ["--effort", "0.1", "--seed", str(SEED)]
SIX_DIGITS = 5e-6
RELEASED_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"></head><body>
<footer>Made by quinn 0.1.0, which fits Xu and Reich&#x27;s Bayesian quantile model.</footer>
</body></html>
"""


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = mixed_table(120)
    frame = X.assign(y=y.round(3).mask(y.index < 3))
    frame.to_csv("data.csv", index=False)
    return frame


def test_fit_then_predict_gives_the_librarys_answers(data, capsys):
    assert (
        main(["fit", "data.csv", "--response", "y", "--ignore", "day", "--out", "f.nc", *FAST]) == 0
    )
    output, errors = capsys.readouterr()
    assert output.startswith("QUINN fit of y on 5 covariates, 117 rows")
    assert "smoker  category  no gaps  2 levels: False, True" in output
    assert "Left out 3 of 120 rows" in errors
    data[data.columns[::-1]].to_csv("new.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    assert main(["predict", "f.nc", "new.csv", "--quantiles", "0.9", "0.05"]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(found) == ["q0.9", "q0.05"]
    plain = pd.read_csv("data.csv").drop(columns="day")
    model = quinn.QuinnRegressor(effort=0.1, random_state=SEED).fit(
        plain[3:].drop(columns="y"), plain["y"][3:]
    )
    np.testing.assert_allclose(found, model.predict(plain, [0.9, 0.05]), rtol=SIX_DIGITS)


def test_predict_reads_a_pipe_and_keeps_columns_as_text(data, model, capsys, monkeypatch):
    model.save("f.nc")
    ids = ["007", "=1+1", "-2", "Ωμέγα, b", "@x", ""]
    rows = data[:6].assign(**{"+id": ids})
    out, into = os.pipe()
    os.write(into, rows.to_csv(index=False).encode("cp1253"))
    os.close(into)
    flags = ["--keep", "+id", "site", "--encoding", "cp1253"]
    with open(out) as stream:
        monkeypatch.setattr("sys.stdin", stream)
        assert main(["predict", "f.nc", "-" if WINDOWS else f"/dev/fd/{out}", *flags]) == 0
    output, errors = capsys.readouterr()
    found = pd.read_csv(io.StringIO(output), dtype={"'+id": str}, keep_default_na=False)
    assert list(found["'+id"]) == ["007", "'=1+1", "-2", "Ωμέγα, b", "'@x", ""]
    assert "Put ' before '+id', '=1+1', '@x'" in errors
    assert list(found["site"]) == list(rows["site"])
    np.testing.assert_allclose(found["q0.5"], model.predict(rows), rtol=SIX_DIGITS)


def test_predict_gives_means_chances_and_zscores_with_their_bands(data, model, capsys):
    model.save("f.nc")
    rows = data[:8]
    rows.to_csv("new.csv", index=False)
    flags = "--quantiles 0.5 --mean --exceed 10 -2.5 --zscore y --jobs 1"
    assert main(f"predict f.nc new.csv {flags} --bands 0.8".split()) == 0
    output, errors = capsys.readouterr()
    found, bands = pd.read_csv(io.StringIO(output)), model.predict_distribution(rows).bands(0.8)
    expected = {
        "q0.5": bands.quantile(0.5).assign(estimate=model.predict(rows)),
        "mean": bands.mean(),
        "p_over_10": bands.sf(10),
        "p_over_-2.5": bands.sf(-2.5),
        "zscore": bands.zscore(rows["y"].fillna(0))[3:].reindex(range(8)),
    }
    assert list(found) == [name + end for name in expected for end in ("", "_lower", "_upper")]
    tables = [table[["estimate", "lower", "upper"]] for table in expected.values()]
    np.testing.assert_allclose(found, np.hstack(tables), rtol=SIX_DIGITS)
    assert (
        max(len(cell.lstrip("-0.").partition("e")[0]) for cell in output.split()[-1].split(","))
        == 7
    )
    assert "3 of 8 rows have no 'y'" in errors
    assert main(f"predict f.nc new.csv {flags}".split()) == 0
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(capsys.readouterr().out)), found[[*expected]]
    )


def test_a_response_far_from_zero_keeps_the_digits_that_vary(data, model, capsys):
    far = copy.copy(model)
    warp = replace(model._fit.warp, centre=123_456.0, spread=0.001, bend=Bend())
    far._fit = replace(model._fit, warp=warp)
    far.save("f.nc")
    assert main(["predict", "f.nc", "data.csv", "--quantiles", "0.5"]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))["q0.5"]
    np.testing.assert_allclose(found, far.predict(data), rtol=0, atol=1e-6)


def test_the_flags_reach_the_model(data):
    counts = data.dropna(subset="y").assign(y=lambda d: d["y"].abs().round(), w=2, seen="yes")
    counts.iloc[:9, -1] = "no"
    counts.to_csv("data.csv", index=False)
    flags = [
        "--event",
        "seen",
        "--weights",
        "w",
        "--bounds",
        "-inf",
        "99",
        "--atoms",
        "0",
        "--discrete",
    ]
    assert (
        main(
            [
                "fit",
                "data.csv",
                "--response",
                "y",
                "--out",
                "f.nc",
                "--model",
                "paper",
                *flags,
                *FAST,
            ]
        )
        == 0
    )
    fit = quinn.load("f.nc")._fit
    assert (fit.warp.upper, fit.warp.atoms, fit.warp.discrete, fit.network.adaptive) == (
        99,
        (0,),
        True,
        False,
    )
    assert (np.isinf(fit.training.upper).sum(), fit.training.frequencies.mean()) == (9, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit none.csv --response y", "none.csv: No such file"),
        ("fit data.csv --response z", "no column 'z'"),
        ("fit data.csv --response y --ignore nothing", "no column 'nothing'"),
        ("fit data.csv --response site", "'site' holds numbers but for"),
        ("fit data.csv --response y --out none/f.nc", "create the folder"),
        ("fit data.csv --response y --report .", "is a folder"),
        ("fit data.csv --response y --out data.csv", "is also the data"),
        ("fit data.csv --response y --discrete", "at line 5"),
        ("fit data.csv --response y --effort -1", "--effort -1"),
        ("fit data.csv --response y --unshrunk nothing", "no column 'nothing'"),
        ("fit data.csv --response y --unshrunk dose --model paper", "--unshrunk 'dose' is not"),
        ("predict data.csv data.csv", "not a saved quinn fit"),
        ("predict f.nc data.csv --quantiles 95", "outside (0, 1)"),
        ("predict f.nc data.csv --bands 95", "--bands contains 95"),
        ("predict f.nc data.csv --exceed nan", "--exceed is missing"),
        ("predict f.nc data.csv --mean --keep mean", "own column 'mean'"),
        ("predict f.nc data.csv --jobs 0", "--jobs 0"),
        ("fit data.csv --response y --jobs 0", "--jobs 0"),
        ("report f.nc --out data.csv --test data.csv", "is also the data"),
    ],
)
@pytest.mark.usefixtures("data", "no_sampling")
def test_an_error_is_one_line_before_any_sampling(arguments, message, capsys):
    assert main(arguments.split()) == 1
    output, errors = capsys.readouterr()
    assert output == ""
    assert errors.splitlines()[-1].startswith("quinn: error: ")
    assert message in errors.splitlines()[-1]


@pytest.mark.parametrize(
    "command",
    [
        "fit data.csv --response y --out {}",
        "fit data.csv --response y --report {}",
        "fit - --response y --out {}",
        "report f.nc --out {}",
    ],
)
@pytest.mark.usefixtures("no_sampling")
def test_a_file_of_another_kind_is_never_replaced(data, model, command, capsys, monkeypatch):
    model.save("f.nc")
    data.to_csv("table.nc")
    xr.Dataset({"a": ("x", [1])}).to_netcdf("theirs.nc", engine="h5netcdf")
    Path("theirs.html").write_text("<!DOCTYPE html>\n<p>Made by quinn and me</p></body></html>\n")
    other = Path("other")
    if command.startswith("report") or "--report" in command:
        model.save(other)
    else:
        other.write_text(RELEASED_PAGE)
    for path in map(Path, ("table.nc", "theirs.nc", "theirs.html", other)):
        before = path.read_bytes()
        with open("table.nc") as stream:
            monkeypatch.setattr("sys.stdin", stream)
            assert main(command.format(path).split()) == 1
        assert f"{path} exists and is not a quinn" in capsys.readouterr().err
        assert path.read_bytes() == before


def test_saving_replaces_only_a_fit_or_an_empty_file(data, model):
    xr.Dataset({"a": ("x", [1])}).to_netcdf("theirs.nc", engine="h5netcdf")
    # On Windows only an administrator can make a symbolic link.
    (os.link if WINDOWS else os.symlink)("data.csv", "link.nc")
    for path in map(Path, ("data.csv", "theirs.nc", "link.nc")):
        before = path.read_bytes()
        with pytest.raises(FileExistsError, match=f"{path} exists.*not a quinn fit.*another name"):
            model.save(path)
        assert path.read_bytes() == before
    for content in (b"", (ROOT / "tests/storage/released/format-1-paper.nc").read_bytes()):
        Path("old").write_bytes(content)
        model.save("old")
        assert quinn.load("old").diagnostics_ == model.diagnostics_


def test_a_page_replaces_an_earlier_page(data):
    Path("page").write_text(RELEASED_PAGE)
    flags = ["--response", "y", "--ignore", "day", "age", "grade", "site", "smoker", *FAST]
    assert main(["fit", "data.csv", *flags, "--out", "f.nc", "--report", "page"]) == 0
    assert main(["report", "f.nc", "--out", "page", "--title", "Again"]) == 0
    assert "<h1>Again</h1>" in Path("page").read_text()


def test_the_demo_prints_diagnostics_bands_and_coverage(capsys):
    assert main(["demo"]) == 0
    output = capsys.readouterr().out
    assert all(word in output for word in ("R-hat", "lower", "upper"))
    assert 80 < float(output.rpartition("interval: ")[2].partition("%")[0]) < 98


def test_help_loads_nothing_heavy():
    code = """if 1:
        import sys, quinn
        from quinn._front.cli.main import main
        try:
            main(["--help"])
        except SystemExit:
            quinn.QuinnRegressor
            print({"arviz", "matplotlib"} & set(sys.modules))
    """
    assert run_python(code).splitlines()[-1] == "set()"
