"""When do I inspect or replace, and how many will fail? The data are simulated."""

from pathlib import Path

import degbayes as db

fit = db.Model.named("gamma-units").fit(Path(__file__).with_name("simulated_wear.csv"), seed=1)

fleet = fit.remaining_life(threshold=0.8)
print(fleet.next_inspections(risk=0.01))
print(fleet.fleet_failures(within=1000))

life = fit.failure_time(threshold=0.8)
age = life.replacement_age(preventive=100, failure=1000)
policy = life.inspection_policy(inspection=5, preventive=100, failure=1000)
print(age, policy, sep="\n")
