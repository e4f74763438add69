"""States and transitions, as people name them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from degbayes.data.frames import spell
from degbayes.errors import DegbayesError, ModelError, QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.parts.validation import suggest

#: A state's name. The number 2 names the same state as the text "2".
type Label = str | int
type Labels = Label | Iterable[Label]
#: One state, or the probability of each: by name, or in the order of the states.
type Start = Label | Mapping[Any, float] | Sequence[float] | Floats

_ARROW = re.compile(r"->|[-:>\N{RIGHTWARDS ARROW}]")
#: How far from 1 probabilities may sum, and a generator's row from 0 relative to its rates.
ROUNDING = 1e-6


def as_labels(given: Any) -> tuple[str, ...]:
    """Accept one label or several; each is kept once."""
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(dict.fromkeys(spell(label).strip() for label in listed))


def find_state(label: Any, states: Sequence[str]) -> int | None:
    """The position of a state, by its exact name or else regardless of case."""
    name = spell(label).strip()
    if name in states:
        return states.index(name)
    alike = [i for i, state in enumerate(states) if state.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


def positions(
    given: Any, states: Sequence[str], flag: str, error: type[DegbayesError] = QuestionError
) -> list[int]:
    """The positions of some states; ``flag`` says where their names came from."""
    found = []
    for label in as_labels(given):
        if (position := find_state(label, states)) is None:
            raise error(f"{flag}: there is no state {label!r}. {suggest(label, states)}")
        found.append(position)
    return found


def transition(given: Any, states: Sequence[str]) -> tuple[int, int]:
    """Read a pair of states, or text such as ``1-2`` or ``worn->failed``."""
    if isinstance(given, str):
        splits = [(given[: cut.start()], given[cut.end() :]) for cut in _ARROW.finditer(given)]
    else:
        splits = [given]
    pairs = {(find_state(a, states), find_state(b, states)) for a, b in splits}
    known = [(a, b) for a, b in pairs if a is not None and b is not None]
    if len(known) != 1:
        raise ModelError(
            f"--transitions: {given!r} is not one pair FROM-TO of the states {', '.join(states)}. "
            "Correct it, or list the states with --states if one was never seen."
        )
    if known[0][0] == known[0][1]:
        raise ModelError(f"--transitions: {given!r} leads back to the same state. Leave it out.")
    return known[0]


def arrows(edges: Iterable[Iterable[int]], states: Sequence[str], arrow: str = "->") -> list[str]:
    """Name some transitions."""
    return [arrow.join(states[end] for end in edge) for edge in edges]


def starting_law(start: Start, states: Sequence[str]) -> Floats:
    """The probability of each state at time 0."""
    law = np.zeros(len(states))
    if isinstance(start, str) or not isinstance(start, Iterable):
        law[positions(start, states, "--start")] = 1
        return law
    places = positions(start, states, "start") if isinstance(start, Mapping) else slice(None)
    try:
        shares = np.array(list(start.values()) if isinstance(start, Mapping) else start, float)
    except (TypeError, ValueError):
        shares = np.array(np.nan)
    if (
        shares.shape != law[places].shape
        or (shares < 0).any()
        or not abs(shares.sum() - 1) < ROUNDING
    ):
        raise QuestionError(
            f"start must name one state, or give the {len(states)} states probabilities that sum "
            f"to 1, not {start!r}."
        )
    law[places] = shares / shares.sum()
    return law
