import io
import os
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from support import mixed_table, run_python

import quinn
from quinn._front.cli.main import main

FAST = ["--effort", "0.1", "--seed", "1"]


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
    model = quinn.QuinnRegressor(effort=0.1, random_state=1).fit(
        plain[3:].drop(columns="y"), plain["y"][3:]
    )
    np.testing.assert_allclose(found, model.predict(plain, [0.9, 0.05]))


def test_predict_reads_a_pipe_and_keeps_columns_as_text(data, model, capsys):
    model.save("f.nc")
    ids = ["007", "=1+1", "-2", "Ωμέγα, b", "@x", ""]
    rows = data[:6].assign(**{"+id": ids})
    out, into = os.pipe()
    os.write(into, rows.to_csv(index=False).encode("cp1253"))
    os.close(into)
    flags = ["--keep", "+id", "site", "--encoding", "cp1253"]
    assert main(["predict", "f.nc", f"/dev/fd/{out}", *flags]) == 0
    os.close(out)
    output, errors = capsys.readouterr()
    found = pd.read_csv(io.StringIO(output), dtype={"'+id": str}, keep_default_na=False)
    assert list(found["'+id"]) == ["007", "'=1+1", "-2", "Ωμέγα, b", "'@x", ""]
    assert "Put ' before '+id', '=1+1', '@x'" in errors
    assert list(found["site"]) == list(rows["site"])
    np.testing.assert_allclose(found["q0.5"], model.predict(rows))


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
    ],
)
@pytest.mark.usefixtures("data", "no_sampling")
def test_an_error_is_one_line_before_any_sampling(arguments, message, capsys):
    assert main(arguments.split()) == 1
    output, errors = capsys.readouterr()
    assert output == ""
    assert errors.splitlines()[-1].startswith("quinn: error: ")
    assert message in errors.splitlines()[-1]


def test_the_report_is_self_contained_and_keeps_names_as_text(data, tmp_path):
    name = "<script>alert(1)</script> $a^$"
    data.rename(columns={"dose": name}).replace("west", "<b>west").to_csv("data.csv", index=False)
    assert main(["fit", "data.csv", "--response", "y", "--report", "page.html", *FAST]) == 0
    tags, text, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = text.append
    parser.feed((tmp_path / "page.html").read_text())
    assert not {"script", "b", "link", "a"} & {tag for tag, _ in tags}
    assert [attributes["src"][:5] for tag, attributes in tags if tag == "img"] == ["data:"] * 7
    assert f"moves y most is {name}," in "".join(text)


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
