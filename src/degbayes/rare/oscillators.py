"""Nonlinear oscillators, and the random loads that drive them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.kernels.rare.steps import Mechanics, autoregress, oscillate, sine
from degbayes.rare.process import Stepped

_LONGEST_STEP = 1.0  # radians of the stiffest linear motion; at 2 the integrator is unstable


class WanderingSine(Stepped):
    """The load ``envelope(t) sin(frequency t + wander W_t + phase)``, with a uniform phase."""

    def __init__(
        self,
        frequency: float,
        wander: float,
        horizon: float,
        steps: int,
        envelope: Callable[[Floats], Floats],
    ) -> None:
        super().__init__(horizon, steps, starts=1)
        self._turns = frequency * self.step / math.tau, wander * math.sqrt(self.step) / math.tau
        self._envelope = envelope

    def begin(self, noise: Floats) -> Floats:
        return ndtr(noise[0])

    def advance(self, state: Floats, block: Floats, first: int) -> None:
        autoregress(state, block, 1.0, *self._turns)
        sine(block, self._envelope(self.times(first, len(block))))


class _Oscillator(Stepped):
    def __init__(self, forces: Mechanics, horizon: float, steps: int, starts: int) -> None:
        super().__init__(horizon, steps, starts)
        self._forces = forces
        fastest = math.sqrt(forces.stiffness + forces.stop + forces.hysteresis)
        if fastest * self.step > _LONGEST_STEP:
            fewest = math.ceil(fastest * self.horizon / _LONGEST_STEP)
            raise ModelError(
                f"{steps:,} steps cannot follow this oscillator. It needs at least {fewest:,}, "
                "and ten times as many for a fair result."
            )

    @property
    def cautions(self) -> tuple[str, ...]:
        return (
            *super().cautions,
            f"The motion is integrated in steps of {self.step:.3g}, and the error leaves that out. "
            "An integrator can move a small probability many times over, either way.",
        )


class DrivenOscillator(_Oscillator):
    """The displacement of a unit mass that starts at rest, under a random load."""

    def __init__(self, forces: Mechanics, load: Stepped) -> None:
        super().__init__(forces, load.horizon, load.steps, load.starts)
        self._load = load

    def begin(self, noise: Floats) -> tuple[Any, Floats]:
        return self._load.begin(noise), np.zeros((3, noise.shape[1]))

    def advance(self, state: tuple[Any, Floats], block: Floats, first: int) -> None:
        self._load.advance(state[0], block, first)
        oscillate(state[1], block, self._forces, self.step)


class StationaryDuffing(_Oscillator):
    """A cubic spring under white noise of some intensity, which starts in its stationary law.

    That law has the density ``exp(-energy / temperature)``, where the temperature is
    ``intensity^2 / (2 damping)``.
    """

    def __init__(self, forces: Mechanics, intensity: float, horizon: float, steps: int) -> None:
        super().__init__(forces, horizon, steps, starts=2)
        self._gain = intensity / math.sqrt(self.step)
        temperature = intensity**2 / (2 * forces.damping)
        self._speed = math.sqrt(temperature)
        edges = np.linspace(0, (240 * temperature / forces.cubic) ** 0.25, 4001)
        squares = ((edges[1:] + edges[:-1]) / 2) ** 2
        energy = squares * (forces.stiffness / 2 + forces.cubic * squares / 4)
        beyond = np.exp(-energy / temperature)[::-1].cumsum()[::-1]
        self._quantiles = -ndtri(beyond / (2 * beyond[0])), edges[:-1]

    def begin(self, noise: Floats) -> Floats:
        places = np.sign(noise[0]) * np.interp(np.abs(noise[0]), *self._quantiles)
        return np.array([places, self._speed * noise[1], np.zeros_like(places)])

    def advance(self, state: Floats, block: Floats, first: int) -> None:
        block *= self._gain
        oscillate(state, block, self._forces, self.step)
