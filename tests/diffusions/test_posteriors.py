"""Diffusions as models: their likelihood, their Op and their fits."""

import numpy as np
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import degbayes as db
from degbayes.prediction.diffusions.motion import Motion
from degbayes.prediction.diffusions.transitions import log_transitions
from tests.helpers import SIGMAS, assert_follows, ending, records

TIMES = np.arange(31.0)
TRUTHS = {
    "ornstein-uhlenbeck": ({"wear": 0.15, "repair": 0.5, "sigma": 0.05}, 0.1, 0.4),
    "square-root": ({"wear": 0.15, "repair": 0.5, "sigma": 0.1}, 0.1, 0.42),
    "jacobi": ({"wear": 0.15, "repair": 0.5, "sigma": 0.1}, 0.1, 0.4),
    "cumulative-damage": ({"rate": 0.03, "sigma": 0.02, "exponent": 1.2}, 1.0, 2.0),
    "shocks": ({"rate": 0.05, "sigma": 0.08}, 0.0, 1.5),
}
PRIORS = {
    "wear": "HalfNormal(scale=1)",
    "repair": "HalfNormal(scale=2)",
    "sigma": "HalfNormal(scale=1)",
}


def custom(noise, **domain):
    drift = lambda xp, x, wear, repair: wear - repair * x  # noqa: E731
    return db.CustomDiffusion(name="own", drift=drift, noise=noise, parameters=PRIORS, **domain)


OWN = {
    "ornstein-uhlenbeck": custom(lambda xp, x, sigma: sigma),
    "square-root": custom(lambda xp, x, sigma: sigma * xp.sqrt(x), lowest=0),
    "jacobi": custom(lambda xp, x, sigma: sigma * xp.sqrt(x * (1 - x)), lowest=0, highest=1),
}


def truth(name):
    values, start, _ = TRUTHS[name]
    return db.Model.named(name).given(start=start, **values)


@pytest.mark.parametrize("name", OWN)
def test_the_mean_over_bridges_matches_each_closed_form(name):
    data = truth(name).simulate(3, times=[0.05, 0.5, 2, 6], seed=0)
    own = db.Model(process=OWN[name]).given(start=0.1, **TRUTHS[name][0])
    assert_allclose(own.log_likelihood(data), truth(name).log_likelihood(data), atol=3e-3)


def test_the_square_root_likelihood_is_a_noncentral_chi_square():
    scale = 0.1**2 * -np.expm1(-0.5 * 2) / (4 * 0.5)
    exact = stats.ncx2(4 * 0.15 / 0.1**2, 0.1 * np.exp(-1) / scale, scale=scale)
    found = truth("square-root").log_likelihood(records([0, 2], [0.1, 0.27]))
    assert_allclose(found, exact.logpdf(0.27), rtol=1e-9)
    level = truth("square-root").level(2)
    assert_allclose(level.sf([0.15, 0.3, 0.6]), exact.sf([0.15, 0.3, 0.6]), rtol=1e-4)
    assert_follows(level.sample(5000, seed=0), [0.18, 0.25], exact.cdf([0.18, 0.25]))


def test_absorption_and_failures_match_the_wiener_process():
    flat = db.CustomDiffusion(
        name="flat",
        drift=lambda xp, x, rate: rate,
        noise=lambda xp, x, sigma: sigma,
        parameters={"rate": "Normal(mean=0, sd=1)", "sigma": "HalfNormal(scale=1)"},
    )
    data = records([0, 1, 2], [[0, 0.8, 0.9], [0, 0.2, 0.1], [0, 0.5, 0.95], [0, -0.3, 0.4]])
    data = ending(data, [2.5, 4, 2, 3], [2.5, np.inf, 3, 5])
    ours, theirs = (
        db.Model(process=process, threshold=1.0).given(rate=0.3, sigma=0.5).log_likelihood(data)
        for process in (flat, "wiener")
    )
    assert_allclose(ours, theirs, atol=3e-3)


def test_the_op_gives_the_likelihood_and_its_gradient():
    data = truth("ornstein-uhlenbeck").simulate(3, times=TIMES[:12], seed=0)
    model = db.Model.named("ornstein-uhlenbeck")
    graph, priors = model.build(data), model.priors_for(data)
    point = dict(zip((v.name for v in graph.value_vars), [0.1, -0.5, -3.0], strict=True))

    def exact(free):
        centre, repair, sigma = (p.from_free(x) for p, x in zip(priors.values(), free, strict=True))
        levels, decay = data.level.reshape(3, -1), np.exp(-repair)
        sd = sigma * np.sqrt((1 - decay**2) / (2 * repair))
        steps = stats.norm(centre + (levels[:, :-1] - centre) * decay, sd).logpdf(levels[:, 1:])
        return steps.sum()

    at, potential = np.array(list(point.values())), graph.potentials
    assert_allclose(graph.compile_logp(potential)(point), exact(at), rtol=1e-9)
    slopes = [(exact(at + h) - exact(at - h)) / 2e-6 for h in 1e-6 * np.eye(3)]

    gradient = pytensor.grad(graph.potentiallogp, graph.value_vars)
    assert_allclose(graph.compile_fn(gradient, inputs=graph.value_vars)(point), slopes, rtol=1e-5)


@pytest.mark.sampler
@pytest.mark.parametrize("name", TRUTHS)
def test_a_default_fit_recovers_the_parameters_and_the_life(name, tmp_path):
    (values, _, threshold), known = TRUTHS[name], truth(name)
    fit = db.Model.named(name).fit(known.simulate(12, times=TIMES, seed=1), seed=1)
    assert fit.diagnostics.converged
    table, size = fit.summary(), fit.reference.level ** values.get("exponent", 0)
    for key, value in values.items():
        stated = value * size if key != "exponent" else value
        assert abs(table.loc[key, "mean"] - stated) < 4 * table.loc[key, "sd"]
    shares = np.array([0.1, 0.5, 0.9])
    band = fit.failure_time(threshold).cdf_band(
        known.failure_time(threshold).quantile(shares), 0.996
    )
    assert (band.lower < shares).all()
    assert (shares < band.upper).all()

    fit.save(tmp_path / "fit.nc")
    lives = [
        each.remaining_life(fit.data.select("1"), 2 * threshold)["1"]
        for each in (fit, db.load(tmp_path / "fit.nc"))
    ]
    assert lives[0].quantile(0.5) == lives[1].quantile(0.5)


@pytest.fixture(scope="module")
def repaired():
    return truth("ornstein-uhlenbeck").simulate(8, times=TIMES[:16], seed=2)


@pytest.mark.sampler
def test_the_posterior_is_that_of_direct_integration(repaired):
    fixed = {"centre": 0.3, "repair": 0.5, "sigma": "LogNormal(median=0.1, log_sd=1)"}
    fit = db.Model(process="ornstein-uhlenbeck", priors=fixed).fit(repaired, seed=1)
    levels, sigmas = repaired.level.reshape(8, -1), np.geomspace(0.02, 0.12, 400)
    misses = (levels[:, 1:] - 0.3 - (levels[:, :-1] - 0.3) * np.exp(-0.5)).reshape(-1, 1)
    logs = stats.norm.logpdf(misses, 0, sigmas * np.sqrt(-np.expm1(-1))).sum(axis=0)
    weights = np.exp(logs - logs.max()) * stats.norm.pdf(np.log(sigmas / 0.1))
    mean, sd = fit.summary().loc["sigma", ["mean", "sd"]]
    error = sd / np.sqrt(fit.diagnostics.min_ess)
    assert abs(mean - np.average(sigmas, weights=weights)) < SIGMAS * error


@pytest.mark.sampler
def test_a_custom_diffusion_is_ranked_saved_and_given_back_its_code(repaired, tmp_path):
    own = db.Model(process=OWN["ornstein-uhlenbeck"]).fit(repaired, seed=1)
    named, plain = (
        db.Model.named(k).fit(repaired, seed=1) for k in ("ornstein-uhlenbeck", "wiener")
    )
    elpd = db.compare({"own": own, "named": named, "wiener": plain}).table["elpd"]
    assert elpd["own"] == pytest.approx(elpd["named"], abs=1)
    assert elpd["named"] > elpd["wiener"] + 10

    own.save(path := tmp_path / "fit.nc")
    with pytest.raises(db.ModelError, match=r"degbayes.load\(path, process="):
        db.load(path).failure_time(0.4).cdf(5)
    whole = db.load(path, process=OWN["ornstein-uhlenbeck"])
    assert whole.failure_time(0.4).cdf(5) == own.failure_time(0.4).cdf(5)
    with pytest.raises(db.ModelError, match="another likelihood"):
        db.load(path, process=custom(lambda xp, x, sigma: 2 * sigma))


@pytest.mark.sampler
@pytest.mark.parametrize("readings", [False, True])
@pytest.mark.slow
def test_lifetimes_inform_the_life_law(readings):
    process = db.OrnsteinUhlenbeck(**TRUTHS["ornstein-uhlenbeck"][0])
    paths = process.simulate([0.5, 1, 40], 40, start=0.1, step=0.01, threshold=0.4, seed=1)
    ends = np.minimum(paths.life, 40), paths.life
    levels = np.c_[np.full(40, 0.1), paths.level[:, :2]]
    data = records([0, 0.5, 1], levels) if readings else records([0], levels[:, :1])
    fit = db.Model(process="ornstein-uhlenbeck", threshold=0.4).fit(
        ending(data, *ends), seed=1, draws=300
    )
    assert fit.diagnostics.converged
    assert any("Lives alone" in words for words in fit.cautions) != readings
    band, exact = (
        fit.failure_time().cdf_band([10, 30], 0.996),
        process.failure_time(0.4, start=0.1).cdf([10, 30]),
    )
    assert (band.lower < exact).all()
    assert (exact < band.upper).all()
    assert (band.upper - band.lower < 0.55).all()


@pytest.mark.sampler
def test_the_command_line(run):
    run("simulate", "--model", "square-root", "--units", 6, "--seed", 1, "--out", "d.csv")
    assert run("fit", "d.csv", "--model", "square-root", "--out", "f.nc", "--json")["diagnostics"][
        "converged"
    ]
    life = run("predict", "f.nc", "--threshold", 0.45, "--json")
    assert life["quantiles"]["0.5"] == pytest.approx(
        db.load("f.nc").failure_time(0.45).quantile(0.5)
    )
    assert "not between 0 and inf" in run("predict", "f.nc", "--threshold", -1, code=2)
    assert "whole model" in run("fit", "d.csv", "--model", "jacobi", "--set", "clock=power", code=2)


def test_a_bridge_that_meets_a_singular_edge_gives_no_huge_density():
    rng, size, exponent, start = np.random.default_rng(0), 60, -2.0, 0.1
    known = db.Model.named("cumulative-damage").given(
        start=start, reference=db.Reference(0.25, 7.0), rate=0.1, sigma=0.05, exponent=exponent
    )
    draws = known._population.take(np.zeros(size, int)).having(
        rate=rng.uniform(0.005, 0.3, size), sigma=rng.uniform(0.03, 0.07, size)
    )
    step = np.array([[start], [start + 0.05], [1.0]])
    logs, doubts = log_transitions(Motion.of_draws(draws), *step, fineness=2.0)[:, :, 0]
    assert np.isinf(doubts).any()
    # No step this noisy can be confined to a twentieth of its own standard deviation.
    noise = draws.values["sigma"] * ((start + 0.05) / 0.25) ** exponent
    assert (logs < stats.norm(0, noise / 20).logpdf(0)).all()
