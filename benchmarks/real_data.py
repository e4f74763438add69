"""Run `analyze` as typed on the real data sets, with every candidate; exit 1 unless all converge.

The tests fit only some of these candidates, because each takes a while to compile.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

JOBS = {
    "gaas_laser.csv": "--threshold 10",
    "alloy_a.csv": "--threshold 1.6",
    "carbon_film_resistor.csv": "--threshold 5 --stress temp_c:arrhenius --where temp_c=50",
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared/data"
)
parser.add_argument("--seed", default="1")
options = parser.parse_args()

converged = True
for name, flags in JOBS.items():
    command = ["-m", "degbayes", "analyze", str(options.data / name), *flags.split()]
    command += ["--quantiles", "0.1,0.5,0.9", "--seed", options.seed, "--json", "--quiet"]
    began = time.perf_counter()
    answer = json.loads(subprocess.check_output([sys.executable, *command]))
    lives = ", ".join(f"{life:,.0f}" for life in answer["life"]["quantiles"].values())
    print(f"{name}: {time.perf_counter() - began:.0f} s; 10%, 50% and 90% lives {lives}")
    for row in answer["ranking"]:
        state = "converged" if row["converged"] else "NOT CONVERGED"
        print(f"  {row['model']:30} elpd {row['elpd']:7.1f}  weight {row['weight']:.2f}  {state}")
        converged &= row["converged"]
sys.exit(not converged)
