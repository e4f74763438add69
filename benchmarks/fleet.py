"""Time `remaining` on large fleets, as whole processes, beside the laser fit."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from speed import HERE, MEMORY_TARGET_MB, measure

import degbayes as db

GROWTH_TARGET, FIT_TARGET = 11, 10

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path, default=HERE.parents[1] / "shared" / "data")
lasers = parser.parse_args().data / "gaas_laser.csv"

with tempfile.TemporaryDirectory() as scratch:
    fit, runs = Path(scratch) / "fit.nc", {}
    fitting = ["-m", "degbayes", "fit", lasers, "--model", "gamma-units", "--seed", 1, "--out", fit]
    runs["the laser fit"] = [measure(fitting) for _ in range(2)][-1]
    for units in (100, 10_000, 100_000):
        fleet = db.load(fit).simulate(units, times=250.0 * np.arange(10), seed=1)
        fleet.to_csv(path := Path(scratch) / "fleet.csv")
        command = ["-m", "degbayes", "remaining", fit, path, "--threshold", 10, "--json"]
        runs[f"{units:,} units"] = measure(command)

del runs["100 units"]
for name, run in runs.items():
    missed = "  MISSED" * (run.megabytes > MEMORY_TARGET_MB)
    print(f"{name:14} {run.seconds:6.1f} s {run.megabytes:6.0f} MB{missed}")
for name, target in (("10,000 units", GROWTH_TARGET), ("the laser fit", FIT_TARGET)):
    ratio = runs["100,000 units"].seconds / runs[name].seconds
    print(
        f"100,000 units over {name}: {ratio:.1f}, target {target}" + "  MISSED" * (ratio > target)
    )
