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
    paths = fit.check().paths
    print(f"{file}, {name}. Fails: {', '.join(paths.index[~paths['passed']]) or 'nothing'}.")
    for folds in (1, 3):
        test = fit.backtest(folds=folds)
        print(f"  {folds} fold(s): coverage {test.coverage:.2f}. {test.verdict}", flush=True)
