"""Specifications, model files, priors, and the rules for where records begin."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import degbayes as db
from degbayes.inference.building import add_prior
from degbayes.inference.doubts import find_doubts
from degbayes.parts.origin import Entries
from degbayes.parts.problem import pose
from degbayes.prediction.comparison.candidates import reasons_to_leave_out
from tests.helpers import (
    CLOCKS,
    GENERATOR,
    LAWS,
    REFERENCE,
    SPEEDS,
    VALUES,
    ending,
    every_model,
    records,
)

GAMMA = db.Model.named("gamma")
NAMED = [db.Model.named(name) for name in db.Model.names()]
PRIORS = [
    db.priors.Normal(mean=1.5, sd=0.25),
    db.priors.LogNormal(median=2e-07, log_sd=1),
    db.priors.HalfNormal(scale=0.5),
    db.priors.Gamma(shape=3, rate=2),
    db.priors.Uniform(lower=1, upper=4),
]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.kind)
@pytest.mark.parametrize("exponent", [-0.5, 1.0, 1 + 1e-9, 1.0001, 2.6])
def test_a_law_integrates_its_own_growth(law, exponent):
    given = {"exponent": exponent}, REFERENCE
    exact = integrate.quad(lambda z: np.exp(-law.log_growth(np, z, *given)), 0.9, 7, epsrel=1e-13)[
        0
    ]
    assert_allclose(law.rise(np, 0.9, 7.0, *given), exact, rtol=1e-12)
    assert_allclose(law.level_after(np, 0.9, exact, *given), 7.0, rtol=1e-11)


@pytest.mark.parametrize("clock", CLOCKS, ids=lambda clock: clock.kind)
@pytest.mark.parametrize("bend", [-1.0, 0.0, 1e-9, 0.8])
def test_a_clock_integrates_its_own_pace(clock, bend):
    given = VALUES | {"nu": bend, "curvature": bend, "power": 1.5 + bend / 2}, REFERENCE
    exact = integrate.quad(lambda t: np.exp(clock.log_pace(np, t, *given)), 0, 6, epsrel=1e-12)[0]
    assert_allclose(clock.warp(np, np.array([0, 5, 6.0]), *given), [0, 5, exact], rtol=1e-10)
    assert_allclose(clock.unwarp(np, exact, *given), 6, rtol=1e-10)


def test_the_paris_clocks_follow_a_paris_crack():
    values = {"log_growth": 0.7, "nu": 0.6, "curvature": 0.42}
    kappa = db.ParisClock().derive(np, values, REFERENCE)["kappa"]
    ages = np.array([2.0, 5.0, 8.0])
    length = integrate.solve_ivp(
        lambda _, z: kappa * z**1.6, (0, 8), [1], t_eval=ages, rtol=1e-11, atol=0
    ).y[0]
    for clock, mean in (db.ParisClock(), length - 1), (db.ParisLogClock(), np.log(length)):
        assert_allclose(clock.warp(np, ages, values, REFERENCE), 5 * mean / mean[1], rtol=1e-8)


def test_switching_constants_are_ordered_and_normalised():
    values = {
        "jump_rates": GENERATOR[~np.eye(3, dtype=bool)] * 1e-9,
        "speed_steps": np.log([2, 2.5]),
    }
    found = db.Switching().derive(np, values, REFERENCE)
    assert_allclose(found["generator"], GENERATOR * 1e-9)
    assert_allclose(found["initial_law"] @ GENERATOR, 0, atol=1e-14)
    assert_allclose(found["speeds"], SPEEDS / (found["initial_law"] @ SPEEDS))
    assert_allclose(found["mean_sojourn"], [1e9 / 0.8, 1e9 / 1.2, 1e9])


@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_a_prior_prints_itself_and_matches_pymc(prior):
    assert db.priors.Prior.parse(str(prior)) == prior
    with pm.Model() as graph:
        add_prior("x", prior, prior.pymc_arguments(), (), ())
    logp = graph.compile_logp(mode="FAST_COMPILE")
    free = prior.to_free(prior.centre) + np.array([-1.0, 0.0, 0.7])
    theirs = [logp({graph.value_vars[0].name: x}) for x in free]
    assert_allclose(np.diff(prior.log_density(free)), np.diff(theirs))
    assert_allclose(prior.to_free(prior.from_free(free)), free, atol=1e-12)


def test_every_model_survives_its_own_serialisation():
    for model in [
        *every_model(),
        db.Model(process="gamma", priors={"rate": PRIORS[1], "sigma": 2}),
    ]:
        assert db.Model(**model.model_dump()) == model


def test_the_named_models_are_what_their_names_say():
    for process in ("wiener", "gamma", "inverse-gaussian"):
        for suffix in ("", "-units", "-power", "-power-units"):
            model = db.Model.named(process + suffix)
            assert (model.process.kind, model.law, model.environment.steady) == (
                process,
                db.Linear(),
                True,
            )
            assert model.clock == (db.PowerClock() if "power" in suffix else db.LinearClock())
            assert bool(model.unit_effects) == ("units" in suffix)
    switching = db.Model.named("paris-switching")
    assert (switching.law, switching.environment) == (db.Paris(), db.Switching(states=3))
    assert db.Model.named("paris-switching", {"environment.states": 2}).environment.states == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[proces]\nkind = "gamma"', "unknown key 'proces'. Did you mean 'process'"),
        ('[process]\nkind = "gama"', "process: unknown kind 'gama'. Did you mean 'gamma'"),
        ('[process]\nknid = "gamma"', "'kind' is missing \\(found 'knid'\\)"),
        (
            'process = "gamma"\n[environment]\nkind = "switching"\nstats = 3',
            "Did you mean 'states'",
        ),
        ('process = "gamma"\n[environment]\nkind = "switching"\nstates = 99', "states: .*20"),
        ('process = "gamma"\nunit_effects = "rates"', "'rates' cannot differ. Did you mean 'rate'"),
        (
            'process = "gamma"\n[priors]\nrat = 1',
            "no parameter is called 'rat'. Did you mean 'rate'",
        ),
        ('process = "gamma"\n[priors]\nrate = "Normal(mean=1, sd=1)"', "rate must be above 0"),
        ('process = "gamma"\n[priors]\nrate = "LogNormal(mu=1)"', "priors.rate: unknown key 'mu'"),
        ('process = "gamma"\n[priors]\nrate = "LogNormal(median=exit())"', "cannot read the prior"),
        ('process = "gamma"\n[priors]\nrate = [1, 2]', "give 1 value"),
        ('law = "paris"', "process: a value is required"),
        ('format = 2\nprocess = "gamma"', "format 2.*Upgrade"),
        ("[process", "not valid TOML.*line 1|not valid TOML"),
    ],
)
def test_a_faulty_model_file_is_named_with_its_key(tmp_path, text, words):
    path = tmp_path / "mine.toml"
    path.write_text(text)
    with pytest.raises(db.ModelError, match=rf"mine\.toml: .*({words})"):
        db.Model.named(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_model_file_saved_on_windows(tmp_path, encoding):
    (tmp_path / "mine.toml").write_text(
        '# é\n[process]\nkind = "gamma"\n', encoding, newline="\r\n"
    )
    assert db.Model.named(tmp_path / "mine.toml") == db.Model(name="mine", process=db.Gamma())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"generator": -GENERATOR}, r"generator\[0,1\] is -0.6"),
        ({"generator": GENERATOR + np.eye(3)}, "does not sum to 0"),
        ({"generator": 0 * GENERATOR}, "Give initial_law"),
        ({"speeds": [1, 2]}, r"shape \(3,\)"),
        ({"rate": -1}, "rate must be above 0"),
        ({"sped": 1}, "Did you mean 'speeds'"),
    ],
)
def test_faulty_known_values(changes, words):
    with pytest.raises(db.ModelError, match=words):
        db.Model.named("paris-switching").example(**changes)


LATE = records([1, 2, 3], [[1.1, 2.0, 3.2], [0.8, 2.1, 2.9]])


def test_a_rising_signal_without_time_zero_starts_at_zero_and_says_so():
    problem = pose(GAMMA, LATE)
    assert (problem.origin, len(problem.steps)) == (0, 6)
    assert "start at level 0" in problem.steps.notes[0]
    assert pose(GAMMA, LATE, start=0.5).entries.level.tolist() == [0.5]


def test_other_laws_take_first_readings_as_given():
    problem = pose(db.Model.named("paris-diffusion"), LATE)
    assert (problem.origin, len(problem.steps)) == (None, 4)
    assert np.array(problem.entries).tolist() == [[1, 1], [0.8, 1.1], [0.5, 0.5]]


def test_a_first_reading_far_from_zero_asks_for_the_start():
    high = records([1, 2, 3], LATE.level.reshape(2, 3) + 20)
    with pytest.raises(db.DataError, match="--start LEVEL"):
        pose(GAMMA, high)
    assert pose(GAMMA, high, start=20).origin == 20


@pytest.mark.filterwarnings("ignore:No level at time 0")
@pytest.mark.parametrize("latest", [0, 9])
def test_many_beginnings_keep_the_early_failures(latest):
    rng = np.random.default_rng(0)
    ages, levels = latest * rng.uniform(0.1, 1, 1000), rng.normal(1, 0.02 if latest else 0.5, 1000)
    known = GAMMA.given(rate=1, sigma=0.1)
    entries = Entries(ages, levels, np.full(1000, 1e-3))
    life = db.Known(replace(known._population, entries=entries)).failure_time(5)
    times = life.quantile([0.002, 0.05, 0.5, 0.95])
    shapes = 100 * np.maximum(times[:, None] - ages, 1e-9)
    exact = special.gammaincc(shapes, 100 * (5 - levels)).mean(axis=1)
    assert_allclose(life.cdf(times), exact, rtol=0.02)


def test_a_signal_that_rises_from_below_zero_does_not_start_at_zero():
    assert pose(GAMMA, records([1, 2, 3], LATE.level.reshape(2, 3) - 4)).origin is None


@pytest.mark.parametrize(("offset", "doubted"), [(0, False), (6, True)])
def test_a_first_step_out_of_proportion_is_doubted(offset, doubted):
    late = GAMMA.given(rate=1, sigma=0.2).simulate(6, times=[1, 2, 3, 4], seed=0).level
    problem = pose(GAMMA, records([1, 2, 3, 4], late.reshape(6, 5)[:, 1:] + offset))
    assert (
        any(
            "--start LEVEL" in doubt
            for doubt in find_doubts(problem, {"rate": [1.0], "sigma": [0.2]})
        )
        == doubted
    )


def chosen(data):
    return {model.label for model in NAMED} - set(reasons_to_leave_out(NAMED, data, None))


def test_candidates_suit_the_data():
    times, wiener = np.arange(1, 13), {"wiener", "wiener-units"}
    straight = records(np.arange(13), np.tile(np.cumsum([0, *[1, 1.2, 1.2, 1] * 3]), (4, 1)))
    assert chosen(straight) == {
        p + u for p in ("wiener", "gamma", "inverse-gaussian") for u in ("", "-units")
    }

    dips = (
        db.Model.named("wiener-power")
        .given(rate=1, sigma=1, power=0.3, start=5)
        .simulate(40, times=times, seed=0)
    )
    wiener |= {"wiener-power", "wiener-power-units"}
    assert chosen(dips) == wiener | {"gamma-power-noisy-units", "power-path", "power-path-additive"}
    assert "row" in reasons_to_leave_out(NAMED, dips, None)["gamma"]

    paris = db.Model.named("paris-diffusion").given(rate=0.05, sigma=0.005, exponent=2, start=1)
    by_level = paris.simulate(6, levels=np.linspace(1.2, 3, 10), seed=0)
    assert chosen(by_level) == wiener | {"paris-diffusion", "paris-diffusion-units"} | {
        name for name in db.Model.names() if name.startswith("crack-")
    }
    assert not any("units" in name for name in chosen(by_level.select(["1"])))


@pytest.mark.parametrize("units", [3, 10])
@pytest.mark.parametrize(("power", "noise"), [(1.3, 0.25), (2.0, 0.5), (0.6, 0.3)])
def test_gauge_error_does_not_hide_a_curve(units, power, noise):
    known = db.Model.named("power-path-additive").given(
        rate=3, power=power, noise=noise, unit_spread=0.1
    )
    for seed in range(5):
        assert "power-path-additive" in chosen(
            known.simulate(units, times=np.linspace(0, 1, 31), seed=seed)
        )


@pytest.mark.parametrize(
    ("threshold", "words"), [(10, None), (20, "came sooner"), (6, "came later")]
)
def test_failures_that_disagree_with_the_readings_are_doubted(threshold, words):
    known = GAMMA.given(rate=1, sigma=0.2)
    data = known.simulate(12, times=[1, 2, 3, 4], seed=0)
    lives = 4 + np.array(
        [
            life.sample(1, seed=i)[0]
            for i, life in enumerate(known.remaining_life(data, 10).values())
        ]
    )
    problem = pose(GAMMA.changed(threshold=threshold), ending(data, lives, lives))
    doubts = find_doubts(problem, {"rate": [1.0], "sigma": [0.2]})
    assert [words in doubt for doubt in doubts] == [True] * bool(words)


@pytest.mark.parametrize(
    ("asked", "refuses"),
    [
        ({"stresses": ["temp_c:arrhenius"], "where": {"temp_c": 50}}, "jacobi"),
        ({"settings": {"measurement": "normal"}}, "shocks"),
        ({"settings": {"clock": "power"}}, "square-root"),
        ({"settings": {"direction": "rising", "measurement.sd": 0.1}}, None),
        ({"threshold": stats.uniform(5, 1)}, "crack-lognormal"),
        ({"threshold": -5.0, "falling": True}, "paris-nonseparable"),
    ],
)
def test_a_named_model_that_refuses_the_request_does_not_stop_analyze(asked, refuses, monkeypatch):
    asked, seen = {"threshold": 6.0} | asked, []
    frame = GAMMA.given(rate=1, sigma=0.2).simulate(6, times=range(5), seed=0).to_frame()
    frame["temp_c"] = 50 + 10 * frame["unit"].astype(int)
    frame["level"] *= -1 if asked.pop("falling", False) else 1

    def stop(model, *_, **__):
        seen.append(model.label)
        raise db.ComputationError("not fitted")

    monkeypatch.setattr("degbayes.api.analysis.fit_record", stop)
    with (
        pytest.warns(db.DegbayesWarning),
        pytest.raises(db.ComputationError, match="No model could"),
    ):
        db.analyze(frame, **asked)
    assert "wiener-units" in seen or "wiener-noisy-units" in seen
    assert refuses not in seen
