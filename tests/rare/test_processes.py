"""The simulators, against their laws and against plain loops."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import degbayes as db
from degbayes import rare
from degbayes.rare.batches import Normals
from tests.helpers import SIGMAS, assert_follows, assert_shares

#: The 99% points of 2,000 paths, from a program that shares no code with ours.
MEASURED = {8: 0.0078, 12: 0.00016, 14: 0.0432, 16: 0.0175, 18: 0.0426, 20: 0.031, 22: 0.035}


def test_the_normal_numbers_are_normal_and_uncorrelated():
    draws = Normals(np.random.default_rng(0))(20_000, 128)
    points = np.linspace(-4.5, 4.5, 19)
    assert_follows(draws.ravel(), points, stats.norm.cdf(points))
    for power in (1, 2):
        correlation = np.corrcoef(np.hstack([draws[1:], draws[:-1]]).T ** power) - np.eye(256)
        assert np.abs(correlation).max() < 1.2 * SIGMAS / np.sqrt(len(draws))


@pytest.mark.parametrize("number", range(1, 24))
def test_a_seed_gives_the_same_maxima_on_any_threads(number):
    process = rare.shao_process(f"P{number}", None if number in (1, 3, 5, 10) else 12_000)
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(3) as three:
        first, second = (process.maxima(150, 1, executor=each) for each in (one, three))
    assert_array_equal(first, second)
    assert len(set(first)) == 150


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("P1", stats.rayleigh()),
        ("P3", stats.halfnorm(scale=np.sqrt(5))),
        ("P5", stats.expon(scale=1 / 1.5)),
        ("P10", stats.gamma(2)),
    ],
)
def test_the_known_laws(name, law):
    process, shares = rare.shao_process(name), np.array([0.1, 0.5, 0.9, 0.99, 0.999])
    assert_follows(process.maxima(50_000, 1), law.ppf(shares), shares)
    assert_allclose(rare.exceedance(process, law.isf(1e-8)).probability, 1e-8)


@pytest.mark.parametrize(("number", "level"), MEASURED.items())
def test_the_oscillators_reach_the_measured_levels(number, level):
    """The two 99% points have 10 and 20 paths beyond, and a decade is a tenth of the level."""
    error = np.sqrt(1 / 10 + 1 / 20) * 0.1 / np.log(10)
    maxima = rare.shao_process(f"P{number}").maxima(1000, 1)
    assert np.quantile(maxima, 0.99) == pytest.approx(level, rel=SIGMAS * error)


def test_an_oscillator_steps_as_its_equation_says():
    steps = 2000
    process = rare.shao_process("P22", 8 * steps)
    noise = np.random.default_rng(0).standard_normal((3, process.inputs))
    dt, stiff = 20 / (8 * steps), (100 * np.pi) ** 2
    phase, (x, v, h) = 2 * np.pi * stats.norm.cdf(noise[:, 0]), np.zeros((3, 3))
    for k in range(steps):
        load = 2 * (k * dt / 7) ** 2 * 10 * np.sin(phase)
        phase = phase + 50 * np.pi * dt + 4 * np.sqrt(5 * np.pi * dt) * noise[:, 1 + k]
        v = v + dt * (load - 0.4 * np.pi * v - (20 * np.pi) ** 2 * x - stiff * h)
        x, h = x + dt * v, np.clip(h + dt * v, -1 / stiff, 1 / stiff)
    assert_allclose(process.trace(noise)[:, steps], x, rtol=1e-7)


@pytest.mark.parametrize(
    "process",
    [
        rare.DampedCosine(9.42, 12.56, 1, 20, -0.135, envelope=lambda t: 1 + t),
        rare.DampedCosine(0.157, 6.28, 1, 20, 0.025),
        rare.Autoregression(-0.6, 20, mean=1, sd=2, start=3),
        rare.StationaryGaussian(lambda lag: np.exp(-(lag**2)), 3, 20, mean=np.sin),
        rare.GaussianProcess(np.linspace(0, 1, 21), lambda s, t: np.minimum(s, t) - s * t),
    ],
)
def test_gaussian_paths_have_their_covariance(process):
    assert_allclose(process.trace(np.zeros((1, process.inputs)))[0], process.mean, atol=1e-12)
    factor, every = process.trace(np.eye(process.inputs)) - process.mean, np.arange(21)
    assert_allclose(factor.T @ factor, process.covariance(every[:, None], every), atol=1e-7)


@pytest.mark.parametrize(
    "process",
    [
        abs(rare.Brownian(2, drift=0.5, start=-0.3)),
        -rare.Brownian(2, drift=0.5),
        rare.RandomSinusoid(1, 2, stats.expon()),
        abs(rare.RandomSinusoid(1, 2)),
    ],
)
def test_views_and_part_turns_have_their_laws(process):
    maxima, levels = process.maxima(50_000, 1), np.array([0.5, 1.5, 3])
    hits = (maxima[:, None] > levels).sum(axis=0)
    assert_shares(hits, len(maxima), rare.exceedance(process, levels).probability)


def test_memory_does_not_grow_with_the_steps():
    peaks = []
    for steps in (2**14, 2**14, 2**18):
        process = rare.shao_process("P14", steps)
        tracemalloc.start()
        process.maxima(64, 1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: rare.shao_process("P24"), '"P1" to "P23"'),
        (lambda: rare.shao_process("P8", 100), "cannot follow"),
        (lambda: rare.Autoregression(1, 10), "RandomWalk"),
        (lambda: rare.DampedCosine(1, 10, 1, 10, sine_weight=1), "No process"),
        (lambda: rare.GaussianProcess([0, 1], [[1, 2], [2, 1]]), "positive"),
        (lambda: rare.RandomWalk(1, 10).transformed(np.square), "keep rising"),
    ],
)
def test_bad_processes_are_refused(make, words):
    with pytest.raises(db.ModelError, match=words):
        make()
