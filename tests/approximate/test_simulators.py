"""The environments that have no likelihood, against ones that have and against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import degbayes as db
from tests.helpers import GENERATOR, SIGMAS, SPEEDS, assert_follows

CHAIN = {"generator": GENERATOR / 2, "speeds": SPEEDS}
TWO = {"generator": [[-0.5, 0.5], [0.25, -0.25]], "speeds": [0.4, 1.3]}
SHARES = np.array([0.05, 0.5, 0.95])


def assert_mean(sample, expected):
    assert abs(sample.mean() - expected) < SIGMAS * stats.sem(sample)


@pytest.mark.parametrize("process", ["gamma", "wiener"])
@pytest.mark.parametrize(
    ("kind", "plain"), [("semi-markov", {"sojourn_shape": 1}), ("ageing", {"ageing": 1e-9})]
)
def test_with_no_departure_an_environment_is_the_markov_one(kind, plain, process):
    model, values = (
        db.Model(process=process, clock="power", environment="switching"),
        {"rate": 0.2, "sigma": 0.07, "power": 1.3},
    )
    exact = model.given(**values, **CHAIN)
    known = model.changed(environment=kind).given(**values, **CHAIN, **plain)
    assert_follows(
        known.failure_time(2).sample(10_000, seed=0), exact.failure_time(2).quantile(SHARES), SHARES
    )
    assert_follows(known.level(4).sample(10_000, seed=0), exact.level(4).quantile(SHARES), SHARES)


def test_stays_have_their_weibull_law_from_the_long_run_state():
    model = db.Model(process=None, environment=db.SemiMarkovSwitching(states=2))
    known, times = model.given(rate=1, sojourn_shape=3, **TWO), np.array([0.5, 1.5, 3])
    levels = known.simulate(20_000, times=times, seed=0).level.reshape(-1, 4)[:, 1:]
    stay = stats.weibull_min(3, scale=2 / special.gamma(4 / 3))
    unbroken = [integrate.quad(stay.sf, t, 20)[0] / 6 for t in times]
    for column, time, share in zip(levels.T, times, unbroken, strict=True):
        assert_follows(column, [0.4 * time + 1e-9], share)
        assert_mean(column, time * (0.4 + 2 * 1.3) / 3)


@pytest.mark.parametrize("ageing", [0.4, -0.6])
def test_an_ageing_chain_follows_its_forward_equation(ageing):
    def slopes(t, y):
        return [0.5 * np.exp(ageing * t) * (1 - y[0]) - 0.25 * y[0], 0.4 + 0.9 * y[0]]

    mean = integrate.solve_ivp(slopes, (0, 6), [2 / 3, 0], rtol=1e-9).y[1, -1]
    model = db.Model(process=None, environment=db.AgeingSwitching(states=2))
    assert_mean(model.given(rate=1, ageing=ageing, **TWO).level(6).sample(40_000, seed=0), mean)


def test_exponents_that_differ_match_the_general_solver():
    values = {"rate": 0.1, "exponent": 1.2, "exponent_shifts": [-0.5, 0.4]}
    known = db.Model.named("paris-nonseparable").given(start=1, **values, **TWO)

    def rate(level, state):
        return 0.1 * TWO["speeds"][state] * level ** (0.7, 1.6)[state]

    times = np.array([7.0, 9.0, 13.0])
    exact = db.PiecewiseDeterministic(rate, TWO["generator"], start=1, threshold=3).cdf(times)
    assert_follows(known.failure_time(3).sample(20_000, seed=0), times, exact)
    assert_follows(-known.level(9).sample(20_000, seed=0), [-3], exact[1])
    assert_allclose(known.failure_time(3).cdf(times), exact, atol=SIGMAS * 0.5 / 100_000**0.5)


def wander(rng, times, start, rate, sigma):
    gaps = np.diff(times)
    steps = rate * gaps + sigma * np.sqrt(gaps) * rng.standard_normal(len(gaps))
    return start + np.concatenate((np.zeros(1), steps.cumsum()))


def own(function):
    priors = {"sigma": "LogNormal(median=0.3, log_sd=1)", "rate": "Normal(mean=0, sd=1)"}
    return db.Model(process=db.CustomSimulator(name="own", simulate=function, parameters=priors))


def test_a_users_simulator_gives_the_life_with_crossings_between_steps():
    life, exact = (
        own(wander).given(rate=0.3, sigma=0.4).failure_time(2),
        stats.invgauss(0.16 / 0.6, scale=25),
    )
    assert_allclose(life.cdf(exact.ppf(SHARES)), SHARES, atol=SIGMAS * 0.5 / 100_000**0.5)
    assert life.pdf(5) == pytest.approx(exact.pdf(5), rel=0.05)


def test_a_tail_beyond_the_simulation_is_an_upper_limit():
    known = own(wander).given(rate=0.3, sigma=0.1)
    with pytest.warns(db.ApproximationWarning, match="cannot show a probability below 5e-05"):
        assert known.failure_time(2).cdf(1) == pytest.approx(5e-5)
    with pytest.warns(db.ApproximationWarning, match="not to be trusted"):
        found = known.exceedance([2], horizon=1)
    assert (found.trusted[0], found.probability[0], found.upper[0]) == (
        False,
        *[pytest.approx(5e-5)] * 2,
    )


def test_a_hidden_state_is_borrowed_from_lookalikes():
    values = {
        "rate": 1,
        "sigma": 0.1,
        "generator": [[-0.1, 0.1], [0.1, -0.1]],
        "speeds": [0.4, 1.6],
    }
    exact = (
        db.Model.named("semi-markov").changed(environment=db.Switching(states=2)).given(**values)
    )
    known = db.Model.named("semi-markov").given(**values, sojourn_shape=1)
    data = exact.simulate(6, times=np.arange(7.0), seed=0)
    limits = dict(zip(data.units, data.level[6::7] + 3, strict=True))
    table, lives = (
        known.remaining_life(data, limits).table([0.25, 0.75]),
        exact.remaining_life(data, limits),
    )
    found = [lives[unit].cdf(table.loc[unit, [0.25, 0.75]].to_numpy(float)) for unit in data.units]
    assert_allclose(found, [[0.25, 0.75]] * 6, atol=SIGMAS * 0.5 / 1000**0.5)


def test_faults_of_a_simulator_are_named():
    with pytest.raises(db.ModelError, match="must take rng, times, start and then sigma, rate"):
        own(lambda rng, times, start, rate: times)
    for function, words in [
        (lambda rng, times, start, rate, sigma: stats.norm.rvs(times), "cannot be compiled.*numba"),
        (lambda rng, times, start, rate, sigma: times * np.nan, "returned NaN for rate = 1"),
        (lambda rng, times, start, rate, sigma: times[1:], "one level for each"),
    ]:
        with pytest.raises(db.ModelError, match=words):
            own(function).given(rate=1, sigma=1).simulate(2, times=[1, 2])
    with pytest.raises(db.ModelError, match="write a CustomSimulator"):
        db.Model(process="gamma", environment="nonseparable")


def returning(rng, times, start, rate, sigma):
    levels = np.full(len(times), start)
    for k in range(1, len(times)):
        decay = np.exp(-rate * (times[k] - times[k - 1]))
        kick = sigma * np.sqrt((1 - decay**2) / (2 * rate))
        levels[k] = decay * levels[k - 1] + kick * rng.standard_normal()
    return levels


def test_a_simulator_that_returns_is_followed_closely_or_refused():
    known, exact = own(returning).given(rate=1, sigma=2**0.5), db.OrnsteinUhlenbeck(0, 1, 2**0.5)
    found = known.failure_time(2).quantile(SHARES)
    # The grid is refined until halving it changes the mean life by under 3%.
    assert_allclose(found, exact.failure_time(2, start=0).quantile(SHARES), rtol=0.06)
    with pytest.raises(db.ComputationError, match=r"miss some of their crossings.*diffusion"):
        known.failure_time(4.5).quantile(0.5)


def test_a_fleets_chances_below_the_simulation_are_upper_limits():
    known = own(wander).given(rate=0.3, sigma=0.01)
    lives = known.remaining_life(known.simulate(2, times=[1, 2], seed=0), 5)
    with pytest.warns(db.ApproximationWarning, match="the number is an upper limit"):
        count = lives.fleet_failures(within=1)
    assert count.mean == pytest.approx(2 * 0.005)
    assert "upper limit" in count.cautions[0]
