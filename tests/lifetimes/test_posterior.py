"""Sampled posteriors and left-out scores, against direct integration."""

from dataclasses import replace

import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import degbayes as db
from degbayes.api.lifetimes import Lifetime, compare_lifetimes
from degbayes.estimation import retrying
from degbayes.lifetimes.density import LifetimeDensity
from degbayes.lifetimes.problem import pose
from degbayes.lifetimes.ranking import log_evidence
from tests.lifetimes.cases import (
    QUICK,
    SCIPY,
    arrhenius,
    failures,
    fit_with,
    observe,
    step_test,
    unit_logs,
)

pytestmark = pytest.mark.filterwarnings("ignore::degbayes.errors.DegbayesWarning")

DATA = observe(SCIPY["weibull"](100, 2.5).rvs(20, random_state=np.random.default_rng(5)), 120, 40)


class Grid:
    """A two-parameter posterior, summed over its logarithms."""

    def __init__(self, law, data, scales=(20, 2000), shapes=(0.08, 15), size=150):
        axes = np.meshgrid(np.geomspace(*scales, size), np.geomspace(*shapes, size))
        self.values = [axis.ravel() for axis in axes]
        self.law, priors = SCIPY[law](*self.values), Lifetime(law).priors_for(data).values()
        self.units = unit_logs(self.law, data)
        self.prior = sum(
            stats.norm(np.log(p.median), p.log_sd).logpdf(np.log(v))
            for p, v in zip(priors, self.values, strict=True)
        )
        self.logs = self.prior + self.units.sum(axis=0)
        self.weights = np.exp(self.logs - logsumexp(self.logs))

    def left_out(self):
        others = (np.delete(self.units, i, axis=0).sum(axis=0) for i in range(len(self.units)))
        return np.array([logsumexp(self.logs) - logsumexp(self.prior + o) for o in others])


def assert_mean(draws, expected):
    error = array_stats.mcse(draws, chain_axis=0, draw_axis=1)
    assert abs(draws.mean() - expected) < 4.5 * error


@pytest.fixture(scope="module")
def fits():
    return {
        law: Lifetime(law).fit(DATA, seed=1, **QUICK) for law in ("weibull", "inverse-gaussian")
    }


@pytest.mark.sampler
@pytest.mark.parametrize("law", ["weibull", "inverse-gaussian"])
def test_the_posterior_matches_direct_integration(fits, law):
    fit, grid = fits[law], Grid(law, DATA)
    draws = [fit.idata["posterior"][name].to_numpy() for name in fit.priors]
    assert (fit.diagnostics.converged, fit.cautions) == (True, ())
    for sampled, values in zip(draws, grid.values, strict=True):
        centre = grid.weights @ np.log(values)
        assert_mean(np.log(sampled), centre)
        assert_mean((np.log(sampled) - centre) ** 2, grid.weights @ (np.log(values) - centre) ** 2)
    early = SCIPY[law](*draws).cdf(40)
    assert_mean(early, grid.weights @ grid.law.cdf(40))
    assert_allclose(fit.failure_time().cdf(40), early.mean())
    stored = fit.idata["log_likelihood"]["record"].transpose("unit", ...)
    assert_allclose(stored, unit_logs(SCIPY[law](*draws), DATA), atol=1e-7)


@pytest.mark.sampler
def test_ranking_and_the_stacked_forecast(fits):
    comparison = compare_lifetimes(fits.values())
    for law, fit in fits.items():
        ratios = np.exp(-fit.idata["log_likelihood"]["record"].to_numpy())
        error = array_stats.mcse(ratios, chain_axis=0, draw_axis=1) / ratios.mean(axis=(0, 1))
        assert (abs(comparison.by_unit[law] - Grid(law, DATA).left_out()) < 4.5 * error).all()
    assert comparison.table["elpd"].is_monotonic_decreasing
    assert "cannot tell" in comparison.notes[0]
    alone = [fit.failure_time().cdf(30) for fit in comparison.fits.values()]
    assert_allclose(comparison.failure_time().cdf(30), comparison.weights @ alone)


@pytest.mark.parametrize("law", SCIPY)
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_changing_the_unit_of_time_changes_no_forecast(law, factor):
    scaled = replace(DATA, lower=DATA.lower * factor, upper=DATA.upper * factor)
    old, new = (LifetimeDensity(pose(Lifetime(law), data)) for data in (DATA, scaled))
    points = np.random.default_rng(1).normal(0, 0.5, (50, old.size))
    # The sampler sees the same density, so the same points can stand for its draws.
    jacobian = DATA.exact.sum() * np.log(factor)
    assert_allclose(new.log_densities(points) + jacobian, old.log_densities(points))
    before, after = (
        fit_with(law, d.problem.failures, *np.exp(d.unpack(points)[0].T)).failure_time()
        for d in (old, new)
    )
    assert_allclose(after.quantile([1e-4, 0.5]), factor * before.quantile([1e-4, 0.5]))


@pytest.mark.sampler
def test_an_activation_energy_is_recovered_from_a_step_test():
    amounts = SCIPY["lognormal"](1000, 0.4).rvs(360, random_state=np.random.default_rng(6))
    first, then = np.tile([80, 100, 130], 120), np.tile([110, 140], 180)
    lives, histories = step_test(amounts, first, then, 600, lambda c: arrhenius(c, 0.7, 100))
    model = Lifetime("lognormal", stresses=["temp_c:arrhenius"])
    fit = model.fit(observe(lives, 1200, stresses=histories), seed=1, **QUICK)
    energy = fit.summary().loc["activation_energy"]
    assert (fit.cautions, energy["unit"]) == ((), "eV")
    assert abs(energy["mean"] - 0.7) < 4 * energy["sd"] < 0.15
    band = fit.failure_time({"temp_c": 70}).cdf_band(1000 / arrhenius(70, 0.7, 100), 0.999)
    assert band.lower < 0.5 < band.upper


def test_a_unit_that_moves_the_posterior_is_scored_afresh():
    lives = [*SCIPY["lognormal"](100, 0.1).rvs(9, random_state=np.random.default_rng(7)), 400]
    data = failures(lives, lives)
    grid = Grid("lognormal", data, (30, 400), (0.015, 3), 300)
    chosen = np.random.default_rng(8).choice(len(grid.weights), 2000, p=grid.weights)
    comparison = compare_lifetimes([fit_with("lognormal", data, *(v[chosen] for v in grid.values))])
    assert comparison.table.loc["lognormal", "repaired"] >= 1
    assert comparison.table.loc["lognormal", "pareto_k"] <= 0.7
    # Each of two evidences has at least 2,000 effective draws out of 8,000.
    assert abs(comparison.by_unit.iloc[-1, 0] - grid.left_out()[-1]) < 4.5 * np.sqrt(2 * 3 / 8000)


@pytest.mark.parametrize("law", ["weibull", "inverse-gaussian"])
@pytest.mark.parametrize("hot", [[np.inf, np.inf], [40, 70]])
def test_the_coordinates_of_a_one_sided_posterior_keep_its_mass(law, hot):
    data = failures([90, 90, 90, 10, 30], [np.inf] * 3 + hot, temp_c=[80, 80, 120, 120, 120])
    problem = pose(Lifetime(law, stresses=["temp_c:arrhenius"]), data)
    scale, shape, energy = problem.priors.values()
    z = np.random.default_rng(9).normal(size=(3, 60_000))
    drawn = [p.median * np.exp(p.log_sd * x) for p, x in zip((scale, shape), z, strict=False)]
    vectors = np.column_stack([*np.log(drawn), energy.sd * z[2]])
    likelihood = np.exp(np.fmax(problem.likelihood.totals(vectors), -np.inf))
    error = np.hypot(stats.sem(likelihood) / likelihood.mean(), np.sqrt(3 / 8000))
    # What the densities leave out: the priors' constants, and the scale of each ``sinh``.
    constant = (2 * np.pi) ** 1.5 * scale.log_sd * shape.log_sd * energy.sd
    constant *= 2 ** sum(problem.one_sided)
    found = log_evidence(problem, np.random.default_rng(10))[0]
    assert abs(found - np.log(likelihood.mean() * constant)) < 4.5 * error


def test_failures_that_leave_the_scatter_to_the_prior_earn_a_caution():
    data = failures([0] * 5 + [50] * 5, [50] * 5 + [np.inf] * 5)
    grid = Grid("weibull", data, (1, 1e5), (0.05, 100))
    chosen = np.random.default_rng(8).choice(len(grid.weights), 2000, p=grid.weights)
    [caution] = fit_with("weibull", data, *(v[chosen] for v in grid.values)).cautions
    assert "depend on the default priors" in caution


def test_failures_at_one_stress_earn_a_caution():
    data = failures([90, 10, 30], [np.inf, 10, 30], temp_c=[80, 120, 120])
    [caution] = fit_with("weibull", data, 90, 2, 1, stresses="temp_c:arrhenius").cautions
    assert "do not settle the effect of temp_c" in caution


@pytest.mark.sampler
def test_a_failed_check_is_retried_once_and_then_said(monkeypatch):
    settings, run_chains = [], retrying.run_chains
    monkeypatch.setattr(retrying, "run_chains", lambda *a: settings.append(a[3]) or run_chains(*a))
    with pytest.warns(db.ConvergenceWarning, match="too few effective draws"):
        fit = Lifetime("exponential").fit(DATA, seed=1, draws=20, tune=20, chains=2)
    assert ([s.draws for s in settings], fit.diagnostics.retried) == ([20, 40], True)
    again = Lifetime("exponential").fit(DATA, seed=1, draws=20, tune=20, chains=2)
    assert again.summary().equals(fit.summary())


def test_what_cannot_be_ranked():
    lone = failures([20, 50], [20, np.inf])
    one, other = fit_with("weibull", lone, 100, 2), fit_with("lognormal", lone, 100, 1)
    comparison = compare_lifetimes([one, other])
    assert (comparison.weights.tolist(), comparison.table["elpd"].count()) == ([0.5, 0.5], 0)
    for given, words in [
        ([], "no fits"),
        ([one, one], "share a law"),
        ([one, fit_with("lognormal", DATA, 100, 1)], "different failures"),
        ([one, "gamma"], "only against other lifetime laws"),
    ]:
        with pytest.raises(db.QuestionError, match=words):
            compare_lifetimes(given)
