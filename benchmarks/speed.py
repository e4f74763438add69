"""Time whole degbayes commands, side by side with plain PyMC.

Every job runs once to warm its caches, and then in turn with the others. Run it on a quiet machine.
"""

import argparse
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
TARGETS = {"fit gamma-units": 1 / 1.5, "analyze": 4.0, "predict": 1 / 3, "exceedance": 1 / 3}
MEMORY_TARGET_MB = 2000


class Run(NamedTuple):
    """One process's time, peak memory and standard output."""

    seconds: float
    megabytes: float
    output: bytes


def measure(arguments: list[object]) -> Run:
    """Run one Python process."""
    command = [sys.executable, *map(str, arguments)]
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    per_megabyte = 1e6 if sys.platform == "darwin" else 1e3
    return Run(time.perf_counter() - began, usage.ru_maxrss / per_megabyte, output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=HERE.parents[1] / "shared" / "data")
    parser.add_argument("--baseline", nargs="+", help="another baseline script and its arguments")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()

    lasers, ours = options.data / "gaas_laser.csv", ["-m", "degbayes"]
    with tempfile.TemporaryDirectory() as scratch:
        fit, maxima = Path(scratch) / "fit.nc", Path(scratch) / "maxima.csv"
        maxima.write_text("\n".join(str(random.weibullvariate(1, 2)) for _ in range(100_000)))
        jobs = {
            "baseline": options.baseline or [HERE / "plain_pymc.py", lasers],
            "fit gamma-units": [*ours, "fit", lasers, "--model", "gamma-units", "--out", fit],
            "analyze": [*ours, "analyze", lasers, "--threshold", 10],
            "predict": [*ours, "predict", fit, "--threshold", 10],
            "exceedance": [*ours, "exceedance", maxima, "--levels", "3.7,4.3"],
        }
        rounds = [{k: measure(job) for k, job in jobs.items()} for _ in range(options.repeats + 1)]

    seconds = {name: statistics.median(each[name].seconds for each in rounds[1:]) for name in jobs}
    print(f"{'job':16} {'seconds':>8} {'ratio':>6} {'target':>7} {'peak MB':>8}")
    for name in jobs:
        ratio, target = seconds[name] / seconds["baseline"], TARGETS.get(name, 1.0)
        peak = max(each[name].megabytes for each in rounds[1:])
        missed = "  MISSED" if ratio > target or peak > MEMORY_TARGET_MB else ""
        print(f"{name:16} {seconds[name]:8.1f} {ratio:6.2f} {target:7.2f} {peak:8.0f}{missed}")


if __name__ == "__main__":
    main()
