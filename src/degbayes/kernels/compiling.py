"""How kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import IndexDataCacheFile
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Integers = NDArray[np.int64]


@cache
def digest(folder: Path) -> int:
    """A checksum of the kernels in a folder, and of those above it, which they may call."""
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return zlib.crc32(sources, 0 if folder == _ROOT else digest(folder.parent))


_ROOT = Path(__file__).parent
SOURCE_DIGEST = digest(_ROOT)


class _FilesBySignature(IndexDataCacheFile):
    """Cache files named after what they hold.

    numba numbers them in order of arrival. Two programs that compile one kernel at the same
    moment can then take the same number, and file one process's code under another's name.
    """

    def save(self, key: object, data: object) -> None:
        name = self._data_name(zlib.crc32(repr(key).encode()))
        self._save_data(name, data)
        self._save_index(self._load_index() | {key: name})


def _compile[F: Callable[..., Any]](function: F, **options: bool) -> F:
    # numba's cache misses edits to a callee in another file, but it does key on the name.
    folder = Path(function.__code__.co_filename).parent
    function.__qualname__ += f"_{digest(folder if folder.is_relative_to(_ROOT) else _ROOT):08x}"
    # Left free to fuse products and sums, two compiled copies of one kernel round differently.
    compiled = numba.njit(
        function, cache=True, nogil=True, error_model="numpy", fastmath=False, **options
    )
    if files := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        files.__class__ = _FilesBySignature
    return compiled


def jit[F: Callable[..., Any]](function: F) -> F:
    """Compile on first use and cache on disk; the result releases the GIL."""
    return _compile(function)


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Like :func:`jit`, for small functions that inner loops call."""
    return _compile(function, forceinline=True)
