"""Frozen, checked records whose errors name the key at fault."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_serializer

from degbayes.errors import ModelError


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of ``choices``, or lists them."""
    choices = list(choices)
    if nearest := difflib.get_close_matches(word, choices, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(choices)}." if choices else "Remove it."


class Checked(BaseModel):
    """An immutable record that raises :class:`~degbayes.ModelError` on bad fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **fields: Any) -> None:
        known = type(self).model_fields
        for key in fields:
            if key not in known:
                raise ModelError(f"unknown key {key!r}. {suggest(key, known)}")
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise ModelError(_first_fault(error)) from None


def _first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    if fault["type"] == "value_error":
        reason = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        reason = "a value is required. Add it."
    else:
        reason = f"{fault['msg'].lower()}, not {fault['input']!r}."
    where = ".".join(str(key) for key in fault["loc"])
    return f"{where}: {reason}" if where else reason


class Choice(Checked):
    """One of a family of alternatives, told apart by ``kind`` in files.

    A direct subclass that sets ``family`` starts a family. Defining a further subclass with a
    ``kind`` is all it takes to make that kind known.
    """

    kind: ClassVar[str]
    family: ClassVar[dict[str, type[Any]]]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "kind" in vars(cls):
            cls.family[cls.kind] = cls

    @classmethod
    def parse(cls, given: object) -> Self:
        """Accept a member of the family, its kind, or a table with its kind and fields."""
        if isinstance(given, cls):
            return given
        fields = {"kind": given} if isinstance(given, str) else given
        if not isinstance(fields, Mapping):
            names = ", ".join(f"{member.__name__}()" for member in cls.family.values())
            raise ModelError(f"expected one of {names}, not {given!r}.")
        fields = dict(fields)
        if "kind" not in fields:
            found = f" (found {', '.join(map(repr, fields))})" if fields else ""
            raise ModelError(f"the key 'kind' is missing{found}. {suggest('', cls.family)}")
        kind = str(fields.pop("kind"))
        if kind not in cls.family:
            raise ModelError(f"unknown kind {kind!r}. {suggest(kind, cls.family)}")
        return cls.family[kind](**fields)

    @model_serializer(mode="wrap")
    def _with_kind(self, dump: Any) -> dict[str, Any]:
        return {"kind": self.kind, **dump(self)}
