"""The baseline: a gamma process with unit effects on the lasers, in PyMC alone.

Usage: plain_pymc.py gaas_laser.csv
"""

import sys

import arviz as az
import pandas as pd
import pymc as pm

readings = pd.read_csv(sys.argv[1])
unit, names = pd.factorize(readings["unit"])
steps = readings.groupby("unit").diff().assign(unit=unit).dropna()
kilohours = steps["hours"].to_numpy() / 1000

with pm.Model():
    median, spread = pm.Normal("log_median", 0, 2), pm.HalfNormal("spread", 0.5)
    rate = pm.LogNormal("rate", median, spread, shape=len(names))
    shape_rate = pm.LogNormal("shape_rate", 3.4, 2)
    pm.Gamma(
        "rise",
        alpha=shape_rate * kilohours,
        beta=shape_rate / rate[steps["unit"].to_numpy()],
        observed=steps["current_increase_pct"],
    )
    trace = pm.sample(chains=4, random_seed=1, progressbar=False)
print(az.summary(trace))
