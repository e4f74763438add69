"""Finding the header and the body of a table among titles, totals and remarks."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from degbayes.data.spelling import NUMBER, SHEET_ERROR, count, is_value
from degbayes.data.statuses import is_status_word
from degbayes.data.strings import matches
from degbayes.data.table import SAMPLE_ROWS, Mask, Table
from degbayes.data.vocabulary import Meaning, fold, is_summary, meaning
from degbayes.errors import DataError

_DETAIL_ROWS = 100
_FAULTY = re.compile(rf"{SHEET_ERROR}|(?:[^\d(\[]* )?(?!10*\b(?![.,]))\d.*")


def find_header(table: Table, expected: Collection[str], headed: bool) -> Table:
    """Name the columns, and keep only the rows of data.

    Parameters
    ----------
    table : Table
        Every row of the source.
    expected, headed
        As for `read_table`.
    """
    table = table.without_blank_rows()
    numeric = _numeric_columns(table)
    if not numeric.any():
        return table.keep(slice(0))
    wanted = {fold(name) for name in expected}
    header, start = _locate(table, numeric, wanted, headed)
    if details := _details_end(table, numeric, header, start):
        header, start = _locate(table.keep(slice(details, None)), numeric, wanted, headed)
        header, start = details + (header or 0), details + start
    above = start if header is None else header
    if above:
        table = table.noting(f"Passed over {count(above, 'row')} above the table.")
    body = table.keep(slice(start, None))
    if header is None:
        body = replace(body, names=("",) * table.width).noting("The table has no header.")
        length = int(np.bincount(body.lengths).argmax())
    else:
        names = tuple(" ".join(name.split()) for name in table.row(header))
        body = replace(body, names=names, header_row=int(table.rows[header]))
        if len(body) > 1 and table.width > 1 and set(body.row(0)) <= {"", "-"}:
            body, start = body.keep(slice(1, None)), start + 1
        if start > header + 1:
            body = replace(body, measures=tuple(table.row(header + 1)))
            body = body.noting(f"Row {table.rows[header + 1]} was taken as part of the header.")
        body = _without_repeats(body, table.row(header))
        body, length = _with_row_names(body, int(table.lengths[header]))
    body = _without_footer(_without_comments(body))
    _check_lengths(body, length)
    return body


def _numeric_columns(table: Table) -> Mask:
    """Find the columns of numbers, unswayed by however many words stand above them."""
    values, words = table.kinds(slice(None, None, -(len(table) // SAMPLE_ROWS + 1)))
    counts = np.count_nonzero(values, axis=1)
    readings = counts >= (2 if (counts > 1).any() else 1)
    return values[readings].sum(axis=0) > words[readings].sum(axis=0)


def _locate(
    table: Table, numeric: Mask, expected: set[str], headed: bool
) -> tuple[int | None, int]:
    """Return the position of the header, if there is one, and that of the first row of data."""
    values, words = table.kinds(slice(SAMPLE_ROWS))
    readings = (values[:, numeric].sum(axis=1) >= min(2, int(numeric.sum()))) & ~words[
        :, numeric
    ].any(1)
    first = int(readings.argmax()) if readings.any() else len(readings) - 1
    # A title does not reach across the numbers. The first column may be an unnamed index.
    needed = np.flatnonzero(numeric[1:]) + 1 if numeric[1:].any() else [0]
    across = np.flatnonzero((values | words)[: first + 1, needed].mean(axis=1) > 0.5).tolist()
    if first and table.lengths[first - 1] == table.lengths[first] - 1 > 1:  # R omits a name.
        across = sorted({*across, first - 1})
    worded = [row for row in across if not values[row].any()]
    if len(worded) > 1 and _names_a_unit(table, worded[-1], numeric):
        worded.pop()

    def merit(row: int) -> tuple[int, int, int]:
        names = set(table.row(row)[:50]) - {""}
        return sum(fold(name) in expected for name in names), len(_known([*names])), len(names)

    def heads_numbers(row: int) -> bool:
        """Tell whether a row such as "unit, 0, 250" or "hours, 101, 102" is a header."""
        column = int((values | words)[row:].any(axis=0).argmax())
        corner = table.row(row)[column]
        if not corner or (numeric[column] and words[row, column]):
            return True
        named = fold(corner) in expected or meaning(corner) is not Meaning.UNKNOWN
        return (
            named and not re.search(r"\d", corner) and (table.column(column) == corner).sum() == 1
        )

    if worded:
        last = worded[-1]
        paired = last - 1 in worded and table.rows[last] - table.rows[last - 1] == 1
        header = max([last - 1, last], key=merit) if paired else last
        # A row of measures may fill too few cells to reach across.
        below = header + 1
        measures = below < first and not values[below].any() and words[below, numeric].any()
        if header == last and measures and not _names_a_unit(table, below, numeric):
            last = below
        return header, last + 1
    for row in reversed(across):
        if heads_numbers(row) and (row < first or table.row(row)[0] or row == across[0]):
            return row, row + 1
    start = across[0] if across else first
    if headed:
        return start, start + 1
    # Without a header, anything above that holds a number may be a faulty reading.
    return None, min(start, int(values[:, numeric].any(axis=1).argmax()))


def _known(names: list[str]) -> set[Meaning]:
    return {meaning(name) for name in names[:50]} - {Meaning.UNKNOWN, Meaning.OTHER}


def _details_end(table: Table, numeric: Mask, header: int | None, start: int) -> int:
    """Find a clear header under details of the test, such as "Load, 5", that passed for data."""
    known = len(_known(table.row(header))) if header is not None else 0
    values, words = table.kinds(slice(_DETAIL_ROWS))
    if known > 1 and not values[header].any():
        return 0
    spanning = ~values.any(axis=1) & words[:, numeric].all(axis=1)
    for row in np.flatnonzero(spanning[:-1]).tolist():
        said = _known(table.row(row))
        if row < start or len(said) < known or not said & {Meaning.AGE, Meaning.DATE}:
            continue
        labels = table.head(0).tolist()
        complete = np.flatnonzero(values[:row, numeric].all(axis=1)).tolist()
        shapes = set(map(_shape, labels[row + 1 :]))
        is_detail = (
            words[above, 0]
            and labels.count(labels[above]) == 1
            and _shape(labels[above]) not in shapes
            for above in complete
        )
        return row if len(complete) < len(table) - row and all(is_detail) else 0
    return 0


def _shape(name: str) -> str:
    """Reduce a name to its pattern, which the names of one fleet share: S-12 to A-9."""
    return re.sub(r"\d+", "9", re.sub("[a-z]+", "a", re.sub("[A-Z]", "A", name)))


def _names_a_unit(table: Table, row: int, numeric: Mask) -> bool:
    """Tell a reading with words for numbers from a row of measures, such as "h, mm"."""
    cells, above = table.row(row), table.row(row - 1)
    headed = len(_known(above)) > len(_known(cells))
    if headed and any(is_status_word(cells[column]) for column in np.flatnonzero(numeric[:10])):
        return True
    # With one column of numbers, no other shows that "about 250" is data.
    if (
        numeric.sum() == 1
        and len(_known(above)) >= len(_known(cells))
        and _FAULTY.fullmatch(cells[int(numeric.argmax())])
    ):
        return True
    for column in np.flatnonzero(~numeric[:10]).tolist():
        below = table.text(table.at[row + 1 : SAMPLE_ROWS, column]).tolist()
        if cells[column] and cells[column] != above[column]:
            alike = headed and set(map(_shape, below)) == {_shape(cells[column])}
            if cells[column] in below or (alike and len(set(below)) == len(below)):
                return True
    return False


def _without_repeats(body: Table, header: list[str]) -> Table:
    """Drop copies of the header, which joined files and printed pages have."""
    column = next((index for index, name in enumerate(header) if name), 0)
    kept = np.ones(len(body), bool)
    suspects = np.flatnonzero(body.column(column) == header[column])
    if not len(suspects):
        return body
    cells = body.text(body.at[suspects].ravel()).to_numpy().reshape(-1, body.width)
    kept[suspects] = (cells != header).any(axis=1)
    return body.keep(kept)


def _with_row_names(body: Table, length: int) -> tuple[Table, int]:
    """Shift a header that leaves out the column of row numbers, as R and pandas print it."""
    if body.separator == "," or not len(body) or (body.lengths != length + 1).any():
        return body, length
    if not is_index(body, 0) or (body.column(length) == "").all():
        return body, length
    return replace(body, names=("", *body.names[:-1])), length + 1


def is_index(table: Table, column: int) -> bool:
    """Tell whether a column only counts the rows, from 0 or from 1."""
    head = table.head(column).tolist()
    return any(head == [str(start + row) for row in range(len(head))] for start in (0, 1))


def _without_comments(body: Table) -> Table:
    """Drop a sheet's rows that start with # and hold no number; text has lost its own already."""
    if body.separator is not None:
        return body
    suspects = np.flatnonzero(body.column(0).str.startswith("# "))
    kept = np.ones(len(body), bool)
    kept[suspects] = body.kinds(suspects)[0].any(axis=1)
    return body.keep(kept)


def _without_footer(body: Table) -> Table:
    """Drop the totals and remarks that close a table."""
    end = len(body)
    while end > max(1, len(body) - 20) and _is_footer(body, end - 1):
        end -= 1
    if end == len(body):
        return body
    return body.keep(slice(end)).noting(
        f"Skipped {count(len(body) - end, 'row')} of totals or remarks, from row {body.rows[end]}."
    )


def _is_footer(body: Table, row: int) -> bool:
    filled = [(column, cell) for column, cell in enumerate(body.row(row)) if cell]
    column, label = filled[0]
    remark = len(filled) == 1 and " " in label and not is_value(label) and not label[0].isdigit()
    remark |= label.endswith(":") or (len(filled) == 1 and label.lower() in ("end", "eof"))
    if not remark and not is_summary(label):
        return False
    # A unit may be called Max, and a file may be cut off in the middle of a name.
    return not body.column(column).iloc[:row].str.startswith(label).any()


def _check_lengths(body: Table, length: int) -> None:
    """Refuse a row whose cells may have slid under the wrong names."""
    ragged = np.zeros(len(body), bool)
    for column in range(length, body.width):
        ragged |= (body.column(column) != "").to_numpy()
    # A decimal comma may push its digits into a last column that is otherwise without numbers.
    if (longer := body.lengths > length).any() and not longer.all():
        values = matches(body.column(length - 1), NUMBER)
        ragged |= longer & values & ~values[~longer].any()
    # Leaving out remarks at the end of a row is harmless; leaving out a number is not.
    ragged |= body.lengths <= np.flatnonzero(body.numeric[:length]).max(initial=0)
    if ragged.any():
        row = int(ragged.argmax())
        cells = body.row(row)[: body.lengths[row]]
        remedy = (
            "Check that the file is complete, and mark a missing value with NA."
            if len(cells) < length
            else "Put quotes round a value that holds the separator, or pass --separator."
        )
        raise DataError(
            f"{body.locate(row)}: {' | '.join(cells)[:60]!r} has {count(len(cells), 'cell')}, "
            f"but the table has {count(length, 'column')}. {remedy}"
        )
