"""What fits of crack models rest on, without compiling them."""

from types import SimpleNamespace

import numpy as np
import pytensor
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy import special

import degbayes as db
from degbayes.inference import arrangements
from degbayes.inference.compiling import density_graph
from degbayes.inference.doubts import find_doubts
from degbayes.inference.hopping import log_volume, run_hopping_chains
from degbayes.inference.inputs import graph_inputs
from degbayes.inference.machine_code import structure
from degbayes.inference.sampling import Settings
from degbayes.parts.problem import pose
from degbayes.posterior.record import populate
from degbayes.prediction.comparison.candidates import reasons_to_leave_out
from degbayes.prediction.parameters import Parameters
from tests.helpers import SIGMAS, with_values

CRACK_MODELS = ["crack-lognormal", "crack-switching", "crack-switching-pooled"]
LEVELS = np.linspace(1.1, 3, 20)


@pytest.fixture(scope="module")
def cracks():
    return with_values(db.Model.named("crack-lognormal")).simulate(4, levels=LEVELS, seed=0)


class TwoModes:
    """A standard normal mean, and units 1.5 below it or, four times as often, 1.5 above."""

    shared, size, width = 1, 7, 0.25
    problem = SimpleNamespace(data=SimpleNamespace(units=range(6)))

    def with_units(self, point):
        away = point[1:] - 0.1 * point[0] - np.array([[-1.5], [1.5]])
        logs = np.log([[0.2], [0.8]]) - 0.5 * (away / self.width) ** 2
        by_unit = np.logaddexp(*logs)
        slopes = -(np.exp(logs - by_unit) * away).sum(axis=0) / self.width**2
        gradient = np.append(-point[0] - 0.1 * slopes.sum(), slopes)
        return by_unit.sum() - point[0] ** 2 / 2, gradient, by_unit

    def __call__(self, point):
        return self.with_units(point)[:2]


def test_units_hop_between_modes_that_gradients_cannot_cross():
    start = np.append(0.0, np.full(6, -1.5))
    points, statistics = run_hopping_chains(
        TwoModes(), [start], Settings(1500, 300, 2, 0.85), 1, id
    )
    assert not statistics["diverging"].any()
    away = points[..., 1:] - 0.1 * points[..., :1]
    checks = (
        ((away > 0).mean(-1), 0.8),
        (points[..., 0] ** 2, 1.0),
        (((abs(away) - 1.5) ** 2).mean(-1), 0.25**2),
    )
    for values, exact in checks:
        error = array_stats.mcse(values, chain_axis=0, draw_axis=1)
        assert abs(values.mean() - exact) < SIGMAS * error < 0.3 * exact


class Correlated:
    """A normal law of two shared parameters, and of three units' offsets that lean on them."""

    shared, size = 2, 5
    problem = SimpleNamespace(data=SimpleNamespace(units=range(3)))
    precision = np.diag([30.0, 9, 2, 3, 4])
    precision[:2, 2:] = np.array([[1, 2, -1], [0.5, -1, 2]])
    precision = np.triu(precision) + np.triu(precision, 1).T

    def __call__(self, point):
        return -point @ self.precision @ point / 2, -self.precision @ point


def test_the_volume_of_an_arrangement_has_the_units_integrated_out():
    covariance = np.linalg.inv(Correlated.precision)[:2, :2]
    exact = np.linalg.slogdet(covariance)[1] / 2
    assert log_volume(Correlated(), [np.ones(5)]) == pytest.approx(exact)


@pytest.mark.parametrize(
    ("masses", "chosen", "doubted"),
    [((-20, 0), 1, False), ((0, -20), 0, False), ((-2, 0), 1, True)],
)
def test_the_heaviest_arrangement_is_sampled(cracks, monkeypatch, masses, chosen, doubted):
    """The highest mode need not have most mass, and a twin of it needs no pilot."""
    problem = pose(db.Model.named("crack-switching"), cracks)
    rare_last, rare_first = np.array([1, 0.1, 1, 0.1, 1, 1]), np.array([1, 1, 0.1, 1, 0.1, 1])
    centres = {k: np.full(problem.model.shape(k), p.centre) for k, p in problem.sampled.items()}
    density = SimpleNamespace(
        problem=problem,
        label="this",
        values_at=lambda rates: {k: v[None] for k, v in centres.items()} | {"jump_rates": rates},
    )
    waiting = list(masses)

    def pilot(density, mode, seed):
        return arrangements._Pilot(
            waiting.pop(0), arrangements._shares(density, mode[None]), [mode]
        )

    monkeypatch.setattr(arrangements, "_pilot", pilot)
    modes = [rare_last, 1.01 * rare_last, rare_first]
    starts, doubts = arrangements.heaviest(density, modes, np.random.default_rng(0))
    assert_allclose(starts, [(rare_last, rare_first)[chosen]])
    assert ["another arrangement" in doubt for doubt in doubts] == [True] * doubted


def test_the_sampled_density_integrates_to_each_units_score(cracks):
    model = db.Model.named("crack-switching", {"unit_effects.on": ["rate", "exponent"]})
    problem = pose(model.changed(environment=db.Switching(states=2)), cracks)
    point, outputs, hidden, _ = density_graph(problem)
    function = pytensor.function([point], outputs, mode=pytensor.compile.Mode("py", None))
    values = {k: np.full(problem.model.shape(k), p.centre) for k, p in problem.sampled.items()}
    values |= problem.first_estimates[0] | {"partial_correlations": np.array([0.5])}
    values |= {"sigma": 0.04, "speed_steps": np.array([0.2]), "jump_rates": np.array([2.0, 3.0])}
    shared = np.hstack([prior.to_free(values[k]) for k, prior in problem.sampled.items()])
    for variable in function.get_shared():
        name, _, side = variable.name.rpartition(" ")
        if name in hidden:
            variable.set_value(np.array(len(shared) + 4 * (hidden.index(name) + (side == "stop"))))

    nodes = 0.65 * np.arange(-6, 7)
    runs = [function(np.append(shared, np.repeat([a, b], 4))) for a in nodes for b in nodes]
    shares = np.array([run[3] for run in runs])
    assert np.ptp([run[0] for run in runs] - shares.sum(axis=1)) < 1e-8
    integrals = special.logsumexp(shares, axis=0) + 2 * np.log(0.65)
    population = populate(problem, {k: np.array(values[k])[None] for k in problem.sampled}, 1.0)
    assert_allclose(integrals, db.Known(population).log_likelihood(cracks).iloc[0], atol=0.03)


def test_analyze_tries_the_crack_models_on_times_at_levels_alone(cracks):
    models = [db.Model.named(name) for name in CRACK_MODELS]
    assert not reasons_to_leave_out(models, cracks, None)
    known = with_values(db.Model.named("crack-lognormal"))
    few = known.simulate(12, levels=LEVELS[::4], seed=1)
    assert set(reasons_to_leave_out(models, few, None)) == set(CRACK_MODELS[1:])
    read = with_values(db.Model(law="paris", process="gamma")).simulate(
        8, times=range(1, 9), seed=1
    )
    reasons = reasons_to_leave_out(models, read, None)
    assert ["times recorded at chosen levels" in reasons[name] for name in CRACK_MODELS] == [
        True
    ] * 3


@pytest.mark.parametrize(
    ("steps", "spread", "words"),
    [
        ([0.4, 0.3], 0.1, None),
        ([0.4, 0.03], 0.1, "states 1 and 2 may have one speed"),
        ([0.4, 0.3], 1.0, "the prior decides how often state 0 comes"),
    ],
)
def test_states_that_cannot_be_identified_are_named(cracks, steps, spread, words):
    problem, rng = pose(db.Model.named("crack-switching-pooled"), cracks), np.random.default_rng(0)
    centres = problem.first_estimates[0] | {"speed_steps": steps, "jump_rates": np.ones(6)}
    draws = {
        k: v * np.exp(rng.normal(0, spread if k == "jump_rates" else 0.02, (500, *np.shape(v))))
        for k, v in centres.items()
    }
    doubts = find_doubts(problem, populate(problem, draws, 1.0).values)
    assert [words in doubt and "states=2" in doubt for doubt in doubts] == [True] * bool(words)


def test_compiled_code_is_shared_only_by_problems_of_one_structure(cracks):
    def key(data=cracks, name="crack-switching-pooled", **settings):
        problem = pose(
            db.Model.named(name, {k.replace("__", "."): v for k, v in settings.items()}), data
        )
        return structure(problem, graph_inputs(problem))

    same = (
        key(cracks.select(["1", "2"])),
        key(priors__exponent="Normal(mean=1, sd=1)"),
        key(threshold=4.0),
    )
    assert set(same) == {key()}
    others = [key(), key(law__width=20), key(law__width=21), key(environment__states=2)]
    others += [
        key(priors__exponent=1.5),
        key(priors__sigma="HalfNormal(scale=1)"),
        key(clock="power"),
    ]
    assert len(set(others)) == len(others)
    assert key(law={"kind": "custom", "name": "own", "function": lambda xp, z: xp.log(z)}) is None


def test_each_number_of_states_makes_its_own_model():
    model = db.Model.named(
        "crack-switching", {"priors.jump_rates": "LogNormal(median=1, log_sd=1)"}
    )
    assert model.with_states(5).shape("slowness") == (5,)
    assert model.with_states(1).environment.steady
    assert len({model.with_states(count).label for count in (1, 2, 3)}) == 3
    with pytest.raises(db.ModelError, match="has no states"):
        db.Model.named("crack-lognormal").with_states(2)


@pytest.mark.parametrize("name", ["crack-switching-pooled", "paris-switching"])
def test_a_proposal_that_switches_too_fast_has_no_weight_and_spares_the_rest(cracks, name):
    parameters = Parameters(pose(db.Model.named(name), cracks))
    points = parameters.prior.mean + np.zeros((11, 1))
    points += 0.1 * np.random.default_rng(0).standard_normal(points.shape)
    values = parameters.population(points).values
    fast = np.isin(np.arange(11), [2, 9])
    rates = values["jump_rates"] * np.where(fast, 1e6, 1)[:, None]
    points = parameters.points_of(parameters.population(points).having(jump_rates=rates))
    around = parameters.prior.mean, np.full(points.shape[1], 10.0)
    logs = parameters.log_posterior(points, *around)[1]
    assert np.isneginf(logs).tolist() == fast.tolist()
    assert_allclose(logs[~fast], parameters.log_posterior(points[~fast], *around)[1])
