"""The three faces agree when gauges, effects, stresses, thresholds and falls are added.

Every pair of choices for two parts occurs in some model here, if any model can have it.
"""

import itertools

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import degbayes as db
from degbayes.parts.steps import Steps
from degbayes.prediction.conditions import plan
from tests.helpers import (
    REFERENCE,
    SIGMAS,
    assert_follows,
    assert_shares,
    ending,
    gauss_legendre,
    records,
    under,
    values_for,
    with_values,
)

CHOICES = {
    "law": ["linear", "exponential", "paris"],
    "process": ["wiener", "gamma", "inverse-gaussian", None],
    "clock": ["linear", "power"],
    "environment": [None, db.Switching()],
    "measurement": [None, "normal", "relative", db.Rounding(step=0.1), db.NormalError(step=0.1)],
    "unit_effects": [None, ["rate"], ["rate", "exponent"], ["rate", "initial_level"]],
    "stresses": [[], [db.Arrhenius("temp_c", reference=50), db.PowerStress("load", reference=2)]],
    "direction": ["rising", "falling"],
    "threshold": ["fixed", "weibull"],
}
WHERE = {"temp_c": {0: 45, 2: 60, 4.5: 50}, "load": 1.9}
AGES = np.array([3.5, 5.0, 7.0])


def pairwise():
    """Greedily choose models until they hold every pair of choices."""
    options = []
    for picks in itertools.product(*(range(len(choices)) for choices in CHOICES.values())):
        law, process, _, switching, gauge, effects, *_, random = picks
        possible = (effects != 2 or law == 2) and (
            gauge in (1, 2, 4) or (process != 3 and effects != 3)
        )
        # Forecasts that sum over a switching environment and over much else take minutes.
        if possible and not (switching and (process == 3 or effects or random)):
            options.append((picks, set(itertools.combinations(enumerate(picks), 2))))
    missing, models = set().union(*(pairs for _, pairs in options)), []
    while missing:
        picks, pairs = max(options, key=lambda option: len(option[1] & missing))
        missing -= pairs
        fields = {name: CHOICES[name][k] for name, k in zip(CHOICES, picks, strict=True)}
        if fields["threshold"] == "fixed":
            fields["threshold"] = limit(fields["direction"])
        models.append(db.Model(**fields, name="-".join(map(str, picks))))
    return models


def limit(direction):
    return 1.9 if direction == "rising" else 0.6


def setting(model):
    """Known values that fail at about age 5, the stresses, and the readings of a usual unit."""
    values = {"threshold_median": limit(model.direction)} if model.random_threshold else {}
    if model.direction == "falling":
        values |= {"rate": {"linear": 0.08, "exponential": 0.15, "paris": 0.22}[model.law.kind]}
        values |= {"sigma": 0.035} if model.process.scatters else {}
    readings = [1.0, 1.2, 1.4] if model.direction == "rising" else [1.0, 0.9, 0.8]
    where = WHERE if model.stresses else None
    return with_values(model, **values), values_for(model) | values, where, readings


MODELS = pairwise()
pytestmark = pytest.mark.filterwarnings("ignore:.*(shrink to 0|without bound)")


def label(model):
    return model.name


@pytest.mark.parametrize("model", MODELS, ids=label)
def test_the_simulator_gives_the_laws_and_the_likelihood(model):
    known, _, where, _ = setting(model)
    life, level = known.failure_time(where=where), known.level(AGES[1], where=where)
    lives, levels = life.sample(3000, seed=1), level.sample(3000, seed=2)
    if model.process.scatters or model.varying or model.random_threshold:
        assert_follows(lives, AGES, life.cdf(AGES))
    else:
        assert_allclose(life.quantile(0.5), lives[0])
    points = np.quantile(levels, [0.1, 0.5, 0.9]) * [0.99, 1.001, 1.01]
    assert_follows(levels, points, level.cdf(points))

    # The likelihood of the readings, summed over a box, is the share that lands there.
    count, half = 100_000, 0.05 if model.measurement and model.measurement.resolution else 0.025
    paths = known.simulate(count, times=[1.2, 2.5], where=where, seed=3)
    whole = paths.level[np.diff(paths.offsets)[paths.owner] == 3].reshape(-1, 3)
    scored = slice(0, 3) if model.estimates_start else slice(1, 3)
    centre = np.median(whole, axis=0).round(1)
    half *= 2 if model.estimates_start and half < 0.05 else 1
    hits = (abs(whole - centre)[:, scored] < half).all(axis=1).sum()
    nodes, weights = gauss_legendre(-half, half, 3)
    if model.measurement and model.measurement.resolution:
        nodes, weights = np.zeros(1), np.ones(1)
    moves = np.array(list(itertools.product(nodes, repeat=scored.stop - scored.start)))
    grid = np.tile(centre, (len(moves), 1))
    grid[:, scored] += moves
    data = under(records([0, 1.2, 2.5], grid), plan(model, where))
    volume = np.prod(list(itertools.product(weights, repeat=moves.shape[1])), axis=1)
    assert hits > 300
    assert_shares(hits, count, volume @ np.exp(known.log_likelihood(data).iloc[0]))


@pytest.mark.parametrize("model", [m for m in MODELS if m.process.scatters], ids=label)
def test_the_likelihood_of_a_failure_is_the_remaining_life(model):
    known, _, where, readings = setting(model)
    data = under(records([0, 1.2, 2.5], [readings] * 5), plan(model, where))
    fates = ending(data, [2.5, 5, 2.5, 5, 4], [np.inf, np.inf, 5, 5, 6])
    logs = known.log_likelihood(fates).iloc[0].to_numpy()
    life = known.remaining_life(fates.select("1"))["1"]
    early, middle, late = life.cdf([1.5, 2.5, 3.5])
    expected = [1 - middle, middle, life.pdf(2.5), late - early]
    # Each side has a standard error of up to 1% where it is sampled.
    sampled = model.measurement or model.random_threshold or len(model.varying) > 1
    assert_allclose(np.exp(logs[1:] - logs[0]), expected, rtol=0.01 * SIGMAS if sampled else 1e-4)


@pytest.mark.parametrize("model", MODELS[::2], ids=label)
def test_pymc_has_the_same_density_and_the_same_draws(model):
    known, values, where, readings = setting(model)
    bare = model.changed(unit_effects=None, initial_level=model.estimates_start)
    values = {name: values[name] for name in bare.examples()}
    known = bare.given(start=1.0, reference=REFERENCE, **values)
    data = under(records([0, 1.2, 2.5], [readings] * 2), plan(model, where))
    if model.process.scatters:
        data = ending(data, [5, 4], [5, 6])

    def path(data):
        steps = Steps.of(bare, data, None if bare.estimates_start else 1.0)
        hidden = {name: pt.dvector(name) for name in steps.hidden_variables}
        start = None if bare.estimates_start else 1.0
        variable = db.DegradationPath.dist(
            bare, data, start=start, reference=REFERENCE, **values, **hidden
        )
        return variable, hidden, steps

    variable, hidden, steps = path(data)
    logp = pm.logp(variable, steps.spans.end_level)
    density = pytensor.function(list(hidden.values()), logp, mode="FAST_COMPILE")
    rng, sizes = np.random.default_rng(0), steps.hidden_variables.values()
    logs = [density(*map(rng.standard_normal, sizes)) for _ in range(600 if hidden else 2)]
    ratios = np.exp(logs - known.log_likelihood(data).to_numpy().sum())
    assert abs(ratios.mean() - 1) < SIGMAS * (stats.sem(ratios) + 0.005 * bool(hidden)) + 1e-4 < 0.4

    many = under(records([0, 1.2, 2.5], [readings] * 2000), plan(model, where))
    variable, hidden, steps = path(many)
    zeros = {hidden[name]: np.zeros(size) for name, size in steps.hidden_variables.items()}
    drawn = pm.draw(variable, random_seed=1, mode="FAST_COMPILE", givens=zeros)
    simulated = known.simulate(2000, times=[1.2, 2.5], where=where, seed=1)
    last = (
        drawn[steps.spans.end_time == 2.5].round(12),
        simulated.level[simulated.time == 2.5].round(12),
    )
    assert stats.ks_2samp(*last).pvalue > 1e-7
