"""When does a system that drifts back to health escape? The data are simulated."""

import degbayes as db

model = db.Model.named("ornstein-uhlenbeck")
truth = model.given(wear=0.2, repair=1, sigma=0.1, start=0.2)
fit = model.fit(truth.simulate(10, times=[t / 2 for t in range(60)], seed=1), seed=1)

band = fit.failure_time(threshold=0.5).cdf_band(100)
print(f"P(failed by 100) = {band.mean:.3f}, 90% interval {band.lower:.3f} to {band.upper:.3f}")
print(db.OrnsteinUhlenbeck(0.2, 1, 0.1).small_noise.escape_log_mean(0.5, start=0.2))
