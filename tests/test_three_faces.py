"""The likelihood, the simulator and the predicted laws agree, for every combination of parts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import degbayes as db
from tests.helpers import assert_follows, every_model, gauss_legendre, records, with_values

MODELS = every_model()
CONTINUOUS = [model for model in MODELS if not model.process.monotone]
AGES, THRESHOLD = np.array([3.5, 5.0, 7.0]), 1.9


def label(model):
    return model.label


@pytest.mark.parametrize("model", MODELS, ids=label)
def test_levels_at_times(model):
    known = with_values(model)
    life, level = known.failure_time(THRESHOLD), known.level(AGES[1])
    failed = life.cdf(AGES)
    assert 0.2 < failed[1] < 0.8

    # The simulator of passages gives the life law, and the simulator of paths the level law.
    assert_follows(life.sample(3000, seed=1), AGES, failed)
    paths = known.simulate(10_000, times=[1.0, 2.5, AGES[1]], seed=2)
    ends = np.full(10_000, np.inf)
    ends[paths.owner[paths.time == AGES[1]]] = paths.level[paths.time == AGES[1]]
    levels = np.array([1.55, THRESHOLD, 2.4])
    assert_follows(ends, levels, level.cdf(levels))

    # The likelihood of two readings, integrated over the first, gives the level's density.
    lowest = 1.0 if model.process.monotone else 0.5
    middles, weights = gauss_legendre(lowest, 3.0 if lowest < 1 else THRESHOLD, 16, panels=4)
    pairs = np.column_stack([np.ones_like(middles), middles, np.full_like(middles, THRESHOLD)])
    joint = np.exp(known.log_likelihood(records([0, 2.8, AGES[1]], pairs)).iloc[0])
    assert_allclose(weights @ joint, level.pdf(THRESHOLD), rtol=2e-4)

    # The likelihood of one reading with no failure before it, integrated, gives survival.
    survivors, weights = gauss_legendre(lowest, THRESHOLD, 16, panels=3)
    single = records([0, AGES[1]], np.column_stack([np.ones_like(survivors), survivors]))
    density = np.exp(known.log_likelihood(single, below=THRESHOLD).iloc[0])
    assert_allclose(weights @ density, life.sf(AGES[1]), rtol=2e-5)

    # The life's density is the slope of its distribution function.
    slope = np.diff(life.cdf(AGES[1] + np.array([-1e-3, 1e-3])))[0] / 2e-3
    assert_allclose(life.pdf(AGES[1]), slope, rtol=1e-5)


@pytest.mark.parametrize("model", CONTINUOUS, ids=label)
def test_times_at_levels(model):
    known = with_values(model)
    life = known.failure_time(THRESHOLD)
    paths = known.simulate(2000, levels=[1.3, THRESHOLD], seed=3)
    assert_follows(paths.time[paths.level == THRESHOLD], AGES, life.cdf(AGES))

    middles, weights = gauss_legendre(0, AGES[1], 16, panels=3)
    pairs = np.column_stack([0 * middles, middles, np.full_like(middles, AGES[1])])
    data = records(pairs, [1.0, 1.4, THRESHOLD], design="times-at-levels")
    assert_allclose(
        weights @ np.exp(known.log_likelihood(data).iloc[0]), life.pdf(AGES[1]), rtol=2e-4
    )


@pytest.mark.parametrize("process", [db.Gamma(), db.InverseGaussian()], ids=str)
def test_a_process_that_overshoots_is_refused_for_times_at_levels(process):
    data = records([0, 1, 2, 3, 4], [0, 1, 2, 3, 4], design="times-at-levels")
    with pytest.raises(db.ModelError, match=r"jumps over levels.*nearest.*wiener"):
        db.Model(process=process).fit(data)


@pytest.mark.filterwarnings("ignore:.*may shrink to 0")
@pytest.mark.parametrize("environment", [None, db.Switching()], ids=["steady", "switching"])
@pytest.mark.parametrize("exponent", [0.2, 2.6])
def test_a_diffusion_stops_where_its_law_ends(exponent, environment):
    model = db.Model(law=db.Paris(), process=db.Wiener(), environment=environment)
    known = with_values(model, exponent=exponent, sigma=1.0)
    level, levels = known.level(3.0), np.array([0.0, 0.5, 1.0, 3.0, 1e12])
    cdf = level.cdf(levels)
    assert cdf[0] > 0.1 if exponent < 1 else cdf[-1] < 0.9
    assert_follows(level.sample(20_000, seed=4), levels, cdf)

    ends, weights = gauss_legendre(1.0, 3.0, 24)
    data = records([0, 3.0], np.column_stack([np.ones_like(ends), ends]))
    density = np.exp(known.log_likelihood(data).iloc[0])
    assert_allclose(weights @ density, cdf[3] - cdf[2], rtol=1e-5)
    assert_allclose(density, level.pdf(ends), rtol=1e-5)
