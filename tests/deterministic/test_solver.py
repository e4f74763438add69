import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, optimize

import degbayes as db
from tests.helpers import GENERATOR, SPEEDS, assert_follows, assert_shares

pytestmark = pytest.mark.filterwarnings("error::degbayes.ApproximationWarning")

# From level 1 to 3 these rates cross one another.
A, B, LAW = np.array([1.5, 1.0, 0.6]), np.array([-0.5, 0.5, 2.0]), np.array([0.5, 0.3, 0.2])


def power(level, state):
    return A[state] * level ** B[state]


def crossing_time(low, high, state):
    return (high ** (1 - B[state]) - low ** (1 - B[state])) / (A[state] * (1 - B[state]))


def simulate(count, generator, horizon=np.inf):
    """Times, levels and states at failure or at the horizon, from the flows' closed forms."""
    rng, leaving = np.random.default_rng(0), -np.diag(generator)
    state, level, time = rng.choice(3, count, p=LAW), np.ones(count), np.zeros(count)
    onward, on = (generator / leaving[:, None] + np.eye(3)).cumsum(axis=1), np.arange(count)
    while len(on):
        i, bend = state[on], 1 - B[state[on]]
        left = np.minimum(crossing_time(level[on], 3, i), horizon - time[on])
        stay = np.minimum(rng.exponential(1 / leaving[i]), left)
        level[on] = (level[on] ** bend + A[i] * bend * stay) ** (1 / bend)
        time[on] += stay
        on = on[stay < left]
        state[on] = (rng.random(len(on))[:, None] > onward[state[on], :-1]).sum(axis=1)
    return time, level, state


@pytest.mark.parametrize("pace", [0.3, 300])
def test_separable_rates_give_the_exact_law(pace):
    speeds = [0.5, 2.5, 0.5] if pace < 1 else SPEEDS
    exact = db.NoiseFreeLife(math.log(3), pace * GENERATOR, speeds, LAW)
    rates = [lambda z, v=v: v * z for v in speeds]
    system = db.PiecewiseDeterministic(rates, pace * GENERATOR, 1, 3, LAW)
    times = np.append(exact.quantile([1e-20, 0.4, 1 - 1e-12]), exact.support()) * (1 + 1e-9)
    times = np.append(times[: 3 if pace > 1 else 5], times[2] * (1 - 1e-6))
    assert_allclose(system.cdf(times), exact.cdf(times), rtol=1e-4)
    assert_allclose(system.sf(times), exact.sf(times), rtol=1e-4)
    assert_allclose(system.pdf(times[1]), exact.pdf(times[1]), rtol=1e-3)
    assert_allclose(system.quantile([1e-3, 0.4]), exact.quantile([1e-3, 0.4]), rtol=1e-4)


def test_two_jumps_in_a_row_match_quadrature():
    rates = [lambda z: 0.5 * z**0.5, lambda z: z, lambda z: 2 * z**2]
    generator = [[-1, 1, 0], [0, -2, 2], [0, 0, 0]]
    system = db.PiecewiseDeterministic(rates, generator, 1, 3, [1, 0, 0])

    def failed_given_first_jump(wait, t):
        level = (1 + wait / 4) ** 2

        def slack(stay):
            return t - wait - stay - (np.exp(-stay) / level - 1 / 3) / 2

        longest = np.log(3 / level)
        if slack(0) <= 0 or slack(longest) >= 0:
            return np.exp(-wait) * (slack(0) > 0)
        return np.exp(-wait) * -np.expm1(-2 * optimize.brentq(slack, 0, longest, xtol=1e-14))

    for t in (0.35, 0.8, 2.0):
        ends = [
            optimize.brentq(lambda w, f=f, t=t: w + f((1 + w / 4) ** 2) - t, 0, 4 * 3**0.5 - 4)
            for f in (lambda z: (1 / z - 1 / 3) / 2, lambda z: np.log(3 / z))[: 1 + (t > 1.1)]
        ]
        exact = integrate.quad(failed_given_first_jump, 0, ends[0], (t,), points=ends, epsabs=0)[0]
        assert_allclose(system.cdf(t), exact, rtol=1e-4)
    assert_allclose(system.support(), [1 / 3, 4 * 3**0.5 - 4], rtol=1e-10)


@pytest.mark.parametrize("pace", [1, 8])
def test_crossing_rates_match_an_independent_simulator(pace):
    system = db.PiecewiseDeterministic(power, pace * GENERATOR, 1, 3, LAW, tolerance=1e-3)
    lives = crossing_time(1, 3, np.array([1, 2]))
    times = np.concatenate([[1.1, 1.3, 1.6], lives * (1 - 1e-8), lives * (1 + 1e-8)])
    cdf = system.cdf(times)
    assert_follows(simulate(100_000, pace * GENERATOR)[0], times, cdf)
    assert_follows(system.sample(100_000, seed=0), times, cdf)
    if pace == 1:
        atoms = LAW[1:] * np.exp(np.diag(GENERATOR)[1:] * lives)
        assert_allclose(cdf[5:] - cdf[3:5], atoms, rtol=1e-3)

    def backward(level, moments):
        first, second = moments.reshape(2, 3)
        slopes = [1 + pace * GENERATOR @ first, 2 * first + pace * GENERATOR @ second]
        return -(slopes / (A * level**B)).ravel()

    solved = integrate.solve_ivp(backward, (3, 1), np.zeros(6), rtol=1e-10, atol=1e-12)
    mean, square = solved.y[:, -1].reshape(2, 3) @ LAW
    sd = np.sqrt(square - mean**2)
    assert_allclose([system.mean(), system.sd()], [mean, sd], rtol=0, atol=1e-4 * sd)


def test_a_state_that_lags_and_then_leads_is_not_lost():
    rates = [lambda z: 1 if z < 2 else 10, lambda z: 2]
    system = db.PiecewiseDeterministic(rates, [[-1, 1], [0, 0]], 1, 4, [1, 0])
    # Only a jump just at level 2 is nearly as slow as can be: 1 up to there, and 1 after.
    assert_allclose(system.sf(2 - 1e-3), np.exp(-1 + 2e-3) - np.exp(-1 - 2.5e-4), rtol=1e-4)
    assert_allclose(system.cdf(1.2 + 1e-9), np.exp(-1.2), rtol=1e-4)


def test_paths_follow_the_flows_and_stop_at_failure():
    still = db.PiecewiseDeterministic(power, np.zeros((3, 3)), 1, 3, [0, 0, 1]).paths([1, 0, 9], 2)
    assert_allclose(still.level, [[1 / 0.4, 1, 3]] * 2, rtol=1e-7)
    assert (still.state == 2).all()

    paths = db.PiecewiseDeterministic(power, GENERATOR, 1, 3, LAW).paths([1.2], 20_000, seed=1)
    _, level, state = simulate(20_000, GENERATOR, horizon=1.2)
    assert ((paths.level[:, 0] == 3) == (paths.life <= 1.2)).all()
    for ours, theirs in ((paths.level < 2.5, level < 2.5), (paths.state == 1, state == 1)):
        assert_shares(ours.sum(), ours.sum() + theirs.sum(), 0.5)


def test_a_step_in_a_rate_is_found():
    rates = [lambda z: 1.0 if z < math.e else 5.0, lambda z: 2.0]
    system = db.PiecewiseDeterministic(rates, [[-1, 1], [1, -1]], 1, 3)
    assert_allclose(system.atoms()[0], [1, math.e - 1 + (3 - math.e) / 5], rtol=1e-9)


@pytest.mark.parametrize("shared_first", [True, False])
def test_jumps_where_two_rates_coincide_keep_their_atom(shared_first):
    """The rates differ over one unit of level, and the other two take a time of 2 in any state."""
    generator, low = np.array([[-1.0, 1], [2, -2]]), 2 * shared_first
    rates = [lambda z: 1.0, lambda z: 2.0 if low <= z <= low + 1 else 1.0]
    system = db.PiecewiseDeterministic(rates, generator, 0, 3, [0.3, 0.7])
    law = [0.3, 0.7] @ linalg.expm(low * generator)
    lives, masses = system.atoms()
    assert_allclose(lives, [2.5, 3], rtol=1e-9)
    assert_allclose(masses, np.exp(-1) * law[::-1], rtol=1e-8)
    assert system.support() == tuple(lives)

    rest, times = db.NoiseFreeLife(1, generator, [1, 2], law), np.array([0.5001, 0.75, 0.9999])
    assert_allclose(system.cdf([lives[0], *(2 + times)]), rest.cdf([0.5, *times]), rtol=1e-4)
    assert list(system.quantile([masses[0] / 2, 1 - masses[1] / 2])) == list(lives)


def test_rates_that_only_cross_add_no_atom():
    """The crossing is in the middle of one of the timetable's first cells."""
    middle = 0.5 + 0.5 / 8192
    rates = [lambda z: 1.0, lambda z: 1 / (1 + z - middle)]
    system = db.PiecewiseDeterministic(rates, [[-1, 1], [1, -1]], 0, 1, [1, 0])
    assert_allclose(system.atoms(), [[1], [np.exp(-1)]], rtol=1e-12)


def test_a_round_no_jump_life_includes_its_atom():
    speeds = np.array([0.3, 0.7, 1.1, 1.3, 1.9])
    system = db.PiecewiseDeterministic(lambda z, i: speeds[i], np.zeros((5, 5)), 0, 1, [0.2] * 5)
    assert_allclose(system.cdf(1 / speeds), [1, 0.8, 0.6, 0.4, 0.2])
    assert system.pdf(1.0) == 0


def test_a_missed_tolerance_is_reported(monkeypatch):
    monkeypatch.setattr("degbayes.deterministic.solver._MAX_WORK", 1e5)
    with pytest.warns(db.ApproximationWarning, match="missed its tolerance of 1e-08"):
        db.PiecewiseDeterministic(power, GENERATOR, 1, 3, tolerance=1e-8).cdf(1.3)


def test_the_averaged_system_solves_its_equation():
    rates = [lambda z: -1.0, lambda z: z**2]
    system = db.AveragedSystem(rates, [[-3, 3], [1, -1]], 1, 3)
    times = np.linspace(0, system.failure_time, 5)
    solved = integrate.solve_ivp(
        lambda _, z: 0.75 * z**2 - 0.25, times[[0, -1]], [1], t_eval=times, rtol=1e-11, atol=0
    )
    assert_allclose(system.path(times), solved.y[0], rtol=1e-7)
    assert_allclose(solved.y[0, -1], 3, rtol=1e-9)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda z, i: float(i), "state 0 is 0 at level 1"),
        (lambda z, i: 2.4 - z, "is -.* must be above 0"),
        (lambda z, i: math.nan if i else 1, "state 1 is nan"),
        (lambda z, i: 1 / (3 - z), "no number at level 3"),
        (lambda z, i: (z - math.e) ** 2, "near 2.718"),
        (lambda z: z, "no number"),
        ([abs, abs], "list of 3"),
    ],
)
def test_bad_rates_are_named(rate, message):
    with pytest.raises(db.DegbayesError, match=message):
        db.PiecewiseDeterministic(rate, GENERATOR, 1, 3)
