"""The 23 test processes of Shao (2016)."""

from collections.abc import Callable
from functools import partial
from math import e, pi, sqrt

import numpy as np
from scipy import stats

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.kernels.rare.steps import Mechanics
from degbayes.rare.linear import DampedCosine, RandomWalk
from degbayes.rare.oscillators import DrivenOscillator, StationaryDuffing, WanderingSine
from degbayes.rare.process import Process
from degbayes.rare.solved import Brownian, ChiSquarePulse, RandomSinusoid


def _ground(
    horizon: float, steps: int, envelope: Callable[[Floats], Floats] | None = None
) -> DampedCosine:
    """Kanai and Tajimi's ground motion, with a frequency of 15.7 and a damping ratio of 0.6."""
    return DampedCosine(9.42, 12.56, horizon, steps, -33 / 244, envelope=envelope)


def _shaking(size: float, rise: float, fall: float, horizon: float, steps: int) -> WanderingSine:
    envelope = partial(_plateau, 10 * size, rise, fall, horizon)
    return WanderingSine(50 * pi, 4 * sqrt(5 * pi), horizon, steps, envelope)


def _plateau(size: float, rise: float, fall: float, horizon: float, t: Floats) -> Floats:
    late = np.maximum(t - fall, 0)
    return size * np.minimum(t / rise, 1) ** 2 * np.exp(-0.4 * late) * (1 - late / (horizon - fall))


def _burst(size: float, decay: float, t: Floats) -> Floats:
    return size * t**2 * np.exp(-decay * t)


def _arch(t: Floats) -> Floats:
    return 4.5e-5 * t * (50 - t) * np.exp(-t / 6)


def _lognormal(y: Floats) -> Floats:
    return 0.01 * np.exp(0.2 * y)


def _spring(frequency: float, damping_ratio: float, **others: float) -> Mechanics:
    return Mechanics(2 * damping_ratio * frequency, frequency**2, **others)


_STIFF = (100 * pi) ** 2
_DUFFING = _spring(200 * pi, 0.025, cubic=1.4e10)
_STOPS = _spring(20 * pi, 0.01, stop=9600 * pi**2, gap=0.0050196)
_FRICTION = _spring(100 * pi, 0.01, friction=0.49)
_HYSTERETIC = _spring(50 * pi, 0.01, hysteresis=_STIFF, recoil=1.0)
_PLASTIC = _spring(20 * pi, 0.01, hysteresis=_STIFF, limit=1 / _STIFF)

_CONTINUOUS: dict[int, Callable[[], Process]] = {
    1: lambda: RandomSinusoid(1, 2 * pi),
    3: lambda: Brownian(5),
    5: lambda: RandomSinusoid(1, 2 * pi, stats.expon(scale=1 / 1.5)),
    10: lambda: ChiSquarePulse(sqrt(e / 2), 2 * pi),
}
_STEPPED: dict[int, Callable[[int], Process]] = {
    2: lambda n: _ground(100, n),
    3: lambda n: RandomWalk(5, n),
    4: lambda n: _ground(50, n, _arch),
    7: lambda n: DampedCosine(1 / 8, 3, 8000, n).transformed(_lognormal),
    8: lambda n: StationaryDuffing(_DUFFING, 12, 5, n),
    12: lambda n: DrivenOscillator(_DUFFING, _ground(5, n, partial(_burst, 1, 0.1))),
    14: lambda n: DrivenOscillator(_STOPS, _shaking(10, 7, 12, 20, n)),
    16: lambda n: DrivenOscillator(_FRICTION, _shaking(10, 8, 20, 30, n)),
    18: lambda n: DrivenOscillator(_FRICTION, _ground(30, n, partial(_burst, 100, 0.3))),
    20: lambda n: DrivenOscillator(_HYSTERETIC, _shaking(20, 7, 12, 20, n)),
    22: lambda n: DrivenOscillator(_PLASTIC, _shaking(2, 7, 12, 20, n)),
}
_STEPS = {8: 2**18, 12: 2**15}
_SIZE_OF = {6: 2, 9: 8, 11: 4} | {k + 1: k for k in range(12, 23, 2)}
_NUMBERS = {f"P{k}": k for k in range(1, 24)}


def shao_process(name: str, steps: int | None = None) -> Process:
    """One of the test processes of Shao (2016), from ``"P1"`` to ``"P23"``.

    Parameters
    ----------
    name : str
        Its name in the source.
    steps : int, optional
        The number of time steps, which the source does not give. The default is 2^17, or 2^18 for
        P8 and P9 and 2^15 for P12 and P13. P1, P3, P5 and P10 are exact in continuous time, and
        of these only P3 takes steps.
    """
    if (number := _NUMBERS.get(str(name).upper())) is None:
        raise ModelError(f'The test processes are named "P1" to "P23", and not {name!r}.')
    if number in _SIZE_OF:
        return abs(shao_process(f"P{_SIZE_OF[number]}", steps))
    if steps is None and number in _CONTINUOUS:
        return _CONTINUOUS[number]()
    if number not in _STEPPED:
        raise ModelError(f"{name} is exact in continuous time, and takes no steps.")
    return _STEPPED[number](_STEPS.get(number, 2**17) if steps is None else steps)
