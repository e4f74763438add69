import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import degbayes as db
from tests.helpers import GENERATOR, SPEEDS, assert_follows, gauss_legendre
from tests.oracles import simulate_exposures


@pytest.mark.parametrize("shape", [1e-6, 0.3, 4.0, 90.0])
@pytest.mark.parametrize("r", [0.01, 0.75, 40.0])
@pytest.mark.parametrize("k", [1, 3, 60])
def test_an_erlang_threshold_is_an_incomplete_beta_function(shape, r, k):
    logs = db.formulas.erlang_threshold_passage(shape, 0.5, 2 * r, [k], [1])
    cdf, sf = special.betainc(k, shape, r / (1 + r)), special.betainc(shape, k, 1 / (1 + r))
    assert_allclose(np.exp([logs.logcdf, logs.logsf]), [cdf, sf], rtol=1e-9)

    near = shape * np.array([1 - 1e-6, 1 + 1e-6])
    smaller = (
        special.betainc(k, near, r / (1 + r))
        if cdf < sf
        else -special.betainc(near, k, 1 / (1 + r))
    )
    assert_allclose(np.exp(logs.log_slope), np.diff(smaller) / np.diff(near), rtol=1e-6)

    by_quadrature = db.formulas.random_threshold_passage_cdf(
        shape, 0.5, stats.gamma(k, scale=0.5 / r)
    )
    assert_allclose(by_quadrature, cdf, rtol=1e-7)


@pytest.mark.parametrize("drift", [-0.3, 0.2])
def test_a_random_drift_averages_the_passage_law(drift):
    z, weights = gauss_legendre(-8, 8, 40)
    wiener, times = db.Model.named("wiener"), np.array([0.5, 30.0])
    each = [wiener.given(rate=drift + 0.05 * x, sigma=0.4).failure_time(1).cdf(times) for x in z]
    computed = db.formulas.random_drift_passage_cdf(times, 1.0, drift, 0.05, 0.4)
    assert_allclose(computed, (weights * stats.norm.pdf(z)) @ each, rtol=1e-8)


def test_the_noise_free_life_has_its_atoms_and_both_tails():
    law = np.array([0.5, 0.3, 0.2])
    life = db.formulas.NoiseFreeLife(10, GENERATOR, SPEEDS, law)
    assert life.cdf(3.999) == life.sf(20.001) == 0
    assert_allclose(life.cdf(4 + 1e-9), 0.2 * np.exp(-4), rtol=1e-6)
    assert_allclose(life.sf(20 - 1e-9), 0.5 * np.exp(-0.8 * 20), rtol=1e-6)
    exposures = simulate_exposures(np.random.default_rng(0), 50_000, 8.0, GENERATOR, SPEEDS, law)
    assert_follows(exposures, [10], life.sf([8.0]))


def test_bad_constants_are_named():
    with pytest.raises(db.ModelError, match="jump_rate"):
        db.formulas.shock_passage_cdf(1, shock_rate=1, jump_rate=0, margin=1)
    with pytest.raises(db.ModelError, match="sum to 1"):
        db.formulas.erlang_threshold_passage(1, 1, 1, [1, 2], [0.5, 0.6])


def test_the_shock_law_keeps_its_far_tail():

    exact = mpmath.fsum(
        mpmath.gammainc(k + 1, 0, 1, regularized=True) * mpmath.mpf(300) ** k / mpmath.factorial(k)
        for k in range(200)
    ) * mpmath.exp(-300)
    assert db.formulas.shock_passage_cdf(1, 1, 1, 300) == pytest.approx(
        float(exact), rel=1e-9, abs=0
    )
