"""A label is known by its value, whichever way a file or a library spelt it."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from quinn._data.columns import Column, group_column, infer_column

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.Series(pd.to_datetime(["2024-01-31", "2024-02-01"]))
SPELLINGS = {
    "whole": [
        [9, 100000], [9.0, 1e5], ["9", "100000"], ["9.0", "100000.0"], ["9,00", "1e+05"],
        [Decimal("9.00"), Decimal("1E+5")], [b"9", b"100000"], ["9", "100,000"], ["9", "100 000"],
    ],
    "fraction": [
        [0.1, 2.5], np.float32([0.1, 2.5]), ["0.1", "2.5"], [".10", "2.50"], ["0,1", "2,5"],
    ],
    "truth": [[False, True], ["FALSE", "TRUE"], ["0.0", "1.0"], [0, 1]],
    "date": [
        DAYS, DAYS.dt.date, DAYS.astype(str), DAYS.dt.strftime("%Y-%m-%dT%H:%M:%S.000Z"),
        DAYS.dt.to_period("D"), DAYS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    ],
    "time": [
        [datetime.time(8, 30), datetime.time(20)], ["8:30", "20:00"], ["8:30 AM", "8:00 PM"],
        pd.to_timedelta(["8.5h", "20h"]),
    ],
}  # fmt: skip


def codes(column, values):
    return list(column.read(pd.Series(values))[0])


@pytest.mark.parametrize("kind", SPELLINGS)
def test_any_spelling_finds_the_level_of_any_other(kind):
    for fitted in map(pd.Series, SPELLINGS[kind]):
        category = infer_column("x", fitted.astype("category"), np.ones(2))
        for column in (group_column("x", fitted), category):
            expected = codes(column, fitted)
            assert sorted(expected) == [0, 1]
            for new in SPELLINGS[kind]:
                assert codes(column, new) == expected, (column.levels, new)


def test_spellings_within_the_training_rows_are_one_level():
    values = pd.Series([9, "9", "9.0", "10.0", "10"])
    column = group_column("x", values)
    assert column.levels == (9, "10")
    assert codes(column, values) == [0, 0, 0, 1, 1]


def test_zeros_that_belong_to_a_text_keep_it_apart():
    texts = ["007", "07", "1.1", "1.10", "10E4", "1E5", "7"]
    column = group_column("x", pd.Series(texts))
    assert codes(column, texts) == [*range(7)]
    assert codes(column, [7, "7.0", 1.1]) == [6, 6, 2]


def test_a_number_finds_its_padded_level_and_a_text_says_that_it_does_not():
    column = Column("clinic", "group", ("007", "012"))
    assert codes(column, [12, 7]) == [1, 0]
    with pytest.warns(UserWarning, match="'clinic' has '7', .* new label.* such as '007'"):
        assert codes(column, ["7"])[0] < 0


@pytest.mark.parametrize(
    ("levels", "label"), [(DAYS, "01/02/2024"), (DAYS, 45322), (pd.Series([1200, 3]), "1.200")]
)
def test_what_may_be_a_level_in_an_unclear_form_is_not_silently_new(levels, label):
    with pytest.warns(UserWarning, match=f"'x' has {label!r}, .* such as ('2024-01-31|1200)"):
        assert codes(group_column("x", levels), [label])[0] < 0


def test_long_numbers_keep_every_digit():
    column = group_column("x", pd.Series([2**60, 2**60 + 1]))
    assert codes(column, [f"{2**60 + 1}.0"]) == [1]


def test_the_levels_of_a_saved_fit_keep_their_own_spellings():
    assert codes(Column("x", "group", (9, "9", "9.0")), ["9.0", "9", 9]) == [2, 1, 0]


def test_a_new_label_needs_no_warning_and_is_one_group():
    assert max(codes(group_column("x", DAYS), ["2024-03-01", "new"])) < 0
    first, *others, another = codes(Column("x", "group", (1, 2)), [99, "99", "99.0", 98])
    assert others == [first, first]
    assert another != first < 0


def test_times_of_day_are_durations_and_so_is_their_text_later():
    column = infer_column("x", pd.Series([datetime.time(6), datetime.time(18)]), np.ones(2))
    assert codes(column, [datetime.time(6), "18:00:00", "1 days 12:00:00"]) == [0.25, 0.75, 1.5]
