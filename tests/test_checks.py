"""Predictive checks, sensitivity to the priors, and the backtest."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import degbayes as db
from degbayes.checks import backtest
from degbayes.checks.paths import FAILS_BELOW, check_paths
from degbayes.inference.doubts import find_doubts
from degbayes.parts.problem import pose
from degbayes.prediction.replicas import Schedule
from tests.conftest import ROOT
from tests.helpers import FALSE_ALARM, assert_shares, ending, records, with_values

TIMES = np.arange(0, 9.0) / 2


class Truth:
    """What the checks need of a fit, with the parameters known."""

    seed, cautions, diagnostics = 0, (), db.Diagnostics(1.0, 1000, 0)

    def __init__(self, known, data):
        self.problem, self.population = pose(known.model, data), known._population


def stopped(data, limit):
    """The records up to their first readings past a limit."""
    frame = data.to_frame()
    before = (frame["level"] >= limit).groupby(frame["unit"]).shift(fill_value=False)
    return db.read_inspections(frame[~before.groupby(frame["unit"]).cummax()])


CASES = {
    "gamma-units": lambda known, seed: known.simulate(12, times=TIMES, seed=seed),
    "gamma": lambda known, seed: stopped(known.simulate(30, times=2 * TIMES, seed=seed), 2.3),
    "power-path": lambda known, seed: known.simulate(12, times=TIMES, seed=seed),
    "wiener-noisy": lambda known, seed: known.simulate(12, times=TIMES, seed=seed),
    "paris-diffusion": lambda known, seed: known.simulate(12, levels=1 + TIMES / 4, seed=seed),
}


@pytest.mark.parametrize("name", CASES)
def test_data_from_the_model_get_uniform_p_values(name):
    known, rng = with_values(db.Model.named(name)), np.random.default_rng(0)
    tables = [check_paths(Truth(known, CASES[name](known, seed)), rng) for seed in range(30)]
    p = np.array([table["p_value"] for table in tables])
    assert p.shape == (30, 7)
    assert min(stats.kstest(column, "uniform").pvalue for column in p.T) > 1e3 * FALSE_ALARM
    assert_shares((p < FAILS_BELOW).sum(axis=0), 30, FAILS_BELOW)


@pytest.mark.parametrize(
    ("truth", "changes", "check"),
    [
        ("gamma-units", {}, "spread between units"),
        ("gamma-power", {}, "curvature"),
        ("gamma-noisy", {}, "memory along a path"),
        ("shocks", {"sigma": 0.2}, "skewness of increments"),
    ],
)
def test_each_kind_of_misfit_is_found(truth, changes, check):
    data = with_values(db.Model.named(truth), **changes).simulate(60, times=TIMES, seed=0)
    steps = np.diff(data.level.reshape(60, -1))
    wrong = db.Model.named("wiener" if (steps <= 0).any() else "gamma").given(
        rate=2 * steps.mean(), sigma=2**0.5 * steps.std(), start=1
    )
    assert not check_paths(Truth(wrong, data), np.random.default_rng(0)).loc[check, "passed"]


def test_records_that_end_in_failure_get_the_rest_of_their_schedule():
    data = stopped(
        records([0, 1, 2, 3], [[0, 1, 2, 3], [0, 3, 6, 9], [0, 5, 7, 9], [0, 1, 3, 6]]), 4
    )
    schedule = Schedule.of(pose(db.Model.named("gamma"), data).steps)
    assert schedule.planned.tolist() == [[0, 1, 2, 3]] * 4
    assert schedule.limits.tolist() == [4] * 4


@pytest.mark.parametrize("name", CASES)
def test_the_true_model_is_calibrated_in_a_backtest(name):
    known = with_values(db.Model.named(name))
    tests = [
        backtest.backtest(
            Truth(known, CASES[name](known, seed)),
            lambda data: Truth(known, data),
            0.5,
            2,
            0.9,
            None,
        )
        for seed in range(6)
    ]
    pit = np.concatenate([test.table["pit"] for test in tests])
    assert stats.kstest(pit, "uniform").pvalue > 1e3 * FALSE_ALARM
    assert_shares(sum(test.table["covered"].sum() for test in tests), len(pit), 0.9)


def test_a_backtest_sees_nothing_after_the_cut_and_finds_a_late_change():
    known, seen = db.Model.named("gamma").given(rate=0.2, sigma=0.07), []
    data = known.simulate(20, times=TIMES, seed=0)
    data = replace(data, level=data.level + 0.1 * np.maximum(data.time - 2, 0))
    scored = backtest.backtest(
        Truth(known, data), lambda cut: seen.append(cut) or Truth(known, cut), 0.5, 1, 0.9, None
    )
    assert seen[0].time.max() == 2
    found = db.Backtest(scored, 0.9, 1)
    assert not found.passed
    assert "degraded faster than forecast" in found.verdict


@pytest.mark.sampler
def test_a_prior_that_fights_the_data_is_found():
    data = db.Model.named("gamma").given(rate=0.2, sigma=0.07).simulate(8, times=TIMES, seed=0)
    weak = db.Model.named("gamma").fit(data, seed=1).check(1.0, backtest=True)
    assert weak.passed
    assert not weak.sensitivity["sensitive"].any()
    firm = db.Model.named("gamma").changed(priors={"rate": "LogNormal(median=0.15, log_sd=0.07)"})
    fit = firm.fit(data, seed=1)
    with pytest.warns(db.MisfitWarning, match="early failure depends on the priors"):
        shift = fit.check(1.0).sensitivity.loc["rate", "shift"]
    halved = firm.changed(priors={"rate": "LogNormal(median=0.15, log_sd=0.099)"}).fit(data, seed=1)
    (mean, sd), moved = (
        fit.summary().loc["rate", ["mean", "sd"]],
        halved.summary().loc["rate", "mean"],
    )
    assert shift == pytest.approx((moved - mean) / sd, rel=0.35)


@pytest.mark.sampler
@pytest.mark.parametrize(
    ("file", "threshold", "name", "words"),
    [
        ("virkler.csv", 49.8, "wiener", "paths speed up"),
        ("gaas_laser.csv", 10, "gamma", "units differ more"),
    ],
)
@pytest.mark.slow
def test_analyze_says_when_its_best_model_is_wrong(real_data, run, file, threshold, name, words):
    asked = real_data / file, "--threshold", threshold, "--model", name, "--seed", 1, "--out", "out"
    answer = run("analyze", *asked, "--json")
    assert not answer["checks"]["passed"]
    assert any(f"{name} does not describe" in w and words in w for w in answer["warnings"])
    assert "FAILS" in run("check", f"out/{name}.nc")
    assert "does not describe" in run("plan", "out")


def wandering_to_failure(seed):
    wiener, times = (
        db.Diffusion(lambda xp, x: 0.1 + 0 * x, lambda xp, x: 1 + 0 * x),
        2 * np.arange(8.0),
    )
    paths = wiener.simulate(times, 300, start=0, step=0.01, threshold=3, seed=seed)
    frame = records(times, paths.level).to_frame()[(times < paths.life[:, None]).ravel()]
    return ending(db.read_inspections(frame), np.minimum(paths.life, times[-1]), paths.life)


def test_failures_between_readings_raise_no_false_alarm():
    known = db.Model(process="wiener", threshold=3.0).given(rate=0.1, sigma=1)
    truths = [Truth(known, wandering_to_failure(seed)) for seed in range(6)]
    p = np.array([check_paths(truth, np.random.default_rng(0))["p_value"] for truth in truths])
    assert_shares((p < 0.02).sum(), p.size, 0.02)
    assert not any(find_doubts(truth.problem, known._population.values) for truth in truths)


def test_nothing_checked_is_not_a_pass():
    checks = db.Checks("gamma", pd.DataFrame({"passed": []}), pd.DataFrame())
    assert not checks.passed


def test_a_failed_backtest_stays_with_the_fit(monkeypatch, run):
    scores = pd.DataFrame({"covered": [False] * 9, "crps": 1.0, "pit": 0.99})
    failed = db.Backtest(backtest.Scored(scores, 1e-4, 1e-4, ()), 0.9, 1)
    monkeypatch.setattr(db.Fit, "backtest", lambda *_, **__: failed)
    with pytest.warns(db.MisfitWarning):
        found = db.Analysis.of(db.load(ROOT / "tests/formats/fit-v1.nc"), 0.8, backtest=True)
    (words,) = [words for words in found.checks.misfits if "fails its backtest" in words]
    assert words in found.life.cautions
    assert words in found.remaining.next_inspections(0.01).cautions

    found.comparison.best.save("fit.nc")
    for command in ("predict", "remaining", "plan", "check"):
        answer = run(command, "fit.nc", "--threshold", 0.8, "--json")
        assert words in answer["warnings"]
    assert not answer["passed"]
