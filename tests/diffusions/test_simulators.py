import numpy as np
import pytest
from scipy import stats

import degbayes as db
from tests.helpers import assert_follows


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize(("scheme", "expected"), [("euler", 0.5), ("milstein", 1), ("heun", 1)])
def test_strong_orders(scheme, expected, calculus):
    rate, sigma, steps = 0.3, 0.8, 2.0 ** -np.arange(5, 10)
    process, errors = db.CumulativeDamage(rate, sigma, calculus=calculus), []
    growth = rate - (sigma**2 / 2 if calculus == "ito" else 0)
    for step in steps:
        paths = process.simulate([1], 10_000, start=1, step=step, scheme=scheme, seed=0)
        errors.append(np.abs(paths.level - np.exp(growth + sigma * paths.brownian)).mean())
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("scheme", ["euler", "milstein", "heun"])
def test_the_bridge_finds_crossings_between_long_steps(scheme):
    wiener = db.Diffusion(lambda xp, x: 0.5 + 0 * x, lambda xp, x: 1 + 0 * x)
    times = np.array([0.5, 1, 3])
    paths = wiener.simulate(times, 50_000, start=0, step=0.5, threshold=1, scheme=scheme, seed=0)
    assert_follows(paths.life, times, stats.invgauss(2).cdf(times))


def test_simulated_exits_follow_the_solver():
    process, times = db.Jacobi(0.3, 1, 0.4), np.array([0.5, 2, 5])
    paths = process.simulate(times, 20_000, start=0.3, step=0.004, threshold=0.5, seed=0)
    assert_follows(paths.life, times, process.failure_time(0.5, start=0.3).cdf(times))
