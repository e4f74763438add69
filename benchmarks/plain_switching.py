"""The baseline for cracks: a hidden Markov model of Virkler's panels, in PyMC alone.

It freezes the state over each step, which only approximates the exact likelihood.

Usage: plain_switching.py virkler|virkler-gradient virkler.csv
"""

import json
import sys
import timeit

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

job, path = sys.argv[1:]
cycles = pd.read_csv(path).pivot_table("cycles", "length_mm", "specimen")
edges, kilocycles = cycles.index.to_numpy(), cycles.diff().to_numpy()[1:] / 1000
widths = np.diff(edges).round(6)
centres = (edges[1:] + edges[:-1]) / 2
x = np.log(centres / np.cos(np.pi * centres / 152.4) / 22)

with pm.Model() as model:
    cubic = pm.Normal("cubic", [-1.7, 1.5, 0, 0], 1)
    log_steps = pm.LogNormal("log_steps", -1.6, 0.5, shape=2)
    jumps = pm.LogNormal("jumps", -1.5, 1, shape=(3, 2))
    sigma = pm.LogNormal("sigma", -2.3, 0.5)

    others = np.array([np.delete(np.eye(3), i, axis=0) - np.eye(3)[i] for i in range(3)])
    generator = (jumps[..., None] * others).sum(axis=1)
    first = pt.linalg.solve(1 + generator.T, pt.ones(3), b_ndim=1)
    relative = pt.exp(np.tri(3, 2, -1) @ log_steps)
    exposure = widths[:, None, None] * relative / (first @ relative)
    pace = pt.exp(-(x[:, None] ** np.arange(4)) @ cubic)[:, None, None]
    step = pm.Wald.dist(mu=pace * exposure, lam=pace * (exposure / sigma) ** 2)
    logs = pm.logp(step, kilocycles[..., None])
    peaks = logs.max(axis=-1, keepdims=True)
    distinct, which = np.unique(widths, return_inverse=True)
    transitions = pt.stack([pt.linalg.expm(width * generator) for width in distinct])[which]

    def update(
        emission: pt.TensorVariable, transition: pt.TensorVariable, law: pt.TensorVariable
    ) -> tuple:
        evidence = (law * emission).sum(axis=-1, keepdims=True)
        return (law * emission / evidence) @ transition, evidence

    _, evidences = pytensor.scan(
        update,
        sequences=[pt.exp(logs - peaks), transitions],
        outputs_info=[pt.tile(first, (kilocycles.shape[1], 1)), None],
        return_updates=False,
    )
    pm.Potential("records", (pt.log(evidences) + peaks).sum())

if job == "virkler":
    trace = pm.sample(model=model, chains=4, random_seed=1, progressbar=False)
    print(json.dumps({"min_ess_bulk": float(az.summary(trace, round_to="none")["ess_bulk"].min())}))
else:
    both = model.compile_fn([model.logp(), model.dlogp()], inputs=model.value_vars)
    point = model.initial_point()
    seconds = timeit.repeat(lambda: both(point), number=1, repeat=200)
    print(json.dumps({"seconds_per_gradient": float(np.median(seconds))}))
