"""Environments: hidden multipliers on the growth of exposure."""

import math
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.kernels.flows.graph import MAX_STATES, checked_generator, checked_law
from degbayes.parts.base import Array, Namespace, Part, Quantity, Reference, Scales, Values
from degbayes.parts.priors import LogNormal, Prior


class Scatter(NamedTuple):
    """A log multiplier with a ``variance`` and a correlation length, and white ``noise`` on top."""

    variance: Array
    memory: Array
    noise: Array


class Environment(Part):
    """A hidden process on the model's axis, whose state sets the speed of exposure."""

    family: ClassVar[dict[str, type[Any]]] = {}
    #: Whether it is a chain with finitely many states.
    markov: ClassVar[bool] = True
    #: Whether it has a likelihood.
    exact: ClassVar[bool] = True
    #: Whether its state multiplies the rate by a factor that is the same at every level.
    separable: ClassVar[bool] = True

    def along(self, axis: str) -> Self:
        """The same environment, running along the time or the level."""
        return self

    @property
    def switches(self) -> bool:
        """Whether it is a chain with several states."""
        return self.markov and not self.steady

    @property
    def steady(self) -> bool:
        """Whether the speed is always 1, which makes the steps of a path independent."""
        return False

    def chain(self, xp: Namespace, values: Values) -> tuple[Array, Array, Array]:
        """Return the generator, the increasing speeds and the law of the first state."""
        raise NotImplementedError

    def exposure_variance(self, xp: Namespace, gap: Array, values: Values) -> Array:
        """Roughly the variance of the exposure over a gap. It only places samplers and grids."""
        variance, memory, _ = self.scatter(xp, values)
        return 2 * variance * gap**2 / (gap / memory + 2)

    def scatter(self, xp: Namespace, values: Values) -> Scatter:
        """The lognormal rate that is nearest, with the process's scatter along the level."""
        generator, speeds, law = self.chain(xp, values)
        mixing = (law[..., :, None] * xp.abs(generator)).sum((-1, -2)) / 2
        variance = (law * speeds**2).sum(-1) - (law * speeds).sum(-1) ** 2
        return Scatter(variance, 1 / xp.maximum(mixing, 1e-100), values.get("sigma", 0.0) ** 2)


class Steady(Environment):
    """No hidden environment: a chain with a single state of speed 1."""

    kind: ClassVar[str] = "steady"

    @property
    def steady(self) -> bool:
        return True

    def chain(self, xp: Namespace, values: Values) -> tuple[Array, Array, Array]:
        return xp.zeros((1, 1)), xp.ones(1), xp.ones(1)


class Switching(Environment):
    r"""A Markov jump process :math:`X` with generator :math:`Q` and speeds :math:`v`.

    Exposure is :math:`\int v(X_s)\,ds` over clock time. In a fit, the speeds increase with the
    state and average 1 under the stationary law, and each record starts from that law. The chain
    may jump any number of times between two readings.

    Along the level, the chain jumps per unit of level, and its states multiply the *time* that
    growth takes. So ``slowness`` stands in place of ``speeds``.

    Parameters
    ----------
    states : int
        Number of states, from 2 to 20.
    """

    kind: ClassVar[str] = "switching"
    states: int = Field(default=3, ge=2, le=MAX_STATES)

    quantities: ClassVar[dict[str, Quantity]] = {
        "jump_rates": Quantity("rate of each jump", "1/{axis}", dims=("jump",), reported=False),
        "speed_steps": Quantity(
            "log ratio of a speed to the one below", dims=("speed_step",), reported=False
        ),
        "speeds": Quantity("multiplier on the rate in each state", dims=("state",)),
        "mean_sojourn": Quantity("mean stay in each state", "{axis}", dims=("state",)),
        "initial_law": Quantity(
            "chance of each state at the start", positive=False, dims=("state",)
        ),
        "generator": Quantity(
            "rate of jumps between states", "1/{axis}", positive=False, dims=("state", "next_state")
        ),
    }

    _multipliers: str = PrivateAttr("speeds")

    def __str__(self) -> str:
        return f"switching environment, {self.states} states"

    def along(self, axis: str) -> Self:
        moved = type(self)(states=self.states)
        moved._multipliers = "slowness" if axis == "level" else "speeds"
        return moved

    @property
    def declared(self) -> dict[str, Quantity]:
        if self._multipliers == "speeds":
            return self.quantities
        slowness = Quantity("multiplier on the time to grow, in each state", dims=("state",))
        pairs = self.quantities.items()
        return dict(("slowness", slowness) if pair[0] == "speeds" else pair for pair in pairs)

    @property
    def _jumps(self) -> list[tuple[int, int]]:
        return [(i, j) for i in range(self.states) for j in range(self.states) if i != j]

    @property
    def coords(self) -> dict[str, list[Any]]:
        states = list(range(self.states))
        jumps = [f"{i}to{j}" for i, j in self._jumps]
        return {"state": states, "next_state": states, "speed_step": states[1:], "jump": jumps}

    def examples(self) -> dict[str, Any]:
        speeds = np.geomspace(1, 4, self.states)
        generator = 0.2 * (1 - self.states * np.eye(self.states)) / (self.states - 1)
        return {
            "generator": generator.tolist(),
            self._multipliers: (speeds / speeds.mean()).tolist(),
        }

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        # Only stays longer than a gap and shorter than a record can be told from other scatter.
        sojourn = math.sqrt(scales.gap * scales.span)
        return {
            "jump_rates": LogNormal(median=1 / (sojourn * (self.states - 1)), log_sd=1.0),
            "speed_steps": LogNormal(median=1 / (self.states - 1), log_sd=0.6),
        }

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        basis = np.zeros((len(self._jumps), self.states, self.states))
        for k, (i, j) in enumerate(self._jumps):
            basis[k, i, j], basis[k, i, i] = 1, -1
        rates = values["jump_rates"]
        generator = (rates[..., :, None, None] * basis).sum(-3)
        law = stationary_law(xp, generator)
        below = np.tri(self.states, self.states - 1, -1)
        speeds = xp.exp((values["speed_steps"][..., None, :] * below).sum(-1))
        return {
            self._multipliers: speeds / (law * speeds).sum(-1, keepdims=True),
            "mean_sojourn": -1 / (generator * np.eye(self.states)).sum(-1),
            "initial_law": law,
            "generator": generator,
        }

    def chain(self, xp: Namespace, values: Values) -> tuple[Array, Array, Array]:
        generator = values["generator"]
        law = values["initial_law"] if "initial_law" in values else stationary_law(xp, generator)
        return generator, values[self._multipliers], law

    def check_known(self, values: dict[str, Floats]) -> dict[str, Floats]:
        name = self._multipliers
        ordered = order_chain(values["generator"], values[name], values.get("initial_law"))
        return values | {name: ordered.pop("speeds")} | ordered


class LognormalRate(Environment):
    r"""Yang and Manning's rate, whose log wanders as an Ornstein-Uhlenbeck process :math:`X`.

    :math:`X` is stationary, with sd ``log_rate_sd`` and correlation :math:`e^{-d / k}` at a
    distance :math:`d` along the model's axis, where :math:`k` is ``memory``. A step of width
    :math:`w` has a multiplier of mean 1: the exponential of the average of :math:`X` over it,
    times lognormal noise of relative variance ``step_noise**2 / w``. That multiplies the step's
    rise along time, and the time that it takes along the level. It goes with ``process=None``.
    """

    kind: ClassVar[str] = "lognormal"
    markov: ClassVar[bool] = False
    quantities: ClassVar[dict[str, Quantity]] = {
        "log_rate_sd": Quantity("sd of the log rate's wandering", example=0.15),
        "memory": Quantity("correlation length of that wandering", "{axis}", example=0.5),
        "step_noise": Quantity(
            "relative scatter of a step of width 1", "sqrt({axis})", example=0.05
        ),
    }

    def __str__(self) -> str:
        return "lognormal rate"

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        return {
            "log_rate_sd": LogNormal(median=0.15, log_sd=1.0),
            "memory": LogNormal(median=math.sqrt(scales.gap * scales.span), log_sd=1.0),
            "step_noise": LogNormal(median=scales.sigma, log_sd=1.0),
        }

    def scatter(self, xp: Namespace, values: Values) -> Scatter:
        return Scatter(values["log_rate_sd"] ** 2, values["memory"], values["step_noise"] ** 2)


def stationary_law(xp: Namespace, generator: Array) -> Array:
    """Solve ``law @ generator = 0`` with ``sum(law) = 1``, for a chain with one closed class."""
    system = xp.swapaxes(generator, -1, -2) / xp.abs(generator).sum((-1, -2), keepdims=True) + 1
    return xp.linalg.solve(system, xp.ones_like(system[..., :1]))[..., 0]


def order_chain(generator: Floats, speeds: Floats, law: Floats | None) -> dict[str, Floats]:
    """Check a chain given by hand, and renumber its states by strictly increasing speed."""
    generator = checked_generator(generator)
    if law is None:
        if np.linalg.matrix_rank(generator) < len(speeds) - 1:
            raise ModelError("The generator has no single stationary law. Give initial_law.")
        law = np.maximum(stationary_law(np, generator), 0)

    order = np.argsort(speeds, kind="stable")
    speeds = speeds[order]
    for i in range(1, len(speeds)):
        # The recursions divide by differences of speeds, but are stable however small these are.
        speeds[i] = max(speeds[i], speeds[i - 1] * (1 + 1e-12))
    return {
        "generator": generator[np.ix_(order, order)],
        "speeds": speeds,
        "initial_law": checked_law(law)[order],
    }
