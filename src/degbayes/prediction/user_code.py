"""Compiling a user's function."""

from collections.abc import Iterator
from contextlib import contextmanager

from numba.core.errors import NumbaError, UnsupportedBytecodeError

from degbayes.errors import ModelError


@contextmanager
def compiling(what: str, allowed: str, otherwise: str = "") -> Iterator[None]:
    """Turn numba's pages of complaint into the cause and the remedy."""
    try:
        yield
    except (NumbaError, UnsupportedBytecodeError, TypeError) as error:
        lines = [line for line in str(error).splitlines() if line and "Failed in" not in line]
        raise ModelError(
            f"The {what} cannot be compiled ({lines[0].strip()}). {allowed} and helpers decorated "
            f"with numba.njit, and nothing else. {otherwise}".strip()
        ) from error
