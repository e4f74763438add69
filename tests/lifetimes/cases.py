"""Simulated failures, and a slow reference that shares no code with the package."""

import numpy as np
import xarray as xr
from scipy import stats

from degbayes.api.lifetimes import Lifetime, LifetimeFit
from degbayes.data import Failures, Histories
from degbayes.lifetimes.problem import pose
from degbayes.lifetimes.record import LifetimeRecord
from degbayes.posterior.diagnostics import Diagnostics

SCIPY = {
    "weibull": lambda scale, shape: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda scale, shape: stats.lognorm(shape, scale=scale),
    "exponential": lambda scale, shape=None: stats.expon(scale=scale),
    "inverse-gaussian": lambda scale, shape: stats.invgauss(shape**2, scale=scale / shape**2),
}
SHAPES = {"weibull": 2.5, "lognormal": 0.5, "exponential": 1.0, "inverse-gaussian": 0.6}
QUICK = {"chains": 2, "draws": 650, "tune": 100}


def failures(lower, upper, stresses=None, **columns):
    lower, upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
    if columns:
        stresses = Histories.constant(list(columns), np.column_stack(list(columns.values())))
    names = tuple(str(i + 1) for i in range(len(lower)))
    return Failures(names, lower, upper, np.arange(len(lower)) + 2, stresses, "hours")


def observe(lives, stop=np.inf, look=None, stresses=None, **columns):
    """Stop the test at ``stop``; every other unit is only looked at every ``look``."""
    lower, upper = np.array(lives), np.array(lives)
    if look:
        lower[::2] = np.floor(lives[::2] / look) * look
        upper[::2] = lower[::2] + look
    running = lives > stop
    lower, upper = np.where(running, stop, lower), np.where(running, np.inf, upper)
    return failures(lower, upper, stresses, **columns)


def arrhenius(celsius, energy, reference):
    return np.exp(energy / 8.617333262e-5 * (1 / (reference + 273.15) - 1 / (celsius + 273.15)))


def step_test(amounts, first, then, switch, speed):
    """Lives and histories of units that run at ``first`` until ``switch``, and ``then`` after."""
    early = amounts / speed(first)
    lives = np.where(early < switch, early, switch + (early - switch) * speed(first) / speed(then))
    count = len(amounts)
    since = np.column_stack([np.zeros(count), np.broadcast_to(switch, count)]).ravel()
    values = np.column_stack([first, then]).reshape(-1, 1).astype(float)
    return lives, Histories(("temp_c",), 2 * np.arange(count + 1), since, values)


def unit_logs(law, data, speed=lambda stress: 1.0):
    """Each unit's log-likelihood (first axis) under a frozen SciPy law."""
    logs = []
    for i, (lower, upper) in enumerate(zip(data.lower, data.upper, strict=True)):
        own = data.stresses.take([i]) if data.stresses else Histories.constant(["none"], [0.0])
        spells = list(zip(own.since, [*own.since[1:], np.inf], own.values[:, 0], strict=True))

        def exposure(t, spells=spells):
            return sum((min(t, b) - a) * speed(s) for a, b, s in spells if a < t)

        with np.errstate(all="ignore"):
            if lower == upper:
                pace = next(speed(s) for a, b, s in spells if a < lower <= b)
                logs.append(law.logpdf(exposure(lower)) + np.log(pace))
            else:
                logs.append(np.log(law.sf(exposure(lower)) - law.sf(exposure(upper))))
    return np.nan_to_num(np.array(logs), nan=-np.inf, neginf=-np.inf)


def fit_with(law, data, *draws, stresses=(), diagnostics=None):
    """A fit whose draws of each parameter are given, so that no sampler runs."""
    problem = pose(Lifetime(law, stresses=stresses), data)
    columns = zip(problem.sampled, draws, strict=False)
    posterior = xr.Dataset({k: (("chain", "draw"), np.atleast_2d(v) * 1.0) for k, v in columns})
    diagnostics = diagnostics or Diagnostics(1.0, 1000.0, 0)
    return LifetimeFit(LifetimeRecord(problem, posterior, xr.Dataset(), diagnostics, 1))
