"""Delimited or aligned text to a table of cells."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from degbayes.data.aligned import aligned_to_tabs
from degbayes.data.spelling import SHEET_ERROR, count, is_value
from degbayes.data.table import SAMPLE_ROWS, Table, check_size
from degbayes.data.vocabulary import MEASURE_SYMBOLS, Meaning, meaning
from degbayes.errors import DataError

# In order of preference: a comma may be a decimal mark, and a space part of a name.
_SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
# A lone # heads a column of row numbers, and #N/A and #REF! are a spreadsheet's values.
_COMMENT = re.compile(rf"^ *(?!{SHEET_ERROR})#(?![,;\t|]).*", re.MULTILINE)
_RULE = re.compile(r"^(?:```.*|[ \t|+:]*[-=]{3}[-=+|: \t]*)$", re.MULTILINE)
_SAMPLE_CHARACTERS = 1 << 20
_BULK_ROWS = 2000


def split_text(
    text: str, source: str, separator: str | None, narrow: bool = False, content: bytes = b""
) -> Table:
    """Split text into cells, leaving out comment lines. The header is still among the rows.

    ``narrow`` says that a table of one column is possible. ``content`` is what the text was
    decoded from, which spares encoding a plain file again.
    """
    # ASCII of the same length was decoded byte for byte, unless line ends were translated.
    plain = text if text.isascii() and len(text) == len(content) and b"\r" not in content else None
    if separator is not None:
        separator = _check_separator(separator)
    if declared := re.match(r'"?sep=([^\w\n"])"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        text, separator = text[declared.end() :], separator or declared[1]
    if _RULE.search(text, 0, 10_000):
        text = _RULE.sub("", text)
    if not text.endswith("\n"):
        text += "\n"
    height = _count_lines(content) if text is plain else text.count("\n")
    check_size(source, height, 1)
    if separator is None and narrow and _is_one_column(_sample(text)):
        separator = "\t"
    separator = separator or _guess_separator(_sample(text))
    text, notes = _without_comments(text, separator)
    if separator == " ":
        text, separator = aligned_to_tabs(text[:-1]) + "\n", "\t"
    table = None
    if height > _BULK_ROWS:
        table = _split_in_bulk(text, source, separator, height, content if text is plain else b"")
    if table is None:
        table = _split_by_row(text, source, separator)
    return replace(table, separator=separator).noting(*notes)


def _count_lines(content: bytes) -> int:
    codes, step = np.frombuffer(content, np.uint8), 1 << 18
    return sum(int(np.count_nonzero(codes[i : i + step] == 10)) for i in range(0, len(codes), step))


def _check_separator(separator: str) -> str:
    character = {**_SEPARATORS, r"\t": "\t"}.get(str(separator).lower(), str(separator))
    if not re.fullmatch(r'[^\w"\r\n\0]', character) or not character.isascii():
        raise DataError(
            f"--separator must be a punctuation mark or one of {', '.join(_SEPARATORS)}, "
            f"not {separator!r}."
        )
    return character


def _sample(text: str) -> list[str]:
    lines = text[:_SAMPLE_CHARACTERS].split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
    return [line for line in lines if line.strip() and not line.startswith("# ")]


def _fields(line: str, separator: str) -> list[str]:
    if line and '"' not in line and " " not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def _is_one_column(lines: list[str]) -> bool:
    """Tell whether each line is one number, whatever commas and spaces it holds."""
    whole = [is_value(line) for line in lines]
    if 2 * sum(whole) < len(whole) or not any(whole):
        return False
    numbers = [line.strip() for line in compress(lines, whole)]
    parts = [re.split("[, ]", number) for number in numbers]
    header = lines[whole.index(True) - 1].strip() if not whole[0] else ""
    if {part[-1] for part in parts} <= {"0", "1"} and min(map(len, parts)) > 1:
        return False
    split = [len(part) > 1 for part in parts]
    if "," in header and any("," in number for number in numbers):
        return False
    measures = {part[-1].rstrip("+") for part in parts}
    if not any(split) or (len(measures) == 1 and min(measures) in MEASURE_SYMBOLS):
        return True
    if any("," in number for number in numbers):
        return not all(split) or meaning(header) is Meaning.AGE
    return " " not in header and (bool(header) or not all(split))


def _guess_separator(lines: list[str]) -> str:
    """Choose the separator that frees the numbers and gives rows of one length."""

    def merit(separator: str) -> tuple[bool, int, int]:
        split = (_fields(line, separator) for line in lines if separator in line)
        rows = [row for row in split if len(row) > 1]
        readings = sum(sum(map(is_value, row[:12])) > 1 for row in rows)
        regular = max(Counter(map(len, rows)).values(), default=0)
        if separator == " ":  # Titles and names hold spaces too, so those prove less.
            return readings > 0, readings, min(regular, readings + 1)
        return readings > 0, readings, regular

    return max(_SEPARATORS.values(), key=merit)


def _without_comments(text: str, separator: str) -> tuple[str, list[str]]:
    """Blank the comment lines, so that the other rows keep their numbers."""
    if "#" not in text:
        return text, []

    def is_reading(line: str) -> bool:
        return sum(map(is_value, _fields(line.lstrip("# "), separator)[:12])) > 1

    readings = [line for line in _sample(text) if is_reading(line)]
    hashes_are_names = 2 * sum(line.startswith("#") for line in readings) >= max(len(readings), 1)
    skipped = 0

    def blank(comment: re.Match[str]) -> str:
        nonlocal skipped
        line = comment[0]
        if hashes_are_names and re.match(r"#\w", line) and separator in line:
            return line
        skipped += is_reading(line)
        return ""

    text = _uncomment_header(text, separator)
    end = text.index("\n", max(text.rfind("#"), 0))
    text = _COMMENT.sub(blank, text[:end]) + text[end:]
    return text, [f"Skipped {count(skipped, 'row')} commented out with #."] if skipped else []


def _uncomment_header(text: str, separator: str) -> str:
    """Free a header that is the last of the opening comments, as NumPy and gnuplot write it."""
    found = re.match(r"(?:#.*\n|\n)*(#+ *)([^\W\d].*)\n+([^#\n].*)", text[:_SAMPLE_CHARACTERS])
    if found:
        names, first = _fields(found[2], separator), _fields(found[3], separator)
        worded = not any(map(is_value, names))
        if worded and len(names) == len(first) and sum(map(is_value, first)) > 1:
            return text[: found.start(1)] + text[found.end(1) :]
    return text


def _split_by_row(text: str, source: str, separator: str) -> Table:
    # The extra line is swallowed by a quote that never closes, which gives that away.
    reader = csv.reader(io.StringIO(text + "\n"), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    starts = [1]
    try:
        for row in reader:
            if reader.line_num > starts[-1] and _swallows_rows(row, separator):
                raise csv.Error
            rows.append(row)
            starts.append(reader.line_num + 1)
        if rows[-1]:
            starts.pop()
            raise csv.Error
    except csv.Error:
        raise DataError(
            f"{source}, row {starts[-1]}: a quotation mark is not closed, or a cell runs on "
            "too long. Remove the stray mark, and check that the file is complete."
        ) from None
    return Table.from_rows(source, rows, np.array(starts[:-1]))


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Tell whether a cell of several lines is really rows caught between two stray quotes."""
    inner = (line for cell in row for line in cell.split("\n")[1:])
    return any(sum(map(is_value, line.split(separator))) > 1 for line in inner)


def _split_in_bulk(
    text: str, source: str, separator: str, height: int, content: bytes = b""
) -> Table | None:
    """Do what `_split_by_row` does, many times faster; None if the text is too irregular."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    widths = Counter(len(_fields(line, separator)) for line in _sample(text))
    width = max(widths, key=widths.__getitem__, default=1)
    check_size(source, height, width)
    if '"' in text and f'{separator} "' in text:
        return None
    # As in `_split_by_row`, an extra line gives away a quote that never closes.
    probe = "\n" if '"' in text else ""
    lines = height + len(probe)
    odd: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        odd[row.number - 1] = row.text
        return "skip" if len(odd) < height / 10 else "error"

    names = [str(index) for index in range(width)]
    content = (content or text.encode()) + probe.encode()

    def parse(threads: bool) -> Any:
        try:
            return arrow_csv.read_csv(
                pa.BufferReader(content),
                arrow_csv.ReadOptions(
                    column_names=names, use_threads=threads, block_size=max(1 << 20, 10_000 * width)
                ),
                arrow_csv.ParseOptions(
                    delimiter=separator,
                    newlines_in_values=bool(probe),
                    ignore_empty_lines=False,
                    invalid_row_handler=None if threads else set_aside,
                ),
                arrow_csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(names, pa.large_string())
                ),
            )
        except pa.ArrowInvalid:
            return None

    # Threads cannot number the rows of odd length, so they serve only a table that has none.
    parsed = parse(threads=True) if len(widths) == 1 else None
    if parsed is None and (parsed := parse(threads=False)) is None:
        return None
    if len(parsed) + len(odd) != lines:  # Some quoted cell spans lines.
        return None

    odd_rows = np.array(list(odd), dtype=np.int64)
    others = Table.from_rows(source, [_fields(line, separator) for line in odd.values()], odd_rows)
    check_size(source, height, max(width, others.width))
    chunks = [chunk for column in parsed.columns for chunk in column.chunks]
    pool = pa.concat_arrays([*chunks, pa.array(others.pool.tolist(), pa.large_string())])
    cells = pd.Series(pool, dtype="str")
    if not text.isascii() or any(space in text for space in " \t\f\v".replace(separator, "")):
        cells = cells.str.strip()

    size = width * len(parsed)
    at = np.arange(size, dtype=np.int32).reshape(width, -1).T
    lengths = np.full(lines, width, np.int32)
    if odd:
        regular, at = at, np.full((lines, max(width, others.width)), len(cells) - 1, np.int32, "F")
        at[np.delete(np.arange(lines), odd_rows), :width] = regular
        at[odd_rows, : others.width] = others.at + size
        lengths[odd_rows] = others.lengths
    typed = np.zeros(len(cells), bool)
    return Table(source, cells, typed, at[:height], np.arange(1, height + 1), lengths[:height])
