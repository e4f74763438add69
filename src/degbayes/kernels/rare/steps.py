"""Recursions over a block, whose rows are times and whose columns are paths.

A row comes in as the input of the step that leaves its time, and goes out as the signal at that
time. So the output of one kernel can drive another, and the state carries on to the next block.
"""

import math
from typing import NamedTuple

from degbayes.kernels.compiling import Floats, jit
from degbayes.kernels.rare.normals import sine_of_turns


class Mechanics(NamedTuple):
    """The forces on a unit mass at ``x``, with velocity ``v`` and hysteretic stretch ``h``.

    They sum to ``damping v + stiffness x + cubic x^3 + stop (x - clip(x, gap)) + friction sign(v)
    + hysteresis h``. The stretch follows ``x``, faster by ``recoil |h|`` on its way back to 0,
    and yields at ``limit``.
    """

    damping: float
    stiffness: float
    cubic: float = 0.0
    stop: float = 0.0
    gap: float = 0.0
    friction: float = 0.0
    hysteresis: float = 0.0
    recoil: float = 0.0
    limit: float = math.inf


@jit
def autoregress(state: Floats, block: Floats, slope: float, shift: float, scale: float) -> None:
    """Step ``x' = slope x + shift + scale e``."""
    for k in range(len(block)):
        row = block[k]
        for j in range(len(row)):
            now = state[j]
            state[j] = slope * now + shift + scale * row[j]
            row[j] = now


@jit
def spiral(state: Floats, block: Floats, turn: complex, kick: complex, gains: Floats) -> None:
    """Step ``z' = turn z + kick e``, and show the real part of ``z`` times each row's gain."""
    real, imaginary = state[0], state[1]
    for k in range(len(block)):
        row, gain = block[k], gains[k]
        for j in range(len(row)):
            a, b, e = real[j], imaginary[j], row[j]
            real[j] = turn.real * a - turn.imag * b + kick.real * e
            imaginary[j] = turn.imag * a + turn.real * b + kick.imag * e
            row[j] = gain * a


@jit
def sine(block: Floats, gains: Floats) -> None:
    """Turn phases, in turns, into their sines times each row's gain."""
    for k in range(len(block)):
        row, gain = block[k], gains[k]
        for j in range(len(row)):
            row[j] = gain * sine_of_turns(row[j])


@jit
def oscillate(state: Floats, block: Floats, forces: Mechanics, step: float) -> None:
    """Turn a load into a displacement, by Euler's rule with the velocity first."""
    places, speeds, stretches = state[0], state[1], state[2]
    grip = forces.friction * step
    for k in range(len(block)):
        row = block[k]
        for j in range(len(row)):
            x, v, h = places[j], speeds[j], stretches[j]
            restoring = x * (forces.stiffness + forces.cubic * x * x) + forces.hysteresis * h
            restoring += forces.stop * (x - min(max(x, -forces.gap), forces.gap))
            v += step * (row[j] - forces.damping * v - restoring)
            v -= min(max(v, -grip), grip)
            h += step * v * (1 + (forces.recoil * abs(h) if h * v < 0 else 0.0))
            places[j], speeds[j] = x + step * v, v
            stretches[j] = min(max(h, -forces.limit), forces.limit)
            row[j] = x


@jit
def widen(lows: Floats, highs: Floats, block: Floats) -> None:
    """Take a block into each path's extremes. A path that ends in NaN leaves NaN."""
    for k in range(len(block)):
        row = block[k]
        for j in range(len(row)):
            value, low, high = row[j], lows[j], highs[j]
            lows[j] = low if value >= low else value
            highs[j] = high if value <= high else value
