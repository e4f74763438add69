"""The exact likelihood of records in a Markov-switching environment, and its adjoint.

Steps of one kind with similar gaps form a block, which picks its own quadrature
(:mod:`~degbayes.kernels.nodes`) and gives each step a transfer matrix
(:mod:`~degbayes.kernels.transfer`). The filter then multiplies a unit's matrices in order.
"""

import math
from typing import NamedTuple

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, inlined, jit
from degbayes.kernels.nodes import choose_nodes, node_weights, node_weights_adjoint
from degbayes.kernels.occupation import (
    density_table,
    density_table_adjoint,
    ticks_needed,
    uniformise,
)
from degbayes.kernels.process import (
    KINDS,
    PASSAGE,
    STEP_GAP,
    STEP_MULTIPLIER,
    ProcessKernels,
    read_step,
)
from degbayes.kernels.transfer import Block, emit, transfer_adjoint, transfer_matrices

#: A gap expected to hold more ticks than this has no likelihood here: the result is NaN.
MAX_MEAN_TICKS = 600.0
_OCTAVES = 8
_BLOCK = 256
_SMALL_BLOCK = 24


class _Forward(NamedTuple):
    """The transfer matrices of all steps, each over ``exp(log_scale)``, and their sources."""

    transfer: Floats
    transfer_by_gap: Floats
    log_scale: Floats
    table: Floats
    ticks: int


@jit
def is_feasible(gaps: Floats, generator: Floats, speeds: Floats) -> bool:
    """Whether the speeds increase, and no gap is expected to hold too many ticks."""
    limit = MAX_MEAN_TICKS / uniformise(generator)[0]
    feasible = np.isfinite(generator.sum()) and speeds[0] > 0 and speeds[-1] < math.inf
    for h in range(len(speeds) - 1):
        feasible &= speeds[h] < speeds[h + 1]
    for gap in gaps:
        feasible &= 0 <= gap <= limit
    return bool(feasible)


@jit
def _group(gaps: Floats, kinds: Integers, longest: float) -> list[Integers]:
    """Sort the steps by kind and by the octave of their gap, and cut them into blocks."""
    keys, ends = np.empty(len(gaps), dtype=np.int64), np.zeros(KINDS * _OCTAVES + 1, dtype=np.int64)
    for s, gap in enumerate(gaps):
        keys[s] = kinds[s] * _OCTAVES
        for octave in range(1, _OCTAVES):
            keys[s] += gap * (1 << octave) < longest
        ends[keys[s] + 1] += 1
    for key in range(1, len(ends)):
        ends[key] += ends[key - 1]
    order = np.empty(len(gaps), dtype=np.int64)
    for s in range(len(keys)):
        order[ends[keys[s]]] = s
        ends[keys[s]] += 1

    blocks, first = [], 0
    for key in range(KINDS * _OCTAVES):
        # A few steps cost less in the next octave's block than a quadrature of their own would.
        if ends[key] - first >= _SMALL_BLOCK or (key + 1) % _OCTAVES == 0:
            for start in range(first, ends[key], _BLOCK):
                blocks.append(order[start : min(start + _BLOCK, ends[key])])
            first = ends[key]
    return blocks


@inlined
def ticks_for(mean: float, fineness: float, states: int) -> int:
    """The most ticks that a gap is allowed, given how many it expects."""
    return ticks_needed(mean, 1e-7 / fineness**10, states)


@jit
def _forward(
    process: ProcessKernels,
    steps: Floats,
    kinds: Integers,
    generator: Floats,
    speeds: Floats,
    fineness: float,
) -> tuple[_Forward, list[Block]]:
    states, count = len(speeds), len(kinds)
    tick_rate, moves = uniformise(generator)
    longest = steps[STEP_GAP].max() if count else 0.0
    ticks = ticks_for(tick_rate * longest, fineness, states)
    table = density_table(moves, speeds, np.eye(states), ticks)
    transfer, by_gap = np.empty((count, states * states)), np.empty((count, states * states))
    log_scale = np.empty(count)

    blocks = []
    for members in _group(steps[STEP_GAP], kinds, longest):
        own = np.empty((len(steps), len(members)))
        widest = squared_sharpness = 0.0
        for m, s in enumerate(members):
            for row in range(len(steps)):
                own[row, m] = steps[row, s]
            _, gap, _, multiplier, rate, sigma = read_step(steps, s)
            widest = max(widest, gap)
            squared_sharpness = max(squared_sharpness, (rate / sigma) ** 2 * gap * multiplier)
        nodes = choose_nodes(speeds, math.sqrt(squared_sharpness), tick_rate * widest, fineness)
        block_ticks = min(ticks, ticks_for(tick_rate * widest, fineness, states))
        weights = node_weights(nodes, moves, speeds, table, block_ticks).reshape(
            len(nodes.speed), -1
        )
        emission = np.empty((len(nodes.speed), len(members)))
        poisson = np.empty((block_ticks + 1, len(members)))
        block = Block(members, kinds[members[0]], own, nodes, weights, emission, poisson)
        blocks.append(block)

        scales = emit(process, block)
        matrices, slopes = transfer_matrices(block, tick_rate)
        for m, s in enumerate(members):
            log_scale[s] = scales[m]
            for ij in range(states * states):
                transfer[s, ij], by_gap[s, ij] = matrices[ij, m], slopes[ij, m]
    return _Forward(transfer, by_gap, log_scale, table, ticks), blocks


@jit
def _filter(
    forward: _Forward,
    steps: Floats,
    kinds: Integers,
    start: int,
    end: int,
    speeds: Floats,
    initial: Floats,
) -> tuple[float, Floats, Floats]:
    """Return a unit's log-likelihood, its beliefs before and after each step, and their norms."""
    states, transfer, log_scale = len(speeds), forward.transfer, forward.log_scale
    beliefs, norms = np.zeros((end - start + 1, states)), np.empty(end - start)
    for i in range(states):
        beliefs[0, i] = initial[i]
    value = 0.0
    for t, s in enumerate(range(start, end)):
        norm = 0.0
        for j in range(states):
            joint = 0.0
            for i in range(states):
                joint += beliefs[t, i] * transfer[s, i * states + j]
            # A passage has a density in exposure; this makes it one in the gap.
            if kinds[s] == PASSAGE:
                joint *= speeds[j] * steps[STEP_MULTIPLIER, s]
            beliefs[t + 1, j] = joint
            norm += joint
        if norm == 0:
            return -math.inf, beliefs, norms
        for j in range(states):
            beliefs[t + 1, j] /= norm
        norms[t] = norm
        value += math.log(norm) + log_scale[s]
    return value, beliefs, norms


@jit
def _smooth(
    forward: _Forward,
    steps: Floats,
    kinds: Integers,
    start: int,
    speeds: Floats,
    beliefs: Floats,
    norms: Floats,
    weight: float,
    by_transfer: Floats,
    by_steps: Floats,
    by_speeds: Floats,
) -> Floats:
    """The backward pass of one unit; returns the derivative in its initial law."""
    states, transfer, by_gap = len(speeds), forward.transfer, forward.transfer_by_gap
    by_belief, by_joint = np.full(states, weight), np.empty(states)
    for t in range(len(norms) - 1, -1, -1):
        s = start + t
        for j in range(states):
            by_joint[j] = by_belief[j] / norms[t]
        if kinds[s] == PASSAGE:
            by_steps[STEP_MULTIPLIER, s] += weight / steps[STEP_MULTIPLIER, s]
            for j in range(states):
                by_speeds[j] += beliefs[t + 1, j] * by_belief[j] / speeds[j]
                by_joint[j] *= speeds[j] * steps[STEP_MULTIPLIER, s]
        through_gap = 0.0
        for i in range(states):
            earlier = 0.0
            for j in range(states):
                ij = i * states + j
                by_transfer[s, ij] = beliefs[t, i] * by_joint[j]
                through_gap += by_transfer[s, ij] * by_gap[s, ij]
                earlier += transfer[s, ij] * by_joint[j]
            by_belief[i] = earlier
        by_steps[STEP_GAP, s] += through_gap
    return by_belief


@jit
def likelihood_and_gradient(
    process: ProcessKernels,
    steps: Floats,
    kinds: Integers,
    offsets: Integers,
    weights: Floats,
    generator: Floats,
    speeds: Floats,
    initial: Floats,
    fineness: float,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return each unit's log-likelihood, and the gradient of their weighted sum.

    The first arguments are those of :func:`degbayes.kernels.independent.likelihood_and_gradient`.
    The gradient is in ``steps``, every entry of ``generator``, ``speeds`` and ``initial``.
    """
    states = len(speeds)
    values, by_steps = np.full(len(weights), np.nan), np.zeros(steps.shape)
    by_moves, by_speeds, by_initial = np.zeros((states, states)), np.zeros(states), np.zeros(states)
    if not is_feasible(steps[STEP_GAP], generator, speeds):
        return values, by_steps, by_moves, by_speeds, by_initial

    forward, blocks = _forward(process, steps, kinds, generator, speeds, fineness)
    by_transfer = np.zeros(forward.transfer.shape)
    for unit, weight in enumerate(weights):
        record = forward, steps, kinds, offsets[unit]
        values[unit], beliefs, norms = _filter(*record, offsets[unit + 1], speeds, initial)
        if len(norms) and values[unit] > -math.inf:
            by_first = _smooth(
                *record, speeds, beliefs, norms, weight, by_transfer, by_steps, by_speeds
            )
            for i in range(states):
                by_initial[i] += by_first[i]

    # The likelihood is the same for any tick rate, so that rate counts as a constant.
    tick_rate, moves = uniformise(generator)
    totals = np.zeros(forward.table.shape), by_moves, by_speeds
    for block in blocks:
        own = np.empty((states * states, len(block.members)))
        for m, s in enumerate(block.members):
            for ij in range(states * states):
                own[ij, m] = by_transfer[s, ij]
        by_weights, by_speed = transfer_adjoint(process, block, own, by_steps)
        shape = len(by_speed), len(block.poisson), states, states
        pulled = block.weights.reshape(shape), by_weights.reshape(shape), by_speed
        node_weights_adjoint(block.nodes, moves, speeds, *pulled, *totals)
    density_table_adjoint(moves, speeds, forward.ticks, forward.table, *totals)
    return values, by_steps, by_moves / tick_rate, by_speeds, by_initial


@jit
def record_likelihoods(
    process: ProcessKernels,
    steps: Floats,
    kinds: Integers,
    multipliers: Floats,
    generator: Floats,
    speeds: Floats,
    initial: Floats,
    fineness: float,
    traced: bool,
) -> tuple[Floats, Floats]:
    """Log-likelihood and final belief of one record, for each draw and each of its multipliers.

    If ``traced``, the law of the state given the whole record follows, at its start and after
    each step.
    """
    (draws, count), states = multipliers.shape, speeds.shape[1]
    values = np.full((draws, count), np.nan)
    final = np.zeros((draws, count, states * (1 + traced * (1 + len(kinds)))))
    for d in range(draws):
        record = steps[d].copy()
        if not is_feasible(record[STEP_GAP], generator[d], speeds[d]):
            continue
        for m in range(count):
            record[STEP_MULTIPLIER] = multipliers[d, m]
            forward, _ = _forward(process, record, kinds, generator[d], speeds[d], fineness)
            values[d, m], beliefs, _ = _filter(
                forward, record, kinds, 0, len(kinds), speeds[d], initial[d]
            )
            for j in range(states):
                final[d, m, j] = beliefs[-1, j]
            if traced and values[d, m] > -math.inf:
                _trace(forward, kinds, speeds[d], beliefs, final[d, m, states:])
    return values, final


@jit
def _trace(
    forward: _Forward, kinds: Integers, speeds: Floats, beliefs: Floats, out: Floats
) -> None:
    states = len(speeds)
    later, weighted = np.ones(states), np.empty(states)
    for t in range(len(kinds), -1, -1):
        norm = 0.0
        for j in range(states):
            norm += beliefs[t, j] * later[j]
        for j in range(states):
            out[t * states + j] = beliefs[t, j] * later[j] / norm
            weighted[j] = later[j] / norm * (speeds[j] if t and kinds[t - 1] == PASSAGE else 1.0)
        for i in range(states if t else 0):
            later[i] = 0.0
            for j in range(states):
                later[i] += forward.transfer[t - 1, i * states + j] * weighted[j]
