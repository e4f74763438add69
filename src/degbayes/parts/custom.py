"""What the parts that hold a user's code have in common."""

import keyword
from collections.abc import Callable
from typing import Any, ClassVar, Self

from pydantic import BaseModel, Field, field_validator

from degbayes.errors import ModelError
from degbayes.parts.base import Quantity, Scales
from degbayes.parts.priors import Fixed, Prior, Priors


class Custom(BaseModel):
    """A part with a name, priors, and functions that are left out of every file."""

    #: The field of a model that it goes in.
    role: ClassVar[str]

    name: str = Field(min_length=1, max_length=100)
    parameters: Priors = Field(default_factory=dict)

    @field_validator("parameters")
    @classmethod
    def _check_names(cls, parameters: dict[str, Prior]) -> dict[str, Prior]:
        for name in parameters:
            if not name.isidentifier() or keyword.iskeyword(name):
                raise ModelError(f"{name!r} cannot name an argument of a function.")
        return parameters

    @property
    def declared(self) -> dict[str, Quantity]:
        """Its parameters, whose examples are the centres of their priors."""
        return {
            name: Quantity(
                f"parameter of the {self}",
                example=prior.centre,
                positive=prior.lowest > 0 if isinstance(prior, Fixed) else prior.lowest >= 0,
            )
            for name, prior in self.parameters.items()
        }

    def default_priors(self, scales: Scales) -> dict[str, Prior]:
        """The priors that it was given."""
        return dict(self.parameters)

    def code(self, field: str) -> Callable[..., Any]:
        """One of its functions."""
        if (function := getattr(self, field)) is None:
            raise ModelError(
                f"This needs the code of the {self}, which no file holds. In Python, pass it in: "
                f"degbayes.load(path, {self.role}=degbayes.{type(self).__name__}("
                f"name={self.name!r}, {field}=...))."
            )
        return function

    def with_code_of(self, other: object) -> Self:
        """The same part, with the functions of another of its kind and name."""
        if not (isinstance(other, type(self)) and other.name == self.name):
            raise ModelError(
                f"The fit has the {self}, and not the {other}. Pass the one it was made with."
            )
        held = [name for name, field in type(self).model_fields.items() if field.exclude]
        return self.model_copy(update={name: getattr(other, name) for name in held})
