"""Text for the terminal: numbers, tables, JSON and progress."""

import json
import math
import re
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as ProgressBar

from degbayes.progress import Progress

_WIDTH = 100
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_SECONDS_BETWEEN_LINES = 15


def plain(text: str) -> str:
    """Spell out control characters, so that a name in a file cannot steer the terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def tell(message: str) -> None:
    """Write one line to standard error."""
    print(plain(message), file=sys.stderr, flush=True)


def paragraph(text: str, indent: str = "") -> str:
    """Wrap a sentence to the width of the tables."""
    return textwrap.fill(
        plain(text),
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + "  ",
        break_on_hyphens=False,
        break_long_words=False,
    )


def table(header: Sequence[str], rows: Iterable[Sequence[str]], align: str = "<") -> str:
    """Lay out cells. ``align`` has ``<`` or ``>`` for the first columns; the rest align right."""
    cells = [[plain(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    sides = align.ljust(len(header), ">")

    def line(row: list[str]) -> str:
        pads = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        padded = (c + p if s == "<" else p + c for c, p, s in zip(row, pads, sides, strict=True))
        return ("  " + "  ".join(padded)).rstrip()

    return "\n".join(map(line, cells))


def to_json(result: Any) -> str:
    """Strict JSON, in which a number that is not finite becomes null."""

    def strict(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: strict(value) for key, value in item.items()}
        if isinstance(item, list | tuple):
            return [strict(value) for value in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(strict(result), indent=2, allow_nan=False)


@contextmanager
def showing_progress(quiet: bool) -> Iterator[Progress]:
    """Report to standard error: a bar on a terminal, and otherwise a line now and then."""
    if quiet or not sys.stderr.isatty():
        yield _Lines(quiet)
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with ProgressBar(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1)
        yield lambda stage, done: bar.update(
            task, description=plain(stage), completed=min(done or 0, 0.999)
        )


class _Lines:
    """A line for each stage, and another whenever one drags on."""

    def __init__(self, quiet: bool) -> None:
        self.quiet, self.stage, self.said = quiet, "", 0.0

    def __call__(self, stage: str, done: float | None) -> None:
        overdue = time.monotonic() - self.said > _SECONDS_BETWEEN_LINES
        if not self.quiet and (stage != self.stage or overdue):
            tell(f"{stage}: {done:.0%}" if done and stage == self.stage else f"{stage}...")
            self.stage, self.said = stage, time.monotonic()
