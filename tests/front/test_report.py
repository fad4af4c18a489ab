import contextlib
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pages import Page
from support import ROOT, SEED, mixed_table

import quinn
from quinn._evaluation.calibration import Calibration
from quinn._front.cli.main import main
from quinn._front.report import accuracy, effects, trust
from quinn._front.report.markup import render
from quinn._math.law import Law

NAME = "<script>alert(1)</script> $a^$"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A saved fit, its held-out rows and some cases, with awkward names."""
    folder = tmp_path_factory.mktemp("report")
    X, y = mixed_table(220)
    sites = {"west": "<b>west", "north": "北京"}
    rows = X[["dose", "site", "smoker"]].replace(sites).rename(columns={"dose": NAME}).assign(y=y)
    rows[:120].to_csv(folder / "data.csv", index=False)
    rows[120:].to_csv(folder / "held.csv", index=False)
    rows[:1].drop(columns="y").assign(site="서울").to_csv(folder / "new.csv", index=False)
    with contextlib.chdir(folder):
        flags = f"--response y --effort 0.1 --seed {SEED} --out fit.nc"
        assert main(["fit", "data.csv", *flags.split()]) == 0
    return folder


@pytest.fixture(scope="module")
def page(folder):
    with contextlib.chdir(folder):
        flags = "--out page.html --test held.csv --cases new.csv --title <i>Yield"
        assert main(["report", "fit.nc", *flags.split()]) == 0
    return Page(folder / "page.html")


def test_the_page_is_self_contained_and_keeps_names_as_text(page):
    assert not {"script", "b", "i", "link", "a"} & page.tags
    assert "|<i>Yield|" in page.text
    assert f"moves y most is {NAME}," in page.text
    assert {"北京", "<b>west"} < set(page.pictures["The effect of site"])


def test_it_opens_with_findings_and_one_verdict_and_ends_with_the_traces(page):
    heads = [
        "|Findings|",
        "|Can it be trusted?",
        "|Cases:",
        "|Accuracy:",
        "|Effects:",
        "|Convergence:",
    ]
    places = [page.text.index(head) for head in heads]
    assert places == sorted(places)
    assert page.text.count("Can it be trusted?") == 1
    assert "over time" in list(page.pictures)[-1]
    assert {f"The effect of {name}" for name in (NAME, "site", "smoker")} < set(page.pictures)
    assert {"5%", "50%", "95%"} < set(page.pictures["The covariates, ranked"])
    assert "120 rows of data.csv" in page.text


@pytest.mark.filterwarnings("ignore:Column 'site'")
def test_its_cases_and_its_accuracy_are_the_librarys(page, folder):
    model, levels = quinn.load(folder / "fit.nc"), np.array([0.05, 0.5, 0.95])
    new, held, data = (pd.read_csv(folder / f"{name}.csv") for name in ("new", "held", "data"))
    assert "|Case 1|{:.3g}|{:.3g}|{:.3g}|".format(*model.predict(new, levels)[0]) in page.text
    assert "In new.csv: Column 'site' has levels not seen in training ('서울')" in page.text
    assert "Case 1: what moves the 95% quantile" in page.pictures
    blind = np.quantile(data["y"], levels, method="inverted_cdf")
    misses = (held[["y"]].to_numpy() - q for q in (model.predict(held, levels), blind))
    ours, theirs = (np.maximum(levels * miss, (levels - 1) * miss).mean() for miss in misses)
    assert (
        f"On 100 rows that the fit never saw, the fit errs {1 - ours / theirs:.0%} less"
        in page.text
    )


def test_what_a_page_cannot_show_is_refused(folder, capsys):
    with contextlib.chdir(folder):
        quinn.load("fit.nc").save("bare.nc", training_data=False)
        for flags, message in (
            ("fit.nc --cases held.csv", "100 rows, and a page has room for 50"),
            ("fit.nc --test new.csv", "no column 'y'"),
            ("bare.nc", "without its training rows, which a report needs. Give other rows"),
        ):
            assert main(["report", *flags.split(), "--out", "other.html"]) == 1
            assert message in capsys.readouterr().err
    assert not (folder / "other.html").exists()


def test_training_rows_score_worse_when_left_out(model):
    seen = accuracy.measure(model._fit, model._fit.training)
    assert seen.gain - 0.1 < accuracy.measure(model._fit, None).gain < seen.gain


@pytest.mark.filterwarnings("ignore")
def test_censored_rows_are_scored_against_the_pooled_distribution():
    fit = quinn.load(ROOT / "tests/storage/released/format-2/zeros-censored.nc")._fit
    rows = fit.training
    everyone = replace(fit.predictor(rows.codes, 8), pooled=True)
    some = rows.take(np.append(np.flatnonzero(rows.lower < rows.upper)[:5], np.arange(15)))
    query = Law.log_score
    blind = [everyone.mean_of(query, *(p[:, [i]] for p in some.responses)) for i in range(20)]
    gain = fit.predictor(some.codes).mean_of(query, *some.responses).mean() - np.mean(blind)
    found = accuracy.measure(fit, some)
    assert found.gain == pytest.approx(gain, abs=0.05)


def test_the_worst_check_decides_the_verdict(model):
    def verdict(spread=1.0, misses=(), reliable=True, warned=False):
        pit = (0.5 + spread * (np.linspace(0, 1, 2002)[1:-1] - 0.5)).clip(1e-9, 1 - 1e-9)
        found = replace(model.diagnostics_, converged=False, reliable=reliable)
        placed = Calibration(pit, pit, np.ones(2000), np.zeros((2000, 1)))
        return render(
            "verdict.html", grades=trust.grades(placed, found, warned), calibration=placed,
            misses=misses, doubts=[], earlier=[], tested=None, found=found,
            scores=accuracy.Accuracy(0.5, 0.1), listed=3,
        )  # fmt: skip

    assert "trusted? Yes" in verdict()
    assert "With care</h2><ul><li>The fit misses a pattern in &lt;x" in verdict(misses=["<x"])
    assert "With care" in verdict(warned=True)
    assert "Not as it stands" in verdict(reliable=False, warned=True)
    assert "Not as it stands</h2><ul><li>Ranges meant to hold 90% of cases held 60%" in verdict(1.5)


def curve(x, heights):
    draws = np.broadcast_to(np.array(heights, float), (1, 4, 1, len(x)))
    variables = {
        "draws": (("chain", "draw", "tau", "x"), draws),
        "estimate": (("tau", "x"), draws[0, 0]),
        "share": ("x", np.full(len(x), 1 / len(x))),
    }
    return xr.Dataset(variables, {"x": x, "tau": [0.5]}, {"n_missing": 0})


@pytest.mark.parametrize(("ordered", "expected"), [(True, "abc"), (False, "bca")])
def test_levels_keep_a_declared_order_and_otherwise_go_by_effect(ordered, expected):
    effect = effects.describe("x", curve(np.array([*"abc"], object), [3, 1, 2]), ordered)
    assert "".join(effect.curve["x"].values) == expected


def test_a_curve_that_turns_back_is_described_by_its_peak():
    effect = effects.describe("hour", curve(np.arange(5.0), [0, 5, 9, 4, 1]), ordered=True)
    assert effect.sentence == "As hour goes from 0 to 2, the median rises by 9 (9 to 9)."


def test_the_wheel_carries_the_templates(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target=wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    templates = [p.relative_to(ROOT) for p in ROOT.glob("quinn/_front/report/templates/*")]
    assert set() < {path.as_posix() for path in templates} < set(names)
