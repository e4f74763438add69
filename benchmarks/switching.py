"""Time the switching crack model on Virkler's panels, side by side with plain PyMC.

Run it on a quiet machine. The baseline's fit takes several minutes.
"""

import argparse
import json
import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
from speed import measure
from threadpoolctl import threadpool_limits

import degbayes as db
from degbayes.inference.density import Density
from degbayes.inference.fitting import coarsen, quadrature_error
from degbayes.parts.problem import pose

HERE = Path(__file__).resolve().parent
MODEL, SETTINGS = "crack-switching-pooled", {"law.width": 152.4}


def gradient(table: pd.DataFrame, fit: db.Fit, fineness: float | None) -> tuple[float, Density]:
    """The median seconds for the density and its gradient, at the draws of a fit."""
    density = Density(pose(db.Model.named(MODEL, SETTINGS), db.read_inspections(table)))
    draws = fit.record.population.thin(200).values
    priors = density.problem.sampled
    points = np.hstack([p.to_free(draws[name]).reshape(200, -1) for name, p in priors.items()])
    if fineness is None:
        coarsen(density, points)
        error = quadrature_error(density, points)
        print(f"Fineness {density.fineness}, for a total error of {error:.2g}.")
    else:
        density.fineness = fineness
    with threadpool_limits(1):
        seconds = [timeit.timeit(lambda p=p: density(p), number=1) for p in points]
    return float(np.median(seconds)), density


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=HERE.parents[1] / "shared" / "data")
    parser.add_argument("--baseline", type=Path, help="another script that takes the job's name")
    options = parser.parse_args()
    panels = options.data / "virkler.csv"

    def baseline(job: str) -> list[object]:
        return (
            [options.baseline, job]
            if options.baseline
            else [HERE / "plain_switching.py", job, panels]
        )

    with tempfile.TemporaryDirectory() as scratch:
        saved = Path(scratch) / "fit.nc"
        ours = ["-m", "degbayes", "fit", panels, "--model", MODEL, "--out", saved, "--seed", 1]
        ours += [f"--set={key}={value}" for key, value in SETTINGS.items()]
        measure([*ours, "--draws", 20])
        run, fit = measure(ours), db.load(saved)
    rate = fit.diagnostics.min_ess / run.seconds
    print(
        f"{fit.diagnostics}\n{run.seconds:.1f} s and {run.megabytes:.0f} MB: {rate:.1f} a second."
    )

    table = pd.read_csv(panels)
    seconds, density = gradient(table, fit, None)
    plain = json.loads(measure(baseline("virkler-gradient")).output)["seconds_per_gradient"]
    print(
        f"Gradient: {1e3 * seconds:.2f} ms against {1e3 * plain:.2f}, or {plain / seconds:.1f} x."
    )

    copies = pd.concat(table.assign(specimen=table["specimen"] + 100 * k) for k in range(10))
    more_units = gradient(copies, fit, density.fineness)[0] / seconds
    steps = np.linspace(0, 163, 1631)
    finer = pd.concat(
        pd.DataFrame({name: np.interp(steps, range(164), own[name]) for name in own}).round(6)
        for _, own in table.groupby("specimen")
    )
    more_readings = gradient(finer, fit, density.fineness)[0] / seconds
    print(
        f"Ten times the units cost {more_units:.1f} x, and the readings {more_readings:.1f} x.",
        flush=True,
    )

    run = measure(baseline("virkler"))
    effective = json.loads(run.output)["min_ess_bulk"]
    print(f"Baseline: {effective:.0f} effective draws in {run.seconds:.0f} s.")
    print(f"Effective draws a second: {rate * run.seconds / effective:.0f} times the baseline's.")


if __name__ == "__main__":
    main()
