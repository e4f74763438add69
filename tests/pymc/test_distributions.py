"""The PyMC distributions against the NumPy side, mostly without compiling."""

import itertools

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError

import degbayes as db
from tests.helpers import (
    CLOCKS,
    LAWS,
    PROCESSES,
    REFERENCE,
    SIGMAS,
    VALUES,
    assert_follows,
    records,
    with_values,
)

# Every law with every clock, and along the way every process in both environments.
MODELS = [
    db.Model(
        law=law,
        clock=clock,
        process=PROCESSES[(i + i // 4) % 3],
        environment=db.Switching() if i % 2 else None,
    )
    for i, (law, clock) in enumerate(itertools.product(LAWS, CLOCKS))
]
TIMES = [[1.0, 2.5, 5.0], [4.0], [0.5, 0.7, 3.0, 4.5]]


def label(model):
    return model.label


def parameters(model):
    return {name: VALUES[name] for name in model.examples()} | {"reference": REFERENCE}


def evaluate(outputs, given=None):
    return pytensor.function(list(given or {}), outputs, mode="FAST_COMPILE")(
        *(given or {}).values()
    )


def draw(variable):
    return pm.draw(variable, random_seed=1, mode="FAST_COMPILE")


def observed(data):
    later = np.diff(data.owner, prepend=-1) == 0
    return (data.time if data.design == "times-at-levels" else data.level)[later]


def assert_gradient(logp, symbols, values):
    gradient = evaluate(
        pt.grad(logp, list(symbols.values())), {symbols[k]: values[k] for k in symbols}
    )
    function = pytensor.function(list(symbols.values()), logp, mode="FAST_COMPILE")
    for i, name in enumerate(symbols):
        nudge = 1e-6 * (np.arange(len(symbols)) == i)
        high, low = (function(*([values[k] for k in symbols] + s * nudge)) for s in (1, -1))
        assert_allclose(gradient[i], (high - low) / 2e-6, rtol=1e-5, atol=1e-6, err_msg=name)


def symbolic(model):
    return {name: pt.dscalar(name) for name in model.examples() if np.ndim(VALUES[name]) == 0}


@pytest.mark.parametrize("model", MODELS, ids=label)
def test_the_path_logp_is_the_likelihood(model):
    known = with_values(model)
    schedules = [{"times": TIMES}] + [{"levels": [1.2, 1.5, 1.9]}] * (not model.process.monotone)
    for schedule in schedules:
        data, symbols = known.simulate(3, seed=1, **schedule), symbolic(model)
        path = db.DegradationPath.dist(model, data, **parameters(model) | symbols)
        logp, given = pm.logp(path, observed(data)), {s: VALUES[k] for k, s in symbols.items()}
        assert_allclose(evaluate(logp, given), known.log_likelihood(data).sum(axis=1), atol=1e-5)
        assert_gradient(logp, symbols, VALUES)


@pytest.mark.parametrize("model", MODELS, ids=label)
def test_the_failure_time_is_the_predicted_life(model):
    life, ages = with_values(model).failure_time(1.9), np.array([-1.0, 2.5, 5.0, 8.0])
    variable = db.FailureTime.dist(model, threshold=1.9, start=1, size=4, **parameters(model))
    logs = evaluate([f(variable, ages) for f in (pm.logp, pm.logcdf, pm.logccdf)])
    assert_allclose(logs, [life.logpdf(ages), life.logcdf(ages), life.logsf(ages)], atol=1e-4)

    many = db.FailureTime.dist(model, threshold=1.9, start=1, size=(50, 60), **parameters(model))
    assert_follows(draw(many).ravel(), ages, life.cdf(ages))


@pytest.mark.parametrize("model", MODELS[::5], ids=label)
def test_censored_failure_times_have_gradients(model):
    symbols = symbolic(model)
    life = db.FailureTime.dist(
        model, threshold=[1.9, 1.8, 2], start=1, **parameters(model) | symbols
    )
    logp = pm.logp(pm.Censored.dist(life, lower=3.5, upper=6.0), np.array([3.5, 5.0, 6.0])).sum()
    assert_gradient(logp, symbols, VALUES)


@pytest.mark.parametrize("model", MODELS, ids=label)
def test_path_draws_follow_the_level_law(model):
    data = records([0, 2, 5], np.tile([1.0, 1.4, 1.9], (3000, 1)))
    ends = draw(db.DegradationPath.dist(model, data, **parameters(model)))[1::2]
    levels = np.array([1.6, 1.9, 2.3])
    assert_follows(ends, levels, with_values(model).level(5).cdf(levels))


def test_draws_of_times_follow_the_life_law():
    model = db.Model(law=db.Paris(), process=db.Wiener(), clock=db.PowerClock())
    data = records(np.tile([0, 2, 5], (2000, 1)), [1.0, 1.4, 1.9], "times-at-levels")
    ends = draw(db.DegradationPath.dist(model, data, **parameters(model)))[1::2]
    assert_follows(ends, [4, 5, 6], with_values(model).failure_time(1.9).cdf([4, 5, 6]))


def test_a_failure_time_under_stress_on_a_falling_signal():
    stress = db.Arrhenius("temp_c", reference=50)
    model = db.Model(process="gamma", clock="power", stresses=[stress], direction="falling")
    variable = db.FailureTime.dist(
        model, threshold=0.2, start=1, where={"temp_c": [40, 70]}, **parameters(model)
    )
    lives = [with_values(model).failure_time(0.2, where={"temp_c": c}) for c in (40, 70)]
    assert_allclose(evaluate(pm.logp(variable, 3.0)), [life.logpdf(3.0) for life in lives])
    many = db.FailureTime.dist(
        model, threshold=0.2, start=1, where={"temp_c": 70}, size=2000, **parameters(model)
    )
    assert_follows(draw(many), [2, 2.5], lives[1].cdf([2, 2.5]))


def test_each_unit_has_its_own_multiplier():
    data, values = records([0, 1, 3], [[0, 1, 2], [0, 3, 7]]), {"rate": 1.0, "sigma": 0.5}
    model = db.Model.named("gamma-units")
    path = db.DegradationPath.dist(model, data, unit_multiplier=[1.0, 2.0], **values)
    stretched = records([[0, 1, 3], [0, 2, 6]], [[0, 1, 2], [0, 3, 7]])
    expected = db.Model.named("gamma").given(**values).log_likelihood(stretched).sum(axis=1)
    assert_allclose(evaluate(pm.logp(path, observed(data))), expected)
    assert_allclose(evaluate(support_point(path)), [1, 3, 2, 6])


def test_impossible_values_and_invalid_parameters():
    data, gamma = records([0, 1, 2], [0, 1, 2]), db.Model.named("gamma")
    assert (
        evaluate(pm.logp(db.DegradationPath.dist(gamma, data, rate=1, sigma=1), [1, 0.5]))
        == -np.inf
    )
    with pytest.raises(ParameterValueError, match="sigma > 0"):
        evaluate(pm.logp(db.DegradationPath.dist(gamma, data, rate=1, sigma=-1), [1.0, 2.0]))
    with pytest.raises(db.ModelError, match="Did you mean 'sigma'"):
        db.DegradationPath.dist(gamma, data, rate=1, sigam=1)
    with pytest.raises(db.ModelError, match="must be a scalar"):
        db.DegradationPath.dist(gamma, data, rate=[1, 2], sigma=1)


def test_the_prior_predictive_of_a_built_model():
    """The change of variable for the units' factors leaves their prior lognormal."""
    model = db.Model.named("paris-switching", {"unit_effects": "rate", "priors.unit_spread": 0.3})
    data = with_values(model).simulate(6, times=[1, 2, 3, 4], seed=1)
    with model.build(data):
        drawn = pm.sample_prior_predictive(
            400, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    logs = np.log(drawn["prior"]["unit_multiplier"]).to_numpy().ravel()
    assert_follows(logs, [-0.3, 0, 0.3], [0.158655, 0.5, 0.841345])
    readings = drawn["prior_predictive"]["readings"]
    assert readings.shape == (1, 400, 24)
    assert (readings >= 0).all()


def test_the_prior_predictive_with_correlated_effects_and_a_hidden_path():
    priors = {
        "unit_spread": 0.3,
        "exponent_spread": 0.2,
        "partial_correlations": -0.6,
        "exponent": 1.5,
    }
    model = db.Model.named("paris-path", {"process": "gamma", "priors": priors})
    data = with_values(model).simulate(6, times=[1, 2, 3, 4], seed=1)
    with model.build(data):
        drawn = pm.sample_prior_predictive(
            300, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    rate = np.log(drawn["prior"]["unit_multiplier"]).to_numpy().ravel() / 0.3
    exponent = (drawn["prior"]["unit_exponent"].to_numpy().ravel() - 1.5) / 0.2
    for standard in (rate, exponent, (rate + 0.6 * exponent) / 0.8):
        assert_follows(standard, [-1, 0, 1], [0.158655, 0.5, 0.841345])
    assert drawn["prior_predictive"]["readings"].shape == (1, 300, 24)


@pytest.mark.sampler
@pytest.mark.slow
def test_both_distributions_in_someone_elses_model():
    model = db.Model.named("gamma")
    known = model.given(rate=1.0, sigma=0.4)
    data, lives = (
        known.simulate(6, times=np.arange(1, 7), seed=1),
        known.failure_time(10).sample(20, 1),
    )
    with pm.Model():
        values = {"rate": pm.LogNormal("rate", 0, 1), "sigma": pm.LogNormal("sigma", -1, 1)}
        db.DegradationPath("levels", model, data, **values)
        life = db.FailureTime.dist(model, threshold=10, **values)
        pm.Censored("lives", life, upper=11, observed=np.minimum(lives, 11))
        trace = pm.sample(
            400, tune=400, chains=2, nuts_sampler="nutpie", random_seed=1, progressbar=False
        )
        predicted = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)

    for name, truth in {"rate": 1.0, "sigma": 0.4}.items():
        draws = trace["posterior"][name]
        assert abs(draws.mean() - truth) < SIGMAS * draws.std() < 0.7 * truth
    ends = predicted["posterior_predictive"]["levels"].to_numpy()[..., 5]
    gap = (ends - 6 * trace["posterior"]["rate"].to_numpy()).ravel()
    assert abs(gap.mean()) < SIGMAS * gap.std() / np.sqrt(gap.size)
    assert predicted["posterior_predictive"]["lives"].max() == 11
