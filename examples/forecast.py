"""From readings to a forecast, in Python."""

from pathlib import Path

import degbayes as db

data = db.read_inspections(Path(__file__).with_name("simulated_wear.csv"))
fit = db.Model.named("gamma-units").fit(data, seed=1)
print(fit)

life = fit.failure_time(threshold=0.8)
print(f"\n10% of new pads fail by {life.quantile(0.1):,.0f} hours")
mean, lower, upper = life.cdf_band(3000)
print(f"P(failed by 3,000 hours) = {mean:.3f}, 90% interval {lower:.3f} to {upper:.3f}")
print(f"P(wear above 0.5 mm at 2,000 hours) = {fit.level(at=2000).sf(0.5):.3f}\n")
print(fit.remaining_life(threshold=0.8).table().round(2))
