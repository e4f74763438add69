"""What a kind of system must provide to be fitted."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from degbayes.data.table import Mask
from degbayes.kernels.compiling import Floats, Integers
from degbayes.parts.priors import Prior
from degbayes.states.covariates import Columns, Term, Where
from degbayes.states.dynamics import Dynamics
from degbayes.states.histories import StateHistories, Steps
from degbayes.states.labels import arrows

#: Draws of some quantities by name, each with its unit and its meaning.
type Listing = dict[str, tuple[Floats, str, str]]


class Block(NamedTuple):
    """A parameter for each transition, with default priors and first guesses.

    In a parameter vector it is a logarithm; or, as the effect of a ``term``, that times its span.
    """

    family: str
    priors: Sequence[Prior]
    guesses: Floats
    term: Term | None = None

    def name(self, transition: str) -> str:
        """The name of one of its parameters."""
        return f"{self.family}[{f'{self.term.name},' if self.term else ''}{transition}]"


def informative(data: StateHistories, edges: Integers) -> Steps:
    """The steps that do not start in an absorbing state."""
    return data.steps.take(np.isin(data.steps.source, edges[:, 0]))


class Form:
    """Histories met with a set of transitions. Parameter vectors hold the blocks end to end."""

    #: The most draws that a forecast uses, if they are costly.
    most_draws: int | None = None

    def __init__(self, data: StateHistories, edges: Integers, terms: Sequence[Term] = ()) -> None:
        self.data, self.edges, self.terms = data, edges, tuple(terms)
        self.size, self.steps = len(data.states), informative(data, edges)
        self.transitions = arrows(edges, data.states)

    @cached_property
    def columns(self) -> Columns:
        """The covariates in force over each step."""
        return {t.column: self.data.covariates[t.column][self.steps.first] for t in self.terms}

    @cached_property
    def seen(self) -> Integers:
        """How often each transition was seen between consecutive rows."""
        return self.data.counts[*self.edges.T]

    @cached_property
    def sole(self) -> Mask:
        """Whether each transition is the only one out of its state."""
        return np.bincount(self.edges[:, 0])[self.edges[:, 0]] == 1

    @cached_property
    def _exposure(self) -> tuple[Floats, Floats]:
        """For each transition, the time spent in its source and the changes out of that."""
        source, target, gap = self.steps[1:]
        time = np.bincount(source, gap, self.size)[self.edges[:, 0]]
        changes = np.bincount(source, source != target, self.size)[self.edges[:, 0]]
        # A state that no row shows was brief, if it was entered at all.
        return np.where(time > 0, time, np.median(gap)), np.maximum(changes, 1)

    @cached_property
    def blocks(self) -> list[Block]:
        """The parameters."""
        raise NotImplementedError

    def redundant(self, fixed: Mask) -> Mask:
        """Free entries of a vector that can be held still without narrowing the model."""
        return np.zeros_like(fixed)

    def likelihood(self, vector: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its gradient."""
        raise NotImplementedError

    def by_unit(self, vector: Floats) -> Floats:
        """Each unit's part of the log-likelihood."""
        raise NotImplementedError

    def dynamics(self, vectors: Floats, where: Where) -> Dynamics:
        """The system under each row of parameter vectors."""
        raise NotImplementedError

    def listing(self, vectors: Floats) -> Listing:
        """The parameters as they are reported."""
        raise NotImplementedError
