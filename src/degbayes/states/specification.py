"""What is assumed of a system before its data are read."""

from collections.abc import Iterable
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from degbayes.data.frames import spell
from degbayes.errors import ModelError
from degbayes.parts.priors import Priors
from degbayes.parts.validation import Checked, suggest
from degbayes.states.known import SOJOURNS
from degbayes.states.labels import as_labels


class StateSpecification(Checked):
    """How states were observed, which jumps they allow, and the question asked by default."""

    observed: Literal["continuous", "panel"] | None = None
    exact: tuple[str, ...] = ()
    transitions: Literal["seen"] | tuple[str | tuple[str, str], ...] | None = None
    states: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    sojourn: str | None = None
    priors: Priors = Field(default_factory=dict)
    up: tuple[str, ...] = ()
    down: tuple[str, ...] = ()
    start: str | None = None

    @field_validator("exact", "states", "covariates", "up", "down", mode="before")
    @classmethod
    def _labels(cls, given: Any) -> tuple[str, ...]:
        return () if given is None else as_labels(given)

    @field_validator("start", mode="before")
    @classmethod
    def _label(cls, given: Any) -> str | None:
        return None if given is None else spell(given)

    @field_validator("transitions", mode="before")
    @classmethod
    def _transitions(cls, given: Any) -> Any:
        if given is None or (isinstance(given, str) and given == "seen"):
            return given
        listed = given.split(",") if isinstance(given, str) else given
        if not isinstance(listed, Iterable) or not (listed := list(listed)):
            raise ModelError('list them like ["1-2", "2-3"] or [(1, 2), (2, 3)].')
        pairs = [
            x if isinstance(x, str) or not isinstance(x, Iterable) else (*map(spell, x),)
            for x in listed
        ]
        if any(
            not isinstance(x, str | tuple) or (isinstance(x, tuple) and len(x) != 2) for x in pairs
        ):
            raise ModelError('each is a pair of states, like "1-2" or (1, 2).')
        return tuple(pairs)

    @field_validator("sojourn")
    @classmethod
    def _known(cls, given: str | None) -> str | None:
        if given is not None and (given := given.strip().lower()) not in SOJOURNS:
            raise ModelError(f"unknown law {given!r}. {suggest(given, SOJOURNS)}")
        return given

    @model_validator(mode="after")
    def _parts_combine(self) -> Self:
        if self.exact and self.observed == "continuous":
            raise ModelError("In continuous histories every time is exact. Leave out --exact.")
        if self.sojourn and (self.observed == "panel" or self.exact):
            raise ModelError(
                "Visits do not show how long each stay was, so a semi-Markov system needs "
                "continuous histories. Leave out --sojourn to fit a Markov system."
            )
        if self.sojourn and self.covariates:
            raise ModelError(
                "A semi-Markov system takes no covariates. Fit each group by itself, or leave "
                "out --sojourn."
            )
        return self

    @property
    def panel(self) -> bool:
        """Whether states were seen only at visits; exact entries imply it."""
        return self.observed == "panel" or bool(self.exact)

    @property
    def label(self) -> str:
        """The model's name in messages."""
        if not self.sojourn:
            return "Markov"
        return f"semi-Markov ({self.sojourn.replace('weibull', 'Weibull')})"
