"""A model as a combination of parts, before it meets any data."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from degbayes.data import Design
from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.parts.base import Array, Namespace, Part, Quantity, Reference, Scales, Values
from degbayes.parts.clocks import Clock, LinearClock
from degbayes.parts.environments import Environment, Steady
from degbayes.parts.laws import Law, Linear
from degbayes.parts.priors import Fixed, Normal, Prior
from degbayes.parts.processes import Process
from degbayes.parts.unit_effects import Effects
from degbayes.parts.validation import Checked, suggest


def _parse_environment(given: object) -> Environment:
    return Environment.parse(Steady() if given is None else given)


class Specification(Checked):
    """The parts of a model, and any priors that replace the defaults."""

    name: str = Field(default="", max_length=100)
    description: str = ""
    law: Annotated[SerializeAsAny[Law], BeforeValidator(Law.parse)] = Linear()
    process: Annotated[SerializeAsAny[Process], BeforeValidator(Process.parse)]
    clock: Annotated[SerializeAsAny[Clock], BeforeValidator(Clock.parse)] = LinearClock()
    environment: Annotated[SerializeAsAny[Environment], BeforeValidator(_parse_environment)] = (
        Steady()
    )
    unit_effects: Annotated[SerializeAsAny[Effects], BeforeValidator(Effects.parse)] | None = None
    priors: dict[str, Annotated[SerializeAsAny[Prior], BeforeValidator(Prior.parse)]] = Field(
        default_factory=dict
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if set(self.name) & set("/\\\0"):
            raise ModelError("name: it also names the saved fit, so it cannot hold a slash.")
        sampled = self.all_priors(Scales())
        known = [name for part in self.parts for name in part.default_priors(Scales())]
        for name, prior in sampled.items():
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
            if isinstance(prior, Fixed) and np.shape(prior.value) not in {(), self.shape(name)}:
                size = int(np.prod(self.shape(name)))
                raise ModelError(f"priors.{name}: give {size} value(s) to fix it, not {prior}.")
        return self

    @property
    def parts(self) -> list[Part]:
        """The parts that are present."""
        parts = [self.process, self.law, self.clock, self.unit_effects, self.environment]
        return [part for part in parts if part is not None]

    @property
    def label(self) -> str:
        """The model's name, or one made from its parts."""
        words = [
            "" if self.law == Linear() else self.law.kind,
            self.process.kind,
            "" if self.clock == LinearClock() else f"{self.clock.kind}-clock",
            "" if self.environment.steady else self.environment.kind,
            "units" if self.unit_effects else "",
        ]
        return self.name or "-".join(filter(None, words))

    @property
    def signed_rate(self) -> bool:
        """Whether the rate may be negative: nothing multiplies it, and paths can fall."""
        return not self.process.monotone and self.environment.steady and not self.unit_effects

    @property
    def quantities(self) -> dict[str, Quantity]:
        """Every parameter and derived constant, by name."""
        found = {name: q for part in self.parts for name, q in part.quantities.items()}
        return found | {"rate": found["rate"]._replace(positive=not self.signed_rate)}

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

    def all_priors(self, scales: Scales) -> dict[str, Prior]:
        """The prior of every sampled parameter, for data of the given scales."""
        priors = {k: p for part in self.parts for k, p in part.default_priors(scales).items()}
        if self.signed_rate:
            noise = scales.sigma / scales.span**0.5
            priors["rate"] = Normal(mean=0.0, sd=10 * (abs(scales.rate) + noise))
        return priors | self.priors

    def derive(self, xp: Namespace, values: Values, reference: Reference) -> dict[str, Array]:
        """The physical constants that follow from the sampled parameters."""
        return {k: v for part in self.parts for k, v in part.derive(xp, values, reference).items()}

    def check_design(self, design: Design) -> None:
        """Refuse a design for which the model has no exact likelihood."""
        if design is Design.TIMES_AT_LEVELS and self.process.monotone:
            raise ModelError(
                f"The {self.process.kind} process jumps over levels, so it has no likelihood for "
                "times recorded at chosen levels. The nearest model that has one uses the wiener "
                "process. If the levels were in fact read at chosen times, pass "
                "--design levels-at-times."
            )

    def check_names(self, values: Mapping[str, Any], needed: list[str]) -> None:
        """Check that ``values`` holds what is ``needed``, and nothing that has no use."""
        allowed = needed + ([] if self.environment.steady else ["initial_law"])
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
        return self.environment.check_known(values)
