"""Quick questions about a Series of text, which may hold a million cells or three."""

import re
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# Arrow compiles a pattern anew for each call, which costs more than Python does for this many.
_FEW = 3000
# From this many on, a second thread repays its start.
_MANY = 200_000


def matches(text: pd.Series, pattern: str) -> NDArray[np.bool_]:
    """Tell which cells match a regular expression from end to end."""
    if len(text) > _FEW:
        return text.str.fullmatch(f"(?:{pattern})").to_numpy(dtype=bool)
    match = re.compile(pattern, re.ASCII).fullmatch
    return np.array([match(cell) is not None for cell in text.tolist()], dtype=bool)


def holding(text: pd.Series, part: str) -> NDArray[np.bool_]:
    """Tell which cells contain some text."""
    return text.str.contains(part, regex=False).to_numpy(dtype=bool)


def carried_down(text: pd.Series) -> pd.Series:
    """Give each blank cell the text above it, or null if there is none."""
    return text.mask(text == "").ffill()


def packed(text: pd.Series) -> tuple[bytes, NDArray[np.int64]]:
    """Return the cells end to end as UTF-8, and the offsets that bound them.

    One search of these bytes often rules out a pass over every cell.
    """
    array = _whole(text)
    _, offsets, content = array.buffers()
    bounds = np.frombuffer(offsets, np.int64)[array.offset : array.offset + len(array) + 1]
    return content[bounds[0] : bounds[-1]].to_pybytes(), bounds - bounds[0]


def without(text: pd.Series, cells: NDArray[np.bool_]) -> pd.Series:
    """Mark some cells as null, as ``mask`` does, but without copying the text."""
    if not cells.any():
        return text
    import pyarrow as pa

    array = _whole(text)
    valid = np.packbits(np.append(np.zeros(array.offset, bool), ~cells), bitorder="little")
    buffers = [pa.py_buffer(valid), *array.buffers()[1:]]
    return pd.Series(
        pa.Array.from_buffers(array.type, len(array), buffers, offset=array.offset), dtype="str"
    )


def _whole(text: pd.Series) -> Any:
    import pyarrow as pa

    array = pa.array(text, pa.large_string())
    if isinstance(array, pa.ChunkedArray):
        return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    return array


def to_floats(text: pd.Series) -> NDArray[np.float64]:
    """Convert plain numbers with correct rounding; raise ValueError if a cell is not one."""
    import pyarrow as pa

    array = pa.array(text)
    if len(array) < _MANY or pa.cpu_count() < 2:
        return np.asarray(array.cast(pa.float64()))
    half = len(array) // 2
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(array[:half].cast, pa.float64())
        second = array[half:].cast(pa.float64())
        return np.concatenate([np.asarray(first.result()), np.asarray(second)])
