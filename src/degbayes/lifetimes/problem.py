"""A lifetime model, and its meeting with data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, SerializeAsAny, field_validator, model_validator

from degbayes.data import Failures
from degbayes.errors import ModelError
from degbayes.estimation.arguments import check_prior
from degbayes.estimation.laws import LAWS, Law
from degbayes.kernels.compiling import Floats
from degbayes.lifetimes.conditions import Conditions, parse_stresses
from degbayes.lifetimes.likelihood import Likelihood
from degbayes.parts.base import Quantity
from degbayes.parts.priors import Fixed, LogNormal, Normal, Prior, Priors
from degbayes.parts.stresses import Stress, by_coefficient
from degbayes.parts.validation import Checked, suggest

_SCALE_LOG_SD = 4.0
_USUAL_SCATTER = 0.5
_SHAPE_LOG_SD = 1.25
#: Prior standard deviation of the log factor between the mildest and the harshest test.
_LOG_FACTOR_SD = 10.0


class LifetimeSpecification(Checked):
    """A law, the stresses that speed it up, and any priors that replace the defaults."""

    law: str = "weibull"
    stresses: tuple[SerializeAsAny[Stress], ...] = ()
    priors: Priors = Field(default_factory=dict)

    @field_validator("law")
    @classmethod
    def _known(cls, given: str) -> str:
        name = given.strip().lower().replace("_", "-").replace(" ", "-")
        if name not in LAWS:
            raise ModelError(f"unknown law {given!r}. {suggest(name, LAWS)}")
        return name

    @field_validator("stresses", mode="before")
    @classmethod
    def _stresses(cls, given: Any) -> tuple[Stress, ...]:
        return parse_stresses(given)

    @model_validator(mode="after")
    def _priors_suit(self) -> Self:
        quantities = self.quantities
        for name, prior in self.priors.items():
            if name not in quantities:
                raise ModelError(f"priors: no parameter {name!r}. {suggest(name, quantities)}")
            check_prior(name, prior, quantities[name].positive)
        if sum(isinstance(prior, Fixed) for prior in self.priors.values()) == len(quantities):
            raise ModelError("priors: every parameter is fixed, so none can be fitted. Free one.")
        return self

    @property
    def label(self) -> str:
        """The model's name in tables."""
        return self.law

    @property
    def quantities(self) -> dict[str, Quantity]:
        """The parameters: the law's, and then a coefficient for each stress."""
        named = by_coefficient(self.stresses).items()
        return LAWS[self.law].quantities | {name: s.coefficient[1] for name, s in named}


@dataclass(frozen=True, eq=False)
class LifetimeProblem:
    """A model with its data, and a prior for every parameter in the model's order."""

    model: LifetimeSpecification
    failures: Failures
    conditions: Conditions
    priors: dict[str, Prior]

    @property
    def law(self) -> Law:
        """The law's formulas."""
        return LAWS[self.model.law]

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of the failures."""
        return Likelihood(self.law, self.failures, self.conditions)

    @cached_property
    def slots(self) -> dict[str, int]:
        """Where each parameter stands in a parameter vector; the first two hold logarithms."""
        coefficients = by_coefficient(self.model.stresses)
        own = {name: slot for slot, name in enumerate(self.law.quantities)}
        return own | {name: 2 + j for j, name in enumerate(coefficients)}

    @cached_property
    def sampled(self) -> dict[str, Prior]:
        """The priors of the parameters that are not fixed."""
        return {name: p for name, p in self.priors.items() if not isinstance(p, Fixed)}

    @cached_property
    def one_sided(self) -> list[bool]:
        """For each slot, whether the data can bound it on one side at most."""
        failed = np.flatnonzero(self.failures.failed)
        spells = self.conditions.histories.spell_before(failed, typical_ages(self.failures)[failed])
        fatal = self.conditions.excess[spells]
        return [len(failed) == 0, False, *(fatal == fatal[:1]).all(axis=0).tolist()]

    def vectors(self, sampled: Mapping[str, Floats]) -> Floats:
        """Rows of parameter vectors, from columns of the sampled parameters."""
        rows = np.zeros((len(next(iter(sampled.values()))), 2 + len(self.model.stresses)))
        for name, slot in self.slots.items():
            value = sampled[name] if name in self.sampled else self.priors[name].centre
            rows[:, slot] = np.log(value) if slot < 2 else value
        return rows

    def values(self, vectors: Floats) -> dict[str, Floats]:
        """Every parameter in its own units, from vectors along the last axis."""
        return {
            name: np.exp(vectors[..., slot]) if slot < 2 else vectors[..., slot]
            for name, slot in self.slots.items()
        }

    def unit_of(self, name: str) -> str:
        """The physical unit of a parameter."""
        stress = by_coefficient(self.model.stresses).get(name)
        unit = self.model.quantities[name].unit
        return unit.format(time=self.failures.time, stress=stress.column if stress else "")

    def take(self, units: ArrayLike) -> Self:
        """The same model, references and priors, for some of the units."""
        failures = self.failures.take(units)
        conditions = Conditions.of(self.conditions.stresses, failures)
        return replace(self, failures=failures, conditions=conditions)


def typical_ages(failures: Failures) -> Floats:
    """For each unit, the middle of its interval of failure, or its age if it is running."""
    return np.where(failures.failed, (failures.lower + failures.upper) / 2, failures.lower)


def pose(model: LifetimeSpecification, failures: Failures) -> LifetimeProblem:
    """Check that the data suit a model, and complete its priors from their scale."""
    conditions, law = Conditions.of(model.stresses, failures), LAWS[model.law]
    coefficients = list(by_coefficient(model.stresses))
    open_ = [j for j, name in enumerate(coefficients) if name not in model.priors]
    remedy = "Leave a stress out, or in Python give its coefficient a prior or a value."
    conditions.check_varied(open_, failures.source, remedy)

    ages = typical_ages(failures)
    ages = ages[ages > 0]
    # The fewer that have failed, the further the scale lies beyond the ages seen.
    scale = np.exp(np.log(ages).mean()) * np.sqrt(len(ages) / max(int(failures.failed.sum()), 1))
    own = (
        LogNormal(median=scale, log_sd=_SCALE_LOG_SD),
        LogNormal(median=_USUAL_SCATTER**law.widening, log_sd=_SHAPE_LOG_SD),
    )
    priors: dict[str, Prior] = dict(zip(law.quantities, own, strict=False))
    for j in open_:
        priors[coefficients[j]] = Normal(mean=0, sd=_LOG_FACTOR_SD / conditions.spans[j])
    priors |= model.priors
    return LifetimeProblem(model, failures, conditions, {k: priors[k] for k in model.quantities})
