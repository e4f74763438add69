"""Compound Poisson shocks, alone and with the other parts."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import degbayes as db
from tests.helpers import CLOCKS, LAWS, assert_follows, records, with_values

KNOWN = db.Model.named("shocks").given(rate=0.05, sigma=0.08)
SHOCK_RATE, SIZE = 2 * (0.05 / 0.08) ** 2, 0.08**2 / (2 * 0.05)
COUNTS = np.arange(1, 400)[:, None]


def test_the_likelihood_sums_over_the_number_of_shocks():
    found = KNOWN.log_likelihood(records([0, 2, 3, 30], [0, 0.3, 0.3, 1.1]))
    terms = stats.poisson.pmf(COUNTS, SHOCK_RATE * np.array([2, 27])) * stats.gamma.pdf(
        [0.3, 0.8], COUNTS, scale=SIZE
    )
    assert_allclose(found, np.log(terms.sum(axis=0)).sum() - SHOCK_RATE, rtol=1e-10)


def test_the_life_in_both_tails():
    times, life = np.array([0.01, 5, 40, 200]), KNOWN.failure_time(2)
    counts = stats.poisson.pmf(COUNTS, SHOCK_RATE * times)
    assert_allclose(
        life.cdf(times), (counts * stats.gamma.sf(2, COUNTS, scale=SIZE)).sum(axis=0), rtol=1e-8
    )
    below = np.exp(-SHOCK_RATE * times) + (counts * stats.gamma.cdf(2, COUNTS, scale=SIZE)).sum(
        axis=0
    )
    assert_allclose(life.sf(times), below, rtol=1e-8)
    assert_allclose(life.mean(), (1 + 2 / SIZE) / SHOCK_RATE, rtol=1e-6)


@pytest.mark.parametrize(
    ("law", "clock"), list(zip([*LAWS, LAWS[2]], CLOCKS, strict=True)), ids=str
)
@pytest.mark.parametrize("effects", [None, "rate"])
def test_the_three_faces_agree_under_a_law_a_clock_and_a_stress(law, clock, effects):
    stress = db.Arrhenius("temp_c", reference=60)
    model = db.Model(
        law=law, process="shocks", clock=clock, stresses=[stress], unit_effects=effects
    )
    known, where = with_values(model, sigma=0.15), {"temp_c": {0: 50, 1: 70}}
    life, shares = known.failure_time(1.8, where=where), np.array([0.05, 0.5, 0.95])
    assert_follows(life.sample(5000, seed=0), life.quantile(shares), shares)

    data, level = known.simulate(4000, times=[2], where=where, seed=0), known.level(2, where=where)
    ends = data.level[data.time == 2]
    assert_follows(
        np.pad(ends, (0, 4000 - len(ends)), constant_values=np.inf),
        [1.2, 1.5],
        level.cdf([1.2, 1.5]),
    )
    some = data.take(np.flatnonzero(data.level[data.offsets[1:] - 1] > 1)[:3])
    assert_allclose(known.log_likelihood(some).iloc[0], level.logpdf(some.level[1::2]), atol=1e-5)


def test_the_pymc_density_and_its_gradient():
    data = KNOWN.simulate(3, times=np.arange(8.0), seed=0)
    with pm.Model() as graph:
        rate, sigma = pm.Flat("rate"), pm.Flat("sigma")
        db.DegradationPath("levels", KNOWN.model, data, rate=rate, sigma=sigma)

    def exact(x):
        return KNOWN.model.given(rate=x[0], sigma=x[1]).log_likelihood(data).to_numpy().sum()

    at = np.array([0.06, 0.07])
    slopes = [(exact(at + h) - exact(at - h)) / 2e-7 for h in 1e-7 * np.eye(2)]
    point = {"rate": at[0], "sigma": at[1]}
    assert_allclose(graph.compile_logp(mode="FAST_COMPILE")(point), exact(at))
    assert_allclose(graph.compile_dlogp(mode="FAST_COMPILE")(point), slopes, rtol=1e-5)


def test_shocks_refuse_what_they_cannot_explain():
    with pytest.raises(db.DataError, match=r"falls from 2 to 1.*stays level"):
        KNOWN.model.priors_for(records(range(5), [0, 2, 2, 1, 3]))
    with pytest.raises(db.ModelError, match="Shocks have no exact likelihood"):
        db.Model(process="shocks", measurement="normal")
