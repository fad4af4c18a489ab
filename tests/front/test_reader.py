"""Files as people save them give the clean file's table, or a message that names the cause."""

import pandas as pd
import pytest

from quinn._data.columns import Column
from quinn._front.files.reader import Reader

CLEAN = "city,day,size,y\nZürich,2024-01-31,1234.5,1.5\nOslo,2024-02-01,,-2\n,2024-12-03,0.25,3\n"
EXPECTED = pd.DataFrame(
    {
        "city": pd.Series(["Zürich", "Oslo", None], dtype=object),
        "day": pd.to_datetime(["2024-01-31", "2024-02-01", "2024-12-03"], utc=True),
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
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
}


def read(tmp_path, content, **options):
    path = tmp_path / "data"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Reader(lambda _: None, **options).read(path, ["y"], [])


@pytest.mark.parametrize("name", VARIANTS)
def test_a_spelling_gives_the_clean_table(tmp_path, name):
    pd.testing.assert_frame_equal(read(tmp_path, VARIANTS[name]).frame, EXPECTED, check_dtype=False)


def test_workbooks_and_parquet(tmp_path):
    plain = EXPECTED.assign(day=EXPECTED["day"].dt.tz_localize(None))
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About")
        plain.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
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
        ("x,x,y\n1,1,1\n", "More than one column is named 'x'"),
        ("x,z\n1,1\n", "no column 'y'. Its columns are 'x', 'z'"),
        ("x,y\n", "no rows"),
        ("", "is empty"),
        (b"PK\x03\x04junk", "not a readable xlsx"),
        (b"PAR1junk", "not a readable Parquet"),
        (bytes(range(256)), "not readable text"),
    ],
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
