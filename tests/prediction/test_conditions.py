"""Stresses, thresholds and falling signals, against closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import degbayes as db
from degbayes.data import Histories
from degbayes.parts.problem import pose
from tests.helpers import assert_follows, ending, records, under
from tests.oracles import increment_law

GAMMA = db.Model.named("gamma")
HOT = db.Model(process="gamma", clock="power", stresses=[db.Arrhenius("temp_c", reference=50)])
KNOWN = HOT.given(rate=1, sigma=0.5, power=0.5, activation_energy=0.7)


def arrhenius(celsius):
    return np.exp(0.7 / 8.617333262e-5 * (1 / 323.15 - 1 / (273.15 + celsius)))


def test_stresses_multiply_time_inside_the_clock():
    stresses = [
        db.Arrhenius("T (K)", reference=323.15),
        db.PowerStress("volts", reference=10),
        db.PowerStress("rpm", reference=100),
        db.LogLinear("humidity", reference=40),
        db.LoadRatio("R", reference=0),
    ]
    exponents = {"stress_exponent_volts": 2, "stress_exponent_rpm": -1, "ratio_exponent": 1.5}
    known = HOT.changed(stresses=stresses).given(
        rate=1, sigma=0.5, power=0.5, activation_energy=0.7, stress_slope=0.03, **exponents
    )
    where = {"T (K)": 353.15, "volts": 15, "rpm": 400, "humidity": 60, "R": 0.36}
    factor = arrhenius(80) * 1.5**2 / 4 * np.exp(0.6) / 0.64**1.5
    exact = increment_law("gamma", np.sqrt(2 * factor), 1, 0.5).sf(6)
    assert_allclose(known.failure_time(6, where=where).cdf(2), exact)


def test_a_profile_accumulates_exposure():
    life = KNOWN.failure_time(6, where={"temp_c": {0: 50, 10: 80, 12: 20}})
    ages = np.array([5.0, 11.0, 60.0])
    effective = [5, 10 + arrhenius(80), 10 + 2 * arrhenius(80) + 48 * arrhenius(20)]
    assert_allclose(life.cdf(ages), increment_law("gamma", np.sqrt(effective), 1, 0.5).sf(6))
    assert_follows(life.sample(5000, seed=0), ages, life.cdf(ages))
    assert life.where == {"temp_c": {0: 50, 10: 80, 12: 20}}


def test_a_unit_keeps_its_past_stresses_and_takes_the_future_ones():
    past = Histories(("temp_c",), np.array([0, 2]), np.array([0, 1.5]), np.array([[80.0], [60]]))
    data = under(records([0, 1, 2], [0, 2.5, 4]), past)
    clock = np.sqrt([0, arrhenius(80), 1.5 * arrhenius(80) + 0.5 * arrhenius(60)])
    exact = increment_law("gamma", np.diff(clock), 1, 0.5).logpdf([2.5, 1.5]).sum()
    assert_allclose(KNOWN.log_likelihood(data).iloc[0, 0], exact)
    futures = {None: 9 * arrhenius(60), 50: 9, "profile": 4 + 5 * arrhenius(70)}
    for asked, spent in futures.items():
        where = asked and {"temp_c": {0: 50, 4: 70} if asked == "profile" else asked}
        law = increment_law("gamma", np.sqrt(clock[2] ** 2 + spent) - clock[2], 1, 0.5)
        assert_allclose(KNOWN.remaining_life(data, 6, where=where)["1"].cdf(9), law.sf(2))


@pytest.mark.parametrize(
    ("where", "words"),
    [
        (None, "--where temp_c=VALUE"),
        ({"temp": 50}, "Did you mean 'temp_c'"),
        ({"temp_c": -300}, "above absolute zero"),
        ({"temp_c": "hot"}, "finite number"),
        ({"temp_c": {5: 50}}, "begin at time 0"),
    ],
)
def test_conditions_that_make_no_sense(where, words):
    with pytest.raises(db.DegbayesError, match=words):
        KNOWN.failure_time(6, where=where)


def test_a_stress_is_settled_from_its_data():
    def tested(column, *values):
        data = KNOWN.simulate(6, times=[1, 2, 3], where={"temp_c": 50}, seed=0)
        data = replace(data, stresses=Histories.constant([column], np.resize(values, (6, 1))))
        return pose(GAMMA.changed(stresses=[f"{column}:arrhenius"]), data).model.stresses[0]

    assert tested("temp", 80, 120) == db.Arrhenius("temp", reference=100, scale="celsius")
    assert tested("temp", 80, 120).notes == ["temp is taken to be in Celsius."]
    assert tested("Temp (°F)", 220, 300).scale == "fahrenheit"
    with pytest.raises(db.DataError, match="could be Celsius or Kelvin"):
        tested("temp", 350, 400)
    with pytest.raises(db.DataError, match="always 80, so its effect cannot be learned"):
        tested("temp", 80)


SHAPES, LAW = np.array([0.05, 4.0, 20.0, 45.0]), stats.weibull_min(4, scale=10)
STEADY = GAMMA.given(rate=0.5, sigma=0.5)


@pytest.mark.parametrize("law", [LAW, stats.expon(scale=3), stats.uniform(5, 3), stats.norm(10, 1)])
def test_any_scipy_law_is_a_threshold(law):
    exact = [db.formulas.random_threshold_passage_cdf(shape, 0.5, law) for shape in SHAPES]
    life = STEADY.failure_time(law)
    assert_allclose(life.cdf(SHAPES), exact, rtol=1e-4)
    assert_follows(life.sample(5000, seed=0), SHAPES, exact)


def test_erlang_thresholds_match_their_closed_form():
    mixture = db.ErlangThreshold.approximating(LAW, rate=4)
    for law in (db.ErlangThreshold(orders=[1, 3], weights=[0.4, 0.6], rate=0.3), mixture):
        logs = [
            db.formulas.erlang_threshold_passage(a, 0.5, law.rate, law.orders, law.weights)
            for a in SHAPES
        ]
        assert_allclose(
            STEADY.failure_time(law).logcdf(SHAPES), [x.logcdf for x in logs], atol=1e-4
        )
    # The mixture's known bias, at a shape of 4.
    ratio = STEADY.failure_time(mixture).cdf(4) / STEADY.failure_time(LAW).cdf(4)
    assert ratio == pytest.approx(1.44, abs=0.005)


def test_an_exponential_threshold_gives_an_exponential_life():
    known = GAMMA.changed(threshold="exponential").given(rate=0.5, sigma=0.5, threshold_median=2)
    hazard = np.log1p(0.5 * np.log(2) / 2)
    assert_allclose(known.failure_time().hazard([0.5, 8, 30]), hazard, rtol=1e-5)
    left = known.remaining_life(records([0, 3], [0, 2]))["1"]
    assert_allclose(left.logsf([0.5, 8]), -hazard * np.array([0.5, 8]), rtol=1e-4)


def test_survival_says_that_a_random_threshold_lies_further():
    known = GAMMA.changed(threshold=LAW).example(rate=0.5, sigma=0.5)
    data, step = records([0, 15], [0, 9]), increment_law("gamma", 3, 0.5, 0.5)
    survival = integrate.quad(lambda d: step.pdf(d) * LAW.sf(9 + d), 0, np.inf)[0]
    assert_allclose(known.remaining_life(data)["1"].sf(3), survival / LAW.sf(9), rtol=1e-4)
    exact = increment_law("gamma", 15, 0.5, 0.5).logpdf(9) + np.log(survival)
    assert_allclose(known.log_likelihood(ending(data, 18, np.inf)).iloc[0, 0], exact, atol=1e-4)


def test_each_unit_may_have_its_own_threshold():
    data = records([0, 4], [[0, 2], [0, 2], [0, 2]])
    own = STEADY.remaining_life(replace(data, thresholds=np.array([1.5, 3, 5])))
    assert own.failed == {"1": True, "2": False, "3": False}
    assert_allclose(
        [own[unit].cdf(3) for unit in "23"], increment_law("gamma", 3, 0.5, 0.5).sf([1, 3])
    )
    assert STEADY.remaining_life(data, {1: 1.5, 2: 3, 3: 5}).table().equals(own.table())
    with pytest.raises(db.QuestionError, match="Unit 3 has no threshold"):
        STEADY.remaining_life(data, {1: 1.5, 2: 3})


def test_a_unit_seen_running_counts_from_then():
    data = ending(records([0, 4], [[0, 2], [0, 2]]), [7, 9], [np.inf, 9])
    lives = GAMMA.changed(threshold=5).given(rate=0.5, sigma=0.5).remaining_life(data)
    assert lives.failed == {"1": False, "2": True}
    waits = np.array([1e-6, 1.0, 30.0])
    alive = increment_law("gamma", 3 + waits, 0.5, 0.5).cdf(3) / increment_law(
        "gamma", 3, 0.5, 0.5
    ).cdf(3)
    assert_allclose([lives["1"].sf(waits), lives["1"].cdf(waits)], [alive, 1 - alive], rtol=1e-6)
    assert lives["1"].since == lives.table().loc["1", "time"] == 7
    assert_follows(lives["1"].sample(3000, seed=0), waits, 1 - alive)


@pytest.mark.parametrize(
    ("model", "ages", "words"),
    [
        (GAMMA, (9, 9), "Give --threshold"),
        (GAMMA.changed(threshold=2), (9, np.inf), "unit 1: the level reaches .* counts as working"),
        (GAMMA.changed(threshold="weibull"), (9, np.inf), "there are no failures"),
        (db.Model.named("linear-path", {"threshold": 9}), (9, 9), "nearest model.*'gamma'"),
    ],
)
def test_failures_that_a_model_cannot_use(model, ages, words):
    with pytest.raises(db.DegbayesError, match=words):
        model.priors_for(ending(STEADY.simulate(4, times=[2, 4, 6, 8], start=1, seed=0), *ages))


@pytest.mark.parametrize("name", ["gamma-power-units", "wiener", "gamma-noisy", "linear-path"])
def test_a_falling_signal_mirrors_a_rising_one(name):
    rising = db.Model.named(name).example(start=0)
    falling = db.Model.named(name, {"direction": "falling"}).example(start=10)
    data = rising.simulate(3, times=[2, 4, 6], seed=0)
    mirrored = replace(data, level=10 - data.level)
    assert_allclose(falling.simulate(3, times=[2, 4, 6], seed=0).time, data.time)
    assert_allclose(falling.log_likelihood(mirrored), rising.log_likelihood(data), rtol=1e-6)
    assert_allclose(falling.failure_time(9).quantile(0.1), rising.failure_time(1).quantile(0.1))
    assert_allclose(
        falling.level(5).quantile([0.1, 0.6]), 10 - rising.level(5).quantile([0.9, 0.4])
    )
    left = falling.remaining_life(mirrored, 9).table()[0.5]
    assert_allclose(left, rising.remaining_life(data, 1).table()[0.5], rtol=1e-4)
    problem = pose(db.Model.named(name), mirrored)
    assert problem.model.direction == "falling"
    assert "falls" in problem.steps.notes[0]


def test_light_output_decays_exponentially():
    model = db.Model(law="exponential", process="gamma", direction="falling")
    known = model.given(start=100, rate=0.01, sigma=0.02)
    exact = increment_law("gamma", 30, 0.01, 0.02).sf(np.log(100 / 70))
    assert_allclose([known.failure_time(70).cdf(30), known.level(30).cdf(70)], exact)
    with pytest.raises(db.QuestionError, match="not below the starting level 100"):
        known.failure_time(120)
    with pytest.raises(db.QuestionError, match="keeps levels above 0"):
        known.failure_time(0)


def test_a_drift_may_be_asked_about_a_threshold_behind_it():
    known = db.Model(process="wiener", direction="falling").given(rate=0.05, sigma=0.3)
    with pytest.warns(db.AssumptionWarning, match="against its trend"):
        assert_allclose(known.failure_time(1).never, 1 - np.exp(-0.1 / 0.09))


@pytest.mark.parametrize("earlier", [80, 60])
def test_stresses_on_record_after_the_last_reading_come_before_the_given_ones(earlier):
    frame = pd.DataFrame(
        {"time": [0, 1, 1.5], "level": [0, 2, None], "temp_c": [earlier, earlier, 80]}
    )
    lives = KNOWN.remaining_life(frame, 6, where={"temp_c": 50})
    [life] = lives.values()
    clock = np.sqrt(arrhenius(earlier) + np.array([0, 0.5 * arrhenius(80) + 8.5]))
    assert_allclose(life.cdf(9), increment_law("gamma", clock[1] - clock[0], 1, 0.5).sf(4))
    assert "on record after" in lives.notes[-1]


def test_a_random_threshold_behind_the_start_is_refused():
    with pytest.raises(db.QuestionError, match="almost wholly below the starting level 100"):
        STEADY.failure_time(stats.norm(80, 3), start=100)


def test_a_unit_that_has_long_outlived_the_model_earns_a_warning():
    with pytest.warns(db.ExtrapolationWarning, match="far faster or slower"):
        STEADY.remaining_life(ending(records([0, 4], [0, 2]), 90, np.inf), 5)
