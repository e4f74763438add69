"""Forecasts from given draws."""

import mpmath as mp
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, stats

import degbayes as db
from degbayes.data import Histories
from tests.lifetimes.cases import SCIPY, SHAPES, arrhenius, failures, fit_with

pytestmark = pytest.mark.filterwarnings("ignore::degbayes.errors.DegbayesWarning")

SEEN = failures([20, 90, 900], [20, 90, 900])
HEATED = failures([20, 90, 900], [20, 90, 900], temp_c=[140, 110, 80])


def exact_tails(law, time, shape):
    """Survival and distribution functions at a scale of 1."""
    x, shape = mp.mpf(time), mp.mpf(shape)
    if law == "lognormal":
        return mp.ncdf(-mp.log(x) / shape), mp.ncdf(mp.log(x) / shape)
    if law == "inverse-gaussian":
        u, v = (x - 1) / mp.sqrt(x) / shape, (x + 1) / mp.sqrt(x) / shape
        reflected = mp.exp(2 / shape**2) * mp.ncdf(-v)
        return mp.ncdf(-u) - reflected, mp.ncdf(u) + reflected
    return mp.exp(-(x**shape)), -mp.expm1(-(x**shape))


@pytest.mark.parametrize(
    ("law", "shape"),
    [
        *SHAPES.items(),
        ("weibull", 20),
        ("lognormal", 0.02),
        ("inverse-gaussian", 0.02),
        ("inverse-gaussian", 300),
    ],
)
@mp.workdps(80)
def test_far_tails_match_mpmath(law, shape):
    times = [1e-30, 1e-6, 0.01, 0.5, 1, 1.5, 30, 1e4, 1e7, 1e12]
    life = fit_with(law, SEEN, 1, shape).failure_time()
    for time in times:
        sf, cdf = exact_tails(law, time, shape)
        found = life.logsf(time) if sf < cdf else life.logcdf(time)
        assert_allclose(found, float(mp.log(min(sf, cdf))), rtol=1e-10)


@pytest.mark.parametrize("law", SCIPY)
@pytest.mark.parametrize("age", [1e-3, 0.8, 12.0])
@mp.workdps(80)
def test_remaining_life_keeps_its_digits_over_short_spans(law, age):
    data = failures([1, 2, age], [1, 2, np.inf])
    life = fit_with(law, data, 1, SHAPES[law]).remaining_life()["3"]
    alive, gone = exact_tails(law, age, SHAPES[law])
    for time in age * np.array([1e-20, 1e-9, 1e-6, 1e-4, 1e-2, 1, 10]):
        sf, cdf = exact_tails(law, mp.mpf(age) + time, SHAPES[law])
        between = cdf - gone if cdf < sf else alive - sf
        assert_allclose(life.logcdf(time), float(mp.log(between / alive)), atol=1e-7, rtol=0)
        assert_allclose(life.logsf(time), float(mp.log(sf / alive)), atol=1e-12, rtol=1e-7)


@pytest.mark.parametrize("law", SCIPY)
def test_a_life_is_the_mixture_of_its_draws(law):
    scales, shapes = np.array([80.0, 100, 150]), SHAPES[law] * np.array([0.5, 1, 2])
    each, life = SCIPY[law](scales, shapes), fit_with(law, SEEN, scales, shapes).failure_time()
    times = np.array([10.0, 90, 300])
    sf, pdf = each.sf(times[:, None]).mean(1), each.pdf(times[:, None]).mean(1)
    assert_allclose([life.sf(times), life.pdf(times), life.hazard(times)], [sf, pdf, pdf / sf])
    assert_allclose(life.cdf_band(90, 0.99)[1:], np.sort(each.cdf(90))[[0, 2]])
    assert_allclose(life.cdf(life.quantile([1e-6, 0.5])), [1e-6, 0.5], rtol=1e-3)
    assert_allclose(life.mean(), each.mean().mean(), rtol=1e-6)
    assert_allclose(life.variance(), each.var().mean() + each.mean().var(), rtol=1e-5)
    tail = integrate.quad(lambda t: each.sf(t).mean(), 90, np.inf)[0]
    assert_allclose(life.mean_residual_life(90), tail / sf[1], rtol=1e-6)
    assert stats.kstest(life.sample(4000, seed=1), life.cdf).pvalue > 1e-4
    assert life.cdf([-1, 0, np.inf]).tolist() == [0, 0, 1]
    assert (life.pdf([-1, np.inf]).tolist(), life.never) == ([0, 0], 0)


@pytest.mark.parametrize("law", ["weibull", "inverse-gaussian"])
def test_a_running_unit_carries_its_exposure_into_its_future(law):
    since, values = np.array([0.0, 0, 0, 20, 60]), np.array([[80.0], [140], [80], [120], [100]])
    histories = Histories(("temp_c",), np.array([0, 1, 2, 5]), since, values)
    data = failures([300, 20, 40], [300, 20, np.inf], histories)
    fit = fit_with(law, data, 100, SHAPES[law], 0.5, stresses=["temp_c:arrhenius"])
    cool, hot, warm = arrhenius(np.array([80, 120, 100]), 0.5, fit.reference["temp_c"])
    base, spent, times = SCIPY[law](100, SHAPES[law]), 20 * (cool + hot), np.array([5, 50])

    lives = fit.remaining_life()
    exposures = spent + np.array([5 * hot, 20 * hot + 30 * warm])
    assert (list(lives), lives.ages) == (["3"], {"3": 40})
    assert_allclose(lives["3"].sf(times), base.sf(exposures) / base.sf(spent))
    assert_allclose(lives["3"].pdf(times), base.pdf(exposures) * [hot, warm] / base.sf(spent))
    assert stats.kstest(lives["3"].sample(4000, seed=1), lives["3"].cdf).pvalue > 1e-4
    assert_allclose(lives["3"].cdf(lives.table([0.3]).loc["3", 0.3]), 0.3)
    rested = fit.remaining_life({"temp_c": 80})["3"]
    assert_allclose(rested.sf(times), base.sf(spent + times * cool) / base.sf(spent))


def test_use_conditions():
    fit = fit_with("weibull", HEATED, [100, 100], [2, 2], [0.5, 0.5], stresses="temp_c:arrhenius")
    hot, cool = fit.failure_time({"temp_c": 120}), fit.failure_time({"temp_c": 75})
    factor = arrhenius(120, 0.5, 75)
    assert_allclose(cool.cdf(50 * factor), hot.cdf(50))
    assert_allclose(fit.acceleration_factor({"temp_c": 120}, {"temp_c": 75}), factor)
    ratio = fit.summary().loc["log_hazard_ratio[temp_c]", "mean"]
    assert_allclose(hot.hazard(30) / cool.hazard(30), arrhenius(120, ratio, 75))
    assert hot.plot(Figure().subplots()).get_title() == "Life at temp_c=120"

    assert cool.cautions == ()
    with pytest.warns(db.ExtrapolationWarning, match="temp_c = 25 lies far outside.* 80 to 140"):
        assert fit.failure_time({"temp_c": 25}).cautions
    for where, words in [
        (None, "tested from 80 to 140.*--where temp_c=VALUE"),
        ({"temp": 50}, "Did you mean 'temp_c'"),
        ({"temp_c": "hot"}, "finite number"),
        ({"temp_c": -300}, "above absolute zero"),
        (50, "like where="),
    ]:
        with pytest.raises(db.DegbayesError, match=words):
            fit.failure_time(where)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (failures([50] * 22, [np.inf] * 22), "No unit has failed.*at most 9.94% fail by 50"),
        (failures([20, 50, 50], [20, np.inf, np.inf]), "Only one unit has failed"),
        (failures([9, 20, 30], [9, 20, np.inf]), r"only about the first 8\.6% of failures"),
    ],
)
def test_thin_evidence_is_said_in_every_result(data, words):
    fit = fit_with("weibull", data, 100, 2)
    for question in (fit.failure_time, fit.remaining_life):
        with pytest.warns(db.DegbayesWarning, match=words):
            assert question().cautions


def test_a_fit_that_did_not_converge_says_so_in_every_result():
    fit = fit_with("weibull", SEEN, 100, 2, diagnostics=db.Diagnostics(1.2, 30.0, 4))
    with pytest.warns(db.ConvergenceWarning, match="R-hat 1.200"):
        assert fit.failure_time().cautions == fit.cautions


def test_a_mean_that_few_draws_carry_earns_a_warning():
    life = fit_with("lognormal", SEEN, np.ones(400), [5, *np.ones(399)]).failure_time()
    with pytest.warns(db.ApproximationWarning, match="carry the mean of this life"):
        life.mean()
