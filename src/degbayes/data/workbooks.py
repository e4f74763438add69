"""Excel and OpenDocument workbooks to tables of cells."""

import io
import re
import zipfile
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from degbayes.data.frames import is_number, spell
from degbayes.data.table import MAX_BYTES, SAMPLE_ROWS, Table, check_size
from degbayes.data.vocabulary import fold
from degbayes.errors import DataError

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

_FAILURES = re.compile(r"^(?:failures?|failure (?:times|data|log)|lifetimes|ausfalle)$")


def workbook_table(content: bytes, source: str, sheet: str | None, topic: str) -> Table:
    """Read the named sheet, or the only one with readings. The header is still among the rows."""
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_extent(content, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None:
            return _sheet_table(book, _find_sheet(book.sheet_names, str(sheet), source), source)
        return _only_table(book, source, topic)
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # A panic in calamine's Rust code is not an Exception.
        raise DataError(
            f"{source} cannot be opened as a workbook: it is damaged, truncated, locked with a "
            "password or another kind of archive. Save it again as .xlsx or CSV."
        ) from None


def _check_extent(content: bytes, source: str) -> None:
    """Measure the sheets first: calamine fills in the whole rectangle up to the farthest cell."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise DataError(
                f"{source} unpacks to over the limit of {MAX_BYTES:,} bytes. Save it as CSV."
            )
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                check_size(source, *_excel_extent(archive.read(name)))
            elif name == "content.xml":
                for sheet in re.split(rb"<table:table[ >]", archive.read(name)):
                    check_size(source, *_opendocument_extent(sheet))


def _excel_extent(sheet: bytes) -> tuple[int, int]:
    height, columns = 0, set()
    for cell in re.finditer(rb'c r="([A-Z]+)(\d+)"[^>/]*>', sheet):
        height = max(height, int(cell[2]))
        columns.add(cell[1])
    return height, max(map(_column_number, columns), default=0)


def _opendocument_extent(sheet: bytes) -> tuple[int, int]:
    row = column = height = width = 0
    for tag in re.finditer(rb"<table:(?:covered-)?table-(row|cell)( [^>]*|/?)>", sheet):
        repeated = re.search(rb'-repeated="(\d+)"', tag[2])
        copies = int(repeated[1]) if repeated else 1
        row, column = (row + copies, 0) if tag[1] == b"row" else (row, column + copies)
        if b"value-type=" in tag[2]:
            height, width = row, max(width, column)
    return height, width


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _find_sheet(names: list[str], wanted: str, source: str) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise DataError(
        f"{source} has no sheet {wanted!r}. Pass --sheet with one of {', '.join(map(repr, names))}."
    )


def _only_table(book: "CalamineWorkbook", source: str, topic: str) -> Table:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    tables = {
        sheet.name: _sheet_table(book, sheet.name, source)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    }
    names = [name for name, table in tables.items() if _has_readings(table)]
    # One workbook may hold the readings and, on a sheet named for them, the failures.
    of_failures = [name for name in tables if len(tables[name]) and _FAILURES.search(fold(name))]
    if topic == "failures":
        names = of_failures or [name for name in tables if _has_readings(tables[name], 1)]
    else:
        names = [name for name in names if name not in of_failures] or names
    names = names or [name for name, table in tables.items() if len(table)]
    if not names:
        raise DataError(f"{source} is empty. Export the readings again.")
    if len(names) > 1:
        raise DataError(
            f"{source} has several sheets that could hold the {topic}: "
            f"{', '.join(map(repr, names))}. Choose one with --sheet."
        )
    notes = [f"The {topic} are on sheet {names[0]!r}."] if len(book.sheet_names) > 1 else []
    return tables[names[0]].noting(*notes)


def _has_readings(table: Table, numbers: int = 2) -> bool:
    values, _ = table.kinds(slice(SAMPLE_ROWS))
    return bool((values.sum(axis=1) >= numbers).any())


def _sheet_table(book: "CalamineWorkbook", name: str, source: str) -> Table:
    sheet = book.get_sheet_by_name(name)
    if len(book.sheet_names) > 1:
        source = f"{source}, sheet {name!r}"
    check_size(source, sheet.height, sheet.width)
    stored = sheet.to_python()
    first = sheet.start[0] + 1 if sheet.start else 1
    rows = [[spell(value) for value in row] for row in stored]
    table = Table.from_rows(source, rows, np.arange(first, first + len(rows)))
    typed = np.array([is_number(value) for row in stored for value in row] + [False])
    return replace(table, typed=typed).without_blank_rows()
