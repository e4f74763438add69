import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from degbayes.kernels import special
from degbayes.kernels.elementary import exp_negative, log_positive
from degbayes.kernels.incomplete_gamma import incomplete_gamma_by_quadrature, log_incomplete_gamma


@pytest.fixture(autouse=True)
def _many_digits():
    with mp.workdps(60):
        yield


def test_vectorisable_exp_and_log_match_the_c_library():
    rng = np.random.default_rng(0)
    for x in [0.0, -707.9, *-np.exp(rng.uniform(-40, 6.5, 2000))]:
        assert exp_negative(x) == pytest.approx(math.exp(x), rel=1e-15, abs=0)
    for x in [1.0, 1 + 1e-12, *np.exp(rng.uniform(-700, 700, 1000)), *rng.uniform(0.5, 2, 1000)]:
        assert log_positive(x) == pytest.approx(math.log(x), rel=1e-15, abs=0)
    assert exp_negative(-math.inf) == exp_negative(math.nan) == 0


@pytest.mark.parametrize("x", [-30.0, -3.0, 0.0, 0.5, 5.0, 11.99, 12.01, 40.0, 1e6])
def test_normal_tail_functions(x):
    ratio = mp.ncdf(-x) / mp.npdf(x)
    log_sf = mp.log(mp.ncdf(-x)) if x > 0 else mp.log1p(-mp.ncdf(x))
    assert_allclose(special.mills_ratio(x), float(ratio), rtol=1e-12)
    assert_allclose(special.mills_slope(x), float(1 - x * ratio), rtol=1e-11)
    assert_allclose(special.normal_logsf(x), float(log_sf), rtol=1e-12)


@pytest.mark.parametrize("a", [1e-8, 0.3, 14.9, 15.1, 1e4, 1e10])
@pytest.mark.parametrize("ratio", [1e-3, 0.85, 0.95, 1.0, 1.00001, 1.2, 50])
def test_gamma_log_kernel_has_no_cancellation(a, ratio):
    x = a * ratio
    exact = a * mp.log(x) - x - mp.loggamma(a)
    assert_allclose(special.gamma_log_kernel(a, x), float(exact), rtol=1e-13, atol=1e-13)
    slope = mp.log(x) - mp.digamma(a)
    assert_allclose(special.gamma_log_kernel_slope(a, x), float(slope), rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("a", [1e-7, 0.02, 0.06, 1.0, 7.5, 140.0, 6000.0])
@pytest.mark.parametrize("x", [1e-20, 1e-3, 0.9, 8.0, 150.0, 5900.0, 2e4])
def test_incomplete_gamma_keeps_both_tails(a, x):
    def smaller_tail(shape):
        return mp.gammainc(shape, *((0, x) if x < a else (x, mp.inf)), regularized=True)

    tail, step = smaller_tail(mp.mpf(a)), mp.mpf(a) * mp.mpf("1e-20")
    slope = abs(smaller_tail(a + step) - smaller_tail(a - step)) / (2 * step)
    logs = [float(mp.log(tail)), float(mp.log1p(-tail))][:: 1 if x < a else -1]
    assert_allclose(log_incomplete_gamma(a, x), logs, rtol=1e-10)
    assert_allclose(incomplete_gamma_by_quadrature(a, x), [*logs, float(mp.log(slope))], rtol=1e-10)
