"""Systems with known parameters, against mpmath, SciPy, closed forms and simulation."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats

import degbayes as db

PLANT = [
    ("ok", "worn", 1, "Weibull, scale 10, shape 2.5"),
    ("worn", "ok", 0.7, "lognormal, median 1, log_sd 0.6"),
    ("worn", "down", 0.3, "Weibull, scale 2, shape 0.6"),
    ("down", "ok", 1, "exponential, mean 4"),
]


def redundant(fail, repair):
    """Three pumps and one crew, by the number that have failed."""
    rates = np.diag([3 * fail, 2 * fail, fail], 1) + np.diag([repair] * 3, -1)
    return rates - np.diag(rates.sum(axis=1))


@pytest.mark.parametrize(("fail", "repair"), [(0.3, 1.0), (2**-20, 1.0), (2**-10, 2.0**12)])
def test_a_stiff_markov_system_keeps_its_digits(fail, repair):
    generator = redundant(fail, repair)
    forecast = db.MarkovSystem(generator).forecast(down=3)
    with mpmath.workdps(120):
        whole = mpmath.matrix(generator.tolist())
        for i in range(4):
            whole[i, i] -= sum(whole[i, :])
        up = whole[:3, :3]
        mean = float(sum((-(up**-1))[0, :]))
        assert_allclose(forecast.mean_time_to_failure(), mean, rtol=1e-12)
        for time in (1e-6, 1.0, 1e-3 * mean, mean, 200 * mean):
            held = mpmath.expm(up * time)[0, :]
            expected = {
                "reliability": sum(held),
                "failure_probability": 1 - sum(held),
                "failure_rate": held[2] * fail / sum(held),
                "unavailability": mpmath.expm(whole * time)[0, 3],
            }
            for name, value in expected.items():
                assert_allclose(getattr(forecast, name)(time), float(value), rtol=1e-9)
    odds = np.cumprod([1, 3 * fail / repair, 2 * fail / repair, fail / repair])
    assert_allclose(forecast.unavailability(np.inf).mean, odds[3] / odds.sum(), rtol=1e-12)


def test_the_failure_rate_outlives_the_reliability():
    generator = redundant(0.3, 1.0)
    forecast = db.MarkovSystem(generator).forecast(down=3)
    slowest = -np.linalg.eigvals(generator[:3, :3]).real.max()
    assert forecast.reliability(1e6).mean == 0
    assert_allclose(forecast.failure_rate([1e6, 1e100]).mean, slowest, rtol=1e-10)


def test_a_system_that_may_never_fail():
    system = db.MarkovSystem({("new", "safe"): 3, ("new", "failed"): 1, ("spare", "failed"): 2})
    forecast = system.forecast(down="failed")
    assert tuple(forecast.mean_time_to_failure()) == (np.inf,) * 3
    assert_allclose([forecast.never, forecast.availability(np.inf).mean], 0.75)
    assert_allclose(forecast.quantile([0.125, 0.3]), [np.log(2) / 4, np.inf])
    assert np.isinf(forecast.sample(4000, seed=1)).mean() == pytest.approx(0.75, abs=4 * 0.0069)
    assert system.forecast(down="failed", start="spare").mean() == pytest.approx(0.5)
    unreachable = system.forecast(down="spare")
    assert (unreachable.mean(), unreachable.cdf(5.0)) == (np.inf, 0)


def test_a_start_that_may_be_down():
    system = db.MarkovSystem({("up", "down"): 2, ("down", "up"): 6})
    forecast = system.forecast(down="down", start={"up": 0.9, "down": 0.1})
    times = np.array([0, 0.2])
    assert_allclose(forecast.reliability(times).mean, 0.9 * np.exp(-2 * times))
    assert_allclose(forecast.availability(times).mean, 0.75 + 0.15 * np.exp(-8 * times))
    assert_allclose(forecast.mean(), 0.45)


def test_state_probabilities_with_two_closed_classes():
    rates = {(0, 1): 1, (0, 3): 2, (1, 2): 1, (2, 1): 3, (3, 4): 5, (4, 3): 1, (4, 5): 2, (5, 3): 1}
    system = db.MarkovSystem(rates, states=range(6))
    expected = [linalg.expm(system.generator.to_numpy() * time)[0] for time in (0.7, 200)]
    assert_allclose(system.state_probabilities([0.7, np.inf]).mean, expected, atol=1e-12)


@pytest.mark.parametrize(("fail", "repair"), [(0.3, 1.0), (1e-6, 1.0), (1.0, 300.0)])
def test_exponential_sojourns_give_the_markov_answers(fail, repair):
    generator = redundant(fail, repair)
    exits = -np.diag(generator)
    rows = [
        (i, j, generator[i, j] / exits[i], f"exponential, rate {exits[i]}")
        for i, j in np.argwhere(generator > 0)
    ]
    markov, semi = (
        s.forecast(down=3) for s in (db.MarkovSystem(generator), db.SemiMarkovSystem(rows))
    )
    times = markov.mean() * np.array([0, 1e-18, 1e-5, 1])
    assert_allclose(semi.mean(), markov.mean(), rtol=1e-12)
    for name in ("reliability", "failure_probability", "unavailability", "failure_rate"):
        assert_allclose(getattr(semi, name)(times), getattr(markov, name)(times), rtol=1e-4)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("Weibull, scale 2, shape 0.4", stats.weibull_min(0.4, scale=2)),
        ("weibull(shape=6, scale=2)", stats.weibull_min(6, scale=2)),
        ("lognormal, median 3, log_sd 0.5", stats.lognorm(0.5, scale=3)),
    ],
)
def test_two_sojourns_in_a_row_are_a_convolution(text, law):
    first = stats.weibull_min(1.5, scale=4)
    rows = [("a", "b", 1, "Weibull, scale 4, shape 1.5"), ("b", "c", 1, text)]
    forecast = db.SemiMarkovSystem(rows).forecast()
    for time in (0.1, 5.0):
        integral = integrate.quad(
            lambda u, t=time: t * first.pdf(t * u) * law.cdf(t - t * u), 0, 1, epsabs=0, epsrel=1e-6
        )
        assert_allclose(forecast.failure_probability(time).mean, integral[0], rtol=1e-4)
    assert_allclose(forecast.mean(), first.mean() + law.mean())


def test_a_semi_markov_system_agrees_with_its_simulator():
    system, count, times = db.SemiMarkovSystem(PLANT), 20_000, np.array([5.0, 12.0, 40.0])
    forecast = system.forecast(down="down")
    lives = forecast.sample(count, seed=1)
    seen = system.simulate(count, visits=[*times, 300], seed=2).to_frame()
    down = (seen["state"] == "down").groupby(seen["time"]).mean().to_numpy()[1:]
    pairs = [
        ((lives[:, None] <= times).mean(axis=0), forecast.failure_probability(times).mean),
        (down, forecast.unavailability([*times, np.inf]).mean),
    ]
    for share, chance in pairs:
        assert (np.abs(share - chance) < 4 * np.sqrt(chance * (1 - chance) / count)).all()
    assert abs(lives.mean() - forecast.mean()) < 4 * lives.std() / np.sqrt(count)


def test_nearly_fixed_sojourns_keep_their_rhythm_or_say_that_it_is_lost():
    def availability(scatter, time):
        ends = [("up", "down", 1.0), ("down", "up", 0.73)]
        rows = [(a, b, 1, f"lognormal, median {stay}, log_sd {scatter}") for a, b, stay in ends]
        return db.SemiMarkovSystem(rows).forecast(down="down").availability(time).mean

    count, time = 20_000, 18 * 1.73 + 0.5
    stays = np.random.default_rng(1).lognormal(0, 0.05, (count, 50)) * np.tile([1, 0.73], 25)
    up = ((stays.cumsum(axis=1) < time).sum(axis=1) % 2 == 0).mean()
    assert abs(availability(0.05, time) - up) < 4 * np.sqrt(up * (1 - up) / count)
    with pytest.warns(db.ApproximationWarning, match="finest lattice"):
        availability(0.002, 2000.0)


def test_a_lattice_that_is_too_coarse_says_so():
    rows = [(0, 0, 1 - 1e-6, "exponential, rate 1"), (0, 1, 1e-6, "exponential, rate 1")]
    with pytest.warns(db.ApproximationWarning, match="finest lattice"):
        db.SemiMarkovSystem(rows).forecast().reliability(3e8)


def test_simulated_visits_end_where_a_unit_is_absorbed():
    system = db.MarkovSystem({("up", "dead"): 0.5})
    timed, found = (
        system.simulate(50, visits=[1, 2], exact=exact, seed=1).to_frame().query("state == 'dead'")
        for exact in ("dead", ())
    )
    assert timed["unit"].is_unique
    assert (timed["time"] % 1 > 0).all()
    assert_allclose(found["time"], np.ceil(timed["time"]))


@pytest.mark.parametrize(
    ("generator", "words"),
    [
        ([[0.1, -0.1], [1, -1]], "negative rate, -0.1, from state 0 to state 1"),
        ({("up", "down"): -2}, "negative rate, -2, from state up to state down"),
        ([[0.9, 0.1], [0.5, 0.5]], "sums to 1, not 0. Its diagonal entry must be -0.1"),
        ([[-1, 2], [1, -2]], "transpose"),
        ([[-1, 1, 0], [1, -1, 0]], "square"),
        ([[np.nan, 1], [1, -1]], "finite"),
        (pd.DataFrame([[-1, 1], [1, -1]], ["a", "b"], ["b", "a"]), "same states in order"),
    ],
)
def test_a_faulty_generator(generator, words):
    with pytest.raises(db.ModelError, match=words):
        db.MarkovSystem(generator)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([(0, 1, 0.9, "exponential, rate 1")], "out of state 0 are 0.9"),
        ([(0, 1, 1, "Weibull, 4, 2")], "Cannot read the sojourn"),
        ([(0, 1, 1, "Weibull, scale 4")], "Cannot read the sojourn"),
        ([(0, 1, 1, "Pareto, scale 4, shape 2")], "Cannot read the sojourn"),
        ([(0, 1, 1, "exponential, rate -1")], "above 0"),
        ([(0, 1, 0.5, "exponential, rate 1")] * 2, "0->1 comes twice"),
        ([(0, 1)], "source, target, probability, sojourn"),
    ],
)
def test_faulty_transitions(rows, words):
    with pytest.raises(db.ModelError, match=words):
        db.SemiMarkovSystem(rows)


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ({}, "Say which of ok, worn, down count as failed"),
        ({"down": "dow"}, "Did you mean 'down'"),
        ({"up": "ok", "down": "down"}, "worn must be in exactly one"),
        ({"down": "down", "start": [0.5, 0.2, 0.2]}, "sum to 1"),
        ({"down": "down", "where": {"load": 1}}, "no covariates"),
    ],
)
def test_a_faulty_question(question, words):
    with pytest.raises(db.QuestionError, match=words):
        db.SemiMarkovSystem(PLANT).forecast(**question)


def test_a_state_that_is_never_left_and_counts_as_up_earns_a_caution():
    pump = db.MarkovSystem({("ok", "repair"): 1, ("repair", "ok"): 5, ("ok", "failed"): 0.1})
    with pytest.warns(db.AssumptionWarning, match="failed is never left and is not down"):
        pump.forecast(down="repair")
