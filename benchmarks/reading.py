"""Time read_inspections against pandas.read_csv on a million rows.

Run ``python benchmarks/reading.py``. The aim is a ratio of at most 5.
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


def best_times(*tasks: Callable[[], object]) -> list[float]:
    """Run the tasks in turn, so that a busy machine slows them alike."""
    best = [np.inf] * len(tasks)
    for _ in range(REPEATS):
        for index, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def main() -> None:
    print(f"{'file':<16}{'pandas':>9}{'degbayes':>10}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fleet.csv"
        for name, frame, dialect in cases():
            frame.to_csv(path, index=False, **dialect)
            marks = {key: dialect[key] for key in dialect.keys() & {"sep", "decimal"}}
            theirs, ours = best_times(
                partial(pd.read_csv, path, **marks), partial(read_inspections, path)
            )
            print(f"{name:<16}{theirs:>8.3f}s{ours:>9.3f}s{ours / theirs:>7.1f}")


if __name__ == "__main__":
    main()
