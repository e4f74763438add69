"""Records laid out as the rows of one long table."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from degbayes.data.table import Floats, Ints
from degbayes.data.vocabulary import fold

if TYPE_CHECKING:
    from degbayes.data.records import Inspections

# The second name stands in where a stress has taken the first.
_HEADERS = (("unit", "specimen"), ("time", "age"), ("level", "degradation"))


def tabulate(data: "Inspections") -> pd.DataFrame:
    """Return a row for each reading, and for each change of stress or status between them."""
    owner, time, level = _rows(data)
    extra: list[tuple[str, object]] = []
    if data.stresses is not None:
        values = data.stresses.values[data.stresses.spell_before(owner, time)]
        extra += zip(data.stresses.columns, values.T, strict=True)
    if data.thresholds is not None:
        extra.append((data.threshold_column, data.thresholds[owner]))
    if data.failures is not None:
        lower, upper = data.failures.lower[owner], data.failures.upper[owner]
        cases = [(time == upper) & (lower == upper), time == upper, time <= lower]
        status = np.select(cases, ["failed", "found failed", "running"], "unknown")
        extra.append((data.status_column, status))
    taken = {fold(name) for name, _ in extra}
    names = [other if name in taken else name for name, other in _HEADERS]
    unit = np.array(data.units, dtype=object)[owner]
    columns = [*zip(names, (unit, time, level), strict=True), *extra]
    frame = pd.DataFrame({index: values for index, (_, values) in enumerate(columns)})
    return frame.set_axis([name for name, _ in columns], axis=1)


def _rows(data: "Inspections") -> tuple[Ints, Floats, Floats]:
    if data.failures is None and (data.stresses is None or data.stresses.steady):
        return data.owner, data.time, data.level
    # Complex numbers sort by their real part first: by unit, and then by time.
    readings = keys = data.owner + 1j * data.time
    if (failures := data.failures) is not None:
        for needed, ages in (
            ((failures.lower > 0) | ~failures.failed, failures.lower),
            (failures.failed, failures.upper),
        ):
            keys = np.append(keys, np.flatnonzero(needed) + 1j * ages[needed])
    if (stresses := data.stresses) is not None:
        keys = np.append(keys, (stresses.owner + 1j * stresses.since)[stresses.since > 0])
        # A last spell needs some row after its start to carry its value; any time will do.
        latest = np.zeros(len(data.units))
        np.maximum.at(latest, keys.real.astype(int), keys.imag)
        open_ended = (latest > 0) & (latest == stresses.since[stresses.offsets[1:] - 1])
        keys = np.append(keys, np.flatnonzero(open_ended) + 2j * latest[open_ended])
    keys = np.unique(keys)
    level = np.full(len(keys), np.nan)
    level[np.searchsorted(keys, readings)] = data.level
    return keys.real.astype(np.int64), keys.imag, level
