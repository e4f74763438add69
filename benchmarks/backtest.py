"""Backtest and check a fit of each real set of readings, and report what comes."""

import argparse
import warnings
from pathlib import Path

import degbayes as db

JOBS = [
    ("gaas_laser.csv", "inverse-gaussian-units", {}),
    ("gaas_laser.csv", "gamma", {}),
    ("alloy_a.csv", "paris-diffusion-units", {}),
    ("carbon_film_resistor.csv", "power-path", {"stresses": ["temp_c:arrhenius"]}),
    ("virkler.csv", "crack-lognormal", {"law.width": 152.4}),
    ("virkler.csv", "wiener", {}),
]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared/data"
)
folder = parser.parse_args().data

warnings.simplefilter("ignore", db.DegbayesWarning)
for file, name, settings in JOBS:
    fit = db.Model.named(name, settings).fit(folder / file, seed=1)
    checks = fit.check(backtest=True)
    failed = ", ".join(checks.paths.index[~checks.paths["passed"]]) or "none"
    print(f"{file}, {name}. Checks of paths that fail: {failed}.")
    print(f"  Coverage {checks.backtest.coverage:.2f}. {checks.backtest.verdict}", flush=True)
