import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import degbayes as db
from degbayes.kernels import switching
from degbayes.kernels.process import NOT_PASSED, RISE
from tests.helpers import GENERATOR, PROCESSES, SPEEDS, records
from tests.oracles import increment_law, switching_log_likelihood

LAW = np.array([0.5, 0.3, 0.2])


def random_chain(rng, states):
    jumps = rng.exponential(size=(states, states)) * (1 - np.eye(states)) / (states - 1)
    speeds = np.exp(rng.uniform(0.05, 0.7, states).cumsum())
    return {"generator": jumps - np.diag(jumps.sum(1)), "speeds": speeds / speeds.mean()}


def switching_model(process, states=3):
    return db.Model(process=process, environment=db.Switching(states=states))


def table(rises, gaps, sigma):
    return np.array(np.broadcast_arrays(rises, gaps, 0.0, 1.0, 1.0, sigma))


def kernel(steps, kinds, offsets, fineness=1.0, generator=GENERATOR):
    arguments = (
        np.array(kinds),
        np.array(offsets),
        np.ones(len(offsets) - 1),
        generator,
        SPEEDS,
        LAW,
    )
    return switching.likelihood_and_gradient(db.Wiener().kernels, steps, *arguments, fineness)[0]


@pytest.mark.parametrize("process", PROCESSES, ids=lambda p: p.kind)
@pytest.mark.parametrize(("states", "sigma"), [(2, 0.08), (3, 0.2), (6, 0.15)])
def test_the_filter_matches_fourier_inversion(process, states, sigma):
    rng = np.random.default_rng(states)
    chain, law = random_chain(rng, states), rng.dirichlet(np.ones(states))
    known = switching_model(process, states).given(rate=1.3, sigma=sigma, initial_law=law, **chain)
    data = known.simulate(1, times=np.cumsum([0.4, 6.0, 0.7, 1.5]), seed=rng)
    steps = np.diff(data.level), np.diff(data.time)
    exact = switching_log_likelihood(process.kind, *steps, 1.3, sigma, *chain.values(), law)
    assert_allclose(known.log_likelihood(data).iloc[0, 0], exact, rtol=0, atol=1e-4)


def test_the_state_is_not_frozen_over_a_gap():
    known = switching_model(db.Wiener()).given(
        rate=1, sigma=0.05, generator=GENERATOR, speeds=SPEEDS
    )
    between_speeds = known.log_likelihood(records([0, 4], [0, 4 * 1.7])).iloc[0, 0]
    frozen = increment_law("wiener", 4 * SPEEDS, 1, 0.05).logpdf(4 * 1.7).max()
    assert frozen < -100
    assert between_speeds > -3


@pytest.mark.parametrize("process", PROCESSES, ids=lambda p: p.kind)
def test_equal_speeds_are_a_steady_environment(process):
    data, values = records([0, 1, 1.2, 5], [0, 0.8, 1.1, 5.5]), {"rate": 1, "sigma": 0.3}
    merged = switching_model(process).given(generator=GENERATOR, speeds=[1, 1, 1], **values)
    steady = db.Model(process=process).given(**values)
    assert_allclose(merged.log_likelihood(data), steady.log_likelihood(data), atol=1e-5)
    assert_allclose(
        merged.failure_time(6).cdf([3, 6]), steady.failure_time(6).cdf([3, 6]), rtol=1e-7
    )


def test_states_may_be_given_in_any_order():
    order, model, data = [2, 0, 1], switching_model(db.Gamma()), records([0, 1, 3], [0, 2, 3.5])
    shuffled = {"generator": GENERATOR[np.ix_(order, order)], "speeds": SPEEDS[order]}
    assert_allclose(
        model.given(rate=1, sigma=0.2, initial_law=LAW[order], **shuffled).log_likelihood(data),
        model.given(
            rate=1, sigma=0.2, generator=GENERATOR, speeds=SPEEDS, initial_law=LAW
        ).log_likelihood(data),
    )


def test_a_step_that_says_nothing_only_moves_the_chain():
    steps = table([1e9, 2.0], [3.0, 1.0], 0.2)
    moved = LAW @ linalg.expm(3 * GENERATOR)
    exact = switching_log_likelihood("wiener", [2.0], [1.0], 1, 0.2, GENERATOR, SPEEDS, moved)
    assert_allclose(kernel(steps, [NOT_PASSED, RISE], [0, 2]), exact, atol=1e-5)


@pytest.mark.parametrize("sigma", [0.01, 0.1, 1.0])
def test_the_quadrature_sizes_itself_for_mixed_gaps(sigma):
    rng = np.random.default_rng(0)
    chain = {"generator": GENERATOR, "speeds": SPEEDS, "initial_law": LAW}
    times = [np.cumsum(10 ** rng.uniform(-2, 1.2, 40)) for _ in range(20)]
    known = switching_model(db.Wiener()).given(rate=1, sigma=sigma, **chain)
    data = known.simulate(20, times=times, seed=rng)
    rises, gaps = (np.diff(x.reshape(20, -1)).ravel() for x in (data.level, data.time))
    arguments = table(rises, gaps, sigma), [RISE] * 800, np.arange(21) * 40
    together = kernel(*arguments)
    assert np.abs(together - kernel(*arguments, fineness=3.0)).sum() < 0.01
    assert_allclose(together, known.log_likelihood(data).iloc[0], rtol=0, atol=1e-3)


def test_too_many_jumps_in_a_gap_is_an_error_and_not_a_number():
    fast = 1e4 * GENERATOR
    assert np.isnan(kernel(table([1.0], [1.0], 0.2), [RISE], [0, 1], generator=fast)).all()
    known = switching_model(db.Wiener()).given(rate=1, sigma=0.2, generator=fast, speeds=SPEEDS)
    with pytest.raises(db.ComputationError, match="too often"):
        known.log_likelihood(records([0, 1], [0, 1]))
