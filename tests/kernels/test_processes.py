import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import degbayes as db
from degbayes.kernels.process import ABOVE, PASSAGE, PASSED, RISE, log_tail_pairs, log_terms
from tests.helpers import PROCESSES, assert_follows
from tests.oracles import increment_law


def arguments(*columns):
    return [
        np.array(column, dtype=float)
        for column in np.broadcast_arrays(*map(np.atleast_1d, columns))
    ]


@pytest.mark.parametrize("process", PROCESSES, ids=lambda p: p.kind)
@pytest.mark.parametrize(("exposure", "sigma"), [(0.05, 1.0), (2.0, 0.5), (300.0, 0.1)])
def test_increments_match_scipy(process, exposure, sigma):
    law = increment_law(process.kind, exposure, 0.7, sigma)
    rises = law.ppf([1e-4, 0.05, 0.5, 0.95, 1 - 1e-6])
    given = arguments(rises, exposure, 0.7, sigma)
    assert_allclose(log_terms(process.kernels, RISE, *given), law.logpdf(rises), rtol=1e-9)
    tails = log_tail_pairs(process.kernels, ABOVE, *given)
    assert_allclose(tails, [law.logcdf(rises), law.logsf(rises)], rtol=1e-8)

    level = db.Model(process=process).given(rate=0.7, sigma=sigma).level(exposure)
    assert_follows(level.sample(50_000, seed=1), rises, law.cdf(rises))


@pytest.mark.parametrize("process", PROCESSES[1:], ids=lambda p: p.kind)
def test_a_monotone_process_cannot_fall_or_stall(process):
    given = arguments([-1.0, 0.0], 1.0, 1.0, 1.0)
    assert (log_terms(process.kernels, RISE, *given) == -np.inf).all()
    assert (log_tail_pairs(process.kernels, ABOVE, *given)[1] == 0).all()


def exact_passage(kind, distance, exposure, rate, sigma):
    """The probability of having passed, and of not, from the textbook formulas."""
    d, e, rate, sigma = map(mp.mpf, (distance, exposure, rate, sigma))
    if kind == "inverse-gaussian":
        return exact_passage("wiener", rate * e, d, 1, sigma / mp.sqrt(rate))[::-1]
    u, v = (rate * e - d) / (sigma * mp.sqrt(e)), (rate * e + d) / (sigma * mp.sqrt(e))
    reflected = mp.exp(2 * rate * d / sigma**2) * mp.ncdf(-v)
    return mp.ncdf(u) + reflected, mp.ncdf(-u) - reflected


@pytest.mark.parametrize("process", [db.Wiener(), db.InverseGaussian()], ids=lambda p: p.kind)
def test_passage_keeps_its_digits_at_any_scale(process):
    rng = np.random.default_rng(0)
    for _ in range(150):
        distance, exposure, sigma = 10 ** rng.uniform([-7, -4, -2], [2, 4, 1])
        rate = 1.0 if process.monotone else rng.choice([-1.0, 0.0, 1e-4, 1.0])
        given = arguments(distance, exposure, rate, sigma)
        with mp.workdps(80):
            passed, running = exact_passage(process.kind, distance, exposure, rate, sigma)
            logs = [float(mp.log(running)), float(mp.log(passed))]
        computed = log_tail_pairs(process.kernels, PASSED, *given)[:, 0]
        assert_allclose(computed, logs, rtol=1e-10, atol=1e-13, err_msg=str(given))

        if process.monotone:
            with mp.workdps(80):
                side, step = int(running < passed), mp.mpf(exposure) * mp.mpf("1e-30")
                high, low = (
                    exact_passage(process.kind, distance, exposure + s, rate, sigma)[side]
                    for s in (step, -step)
                )
                slope = float(mp.log(abs(high - low) / (2 * step)))
            assert_allclose(
                log_terms(process.kernels, PASSAGE, *given), slope, rtol=1e-10, atol=1e-11
            )


def test_wiener_passage_matches_paths_on_a_fine_grid():
    rng, count, step = np.random.default_rng(0), 20_000, 0.01
    level, alive = np.zeros(count), np.ones(count, dtype=bool)
    for _ in range(200):
        end = level + 0.1 * step + 0.2 * np.sqrt(step) * rng.standard_normal(count)
        alive &= 2 * (0.26 - level) * (0.26 - end) / (0.04 * step) > rng.exponential(size=count)
        level = end
    known = db.Model(process=db.Wiener()).given(rate=0.1, sigma=0.2)
    assert_follows(alive.astype(float), [0], known.failure_time(0.26).cdf([2.0]))
    assert_follows(level, [0.26], known.level(2.0).cdf([0.26]))


def test_cached_kernels_are_filed_by_signature():
    """This leans on numba's internals, so notice if they move."""
    assert type(log_terms._cache._cache_file).__name__ == "_FilesBySignature"
