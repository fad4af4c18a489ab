"""Types that a file or an Arrow column declares reach the fit."""

import datetime
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet
from support import encoded

from quinn._front.files.reader import Reader

Y = np.arange(12.0) ** 1.5
DAYS = [datetime.datetime(2024, 1, 31), datetime.datetime(2024, 3, 1, 8, 30)]


def read(path):
    return Reader(lambda _: None).read(path, ["y"], []).frame


def column(X):
    return encoded(X, Y).covariates.items[0].column


def rewritten(path, rows, change, iso_dates=False):
    book, content = openpyxl.Workbook(iso_dates=iso_dates), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(content)
    with zipfile.ZipFile(content) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            target.writestr(name, change(source.read(name).decode()))
    return path


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("writer", ["pandas", "arrow", "pandas' notes alone"])
@pytest.mark.parametrize("levels", [[3, 10, 20], [0.5, 1.5, 2.5], DAYS, ["low", "mid", "high"]])
def test_parquets_categories_are_categories(tmp_path, levels, writer, ordered):
    values = pd.Categorical.from_codes([1, 0, -1, len(levels) - 1] * 3, levels, ordered)
    frame = pd.DataFrame({"x": values, "y": Y})
    table = pa.Table.from_pandas(frame)
    if writer == "arrow":
        table = table.replace_schema_metadata()
    with parquet.ParquetWriter(
        tmp_path / "f", table.schema, store_schema=" " not in writer
    ) as file:
        file.write_table(table, row_group_size=5)
        file.add_key_value_metadata(table.schema.metadata or {})
    assert column(read(tmp_path / "f")[["x"]]) == column(frame[["x"]])


def test_an_enum_that_polars_saved_keeps_its_order(tmp_path):
    grades = pl.Series(["mid", "high", "low"] * 4, dtype=pl.Enum(["low", "mid", "high"]))
    pl.DataFrame({"x": grades, "y": Y}).write_parquet(tmp_path / "f")
    found = column(read(tmp_path / "f")[["x"]])
    assert (found.kind, found.levels) == ("ordered", ("low", "mid", "high"))


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("levels", [[30, 10, 20], ["low", "mid", "high"]])
def test_an_arrow_backed_category_keeps_its_kind_and_order(levels, ordered):
    X = pd.DataFrame({"x": pd.Categorical.from_codes([1, 0, -1, 2] * 3, levels, ordered)})
    backed = pa.table(X).to_pandas(types_mapper=pd.ArrowDtype).set_axis(range(12, 0, -1))
    assert column(backed) == column(backed["x"]) == column(X)
    np.testing.assert_array_equal(encoded(backed, Y).training.codes, encoded(X, Y).training.codes)
    assert isinstance(backed["x"].dtype, pd.ArrowDtype)


@pytest.mark.parametrize("kind", ["arrow", "arrow32", "masked"])
def test_nan_is_a_gap_in_any_column_of_floats(kind):
    x = np.where(np.arange(12) == 4, np.nan, np.arange(12.0))
    values = {
        "arrow": pd.arrays.ArrowExtensionArray(pa.array(x)),
        "arrow32": pd.arrays.ArrowExtensionArray(pa.array(x.astype("f4"))),
        "masked": pd.arrays.FloatingArray(x, np.zeros(12, bool)),
    }[kind]
    np.testing.assert_array_equal(encoded(pd.DataFrame({"x": values}), Y).training.codes[:, 0], x)
    with pytest.raises(ValueError, match=r"missing \(NaN\) at row 4"):
        encoded(Y[:, None], pd.Series(values))


@pytest.mark.parametrize("number", [*range(27, 37), *range(50, 59), 71, 76, 81])
def test_a_built_in_asian_format_marks_a_date_or_a_time(tmp_path, number):
    def formatted(text):
        return text.replace('<xf numFmtId="164"', f'<xf numFmtId="{number}"')

    hours = [datetime.timedelta(hours=8.5), datetime.timedelta(hours=26)]
    values = hours if number in (32, 33, 76) else DAYS
    path = rewritten(tmp_path / "f", [["x", "y"], *zip(values, [1, 2], strict=True)], formatted)
    assert f'<xf numFmtId="{number}"'.encode() in zipfile.Path(path, "xl/styles.xml").read_bytes()
    assert list(read(path)["x"]) == values


def test_a_strict_open_xml_workbook_is_read(tmp_path):
    def strict(text):
        usual = r"schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
        text = re.sub(usual, r"purl.oclc.org/ooxml/\1/", text)
        return text.replace("<workbook ", '<workbook conformance="strict" ')

    rows = [["day", "site", "y"], [DAYS[0], "a", 1.5], [DAYS[1], "b", 2]]
    frame = read(rewritten(tmp_path / "f", rows, strict, iso_dates=True))
    assert frame.to_numpy().tolist() == rows[1:]


def test_any_librarys_table_or_column_keeps_its_order_and_zone():
    grades = pl.Series("x", ["mid", "high", "low"] * 4, pl.Enum(["low", "mid", "high"]))
    times = pl.Series("x", DAYS * 6).dt.replace_time_zone("Europe/Oslo")
    for values, levels, zone in (
        (grades, ("low", "mid", "high"), None),
        (times, (), "Europe/Oslo"),
    ):
        frame, arrow = values.to_frame(), values.to_frame().to_arrow()
        for X in (values, frame, frame.lazy(), arrow, arrow["x"], arrow.to_reader()):
            found = column(X)
            assert (found.name, found.levels, found.zone) == ("x", levels, zone)
