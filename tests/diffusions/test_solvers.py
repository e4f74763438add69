"""The exit-time solvers and the small-noise limits, against closed forms and quadrature."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, special, stats

import degbayes as db
from tests.helpers import assert_follows

pytestmark = pytest.mark.filterwarnings("error::degbayes.ApproximationWarning")

REPAIRED = db.OrnsteinUhlenbeck(wear=0.2, repair=1, sigma=0.1)


def order(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(np.abs(errors)), 1)[0]


@pytest.mark.parametrize("exponent", [1.0, 1.5, 2.2])
def test_the_crack_diffusion_has_its_inverse_gaussian_life(exponent):
    rate, sigma, start, end = 0.05, 0.03, 1.0, 3.0
    distance = integrate.quad(lambda z: z**-exponent, start, end)[0]
    shape = (distance / sigma) ** 2
    exact = stats.invgauss(distance / rate / shape, scale=shape)
    crack = db.CumulativeDamage(rate, sigma, exponent, calculus="stratonovich")
    life, times = crack.failure_time(end, start=start), exact.ppf([1e-9, 0.01, 0.5, 0.999])
    assert_allclose(life.cdf(times), exact.cdf(times), rtol=1e-5)
    assert_allclose(life.hazard(times), exact.pdf(times) / exact.sf(times), rtol=1e-5)
    assert_allclose([life.mean(), life.variance()], exact.stats(), rtol=1e-5)
    assert_allclose(life.quantile(0.01), times[1], rtol=1e-5)

    known = db.Model.named("paris-diffusion").given(
        rate=rate, sigma=sigma, exponent=exponent, start=start
    )
    levels = known.level(4).quantile([0.01, 0.5, 0.99])
    assert_allclose(crack.logpdf(levels, 4, start=start), known.level(4).logpdf(levels), atol=1e-4)


def test_the_mean_of_an_escape_is_siegerts_integral():
    exact = np.sqrt(np.pi) * integrate.quad(lambda u: special.erfcx(-u), 0, 3)[0]
    life = REPAIRED.failure_time(0.5, start=0.2)
    assert_allclose(life.mean(), exact, rtol=1e-6)
    assert_allclose(life.hazard(50), np.exp(life.log_decay_rate()), rtol=1e-5)
    mirrored = REPAIRED.failure_time(-0.1, start=0.2, direction="down")
    assert_allclose(mirrored.cdf([1, 100]), life.cdf([1, 100]), rtol=1e-5)


def test_a_random_start_and_rows_of_draws_are_averaged_over():
    starts, weights = np.polynomial.legendre.leggauss(12)
    each = [REPAIRED.failure_time(0.4, start=0.2 + 0.1 * x).cdf(2) for x in starts]
    mixed = REPAIRED.failure_time(0.4, start=stats.uniform(0.1, 0.2))
    assert_allclose(mixed.cdf(2), weights @ each / 2, rtol=1e-5)

    sigmas = np.linspace(0.09, 0.12, 30)
    each = [db.SquareRoot(0.2, 1, s).failure_time(0.3, start=0.2).cdf(2) for s in sigmas]
    assert_allclose(
        db.SquareRoot(0.2, 1, sigmas).failure_time(0.3, start=0.2).cdf(2), np.mean(each), rtol=1e-3
    )


def test_sampled_lives_follow_the_law():
    life = REPAIRED.failure_time(0.5, start=0.2)
    shares = np.array([0.01, 0.3, 0.9])
    assert_follows(life.sample(20_000, seed=0), life.quantile(shares), shares)


def test_a_birth_death_chain_against_its_matrix_exponential():
    chain = db.BirthDeath.repairable(components=8, failure=0.1, repair=1)
    up, down = chain.births[:5], chain.deaths[:5]
    inner = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    life = chain.failure_time(5, start=1)
    assert_allclose(
        life.sf([2, 500]), [linalg.expm(inner * t)[1].sum() for t in (2, 500)], rtol=1e-6
    )
    assert_allclose(life.mean(), -np.linalg.solve(inner, np.ones(5))[1], rtol=1e-8)
    assert_allclose(np.exp(life.log_decay_rate()), -np.linalg.eigvals(inner).real.max(), rtol=1e-6)


@pytest.mark.parametrize("kind", [db.SquareRoot, db.Jacobi])
def test_the_wkb_error_falls_as_the_noise_squared(kind):
    noises = np.array([0.2, 0.1, 0.05, 0.025])
    found = [kind(0.3, 1, eps).small_noise.logpdf(0.4, 0.7, start=0.25) for eps in noises]
    assert order(noises, [each.value - each.exact for each in found]) == pytest.approx(2, abs=0.05)


def test_the_limits_approach_the_exact_values_and_say_what_they_are():
    noises = np.array([0.04, 0.02, 0.01])
    escapes = [
        db.OrnsteinUhlenbeck(0.2, 1, s).small_noise.escape_log_mean(0.5, start=0.2) for s in noises
    ]
    assert order(noises, [each.value - each.exact for each in escapes]) == pytest.approx(
        2, abs=0.05
    )
    drifts = [db.SquareRoot(1, 1, s).small_noise.drift_mean(0.5, start=0.1) for s in 5 * noises]
    assert order(noises, [each.value - each.exact for each in drifts]) == pytest.approx(4, abs=0.2)
    spread = db.SquareRoot(1, 1, 0.02).small_noise.drift_variance(0.5, start=0.1)
    assert spread.value == pytest.approx(spread.exact, rel=0.01)
    laplace = db.OrnsteinUhlenbeck(0.2, 1, 0.005).small_noise.logpdf(
        0.3, 1, start=stats.uniform(0.1, 0.2)
    )
    assert laplace.value == pytest.approx(laplace.exact, abs=0.01)
    assert "approximately" in repr(laplace)
    assert "exact" in repr(laplace)


def test_faults_name_their_cause_and_remedy():
    pinched = db.Diffusion(lambda xp, x: 1.0, lambda xp, x: xp.abs(x - 0.5))
    with pytest.raises(db.ModelError, match=r"noise vanishes.*0\.5.*end the domain there"):
        pinched.failure_time(1, start=0).mean()
    with pytest.raises(db.QuestionError, match=r'failed already.*direction="down"'):
        REPAIRED.failure_time(0.5, start=0.6)
    with pytest.raises(db.ModelError, match=r"drift function failed.*xp\.exp"):
        db.Diffusion(lambda xp, x: math.exp(x), lambda xp, x: 1.0).failure_time(1, start=0).mean()
    looked_up = db.Diffusion(lambda xp, x: special.j0(x), lambda xp, x: 1.0)
    with pytest.raises(db.ModelError, match=r"drift function cannot be compiled.*numba\.njit"):
        looked_up.simulate([1], start=0, step=0.1)
    jumping = db.Diffusion(lambda xp, x: 1 + 0 * x, lambda xp, x: xp.where(x < 0.3137, 0.1, 0.4))
    with pytest.warns(db.ApproximationWarning, match="missed its tolerance.*Smooth the jump"):
        jumping.failure_time(1, start=0, tolerance=1e-9).cdf(0.8)
