"""Real fits with gauge error, stresses, failures and random thresholds."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import degbayes as db
from degbayes.api import candidates
from degbayes.cli import main
from degbayes.prediction.comparison.candidates import reasons_to_leave_out
from tests.helpers import SIGMAS

pytestmark = [pytest.mark.sampler, pytest.mark.slow]

NOISY = db.Model.named("gamma-noisy")
SHARES = np.array([0.05, 0.5, 0.95])


def assert_recovered(fit, truth, precision):
    """Each true value is plausible under a posterior that is no wider than some share of it."""
    assert fit.diagnostics.converged
    for name, value in truth.items():
        found = fit.summary().loc[name]
        assert abs(found["mean"] - value) < SIGMAS * found["sd"], name
        assert found["sd"] < precision * value, name


def assert_covers(life, known):
    band = life.cdf_band(known.quantile(SHARES), interval=0.999)
    assert ((band.lower < SHARES) & (band.upper > SHARES)).all()


def test_gamma_noisy_recovers_the_life_law_from_uneven_readings():
    rng, truth = np.random.default_rng(0), {"rate": 1.0, "sigma": 0.5, "noise": 0.5}
    known = NOISY.given(**truth)
    data = known.simulate(40, times=list(np.sort(rng.uniform(0, 15, (40, 15)))), seed=rng)
    assert (np.diff(data.level)[np.diff(data.owner) == 0] < 0).sum() > 50
    fit = NOISY.fit(data, seed=1)
    assert_recovered(fit, truth, precision=0.1)
    assert_covers(fit.failure_time(20), known.failure_time(20))
    assert not fit.cautions
    assert db.compare([fit]).table.loc["gamma-noisy", "pareto_k"] < 0.7


def test_with_few_readings_the_prior_decides_and_units_of_measure_do_not():
    data = NOISY.given(rate=1, sigma=0.5, noise=0.2).simulate(6, times=[5, 10, 15], seed=0)
    rescaled = replace(data, time=data.time * 1e6, level=data.level * 1e-5)
    with pytest.warns(db.AssumptionWarning, match="the prior decides"):  # noqa: PT031
        fits = NOISY.fit(data, seed=1), NOISY.fit(rescaled, seed=2)
        ours = fits[0].failure_time(20), fits[0].remaining_life(threshold=20)["1"]
        theirs = fits[1].failure_time(20e-5), fits[1].remaining_life(threshold=20e-5)["1"]
    assert "the prior decides" in ours[0].cautions[0]
    for life, other, draws in zip(ours, theirs, (400, 200), strict=True):
        times = life.quantile(SHARES)
        band = life.cdf_band(times)
        error = (band.upper - band.lower) / 3.3 * np.sqrt(2 / draws)
        assert (abs(other.cdf(times * 1e6) - SHARES) < SIGMAS * error).all()


def test_resistors_give_their_activation_energy(real_data):
    model = db.Model(
        process=None,
        clock="power",
        priors={"power": 0.5},
        initial_level=True,
        measurement="relative",
        stresses=["temp_c:arrhenius"],
    )
    fit = model.fit(real_data / "carbon_film_resistor.csv", seed=1)
    summary = fit.summary()
    assert fit.diagnostics.converged
    for name, check in {
        "activation_energy": 0.7887,
        "initial_level": 0.2017,
        "relative_noise": 0.299,
    }.items():
        assert summary.loc[name, "lower"] < check < summary.loc[name, "upper"]
    energy = np.median(fit.idata["posterior"]["activation_energy"])
    factors = np.exp(
        energy / 8.617333262e-5 * (1 / 323.15 - 1 / (273.15 + np.array([83, 133, 173])))
    )
    assert_allclose(fit.acceleration({"temp_c": 50})["median"], factors, rtol=1e-4)


def test_analyze_takes_the_resistors_as_they_are(real_data, capsys):
    """With the best candidate alone; ``benchmarks/real_data.py`` ranks them all."""
    path = real_data / "carbon_film_resistor.csv"
    named = candidates.load_all(db.Model.names(), {"stresses": "temp_c:arrhenius"}, {})
    left_out = reasons_to_leave_out(named, named[0].read(path), None)
    assert {"power-path", "gamma-power-noisy-units"}.isdisjoint(left_out)
    assert "unit 26" in left_out["gamma"]

    typed = "--threshold 5 --stress temp_c:arrhenius --where temp_c=50 --model power-path"
    assert main(["analyze", str(path), *typed.split(), "--seed=1", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["ranking"][0]["converged"]
    assert sum(unit["failed"] for unit in answer["units"]) == 5
    assert any("50 lies far outside the tested 83 to 173" in words for words in answer["warnings"])
    # The check's curve, 0.2017 + 0.001136 sqrt(t), reaches 5 at 17.8 million hours.
    assert answer["life"]["quantiles"]["0.05"] < 17.8e6 < answer["life"]["quantiles"]["0.95"]


def failures_under_stress(units, rng):
    """Falling inverse Gaussian paths under stepped heat, with Weibull thresholds, from SciPy."""
    ages = np.arange(0, 24.001, 0.01)
    celsius = np.where(ages[1:] <= 6, 70, 80 + 10 * (np.arange(units)[:, None] % 2))
    mean = 0.01 * np.exp(0.5 / 8.617333262e-5 * (1 / 353.15 - 1 / (273.15 + celsius)))
    shape = mean**2 / 0.4**2
    falls = stats.invgauss(mean / shape, scale=shape).rvs(random_state=rng)
    levels = 30 - np.hstack([np.zeros((units, 1)), falls.cumsum(axis=1)])
    past = levels <= stats.weibull_min(5, scale=10).rvs((units, 1), random_state=rng)
    rows = []
    for unit, failed in enumerate(past):
        life = ages[failed.argmax()] - 0.005 if failed.any() else np.inf
        read = [k for k in range(0, len(ages), 300) if ages[k] < life]
        rows += [(unit, ages[k], levels[unit, k], celsius[unit, max(k - 1, 0)], "") for k in read]
        if failed.any():
            found = (3 * np.ceil(life / 3), "found failed") if unit % 3 == 0 else (life, "failed")
            rows.append((unit, found[0], np.nan, celsius[unit, -1], found[1]))
    return pd.DataFrame(rows, columns=["unit", "time", "level", "temp_c", "state"])


def test_a_falling_signal_under_stepped_stress_learns_its_threshold_from_failures(tmp_path):
    stress = db.Arrhenius("temp_c", reference=80)
    model = db.Model(process="inverse-gaussian", stresses=[stress], threshold="weibull")
    data = model.read(failures_under_stress(40, np.random.default_rng(0)), status="state")
    fit = model.fit(data, seed=1)
    truth = {
        "rate": 1,
        "sigma": 0.4,
        "activation_energy": 0.5,
        "threshold_spread": np.pi / 6**0.5 / 5,
    }
    truth["threshold_median"] = stats.weibull_min(5, scale=10).median()
    assert_recovered(fit, truth, precision=0.2)
    assert "falls" in fit.notes[0]

    fit.save(tmp_path / "fit.nc")
    known = model.changed(direction="falling").given(start=30, **truth)
    lives = (
        source.failure_time(where={"temp_c": 75})
        for source in (db.load(tmp_path / "fit.nc"), known)
    )
    assert_covers(*lives)
