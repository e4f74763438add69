"""Cox's model, against lifelines and against its definition."""

from dataclasses import replace

import lifelines
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri

import degbayes as db
from degbayes.api.lifetimes import Cox
from degbayes.data import Histories
from tests.lifetimes.cases import arrhenius, failures, observe, step_test

pytestmark = pytest.mark.filterwarnings("ignore:::lifelines")

STRESSES = ["temp_c:arrhenius", "load:log-linear"]


@pytest.fixture(scope="module")
def tied():
    rng = np.random.default_rng(1)
    heat, load = rng.choice([80, 100, 120], 90), rng.normal(size=90)
    lives = np.ceil(12 * rng.weibull(2, 90) / arrhenius(heat, 0.2, 100) / np.exp(0.3 * load))
    data = observe(lives, np.ceil(rng.uniform(5, 30, 90)), temp_c=heat, load=load)
    columns = {"temp_c": np.log(arrhenius(heat, 1, 100)), "load": load}
    return data, pd.DataFrame(columns | {"t": data.lower, "failed": data.failed})


def test_efron_ties_and_survival_agree_with_lifelines(tied):
    data, frame = tied
    peer = lifelines.CoxPHFitter(alpha=0.1)
    peer.fit(frame, "t", "failed", fit_options={"precision": 1e-11, "r_precision": 1e-15})
    fit = Cox(stresses=STRESSES).fit(data)
    columns = ["coef", "se(coef)", "coef lower 90%", "coef upper 90%", "p", "exp(coef)"]
    assert_allclose(fit.summary(), peer.summary[columns], rtol=1e-5)
    assert_allclose(fit.log_likelihood, peer.log_likelihood_)

    use = pd.DataFrame({"temp_c": [np.log(arrhenius(90, 1, 100))], "load": [0.5]})
    curve = peer.predict_survival_function(use)[0]
    assert_allclose(fit.failure_time({"temp_c": 90, "load": 0.5}).sf(curve.index), curve, 1e-5)
    assert_allclose(
        fit.failure_time(fit.reference).cumulative_hazard(fit.baseline.index), fit.baseline
    )
    ratio = fit.hazard_ratio({"temp_c": 90, "load": 1}, {"temp_c": 90, "load": 0})
    assert_allclose(
        ratio, np.exp(fit.summary().loc["load", ["log_hazard_ratio", "lower", "upper"]])
    )


def test_breslow_ties_and_the_band_follow_their_definitions(tied):
    data, frame = tied
    fit = Cox(stresses=STRESSES, ties="breslow").fit(data)
    x = frame[["temp_c", "load"]].to_numpy()
    risk = np.exp(x @ fit.coefficients.to_numpy())
    score, information, hazard, variance, slope = 0, 0, 0, 0, 0
    for i in np.flatnonzero(data.failed):
        weights = risk * (data.lower >= data.lower[i])
        total, mean = weights.sum(), np.average(x, axis=0, weights=weights)
        score += x[i] - mean
        information += np.cov(x.T, aweights=weights, ddof=0)
        if data.lower[i] <= 10:
            hazard, variance = hazard + 1 / total, variance + total**-2
            slope += mean / total
    assert_allclose(score, 0, atol=1e-5)
    assert_allclose(fit.covariance, np.linalg.inv(information))
    error = np.sqrt(variance + slope @ np.linalg.solve(information, slope)) / hazard
    expected = np.exp(-hazard * np.exp(ndtri(0.95) * error * np.array([0, 1, -1])))
    assert_allclose(fit.failure_time({"temp_c": 100, "load": 0}).sf_band(10), expected)


def test_changing_stresses_agree_with_lifelines():
    rng = np.random.default_rng(2)
    first, then, switch = (
        rng.uniform(80, 110, 70),
        rng.uniform(80, 140, 70),
        rng.integers(2, 12, 70),
    )
    amounts = 12 * rng.weibull(2, 70)
    lives, histories = step_test(amounts, first, then, switch, lambda c: arrhenius(c, 0.3, 100))
    data = observe(np.ceil(lives), 16, stresses=histories)
    ends = data.lower[histories.owner]
    stops = np.minimum(np.column_stack([switch, data.lower]).ravel(), ends)
    spells = pd.DataFrame({"unit": histories.owner, "start": histories.since, "stop": stops})
    spells["failed"] = data.failed[histories.owner] & (stops == ends)
    spells["x"] = np.log(arrhenius(histories.values[:, 0], 1, 100))
    peer = lifelines.CoxTimeVaryingFitter()
    peer.fit(spells[spells["start"] < stops], "failed", "start", "stop", id_col="unit")
    fit = Cox(stresses="temp_c:arrhenius").fit(data)
    assert_allclose(fit.summary().iloc[:, :2], peer.summary[["coef", "se(coef)"]], rtol=1e-5)
    assert_allclose(fit.log_likelihood, peer.log_likelihood_)


def test_nothing_is_said_beyond_the_record(tied):
    data = tied[0]
    fit = Cox(stresses=STRESSES).fit(data)
    life = fit.failure_time({"temp_c": 80, "load": -2})
    with pytest.raises(db.QuestionError, match=f"nothing past {data.lower.max():g}.*weibull"):
        life.sf([1, data.lower.max() + 1e-9])
    reached, beyond = life.quantile([0.1, (1 + life.cdf(fit.last_time)) / 2])
    assert life.cdf(reached - 0.5) < 0.1 <= life.cdf(reached)
    assert np.isnan(beyond)
    before = life.cdf_band(0.5)
    assert before.mean == before.lower == 0 < before.upper
    with pytest.warns(db.ExtrapolationWarning, match="temp_c = 20 lies far outside"):
        fit.failure_time({"temp_c": 20, "load": 0})

    seconds = replace(data, lower=data.lower * 1e6, upper=data.upper * 1e6)
    assert Cox(stresses=STRESSES).fit(seconds).summary().equals(fit.summary())


TIMES, NEVER = [1, 2, 3, 4], [np.inf] * 4
IN_STEP = Histories(("x",), np.arange(0, 9, 2), np.tile([0, 2.5], 4), np.tile([[1.0], [2]], (4, 1)))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (failures(TIMES, NEVER, x=[1, 2, 1, 2]), "no unit has failed"),
        (failures(TIMES, [1, 2.5, 3, 4], x=[1, 2, 1, 2]), "unit 2: it failed between 2 and 2.5"),
        (failures(TIMES, TIMES, x=[1, 1, 1, 1]), "every unit ran at x=1"),
        (failures(TIMES, TIMES, IN_STEP), "all those at risk had the same x"),
        (failures(TIMES, TIMES, x=[4, 3, 2, 1]), "x separates"),
        (failures(TIMES, TIMES, x=[1, 1.001, 1.002, 50]), "x separates"),
        (failures(TIMES, [1, 2, *NEVER[2:]], x=[2, 2, 2, 1]), "x separates"),
    ],
)
def test_data_without_an_estimate_are_refused(data, words):
    with pytest.raises(db.DataError, match=words):
        Cox(stresses=["x:log-linear"]).fit(data)


def test_few_failures_earn_a_caution_and_a_bad_model_an_error():
    with pytest.warns(db.ApproximationWarning, match="only 4 failures"):
        Cox(stresses=["x:log-linear"]).fit(failures(TIMES, TIMES, x=[2, 1, 2, 1]))
    with pytest.raises(db.ModelError, match="Give one"):
        Cox(stresses=[])
    with pytest.raises(db.ModelError, match=r"ties.*efron"):
        Cox(stresses=STRESSES, ties="exact")
