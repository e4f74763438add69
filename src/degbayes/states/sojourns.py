"""The likelihood of a semi-Markov system, from continuous histories."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from degbayes.data.table import Mask
from degbayes.estimation.laws import LAWS
from degbayes.kernels.compiling import Floats, Integers
from degbayes.parts.priors import Fixed, Gamma, LogNormal
from degbayes.states.covariates import Where
from degbayes.states.forms import Block, Form, Listing
from degbayes.states.histories import StateHistories, Steps
from degbayes.states.known import SOJOURNS
from degbayes.states.semi_markov import SemiMarkov

_SCALE_LOG_SD, _SHAPE_LOG_SD = 2.5, 0.75
_MEANINGS = {
    "mean": "mean stay before this jump",
    "scale": "Weibull scale of the stay before this jump",
    "shape": "above 1, a long stay is likelier to end",
    "median": "median stay before this jump",
    "log_sd": "standard deviation of the log stay",
}


class Stays(NamedTuple):
    """Unbroken stays in one state; one that is censored has its own state as its ``target``."""

    owner: Integers
    source: Integers
    target: Integers
    length: Floats


def stays_of(data: StateHistories, steps: Steps, lengths: Floats) -> Stays:
    """Join consecutive steps in one state, and add up their lengths."""
    last = np.flatnonzero((steps.source != steps.target) | data.closing[steps.first + 1])
    total = np.add.reduceat(lengths, np.append(0, last[:-1] + 1))
    return Stays(data.owner[steps.first[last]], steps.source[last], steps.target[last], total)


class SemiMarkovForm(Form):
    """A stay that ends gives ``p f(t)``, and a censored one the sum of ``p S(t)`` over the exits.

    The probabilities ``p`` out of a state are its ``weight`` parameters over their sum, so that
    gamma priors on those are a Dirichlet prior on these.
    """

    most_draws = 1000

    def __init__(self, data: StateHistories, edges: Integers, law: str) -> None:
        super().__init__(data, edges)
        self.law, self.families = LAWS[law], SOJOURNS[law]
        self.stays = stays = stays_of(data, self.steps, self.steps.gap)
        self._siblings = (edges[:, :1] == edges[:, 0]).astype(float)
        censored, exits = stays.source == stays.target, stays.source[:, None] == edges[:, 0]
        self._ended, self._edge = np.nonzero(exits & (stays.target[:, None] == edges[:, 1]))
        self._open, self._exit = np.nonzero(exits & censored[:, None])
        self._censored, self._firsts, self._group = np.unique(
            self._open, return_index=True, return_inverse=True
        )
        self._logs = np.log(stays.length[self._ended]), np.log(stays.length[self._open])

    @cached_property
    def blocks(self) -> list[Block]:
        stay, count = np.divide(*self._exposure), len(self.edges)
        # The stays before each jump, with the mean stay in its state as one more.
        centres = (np.bincount(self._edge, self.stays.length[self._ended], count) + stay) / (
            self.seen + 1
        )
        weights = [Fixed(value=1) if sole else Gamma(shape=1, rate=1) for sole in self.sole]
        shares = (self.seen + 0.5) / (self._siblings @ (self.seen + 0.5))
        scales = [LogNormal(median=centre, log_sd=_SCALE_LOG_SD) for centre in centres]
        shapes = [LogNormal(median=1, log_sd=_SHAPE_LOG_SD)] * count
        own = zip(self.families, (scales, shapes), (np.log(centres), np.zeros(count)), strict=False)
        return [Block("weight", weights, np.log(shares)), *(Block(*each) for each in own)]

    def redundant(self, fixed: Mask) -> Mask:
        held, count = np.zeros_like(fixed), len(self.edges)
        for siblings in np.unique(self._siblings, axis=0) > 0:
            if not fixed[:count][siblings].any():
                held[np.where(siblings, self.seen, -1).argmax()] = True
        return held

    def _split(self, vectors: Floats) -> tuple[Floats, Floats, Floats]:
        """Log probabilities, log scales and shapes, along the last axis."""
        count = len(self.edges)
        weights, scales = vectors[..., :count], vectors[..., count : 2 * count]
        shapes = (
            np.exp(vectors[..., 2 * count :]) if len(self.families) > 1 else np.ones_like(scales)
        )
        return weights - np.log(np.exp(weights) @ self._siblings), scales, shapes

    def _terms(self, vector: Floats) -> tuple[Floats, Floats, Floats]:
        """The log-likelihoods of the stays that ended and of the others, and the gradient."""
        (shares, scales, shapes), law, count = self._split(vector), self.law, len(self.edges)
        edge, exit_ = self._edge, self._exit
        y, shape = self._logs[0] - scales[edge], shapes[edge]
        ended = shares[edge] + law.log_density(y, shape) - self._logs[0]
        by_y, by_shape = law.density_slopes(y, shape)

        y, shape = self._logs[1] - scales[exit_], shapes[exit_]
        ways = shares[exit_] + law.log_sf(y, shape)
        censored = np.logaddexp.reduceat(ways, self._firsts) if len(ways) else ways
        likely = np.exp(ways - censored[self._group])
        flow = np.exp(shares[exit_] + law.log_density(y, shape) - censored[self._group])

        taken = self.seen + np.bincount(exit_, likely, count)
        slopes = [
            taken - np.exp(shares) * (self._siblings @ taken),
            np.bincount(exit_, flow, count) - np.bincount(edge, by_y, count),
            np.bincount(edge, by_shape, count)
            - np.bincount(exit_, flow * law.cdf_slope(y, shape), count),
        ]
        return ended, censored, np.concatenate(slopes)[: len(vector)]

    def likelihood(self, vector: Floats) -> tuple[float, Floats]:
        ended, censored, gradient = self._terms(vector)
        return ended.sum() + censored.sum(), gradient

    def by_unit(self, vector: Floats) -> Floats:
        owner = self.stays.owner[np.append(self._ended, self._censored)]
        return np.bincount(owner, np.append(*self._terms(vector)[:2]), len(self.data.units))

    def dynamics(self, vectors: Floats, where: Where) -> SemiMarkov:
        shares, scales, shapes = self._split(vectors)
        laws = [self.law] * len(self.edges)
        return SemiMarkov(self.size, self.edges, laws, np.exp(shares), np.exp(scales), shapes)

    def listing(self, vectors: Floats) -> Listing:
        (shares, scales, shapes), listed = self._split(vectors), {}
        own = list(
            zip(self.families, (np.exp(scales), shapes), (self.data.time_name, ""), strict=False)
        )
        for e, transition in enumerate(self.transitions):
            if not self.sole[e]:
                meaning = "chance that a stay ends with this jump"
                listed[f"probability[{transition}]"] = np.exp(shares[:, e]), "", meaning
            for family, values, unit in own:
                listed[f"{family}[{transition}]"] = values[:, e], unit, _MEANINGS[family]
        return listed
