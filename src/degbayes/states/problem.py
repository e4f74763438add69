"""A model of states, met with its data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from degbayes.data.table import Mask
from degbayes.errors import ModelError
from degbayes.estimation.arguments import check_prior
from degbayes.kernels.compiling import Floats, Integers
from degbayes.parts.priors import Fixed, Prior
from degbayes.parts.validation import suggest
from degbayes.states import structure
from degbayes.states.covariates import Term, terms_of
from degbayes.states.forms import Form, informative
from degbayes.states.histories import StateHistories
from degbayes.states.labels import arrows
from degbayes.states.rates import ContinuousForm, PanelForm
from degbayes.states.sojourns import SemiMarkovForm
from degbayes.states.specification import StateSpecification


@dataclass(frozen=True, eq=False)
class StateProblem:
    """A likelihood, a prior for each entry of its parameter vector, and what was assumed."""

    model: StateSpecification
    form: Form
    priors: dict[str, Prior]
    notes: tuple[str, ...]

    @property
    def data(self) -> StateHistories:
        """The histories, with the model's states."""
        return self.form.data

    @cached_property
    def fixed(self) -> Mask:
        """Which entries are known."""
        return np.array([isinstance(prior, Fixed) for prior in self.priors.values()])

    @cached_property
    def spans(self) -> Floats:
        """For each entry, its term's span; 0 if it is a logarithm."""
        spans = [block.term.span if block.term else 0.0 for block in self.form.blocks]
        return np.repeat(spans, len(self.form.edges))

    def vectors(self, values: Floats) -> Floats:
        """Parameters in their own units, along the last axis, as parameter vectors."""
        logged = self.spans == 0
        return np.where(logged, np.log(np.where(logged, values, 1)), values * self.spans)

    def values(self, vectors: Floats) -> Floats:
        """Invert :meth:`vectors`."""
        logged = self.spans == 0
        return np.where(logged, np.exp(vectors * logged), vectors / (self.spans + logged))

    @cached_property
    def guess(self) -> Floats:
        """A vector near the data's crude estimates, within the priors' supports."""
        crude = self.values(np.concatenate([block.guesses for block in self.form.blocks]))
        pairs = zip(crude, self.priors.values(), strict=True)
        return self.vectors(
            np.array([x if p.lowest < x < p.highest else p.centre for x, p in pairs])
        )

    @property
    def reference(self) -> dict[str, float | str]:
        """The covariates at which rates are stated."""
        return {term.column: term.reference for term in self.form.terms}

    @cached_property
    def defaults(self) -> Mask:
        """Which entries are sampled under their default priors."""
        return ~self.fixed & ~np.isin(list(self.priors), list(_replaced(self.model, self.form)))


def form_of(
    model: StateSpecification, data: StateHistories, edges: Integers, terms: Sequence[Term]
) -> Form:
    """The likelihood that suits the way in which the states were observed."""
    if model.sojourn:
        return SemiMarkovForm(data, edges, model.sojourn)
    if model.panel:
        return PanelForm(data, edges, terms, structure.exact_states(model, data, edges))
    return ContinuousForm(data, edges, terms)


def pose(model: StateSpecification, data: StateHistories) -> StateProblem:
    """Check that the data suit a model, and complete its transitions and priors from them."""
    data = data.with_states(model.states) if model.states else data
    structure.check_observation(model, data)
    edges, assumed = structure.allowed(model, data)
    structure.check_possible(model, data, edges)
    rows = informative(data, edges).first
    terms = terms_of({name: data.covariates[name][rows] for name in model.covariates}, data.source)
    form = form_of(model, data, edges, terms)
    priors = {
        block.name(transition): prior
        for block in form.blocks
        for transition, prior in zip(form.transitions, block.priors, strict=True)
    }
    notes = (*_observation(model, form), *assumed)
    problem = StateProblem(model, form, priors | _replaced(model, form), notes)
    if problem.fixed.all():
        raise ModelError("priors: every parameter is fixed, so none can be fitted. Free one.")
    return problem


def _replaced(model: StateSpecification, form: Form) -> dict[str, Prior]:
    """The user's priors by parameter. A name may cover a family; the narrowest one wins."""
    found, known = {}, []
    remedy = "Use LogNormal or Gamma; to forbid a jump, leave it out of --transitions."
    given = {key.replace(", ", ",").strip(): prior for key, prior in model.priors.items()}
    for block in form.blocks:
        wide = [block.family, *([f"{block.family}[{block.term.name}]"] if block.term else [])]
        dashed = arrows(form.edges, form.data.states, "-")
        for transition, typed in zip(form.transitions, dashed, strict=True):
            known += (keys := [*wide, block.name(typed), name := block.name(transition)])
            for prior in (given[key] for key in keys if key in given):
                check_prior(name, prior, block.term is None, remedy)
                found[name] = prior
    for key in given:
        if key not in known:
            raise ModelError(f"priors: no parameter {key!r}. {suggest(key, dict.fromkeys(known))}")
    return found


def _observation(model: StateSpecification, form: Form) -> list[str]:
    data = form.data
    final = np.array(data.states)[structure.absorbing(form.edges, form.size)].tolist()
    if not model.panel:
        notes = ["The rows record every change of state when it happened."]
    elif model.exact:
        notes = [f"The rows are visits, but entry to {', '.join(model.exact)} is timed exactly."]
    else:
        notes = ["The rows are visits, and any change came at some time between two of them."]
    if model.panel and not model.exact and final:
        notes.append(
            f"If entry to {', '.join(final)} is timed exactly, pass --exact {','.join(final)}."
        )
    if model.sojourn:
        notes.append("Assumed that each unit entered its first state at its first row.")
    steps = form.steps
    for column, values in form.columns.items():
        if (values != data.covariates[column][steps.first + 1]).any():
            notes.append(
                f"Assumed that {column} holds from each row until the unit's next. A forecast "
                "keeps it constant."
            )
    return notes
