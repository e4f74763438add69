"""Which model should I believe, does it fit, and what do I hand over? The data are simulated."""

from pathlib import Path

import degbayes as db

wear = Path(__file__).with_name("simulated_wear.csv")
found = db.analyze(wear, threshold=0.8, models=["gamma", "gamma-units"], seed=1)
print(found.comparison)
print(found.checks)
found.report("report.html")
