"""Fit paris-switching to the Virkler panels at default settings; exit 1 unless it converges.

This takes minutes, which is why it is not among the tests.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

import degbayes as db

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared/data"
)
parser.add_argument("--seed", type=int)
options = parser.parse_args()

data = db.read_inspections(options.data / "virkler.csv")
began = time.perf_counter()
fit = db.Model.named("paris-switching").fit(data, seed=options.seed)
print(f"{fit}\nSeed {fit.seed}, {time.perf_counter() - began:.0f} s.")
print(f"Quadrature error in the total log-likelihood: {fit.diagnostics.quadrature_error:.2g}")

shares = [0.05, 0.5, 0.95]
print("5%, 50% and 95% lives, forecast:", fit.failure_time(49.8).quantile(shares).round())
print(
    "5%, 50% and 95% lives, observed:", np.quantile(data.time[data.level == 49.8], shares).round()
)
sys.exit(not fit.diagnostics.converged)
