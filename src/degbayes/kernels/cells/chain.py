"""The exact likelihood of a Markov environment that runs along the level, and its adjoint.

Here a step's gap is a width of level, which the inspector chose. So few gaps are distinct, and
each gets one rule: nodes, and a matrix of weights for each. Units that cross the same widths in
the same order form a bundle, whose units lie side by side so that every loop vectorises.
"""

import math
from typing import NamedTuple

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, jit
from degbayes.kernels.elementary import exp_negative, log_positive
from degbayes.kernels.nodes import Nodes, choose_nodes, node_weights, node_weights_adjoint
from degbayes.kernels.occupation import density_table, density_table_adjoint, uniformise
from degbayes.kernels.process import ProcessKernels
from degbayes.kernels.switching import is_feasible, ticks_for

#: How much to compute: the values and the last beliefs, or also the gradient, or also the trace.
VALUES, GRADIENT, TRACE = range(3)
_LANES, _COLUMNS = 128, 600


class _Rule(NamedTuple):
    """The quadrature for one width. The last two arrays gather derivatives."""

    nodes: Nodes
    poisson: Floats
    by_ticks: Floats
    weights: Floats
    exponents: Floats
    by_weights: Floats
    by_exponents: Floats


class _Run(NamedTuple):
    """A bundle's steps at consecutive positions with one width; a column for each."""

    first: int
    last: int
    width: int
    steps: Integers
    rises: Floats
    statistics: Floats
    emission: Floats
    transfer: Floats


class Filtered(NamedTuple):
    """Each unit's log-likelihood and last belief, and the gradient of their weighted sum.

    ``trace`` has the law of the state given the whole record: after each step, and then at each
    unit's start.
    """

    values: Floats
    by_rises: Floats
    by_sigma: Floats
    by_generator: Floats
    by_speeds: Floats
    by_initial: Floats
    beliefs: Floats
    trace: Floats


@jit
def _rule(
    process: ProcessKernels,
    width: float,
    sigma: float,
    generator: Floats,
    speeds: Floats,
    table: Floats,
    fineness: float,
) -> _Rule:
    (tick_rate, moves), states = uniformise(generator), len(speeds)
    mean = tick_rate * width
    nodes = choose_nodes(speeds, math.sqrt(width) / sigma, mean, fineness)
    count, ticks = len(nodes.speed), ticks_for(mean, fineness, states)
    by_ticks = node_weights(nodes, moves, speeds, table, ticks)
    poisson, weights = np.empty(ticks + 1), np.zeros((count, states * states))
    for n in range(ticks + 1):
        poisson[n] = poisson[n - 1] * mean / n if n else math.exp(-mean)
        for q in range(count):
            for i in range(states):
                for j in range(states):
                    weights[q, i * states + j] += poisson[n] * by_ticks[q, n, i, j]
    exponents = np.empty((6, count))
    for q in range(count):
        for row, value in enumerate(process.split_exposure(width * nodes.speed[q], sigma)):
            exponents[row, q] = value
    gathered = np.zeros(weights.shape), np.zeros((2, count))
    return _Rule(nodes, poisson, by_ticks, weights, exponents, *gathered)


@jit
def _bundle_end(widths: Integers, offsets: Integers, first: int) -> tuple[int, int]:
    """The unit after the last that can join ``first``, and the one with the longest record."""
    longest, last = first, first + 1
    while last < min(len(offsets) - 1, first + _LANES):
        own, other = offsets[last], offsets[longest]
        length, other_length = offsets[last + 1] - own, offsets[longest + 1] - other
        for t in range(min(length, other_length)):
            if widths[own + t] != widths[other + t]:
                return last, longest
        longest = last if length > other_length else longest
        last += 1
    return last, longest


@jit
def _emit(process: ProcessKernels, rule: _Rule, run: _Run, sigma: float) -> Floats:
    """Fill in a run's emissions and transfer matrices, over a scale; return the scales' logs."""
    rises, statistics, emission = run.rises, run.statistics, run.emission
    count = len(rises)
    base, top = np.empty(count), np.full(count, -math.inf)
    for m in range(count):
        statistics[m], base[m], _, _, _ = process.split_rise(rises[m], sigma)
    for q in range(len(emission)):
        slope, height = rule.exponents[0, q], rule.exponents[1, q]
        for m in range(count):
            value = slope * statistics[m] + height
            top[m] = value if value > top[m] else top[m]
    for q in range(len(emission)):
        slope, height, row = rule.exponents[0, q], rule.exponents[1, q], emission[q]
        for m in range(count):
            row[m] = exp_negative(slope * statistics[m] + height - top[m])
    np.dot(rule.weights.T, emission, run.transfer)
    for m in range(count):
        base[m] += top[m]
    return base


@jit
def _advance(
    run: _Run, log_scale: Floats, beliefs: Floats, inverses: Floats, total: Floats
) -> None:
    """Filter through a run. A column past its unit's record changes nothing."""
    states, lanes = beliefs.shape[1:]
    transfer, norm = run.transfer, np.empty(lanes)
    for m, s in enumerate(run.steps):
        if s < 0:
            log_scale[m] = 0.0
            for ij in range(states * states):
                transfer[ij, m] = ij % (states + 1) == 0
    for t in range(run.first, run.last):
        at, inverse = (t - run.first) * lanes, inverses[t]
        for u in range(lanes):
            norm[u] = 0.0
        for j in range(states):
            after = beliefs[t + 1, j]
            for i in range(states):
                before, matrix = beliefs[t, i], transfer[i * states + j, at : at + lanes]
                for u in range(lanes):
                    after[u] += before[u] * matrix[u]
            for u in range(lanes):
                norm[u] += after[u]
        scale = log_scale[at : at + lanes]
        for u in range(lanes):
            possible = norm[u] > 1e-300
            inverse[u] = 1 / norm[u] if possible else 0.0
            total[u] += log_positive(norm[u]) + scale[u] if possible else -math.inf
        for j in range(states):
            after = beliefs[t + 1, j]
            for u in range(lanes):
                after[u] *= inverse[u]


@jit
def _retreat(run: _Run, beliefs: Floats, inverses: Floats, later: Floats, trace: Floats) -> Floats:
    """Carry ``later`` back through a run; return the derivatives in its transfer matrices."""
    states, lanes = later.shape
    by_transfer, joint = np.empty(run.transfer.shape), np.empty((states, lanes))
    for t in range(run.last - 1, run.first - 1, -1):
        at, inverse = (t - run.first) * lanes, inverses[t]
        for u in range(lanes if len(trace) else 0):
            for j in range(states if run.steps[at + u] >= 0 else 0):
                trace[run.steps[at + u], j] = beliefs[t + 1, j, u] * later[j, u]
        for j in range(states):
            scaled, plain = joint[j], later[j]
            for u in range(lanes):
                scaled[u] = plain[u] * inverse[u]
                plain[u] = 0.0
        for i in range(states):
            before, earlier = beliefs[t, i], later[i]
            for j in range(states):
                scaled, matrix = joint[j], run.transfer[i * states + j, at : at + lanes]
                out = by_transfer[i * states + j, at : at + lanes]
                for u in range(lanes):
                    out[u] = before[u] * scaled[u]
                for u in range(lanes):
                    earlier[u] += matrix[u] * scaled[u]
    for m, s in enumerate(run.steps):
        for ij in range(len(by_transfer) if s < 0 else 0):
            by_transfer[ij, m] = 0.0
    return by_transfer


@jit
def _pull(
    process: ProcessKernels,
    rule: _Rule,
    run: _Run,
    sigma: float,
    by_transfer: Floats,
    weights: Floats,
    out: Filtered,
) -> None:
    """Pull derivatives in a run's transfer matrices back to its rule and its rises."""
    emission, statistics, count = run.emission, run.statistics, len(run.rises)
    by_weights, shares = emission @ by_transfer.T, rule.weights @ by_transfer
    by_statistic, factors = np.zeros(count), np.ones((2, count))
    for q in range(len(shares)):
        slope, share, row = rule.exponents[0, q], shares[q], emission[q]
        for m in range(count):
            share[m] *= row[m]
            by_statistic[m] += slope * share[m]
        for ij in range(len(by_transfer)):
            rule.by_weights[q, ij] += by_weights[q, ij]
    for m in range(count):
        factors[0, m] = statistics[m]
    for row in range(2):
        for q, value in enumerate(shares @ factors[row]):
            rule.by_exponents[row, q] += value

    by_base, by_sigma = factors[0], factors[1]
    for m in range(count):
        _, _, slope, by_base[m], by_sigma[m] = process.split_rise(run.rises[m], sigma)
        by_statistic[m] *= slope
    total = 0.0
    for at in range(0, count, len(weights)):
        for u, weight in enumerate(weights):
            s = run.steps[at + u]
            if weight != 0 and s >= 0:
                out.by_rises[s] = by_statistic[at + u] + weight * by_base[at + u]
                total += weight * by_sigma[at + u]
    out.by_sigma[0] += total


@jit
def _gather(
    rises: Floats, width: int, offsets: Integers, first: int, last: int, nodes: int, states: int
) -> _Run:
    lanes = len(offsets) - 1
    count = (last - first) * lanes
    steps, own = np.empty(count, dtype=np.int64), np.empty(count)
    for t in range(first, last):
        for u in range(lanes):
            m, s = (t - first) * lanes + u, offsets[u] + t
            steps[m], own[m] = (s, rises[s]) if s < offsets[u + 1] else (-1, 1.0)
    arrays = np.empty(count), np.empty((nodes, count)), np.empty((states * states, count))
    return _Run(first, last, width, steps, own, *arrays)


@jit
def filter_records(
    process: ProcessKernels,
    rises: Floats,
    width_index: Integers,
    offsets: Integers,
    weights: Floats,
    widths: Floats,
    sigma: float,
    generator: Floats,
    speeds: Floats,
    initial: Floats,
    fineness: float,
    wanted: int,
) -> Filtered:
    """Filter steps whose ``rises`` are increments of the process at rate 1.

    Step ``s`` crosses ``widths[width_index[s]]``, and unit ``i`` owns the steps
    ``offsets[i]:offsets[i + 1]``. A chain that cannot be filtered gives NaN.
    """
    states, units = len(speeds), len(weights)
    by_chain = np.zeros((states, states)), np.zeros(states), np.zeros(states)
    laws = np.zeros((units, states)), np.zeros(((len(rises) + units) * (wanted == TRACE), states))
    out = Filtered(np.full(units, np.nan), np.zeros(len(rises)), np.zeros(1), *by_chain, *laws)
    if not (is_feasible(widths, generator, speeds) and 0 < sigma < math.inf):
        return out
    tick_rate, moves = uniformise(generator)
    ticks = ticks_for(tick_rate * (widths.max() if len(widths) else 0.0), fineness, states)
    table = density_table(moves, speeds, np.eye(states), ticks)
    rules = [_rule(process, w, sigma, generator, speeds, table, fineness) for w in widths]

    first = 0
    while first < units:
        last, longest = _bundle_end(width_index, offsets, first)
        order, lanes = width_index[offsets[longest] : offsets[longest + 1]], last - first
        beliefs, inverses = np.zeros((len(order) + 1, states, lanes)), np.empty((len(order), lanes))
        total, later, own = np.zeros(lanes), np.empty((states, lanes)), np.empty(lanes)
        for i in range(states):
            beliefs[0, i] = initial[i]
        runs, t = [], 0
        while t < len(order):
            end, rule = t + 1, rules[order[t]]
            while end < len(order) and order[end] == order[t] and (end - t) * lanes < _COLUMNS:
                end += 1
            run = _gather(
                rises, order[t], offsets[first : last + 1], t, end, len(rule.weights), states
            )
            _advance(run, _emit(process, rule, run, sigma), beliefs, inverses, total)
            if wanted != VALUES:
                runs.append(run)
            t = end
        for u in range(lanes):
            out.values[first + u] = total[u] if total[u] == total[u] else -math.inf
            own[u] = weights[first + u] if total[u] > -math.inf else 0.0
            for j in range(states):
                out.beliefs[first + u, j], later[j, u] = beliefs[-1, j, u], own[u]
        while runs:
            run = runs.pop()
            by_transfer = _retreat(run, beliefs, inverses, later, out.trace)
            _pull(process, rules[run.width], run, sigma, by_transfer, own, out)
        for u in range(lanes):
            for i in range(states):
                out.by_initial[i] += later[i, u]
                if wanted == TRACE:
                    out.trace[len(rises) + first + u, i] = initial[i] * later[i, u]
        first = last

    if wanted == GRADIENT:
        by_table = np.zeros(table.shape)
        for k, rule in enumerate(rules):
            _pull_rule(rule, widths[k], moves, speeds, by_table, out)
        density_table_adjoint(
            moves, speeds, ticks, table, by_table, out.by_generator, out.by_speeds
        )
        # The likelihood is the same for any tick rate, so that rate counts as a constant.
        for i in range(states):
            for j in range(states):
                out.by_generator[i, j] /= tick_rate
    return out


@jit
def _pull_rule(
    rule: _Rule, width: float, moves: Floats, speeds: Floats, by_table: Floats, out: Filtered
) -> None:
    states, exponents = len(speeds), rule.exponents
    by_ticks, by_speed = np.empty(rule.by_ticks.shape), np.empty(len(rule.weights))
    for q in range(len(by_speed)):
        by_slope, by_height = rule.by_exponents[0, q], rule.by_exponents[1, q]
        by_speed[q] = width * (by_slope * exponents[2, q] + by_height * exponents[3, q])
        out.by_sigma[0] += by_slope * exponents[4, q] + by_height * exponents[5, q]
        for n, chance in enumerate(rule.poisson):
            for i in range(states):
                for j in range(states):
                    by_ticks[q, n, i, j] = chance * rule.by_weights[q, i * states + j]
    pulled = rule.by_ticks, by_ticks, by_speed
    node_weights_adjoint(
        rule.nodes, moves, speeds, *pulled, by_table, out.by_generator, out.by_speeds
    )
