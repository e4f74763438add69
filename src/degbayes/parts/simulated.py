"""Parts that can be simulated and have no likelihood. Their fits are approximate."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.parts.base import Array, Namespace, Quantity, Reference, Scales, Values
from degbayes.parts.custom import Custom
from degbayes.parts.environments import Switching
from degbayes.parts.priors import LogNormal, Normal, Prior
from degbayes.parts.processes import Process


class Departures(NamedTuple):
    """How an environment differs from a Markov chain that multiplies the rate.

    Attributes
    ----------
    shape : float
        The Weibull shape of a stay.
    ageing : float
        The growth, per unit of clock time, of the log rates of jumps to faster states.
    exponents : array or None
        The power of the level in each state's rate.
    """

    shape: Array = 1.0
    ageing: Array = 0.0
    exponents: Array = None


class SimulatedSwitching(Switching):
    """A switching environment that departs from the one with an exact likelihood."""

    exact: ClassVar[bool] = False

    def __str__(self) -> str:
        return f"{self.kind} environment, {self.states} states"

    def departures(self, values: Values, reference: Reference) -> Departures:
        """What the simulator needs besides the chain."""
        raise NotImplementedError


class SemiMarkovSwitching(SimulatedSwitching):
    """Like :class:`Switching`, but each stay has a Weibull law of shape ``sojourn_shape``.

    The generator gives the mean stays and the chances of each jump, so a shape of 1 is the Markov
    chain, and a larger one makes the stays more regular. A record begins in the long-run state.
    """

    kind: ClassVar[str] = "semi-markov"
    quantities: ClassVar[dict[str, Quantity]] = Switching.quantities | {
        "sojourn_shape": Quantity("Weibull shape of a stay; 1 has no memory"),
    }

    def examples(self) -> dict[str, Any]:
        return super().examples() | {"sojourn_shape": 2.0}

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        return super().default_priors(scales) | {"sojourn_shape": LogNormal(median=1.5, log_sd=0.6)}

    def departures(self, values: Values, reference: Reference) -> Departures:
        return Departures(shape=values["sojourn_shape"])


class AgeingSwitching(SimulatedSwitching):
    r"""Like :class:`Switching`, but jumps to faster states come more often, or less, with age.

    At clock time :math:`t` their rates are the generator's times :math:`e^{a t / T}`, where
    :math:`a` is ``ageing`` and :math:`T` the reference age. The generator is that of age 0.
    """

    kind: ClassVar[str] = "ageing"
    quantities: ClassVar[dict[str, Quantity]] = Switching.quantities | {
        "ageing": Quantity("log factor on upward jumps at the reference age", positive=False),
    }

    def examples(self) -> dict[str, Any]:
        return super().examples() | {"ageing": 0.05}

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        return super().default_priors(scales) | {"ageing": Normal(mean=0.0, sd=1.5)}

    def departures(self, values: Values, reference: Reference) -> Departures:
        return Departures(ageing=values["ageing"] / reference.time)


class NonseparableSwitching(SimulatedSwitching):
    r"""Paris' law with its own exponent in each state, and no other scatter.

    In state :math:`i`, :math:`dz/dt = \mathrm{rate}\; v_i\, (z / z_0)^{p + d_i}`, where :math:`z_0`
    is the reference level and :math:`d` is ``exponent_shifts``. In a fit these average 0.
    """

    kind: ClassVar[str] = "nonseparable"
    separable: ClassVar[bool] = False
    quantities: ClassVar[dict[str, Quantity]] = Switching.quantities | {
        "exponent_steps": Quantity(
            "a state's exponent less the one below",
            positive=False,
            dims=("speed_step",),
            reported=False,
        ),
        "exponent_shifts": Quantity(
            "what each state adds to the exponent", positive=False, dims=("state",)
        ),
    }

    def examples(self) -> dict[str, Any]:
        shifts = np.linspace(-0.2, 0.2, self.states).tolist()
        return super().examples() | {"exponent_shifts": shifts}

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        return super().default_priors(scales) | {"exponent_steps": Normal(mean=0.0, sd=0.5)}

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        found = super().derive(xp, values, reference)
        below = np.tri(self.states, self.states - 1, -1)
        shifts = (values["exponent_steps"][..., None, :] * below).sum(-1)
        mean = (found["initial_law"] * shifts).sum(-1, keepdims=True)
        return found | {"exponent_shifts": shifts - mean}

    def check_known(self, values: dict[str, Floats]) -> dict[str, Floats]:
        shifts = values["exponent_shifts"][np.argsort(values["speeds"], kind="stable")]
        return super().check_known(values) | {"exponent_shifts": shifts}

    def departures(self, values: Values, reference: Reference) -> Departures:
        return Departures(exponents=values["exponent"][..., None] + values["exponent_shifts"])


class CustomSimulator(Custom, Process):
    """A whole model of your own, known only by its simulator.

    A saved fit holds its name and priors, and never its code. It forecasts once the process is
    passed to :func:`degbayes.load`.

    Parameters
    ----------
    name : str
        What saved fits call it.
    simulate : callable
        ``simulate(rng, times, start, *parameters)`` returns one unit's level at each of the
        ``times``, which do not decrease. The level is ``start`` at the first. It is compiled with
        numba, draws only from the NumPy generator ``rng``, and must be right for gaps of any size.
    parameters : dict
        The prior of each parameter, or a number that fixes it.

    Examples
    --------
    >>> def pitting(rng, times, start, pits, depth):
    ...     levels = np.full(len(times), start)
    ...     for k in range(1, len(times)):
    ...         count = rng.poisson(pits * (times[k] - times[k - 1]))
    ...         levels[k] = levels[k - 1] + depth * rng.pareto(4.0, count).sum()
    ...     return levels
    >>> priors = {"pits": "LogNormal(median=1, log_sd=1)", "depth": "HalfNormal(scale=1)"}
    >>> own = db.CustomSimulator(name="pitting", simulate=pitting, parameters=priors)
    >>> db.Model(process=own).fit("readings.csv").failure_time(8.0)
    """

    kind: ClassVar[str] = "custom-simulator"
    role: ClassVar[str] = "process"
    whole: ClassVar[bool] = True
    exact: ClassVar[bool] = False

    simulate: Callable[..., Any] | None = Field(default=None, exclude=True)

    @model_validator(mode="after")
    def _check_arguments(self) -> Self:
        if self.simulate and sorted(self.arguments) != sorted(self.parameters):
            raise ModelError(
                f"simulate must take rng, times, start and then {', '.join(self.parameters)}, "
                f"and after the first three it takes {', '.join(self.arguments) or 'nothing'}."
            )
        return self

    def __str__(self) -> str:
        return f"custom simulator {self.name!r}"

    @property
    def monotone(self) -> bool:
        return False

    @property
    def arguments(self) -> list[str]:
        """The parameters, in the order in which the simulator takes them."""
        function = self.code("simulate")
        return list(inspect.signature(getattr(function, "py_func", function)).parameters)[3:]
