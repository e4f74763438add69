"""Text whose columns are set apart by spaces."""

import re

import numpy as np
import pandas as pd

from degbayes.data.spelling import is_value
from degbayes.data.table import SAMPLE_ROWS

_WORD = r'"[^"]*"|\S+'
_PHRASE = r"\S+(?: \S+)*"


def aligned_to_tabs(text: str) -> str:
    """Put a tab between the cells of each line, and keep the lines where they are."""
    lines = text.expandtabs().split("\n") if "\t" in text else text.split("\n")
    table = _table_lines(lines)
    if _is_regular(table, _PHRASE) and not _joins_numbers(table[-1]):
        return "\n".join(
            pd.Series(lines, dtype="str").str.strip().str.replace("  +", "\t", regex=True)
        )
    if not _is_regular(table, _WORD) and (spans := _spans(table)):
        return "\n".join(_cut(line, spans) for line in lines)
    if '"' in text:
        return "\n".join("\t".join(re.findall(_WORD, line)) for line in lines)
    return "\n".join("\t".join(line.split()) for line in lines)


def _table_lines(lines: list[str]) -> list[str]:
    """Sample the lines of readings, after the line above them, which is likely the header."""
    step = len(lines) // SAMPLE_ROWS + 1
    sample = [line for line in lines[:SAMPLE_ROWS] + lines[SAMPLE_ROWS::step] if line.strip()]
    is_reading = [sum(map(is_value, line.split())) > 1 for line in sample]
    if not any(is_reading):
        return sample
    first = is_reading.index(True)
    readings = [line for line, kept in zip(sample, is_reading, strict=True) if kept]
    return sample[max(first - 1, 0) : first] + readings


def _is_regular(lines: list[str], cell: str) -> bool:
    widths = {len(re.findall(cell, line)) for line in lines}
    return len(widths) == 1 and widths != {1}


def _joins_numbers(line: str) -> bool:
    phrases = re.findall(_PHRASE, line)
    return any(not is_value(cell) and all(map(is_value, cell.split())) for cell in phrases)


def _spans(lines: list[str]) -> list[tuple[int, int]]:
    """Find the columns between gutters that run down every line; none if the text is unaligned."""
    inked = np.zeros(max(map(len, lines), default=0) + 2, bool)
    for line in lines:
        for phrase in re.finditer(_WORD if _joins_numbers(line) else _PHRASE, line):
            inked[phrase.start() + 1 : phrase.end() + 1] = True
    spans = [(start, end) for start, end in np.flatnonzero(np.diff(inked)).reshape(-1, 2).tolist()]
    joined = any(_joins_numbers(line[start:end]) for line in lines[1:] for start, end in spans)
    return [] if joined or len(spans) < 2 else spans


def _cut(line: str, spans: list[tuple[int, int]]) -> str:
    """Give each word to the column it lies in, so that a wider number is never cut in two."""
    cells: list[list[str]] = [[] for _ in spans]
    column = 0
    for word in re.finditer(_WORD, line):
        while column < len(spans) - 1 and word.start() >= spans[column][1]:
            column += 1
        cells[column].append(word[0])
    return "\t".join(" ".join(words) for words in cells)
