"""Fits from a simulator alone."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import degbayes as db
from tests.approximate.test_simulators import own, wander

pytestmark = [pytest.mark.sampler, pytest.mark.filterwarnings("ignore:.*fit is approximate")]

VALUES = {
    "rate": 0.05,
    "sigma": 0.015,
    "generator": [[-0.2, 0.2], [0.2, -0.2]],
    "speeds": [0.4, 1.6],
}
TIMES, SHARES = np.arange(31.0), np.array([0.05, 0.5, 0.95])
MODEL = db.Model.named("semi-markov")


@pytest.fixture(scope="module")
def semi_markov():
    known = MODEL.given(**VALUES, sojourn_shape=3)
    with pytest.warns(db.ApproximationWarning, match="fit is approximate"):
        return known, MODEL.fit(known.simulate(20, times=TIMES, seed=1), seed=1)


def test_a_semi_markov_life_law_is_recovered(semi_markov):
    known, fit = semi_markov
    assert fit.diagnostics.converged
    truth, life = known.failure_time(2).quantile(SHARES), fit.failure_time(2)
    mean, lower, upper = stats.norm.ppf(life.cdf_band(truth, 0.68))
    assert (np.abs(mean - stats.norm.ppf(SHARES)) < 4 * (upper - lower) / 2).all()
    # The fleet's own mean rate is a few percent off the truth, and no fit can know that.
    luck = VALUES["rate"] * TIMES[-1] / fit.data.level[fit.data.time == TIMES[-1]].mean()
    assert_allclose(life.quantile(SHARES), luck * truth, rtol=0.05)
    shape = fit.summary(0.999).loc["sojourn_shape"]
    assert 1 < shape["lower"] < 3 < shape["upper"]


def test_it_is_saved_says_that_it_is_approximate_and_is_never_ranked(semi_markov, run):
    _, fit = semi_markov
    fit.save("fit.nc")
    answer = run("predict", "fit.nc", "--threshold", 2, "--json")
    assert answer["quantiles"]["0.5"] == pytest.approx(fit.failure_time(2).quantile(0.5))
    assert "fit is approximate" in answer["warnings"][0]
    with pytest.raises(db.QuestionError, match="no scores to rank"):
        db.compare([fit, db.Model.named("gamma").fit(fit.data, seed=1)])
    found = db.analyze(fit.data, 2, models=["gamma", "semi-markov"], seed=1, backtest=False)
    assert list(found.comparison.fits) == ["gamma"]
    assert "cannot be ranked" in found.left_out["semi-markov"]
    assert fit.check().passed


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_small_fleet_converges_too(seed):
    data = MODEL.given(**VALUES, sojourn_shape=2).simulate(8, times=TIMES[:21], seed=seed)
    assert MODEL.fit(data, seed=seed).diagnostics.converged


@pytest.mark.slow
def test_it_agrees_with_the_exact_fit_where_there_is_one():
    markov = MODEL.changed(environment=db.Switching(states=2))
    data = markov.given(**VALUES).simulate(20, times=TIMES, seed=2)
    exact, rough = (
        markov.fit(data, seed=1),
        MODEL.changed(priors={"sojourn_shape": 1}).fit(data, seed=1),
    )
    lives = [fit.failure_time(2) for fit in (rough, exact)]
    assert_allclose(*(life.quantile(SHARES) for life in lives), rtol=0.05)
    # An sd from 400 effective draws is good to 3.5%, and a 90% range from 100 draws to 9%.
    spreads = [fit.summary()["sd"] for fit in (rough, exact)]
    assert ((spreads[0] / spreads[1]).dropna() > 0.85).all()
    bands = [life.cdf_band(lives[1].quantile(SHARES)) for life in lives]
    assert (np.divide(*(band.upper - band.lower for band in bands)) > 0.7).all()


@pytest.fixture(scope="module")
def wandering():
    data = db.Model.named("wiener").given(rate=0.3, sigma=0.4).simulate(6, times=TIMES[:16], seed=0)
    steps = np.diff(data.level.reshape(6, -1)).ravel()
    return data, steps.mean(), steps.std() / np.sqrt(len(steps))


def test_a_users_simulator_is_fitted_saved_and_given_back(wandering, tmp_path):
    data, mean, error = wandering
    fit = own(wander).fit(data, seed=1)
    rate = fit.summary().loc["rate"]
    assert abs(rate["mean"] - mean) < 0.3 * error
    assert 0.9 < rate["sd"] / error < 1.3
    fit.save(path := tmp_path / "fit.nc")
    with pytest.raises(db.ModelError, match=r"degbayes.load\(path, process="):
        db.load(path).level(3).cdf(1)
    assert db.load(path, process=own(wander).process).level(3).cdf(1) == fit.level(3).cdf(1)
    with pytest.warns(db.AssumptionWarning, match="paths unlike the fitted ones"):
        db.load(path, process=own(lambda rng, times, start, rate, sigma: rate * times).process)


@pytest.mark.slow
def test_pymc_samples_the_simulator_by_sequential_monte_carlo(wandering):
    data, mean, error = wandering
    with own(wander).build(data):
        rate = pm.sample_smc(300, chains=1, random_seed=1, progressbar=False)["posterior"]["rate"]
    assert abs(rate.mean() - mean) < error
    assert 0.7 < rate.std() / error < 1.7
