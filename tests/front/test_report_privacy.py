"""A page that is sent to others shows no row and no group's label."""

import contextlib
import re

import numpy as np
import pandas as pd
import pytest
from pages import Page, report
from support import SEED, quick

import quinn
from quinn._front.cli.main import main

FIT = f"fit data.csv --response cost --groups patient --effort 0.1 --seed {SEED} --jobs 1"


def visits():
    rng = np.random.default_rng(0)
    who, doctor = np.repeat(np.arange(20), 8), rng.permutation(160) % 40
    born = pd.Timestamp("1931-03-07") + pd.to_timedelta(rng.integers(0, 20_000, 160), "D")
    table = pd.DataFrame(
        {
            "patient": [f"Secret-{k}" for k in who],
            "doctor": [f"Secret Dr {k}" for k in doctor],
            "ward": ["Secret isolation", "Secret isolation", *rng.choice(["east", "west"], 158)],
            "born": born.where(born.day > 1, born + pd.Timedelta(days=1)),
            "income": rng.integers(200, 900, 160) * 100 + rng.integers(11, 20, 160),
        }
    )
    effects = 3 * rng.normal(size=20)[who] + 2 * rng.normal(size=40)[doctor]
    cost = table["income"] / 5000 + born.year / 4 + 5 * (table["ward"] == "west") + effects
    return table.assign(cost=(cost + rng.normal(size=160)).round(1) * 1000 + 37)


def leaks(page, table):
    text = page.everything
    numbers = set(re.findall(r"\d+", text.replace(",", "")))
    values = {f"{value:.0f}" for value in table[["income", "cost"]].to_numpy().ravel()}
    dates = set(table["born"].astype(str)) & set(re.findall(r"\d{4}-\d\d-\d\d", text))
    # A predicted cost can equal some row's by chance, but not the least or the greatest.
    values -= {f"{value:.0f}" for value in table["cost"].sort_values()[1:-1]}
    return {*re.findall(r"Secret[^|]{0,12}", text), *dates, *(numbers & values)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("visits")):
        visits().to_csv("data.csv", index=False)
        assert main(f"{FIT} --out fit.nc --report page.html".split()) == 0
    return folder


def test_no_row_and_no_label_appears(folder):
    page = Page(folder / "page.html")
    assert leaks(page, visits()) == set()
    assert "From a low patient to a high one" in page.text
    assert {"east", "west"} < set(page.pictures["The effect of ward"])
    assert {"The effect of born", "The effect of income"} < set(page.pictures)
    ranges = re.findall(r"A \w+ case\|[\d,]+\|([\d,]+)\|", page.text)
    low, middle, high = (int(median.replace(",", "")) for median in ranges)
    assert low < middle < high


def test_nor_does_one_in_a_miss_a_warning_or_a_given_case(folder):
    held = visits()
    held["cost"] += 30_000 * (held["patient"] == "Secret-3") + 1000
    held["cost"] += 30_000 * (held["born"] <= held["born"].quantile(0.1))
    held.loc[9, ["doctor", "born", "income"]] = "Secret locum", pd.Timestamp("1850-02-03"), 987_613
    case = held[:1].assign(born="1960-01-01", income=5_000_000)
    page = report(quinn.load(folder / "fit.nc"), test=held, cases=case)
    assert leaks(page, held) | leaks(page, visits()) == set()
    assert "column 'patient' at one of its groups" in page.text
    assert "column 'born' at about 19" in page.text
    assert "In test.csv: Column 'doctor' has levels not seen in training" in page.text
    assert "patient = (not named)" in page.everything


def test_the_labels_can_be_asked_for(folder):
    page = report(quinn.load(folder / "fit.nc"), "--name-groups")
    assert any(text.startswith("Secret-") for text in page.pictures["The effect of patient"])
    assert all(found.startswith("Secret") for found in leaks(page, visits()))


def test_a_fit_can_be_saved_without_rows_or_warnings_that_quote_them(tmp_path, capsys):
    table = visits()[["born", "income", "cost"]].assign(seen=np.arange(160) % 9 > 0)
    with contextlib.chdir(tmp_path):
        table.to_csv("data.csv", index=False)
        flags = "--event seen --decreasing born --no-training-data"
        command = FIT.replace("--groups patient", flags)
        assert main(f"{command} --out fit.nc --report page.html".split()) == 0
        quoted = set(re.findall(r"19\d\d-\d\d-\d\d", capsys.readouterr().err))
        assert main(["report", "fit.nc", "--out", "other.html"]) == 1
        assert "--test" in capsys.readouterr().err
    assert quinn.load(tmp_path / "fit.nc")._fit.training is None
    assert set() < quoted <= set(table["born"].astype(str))
    assert not any(day.encode() in (tmp_path / "fit.nc").read_bytes() for day in quoted)
    page = Page(tmp_path / "page.html")
    assert re.search(r"declared decreasing.*higher at 19\d\d-\d\d-01", page.text)
    assert leaks(page, table) == set()


def test_no_example_is_a_real_row_where_values_are_few():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 4, (200, 4)), columns=[*"abcd"])
    page = report(quick(n_jobs=1).fit(X, X.sum(axis=1) + rng.normal(size=200)))
    cases = [texts for alt, texts in page.pictures.items() if "moves the 50%" in alt]
    assert len(cases) == 3
    for texts in cases:
        case = [float(text[4:]) for text in sorted(texts) if " = " in text]
        assert not 0 < (X.to_numpy() == case).all(axis=1).sum() < 5


@pytest.mark.parametrize("dates", [False, True])
@pytest.mark.parametrize("n", [3, 12, 300, 20_000])
def test_rounded_values_lie_in_the_bulk_and_near_their_own_ranks(n, dates):
    from quinn._front.report.discretion import rounded

    values = np.sort(np.random.default_rng(n).lognormal(6, 1.5, n))
    found = rounded(values, values, np.ones(n), dates)
    inside = min(4, n // 4)
    assert values[inside] <= found.min() <= found.max() <= values[-1 - inside]
    assert not np.isin(found, values).any()
    near = np.abs(np.searchsorted(values, found) - np.arange(n)) <= max(15, n / 30)
    assert np.all(near | (dates & (np.abs(found - values) <= 31)))  # a date may move to its month
