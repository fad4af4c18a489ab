"""What the report says of accuracy, of test rows and of convergence is so."""

import copy
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pages import report
from scipy.signal import lfilter
from support import LONGER, quick

from quinn._data.response import Observations
from quinn._front.report.held_out import _are_the_training_rows

LEVELS = np.array([0.05, 0.5, 0.95])


def rows(n, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"dose": rng.uniform(0, 10, n), "arm": rng.choice(["a", "b"], n)})
    return X.assign(y=X["dose"] + rng.normal(size=n))


def fit_to(table, **settings):
    return quick(n_jobs=1, **LONGER | settings).fit(table.drop(columns="y"), table["y"])


def without_rows(model):
    bare = copy.copy(model)
    bare._fit = replace(model._fit, training=None)
    return bare


def gain(page):
    return int(re.search(r"the fit errs (\d+)% less", page.text)[1]) / 100


def true_gain(model, training, held, given=None):
    ours = model.predict_distribution(held, given=given).quantile(LEVELS)
    misses = (held[["y"]].to_numpy() - q for q in (ours, np.quantile(training["y"], LEVELS)))
    own, blind = (np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean() for miss in misses)
    return 1 - own / blind


@pytest.fixture(scope="module")
def plain():
    return fit_to(rows(100, 0))


def test_the_accuracy_of_a_series_is_that_of_rows_held_out():
    rng = np.random.default_rng(0)
    noise = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=600))
    table = pd.DataFrame({"t": np.arange(600.0), "x": rng.normal(size=600)})
    table["y"] = table["x"] / 2 + noise
    model = fit_to(table[::2], series="t")
    assert gain(report(model)) == pytest.approx(
        true_gain(model, table[::2], table[1::2]), abs=0.035
    )
    filled = true_gain(model, table[::2], table[1::2], "auto")
    page = report(model, test=table[1::2], cases=table[1:2])
    assert gain(page) == pytest.approx(filled, abs=0.01)
    assert "(neighbours)" in page.everything


def test_the_training_file_is_not_called_unseen(plain):
    page = report(plain, test=rows(100, 0).sample(frac=1, random_state=0))
    assert "never saw" not in page.text
    assert "holds only rows that the model learnt from" in page.text


def test_training_rows_among_the_test_rows_are_left_out_and_counted(plain):
    page = report(plain, test=pd.concat([rows(80, 1), rows(100, 0)[:7]]))
    assert "On 80 rows that the fit never saw" in page.text
    assert "repeats 7 rows that the model learnt from" in page.text
    assert gain(page) == pytest.approx(true_gain(plain, rows(100, 0), rows(80, 1)), abs=0.015)


def test_rows_that_recur_by_chance_are_all_scored():
    from quinn._data.response import Observations
    from quinn._front.report.held_out import held_out

    def counts(n, seed):
        rng = np.random.default_rng(seed)
        x = rng.integers(0, 6, (n, 2)) * 1.0
        y = rng.poisson(3, n) * 1.0
        return Observations.read(y, x)

    fit = type("Fit", (), {"training": counts(300, 0)})
    for seed in range(1, 20):
        found = held_out(fit, counts(200, seed))
        assert (len(found.rows.codes), found.repeated, found.unseen) == (200, 0, False)
    assert held_out(fit, fit.training).rows is None
    assert held_out(fit, fit.training.take(slice(150))).rows is None


def test_a_fit_without_its_rows_makes_a_whole_report_from_test_rows(plain):
    page = report(without_rows(plain), test=rows(100, 1))
    assert "On 100 rows of the test file" in page.text
    assert "never saw" not in page.text
    assert gain(page) == pytest.approx(true_gain(plain, rows(100, 1), rows(100, 1)), abs=0.015)
    assert {"The effect of dose", "A high case: what moves the 95% quantile"} < set(page.pictures)
    assert "holds only rows that the model" in report(without_rows(plain), test=rows(100, 0)).text


def test_patterns_are_sought_in_the_test_rows(plain):
    held = rows(150, 1)
    page = report(plain, test=held.assign(y=held["y"] + 2 * (held["arm"] == "b")))
    assert "misses a pattern in column 'arm' at 'b'" in page.text
    assert "No level or range" not in page.text


def test_a_miss_in_the_training_rows_is_not_hidden_by_a_clean_test(plain):
    model, training = copy.copy(plain), plain._fit.training
    y = training.lower + 2 * training.codes[:, 1]
    model._fit = replace(plain._fit, training=replace(training, lower=y, upper=y), findings=None)
    text = report(model, test=rows(60, 1)).text
    assert "In the rows that it learnt from, the fit misses column 'arm' at 'b'" in text


def test_a_survey_is_tested_by_its_respondents(plain):
    from quinn._front.report.held_out import read_test

    table = rows(60, 0)
    fit = replace(plain._fit, surveyed=True)
    found = read_test(fit, table, table["y"], np.resize([1000, 3000], 60))
    assert found.frequencies.sum() == pytest.approx(60 * 2**2 / 5)


def test_the_verdict_and_the_last_section_agree_and_explain_rhat(plain):
    model = copy.copy(plain)
    model.diagnostics_ = replace(plain.diagnostics_, rhat=3.296, converged=False, reliable=True)
    text = report(model).text
    assert "it passed its checks" not in text
    assert "A stricter test of the computation was not met" in text
    assert "R-hat, which is 1 if they agree and grows as they differ. Here R-hat is 3.296" in text
    assert "does not change the verdict" in text


DAYS = pd.date_range("2022-01-01", periods=730)


def sales(mean):
    noise = np.random.default_rng(0).normal(0, 5, len(DAYS))
    return fit_to(pd.DataFrame({"date": DAYS, "y": np.asarray(mean) + noise}))


def findings(page):
    return page.text.partition("|Findings|")[2].partition("Can it be trusted?")[0]


def test_a_weekday_is_worded_as_one_and_not_as_a_trend():
    page = report(sales(100 + 50 * (DAYS.day_of_week == 6)))
    found = re.search(r"On Sundays the median is ([\d.]+) higher .* than on other days", page.text)
    assert float(found[1]) == pytest.approx(50, abs=2.5)
    trends = re.findall(r"As date goes[^|]*median \w+ (?:\w+ )?by ([\d.]+)", page.text)
    assert all(float(size) < 5 for size in trends)
    assert re.search(r"A high case\|[\d.]+\|1[45]\d\|", page.text)
    drawn = [
        text for text in page.pictures["The effect of date: day of the week"] if "days" in text
    ]
    assert drawn == [f"{day}s" for day in DAYS[2:9].day_name()]


def test_a_season_is_worded_by_its_peak_and_its_low():
    page = report(sales(100 + 30 * np.cos(2 * np.pi * (DAYS.day_of_year - 196) / 365)))
    words = r"Over the year, y is highest around July and lowest around January\. At the peak "
    found = re.search(words + r"the median is ([\d.]+) higher", findings(page))
    assert float(found[1]) == pytest.approx(60, abs=5)
    trends = re.findall(r"As date goes[^|]*median \w+ (?:\w+ )?by ([\d.]+)", page.text)
    assert all(float(size) < 8 for size in trends)


def test_a_special_day_and_a_trend_are_worded_apart():
    text = findings(report(sales(100 - 40 * (DAYS.day == 15) + np.arange(730) / 20)))
    found = re.search(r"On day 15 of the month the median is ([\d.]+) lower .* other days", text)
    assert float(found[1]) == pytest.approx(40, abs=5)
    first, last, rise = re.search(
        r"from (\S+) to (\S+), the median rises by ([\d.]+)", text
    ).groups()
    assert float(rise) == pytest.approx((pd.Timestamp(last) - pd.Timestamp(first)).days / 20, abs=4)


def test_a_fit_with_almost_no_noise_knows_its_rows_though_its_weights_are_rounded():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(2, 200, 2))
    y = X @ [1, 2] + 1e-4 * rng.normal(size=(2, 200))
    fit = quick().fit(X[0], y[0])._fit
    assert _are_the_training_rows(fit, fit.training)
    assert not _are_the_training_rows(fit, Observations.read(y[1], X[1]))
