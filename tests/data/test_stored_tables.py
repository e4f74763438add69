"""Workbooks, Parquet files and data frames, whose cells have types."""

import datetime as dt
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from degbayes.data import read_inspections, to_csv
from degbayes.errors import DataError

ROWS = [["unit", "hours", "wear"], [1.0, 0, 1.234], [1.0, 500, 2.5], ["007", 0, 1.125]]
CLEAN = "unit,time,level\n1,0,1.234\n1,500,2.5\n007,0,1.125\n"
FRAME = pd.DataFrame(ROWS[1:], columns=ROWS[0])


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_table_anywhere_on_the_only_sheet_with_readings(read):
    rows = [[], [None, "Wear test"], [], *([None, *row] for row in ROWS)]
    data = read(workbook(About=[["Rig", 4]], Data=rows, Empty=[]))
    assert to_csv(data) == CLEAN
    assert data.rows.tolist() == [5, 6, 7]


def test_several_sheets(read, refusal):
    content = workbook(Old=ROWS[:2], New=ROWS)
    assert "'Old', 'New'. Choose one with --sheet" in refusal(content)
    assert "no sheet 'Newer'" in refusal(content, sheet="Newer")
    assert to_csv(read(content, sheet="new")) == to_csv(read(content, sheet="2")) == CLEAN


def test_the_decimal_mark_applies_to_text_cells_only(read):
    content = workbook(Data=[*ROWS[:2], [1, 500, "2,5"], ROWS[3]])
    assert to_csv(read(content)) == to_csv(read(content, decimal="comma")) == CLEAN


def test_dates_and_durations_in_a_sheet(read):
    dates = [["when", "wear"], [dt.date(2024, 1, 2), 1], [dt.datetime(2024, 1, 3, 12), 2]]
    assert read(workbook(Data=dates)).time.tolist() == [0, 1.5]
    spans = [["time", "wear"], [dt.timedelta(hours=1), 1], [dt.timedelta(hours=30.5), 2]]
    assert read(workbook(Data=spans)).time.tolist() == [1, 30.5]


def opendocument(rows):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Data">{rows}</table:table>')
    return file.getvalue()


def repeated_block(attributes):
    return (
        '<table:table-row table:number-rows-repeated="1000000">'
        f'<table:table-cell {attributes} table:number-columns-repeated="1000"/></table:table-row>'
    )


def test_a_huge_repeated_block_is_refused_before_it_fills_the_memory(refusal):
    block = repeated_block('office:value-type="float" office:value="1"')
    assert "over the limit" in refusal(opendocument(block))


def test_opendocument(read):
    def cell(value):
        if isinstance(value, str):
            attributes = f'office:value-type="string" office:string-value="{value}"'
        else:
            attributes = f'office:value-type="float" office:value="{value}"'
        return f"<table:table-cell {attributes}/>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, r))}</table:table-row>" for r in ROWS)
    assert to_csv(read(opendocument(rows + repeated_block("")))) == CLEAN


def test_a_far_stray_cell_is_refused_before_it_fills_the_memory(refusal):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(file := io.BytesIO())
    assert "over the limit" in refusal(file.getvalue())


def test_parquet(read):
    assert to_csv(read(FRAME.assign(unit=["1", "1", "007"]).to_parquet())) == CLEAN


def test_truncated_files(refusal):
    for content in (workbook(Data=ROWS), FRAME.astype(str).to_parquet()):
        assert "truncated" in refusal(content[:-50])


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.iloc[::-1],
        FRAME.set_index("unit"),
        FRAME.set_index("unit", drop=False),
        FRAME.set_index(["unit", "hours"]),
        FRAME.astype({"wear": "float32", "hours": "Int64", "unit": "category"}),
        FRAME.astype(object),
        FRAME.assign(unit=["1", "1", "007"]).pivot(index="hours", columns="unit", values="wear"),
        FRAME.assign(unit=["1", "1", "007"]).pivot(index="unit", columns="hours", values="wear"),
    ],
)
def test_data_frames(frame):
    before = frame.copy()
    assert to_csv(read_inspections(frame, decimal="comma")) == CLEAN
    pd.testing.assert_frame_equal(frame, before)


def test_long_serial_numbers_stored_as_floats():
    assert read_inspections(FRAME.assign(unit=[1e12, 1e12, 2.0])).units == ("2", "1000000000000")


def test_dates_across_a_change_of_clocks():
    when = pd.date_range("2024-03-30", periods=2, freq="48h", tz="Europe/Paris")
    assert read_inspections(pd.DataFrame({"wear": [1, 2]}, index=when)).time.tolist() == [0, 2]


@pytest.mark.parametrize("value", [np.inf, True, "worn"])
def test_a_faulty_value_in_a_frame(value):
    with pytest.raises(DataError, match="the data frame, row 2, unit 1: "):
        read_inspections(FRAME.assign(wear=[1.0, value, 2.0]))
