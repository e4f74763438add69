"""How reliable is a unit that is graded at visits? The data are simulated."""

import degbayes as db

pump = db.MarkovSystem({("ok", "worn"): 0.01, ("worn", "ok"): 0.02, ("worn", "failed"): 0.005})
visits = pump.simulate(100, visits=range(50, 800, 50), exact="failed", seed=1)

fit = db.StateModel("panel", exact="failed", transitions=pump.transitions).fit(visits, seed=1)
forecast = fit.forecast(down="failed", start="ok")
print(forecast.to_frame())
