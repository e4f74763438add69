"""Transfer matrices for a block of steps that share their quadrature nodes.

A step's transfer matrix holds the chance of its outcome and of ending in state ``j``, from a
start in ``i``. It is a sum over the nodes and over the number of ticks. The first sum is one
matrix product for the whole block. Steps lie along the last axis, so that the loops vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, inlined, jit
from degbayes.kernels.elementary import exp_negative
from degbayes.kernels.nodes import Nodes
from degbayes.kernels.process import (
    CLEAR_OF_BARRIER,
    PASSAGE,
    RISE,
    STEP_GAP,
    STEP_MULTIPLIER,
    STEP_NEARNESS,
    STEP_RATE,
    STEP_RISE,
    STEP_SIGMA,
    ProcessKernels,
    log_term,
    read_step,
    term_slopes,
)


class Block(NamedTuple):
    """Steps of one kind, and their quadrature; the last two arrays are filled in as work goes.

    ``weights`` is indexed by node, and then by ticks, start and end together.
    """

    members: Integers
    kind: int
    steps: Floats
    nodes: Nodes
    weights: Floats
    emission: Floats
    poisson: Floats


@jit
def _feels_barrier(block: Block) -> bool:
    fastest = block.nodes.speed.max()
    for m in range(len(block.members)):
        _, gap, nearness, multiplier, _, sigma = read_step(block.steps, m)
        if nearness * sigma * sigma * gap * multiplier * fastest * CLEAR_OF_BARRIER > 2:
            return True
    return False


@inlined
def _log_emission(process: ProcessKernels, kind: int, barrier: bool, block: Block) -> None:
    steps, emission = block.steps, block.emission
    for q, speed in enumerate(block.nodes.speed):
        for m in range(steps.shape[1]):
            rise, gap, nearness, multiplier, rate, sigma = read_step(steps, m)
            emission[q, m] = log_term(
                process,
                kind,
                rise,
                gap * multiplier * speed,
                rate,
                sigma,
                nearness if barrier else 0.0,
            )


@jit
def emit(process: ProcessKernels, block: Block) -> Floats:
    """Fill in each outcome's chance at each node, over a scale; return the scales' logs."""
    # With constant arguments the common cases compile to loops without branches.
    if block.kind == PASSAGE and process.continuous:
        _log_emission(process, PASSAGE, False, block)
    elif block.kind == RISE and not _feels_barrier(block):
        _log_emission(process, RISE, False, block)
    else:
        _log_emission(process, block.kind, True, block)

    emission = block.emission
    nodes, count = emission.shape
    top = np.full(count, -math.inf)
    for q in range(nodes):
        for m in range(count):
            top[m] = emission[q, m] if emission[q, m] > top[m] else top[m]
    for q in range(nodes):
        for m in range(count):
            emission[q, m] = exp_negative(emission[q, m] - top[m])
    return top


@jit
def transfer_matrices(block: Block, tick_rate: float) -> tuple[Floats, Floats]:
    """Return the flattened transfer matrices, and their slopes in the gap at fixed emissions."""
    poisson, gaps = block.poisson, block.steps[STEP_GAP]
    terms, count = poisson.shape
    size = block.weights.shape[1] // terms
    by_ticks = block.weights.T @ block.emission
    transfer, by_gap, slope = np.zeros((size, count)), np.zeros((size, count)), np.empty(count)
    for n in range(terms):
        if n == 0:
            for m in range(count):
                poisson[0, m] = exp_negative(-tick_rate * gaps[m])
                slope[m] = -tick_rate * poisson[0, m]
        else:
            for m in range(count):
                poisson[n, m] = poisson[n - 1, m] * gaps[m] * (tick_rate / n)
                slope[m] = tick_rate * (poisson[n - 1, m] - poisson[n, m])
        for ij in range(size):
            for m in range(count):
                transfer[ij, m] += poisson[n, m] * by_ticks[n * size + ij, m]
                by_gap[ij, m] += slope[m] * by_ticks[n * size + ij, m]
    return transfer, by_gap


@inlined
def _add_slopes(
    process: ProcessKernels,
    kind: int,
    barrier: bool,
    block: Block,
    shares: Floats,
    by_steps: Floats,
) -> None:
    """Add each node's slopes to ``by_steps``; turn ``shares`` into derivatives in its speed."""
    steps, count = block.steps, len(block.members)
    # One array for each slope, or the compiler cannot tell that they do not overlap.
    by_rise, by_amount, by_rate = np.zeros(count), np.zeros(count), np.zeros(count)
    by_sigma, by_nearness = np.zeros(count), np.zeros(count)
    for q, speed in enumerate(block.nodes.speed):
        for m in range(count):
            rise, gap, nearness, multiplier, rate, sigma = read_step(steps, m)
            slopes = term_slopes(
                process,
                kind,
                rise,
                gap * multiplier * speed,
                rate,
                sigma,
                nearness if barrier else 0.0,
            )
            share = shares[q, m]
            # Where an outcome is impossible its slopes may be NaN.
            by_exposure = share * slopes[1] if share else 0.0
            by_rise[m] += share * slopes[0] if share else 0.0
            by_rate[m] += share * slopes[2] if share else 0.0
            by_sigma[m] += share * slopes[3] if share else 0.0
            by_nearness[m] += share * slopes[4] if share else 0.0
            by_amount[m] += by_exposure * speed
            shares[q, m] = by_exposure * gap * multiplier
    for m, s in enumerate(block.members):
        by_steps[STEP_RISE, s] += by_rise[m]
        by_steps[STEP_GAP, s] += by_amount[m] * steps[STEP_MULTIPLIER, m]
        by_steps[STEP_NEARNESS, s] += by_nearness[m]
        by_steps[STEP_MULTIPLIER, s] += by_amount[m] * steps[STEP_GAP, m]
        by_steps[STEP_RATE, s] += by_rate[m]
        by_steps[STEP_SIGMA, s] += by_sigma[m]


@jit
def transfer_adjoint(
    process: ProcessKernels, block: Block, by_transfer: Floats, by_steps: Floats
) -> tuple[Floats, Floats]:
    """Add to ``by_steps``, and return the derivatives in the nodes' weights and speeds."""
    poisson, emission, size = block.poisson, block.emission, len(by_transfer)
    terms, count = poisson.shape
    by_ticks = np.empty((terms * size, count))
    for n in range(terms):
        for ij in range(size):
            for m in range(count):
                by_ticks[n * size + ij, m] = poisson[n, m] * by_transfer[ij, m]
    shares = block.weights @ by_ticks
    for q in range(len(shares)):
        for m in range(count):
            shares[q, m] *= emission[q, m]

    if block.kind == PASSAGE and process.continuous:
        _add_slopes(process, PASSAGE, False, block, shares, by_steps)
    elif block.kind == RISE and not _feels_barrier(block):
        _add_slopes(process, RISE, False, block, shares, by_steps)
    else:
        _add_slopes(process, block.kind, True, block, shares, by_steps)
    return emission @ by_ticks.T, shares @ np.ones(count)
