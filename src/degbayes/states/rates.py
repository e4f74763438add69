"""The likelihood of a Markov system, from continuous histories or from visits."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from degbayes.data.table import Mask
from degbayes.errors import QuestionError
from degbayes.estimation.reporting import describe
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.systems.panel import panel_log_likelihood
from degbayes.parts.priors import Gamma, Normal
from degbayes.states.covariates import Term, Where, design
from degbayes.states.forms import Block, Form, Listing
from degbayes.states.histories import StateHistories
from degbayes.states.markov import Markov

#: A rate's prior mean, over the crude rate of leaving its state.
_HEADROOM = 10.0
#: Prior standard deviation of the log hazard ratio over a covariate's span.
_LOG_RATIO_SD = 2.0


class MarkovForm(Form):
    """Rates ``q exp(b . (x - reference))``, with a ``q`` and a ``b`` for each transition."""

    #: The shape of a rate's gamma prior, which counts as that many jumps.
    prior_jumps: float

    def __init__(self, data: StateHistories, edges: Integers, terms: Sequence[Term]) -> None:
        super().__init__(data, edges, terms)
        rows = design(terms, self.columns, len(self.steps.gap))
        rows = np.column_stack([np.ones(len(rows)), rows])
        self._patterns, self._pattern_of = np.unique(rows, axis=0, return_inverse=True)

    @cached_property
    def blocks(self) -> list[Block]:
        time, changes = self._exposure
        shape = self.prior_jumps
        rates = [Gamma(shape=shape, rate=shape * stay / _HEADROOM) for stay in time / changes]
        nothing = np.zeros(len(time))
        return [Block("rate", rates, np.log((self.seen + 0.5) / time))] + [
            Block(
                "log_hazard_ratio",
                [Normal(mean=0, sd=_LOG_RATIO_SD / t.span)] * len(time),
                nothing,
                t,
            )
            for t in self.terms
        ]

    def _log_rates(self, vector: Floats) -> Floats:
        """By set of covariates and transition."""
        return self._patterns @ vector.reshape(-1, len(self.edges))

    def by_step(self, vector: Floats) -> Floats:
        """Each step's part of the log-likelihood."""
        raise NotImplementedError

    def by_unit(self, vector: Floats) -> Floats:
        owner = self.data.owner[self.steps.first]
        return np.bincount(owner, self.by_step(vector), len(self.data.units))

    def dynamics(self, vectors: Floats, where: Where) -> Markov:
        row = design(self.terms, {column: np.array([value]) for column, value in where.items()})
        logs = np.append(1, row) @ vectors.reshape(len(vectors), -1, len(self.edges))
        if np.abs(logs).max() > 200:
            raise QuestionError(f"{describe(where)} is too far from the data. Check its units.")
        return Markov(self.size, self.edges, np.exp(logs))

    def listing(self, vectors: Floats) -> Listing:
        listed, values = {}, vectors.reshape(len(vectors), -1, len(self.edges))
        for b, block in enumerate(self.blocks):
            for e, transition in enumerate(self.transitions):
                if (term := block.term) is None:
                    found = np.exp(values[:, b, e]), f"1/{self.data.time_name}", "rate of jumps"
                elif term.level is None:
                    found = values[:, b, e] / term.span, f"1/{term.column}", "change in log rate"
                else:
                    found = values[:, b, e], "", f"log rate against {term.reference}"
                listed[block.name(transition)] = found
        return listed


class ContinuousForm(MarkovForm):
    """Every jump is timed: a rate ``q`` gives ``q ** jumps * exp(-q * time in its source)``."""

    # Jeffreys' shape keeps both ends of an interval near their stated coverage.
    prior_jumps = 0.5

    @cached_property
    def _made(self) -> Mask:
        """By step and transition, whether the one ended with the other."""
        ends = np.column_stack([self.steps.source, self.steps.target])
        return (ends[:, None] == self.edges).all(axis=2)

    @cached_property
    def _at_risk(self) -> Floats:
        return (self.steps.source[:, None] == self.edges[:, 0]) * self.steps.gap[:, None]

    @cached_property
    def _totals(self) -> Floats:
        totals = np.zeros((2, len(self._patterns), len(self.edges)))
        for total, by_step in zip(totals, (self._made, self._at_risk), strict=True):
            np.add.at(total, self._pattern_of, by_step)
        return totals

    def likelihood(self, vector: Floats) -> tuple[float, Floats]:
        logs, (jumps, time) = self._log_rates(vector), self._totals
        expected = np.exp(logs) * time
        return (jumps * logs - expected).sum(), (self._patterns.T @ (jumps - expected)).ravel()

    def hazards(self, vector: Floats) -> Floats:
        """The cumulative hazard of leaving, over each step."""
        return (np.exp(self._log_rates(vector))[self._pattern_of] * self._at_risk).sum(axis=1)

    def by_step(self, vector: Floats) -> Floats:
        logs = self._log_rates(vector)[self._pattern_of]
        return (self._made * logs).sum(axis=1) - self.hazards(vector)


class PanelForm(MarkovForm):
    """A step gives ``expm(Q gap)[i, j]``; a timed entry gives ``(expm(Q gap) Q)[i, j]``."""

    # Visits seldom prove that a jump is direct, and a lower shape would heap its rate on 0.
    prior_jumps = 1.0

    def __init__(
        self, data: StateHistories, edges: Integers, terms: Sequence[Term], exact: Mask
    ) -> None:
        super().__init__(data, edges, terms)
        rows = np.column_stack(
            [self._pattern_of, *self.steps[1:3], exact[self.steps.target], self.steps.gap]
        )
        rows, self._move_of, counts = np.unique(
            rows, axis=0, return_inverse=True, return_counts=True
        )
        offsets = np.searchsorted(rows[:, 0], np.arange(len(self._patterns) + 1))
        self._counts = counts.astype(float)
        whole = (np.array(x, np.int64, order="C") for x in (edges, offsets, rows[:, 1:4]))
        self._arguments = *whole, rows[:, 4].copy(), self._counts

    def _solve(self, vector: Floats) -> tuple[Floats, Floats]:
        return panel_log_likelihood(self.size, np.exp(self._log_rates(vector)), *self._arguments)

    def likelihood(self, vector: Floats) -> tuple[float, Floats]:
        logs, slopes = self._solve(vector)
        return float(logs @ self._counts), (self._patterns.T @ slopes).ravel()

    def by_step(self, vector: Floats) -> Floats:
        return self._solve(vector)[0][self._move_of]
