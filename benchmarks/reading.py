"""Time read_inspections against pandas.read_csv on a million rows.

Run ``python benchmarks/reading.py``. The aim is a ratio of at most 5. Both readers
use threads, so the ratio is given by the clock and by CPU time, which a busy machine moves less.
"""

import csv
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from degbayes.data import read_inspections

ROWS = 1_000_000
REPEATS = 5


def fleet(units: int) -> pd.DataFrame:
    readings = ROWS // units
    growth = np.random.default_rng(1).gamma(2.0, 0.05, (units, readings))
    return pd.DataFrame(
        {
            "unit": np.repeat([f"U{number}" for number in range(units)], readings),
            "hours": np.tile(250 * np.arange(readings), units),
            "wear_mm": growth.cumsum(axis=1).ravel(),
        }
    )


def cases() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    frame = fleet(10_000)
    yield "four decimals", frame.round(4), {}
    yield "full precision", frame, {}
    yield "shuffled rows", frame.round(4).sample(frac=1, random_state=1), {}
    yield "decimal commas", frame.round(4), {"sep": ";", "decimal": ","}
    yield (
        "quotes, CRLF",
        frame.round(4),
        {"quoting": csv.QUOTE_NONNUMERIC, "lineterminator": "\r\n"},
    )
    yield (
        "some blanks",
        frame.round(4).assign(wear_mm=lambda f: f.wear_mm.mask(f.index % 50 == 9)),
        {},
    )
    yield "100,000 units", fleet(100_000).round(4), {}


def best_times(*tasks: Callable[[], object]) -> np.ndarray:
    """Return each task's clock and CPU times; they run in turn, so that load slows them alike."""
    best = np.full((len(tasks), 2), np.inf)
    for _ in range(REPEATS):
        for index, task in enumerate(tasks):
            start = np.array([time.perf_counter(), time.process_time()])
            task()
            best[index] = np.minimum(
                best[index], [time.perf_counter(), time.process_time()] - start
            )
    return best


def main() -> None:
    print(f"{'file':<16}{'pandas':>9}{'degbayes':>10}{'ratio':>7}{'by CPU':>8}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fleet.csv"
        for name, frame, dialect in cases():
            frame.to_csv(path, index=False, **dialect)
            marks = {key: dialect[key] for key in dialect.keys() & {"sep", "decimal"}}
            theirs, ours = best_times(
                partial(pd.read_csv, path, **marks), partial(read_inspections, path)
            )
            clock, cpu = ours / theirs
            print(f"{name:<16}{theirs[0]:>8.3f}s{ours[0]:>9.3f}s{clock:>7.1f}{cpu:>8.1f}")


if __name__ == "__main__":
    main()
