"""One door for both kinds of table: readings, and failures alone."""

from typing import Any

from degbayes.data.failure_reader import holds_failures, read_failures
from degbayes.data.joining import only_failures
from degbayes.data.options import shared_options
from degbayes.data.reader import read_inspections
from degbayes.data.records import Inspections
from degbayes.errors import DataError

_OF_READINGS = ("level", "layout", "design", "threshold_column", "failures")


def read_records(
    source: Any, *, prefer: Any = None, if_present: Any = None, **options: Any
) -> Inspections:
    """Read inspection records, or else a table of failures as units with no readings.

    The options are those of :func:`read_inspections` and :func:`read_failures`.
    """
    stated = {key: value for key, value in options.items() if value is not None}
    if not stated.keys() & _OF_READINGS and holds_failures(source, **stated):
        return only_failures(read_failures(source, **stated))
    bounds: dict[str, Any] = {k: stated.pop(k) for k in ("lower", "upper") if k in stated}
    if bounds:
        if "failures" not in stated:
            raise DataError("--lower and --upper name columns of a table of failures. Give one.")
        bounds |= {"status": stated.pop("status", None)}
    elif "failures" in stated and "status" in stated:
        bounds = {"status": stated.pop("status")}
    if bounds:
        stated["failures"] = read_failures(stated["failures"], **bounds, **shared_options(stated))
    return read_inspections(source, prefer=prefer, if_present=if_present, **stated)
