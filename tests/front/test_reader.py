"""Files as people save them give the clean file's table, or a message that names the cause."""

import csv
import datetime
import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quinn._data.columns import Column, group_column, infer_column
from quinn._front.files.reader import Reader

INPUTS = Path(__file__).with_name("inputs")
PLAIN = pd.read_csv(INPUTS / "clean.csv")
CLEAN = "city,day,size,y\nZürich,2024-01-31,1234.5,1.5\nOslo,2024-02-01,,-2\n,2024-12-03,0.25,3\n"
EXPECTED = pd.DataFrame(
    {
        "city": pd.Series(["Zürich", "Oslo", None], dtype=object),
        "day": pd.to_datetime(["2024-01-31", "2024-02-01", "2024-12-03"]),
        "size": [1234.5, None, 0.25],
        "y": [1.5, -2, 3],
    }
)
EUROPEAN = (
    "city;day;size;y\nZürich;31.01.2024;1.234,5;1,5\nOslo;01.02.2024;;-2\n;03.12.2024;0,25;3\n"
)


def dated(*days):
    text = CLEAN
    for old, new in zip(["2024-01-31", "2024-02-01", "2024-12-03"], days, strict=True):
        text = text.replace(old, new)
    return text


VARIANTS = {
    "clean": CLEAN,
    "semicolons and decimal commas": EUROPEAN,
    "declared separator": "sep=;\n" + EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "title": "Results, by city\nmade today,,,\n\n" + CLEAN,
    "footer": CLEAN + "\nSource: the city council\n",
    "blank rows": CLEAN.replace("\nOslo", "\n\n,,,\nOslo") + "\n\n",
    "repeated header": CLEAN.replace("\nOslo", "\ncity,day,size,y\nOslo"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "padding": CLEAN.replace(",", " ,\u00a0 "),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "thin spaces": EUROPEAN.replace("1.234", "1\u202f234"),
    "currency": CLEAN.replace("1234.5", "$1234.50").replace("0.25", "$0.25"),
    "minus signs": CLEAN.replace("-2\n", "\u22122\n"),
    "brackets": CLEAN.replace("-2\n", "(2)\n"),
    "missing words": CLEAN.replace(",,", ",N/A,").replace("\n,", "\nNULL,"),
    "missing marks": CLEAN.replace(",,", ",none,").replace("\n,", "\nNone,"),
    "american dates": dated("1/31/2024", "2/1/2024", "12/3/2024"),
    "named months": dated("31 Jan 2024", '"February 1st, 2024"', "3-Dec-24"),
    "compact dates": dated("20240131", "20240201", "20241203"),
    "long months": dated("Wed 31 January 2024 0:00", "2024/02/01 12:00 AM", "2024-Dec-03T00:00:00"),
    "spaces before quotes": CLEAN.replace(",1234.5", ', "1,234.5"'),
    "quotes everywhere": "".join('"' + '","'.join(r.split(",")) + '"\n' for r in CLEAN.split()),
    "a separator after the header": CLEAN.replace(",y", ",y,"),
    "a separator after one row": CLEAN.replace("-2", "-2,,"),
    "a rule": CLEAN.replace("y\nZ", "y\n---,--,-,=\nZ"),
    "a title that names the response": "y\nResponse,y\n" + CLEAN,
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
}


def read(tmp_path, content, **options):
    path = tmp_path / "data"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Reader(lambda _: None, **options).read(path, ["y"], [])


def given_file(name, wanted=("y",), ignored=(), **options):
    return Reader(lambda _: None, **options).read(INPUTS / name, wanted, ignored)


def workbook(*rows, merged=(), formats=()):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for cell, form in formats:
        book.active[cell].number_format = form
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize("name", VARIANTS)
def test_a_spelling_gives_the_clean_table(tmp_path, name):
    pd.testing.assert_frame_equal(read(tmp_path, VARIANTS[name]).frame, EXPECTED, check_dtype=False)


def test_workbooks_and_parquet(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About")
        EXPECTED.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    found = read(tmp_path, (tmp_path / "a.xlsx").read_bytes()).frame
    pd.testing.assert_frame_equal(found, EXPECTED, check_dtype=False)
    pd.testing.assert_frame_equal(
        read(tmp_path, EXPECTED[2:].drop(columns="city").to_parquet()).frame,
        EXPECTED[2:].drop(columns="city").reset_index(drop=True),
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;y\n1,234;1\n2,500;2\n", "'x' is ambiguous: '1,234' at line 2.*--decimal"),
        ("x;y\n1.234;1\n980;2\n", "'x' is ambiguous: '1.234' at line 2.*--decimal"),
        ("x,y\n01/02/2024,1\n03/04/2024,2\n", "'x' is ambiguous.*--dates dmy or --dates mdy"),
        ("x,y\n1,1\n2,2\nhigh,3\n", "'x' holds numbers but for 'high' at line 4.*--category"),
        ("x;y\n1,5;1\n2.5;2\n3,5;2\n", "'x' holds numbers but for '2.5' at line 3"),
        ("x,y\n2024-02-30,1\n2024-01-01,2\n", "'x' holds dates but for '2024-02-30' at line 2"),
        ("x,y\n1 kg,1\n900 g,2\n", "'x' mixes units"),
        ("x,y\n1,1\n2,2,5\n", "Line 3 has 3 cell"),
        ("x,y\na,1\nb,2\nTotal,3\n", "Line 4 says 'Total'"),
        ("x,y,z\n1,1,1\n2,2\n", "Line 3 has 2 cell"),
        ('x,y\n"a\nb",1\n\nc,high\n', "'high' at line 5"),
        ('x,y\na,1\n"b,2\nc,3\n', "Line 3 opens a quote"),
        ('y,x\n1,a\n2,"b\n3,c\n4,"d\n5,e\n', "Line 3 opens a quote"),
        ('y,x\n1,a\n2,"b\n3,c\n4,5"\n5,e\n', "Line 3 opens a quote"),
        ('x,y\na,1\n",2\n",3\n', "Line 3 opens a quote"),
        ("x,y\n2024-01-01 10:00,1\n2024-01-01 10:00 EST,2\n", "'x' holds dates but for .*EST"),
        (workbook(["x", "y"], [1, 2], [2, 3, "stray"]), "Line 3 has 3 cell"),
        (workbook(), "is empty"),
        (workbook(["x", "y"], [datetime.time(10), 1], ["late", 2]), "'x' holds durations .*'late'"),
        (",\n,\n", "is empty"),
        ("x,x,y\n1,1,1\n", "More than one column is named 'x'"),
        ("x,z\n1,1\n", "no column 'y'. Its columns are 'x', 'z'"),
        ("x,y\n", "no rows"),
        ("", "is empty"),
        (b"PK\x03\x04junk", "not a readable xlsx"),
        (b"PAR1junk", "not a readable Parquet"),
        ("x,y\n2024/01/01 13:00 AM,1\n2024/01/02 1:00 AM,1\n", "holds dates but for .*13:00 AM"),
        ("x,y\n2024/01/01 25:00,1\n2024/01/02 1:00,1\n", "holds dates but for .*25:00"),
        (gzip.compress(CLEAN.encode()), "not readable text.*Unpack a compressed file"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(99), "old or encrypted Excel file as xlsx"),
        (bytes(range(256)), "not readable text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_read_safely_is_named(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_a_flag_or_the_fit_settles_an_ambiguity(tmp_path):
    content = "x;d;y\n1,234;01/02/2024;1\n"
    for options in ({"decimal": ",", "dates": "mdy"}, {"spellings": {"x": ",", "d": "mdy"}}):
        row = read(tmp_path, content, **options).frame.iloc[0]
        assert (row["x"], row["d"].month) == (1.234, 1)


def test_a_known_category_stays_text(tmp_path):
    known = {"x": Column("x", "category", ("01", "1", "A", "NA"))}
    assert list(read(tmp_path, "x,y\n01,1\n1,1\nNA,1\n", known=known).frame["x"]) == [
        "01",
        "1",
        "NA",
    ]


def test_a_percentage_must_stay_one(tmp_path):
    fitted = read(tmp_path, "x,y\n5%,1\n7.5%,2\n")
    assert list(fitted.frame["x"]) == [5, 7.5]
    with pytest.raises(ValueError, match="'0.05' at line 2, but it was fitted in '%'"):
        read(tmp_path, "x,y\n0.05,1\n", spellings=fitted.spellings)


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"],
)
@pytest.mark.parametrize("label", ["Zürich", "5 € off", "ÅÄÖ"])
def test_each_listed_encoding_is_detected_even_in_a_table_of_digits(tmp_path, encoding, label):
    frame = PLAIN.assign(site=[*"a" * 39, label], twice=2 * PLAIN["y"])
    found = read(tmp_path, frame.to_csv(index=False).encode(encoding)).frame
    pd.testing.assert_frame_equal(found, frame, check_dtype=False)


@pytest.mark.parametrize("name", ["clean.csv", "zones.csv", "german.csv"])
def test_a_plain_file_needs_no_note(name):
    assert len(Reader(pytest.fail).read(INPUTS / name, ["y"], []).frame) == 40


def test_one_late_accent_decides_the_encoding(tmp_path):
    text = "x,y\n" + "a long label without accents,1\n" * 10_000 + "é,2\n"
    assert read(tmp_path, text.encode("cp1252")).frame["x"].iloc[-1] == "é"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("open-quote.csv", "Line 21 opens a quote"),
        ("totals.csv", "Line 42 says 'Total'"),
        ("unlabelled-total.csv", "Line 42 is the sum of the 40 rows above"),
        ("formulas-cached-as-zero.xlsx", "'twice' has a formula .* line 2. Open .* recalculate"),
        ("uncalculated.xlsx", "'twice' has a formula .* line 2. Open the workbook .* save it"),
    ],
)
def test_a_faulty_file_is_refused(name, message):
    with pytest.raises(ValueError, match=message):
        given_file(name)


@pytest.mark.parametrize(
    "name", ["level-named-average.csv", "named-index.parquet", "hidden-sheet.xlsx", "versions.csv"]
)
def test_an_awkward_file_keeps_its_rows(name):
    pd.testing.assert_frame_equal(given_file(name).frame[["dose", "y"]], PLAIN[["dose", "y"]])


def test_a_label_does_not_change_a_clear_number():
    expected = pd.read_csv(INPUTS / "comma-in-a-label.csv")["dose"]
    table = given_file("comma-in-a-label.csv")
    assert list(table.frame["dose"]) == list(expected)
    assert table.spellings["y"] == "?"


def test_a_clear_date_does_not_follow_another_column(tmp_path):
    assert read(tmp_path, "a,b,y\n1/31/2024,01.02.2024,1\n").frame["b"][0].month == 2


def test_the_rest_of_the_file_settles_an_ambiguity(tmp_path):
    content = "x;a;b;y\n1.234;1/2/24;1/31/24;0,5\n"
    row = read(tmp_path, content).frame.iloc[0]
    assert (row["x"], row["a"].month) == (1234, 1)
    # Unless that column was so written in the fit too, or the fit's file was of another sort.
    assert read(tmp_path, content, spellings={"x": ".", "y": ","}).frame["x"][0] == 1.234
    assert read(tmp_path, content, spellings={"x": ".", "y": "."}).frame["x"][0] == 1234


def test_new_rows_are_read_as_the_fit_read_that_column():
    fitted = given_file("german.csv").spellings
    new = given_file("german-new.csv", ["income"], None, spellings=fitted)
    assert list(new.frame["income"]) == [1200, 2500]


def test_a_cell_that_equals_the_responses_name_is_not_the_header():
    table = given_file("cell-equals-header.csv", ["rain"])
    assert (list(table.lines), list(table.frame)[1:]) == (
        [*range(2, 42)],
        ["weather", "wind", "rain"],
    )


def test_a_header_may_hold_numbers(tmp_path):
    assert list(read(tmp_path, "2019,kind,y\n1,x,2\nNA,y,NA\n").frame) == ["2019", "kind", "y"]


def test_another_encoding_can_be_named():
    expected = pd.read_csv(INPUTS / "cyrillic.csv", encoding="cp1251")["site"]
    assert list(given_file("cyrillic.csv", encoding="cp1251").frame["site"]) == list(expected)


@pytest.mark.parametrize(
    ("clock", "utc"),
    [
        ("13:45 GMT+2", "11:45"), ("13:45 UTC-03:30", "17:15"), ("13:45:00+0530", "08:15"),
        ("1:45 PM +2", "11:45"), ("13:45:00.5Z", "13:45:00.5"), ("13:45 GMT", "13:45"),
        ("9:05", "09:05"), ("12:30:15 a.m.", "00:30:15"),
    ],
)  # fmt: skip
def test_a_time_keeps_its_offset(tmp_path, clock, utc):
    values = read(tmp_path, f"x,y\n2024-01-01 {clock},1\n,2\n").frame["x"]
    codes = infer_column("x", values, np.ones(2)).read(values)[0]
    expected = pd.Timestamp(f"2024-01-01 {utc}").timestamp()
    np.testing.assert_allclose(codes * 86_400, [expected, np.nan], rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    ("ending", "sites"),
    [("New York,", 2), ("New York,\nSan Jose,\nSource: a survey", 3), ("\nSource: a survey,", 1)],
)
def test_a_whole_last_line_is_a_row_to_predict(tmp_path, ending, sites):
    (tmp_path / "new").write_text(f"site,dose\nnorth,2\n{ending}\n")
    table = Reader(lambda _: None).read(tmp_path / "new", ["site", "dose"], None)
    assert list(table.frame["site"]) == ["north", "New York", "San Jose"][:sites]


def test_one_column_may_hold_commas(tmp_path):
    assert list(read(tmp_path, "A title, of sorts\ny\n1,5\n2\n").frame["y"]) == [1.5, 2]


def test_a_workbooks_own_numbers_are_never_ambiguous(tmp_path):
    frame = read(tmp_path, workbook(["x", "y"], [1.234, "0,5"], [2.345, 1.125])).frame
    assert frame.to_dict("list") == {"x": [1.234, 2.345], "y": [0.5, 1.125]}


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le"])
@pytest.mark.parametrize("name", ["BMI", "MZ", "ID3", "OTTO", "PAR1", "BZh"])
def test_a_first_name_is_not_the_mark_of_a_binary_file(tmp_path, name, encoding):
    frame = read(tmp_path, CLEAN.replace("city", name).encode(encoding)).frame
    assert list(frame[name]) == list(EXPECTED["city"])


@pytest.mark.parametrize("name", ["bmi-first.csv", "total-knee.csv", "merged-cells.xlsx"])
def test_a_file_that_only_looks_faulty_is_read_whole(name):
    assert len(given_file(name).frame.dropna()) == 40


def test_merged_cells_share_their_value_but_titles_and_notes_stay_out(tmp_path):
    rows = [
        ["A title"],
        ["site", "ward", "y"],
        ["east", "a", 1.125],
        [None, "b"],
        ["west", None, 3],
    ]
    merged = ["A1:C1", "A3:A4", "C3:C4", "A5:B5", "A6:C7"]
    table = read(tmp_path, workbook(*rows, ["Source: a survey"], merged=merged))
    assert table.frame.to_numpy().tolist() == [
        ["east", "a", 1.125], ["east", "b", 1.125], ["west", "west", 3],
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("part", "old", "new", "total"),
    [
        ("workbook.xml", b' fullCalcOnLoad="1"', b"", 0),
        ("sheet1.xml", b"A2*2</f><v>0", b"A2*2</f><v>12.2", 12.2),
    ],
    ids=["saved by a spreadsheet", "the writer gave the results"],
)
def test_a_formula_that_was_calculated_may_be_zero(tmp_path, part, old, new, total):
    content = io.BytesIO()
    source = zipfile.ZipFile(INPUTS / "formulas-cached-as-zero.xlsx")
    with source, zipfile.ZipFile(content, "w") as copy:
        for name in source.namelist():
            text = source.read(name)
            copy.writestr(name, text.replace(old, new) if name.endswith(part) else text)
    assert read(tmp_path, content.getvalue()).frame["twice"].sum() == total


def test_a_workbooks_escaped_line_breaks_are_not_part_of_its_text(tmp_path):
    content = workbook(
        ["x", "z", "y_x000D_"], ["a_x000D_", "b_x000D_\nc", "1_x000D_"], ["a", "d", 2]
    )
    assert read(tmp_path, content).frame.to_numpy().tolist() == [["a", "b\nc", 1], ["a", "d", 2]]
    halves = workbook(["x", "y"], ["_xD835__xDC00_", 1])
    assert read(tmp_path, halves).frame["x"][0] == "\U0001d400"
    known = {"x": Column("x", "category", ("a_x000D_", "e"))}
    assert list(read(tmp_path, content, known=known).frame["x"]) == ["a_x000D_"] * 2


HOURS = [8.5, 26, np.nan]
SPANS = pd.DataFrame({"x": pd.to_timedelta(HOURS, "h"), "y": [1, 2, 4]})


@pytest.mark.parametrize(
    "content",
    [
        workbook(["x", "y"], [datetime.time(8, 30), 1], [datetime.timedelta(hours=26), 2],
                 [None, 4]),
        workbook(["x", "y"], [8.5 / 24, 1], [26 / 24, 2], ["NA", 4],
                 formats=[("A2", "h:mm"), ("A3", "h:mm")]),
        SPANS.to_csv(index=False),
        "x,y\n8:30 AM,1\n26:00:00,2\n,4\n",
    ],
    ids=["typed", "formatted", "from pandas", "from a spreadsheet"],
)  # fmt: skip
def test_times_and_durations_are_quantities(tmp_path, content):
    values = read(tmp_path, content).frame["x"]
    column = infer_column("x", values, np.ones(3))
    assert column.kind == "duration"
    np.testing.assert_allclose(24 * column.read(values)[0], HOURS)


@pytest.mark.parametrize("labels", [["1:10", "1:20", "1:40"], ["08:30", "12:00", "closed"]])
def test_text_that_is_not_all_times_stays_labels(tmp_path, labels):
    content = "x,y\n" + "".join(f"{label},1\n" for label in labels)
    assert list(read(tmp_path, content).frame["x"]) == labels


def test_a_far_date_from_spark_is_read_as_written():
    (values,) = (v for _, v in given_file("far-date.parquet").frame.items() if v.dtype.kind == "M")
    days = infer_column("x", values, np.ones(len(values))).read(values)[0]
    assert int(days.max()) == (datetime.date(9999, 12, 31) - datetime.date(1970, 1, 1)).days


def test_a_gap_that_made_decimals_of_the_labels_leaves_the_groups_known():
    fitted = given_file("clinics.csv", known={"clinic": Column("clinic", "category")})
    column = group_column("clinic", fitted.frame["clinic"])
    new = given_file("clinics-new.csv", ["x", "clinic"], None, known={"clinic": column})
    assert list(column.labels(column.read(new.frame["clinic"])[0])) == ["9", "0", None]


@pytest.mark.parametrize("fitted", ["%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%d/%m/%Y", "%Y%m%d"])
@pytest.mark.parametrize("new", ["%Y-%m-%d", "%d/%m/%Y", "%d %b %Y"])
def test_groups_that_are_days_are_known_in_any_form(tmp_path, fitted, new):
    days = EXPECTED["day"].dt
    column = Column("day", "group", tuple(days.strftime(fitted)))
    values = read(tmp_path, dated(*days.strftime(new)), known={"day": column}).frame["day"]
    assert list(column.read(values)[0]) == [0, 1, 2]


def test_a_day_that_could_be_either_of_two_groups_needs_the_flag(tmp_path):
    known = {"day": Column("day", "group", ("2024-01-02", "2024-02-01"))}
    with pytest.raises(ValueError, match="'day' is ambiguous: '01/02/2024' at line 2.*--dates dmy"):
        read(tmp_path, "day,y\n01/02/2024,1\n", known=known)
    table = read(tmp_path, "day,y\n01/02/2024,1\n", known=known, dates="dmy")
    assert list(table.frame["day"]) == ["2024-02-01"]


def test_a_leading_zero_makes_a_label(tmp_path):
    frame = read(tmp_path, "x,z,y\n" + "10115,0,1\n" * 3000 + "01234,0.5,2\n75001,0,1\n").frame
    assert list(frame.iloc[-2]) == ["01234", 0.5, 2]


def with_row(place, label, row):
    extra = pd.DataFrame([{"site": label, **row}])
    return pd.concat([PLAIN[:place], extra, PLAIN[place:]]).round(2).to_csv(index=False)


@pytest.mark.parametrize(
    ("place", "label", "statistic", "rows", "columns"),
    [
        (0, "Total", "sum", slice(None), ["dose", "y"]),
        (0, "", "sum", slice(None), ["dose", "y"]),
        (3, "North subtotal:", "sum", slice(3), ["dose", "y"]),
        (20, "Summe", "sum", slice(12, 20), ["dose", "y"]),
        (40, "", "sum", slice(None), ["y"]),
        (40, "Total", "sum", slice(30), ["dose", "y"]),
        (40, "Total", "sum", slice(10), ["y"]),
        (40, "Average", "mean", slice(None), ["dose", "y"]),
        (7, "median", "median", slice(None), ["y"]),
        (40, "St. dev.", "std", slice(None), ["dose", "y"]),
    ],
)
def test_a_summary_is_refused_wherever_it_stands(tmp_path, place, label, statistic, rows, columns):
    with pytest.raises(ValueError, match=f"Line {place + 2} .* not a row of data"):
        read(tmp_path, with_row(place, label, PLAIN[rows][columns].agg(statistic)))


@pytest.mark.parametrize("label", ["Total", "total knee", "mean", "max"])
@pytest.mark.parametrize("place", [0, 1, 40])
def test_a_label_alone_does_not_make_a_summary(tmp_path, label, place):
    assert len(read(tmp_path, with_row(place, label, PLAIN.iloc[0, 1:])).frame) == 41


@pytest.mark.parametrize("label", ["Total", "total knee", "hip, total"])
def test_a_large_last_row_is_no_total(tmp_path, label):
    assert len(read(tmp_path, with_row(40, label, 2.5 * PLAIN.iloc[:, 1:].max())).frame) == 41


def test_a_total_that_counts_rows_since_deleted_is_refused(tmp_path):
    with pytest.raises(ValueError, match="Line 42 says 'Total 2024'"):
        read(tmp_path, with_row(40, "Total 2024", 1.2 * PLAIN.iloc[:, 1:].sum()))


@given(st.integers(0, 2**32), st.integers(6, 400), st.integers(1, 3), st.floats(0.2, 5))
def test_counts_that_add_up_by_chance_are_rows(tmp_path_factory, seed, n, columns, mean):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.negative_binomial(1, 1 / (1 + mean), (n, columns)))
    frame = frame.rename(columns={0: "y"}).assign(grade=np.resize(["average", "total"], n))
    assert len(read(tmp_path_factory.mktemp("counts"), frame.to_csv(index=False)).frame) == n


@given(
    st.lists(st.tuples(st.text('ab"é', min_size=1), st.sampled_from(["", ", c", "\nd", "; e"]),
                       st.floats(-1e15, 1e15)), min_size=1, max_size=5),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)  # fmt: skip
def test_what_python_writes_is_read_back_with_its_lines(tmp_path_factory, rows, separator, quoting):
    text, lines = io.StringIO(), []
    writer = csv.writer(text, delimiter=separator, quoting=quoting)
    writer.writerow(["x", "y"])
    for start, end, number in rows:
        lines.append(text.getvalue().count("\n") + 1)
        writer.writerow([start + end, number])
    table = read(tmp_path_factory.mktemp("rows"), text.getvalue(), decimal=".")
    assert table.frame.to_numpy().tolist() == [[a + b, number] for a, b, number in rows]
    assert list(table.lines) == lines
