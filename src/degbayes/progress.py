"""How long work reports on itself."""

from collections.abc import Callable

#: Called with what is being done, and the share of it that is finished if that is known.
type Progress = Callable[[str, float | None], None]


def silent(stage: str, done: float | None) -> None:
    """Report nothing."""
