"""Small builders that many tests share."""

import itertools
from dataclasses import replace

import numpy as np
from scipy import stats

import degbayes as db

GENERATOR = np.array([[-0.8, 0.6, 0.2], [0.5, -1.2, 0.7], [0.1, 0.9, -1.0]])
SPEEDS = np.array([0.5, 1.0, 2.5])
PROCESSES = [db.Wiener(), db.Gamma(), db.InverseGaussian()]
LAWS = [db.Linear(), db.Exponential(), db.Paris()]
CLOCKS = [db.LinearClock(), db.PowerClock(), db.ParisClock(), db.ParisLogClock()]
REFERENCE = db.Reference(level=1.5, time=5.0)
VALUES = {
    "rate": 0.2,
    "sigma": 0.07,
    "exponent": 1.6,
    "power": 1.3,
    "log_growth": 0.5,
    "nu": 0.4,
    "curvature": 0.3,
    "unit_spread": 0.2,
    "generator": GENERATOR / 2,
    "speeds": SPEEDS / 1.35,
    "slowness": SPEEDS / 1.35,
    "noise": 0.05,
    "relative_noise": 0.03,
    "initial_level": 1.0,
    "initial_level_spread": 0.08,
    "exponent_spread": 0.4,
    "activation_energy": 0.3,
    "stress_exponent": 1.5,
    "stress_slope": 0.01,
    "ratio_exponent": 0.8,
    "threshold_median": 1.9,
    "threshold_spread": 0.15,
}

#: The chance that one statistical check fails by luck. The suite makes a few thousand.
FALSE_ALARM = 1e-7
SIGMAS = stats.norm.isf(FALSE_ALARM / 2)


def every_model():
    options = LAWS, PROCESSES, CLOCKS, [None, db.Switching()], [None, db.UnitEffects()]
    names = "law", "process", "clock", "environment", "unit_effects"
    return [db.Model(**dict(zip(names, p, strict=True))) for p in itertools.product(*options)]


def with_values(model, **changes):
    """The model with ordinary known parameters, starting from level 1."""
    return model.given(start=1.0, reference=REFERENCE, **values_for(model) | changes)


def values_for(model):
    values = {name: VALUES.get(name, example) for name, example in model.examples().items()}
    if "unit_correlation" in values:
        values["unit_correlation"] = [-0.4, 0.3, 0.2][: model.shape("unit_correlation")[0]]
    return values


def under(data, history):
    """The same records, with every unit under one history of stress."""
    return replace(data, stresses=history and history.take(np.zeros(len(data.units), int)))


def ending(data, lower, upper):
    """The same records, with two ages between which each unit failed."""
    lower, upper = (np.array(np.broadcast_to(x, len(data.units)), float) for x in (lower, upper))
    failures = db.Failures(data.units, lower, upper, np.arange(len(lower)), data.stresses)
    return replace(data, failures=failures)


def records(times, levels, design="levels-at-times"):
    """Inspections from rows of times and of levels, one row for each unit."""
    times, levels = np.broadcast_arrays(np.atleast_2d(times), np.atleast_2d(levels))
    units, count = times.shape
    return db.Inspections(
        tuple(str(i + 1) for i in range(units)),
        np.arange(units + 1) * count,
        np.array(times, dtype=float).ravel(),
        np.array(levels, dtype=float).ravel(),
        np.arange(times.size) + 2,
        db.Design(design),
    )


def assert_shares(hits, total, probabilities):
    """Each count of hits is a plausible binomial draw."""
    hits, law = np.asarray(hits), stats.binom(total, probabilities)
    surprise = np.minimum(law.cdf(hits), law.sf(hits - 1))
    assert (surprise > FALSE_ALARM / 2).all(), f"{hits / total} against {probabilities}"


def assert_follows(sample, points, cdf):
    """The sample has the given distribution function at the points."""
    assert not np.isnan(sample).any()
    assert_shares([(sample <= x).sum() for x in points], len(sample), cdf)


def gauss_legendre(low, high, order, panels=1):
    x, w = np.polynomial.legendre.leggauss(order)
    edges = np.linspace(low, high, panels + 1)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + x)).ravel(), (half * w).ravel()
