"""What if my model has no likelihood? Pits of heavy-tailed depth. The data are simulated."""

import numpy as np

import degbayes as db


def pitting(
    rng: np.random.Generator, times: np.ndarray, start: float, pits: float, depth: float
) -> np.ndarray:
    levels = np.full(len(times), start)
    for k in range(1, len(times)):
        count = rng.poisson(pits * (times[k] - times[k - 1]))
        levels[k] = levels[k - 1] + depth * rng.pareto(4.0, count).sum()
    return levels


priors = {"pits": "LogNormal(median=1, log_sd=0.7)", "depth": "LogNormal(median=0.5, log_sd=1)"}
model = db.Model(process=db.CustomSimulator(name="pitting", simulate=pitting, parameters=priors))

fit = model.fit(model.given(pits=2, depth=0.3).simulate(12, times=range(21), seed=1), seed=1)
print(fit)
print(fit.failure_time(threshold=4).to_frame())
