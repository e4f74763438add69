"""Small real fits of simulated data. They reuse the few graphs that other tests compile."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import degbayes as db
from degbayes.cli import main
from degbayes.inference import fitting, machine_code
from degbayes.prediction.comparison import ranking
from tests.conftest import ROOT
from tests.helpers import SIGMAS, records
from tests.oracles import grid_posterior

pytestmark = pytest.mark.sampler

WEAR = ROOT / "examples" / "simulated_wear.csv"
GAMMA = db.Model.named("gamma")


@pytest.fixture(scope="module")
def fit():
    """Five similar units, and a sixth that moves the posterior a long way."""
    times = [0, 1, 2, 4, 5]
    usual = GAMMA.given(rate=1, sigma=0.2).simulate(5, times=times, seed=0).level.reshape(5, 5)
    return GAMMA.fit(records(times, [*usual, [0, 2.5, 3, 8, 9]]), seed=1)


def on_a_grid(fit, data, *axes):
    """The joint density on a grid that is uniform in the logs of rate and sigma."""

    def log_prior(rate, sigma):
        priors = fit.priors["rate"], fit.priors["sigma"]
        return sum(
            stats.norm(np.log(p.median), p.log_sd).logpdf(np.log(x))
            for p, x in zip(priors, (rate, sigma), strict=True)
        )

    later = np.diff(data.owner) == 0
    steps = np.diff(data.level)[later], np.diff(data.time)[later]
    axes = axes or (np.geomspace(0.4, 3, 200), np.geomspace(0.05, 3, 200))
    return grid_posterior("gamma", *steps, log_prior, *axes)


def test_the_posterior_and_its_forecast_match_a_grid(fit):
    rate, sigma, log_joint = on_a_grid(fit, fit.data)
    weights = special.softmax(log_joint)
    failed = special.gammaincc((rate / sigma) ** 2 * 8, 10 * rate / sigma**2)
    summary = fit.summary()["mean"]
    for exact, computed in (
        (rate, summary["rate"]),
        (sigma, summary["sigma"]),
        (failed, fit.failure_time(10).cdf(8)),
    ):
        mean = (weights * exact).sum()
        error = np.sqrt((weights * (exact - mean) ** 2).sum() / fit.diagnostics.min_ess)
        assert abs(computed - mean) < SIGMAS * error


def test_an_influential_unit_is_scored_afresh(fit):
    comparison = db.compare([fit])
    assert comparison.table.loc["gamma", "repaired"] == 1
    assert comparison.table.loc["gamma", "pareto_k"] <= 0.7
    everyone, others = (
        special.logsumexp(on_a_grid(fit, d)[2]) for d in (fit.data, fit.data.select("12345"))
    )
    # Each of the two evidences has at least 250 effective draws of 1000.
    assert abs(comparison.by_unit.loc["6", "gamma"] - (everyone - others)) < SIGMAS * np.sqrt(
        2 * 0.003
    )


def test_a_unit_in_the_wrong_units_is_scored_far_from_the_fit(fit):
    slip = replace(fit.data, level=fit.data.level * np.where(fit.data.owner == 5, 300, 1))
    fitted = GAMMA.fit(slip, seed=1)
    wide = np.geomspace(0.3, 3000, 700), np.geomspace(0.03, 1e4, 700)
    everyone, others = (
        special.logsumexp(on_a_grid(fitted, d, *wide)[2]) for d in (slip, slip.select("12345"))
    )
    score = db.compare([fitted]).by_unit.loc["6", "gamma"]
    assert abs(score - (everyone - others)) < SIGMAS * np.sqrt(2 * 0.003)


def test_units_of_measure_change_no_forecast(fit):
    data = replace(fit.data, time=fit.data.time * 3.6e6, level=fit.data.level * 1e-5)
    rescaled = GAMMA.fit(data, seed=1)
    ours, theirs = fit.failure_time(10), rescaled.failure_time(1e-4)
    band = ours.cdf_band(9.0)
    error = (band.upper - band.lower) / 3.3 * np.sqrt(2 / fit.diagnostics.min_ess)
    assert abs(theirs.cdf(9 * 3.6e6) - band.mean) < SIGMAS * error
    assert_allclose(rescaled.priors["rate"].median * 3.6e11, fit.priors["rate"].median)


def test_a_seed_reproduces_a_fit(fit):
    assert GAMMA.fit(fit.data, seed=fit.seed).idata["posterior"].equals(fit.idata["posterior"])


def test_a_fit_loads_whole_in_a_new_process_without_pymc(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    script = (
        "import sys, degbayes as db; fit = db.load(sys.argv[1]); db.compare([fit]);"
        "print(fit.failure_time(10).quantile(0.1), {'pymc', 'pytensor'} & set(sys.modules))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path / "fit.nc"], text=True
    )
    assert printed.split() == [str(fit.failure_time(10).quantile(0.1)), "set()"]
    loaded = db.load(tmp_path / "fit.nc")
    assert loaded.idata.equals(fit.idata)
    assert (loaded.model, loaded.priors, loaded.diagnostics) == (
        fit.model,
        fit.priors,
        fit.diagnostics,
    )


def test_a_bad_fit_is_retried_once_and_then_says_so_everywhere(fit, tmp_path):
    with pytest.warns(db.ConvergenceWarning, match="too few effective draws"):
        short = GAMMA.fit(fit.data, seed=1, draws=20, chains=2)
    assert short.diagnostics.retried
    assert short.idata["posterior"].sizes["draw"] == 40
    short.save(tmp_path / "short.nc")
    loaded = db.load(tmp_path / "short.nc")
    for ask in (
        lambda: loaded.failure_time(10),
        lambda: loaded.level(3),
        lambda: loaded.remaining_life(fit.data.select("1"), 10),
        lambda: db.compare([loaded]),
    ):
        with pytest.warns(db.ConvergenceWarning):
            assert "did not converge" in ask().cautions[0]


def test_an_inaccurate_quadrature_is_refined_on_the_retry(fit, monkeypatch):
    monkeypatch.setattr(fitting, "quadrature_error", lambda density, _: 0.3 / density.fineness**4)
    refined = GAMMA.fit(fit.data, seed=1)
    assert (refined.record.fineness, refined.diagnostics.retried) == (2, True)
    assert refined.diagnostics.converged


@pytest.mark.parametrize(
    ("spread", "sigma", "readings"), [(1e-6, 0.3, 8), (0.5, 0.02, 8), (0.3, 1.0, 2)]
)
def test_unit_effects_make_no_funnel(spread, sigma, readings):
    model = db.Model.named("gamma-units")
    known = model.given(rate=1, sigma=sigma, unit_spread=spread)
    fitted = model.fit(known.simulate(20, times=np.arange(readings) + 1, seed=0), seed=1)
    assert fitted.diagnostics.converged
    found = fitted.summary().loc["unit_spread"]
    assert abs(found["mean"] - spread) < SIGMAS * found["sd"]


def test_a_signal_with_no_trend_may_never_fail():
    wiener = db.Model.named("wiener")
    data = wiener.given(rate=-0.05, sigma=1).simulate(8, times=np.arange(1, 21), seed=0)
    fitted = wiener.fit(data, seed=1)
    rate, sigma = (fitted.idata["posterior"][name].to_numpy() for name in ("rate", "sigma"))
    life = fitted.failure_time(15)
    assert_allclose(life.never, 1 - np.exp(np.minimum(30 * rate / sigma**2, 0)).mean())
    assert life.never > 0.01
    assert life.quantile(0.99) == np.inf


def test_all_are_scored_given_first_readings_if_one_must_be():
    known = GAMMA.given(rate=1, sigma=0.3)
    late = known.simulate(12, times=[1, 2, 3, 4, 5], seed=0).to_frame().query("time > 0")
    fits = {"zero": GAMMA.fit(late, seed=1), "first": GAMMA.fit(late, seed=1, start="first")}
    together, alone = db.compare(fits), db.compare({"first": fits["first"]})
    assert "first reading" in together.notes[0]
    assert_allclose(together.by_unit["first"], alone.by_unit["first"])
    # The same densities of the same readings, under nearly the same posterior.
    first_steps = db.compare({"zero": fits["zero"]}).by_unit["zero"] - together.by_unit["zero"]
    expected = fits["zero"].log_likelihood(late.query("time == 1"))
    assert np.corrcoef(first_steps, expected.mean())[0, 1] > 0.98
    with pytest.warns(db.ExtrapolationWarning, match="before time 1 are not forecast"):
        fits["first"].failure_time(8)


def test_one_failing_candidate_does_not_lose_the_others(monkeypatch, tmp_path, capsys):
    real_fit = fitting.fit

    def fragile(problem, *arguments):
        if problem.model.label == "wiener":
            raise MemoryError("out of luck")
        return real_fit(problem, *arguments)

    monkeypatch.setattr(fitting, "fit", fragile)
    models = [f"--model={name}" for name in ("wiener", "gamma", "gamma-units", "paris-diffusion")]
    out = tmp_path / "new" / "results"
    out.mkdir(parents=True)
    (out / "earlier.nc").write_text("")
    command = [
        "analyze",
        "--set=priors.unit_spread=HalfNormal(scale=0.5)",
        str(WEAR),
        "--threshold=0.8",
        "--quantiles=.1,0.50",
        "--seed=1",
        f"--out={out}",
    ]
    assert main([*command, *models, "--json"]) == 0
    printed = capsys.readouterr()
    answer = json.loads(printed.out)
    assert [row["model"] for row in answer["ranking"]] == ["gamma-units", "gamma"]
    assert sum(row["weight"] for row in answer["ranking"]) == pytest.approx(1)
    assert "out of luck" in answer["left_out"]["wiener"]
    assert "levels above 0" in answer["left_out"]["paris-diffusion"]
    assert "wiener failed and is left out" in printed.err
    assert "Sampling gamma" in printed.err
    assert "fits from an earlier run: earlier" in printed.err
    assert db.load(out / "gamma-units.nc").priors["unit_spread"].scale == 0.5
    assert (
        list(answer["life"]["quantiles"]) == list(answer["units"][0]["quantiles"]) == [".1", "0.50"]
    )
    assert [unit["unit"] for unit in answer["units"]] == [f"P{i}" for i in range(1, 13)]
    assert {p.name for p in out.iterdir()} == {
        "earlier.nc",
        "gamma.nc",
        "gamma-units.nc",
        "analysis.json",
        "report.html",
        "report.txt",
    }
    assert json.loads((out / "analysis.json").read_text()) == answer
    assert "wiener: it failed: out of luck" in (out / "report.txt").read_text()


def test_a_single_unit_is_forecast_without_a_ranking():
    data = db.read_inspections(WEAR).select(["P1"])
    with pytest.warns(db.ApproximationWarning, match="cannot be ranked"):
        found = db.analyze(data, 0.8, models=["gamma", "wiener", "gamma-units"], seed=1)
    assert found.comparison.weights.tolist() == [0.5, 0.5]
    assert found.comparison.table["elpd"].isna().all()
    assert "too few units" in found.left_out["gamma-units"]
    with pytest.raises(db.QuestionError, match="at least two units"):
        db.compare(found.comparison.fits)


def test_an_interrupted_fit_keeps_the_earlier_file(monkeypatch, tmp_path, capsys):
    from degbayes.inference import sampling

    def interrupt(*_):
        raise KeyboardInterrupt

    out = tmp_path / "fit.nc"
    command = ["fit", str(WEAR), "--model", "gamma", "--out", str(out), "--seed", "1"]
    assert main([*command, "--json"]) == 0
    answer, earlier = json.loads(capsys.readouterr().out), out.read_bytes()
    assert {"mean", "sd", "lower", "upper"} <= set(answer["parameters"]["rate"])
    assert {"max_r_hat", "min_ess", "divergences"} <= set(answer["diagnostics"])
    assert answer["parameters"]["rate"]["unit"] == "wear_mm/hours"

    monkeypatch.setattr(sampling, "_wait", interrupt)
    assert main(command) == 130
    assert list(tmp_path.iterdir()) == [out]
    assert out.read_bytes() == earlier


def test_stacking_weights_maximise_the_left_out_score():
    elpd = np.log([[3.0, 1.0, 0.5], [3.0, 1.0, 0.5], [1.0, 3.0, 0.5]])
    assert_allclose(ranking.stacking_weights(elpd - 900), [5 / 6, 1 / 6, 0], atol=1e-6)


def test_kept_code_gives_the_same_draws_without_pymc(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    script = (
        "import sys, degbayes as db; old = db.load(sys.argv[1]);"
        "new = old.model.fit(old.data, seed=1);"
        "print(new.summary().equals(old.summary()), 'pytensor' in sys.modules)"
    )
    run = [sys.executable, "-c", script, tmp_path / "fit.nc"]
    assert subprocess.check_output(run, text=True).split() == ["True", "False"]


def test_damaged_code_is_not_run(tmp_path, monkeypatch):
    monkeypatch.setenv("DEGBAYES_CACHE", str(tmp_path))
    (tmp_path / "key.code").write_bytes(bytes(32) + b"cut short")
    assert machine_code.recall("key") is None
