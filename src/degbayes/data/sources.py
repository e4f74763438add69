"""A file of any kind, or a data frame, to a table of cells."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Unpack

import pandas as pd

from degbayes.data.decoding import decode
from degbayes.data.delimited import split_text
from degbayes.data.frames import frame_table, parquet_table
from degbayes.data.header import find_header
from degbayes.data.options import TableOptions
from degbayes.data.table import MAX_BYTES, Table
from degbayes.data.workbooks import workbook_table
from degbayes.errors import DataError

_GLANCE_BYTES = 1 << 18
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ARCHIVES = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")


def read_table(
    source: str | Path | pd.DataFrame,
    *,
    expected: Collection[str] = (),
    headed: bool = False,
    glance: bool = False,
    topic: str = "readings",
    **written: Unpack[TableOptions],
) -> Table:
    """Read a source as named columns of text cells, whatever the columns mean.

    Parameters
    ----------
    source : path or DataFrame
        Delimited or aligned text, a workbook or Parquet, told apart by content.
    expected : collection of str
        Column names that the caller is looking for; they help to find the header.
    headed : bool
        Whether the table is known to have a header, even one that looks like data.
    glance : bool
        Whether the start of a large text file is enough.
    topic : str
        What the table holds. Anything but readings may come as a single column.
    **written
        The reader's options, of which ``sheet``, ``encoding`` and ``separator`` apply here.

    Returns
    -------
    Table
        The rows under the header; at least one.
    """
    if isinstance(source, pd.DataFrame):
        table = frame_table(source, "the data frame" + f" of {topic}" * (topic != "readings"))
    elif not isinstance(source, str | os.PathLike):
        raise DataError(
            f"{topic.title()} come from a path or a DataFrame, not a {type(source).__name__}."
        )
    else:
        name, sheet, encoding = os.fsdecode(source), written.get("sheet"), written.get("encoding")
        content = _load(name, glance)
        if content.startswith(_WORKBOOKS):
            table = find_header(workbook_table(content, name, sheet, topic), expected, headed)
        elif sheet is not None:
            raise DataError(f"{name} is not a workbook, so it has no sheets. Leave out --sheet.")
        elif content.startswith(b"PAR1\x15"):
            table = parquet_table(content, name)
        else:
            text, notes = decode(content, name, encoding)
            guessed = b"" if encoding else content
            table = split_text(text, name, written.get("separator"), topic != "readings", guessed)
            table = find_header(table.noting(*notes), expected, headed)
    if not len(table):
        raise DataError(f"{table.source} has no rows of numbers. Put the {topic} under a header.")
    return table


def _opening_lines(head: bytes) -> bytes | None:
    """Cut text at its last line end; None for a file that must be read whole."""
    if head.startswith((*_WORKBOOKS, *_ARCHIVES, b"PAR1")):
        return None
    end = max(head.rfind(b"\n"), head.rfind(b"\r"))
    return head[: end - end % 4 if b"\0" in head else end] if end > 0 else None


def _load(name: str, glance: bool) -> bytes:
    try:
        path = Path(name).expanduser() if name.startswith("~/") else Path(name)
        if path.is_dir():
            raise DataError(f"{name} is a directory. Name the file that holds the readings.")
        with path.open("rb") as file:
            size = path.stat().st_size if path.is_file() else 0
            if glance and size > _GLANCE_BYTES:
                if (head := _opening_lines(file.read(_GLANCE_BYTES))) is not None:
                    return head
                file.seek(0)
            # A pipe does not know its size, so it is measured once it is read.
            content = file.read(size or MAX_BYTES + 1) if size <= MAX_BYTES else b""
    except FileNotFoundError:
        raise DataError(f"{name} does not exist. Check the file's name and folder.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise DataError(f"{name} cannot be opened ({reason}). Check the path and access.") from None
    if max(size, len(content)) > MAX_BYTES:
        raise DataError(
            f"{name} is over the limit of {MAX_BYTES:,} bytes. "
            "Keep only the rows and columns that hold readings."
        )
    if content.startswith(_ARCHIVES):
        raise DataError(f"{name} is compressed. Unpack it first.")
    return content
