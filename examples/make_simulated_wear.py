"""Print the demo's data set, simulated_wear.csv. No real part was measured."""

import numpy as np

import degbayes as db

rng = np.random.default_rng(0)
pads = db.Model.named("gamma-units").given(rate=1.5e-4, sigma=8e-4, unit_spread=0.25)
visits = [np.cumsum(10 * rng.integers(35, 65, size=rng.integers(6, 11))) for _ in range(12)]
table = pads.simulate(12, times=visits, seed=rng).to_frame()

print("# SIMULATED DATA: a gamma process with unit effects, from examples/make_simulated_wear.py")
print("pad,hours,wear_mm")
for unit, time, level in table.itertuples(index=False):
    print(f"P{unit},{time:.0f},{level:.4f}")
