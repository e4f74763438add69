"""Randomness along the level, and the lognormal rate: likelihood, simulator and forecasts."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import degbayes as db
from degbayes.parts.grid import Grid
from degbayes.prediction.conditions import plan
from tests import oracles
from tests.helpers import (
    GENERATOR,
    REFERENCE,
    SIGMAS,
    SPEEDS,
    assert_follows,
    gauss_legendre,
    records,
    under,
    values_for,
    with_values,
)

HEAT, WHERE = [db.Arrhenius("temp_c", reference=50)], {"temp_c": {0: 45, 2: 60}}
EFFECTS, SHARES = ["rate", "exponent"], np.array([0.02, 0.3, 0.7, 0.98])
LEVEL = {"axis": "level", "law": db.Cubic(width=12)}
CHAIN = LEVEL | {"environment": "switching", "process": "inverse-gaussian"}
LOGNORMAL = {"environment": "lognormal", "process": None, "law": "paris"}
MODELS = {
    "steady": db.Model(**LEVEL, process="inverse-gaussian", unit_effects="rate"),
    "pooled": db.Model(**CHAIN, clock="power", stresses=HEAT),
    "switching": db.Model(**CHAIN, unit_effects=EFFECTS),
    "falling": db.Model(**CHAIN | {"law": "exponential"}, direction="falling"),
    "lognormal": db.Model(**LOGNORMAL | LEVEL, unit_effects=EFFECTS, stresses=HEAT),
    "in-time": db.Model(**LOGNORMAL, unit_effects=EFFECTS),
    "in-time-falling": db.Model(
        **LOGNORMAL | {"law": "linear"}, clock="power", direction="falling"
    ),
}
PLAIN = pytensor.compile.Mode("py", None)


def setting(name):
    """A model with known values, its stresses, and the levels or the times of two steps."""
    model = MODELS[name]
    points = (
        np.array([0, 2.0, 4.0])
        if model.axis == "time"
        else 1 + model.sign * np.array([0, 0.3, 0.6])
    )
    if model.axis == "time":
        points = model.clock.unwarp(np, points, values_for(model), REFERENCE)
    grid = 2.0 if model.axis == "time" else points
    scatter = {"sigma": 0.15} if model.environment.markov else {}
    return (
        model,
        with_values(model, grid=grid, **scatter),
        WHERE if model.stresses else None,
        points,
    )


def laid_out(model, chosen, seen, where):
    pair = (
        (chosen, seen, "levels-at-times")
        if model.axis == "time"
        else (seen, chosen, "times-at-levels")
    )
    return under(records(*pair), plan(model, where))


@pytest.mark.parametrize("name", MODELS)
def test_the_three_faces_agree(name):
    model, known, where, points = setting(name)
    threshold = 1 + 0.6 * model.sign
    life = known.failure_time(threshold, where=where)
    ages = life.quantile(SHARES)
    assert_follows(life.sample(6000, seed=1), ages, SHARES)

    if model.axis == "level":
        law, centre, begin = life, ages[1], 0.0
        paths = known.simulate(6000, levels=points[1:], where=where, seed=2)
        ends, marks = paths.time[paths.level == threshold], ages
    else:
        law, begin = known.level(points[-1]), 1.0
        paths = known.simulate(6000, times=points[1:], seed=2)
        ends, marks = np.full(6000, np.inf), law.quantile(SHARES[:3])
        ends[paths.owner[paths.time == points[-1]]] = paths.level[paths.time == points[-1]]
        centre = marks[1]
    assert_follows(ends, marks, SHARES[: len(marks)])

    # The likelihood of two steps, integrated over the first, is the forecast's density.
    pieces = [begin, 2.0, centre] if where else [begin, centre]
    middles, weights = np.hstack([gauss_legendre(*ends, 12, panels=5) for ends in pairwise(pieces)])
    seen = np.column_stack([np.full_like(middles, begin), middles, np.full_like(middles, centre)])
    joint = np.exp(known.log_likelihood(laid_out(model, points, seen, where)).iloc[0])
    sampled = model.varying or not model.environment.markov
    assert_allclose(np.abs(weights) @ joint, law.pdf(centre), rtol=0.01 if sampled else 2e-4)


@pytest.mark.parametrize("name", ["switching", "lognormal", "in-time"])
def test_remaining_life_follows_bayes_rule(name):
    model, known, where, points = setting(name)
    past = [1.0, 1.3] if model.axis == "time" else [0.0, 3.0]
    first = laid_out(model, points[:2], past, where)
    life = known.remaining_life(first, 1.6)["1"]
    assert_follows(life.sample(6000, seed=3), life.quantile(SHARES), SHARES)

    # The next step's law, given the record, is a ratio of likelihoods.
    wait = life.quantile(0.4) if model.axis == "level" else 2.0
    ends, weights = gauss_legendre(past[1], past[1] + wait if model.axis == "level" else 1.6, 16, 2)
    seen = np.column_stack([np.tile(past, (len(ends), 1)), ends])
    joint = known.log_likelihood(laid_out(model, points, seen, where)).iloc[0]
    share = weights @ np.exp(joint - known.log_likelihood(first).iloc[0, 0])
    assert_allclose(share, 0.4 if model.axis == "level" else life.sf(wait), rtol=0.01)


@pytest.mark.parametrize("name", ["pooled", "lognormal"])
def test_the_level_along_the_level_is_the_inverse_of_the_time(name):
    model = MODELS[name]
    level = with_values(model, grid=np.linspace(1, 3, 101)).level(3.0, where=WHERE)
    marks = np.array([1.3, 1.6, 2.0])
    assert 0.1 < level.cdf(1.6) < 0.9
    assert_follows(level.sample(1000, seed=4), marks, level.cdf(marks))
    inner, weights = gauss_legendre(1.5, 1.7, 3)
    assert_allclose(weights @ level.pdf(inner), np.diff(level.cdf([1.5, 1.7])), rtol=0.02)


@pytest.mark.parametrize("process", ["wiener", "gamma"])
def test_far_tails_along_the_level_keep_their_digits(process):
    """Under the linear law, time and level just swap their roles."""
    shared = {"rate": 1, "sigma": 0.2, "generator": GENERATOR}
    along = db.Model(axis="level", process=process, environment="switching")
    life = along.given(slowness=SPEEDS, **shared).failure_time(20)
    level = (
        db.Model(process=process, environment="switching").given(speeds=SPEEDS, **shared).level(20)
    )
    early, late = np.array([5.0, 8, 11, 20]), np.array([35.0, 50, 56, 70])
    assert max(level.logcdf(5), level.logsf(70)) < -30
    assert_allclose(life.logcdf(early), level.logcdf(early), atol=1e-3)
    assert_allclose(life.logsf(late), level.logsf(late), atol=1e-3)


def test_far_tails_of_a_lognormal_rate_match_importance_sampling():
    edges, scatter = np.linspace(1, 3, 21), (0.15**2, 0.5, 0.05**2)
    life = with_values(db.Model(**LOGNORMAL, axis="level"), grid=edges).failure_time(3)
    covariance = oracles.step_covariance(np.diff(edges), *scatter)
    sizes = np.diff(edges**-0.6) / -0.6 * 1.5**1.6 / 0.2 * np.exp(-np.diag(covariance) / 2)
    root, rng = np.linalg.cholesky(covariance), np.random.default_rng(0)
    direction = root.T @ sizes / np.linalg.norm(root.T @ sizes)
    for shift in (-6.0, 6.0):
        z = rng.standard_normal((100_000, len(sizes))) + shift * direction
        times, age = np.exp(z @ root.T) @ sizes, np.exp(shift * root @ direction) @ sizes
        weights = np.exp(shift**2 / 2 - shift * z @ direction) * (shift * (times - age) > 0)
        error = np.hypot(weights.std() / weights.mean() / np.sqrt(len(z)), 0.005)
        found = life.cdf(age) if shift < 0 else life.sf(age)
        assert found == pytest.approx(weights.mean(), rel=SIGMAS * error)


def test_the_mean_life_of_a_lognormal_rate_does_not_depend_on_the_grid():
    model = db.Model(**LOGNORMAL, axis="level")
    exact = (2**-0.6 - 1) / -0.6 * 1.5**1.6 / 0.2
    for cells in (4, 400):
        lives = (
            with_values(model, grid=np.linspace(1, 2, cells + 1))
            .failure_time(2)
            .sample(4000, seed=5)
        )
        assert abs(lives.mean() - exact) < SIGMAS * stats.sem(lives)


def test_the_grid_is_extended_by_its_rule():
    edges = Grid(np.array([10.0, 10.2, 10.6]), positive=True).cut(1.0, 100.0)
    widths = np.diff(edges)
    assert_allclose(edges[(edges > 9.5) & (edges < 11.5)], [9.6, 9.8, 10, 10.2, 10.6, 11, 11.4])
    assert (widths / edges[1:]).max() == pytest.approx(0.05)
    assert widths[-2] == pytest.approx(0.02 * (edges[-3] - 10.6))


@pytest.mark.parametrize("name", MODELS)
def test_the_pymc_distribution_has_the_same_density_and_draws(name):
    model, known, where, points = setting(name)
    schedule = {"times" if model.axis == "time" else "levels": points[1:]}
    data = known.simulate(3, **schedule, where=where, seed=6)
    parameters, known = (
        values_for(model) | {"reference": REFERENCE},
        with_values(model, grid=points[1] if model.axis == "time" else points),
    )
    if model.environment.markov and model.varying:
        # Units that differ from the median in their rates alone are plain models of their own.
        plain, factors = model.changed(unit_effects=None), np.array([0.8, 1.0, 1.3])
        each = [
            with_values(plain, rate=0.2 * f).log_likelihood(data).iloc[0, k]
            for k, f in enumerate(factors)
        ]
        parameters = values_for(plain) | {"reference": REFERENCE, "unit_multiplier": factors}
        parameters |= {"exponent": np.full(3, 1.6)} if "exponent" in model.varying else {}
        known = with_values(plain)
    else:
        each = known.log_likelihood(data).iloc[0]
    seen = (data.level if model.axis == "time" else data.time)[data.time > 0]
    logp = pm.logp(db.DegradationPath.dist(model, data, **parameters), seen)
    assert_allclose(logp.eval(mode=PLAIN), np.sum(each), rtol=1e-9)

    many = known.simulate(1000, **schedule, where=where, seed=7)
    for key, value in (("unit_multiplier", 1.0), ("exponent", 1.6)):
        if np.ndim(parameters.get(key, 0)):
            parameters[key] = np.full(1000, value)
    drawn = pm.draw(
        db.DegradationPath.dist(model, many, **parameters), random_seed=8, mode="FAST_COMPILE"
    )
    last = np.diff(many.owner[many.time > 0], append=-1) != 0
    ours = (many.level if model.axis == "time" else many.time)[many.time > 0]
    assert stats.ks_2samp(drawn[last], ours[last]).pvalue > special.ndtr(-SIGMAS)


@pytest.mark.parametrize(
    "model",
    [MODELS["pooled"].changed(stresses=[]), db.Model(process="gamma", environment="switching")],
    ids=["level", "time"],
)
def test_smoothed_states_follow_bayes_rule(model):
    """The state after one step splits a record into two, each with its own likelihood."""
    chosen, seen = [1.0, 1.5, 2.5], [0.0, 2.0, 6.5]
    if model.axis == "time":
        chosen, seen = [0.0, 1.0, 3.0], [1.0, 1.15, 1.8]
    data, known = laid_out(model, chosen, seen, None), with_values(model)
    smoothed = known.smoothed_states(data).to_numpy()
    for reading in (0, 1):
        before = laid_out(model, chosen[: reading + 1], seen[: reading + 1], None)
        after = replace(
            data,
            offsets=np.array([0, 3 - reading]),
            time=data.time[reading:],
            level=data.level[reading:],
        )
        likelihoods = []
        for law in np.eye(3):
            given = with_values(model, initial_law=law)
            given._population = replace(given._population, origin=None)
            likelihoods.append(np.exp(given.log_likelihood(after).iloc[0, 0]))
        joint = known.filtered_states(before).iloc[0] * likelihoods
        assert_allclose(smoothed[reading], joint / joint.sum(), atol=1e-6)


def test_smoothed_states_allow_for_a_units_effects():
    """A unit that is steadily slow is a slow unit, and says little of its states."""
    levels = np.linspace(1, 3, 21)
    model = db.Model(**CHAIN | {"law": "linear"}, unit_effects="rate")
    data = records(9 * (levels - 1), levels, "times-at-levels")
    factors, weights = gauss_legendre(-2.5, 2.5, 8, panels=25)
    plain = [
        with_values(model.changed(unit_effects=None), rate=0.2 * np.exp(f), sigma=0.3)
        for f in factors
    ]
    weights *= stats.norm(0, 0.3).pdf(factors) * [
        np.exp(k.log_likelihood(data).iloc[0, 0]) for k in plain
    ]
    exact = np.average([k.smoothed_states(data) for k in plain], axis=0, weights=weights)
    known = with_values(model, sigma=0.3, unit_spread=0.3)
    assert_allclose(known.smoothed_states(data), exact, atol=0.02)
    assert known.log_likelihood(data).iloc[0, 0] == pytest.approx(np.log(weights.sum()), abs=0.02)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (CHAIN | {"process": None}, "needs a process.*inverse-gaussian"),
        (LOGNORMAL | {"process": "gamma"}, "its own noise.*'none'"),
        (CHAIN | {"measurement": "normal"}, "gauge error.*runs along time"),
        (LOGNORMAL | {"threshold": "weibull"}, "random threshold"),
        (CHAIN | {"law": "forman", "unit_effects": "criticality"}, "not on 'criticality'"),
    ],
)
def test_what_has_no_exact_likelihood_is_refused(fields, message):
    with pytest.raises(db.ModelError, match=message):
        db.Model(**fields)


@pytest.mark.parametrize(
    ("name", "design"), [("switching", "levels-at-times"), ("in-time", "times-at-levels")]
)
def test_each_axis_takes_its_own_design(name, design):
    with pytest.raises(db.ModelError, match="--set axis="):
        MODELS[name].fit(records([0, 1, 2], [1, 1.2, 1.5], design))


def test_a_horizon_within_one_cell_has_the_noise_of_its_own_width():
    values = {"rate": 1.0, "log_rate_sd": 0.02, "memory": 1000.0, "step_noise": 0.5}
    life = db.Model(environment="lognormal", process=None).given(**values).failure_time(10)
    ages = np.array([7.0, 8.0, 11.0])
    sd = np.sqrt([oracles.step_covariance(np.array([t]), 0.02**2, 1000, 0.25).item() for t in ages])
    exact = stats.lognorm(sd, scale=ages * np.exp(-(sd**2) / 2)).sf(10)
    assert_allclose(life.cdf(ages), exact, rtol=1e-4)
    assert_follows(life.sample(2000, seed=9), ages, exact)


def test_a_tail_that_single_noisy_steps_carry_is_flagged():
    model = db.Model(axis="level", environment="lognormal", process=None)
    life = model.given(rate=1, log_rate_sd=0.01, memory=1, step_noise=1, grid=[0, 1]).failure_time(
        20
    )
    with pytest.warns(db.ApproximationWarning, match="a few noisy steps"):
        life.sf(90)


def test_a_time_with_a_sharp_edge_keeps_its_tails_or_says_that_it_cannot():
    known = db.Model(axis="level", process="gamma").given(rate=1, sigma=1, grid=[0, 1])
    shares = np.array([1e-9, 1e-4, 0.5])
    assert_allclose(known.failure_time(2).cdf(stats.gamma(2).ppf(shares)), shares, rtol=1e-6)
    curved = with_values(db.Model(axis="level", process="gamma", law="paris"), sigma=1.0)
    with pytest.warns(db.ApproximationWarning, match="are not resolved"):
        curved.failure_time(2).cdf(1.0)


def test_nothing_lies_past_the_specimens_edge():
    known = with_values(db.Model(**LOGNORMAL | {"law": db.Paris(width=5)}, axis="level"))
    level = known.level(known.failure_time(2.4999).quantile(0.5))
    assert level.quantile(0.3) < 2.5
    assert level.quantile(0.7) == np.inf
    with pytest.raises(db.QuestionError, match="level 3 is at or past the specimen's edge"):
        known.simulate(1, levels=[2, 3])


def test_a_law_that_is_undefined_on_the_way_is_refused():
    law = db.CustomLaw(name="short", function=lambda xp, z: -xp.log(1 - z / 3))
    with pytest.raises(db.QuestionError, match=r"undefined at the level 3\.0"):
        with_values(db.Model(**LOGNORMAL | {"law": law})).failure_time(3.5)
