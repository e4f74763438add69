"""A model as a combination of parts, before it meets any data."""

import numbers
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationInfo, model_validator

from degbayes.data import Design
from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.parts import crack_laws, custom_law, diffusions, simulated  # noqa: F401 (add kinds)
from degbayes.parts.algebra import Matrix
from degbayes.parts.base import Array, Namespace, Part, Quantity, Reference, Scales, Values
from degbayes.parts.clocks import Clock, LinearClock
from degbayes.parts.combinations import check_combination, check_design
from degbayes.parts.environments import Environment, Steady
from degbayes.parts.laws import Law, Linear, Scale
from degbayes.parts.layout import Layout
from degbayes.parts.measurement import Measurement
from degbayes.parts.priors import Fixed, LogNormal, Normal, Prior, Priors
from degbayes.parts.processes import NoProcess, Process
from degbayes.parts.stresses import Acceleration, Stress
from degbayes.parts.thresholds import RandomThreshold
from degbayes.parts.unit_effects import InitialLevel, UnitEffects
from degbayes.parts.validation import Checked, suggest

#: The standard normal error of a first reading that is taken as given; it acts as a unit effect.
FIRST_READING = "first_reading"
_RESERVED = (FIRST_READING, "unit_multiplier", "log_factor", "start", "threshold", "reference")


def _parse_environment(given: object, info: ValidationInfo) -> Environment:
    return Environment.parse(Steady() if given is None else given).along(info.data.get("axis", ""))


def _parse_process(given: object) -> Process:
    return Process.parse(NoProcess() if given is None else given)


def _parse_measurement(given: object) -> Measurement | None:
    return None if given in (None, "none") else Measurement.parse(given)


def _parse_effects(given: object) -> UnitEffects | None:
    return None if given in (None, "none") else UnitEffects.parse(given)


def _parse_stresses(given: object) -> tuple[Stress, ...]:
    return tuple(map(Stress.parse, given if isinstance(given, list | tuple) else [given]))


def _parse_threshold(given: object) -> object:
    return (
        given if given is None or isinstance(given, numbers.Real) else RandomThreshold.parse(given)
    )


class Specification(Checked):
    """The parts of a model, and any priors that replace the defaults."""

    name: str = Field(default="", max_length=100)
    description: str = ""
    axis: Literal["time", "level"] = "time"
    law: Annotated[SerializeAsAny[Law], BeforeValidator(Law.parse)] = Linear()
    process: Annotated[SerializeAsAny[Process], BeforeValidator(_parse_process)]
    clock: Annotated[SerializeAsAny[Clock], BeforeValidator(Clock.parse)] = LinearClock()
    environment: Annotated[SerializeAsAny[Environment], BeforeValidator(_parse_environment)] = (
        Steady()
    )
    stresses: Annotated[tuple[SerializeAsAny[Stress], ...], BeforeValidator(_parse_stresses)] = ()
    unit_effects: Annotated[UnitEffects | None, BeforeValidator(_parse_effects)] = None
    measurement: Annotated[
        SerializeAsAny[Measurement | None], BeforeValidator(_parse_measurement)
    ] = None
    initial_level: bool = False
    threshold: Annotated[
        SerializeAsAny[float | RandomThreshold | None], BeforeValidator(_parse_threshold)
    ] = None
    direction: Literal["rising", "falling"] | None = None
    priors: Priors = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if set(self.name) & set("/\\\0"):
            raise ModelError("name: it also names the saved fit, so it cannot hold a slash.")
        check_combination(self)
        others = [k for part in self.parts if part is not self.law for k in part.declared]
        if taken := set(self.law.declared).intersection([*others, *_RESERVED]):
            raise ModelError(f"law: another quantity is called {min(taken)!r}. Rename the law's.")
        known = list(self._default_priors(Scales()))
        for name, prior in self.priors.items():
            if name not in known:
                raise ModelError(f"priors: no parameter is called {name!r}. {suggest(name, known)}")
            fixed = isinstance(prior, Fixed)
            if self.quantities[name].positive and (
                prior.lowest <= 0 if fixed else prior.lowest < 0
            ):
                raise ModelError(
                    f"priors.{name}: {name} must be above 0 in this model, which {prior} "
                    "does not ensure. Use LogNormal, Gamma or HalfNormal."
                )
            if (
                name == "partial_correlations"
                and max(-prior.lowest, prior.highest) > 1 - 1e-9 * fixed
            ):
                raise ModelError(f"priors.{name}: they lie between -1 and 1. Use Uniform.")
            if isinstance(prior, Fixed) and np.shape(prior.value) not in {(), self.shape(name)}:
                size = int(np.prod(self.shape(name)))
                raise ModelError(f"priors.{name}: give {size} value(s) to fix it, not {prior}.")
        return self

    @property
    def in_cells(self) -> bool:
        """Whether scatter multiplies each step as a whole: see :mod:`degbayes.parts.cells`."""
        return self.axis == "level" or not self.environment.markov

    @property
    def of_increments(self) -> bool:
        """Whether the kernels of its process give its laws, step by step along time."""
        return not (self.in_cells or self.process.whole or self.approximate)

    @property
    def approximate(self) -> bool:
        """Whether it has only a simulator, so that its fits and forecasts are approximate."""
        return not (self.process.exact and self.environment.exact)

    @property
    def hops(self) -> bool:
        """Whether a unit's effects can trade against its states, which gives them several modes."""
        return self.axis == "level" and self.environment.switches and bool(self.varying)

    @property
    def entries(self) -> dict[str, Any]:
        """The fields, by name."""
        return {name: getattr(self, name) for name in type(self).model_fields}

    def changed(self, **fields: Any) -> Self:
        """The same model with some fields replaced."""
        return type(self)(**self.entries | fields)

    @cached_property
    def parts(self) -> list[Part]:
        """The parts that are present."""
        start = InitialLevel() if self.estimates_start else None
        parts = self.process, self.law, self.clock, self.acceleration, start, self.unit_effects
        more = self.environment, self.measurement, self.random_threshold
        return [part for part in (*parts, *more) if part is not None]

    @cached_property
    def acceleration(self) -> Acceleration | None:
        """The stresses as one part."""
        return Acceleration(stresses=self.stresses) if self.stresses else None

    @property
    def random_threshold(self) -> RandomThreshold | None:
        """The threshold, if it is random."""
        return self.threshold if isinstance(self.threshold, RandomThreshold) else None

    @property
    def sign(self) -> int:
        """1 if the signal rises to failure, and -1 if it falls."""
        return -1 if self.direction == "falling" else 1

    @property
    def scale(self) -> Scale:
        """The law, in the direction of degradation."""
        return Scale(self.law, self.sign)

    @property
    def varying(self) -> tuple[str, ...]:
        """The parameters that differ between units."""
        return self.unit_effects.on if self.unit_effects else ()

    @property
    def estimates_start(self) -> bool:
        """Whether the level at age 0 is a parameter."""
        return self.initial_level or "initial_level" in self.varying

    @property
    def hides_path(self) -> bool:
        """Whether the true path is both random and unseen."""
        return self.measurement is not None and self.process.scatters

    def filters(self, layout: Layout) -> bool:
        """Whether the true paths of some records are linear and Gaussian, given their effects."""
        normal = self.measurement is not None and self.measurement.normal_under(self.law.kind)
        unbounded = layout.limit is None and layout.furthest is None
        return normal and unbounded and self.environment.steady and not self.process.monotone

    @property
    def label(self) -> str:
        """The model's name, or one made from its parts."""
        words = [
            "" if self.law == Linear() else self.law.kind,
            self.process.kind if self.process.scatters else "path" * self.environment.steady,
            "" if self.clock == LinearClock() else f"{self.clock.kind}-clock",
            "" if self.environment.steady else self.environment.kind,
            "along-level" if self.axis == "level" else "",
            "noisy" if self.hides_path else "",
            "units" if self.unit_effects else "",
        ]
        return self.name or "-".join(filter(None, words))

    @property
    def signed_rate(self) -> bool:
        """Whether the rate may be negative: nothing hidden multiplies it, and paths can turn."""
        plain = self.environment.steady and self.axis == "time" and "rate" not in self.varying
        return plain and self.of_increments and not self.process.monotone

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """Every parameter and derived constant, by name."""
        found = {name: q for part in self.parts for name, q in part.declared.items()}
        if self.axis == "level" and self.process.scatters:
            found = {k: q for k, q in found.items() if k not in self.process.declared or q.example}
            found["sigma"] = found["sigma"]._replace(
                meaning="relative scatter of the time to grow by 1", unit="sqrt({level})"
            )
        if self.process.whole:
            return found
        meaning = "mean rate of fall" if self.sign < 0 else found["rate"].meaning
        found["rate"] = found["rate"]._replace(meaning=meaning, positive=not self.signed_rate)
        positive = self.law.positive or bool(self.measurement and self.measurement.positive)
        if self.estimates_start:
            found["initial_level"] = found["initial_level"]._replace(positive=positive)
        if spread := found.get("initial_level_spread"):
            meaning = f"sd of the {'log ' * positive}initial level between units"
            unit = "" if positive else "{level}"
            found["initial_level_spread"] = spread._replace(meaning=meaning, unit=unit)
        return found

    @property
    def coords(self) -> dict[str, list[Any]]:
        """Labels along the dimensions of the quantities."""
        return {dim: labels for part in self.parts for dim, labels in part.coords.items()}

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape of one value of a quantity."""
        return tuple(len(self.coords[dim]) for dim in self.quantities[name].dims)

    def examples(self) -> dict[str, Any]:
        """A plausible value for each quantity that defines the model."""
        return {name: value for part in self.parts for name, value in part.examples().items()}

    def _default_priors(self, scales: Scales) -> dict[str, Prior]:
        priors = {k: p for part in self.parts for k, p in part.default_priors(scales).items()}
        if self.signed_rate:
            noise = scales.sigma / scales.span**0.5
            priors["rate"] = Normal(mean=0.0, sd=10 * (abs(scales.rate) + noise))
        if self.estimates_start:
            priors["initial_level"] = (
                LogNormal(median=scales.start, log_sd=2 * scales.start_spread)
                if self.quantities["initial_level"].positive
                else Normal(mean=scales.start, sd=2 * scales.start_spread)
            )
        return priors

    def all_priors(self, scales: Scales) -> dict[str, Prior]:
        """The prior of every sampled parameter, for data of the given scales."""
        return self._default_priors(scales) | self.priors

    def effect_covariance(self, values: Values, names: Sequence[str]) -> Matrix:
        """The covariance between units of the named effects."""

        def entry(first: str, second: str) -> Array:
            if self.unit_effects is None or FIRST_READING in (first, second):
                return float(first == second)
            return self.unit_effects.covariance(values, first, second)

        return [[entry(first, second) for second in names] for first in names]

    def own_values(self, xp: Namespace, values: Values, effects: Values) -> dict[str, Array]:
        """The values that units with these effects have in place of the shared ones."""
        own = {}
        for name, effect in effects.items():
            if name == "rate":
                own["unit_multiplier"] = xp.exp(effect)
            elif name == FIRST_READING:
                own[name] = effect
            elif self.quantities[name].positive:
                own[name] = values[name] * xp.exp(effect)
            else:
                own[name] = values[name] + effect
        return own

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        """The physical constants that follow from the sampled parameters."""
        each = (part.derive(xp, values, reference) for part in self.parts)
        return {k: v for found in each for k, v in found.items() if k in self.quantities}

    def check_design(self, design: Design) -> None:
        """Refuse a design for which the model has no exact likelihood."""
        check_design(self, design)

    def check_names(self, values: Mapping[str, Any], needed: list[str]) -> None:
        """Check that ``values`` holds what is ``needed``, and nothing that has no use."""
        allowed = needed + ["initial_law"] * self.environment.switches
        for name in values:
            if name not in allowed:
                raise ModelError(f"{self.label} takes no value {name!r}. {suggest(name, allowed)}")
        if missing := [name for name in needed if name not in values]:
            raise ModelError(f"{self.label} also needs a value for {', '.join(missing)}.")

    def check_known(self, given: Mapping[str, Any]) -> dict[str, Floats]:
        """Check parameter values given by hand, and return them as arrays."""
        self.check_names(given, list(self.examples()))
        values = {}
        for name, value in given.items():
            shape = self.shape(name)
            wanted = f"finite numbers of shape {shape}" if shape else "a finite number"
            try:
                values[name] = np.array(value, dtype=float)
            except (TypeError, ValueError):
                values[name] = np.array(np.nan)
            if values[name].shape != shape or not np.isfinite(values[name]).all():
                raise ModelError(f"{name} must be {wanted}, not {value!r}.")
            if self.quantities[name].positive and (values[name] <= 0).any():
                raise ModelError(f"{name} must be above 0 in {self.label}, not {value!r}.")
        for part in self.parts:
            values = part.check_known(values)
        return values
