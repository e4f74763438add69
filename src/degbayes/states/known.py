"""Checking the parameters of a system that is known."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from degbayes.errors import ModelError
from degbayes.estimation.laws import LAWS, Law
from degbayes.states.labels import ROUNDING, as_labels, positions
from degbayes.states.markov import Markov
from degbayes.states.semi_markov import SemiMarkov

#: The laws that a sojourn may have, with the names of their scale and shape.
SOJOURNS = {
    "exponential": ("mean",),
    "weibull": ("scale", "shape"),
    "lognormal": ("median", "log_sd"),
}
_EXAMPLES = (
    '"exponential, rate 0.02", "exponential, mean 50", "Weibull, scale 4, shape 2" or '
    '"lognormal, median 3, log_sd 0.5"'
)


def _states(given: Any, mentioned: Iterable[Any]) -> tuple[str, ...]:
    if given is None:
        return as_labels(mentioned)
    listed = list(given)
    if len(states := as_labels(listed)) < len(listed):
        raise ModelError("states: a name comes twice. Give each state its own.")
    return states


def _pairs(pairs: Sequence[Any], given: Any) -> tuple[tuple[str, ...], list[list[int]]]:
    states = _states(given, [end for pair in pairs for end in pair])
    edges = [[positions(end, states, "states", ModelError)[0] for end in pair] for pair in pairs]
    for e, (a, b) in enumerate(edges):
        if [a, b] in edges[:e]:
            raise ModelError(f"The transition {states[a]}->{states[b]} comes twice. Keep one.")
    return states, edges


def markov(generator: Any, names: Any) -> tuple[tuple[str, ...], Markov]:
    """Check a generator, or a mapping from pairs of states to rates."""
    if isinstance(generator, Mapping):
        generator, names = _from_rates(generator, names)
    elif isinstance(generator, pd.DataFrame):
        if as_labels(generator.index) != as_labels(generator.columns):
            raise ModelError("The generator's rows and columns must name the same states in order.")
        names = generator.index if names is None else names
    try:
        matrix = np.array(generator, dtype=float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.ndim != 2 or not 2 <= len(matrix) == matrix.shape[1] or not np.isfinite(matrix).all():
        raise ModelError("The generator must be a square matrix of finite numbers, 2 by 2 or more.")
    if len(states := _states(names, range(len(matrix)))) != len(matrix):
        raise ModelError(f"The generator has {len(matrix)} states. Give as many names.")

    rates = matrix * (1 - np.eye(len(matrix)))
    for a, b in np.argwhere(rates < 0):
        raise ModelError(
            f"The generator has a negative rate, {rates[a, b]:g}, from state {states[a]} to state "
            f"{states[b]}. Only its diagonal may be below 0."
        )
    for a in np.flatnonzero(np.abs(matrix.sum(axis=1)) > ROUNDING * rates.sum(axis=1)):
        flipped = (np.abs(matrix.sum(axis=0)) <= ROUNDING * rates.sum(axis=0)).all()
        remedy = f"Its diagonal entry must be {0 - rates[a].sum():g}; these are rates, not chances."
        raise ModelError(
            f"The generator's row for state {states[a]} sums to {matrix[a].sum():g}, not 0. "
            + ("Its columns do sum to 0, so transpose it." if flipped else remedy)
        )
    return states, Markov(len(states), np.argwhere(rates > 0), rates[rates > 0][None])


def _from_rates(rates: Mapping[Any, Any], names: Any) -> tuple[Any, tuple[str, ...]]:
    if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in rates):
        raise ModelError('Give rates by pairs of states, like {("up", "down"): 0.01}.')
    states, edges = _pairs(list(rates), names)
    matrix = np.zeros((len(states), len(states)))
    for (a, b), rate in zip(edges, rates.values(), strict=True):
        if a == b:
            raise ModelError(f"The rate {states[a]}->{states[b]} leads nowhere. Leave it out.")
        matrix[a, b] = _number(rate, f"The rate {states[a]}->{states[b]}")
    return matrix - np.diag(matrix.sum(axis=1)), states


def _number(given: Any, what: str) -> float:
    try:
        if np.isfinite(value := float(given)):
            return value
    except (TypeError, ValueError):
        pass
    raise ModelError(f"{what} must be a finite number, not {given!r}.")


def sojourn(text: Any) -> tuple[Law, float, float]:
    """Read a law, its scale and its shape from text such as ``Weibull, scale 4, shape 2``."""
    name, *words = re.split(r"[\s,=()]+", str(text).lower().strip(" )"))
    keys, values = words[::2], words[1::2]
    inverse = name == "exponential" and keys == ["rate"]
    if len(keys) != len(values) or not (inverse or sorted(keys) == sorted(SOJOURNS.get(name, "?"))):
        raise ModelError(f"Cannot read the sojourn {text!r}. Write it like {_EXAMPLES}.")
    given = {k: _number(v, f"In {text!r}, the {k}") for k, v in zip(keys, values, strict=True)}
    if min(given.values()) <= 0:
        raise ModelError(f"The numbers of the sojourn {text!r} must be above 0.")
    numbers = [1 / given["rate"]] if inverse else [given[key] for key in SOJOURNS[name]]
    return LAWS[name], numbers[0], numbers[1] if len(numbers) > 1 else 1.0


def semi_markov(transitions: Any, names: Any) -> tuple[tuple[str, ...], SemiMarkov]:
    """Check rows of a source, a target, a probability and a sojourn."""
    rows = list(transitions) if isinstance(transitions, Iterable) else []
    if not rows or not all(isinstance(row, tuple | list) and len(row) == 4 for row in rows):
        raise ModelError(
            "Give each transition as (source, target, probability, sojourn), like "
            '("up", "down", 1, "Weibull, scale 4, shape 2").'
        )
    states, listed = _pairs([row[:2] for row in rows], names)
    edges = np.array(listed)
    shares = np.array([_number(row[2], "A transition's probability") for row in rows])
    totals = np.bincount(edges[:, 0], shares)[edges[:, 0]]
    for e in np.flatnonzero((shares < 0) | (np.abs(totals - 1) > ROUNDING)):
        source = edges[e, 0]
        raise ModelError(
            f"The probabilities out of state {states[source]} are "
            f"{', '.join(f'{p:g}' for p in shares[edges[:, 0] == source])}. They must be 0 or "
            "more, and sum to 1."
        )
    laws, scales, shapes = zip(*(sojourn(row[3]) for row in rows), strict=True)
    by_draw = (np.array([values]) for values in (shares / totals, scales, shapes))
    return states, SemiMarkov(len(states), edges, laws, *by_draw).keep(slice(None), shares > 0)
