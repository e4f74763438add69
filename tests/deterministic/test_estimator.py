import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import degbayes as db
from degbayes.deterministic.clustering import k_means
from tests.helpers import records

TIMES = np.array([0.0, 1, 3, 4, 7])
LEVELS = np.array([[1, 2, 4, 9, 15], [1, 1.5, 5, 6, 20], [1, 3, 4, 5, 11], [1, 1.4, 2, 6, 8.0]])


@pytest.mark.parametrize("clusters", [1, 2, 3, 5])
def test_k_means_finds_the_best_of_all_partitions(clusters):
    for size in range(9, 17):
        values = np.random.default_rng(size).lognormal(size=size).round(1)
        labels = k_means(values, clusters)
        best = min(
            sum(len(run) * run.var() for run in np.split(np.sort(values), cuts))
            for cuts in itertools.combinations(range(1, size), clusters - 1)
        )
        found = sum((labels == k).sum() * values[labels == k].var() for k in range(clusters))
        assert_allclose(found, best, atol=1e-12)


def test_estimates_and_intervals_match_their_definitions():
    fit = db.chiquet_estimate(records(TIMES, LEVELS), states=2)
    x, y = np.log(LEVELS[:, :-1]), np.log(np.diff(LEVELS) / np.diff(TIMES))
    line, source, robust = (
        stats.linregress(x.ravel(), y.ravel()),
        fit.intervals(0.8, "source"),
        fit.intervals(0.8),
    )
    reach = np.array([0, -1, 1]) * stats.t.ppf(0.9, 14)
    assert_allclose(source.loc["b"], line.slope + reach * line.stderr)
    assert_allclose(np.log(source.loc["a0"]), line.intercept + reach * line.intercept_stderr)

    others = [np.arange(4) != unit for unit in range(4)]
    errors = np.sqrt(
        3 * np.var([np.polyfit(x[k].ravel(), y[k].ravel(), 1) for k in others], axis=0)
    )
    reach = np.array([0, -1, 1]) * stats.t.ppf(0.9, 3)
    assert_allclose(robust.loc["b"], line.slope + reach * errors[0])
    assert_allclose(np.log(robust.loc["a0"]), line.intercept + reach * errors[1])

    fast = np.exp(y - line.intercept - line.slope * x) > fit.speeds.mean()
    jumps, spent = (~fast[:, :-1] & fast[:, 1:]).sum(), (~fast * np.diff(TIMES)).sum()
    estimate, lower, upper = robust.loc["generator[0,1]"] * spent
    assert_allclose([estimate, fit.generator[0, 1] * spent], jumps)
    assert_allclose([stats.poisson.sf(jumps - 1, lower), stats.poisson.cdf(jumps, upper)], 0.1)
    assert_allclose(
        source.loc["generator[0,1]", "upper"] * spent, stats.norm.ppf(0.9, jumps, jumps**0.5)
    )
    assert_allclose(fit.initial_law[1], fast[:, 0].mean())

    bend = 1 - fit.b
    alone = (30**bend - 8**bend) / (bend * fit.a0 * fit.speeds[1])
    assert_allclose(fit.remaining_life(30, level=8, state=1).atoms()[0], [alone])
    assert_allclose(fit.averaged_system(30).failure_time, fit.failure_time(30).averaged())


def test_the_virkler_data(real_data):
    fit = db.chiquet_estimate(real_data / "virkler.csv", states=18)
    assert fit.b == pytest.approx(1.86009, abs=5e-6)
    assert fit.a0 == pytest.approx(5.3786e-7, abs=5e-12)
    assert fit.failure_time(49.8).sd() == pytest.approx(10_700, abs=50)


@pytest.mark.parametrize(
    ("levels", "states", "message"),
    [
        ([1, 2, 2, 3, 5], 2, "row 4.*does not rise"),
        ([0, 2, 3, 4, 6], 2, "above 0"),
        ([1, 2, 3, 5, 6], 5, "only 4 distinct speeds"),
        ([1, 2, 3, 5, 6], 2.5, "whole number"),
    ],
)
def test_unsuitable_readings_are_named(levels, states, message):
    with pytest.raises(db.DegbayesError, match=message):
        db.chiquet_estimate(records(TIMES, levels), states)


def test_questions_without_an_answer_are_refused():
    fit = db.chiquet_estimate(pd.DataFrame({"time": TIMES + 1, "level": LEVELS[0]}), states=1)
    for question, message in (
        (lambda: fit.failure_time(30), "Give start"),
        (lambda: fit.remaining_life(30, level=31), "below the threshold"),
        (lambda: fit.remaining_life(30, level=3, state=1), "state must be"),
        (fit.intervals, "three units"),
    ):
        with pytest.raises(db.QuestionError, match=message):
            question()
