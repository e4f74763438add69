import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import degbayes as db
from degbayes.kernels.process import NOT_PASSED, PASSED
from degbayes.prediction.exposure.outcomes import Outcomes
from degbayes.prediction.exposure.uniformisation import Horizons
from tests.helpers import GENERATOR, PROCESSES, SPEEDS, assert_follows, gauss_legendre
from tests.oracles import increment_law

pytestmark = pytest.mark.filterwarnings("error::degbayes.ApproximationWarning")


def balanced(rates):
    rates = rates - np.diag(np.diag(rates))
    return rates - np.diag(rates.sum(axis=1))


def two_blocks(up, down, size):
    """Twice ``size`` states that lump into a slow one, where paths start, and a fast one."""
    rng = np.random.default_rng(size)
    inner, across = rng.exponential(up, (2, size, size)), rng.dirichlet(np.ones(size), (2, size))
    generator = balanced(np.block([[inner[0], up * across[0]], [down * across[1], inner[1]]]))
    return generator, np.repeat([1.0, 3.0], size), np.repeat([1 / size, 0], size)


def log_fast_time_density(y, t, up, down, last_speeds=(1, 1)):
    """The time spent in the fast one of two states, in terms of Bessel functions."""
    x = 2 * np.sqrt(up * down * y * (t - y))
    slow, fast = np.sqrt(up * down * (t - y) / y) * special.ive(1, x), up * special.ive(0, x)
    return x - up * (t - y) - down * y + np.log(last_speeds[0] * slow + last_speeds[1] * fast)


def log_integral(log_function, low, high):
    y, weights = gauss_legendre(low, high, 20, panels=400)
    return special.logsumexp(log_function(y), b=weights)


@pytest.mark.parametrize(("size", "up"), [(1, 0.01), (1, 1e4), (10, 0.1), (10, 1000)])
def test_both_tails_and_the_density_match_bessel_functions(size, up):
    life = db.NoiseFreeLife(3, *two_blocks(up, 2 * up, size))
    for t in (1.05, 1.79, 2.9):
        needed = (3 - t) / 2

        def density(y, t=t):
            return log_fast_time_density(y, t, up, 2 * up)

        sf = np.logaddexp(-up * t, log_integral(density, 0, needed))
        pdf = log_fast_time_density(needed, t, up, 2 * up, (1, 3)) - np.log(2)
        computed = life.logcdf(t), life.logsf(t), life.logpdf(t)
        assert_allclose(computed, [log_integral(density, needed, t), sf, pdf], rtol=0, atol=1e-6)


@pytest.mark.parametrize("rate", [0.5, 300])
def test_a_tail_that_needs_nineteen_jumps_is_a_gamma_law(rate):
    speeds = np.append(np.ones(19), 2)
    life = db.NoiseFreeLife(2, balanced(rate * np.eye(20, k=1)), speeds, np.eye(20)[0])
    times, wait = 1 + np.array([2.0**-30, 0.03, 0.9]), stats.gamma(19, scale=0.5 / rate)
    assert_allclose(life.logcdf(times), wait.logcdf(times - 1), rtol=0, atol=1e-7)
    assert_allclose(life.logsf(times), wait.logsf(times - 1), rtol=0, atol=1e-7)


@pytest.mark.parametrize("kind", ["dense", "stiff", "absorbing", "ladder", "cycle"])
def test_inversion_and_uniformisation_agree(kind):
    rng, states = np.random.default_rng(0), 12
    dense = rng.exponential(0.2, (states, states))
    rates = {
        "dense": dense,
        "stiff": 10 ** rng.uniform(-7, 0.5, dense.shape),
        "absorbing": dense * (np.arange(states) % 5 > 0)[:, None],
        "ladder": np.eye(states, k=1) + np.eye(states, k=-1),
        "cycle": 15 * np.roll(np.eye(states), 1, axis=1),
    }[kind]
    speeds = np.sort(rng.uniform(0.5, 2, states))
    speeds[4:7] = speeds[4] * np.array([1, 1, 1 + 1e-10])
    life = db.NoiseFreeLife(1, balanced(rates), speeds, np.eye(states)[1])
    times = np.array([1 + 1e-9, 1, 1 - 1e-3, 1 - 1e-6]) / speeds[[-1, 4, 1, 0]]
    inverted = np.transpose([life._inverted_tails(t)[0] for t in times])
    assert_allclose(inverted, life._summed_tails(times), rtol=0, atol=1e-7)
    densities = [life._inverted_density(t)[0] for t in times[2:]]
    assert_allclose(densities, life._summed_density(times[2:])[0], rtol=0, atol=1e-7)


def test_a_tail_of_few_jumps_needs_only_numpy():
    script = (
        "import sys, degbayes as db\n"
        "assert 0 < db.NoiseFreeLife(1, [[-1, 1], [1, -1]], [1, 2]).cdf(0.6) < 1\n"
        "print(*{'numba', 'pandas', 'pydantic', 'scipy.linalg', 'scipy.special'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


def test_atoms_quantiles_and_samples_agree():
    life = db.NoiseFreeLife(1.0, GENERATOR, [0.7, 0.7, 2.5], [0.5, 0.3, 0.2])
    times, masses = life.atoms()
    assert_allclose(times, [0.4, 1 / 0.7])
    assert_allclose(life.cdf(times) - life.cdf(np.nextafter(times, 0)), masses, rtol=1e-9)
    assert list(life.quantile([masses[0] / 2, 1 - masses[1] / 2])) == list(times)
    assert_allclose(life.cdf(life.quantile([0.2, 0.4])), [0.2, 0.4], rtol=1e-7)
    points = np.array([0.4, 0.8, np.nextafter(times[1], 0)])
    assert_follows(life.sample(50_000, seed=0), points, life.cdf(points))
    assert list(life.cdf([-1, 0, np.inf])) == [0, 0, 1]


def test_a_narrow_law_keeps_its_spread_and_its_far_quantiles():
    life = db.NoiseFreeLife(1, [[-1e6, 1e6], [1e6, -1e6]], [1, 3])
    assert_allclose(life.sd(), np.sqrt(1e-6 / 8), rtol=1e-5)
    early, late = life.quantile([1e-100, 1 - 2.0**-40])
    assert_allclose([life.cdf(early), life.sf(late)], [1e-100, 2.0**-40], rtol=1e-5)


def test_one_speed_gives_one_life():
    life = db.NoiseFreeLife(6, GENERATOR, [2, 2, 2])
    assert list(life.cdf([2.999, 3])) == [0, 1]
    assert life.quantile(0.3) == 3


def test_rounding_in_a_vast_generator_is_reported():
    with pytest.warns(db.ApproximationWarning, match="missed its tolerance"):
        db.NoiseFreeLife(1, 1e12 * GENERATOR, SPEEDS).logsf(0.8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"generator": [[1, -1], [1, -1]]}, r"generator\[0,1\] is -1.*negative"),
        ({"generator": [[-1, 2], [1, -1]]}, "Row 0"),
        ({"generator": [[-1, 1]]}, "square"),
        ({"generator": np.zeros((2, 2))}, "initial_law"),
        ({"speeds": [1, 0]}, "state 1 is 0"),
        ({"speeds": [1, 2, 3]}, "speeds"),
        ({"initial_law": [0.5, 0.6]}, "sum to 1"),
        ({"distance": np.nan}, "distance"),
    ],
)
def test_bad_constants_are_named(change, message):
    good = {"distance": 1, "generator": [[-1, 1], [1, -1]], "speeds": [1, 2]}
    with pytest.raises(db.ModelError, match=message):
        db.NoiseFreeLife(**good | change)


def noisy(process, sigma, generator, speeds, law):
    model = db.Model(process=process, environment=db.Switching(states=len(speeds)))
    return model.given(rate=1, sigma=sigma, generator=generator, speeds=speeds, initial_law=law)


@pytest.mark.parametrize("process", PROCESSES, ids=lambda process: process.kind)
@pytest.mark.parametrize(("sigma", "times"), [(0.02, [1.5, 1.8, 2.2]), (4.0, [0.3, 2.0, 100.0])])
def test_twenty_states_with_noise_match_bessel_functions(process, sigma, times):
    life = noisy(process, sigma, *two_blocks(300, 600, 10)).failure_time(3)
    for t in times:
        y, weights = gauss_legendre(0, t, 20, panels=100)
        weights *= np.exp(log_fast_time_density(y, t, 300, 600))
        if process.kind == "wiener":
            passage = stats.invgauss(sigma**2 / 3, scale=9 / sigma**2)
            cdf, sf = passage.cdf(t + 2 * y), passage.sf(t + 2 * y)
        else:
            level = increment_law(process.kind, t + 2 * y, 1, sigma)
            cdf, sf = level.sf(3), level.cdf(3)
        assert_allclose([life.cdf(t), life.sf(t)], [weights @ cdf, weights @ sf], rtol=1e-6)


def test_noise_beside_an_atom_of_a_stiff_chain():
    generator = balanced(np.array([[0, 1.0, 0], [0, 0, 5e4], [0, 5e4, 0]]))
    life = noisy(db.Gamma(), 1e-6, generator, [1, 2, 4], [1, 0, 0]).failure_time(1)
    assert_allclose(life.sf(1.0), np.exp(-1) / 2, rtol=1e-4)


def test_the_race_agrees_with_uniformisation():
    known = noisy(db.Gamma(), 0.05, GENERATOR, SPEEDS, [0.2, 0.3, 0.5])
    horizons = Horizons(np.zeros(2, dtype=int), np.tile([0.2, 0.3, 0.5], (2, 1)), np.full(2, 9.0))
    outcomes = Outcomes(known._population, horizons, np.array([22.0, 4.6]), np.ones(2))
    for kind, rows in ((PASSED, np.array([0])), (NOT_PASSED, np.array([1]))):
        exact = outcomes.by_uniformisation(kind, rows)
        assert_allclose(outcomes.by_race(kind, rows), exact, rtol=0, atol=1e-6)


def test_a_noisy_tail_that_needs_many_jumps_is_not_cut_short():
    speeds = np.append(1 + 1e-10 * np.arange(19), 2)
    life = noisy(db.Gamma(), 1e-5, balanced(np.eye(20, k=1)), speeds, np.eye(20)[0]).failure_time(2)
    assert_allclose(life.cdf(1.5), stats.gamma(19).cdf(1.0), rtol=1e-6)
