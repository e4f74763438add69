"""Cost rates, against closed forms and against running the policy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import degbayes as db
from tests.helpers import SIGMAS

GAMMA = db.Model.named("gamma").given(rate=1, sigma=1)


def ratio(costs, lengths):
    """A long-run cost rate, and its standard error."""
    rate = costs.sum() / lengths.sum()
    return rate, stats.sem(costs - rate * lengths) / lengths.mean()


def two_draws(first, second):
    """A posterior with two equally likely values."""
    values = {
        k: np.append(v, second._population.values[k]) for k, v in first._population.values.items()
    }
    return db.Known(replace(first._population, values=values))


@pytest.mark.parametrize("failure", [3, 20, 500])
def test_the_replacement_age_of_a_uniform_life(failure):
    # The chance of failing by t is the mean level over 10, which makes the life uniform.
    steady = db.Model.named("gamma").given(rate=1, sigma=0.03)
    found = steady.failure_time(stats.uniform(0, 10)).replacement_age(preventive=1, failure=failure)
    age = 10 * (np.sqrt(2 * failure - 1) - 1) / (failure - 1)
    assert found.age == pytest.approx(age, rel=0.01)
    assert found.cost_rate.mean == pytest.approx((failure - 1) / (10 - age), rel=1e-3)
    assert found.run_to_failure.mean == pytest.approx(failure / 5, rel=1e-3)
    assert found.failure_probability == pytest.approx(age / 10, rel=0.01)


def test_a_life_with_no_memory_is_run_to_failure():
    life = db.MarkovSystem({("up", "down"): 0.1}).forecast()
    found = life.replacement_age(preventive=1, failure=50)
    assert (found.age, found.cost_rate.mean) == (np.inf, pytest.approx(5, rel=1e-3))
    assert "Run each unit to failure" in found.advice


def test_the_ratio_is_taken_within_each_draw():
    def rate(age, speed):
        def alive(t):
            return stats.gamma.cdf(10, speed**2 * t, scale=1 / speed)

        return (10 - 9 * alive(age)) / integrate.quad(alive, 0, age)[0]

    best = optimize.minimize_scalar(lambda t: (rate(t, 1) + rate(t, 1.5)) / 2, bounds=(1, 10))
    both = two_draws(GAMMA, GAMMA.model.given(rate=1.5, sigma=1))
    found = both.failure_time(10).replacement_age(preventive=1, failure=10)
    assert found.age == pytest.approx(best.x, rel=0.01)
    assert_allclose(
        found.cost_rate, [best.fun, rate(found.age, 1), rate(found.age, 1.5)], rtol=1e-3
    )

    lives = GAMMA.failure_time(10).sample(100_000, seed=0)
    simulated, error = ratio(np.where(lives < found.age, 10, 1), np.minimum(lives, found.age))
    assert abs(found.cost_rate.lower - simulated) < SIGMAS * error


def run_policy(period, limit, process, noise, downtime, count=20_000, parts=40):
    """Each cycle's cost and length, for a level that fails at 10, with unit rate and scatter."""
    rng, step = np.random.default_rng(1), period / parts
    level, cost, length = np.zeros((3, count))
    going = np.arange(count)
    while len(going):
        failed_at = np.full(len(going), np.inf)
        for part in range(parts):
            before = level[going]
            if process == "gamma":
                level[going] += rng.gamma(step, 1, len(going))
                crossed = level[going] >= 10
            else:
                level[going] += rng.normal(step, step**0.5, len(going))
                crossed = 2 * (10 - before) * (10 - level[going]) / step < rng.exponential(
                    size=len(going)
                )
            failed_at = np.minimum(failed_at, np.where(crossed, (part + 0.5) * step, np.inf))
        failed = failed_at < np.inf
        noticed = failed & (downtime is None)
        replaced = ~failed & (level[going] + rng.normal(0, noise, len(going)) >= limit)
        length[going] += np.where(noticed, failed_at, period)
        cost[going] += 0.1 * ~noticed + replaced + 10 * failed
        cost[going] += (downtime or 0) * (period - np.minimum(failed_at, period))
        going = going[~failed & ~replaced]
    return cost, length


@pytest.mark.parametrize(
    ("process", "noise", "downtime"), [("gamma", 0, None), ("gamma", 0.8, 3), ("wiener", 0, None)]
)
def test_an_inspection_policy_costs_what_running_it_does_and_no_neighbour_is_cheaper(
    process, noise, downtime
):
    model = db.Model(process=process, measurement=db.NormalError() if noise else None)
    life = model.given(rate=1, sigma=1, **{"noise": noise} if noise else {}).failure_time(10)
    policy = life.inspection_policy(inspection=0.1, preventive=1, failure=10, downtime=downtime)
    own = policy.relative_error * policy.cost_rate.mean
    simulated, error = ratio(*run_policy(policy.period, policy.limit, process, noise, downtime))
    assert abs(policy.cost_rate.mean - simulated) < SIGMAS * np.hypot(own, error)
    assert own < 0.01 * simulated
    for factor, shift in [(0.5, 0), (1.6, 0), (1, -2), (1, 1.5)]:
        other = ratio(
            *run_policy(
                factor * policy.period, policy.limit + shift, process, noise, downtime, 5000, 10
            )
        )
        assert other[0] > simulated - SIGMAS * np.hypot(other[1], error)


def test_a_falling_signal_has_the_mirrored_policy():
    costs = {"inspection": 0.1, "preventive": 1, "failure": 10}
    falling = (
        GAMMA.model.changed(direction="falling").given(rate=1, sigma=1, start=10).failure_time(0)
    )
    down, up = falling.inspection_policy(**costs), GAMMA.failure_time(10).inspection_policy(**costs)
    assert_allclose([down.period, 10 - down.limit], [up.period, up.limit], rtol=1e-6)


def test_a_policy_that_rests_on_few_simulated_failures_says_so():
    with pytest.warns(db.ApproximationWarning, match="cost may be well above"):
        GAMMA.failure_time(10).inspection_policy(inspection=0.1, preventive=1, failure=1e6)


def test_costs_that_make_no_sense_are_refused():
    life = GAMMA.failure_time(10)
    with pytest.raises(db.QuestionError, match="costs less than a preventive"):
        life.replacement_age(preventive=5, failure=1)
    with pytest.raises(db.QuestionError, match="inspection must be 0 or more"):
        life.inspection_policy(inspection=-1, preventive=1, failure=5)
    away = db.Model.named("wiener").given(rate=-1, sigma=1).failure_time(10)
    with pytest.raises(db.QuestionError, match="never reach the threshold"):
        away.replacement_age(preventive=1, failure=5)


def test_inspections_that_cannot_help_say_so():
    with pytest.warns(db.ApproximationWarning, match="does not pay to inspect"):
        GAMMA.failure_time(10).inspection_policy(inspection=100, preventive=1, failure=2)
    escape = db.Model.named("ornstein-uhlenbeck").given(wear=0, repair=1, sigma=1).failure_time(3)
    with pytest.raises(db.QuestionError, match="cannot foresee a failure"):
        escape.inspection_policy(inspection=0.1, preventive=1, failure=10)
