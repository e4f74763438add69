"""Forecasts from known parameters, against direct integration and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import degbayes as db
from degbayes.kernels.process import ABOVE, BELOW, NOT_PASSED, PASSAGE, PASSED, RISE
from degbayes.prediction.exposure.outcomes import Outcomes
from degbayes.prediction.exposure.uniformisation import Horizons
from tests.helpers import (
    GENERATOR,
    PROCESSES,
    SIGMAS,
    SPEEDS,
    assert_follows,
    gauss_legendre,
    records,
    with_values,
)
from tests.oracles import increment_law, simulate_exposures

UNITS = db.Model.named("gamma-units")


def kind(process):
    return process.kind


@pytest.mark.parametrize(("sigma", "spread"), [(0.2, 0.2), (0.01, 0.4), (3.0, 0.5), (0.2, 0.003)])
def test_unit_effects_keep_both_tails(sigma, spread):
    life = UNITS.given(rate=1, sigma=sigma, unit_spread=spread).failure_time(10)
    times = life.quantile([1e-60, 1e-20, 1e-6, 0.5, 1 - 1e-6])
    z, weights = gauss_legendre(-25, 25, 16, panels=2500)
    weights, shape = weights * stats.norm.pdf(z), np.outer(times, np.exp(spread * z)) / sigma**2
    assert_allclose(life.cdf(times), special.gammaincc(shape, 10 / sigma**2) @ weights, rtol=1e-6)
    assert_allclose(life.cdf(times[:3]), [1e-60, 1e-20, 1e-6], rtol=1e-6)
    late = 1.5 * times[-1]
    survival = special.gammainc(1.5 * shape[-1], 10 / sigma**2) @ weights
    assert 0 < survival < 1e-6
    assert_allclose(life.sf(late), survival, rtol=1e-6)


def test_a_vague_posterior_mixes_sharp_and_noisy_draws():
    sigma, spread = np.array([1e-3, 3.0, 0.2, 0.2, 0.01]), np.array([0.5, 0.5, 0.003, 1.5, 2.0])
    draws = UNITS.given(rate=1, sigma=1, unit_spread=1)._population.take(np.zeros(5, int))
    life = db.Known(draws.having(sigma=sigma, unit_spread=spread)).failure_time(10)
    times = np.array([0.01, 2.0, 9.0, 40.0])
    each = [
        UNITS.given(rate=1, sigma=s, unit_spread=u).failure_time(10)
        for s, u in zip(sigma, spread, strict=True)
    ]
    assert_allclose(life.cdf(times), np.mean([law.cdf(times) for law in each], axis=0), rtol=1e-6)
    assert_allclose(life.pdf(times), np.mean([law.pdf(times) for law in each], axis=0), rtol=1e-6)


@pytest.mark.parametrize("name", ["gamma-units", "wiener-units"])
@pytest.mark.parametrize("threshold", [1e3, 1e9, 1e250])
def test_a_far_threshold_leaves_only_the_spread_between_units(name, threshold):
    life = db.Model.named(name).given(rate=1, sigma=1e-4, unit_spread=0.5).failure_time(threshold)
    law, times = stats.lognorm(0.5, scale=threshold), threshold * np.array([0.01, 0.6, 1.2, 30])
    assert_allclose(life.logcdf(times), law.logcdf(times), rtol=1e-6)
    assert_allclose(life.pdf(times), law.pdf(times), rtol=1e-6)
    assert_allclose(life.quantile(0.05), law.ppf(0.05), rtol=1e-6)


def test_a_level_too_sharp_to_resolve_says_so():
    level = UNITS.given(rate=1, sigma=1e-5, unit_spread=0.5).level(10)
    with pytest.warns(db.ApproximationWarning, match="scatter so little"):
        assert_allclose(level.cdf(7.0), stats.lognorm(0.5, scale=10).cdf(7.0), rtol=0.02)


def test_level_quantiles_span_many_decades():
    shares = np.array([1e-3, 0.5, 0.99, 0.999])
    for shape in (0.1, 0.02):
        level = db.Model.named("gamma").given(rate=shape, sigma=shape**0.5).level(1)
        assert_allclose(level.quantile(shares[1:]), stats.gamma(shape).ppf(shares[1:]), rtol=1e-6)
    wild = db.Model(law=db.Exponential(), process=db.Wiener()).given(start=1, rate=0.1, sigma=10)
    shares = np.array([1e-9, 0.5, 1 - 1e-6])
    assert_allclose(
        np.log(wild.level(1).quantile(shares)), stats.norm(0.1, 10).ppf(shares), atol=1e-6
    )


def test_the_hazard_keeps_its_digits_long_after_all_have_failed():
    life = db.Model.named("wiener").given(rate=0.05, sigma=0.02).failure_time(1)
    assert_allclose(life.hazard([1e12, 1e30]), 0.05**2 / (2 * 0.02**2), rtol=1e-8)


def test_a_mean_that_the_far_tail_carries_says_so():
    model = db.Model(process=db.Wiener(), clock=db.ParisLogClock())
    with pytest.warns(db.ApproximationWarning, match="may be infinite"):
        model.given(rate=1, sigma=1, curvature=-2).failure_time(5).mean()


def test_a_noisy_process_in_a_restless_environment():
    chain = np.array([[-100.0, 100], [300, -300]]), np.array([0.1, 3]), np.array([0.75, 0.25])
    model = db.Model(process=db.Gamma(), environment=db.Switching(states=2))
    life = model.given(rate=1, sigma=3, generator=chain[0], speeds=chain[1]).failure_time(1)
    exposures = simulate_exposures(np.random.default_rng(0), 200, 15.0, *chain)
    each = increment_law("gamma", exposures, 1, 3).sf(1)
    assert abs(life.cdf(15) - each.mean()) < SIGMAS * stats.sem(each)


@pytest.mark.parametrize("process", PROCESSES, ids=kind)
@pytest.mark.parametrize("horizon", [30.0, 150.0])
def test_inversion_and_uniformisation_agree_in_both_tails(process, horizon):
    model = db.Model(process=process, environment=db.Switching())
    known = model.given(rate=0.9, sigma=0.4, generator=GENERATOR, speeds=SPEEDS)
    speeds, belief = np.array([0.5, 0.9, 1.3, 1.4, 2.0, 2.6]), np.tile([0.1, 0.2, 0.7], (6, 1))
    horizons = Horizons(np.zeros(6, dtype=int), belief, np.full(6, horizon))
    outcomes = Outcomes(known._population, horizons, 0.99 * horizon * speeds, np.full(6, 1.1))
    slow, fast = np.arange(3), np.arange(3, 6)
    questions = {RISE: np.arange(6), PASSAGE: np.arange(6), PASSED: fast, ABOVE: fast}
    for question, rows in (questions | {NOT_PASSED: slow, BELOW: slow}).items():
        exact = outcomes.by_uniformisation(question, rows)
        assert exact.min() < -14
        assert_allclose(outcomes.by_inversion(question, rows), exact, rtol=0, atol=1e-6)


@pytest.mark.parametrize("process", PROCESSES, ids=kind)
@pytest.mark.parametrize("pace", [1, 100])
def test_the_switching_level_matches_an_independent_simulator(process, pace):
    rng, chain = np.random.default_rng(0), (pace * GENERATOR, SPEEDS, np.array([1.0, 0, 0]))
    exposures = simulate_exposures(rng, 20_000, 6.0, *chain)
    sample = increment_law(process.kind, exposures, 0.5, 0.1).rvs(random_state=rng)
    model = db.Model(process=process, environment=db.Switching())
    known = model.given(
        rate=0.5, sigma=0.1, generator=chain[0], speeds=SPEEDS, initial_law=chain[2]
    )
    shares = np.array([0.01, 0.3, 0.7, 0.99])
    assert_follows(sample, known.level(6.0).quantile(shares), shares)


def test_a_switching_life_answers_at_any_time():
    life = with_values(db.Model.named("paris-switching")).failure_time(1.9)
    logs = life.logsf([0, 1e-9, 5, 100, 1e4, 1e7, 1e12, np.inf])
    assert logs[0] == 0
    assert (np.diff(logs[1:]) < 0).all()


def test_a_negative_drift_may_never_fail():
    life = db.Model.named("wiener").given(rate=-0.05, sigma=0.3).failure_time(1.0)
    ever = np.exp(-2 * 0.05 / 0.09)
    assert_allclose([life.never, life.cdf(np.inf), life.cdf(1e9)], [1 - ever, ever, ever])
    early, never = life.quantile([0.3, 0.34])
    assert_allclose(life.cdf(early), 0.3)
    assert never == life.mean() == life.mean_residual_life(1.0) == np.inf
    assert_follows(life.sample(5000, seed=0), [early, 1e300], [0.3, ever])


def test_failure_is_certain_once_a_paris_clock_blows_up():
    known = with_values(db.Model(process=db.Gamma(), clock=db.ParisLogClock()), curvature=1.0)
    life, blow_up = known.failure_time(30.0), 5 / -np.expm1(-1.0)
    assert life.cdf([0.9 * blow_up, 1.001 * blow_up]).round(6).tolist() == [0, 1]
    assert life.quantile(0.5) == pytest.approx(blow_up)
    assert life.pdf(2 * blow_up) == 0
    assert known.level(2 * blow_up).quantile(0.5) == np.inf


@pytest.mark.parametrize("name", ["gamma-power-units", "inverse-gaussian", "paris-switching"])
def test_moments_match_the_simulator(name):
    life = with_values(db.Model.named(name)).failure_time(1.9)
    sample = life.sample(20_000, seed=5)
    squares, left = (sample - sample.mean()) ** 2, sample[sample > 5] - 5
    for exact, draws in (
        (life.mean(), sample),
        (life.variance(), squares),
        (life.mean_residual_life(5), left),
    ):
        assert abs(exact - draws.mean()) < SIGMAS * stats.sem(draws)


def test_answers_have_the_shape_of_the_question():
    life = with_values(UNITS).failure_time(2)
    for method in (
        life.cdf,
        life.sf,
        life.pdf,
        life.hazard,
        life.quantile,
        life.mean_residual_life,
    ):
        assert isinstance(method(0.5), float)
        assert method([[0.4], [0.5]]).shape == (2, 1)
        assert method([]).shape == (0,)
    assert life.cdf([-1, 0]).tolist() == [0, 0]


def test_remaining_life_weighs_the_units_own_rate_by_its_record():
    known = UNITS.given(rate=1, sigma=0.3, unit_spread=0.3)
    data = records([0, 1, 3, 3.5], [0, 1.6, 4.4, 5.2])
    z, weights = gauss_legendre(-12, 12, 16, panels=60)
    factor = np.exp(0.3 * z)
    steps = increment_law("gamma", np.outer(factor, np.diff(data.time)), 1, 0.3)
    weights = weights * stats.norm.pdf(z) * steps.pdf(np.diff(data.level)).prod(axis=1)
    assert_allclose(known.log_likelihood(data).iloc[0, 0], np.log(weights.sum()), atol=1e-6)

    left = np.array([0.2, 1.5, 3.5, 5.0])
    failed = (
        increment_law("gamma", np.outer(left, factor), 1, 0.3).sf(4.8) @ weights / weights.sum()
    )
    life = known.remaining_life(data, 10)["1"]
    assert failed[0] < 1e-15
    assert_allclose(life.cdf(left), failed, rtol=1e-6)
    assert_follows(life.sample(20_000, seed=0), left, failed)


@pytest.mark.parametrize(
    "model",
    [
        db.Model.named("inverse-gaussian-power-units"),
        db.Model(process=db.Gamma(), law=db.Paris(), environment=db.Switching()),
        db.Model(process=db.Gamma(), environment=db.Switching(), unit_effects=db.UnitEffects()),
    ],
    ids=lambda model: model.label,
)
def test_remaining_life_is_the_future_of_the_simulated_units(model):
    """Given the past, the chance of being below a level later is that of not having failed."""
    known, count = with_values(model, sigma=0.03), 150
    paths = known.simulate(count, times=[1, 2, 3, 4], seed=6)
    levels = paths.level.reshape(count, 5)
    ranks = [
        known.remaining_life(records([0, 1, 2, 3], path[:4]), path[4])["1"].cdf(1.0)
        for path in levels
    ]
    shares = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    assert_follows(np.array(ranks), shares, shares)


def test_a_unit_that_touched_the_threshold_has_failed_even_if_it_came_back():
    known = db.Model.named("wiener").given(rate=1, sigma=1)
    lives = known.remaining_life(records([0, 1, 2], [[0, 3, 2], [0, 1, 2]]), 3)
    assert lives.failed == {"1": True, "2": False}
    assert lives["1"].cdf(0) == 1
    assert lives["1"].quantile(0.9) == lives["1"].mean() == lives["1"].sample(3).max() == 0
    table = lives.table([0.1, 0.5])
    assert table.loc["1", [0.1, 0.5]].tolist() == [0, 0]
    assert_allclose(table.loc["2", 0.5], stats.invgauss(1).median(), rtol=1e-8)


def test_the_clock_is_not_reset_at_the_last_reading():
    known = db.Model.named("gamma-power").given(rate=1, sigma=0.5, power=2)
    life = known.remaining_life(records([0, 3], [0, 8]), 12)["1"]
    assert_allclose(life.cdf(0.5), increment_law("gamma", 3.5**2 - 9, 1, 0.5).sf(4))


def test_a_unit_unlike_the_fleet_earns_a_warning():
    known = db.Model.named("gamma").given(rate=1, sigma=0.1)
    with pytest.warns(db.ExtrapolationWarning, match=r"Unit\(s\) 2 degraded far faster or slower"):
        known.remaining_life(records([0, 4], [[0, 4.1], [0, 8]]), 10)


def test_a_path_that_may_shrink_to_nothing_earns_a_warning():
    known = db.Model.named("paris-diffusion").given(start=1, exponent=0.5, rate=0.1, sigma=0.3)
    with pytest.warns(db.ApproximationWarning, match=f"probability {np.exp(-0.4 / 0.09):.2g}"):
        known.failure_time(2)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda known: known.failure_time(0.5), "not above the starting level 1"),
        (lambda known: known.failure_time(np.nan), "finite number"),
        (lambda known: known.failure_time(2, start=0), "starting level above 0"),
        (lambda known: known.failure_time(2).quantile(50), "Write 90% as 0.9"),
        (lambda known: known.failure_time(2).cdf("soon"), "must be numbers"),
        (lambda known: known.level(-1), "before age 0"),
        (lambda known: known.remaining_life(threshold=2), "Give the readings"),
        (lambda known: known.simulate(2, times=[2, 1]), "increase"),
        (lambda known: known.simulate(0, times=[1]), "at least 1"),
        (lambda known: known.simulate(2), "either the times or the levels"),
    ],
)
def test_questions_without_an_answer_are_refused(ask, words):
    with pytest.raises(db.QuestionError, match=words):
        ask(with_values(db.Model.named("paris-diffusion")))


def test_plots_keep_column_names_as_text(tmp_path):
    from dataclasses import replace

    from matplotlib.figure import Figure

    from degbayes.data import Columns

    data = replace(records([0, 1], [1, 1.2]), columns=Columns("unit", "$x^$", "$y^$"))
    known, figure = with_values(UNITS), Figure()
    life = known.remaining_life(data, 2)["1"]
    ax = life.plot(ax=figure.add_subplot(121))
    known.level(3).plot(ax=figure.add_subplot(122))
    figure.savefig(tmp_path / "life.png")
    x, y = ax.lines[0].get_data()
    assert_allclose(y, life.cdf(x))
    assert ax.get_xlabel() == "$x^$ after 1"
