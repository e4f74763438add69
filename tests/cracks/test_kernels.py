"""The kernels that work in cells, against slow and obvious versions."""

import sys
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytensor.gradient import verify_grad
from scipy import linalg, stats

from degbayes.kernels.cells import chain, kalman
from degbayes.kernels.cells.transform import log_transforms
from degbayes.ops.cells import ChainLikelihood, LognormalLikelihood
from degbayes.parts.cells import cell_table
from degbayes.parts.environments import Scatter
from tests import oracles
from tests.helpers import GENERATOR, PROCESSES, SPEEDS

LAW, WIDTHS = np.array([0.5, 0.3, 0.2]), np.array([0.6, 1.5])
# Records that share a beginning, one with no steps, and one that differs.
INDEX, OFFSETS = np.array([0, 0, 1, 0, 0, 0, 0, 1, 1, 1, 0]), np.array([0, 3, 5, 5, 9, 11])
RISES = WIDTHS[INDEX] * np.random.default_rng(0).uniform(0.5, 2.2, len(INDEX))
WEIGHTS = np.array([1.0, 2.0, 1.0, 0.5, 1.5])
RECORDS = [slice(*ends) for ends in pairwise(OFFSETS)]


def check_gradient(function, inputs):
    options = {"n_tests": 1, "eps": 1e-7, "abs_tol": 1e-5, "rel_tol": 1e-5, "mode": "FAST_COMPILE"}
    verify_grad(function, inputs, rng=np.random.default_rng(1), **options)


@pytest.mark.parametrize("process", PROCESSES, ids=lambda p: p.kind)
def test_a_density_splits_into_its_rise_and_its_exposure(process):
    module = sys.modules[type(process.kernels).__module__]
    at = np.array([0.9, 0.7, 0.3])

    def exact(rise, exposure, sigma):
        return oracles.increment_law(process.kind, exposure, 1.0, sigma).logpdf(rise)

    statistic, base, *by_rise, base_by_sigma = module.split_rise(at[0], at[2])
    terms = module.split_exposure(at[1], at[2])
    value, by_exposure, by_sigma = np.reshape(terms, (3, 2)) @ [statistic, 1]
    assert value + base == pytest.approx(exact(*at))
    slopes = [terms[0] * by_rise[0] + by_rise[1], by_exposure, by_sigma + base_by_sigma]
    assert_allclose(slopes, [(exact(*at + h) - exact(*at - h)) / 2e-6 for h in 1e-6 * np.eye(3)])


def test_the_chain_matches_fourier_inversion_and_has_its_gradient():
    process = PROCESSES[2]
    records = RISES, INDEX, OFFSETS, WEIGHTS, WIDTHS
    found = chain.filter_records(process.kernels, *records, 0.2, GENERATOR, SPEEDS, LAW, 2.0, 0)
    exact = [
        oracles.switching_log_likelihood(
            process.kind, RISES[own], WIDTHS[INDEX[own]], 1.0, 0.2, GENERATOR, SPEEDS, LAW
        )
        for own in RECORDS
    ]
    assert_allclose(found.values, exact, atol=1e-6)

    def values(rises, *rest):
        return ChainLikelihood(type(process.kernels))(rises, *records[1:], *rest, 2.0)[1]

    check_gradient(values, [RISES, np.array([0.2]), GENERATOR, SPEEDS, LAW])


def test_an_impossible_record_leaves_its_neighbours_alone():
    def run(rises, weights):
        records = rises, INDEX, OFFSETS, weights, WIDTHS
        return chain.filter_records(
            PROCESSES[2].kernels, *records, 0.2, GENERATOR, SPEEDS, LAW, 1.0, 1
        )

    spoilt, without = (
        run(np.append(-1.0, RISES[1:]), WEIGHTS),
        run(RISES, np.append(0.0, WEIGHTS[1:])),
    )
    assert spoilt.values[0] == -np.inf
    assert_allclose(spoilt.values[1:], without.values[1:])
    for part in range(1, 6):
        assert_allclose(spoilt[part], without[part])


def test_the_kalman_filter_matches_a_dense_normal_law():
    rng, scatter = np.random.default_rng(2), Scatter(0.09, 1.3, 0.02)
    slopes, misses = rng.normal(size=(2, len(WIDTHS))), rng.normal(0, 0.4, len(INDEX))
    covariance, tilts = np.array([[0.04, -0.02], [-0.02, 0.09]]), rng.normal(size=(5, 2))
    table = np.array([*cell_table(np, scatter, WIDTHS)[0], *slopes])
    found = kalman.filter_records(
        misses, INDEX, OFFSETS, WEIGHTS, table, scatter.variance, covariance, tilts, False
    )
    for own, tilt, value in zip(RECORDS, tilts, found.values, strict=True):
        design, mean = slopes[:, INDEX[own]].T, covariance @ tilt
        whole = (
            oracles.step_covariance(WIDTHS[INDEX[own]], *scatter) + design @ covariance @ design.T
        )
        density = (
            stats.multivariate_normal(design @ mean, whole).logpdf(misses[own]) if len(whole) else 0
        )
        assert value == pytest.approx(density + tilt @ mean / 2, abs=1e-9)

    def values(misses, table, variance, root, tilts):
        records = misses, INDEX, OFFSETS, WEIGHTS
        return LognormalLikelihood()(*records, table, variance, root @ root.T, tilts)[1]

    check_gradient(values, [misses, table, np.array([0.09]), np.linalg.cholesky(covariance), tilts])


@pytest.mark.parametrize("size", [0.1, 5.0, 300.0])
def test_the_transform_is_a_product_of_matrix_exponentials(size):
    rng = np.random.default_rng(3)
    tilts, widths = (
        rng.normal(size=(4, 6)) + 1j * size * rng.normal(size=(4, 6)),
        rng.uniform(0.2, 2, 6),
    )
    chains = np.array([GENERATOR, 3 * GENERATOR]), np.array([SPEEDS, SPEEDS**0.5])
    draws = np.array([0, 1, 1, 0])
    found = log_transforms(tilts, widths, *chains, draws, np.tile(LAW, (4, 1)))
    for row, d, value in zip(tilts, draws, found, strict=True):
        steps = (chains[0][d] + tilt * np.diag(chains[1][d]) for tilt in row)
        product = np.linalg.multi_dot(
            [linalg.expm(m * w) for m, w in zip(steps, widths, strict=True)]
        )
        assert_allclose(np.exp(value), (LAW @ product).sum(), rtol=1e-9)
