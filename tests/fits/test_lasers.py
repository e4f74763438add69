"""One real analysis of the GaAs lasers, shared by every test here."""

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import degbayes as db
from tests.helpers import SIGMAS

pytestmark = pytest.mark.sampler

PROCESSES = ["inverse-gaussian", "gamma", "wiener"]


@pytest.fixture(scope="module")
def lasers(real_data):
    return db.analyze(real_data / "gaas_laser.csv", 10, seed=1)


def test_the_straight_models_are_ranked_by_left_out_units(lasers):
    elpd = lasers.comparison.table["elpd"]
    assert len(elpd) == 6
    assert_allclose(elpd[PROCESSES], [71, 65, 40], atol=1)
    assert_allclose(elpd[[f"{name}-units" for name in PROCESSES]], [95, 90, 71], atol=1)
    assert elpd.is_monotonic_decreasing
    assert lasers.left_out["gamma-power"] == "the paths show no curvature"
    assert (lasers.comparison.table["pareto_k"] <= 0.7).all()


def test_every_fit_converges(lasers):
    for fit in lasers.comparison.fits.values():
        sampled = [*fit.priors, *["unit_offset"] * bool(fit.model.unit_effects)]
        table = az.summary(fit.idata, var_names=sampled, round_to="none")
        assert fit.diagnostics.min_ess == pytest.approx(table["ess_bulk"].min())
        assert table["r_hat"].max() <= 1.01
        assert table["ess_bulk"].min() >= 400
        assert not fit.idata["sample_stats"]["diverging"].any()


@pytest.mark.parametrize(
    ("name", "by_4000_hours", "lives"),
    [
        ("gamma", 0.014, [4377, 4918, 5481]),
        ("inverse-gaussian", 0.020, [4352, 4924, 5496]),
        ("gamma-units", 0.167, [3703, 4998, 6754]),
    ],
)
def test_lives_match_direct_integration(lasers, name, by_4000_hours, lives):
    life = lasers.comparison.fits[name].failure_time(threshold=10)
    assert_allclose(life.quantile([0.1, 0.5, 0.9]), lives, rtol=0.03)
    band = life.cdf_band(4000)
    assert band.lower < band.mean < band.upper
    assert band.mean == pytest.approx(by_4000_hours, rel=0.1)


def test_three_units_have_failed(lasers):
    assert sum(lasers.remaining.failed.values()) == 3
    table = lasers.remaining.table([0.5])
    assert table[~table["failed"]][0.5].idxmin() == table[~table["failed"]]["level"].idxmax()


def test_scores_and_weights_match_arviz(lasers):
    ours = lasers.comparison.table.query("repaired == 0")
    assert len(ours) >= 3
    for name, row in ours.iterrows():
        theirs = az.loo(lasers.comparison.fits[name].idata, reff=1.0)
        assert row["elpd"] == pytest.approx(theirs.elpd)
        assert row["se"] == pytest.approx(theirs.se)

    pair = {name: lasers.comparison.fits[name] for name in ("wiener-units", "inverse-gaussian")}
    theirs = az.compare({name: fit.idata for name, fit in pair.items()}, round_to="none")
    assert_allclose(db.compare(pair).weights[theirs.index], theirs["weight"], atol=0.01)


@pytest.mark.slow
def test_scores_match_exact_refits(lasers):
    """For the two units that move the posterior most, and one that does not."""
    fit = lasers.comparison.fits["gamma-units"]
    influence = (
        fit.idata["log_likelihood"]["record"].var(["chain", "draw"]).to_series().sort_values()
    )
    model = db.Model.named("gamma-units", {"priors": fit.priors})
    for unit in influence.index[[0, -2, -1]]:
        refit = model.fit(fit.data.select(set(fit.data.units) - {unit}), seed=2)
        density = np.exp(refit.log_likelihood(fit.data.select([unit]))[unit])
        ratios = np.exp(-fit.idata["log_likelihood"]["record"].sel(unit=unit)).to_numpy()
        error = np.sqrt(
            sum(
                x.var() / x.mean() ** 2 / f.diagnostics.min_ess
                for x, f in ((density, refit), (ratios, fit))
            )
        )
        score = lasers.comparison.by_unit.loc[unit, "gamma-units"]
        assert abs(score - np.log(density.mean())) < SIGMAS * error < 0.6


def test_the_sampled_factors_agree_with_the_integrated_ones(lasers):
    """Remaining life integrates each unit's factor afresh; the sampler drew the same law."""
    fit = lasers.comparison.fits["gamma-units"]
    draws = fit.idata["posterior"].to_dataset().sel(unit="113")
    last = fit.data.select(["113"]).level[-1]
    each = special.gammaincc(
        draws["shape_rate"] * draws["unit_multiplier"] * 1000, (10 - last) / draws["scale"]
    )
    computed = fit.remaining_life(threshold=10, draws=4000)["113"].cdf(1000)
    assert abs(computed - each.mean()) < SIGMAS * each.std() / np.sqrt(fit.diagnostics.min_ess)


def test_the_stack_mixes_its_members(lasers):
    pair = db.compare(
        [lasers.comparison.fits[name] for name in ("wiener-units", "inverse-gaussian")]
    )
    assert pair.weights.min() > 0.05
    each = [fit.failure_time(10).cdf([3000, 5000]) for fit in pair.fits.values()]
    assert_allclose(pair.failure_time(10).cdf([3000, 5000]), pair.weights.to_numpy() @ each)


@pytest.mark.parametrize("units", [15, 3])
def test_the_far_tail_matches_direct_integration(lasers, units):
    """With three units, the mean comes from parameters that no draw is near."""
    data = lasers.data.select(lasers.data.units[:units])
    fit = db.Model.named("gamma").fit(data, seed=1)
    axes = [np.log(fit.idata["posterior"][name].to_numpy()) for name in ("rate", "sigma")]
    logs = np.meshgrid(*(x.mean() + x.std() * np.linspace(-14, 14, 241) for x in axes))
    rate, sigma = np.exp(logs).reshape(2, -1, 1)
    shape, scale = (rate / sigma) ** 2, sigma**2 / rate
    within = np.diff(data.owner) == 0
    rises, gaps = np.diff(data.level)[within], np.diff(data.time)[within]
    log_weight = stats.gamma.logpdf(rises, shape * gaps, scale=scale).sum(axis=1)
    for log, name in zip(logs, ("rate", "sigma"), strict=True):
        prior = fit.priors[name]
        log_weight += stats.norm.logpdf(log.ravel(), np.log(prior.median), prior.log_sd)

    found = fit.exceedance_level([1e-2, 1e-5, 1e-8], horizon=4000)
    direct = special.softmax(log_weight) @ stats.gamma.sf(found.levels, 4000 * shape, scale=scale)
    assert found.trusted.all()
    assert_allclose(direct, found.probabilities, rtol=0.1)
    back = fit.exceedance(found.levels, horizon=4000, seed=1)
    assert (np.abs(back.probability / direct - 1) < SIGMAS * back.relative_error).all()
    assert_allclose(back.probability, direct, rtol=0.1)
