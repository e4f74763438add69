"""The estimators that are given the process. The reference tests hold their main cases."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import degbayes as db
from degbayes import rare
from tests.helpers import FALSE_ALARM, SIGMAS

pytestmark = pytest.mark.filterwarnings("ignore::degbayes.DegbayesWarning")

SUM = rare.Simulator(lambda e: e.sum(axis=1) / np.sqrt(10), 10, vectorized=True)


@pytest.mark.parametrize(
    ("process", "method"),
    [
        (rare.Brownian(1), "exact law"),
        (rare.RandomWalk(1, 20), "kernel propagation"),
        (rare.DampedCosine(1, 3, 1, 20), "importance sampling"),
        (SUM, "subset simulation"),
    ],
)
def test_the_best_method_is_picked_and_repeats_itself(process, method):
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(3) as three:
        found, again = (rare.exceedance(process, 4, seed=1, executor=x) for x in (one, three))
    assert method in found.method
    assert found.relative_error < 0.2
    assert_array_equal(found.probability, again.probability)


@pytest.mark.parametrize(
    ("process", "method", "size"),
    [(SUM, "subset", 2000), (rare.Autoregression(0.9, 30), "importance", 200)],
)
def test_the_reported_error_matches_the_scatter(process, method, size):
    level, runs = 4.5, 100
    truth = stats.norm.sf(level) if process is SUM else rare.exceedance(process, level).probability
    found = [rare.exceedance(process, level, method=method, size=size, seed=k) for k in range(runs)]
    ratios = np.concatenate([each.probability for each in found]) / truth
    reported = np.sqrt(np.mean([each.relative_error**2 for each in found]))
    assert abs(ratios.mean() - 1) < SIGMAS * ratios.std() / np.sqrt(runs)
    assert abs(np.log(np.log(ratios).std() / reported)) < SIGMAS / np.sqrt(2 * runs)
    covered = sum(each.lower[0] < truth < each.upper[0] for each in found)
    assert stats.binom.cdf(covered, runs, 0.9) > FALSE_ALARM


def test_subset_simulation_is_cheap_at_one_in_a_hundred_million():
    found = rare.exceedance(SUM, stats.norm.isf(1e-8), seed=1)
    assert found.calls <= 100_000
    assert abs(np.log(found.probability / 1e-8)) < SIGMAS * found.relative_error < SIGMAS * 0.2


def test_a_users_plain_function_with_its_own_laws():
    total = rare.Simulator(lambda x: [x[0], x[0] + x[1]], [stats.expon(), stats.expon()])
    found = rare.exceedance_level(total, 1e-5, size=4000, interval=0.9999, seed=1)
    assert found.lower < stats.gamma.isf(1e-5, 2) < found.upper
    assert found.relative_error < 0.3


@pytest.mark.parametrize(("noise", "tolerance"), [(stats.gamma(3), 1e-3), (stats.norm(1), 1e-7)])
def test_propagation_with_other_noise(noise, tolerance):
    """One step from a normal start, or a rising walk, ends at its maximum."""
    if tolerance > 1e-6:
        process, truth = rare.MarkovProcess(lambda x: x, 1.0, 8, noise=noise), stats.gamma(24)
    else:
        process, truth = rare.MarkovProcess(50.0, 2.0, 1, stats.norm(), noise), stats.norm(52, 2)
    found = rare.exceedance(process, truth.isf([1e-2, 1e-8]))
    assert "propagation" in found.method
    assert (np.abs(found.probability / [1e-2, 1e-8] - 1) <= found.relative_error + 1e-9).all()
    assert (found.relative_error < 10 * tolerance).all()


def test_rices_bound_in_continuous_time():
    process = rare.StationaryGaussian(lambda lag: 4 * np.exp(-(lag**2) * 4.5), 20, 400)
    expected = stats.norm.sf(5) + 20 * 3 / (2 * np.pi) * np.exp(-12.5)
    bound = rare.rice_bound(process, 10, continuous=True).probability
    assert_allclose(bound, expected, rtol=1e-5)
    assert 0.9 * bound < rare.rice_bound(process, 10).probability < bound
    with pytest.raises(db.QuestionError, match="not smooth"):
        rare.rice_bound(rare.shao_process("P2", 100), 5, continuous=True)


def test_a_level_out_of_reach_is_never_a_bare_zero():
    capped = rare.Simulator(lambda e: np.minimum(e[:, 0], 2), 1, vectorized=True)
    with pytest.warns(db.ApproximationWarning, match="only an upper limit"):
        found = rare.exceedance(capped, 3, size=1000, seed=1)
    assert found.probability > 0
    assert any("plateau" in each for each in found.cautions)
    with pytest.warns(db.ApproximationWarning, match="no evidence"):
        rare.exceedance(rare.RandomWalk(1, 5).transformed(np.tanh), 2)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda e: np.nan if e[0] > 3.5 else e[0], "returned NaN"),
        (lambda e: None, "returned NaN, or nothing"),
        (lambda e: "high", "real numbers"),
    ],
)
def test_a_faulty_simulator_is_named(function, words):
    with pytest.raises(db.ModelError, match=words):
        rare.exceedance(rare.Simulator(function, 2), 5, size=500, seed=1)


def test_a_method_that_does_not_apply_is_refused():
    with pytest.raises(db.QuestionError, match="needs a scalar Markov process"):
        rare.exceedance(SUM, 4, method="propagation")


def test_a_transform_that_passes_the_level_on_both_sides_is_refused():
    signal = rare.Autoregression(0.9, 100, mean=5)
    with pytest.raises(db.ModelError, match="must keep rising"):
        rare.exceedance(signal.transformed(lambda x: np.maximum(x / 12, -x / 0.2)), [1])


def test_a_simulator_that_keeps_state_is_called_by_one_thread_at_a_time():
    state = []

    def run(noise):
        state[:] = [noise.sum()]
        time.sleep(1e-4)
        return state[0]

    pure = rare.Simulator(lambda noise: noise.sum(), 3, threadsafe=True)
    assert (rare.Simulator(run, 3).maxima(300, seed=1) == pure.maxima(300, seed=1)).all()
