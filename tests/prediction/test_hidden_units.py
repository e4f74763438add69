"""Units that hide a path or several effects, against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import degbayes as db
from tests.helpers import SIGMAS, assert_follows, gauss_legendre, records
from tests.oracles import grid_filter, increment_law

TIMES = np.array([0, 0.7, 2.0, 2.4, 4.0, 5.0])
READINGS = np.array([0, 1.0, 1.75, 1.5, 4.5, 4.5])
EDGES = 0.005 * (np.arange(-400, 1500) + 0.5)
CELLS = (EDGES[1:] + EDGES[:-1]) / 2
GAUGES = {
    "normal": (db.NormalError(sd=0.4), lambda y: stats.norm(CELLS, 0.4).pdf(y)),
    "relative": (
        db.RelativeError(sd=0.15),
        lambda y: stats.lognorm(0.15, scale=np.maximum(CELLS, 1e-300)).pdf(y),
    ),
    "rounded normal": (
        db.NormalError(sd=0.2, step=0.25),
        lambda y: stats.norm(CELLS, 0.2).cdf(y + 0.125) - stats.norm(CELLS, 0.2).cdf(y - 0.125),
    ),
    # Half of a cell on the edge lies inside.
    "rounding": (
        db.Rounding(step=0.5),
        lambda y: np.clip((0.25 - abs(CELLS - y)) / 0.005 + 0.5, 0, 1),
    ),
}


def repeated(known, draws):
    """Many copies of one draw, whose estimates then differ by Monte Carlo error alone."""
    return db.Known(known._population.take(np.zeros(draws, dtype=int)))


def assert_unbiased(log_estimates, exact, slack):
    ratios = np.exp(np.asarray(log_estimates) - exact)
    assert abs(ratios.mean() - 1) < SIGMAS * stats.sem(ratios) + slack < 0.05


@pytest.mark.parametrize("gauge", GAUGES)
@pytest.mark.parametrize(
    ("process", "sigma"), [("wiener", 0.4), ("gamma", 0.6), ("inverse-gaussian", 0.6)]
)
def test_a_hidden_path_matches_a_fine_grid(process, sigma, gauge):
    part, density = GAUGES[gauge]
    readings = np.array([0, 1.0, 1.5, 1.5, 4.5, 4.5]) if part.boxed else READINGS
    model, data = db.Model(process=process, measurement=part), records(TIMES, readings)
    known = model.example(rate=1, sigma=sigma)
    exact, law = grid_filter(process, np.diff(TIMES), 1, sigma, map(density, readings[1:]), EDGES)
    # The grid's own error is about 0.005, from steps whose density has a pole at 0.
    assert_unbiased(repeated(known, 40).log_likelihood(data)["1"], exact, slack=0.01)

    if process != "wiener":
        waits = np.array([1e-9, 0.2, 1.0, 3.0])
        failed = increment_law(process, waits[:, None], 1, sigma).sf(5.2 - CELLS) @ law
        life = known.remaining_life(data, 5.2)["1"]
        # At least 4,000 of the particles are effective.
        assert (
            abs(life.cdf(waits) - failed) < SIGMAS * np.sqrt(failed * (1 - failed) / 4000) + 1e-9
        ).all()
        assert_follows(life.sample(5000, seed=0), waits, life.cdf(waits))


def test_a_linear_gaussian_path_is_filtered_out_exactly():
    known = db.Model.named("wiener-noisy").given(rate=0.9, sigma=0.4, noise=0.3)
    covariance = 0.16 * np.minimum.outer(TIMES[1:], TIMES[1:]) + 0.09 * np.eye(5)
    exact = stats.multivariate_normal(0.9 * TIMES[1:], covariance).logpdf(READINGS[1:])
    assert_allclose(known.log_likelihood(records(TIMES, READINGS)).iloc[0, 0], exact, rtol=1e-12)

    model = db.Model(law="exponential", process="wiener", measurement="relative")
    logs = model.given(start=1, rate=0.9, sigma=0.4, relative_noise=0.3)
    found = logs.log_likelihood(records(TIMES, np.exp(READINGS))).iloc[0, 0]
    assert_allclose(found, exact - READINGS.sum(), rtol=1e-12)


def test_a_noisy_first_reading_is_taken_as_given_with_its_error():
    known = db.Model.named("wiener-noisy").given(rate=0.9, sigma=0.4, noise=0.3)
    covariance = 0.16 * np.minimum.outer(TIMES[1:], TIMES[1:]) + 0.09 * (1 + np.eye(5))
    exact = stats.multivariate_normal(0.2 + 0.9 * TIMES[1:], covariance).logpdf(READINGS[1:])
    data = records(TIMES, [0.2, *READINGS[1:]])
    assert_allclose(known.log_likelihood(data).iloc[0, 0], exact, atol=1e-4)


def test_a_hidden_path_in_units_that_differ():
    known = db.Model.named("gamma-noisy-units").given(rate=1, sigma=0.5, noise=0.4, unit_spread=0.3)
    z, weights = np.polynomial.hermite_e.hermegauss(24)
    densities = [GAUGES["normal"][1](y) for y in READINGS[1:]]
    each = [
        grid_filter("gamma", np.diff(TIMES) * np.exp(0.3 * x), 1, 0.5, densities, EDGES)[0]
        for x in z[3:-3]
    ]
    exact = special.logsumexp(each, b=weights[3:-3] / weights.sum())
    assert_unbiased(repeated(known, 40).log_likelihood(records(TIMES, READINGS))["1"], exact, 0.002)


class TestGeneralPaths:
    """Lu and Meeker's model, integrated directly over its two effects."""

    known = db.Model.named("paris-path").given(
        start=1,
        rate=0.1,
        exponent=2.0,
        unit_spread=0.2,
        exponent_spread=0.3,
        unit_correlation=[-0.5],
        relative_noise=0.02,
    )

    @staticmethod
    def integral(age=np.inf, times=(), readings=(), power=0):
        """The chance of some readings and of reaching 2.5 by an age, times a power of the life."""
        z, outer = (x[:, None] for x in gauss_legendre(-8, 8, 8, panels=30))
        bend, (shares, inner) = 1 + 0.3 * z, gauss_legendre(0, 1, 8, panels=150)
        distance = -np.expm1(-bend * np.log(2.5)) / bend
        slowest = np.log(np.maximum(distance / age / 0.1, np.exp(-2.5)))
        effect = slowest + shares * (2.5 - slowest)
        weights = outer * inner * (2.5 - slowest) * stats.norm.pdf(z)
        weights *= stats.norm(-0.1 * z, 0.2 * 0.75**0.5).pdf(effect)
        for time, reading in zip(times, readings, strict=True):
            level = np.maximum(1 - bend * 0.1 * np.exp(effect) * time, 1e-3) ** (-1 / bend)
            weights *= stats.norm(np.log(level), 0.02).pdf(np.log(reading)) / reading
        return (weights * (distance / 0.1 / np.exp(effect)) ** power).sum()

    def test_a_new_unit(self):
        life, ages = self.known.failure_time(2.5), [2.0, 4.0, 6.0, 9.0]
        failed = [self.integral(age) for age in ages]
        assert failed[0] < 1e-6
        assert_allclose(life.cdf(ages), failed, rtol=1e-6)
        assert_allclose(life.mean(), self.integral(power=1), rtol=1e-6)

    def test_a_unit_with_a_record(self):
        record = [1.0, 2, 3, 4], [1.15, 1.28, 1.55, 1.87]
        data, whole = records([0, *record[0]], [1, *record[1]]), self.integral(np.inf, *record)
        assert_allclose(self.known.log_likelihood(data).iloc[0, 0], np.log(whole), atol=1e-3)

        life, waits = self.known.remaining_life(data, 2.5)["1"], np.array([0.5, 1.0, 1.2, 1.6])
        failed = np.array([self.integral(4 + wait, *record) for wait in waits]) / whole
        assert failed[0] < 1e-5
        assert_allclose(life.cdf(waits), failed, rtol=1e-3)
        assert_allclose(life.mean(), self.integral(np.inf, *record, 1) / whole - 4, rtol=1e-4)
        assert_follows(life.sample(20_000, seed=0), waits, failed)


def test_a_far_threshold_after_a_short_record():
    known = db.Model.named("gamma-units").given(rate=1, sigma=0.5, unit_spread=0.4)
    data, (z, weights) = records([0, 1, 2], [0, 1.6, 2.5]), gauss_legendre(-9, 9, 8, panels=2000)
    factor = np.exp(0.4 * z)
    weights = (
        weights
        * stats.norm.pdf(z)
        * increment_law("gamma", factor[:, None], 1, 0.5).pdf([1.6, 0.9]).prod(1)
    )
    waits = np.array([1500.0, 4000, 8000, 20_000])
    failed = (
        increment_law("gamma", np.outer(waits, factor), 1, 0.5).sf(1e4) @ weights / weights.sum()
    )
    assert failed[0] < 1e-12
    assert_allclose(known.remaining_life(data, 1e4 + 2.5)["1"].cdf(waits), failed, rtol=1e-3)


def test_units_that_all_follow_one_curve_have_no_density():
    life = db.Model(process=None, measurement="normal").given(rate=2, noise=0.1).failure_time(5)
    assert_allclose(life.quantile([0.01, 0.99]), 2.5)
    with pytest.raises(db.QuestionError, match="no density"):
        life.pdf(2.5)


def test_first_readings_lose_their_gauge_error_before_new_units_start_from_them():
    entries = db.Model.named("gamma").example()._population.entries
    spread = entries._replace(time=np.zeros(2), level=np.array([0.5, 1.5]), weight=np.full(2, 0.5))
    assert_allclose(spread.without_error(0.3).level, [0.6, 1.4])
    assert_allclose(spread.without_error(0.6).level, [1.0])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"process": None}, "nearest model.*'normal'"),
        ({"process": None, "measurement": "rounding"}, "nearest model.*'normal'"),
        ({"process": None, "measurement": "normal", "environment": "switching"}, "process 'gamma'"),
        ({"process": "gamma", "initial_level": True}, "nearest model.*'normal'"),
        ({"process": "gamma", "unit_effects": ["exponent"]}, "'exponent' cannot differ"),
        ({"process": "gamma", "unit_effects": ["rate", "rate"]}, "once"),
        ({"process": "gamma", "measurement": {"kind": "normal", "sd": -1}}, "sd"),
    ],
)
def test_a_combination_with_no_likelihood_names_the_nearest_that_has_one(fields, words):
    with pytest.raises(db.ModelError, match=words):
        db.Model(**fields)


@pytest.mark.parametrize(
    ("gauge", "change", "words"),
    [
        ("rounding", {}, "row 5, unit 1: the level falls from 1.75 to 1.5"),
        ("rounding", {"level": READINGS * np.pi}, "not multiples of any one step"),
        ("relative", {"level": READINGS - [0, 1, 0, 0, 0, 0]}, "row 3, unit 1.*above 0"),
        ("normal", {"design": db.Design.TIMES_AT_LEVELS}, "--design levels-at-times"),
    ],
)
def test_readings_that_a_gauge_cannot_give(gauge, change, words):
    with pytest.raises(db.DegbayesError, match=words):
        db.Model(process="gamma", measurement=gauge).priors_for(
            replace(records(TIMES, READINGS), **change)
        )


@pytest.mark.parametrize("name", ["linear-path", "gamma-noisy", "wiener-noisy-units"])
def test_a_slipped_decimal_point_is_named(name):
    values = {"rate": 2, "sigma": 0.1, "noise": 0.1, "unit_spread": 0.2}
    model = db.Model.named(name)
    known = model.given(**{key: values[key] for key in model.examples()})
    assert not known.remaining_life(records(range(6), [0, 2, 4.1, 6, 8, 9.9]), 12).cautions
    with pytest.warns(db.ExtrapolationWarning, match="all but impossible.*row 5, unit 1"):
        known.remaining_life(records(range(6), [0, 2, 4.1, 0.6, 8, 9.9]), 12)
