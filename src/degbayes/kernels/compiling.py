"""How kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Integers = NDArray[np.int64]

SOURCE_DIGEST = zlib.crc32(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
)


def _compile[F: Callable[..., Any]](function: F, **options: bool) -> F:
    # numba's cache misses edits to a callee in another file, but it does key on the name.
    function.__qualname__ += f"_{SOURCE_DIGEST:08x}"
    return numba.njit(
        cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, **options
    )(function)


def jit[F: Callable[..., Any]](function: F) -> F:
    """Compile on first use and cache on disk; the result releases the GIL."""
    return _compile(function)


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Like :func:`jit`, for small functions that inner loops call."""
    return _compile(function, forceinline=True)
