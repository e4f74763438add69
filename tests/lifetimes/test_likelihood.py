"""The likelihood, its gradient and its maximum."""

import lifelines
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import degbayes as db
from degbayes.api.lifetimes import Lifetime
from degbayes.lifetimes.density import LifetimeDensity
from degbayes.lifetimes.problem import pose
from tests.lifetimes.cases import SCIPY, SHAPES, arrhenius, failures, observe, step_test, unit_logs

pytestmark = pytest.mark.filterwarnings("ignore:::lifelines")

HEAT = ["temp_c:arrhenius"]


def stepped(law):
    rng = np.random.default_rng(1)
    amounts = SCIPY[law](100, SHAPES[law]).rvs(24, random_state=rng)
    first, then = np.tile([80, 100, 120], 8), np.tile([140, 90], 12)
    lives, histories = step_test(amounts, first, then, 70, lambda c: arrhenius(c, 0.3, 100))
    return observe(lives, 120, 60, histories)


def plain(law, **options):
    rng = np.random.default_rng(2)
    return observe(SCIPY[law](100, SHAPES[law]).rvs(80, random_state=rng), 150, **options)


@pytest.mark.parametrize("law", SCIPY)
def test_the_likelihood_under_stepped_stress_matches_scipy(law):
    data = stepped(law)
    kinds = data.exact, ~data.failed, data.lower == 0, data.failed & ~data.exact & (data.lower > 0)
    assert all(kind.any() for kind in kinds)
    problem = pose(Lifetime(law, stresses=HEAT), data)
    vector, reference = (
        np.array([np.log(90), np.log(SHAPES[law]), 0.4]),
        problem.conditions.reference,
    )
    expected = unit_logs(
        SCIPY[law](90, SHAPES[law]), data, lambda c: arrhenius(c, 0.4, reference["temp_c"])
    )
    likelihood = problem.likelihood
    assert_allclose(likelihood.by_record(vector[None])[0, likelihood.record_of], expected, 1e-9)
    assert_allclose(likelihood(vector)[0], expected.sum(), 1e-10)


@pytest.mark.parametrize("law", SCIPY)
@pytest.mark.parametrize("case", ["stepped", "own priors", "no failure", "one stress fails"])
def test_gradients(law, case):
    priors, data = {}, stepped(law)
    if case == "own priors":
        own = ["Gamma(shape=2, rate=0.02)", "Uniform(lower=0.2, upper=5)"]
        priors = dict(zip(Lifetime(law).quantities, own, strict=False))
        priors["activation_energy"] = "HalfNormal(scale=1)"
    elif case != "stepped":
        hot = [np.inf] * 2 if case == "no failure" else [30, 70]
        data = failures([90, 90, 90, 30, 50], [np.inf] * 3 + hot, temp_c=[80, 80, 120, 120, 120])
    density = LifetimeDensity(pose(Lifetime(law, stresses=HEAT, priors=priors), data))
    point = density.mode().to_point(np.random.default_rng(3).normal(0, 0.7, density.size))
    steps = 1e-5 * np.eye(density.size)
    numeric = (density.log_densities(point + steps) - density.log_densities(point - steps)) / 2e-5
    logp, gradient = density(point)
    assert_allclose(logp, density.log_densities(point[None])[0], 1e-12)
    assert_allclose(gradient, numeric, rtol=1e-6, atol=1e-6)


def test_an_interval_too_narrow_to_subtract_is_a_density_times_its_width():
    def logs(upper):
        likelihood = pose(Lifetime(), failures([0.3, 0], [upper, np.inf])).likelihood
        return likelihood(np.array([0.0, 0.7]))[0]

    for upper in (0.1 + 0.2, 0.3 + 1e-7):
        assert_allclose(logs(upper), logs(0.3) + np.log(upper - 0.3), atol=1e-6)


@pytest.mark.parametrize("look", [None, 50])
@pytest.mark.parametrize("law", ["weibull", "lognormal", "exponential"])
def test_maximum_likelihood_agrees_with_lifelines(law, look):
    data = plain(law, look=look)
    fitters = {"weibull": "Weibull", "lognormal": "LogNormal", "exponential": "Exponential"}
    peer = getattr(lifelines, f"{fitters[law]}Fitter")()
    if look:
        # lifelines wants finite, positive bounds.
        peer.fit_interval_censoring(np.maximum(data.lower, 1e-12), np.minimum(data.upper, 1e12))
    else:
        peer.fit(data.lower, data.failed)
    estimates, errors = (peer.summary[key].to_numpy().copy() for key in ("coef", "se(coef)"))
    if law == "lognormal":
        estimates[0], errors[0] = np.exp(estimates[0]), np.exp(estimates[0]) * errors[0]
    found = Lifetime(law).maximum_likelihood(data)
    assert_allclose(found.estimates, estimates, rtol=1e-4)
    assert_allclose(found.standard_errors, errors, rtol=1e-3)
    assert_allclose([found.log_likelihood, found.aic], [peer.log_likelihood_, peer.AIC_], 1e-8)


@pytest.mark.parametrize("law", ["weibull", "lognormal"])
def test_two_stresses_agree_with_lifelines(law):
    rng = np.random.default_rng(4)
    heat, volts = rng.choice([80, 110, 140], 90), rng.choice([5, 8, 12], 90)
    amounts = SCIPY[law](100, SHAPES[law]).rvs(90, random_state=rng)
    lives = amounts / arrhenius(heat, 0.4, 110) / (volts / 8) ** 2
    data = observe(lives, 300, temp_c=heat, volts=volts)
    found = Lifetime(law, stresses=[*HEAT, "volts:power"]).maximum_likelihood(data)
    frame = pd.DataFrame({"t": data.lower, "failed": data.failed})
    frame["heat"] = np.log(arrhenius(heat, 1, found.reference["temp_c"]))
    frame["volts"] = np.log(volts / found.reference["volts"])
    fitter = lifelines.WeibullAFTFitter if law == "weibull" else lifelines.LogNormalAFTFitter
    peer = fitter().fit(frame, "t", "failed")
    *slopes, log_scale, log_shape = peer.params_.to_numpy()
    assert_allclose(found.estimates, [*np.exp([log_scale, log_shape]), *-np.array(slopes)], 1e-4)
    assert_allclose(found.standard_errors.iloc[2:], peer.standard_errors_.iloc[:2], rtol=1e-3)
    assert_allclose(found.log_likelihood, peer.log_likelihood_, 1e-8)


def test_the_inverse_gaussian_agrees_with_scipy():
    data = plain("inverse-gaussian", look=50)
    censored = stats.CensoredData.interval_censored(data.lower, data.upper)

    def simplex(cost, start, args=(), disp=0):
        return optimize.fmin(cost, start, args, xtol=1e-7, ftol=1e-10, disp=disp)

    mu, _, scale = stats.invgauss.fit(censored, 0.4, floc=0, scale=250, optimizer=simplex)
    found = Lifetime("inverse-gaussian").maximum_likelihood(data)
    assert_allclose(found.estimates, [mu * scale, np.sqrt(mu)], rtol=1e-6)
    assert_allclose(found.log_likelihood, unit_logs(stats.invgauss(mu, scale=scale), data).sum())


def test_a_fixed_shape_gives_the_closed_form_and_few_failures_a_caution():
    data = failures([30, 50, 50, 80], [30, np.inf, np.inf, np.inf])
    with pytest.warns(db.ApproximationWarning, match="only 1 failure,"):
        found = Lifetime(priors={"shape": 3}).maximum_likelihood(data)
    scale = (data.lower**3).sum() ** (1 / 3)
    assert_allclose([found.estimates["scale"], found.standard_errors["scale"]], [scale, scale / 3])
    assert found.aic == 2 - 2 * found.log_likelihood


@pytest.mark.parametrize("law", ["weibull", "lognormal", "inverse-gaussian"])
@pytest.mark.parametrize(
    ("data", "words"),
    [
        (failures([5, 6], [np.inf] * 2), "no unit has failed"),
        (failures([5, 6, 7], [np.inf, np.inf, 7]), "no maximum"),
        (failures([4] * 3, [6] * 3), "no maximum"),
        (failures([0] * 3, [4, 5, 6]), "no maximum"),
        (failures([9, 9, 2, 5], [np.inf, np.inf, 2, 5], temp_c=[50, 50, 90, 90]), "no maximum"),
    ],
)
def test_a_likelihood_with_no_maximum_is_refused(law, data, words):
    with pytest.raises(db.DataError, match=words):
        Lifetime(law, stresses=HEAT if data.stresses else []).maximum_likelihood(data)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"law": "weibul"}, "Did you mean 'weibull'"),
        ({"stresses": ["temp_c"]}, "COLUMN:KIND"),
        ({"stresses": ["t:power", "t:log-linear"]}, "two kinds"),
        ({"priors": {"sahpe": 2}}, "Did you mean 'shape'"),
        ({"priors": {"shape": "Normal(mean=2, sd=1)"}}, "above 0"),
        ({"priors": {"shape": 0}}, "above 0"),
        ({"priors": {"shape": [1, 2]}}, "one number"),
        ({"priors": {"shape": 2, "scale": 1}}, "every parameter is fixed"),
    ],
)
def test_a_bad_model_is_refused(fields, words):
    with pytest.raises(db.ModelError, match=words):
        Lifetime(**fields)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"temp_c": [80, 90, 80]}, "read without the stress 'volts'"),
        ({"temp_c": [80, 90, 80], "volts": [5, 5, 5]}, "every unit ran at volts=5"),
        ({"temp_c": [80, 90, 80], "volts": [5, 7, 5]}, "temp_c and volts change in step"),
        ({"temp_c": [80, 90, 80], "volts": [5, 7, -1]}, "must be above 0"),
    ],
)
def test_stresses_that_cannot_be_fitted_are_refused(columns, words):
    with pytest.raises(db.DataError, match=words):
        Lifetime(stresses=[*HEAT, "volts:power"]).fit(failures([1, 2, 3], [1, 2, 3], **columns))


def test_units_that_never_ran_are_refused():
    with pytest.raises(db.DataError, match="no unit has run"):
        Lifetime().fit(failures([0, 0], [np.inf] * 2))
