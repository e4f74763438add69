"""What records say of their units, under a chain along the level.

A unit's effects are sampled by importance, with the exact filter for their weights. They can have
several modes, so half the guesses gather at the best one, and half spread as the nearest lognormal
rate would have them.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from degbayes.errors import TooManyJumpsError
from degbayes.kernels.cells import chain
from degbayes.kernels.compiling import Floats
from degbayes.kernels.switching import MAX_MEAN_TICKS
from degbayes.parts.layout import Layout
from degbayes.parts.whitening import stacked
from degbayes.posterior.population import Population
from degbayes.prediction.cells.lognormal_records import cells_of, effect_covariance, whitened
from degbayes.prediction.points import (
    CLOSE,
    log_logistic,
    shifted_points,
    standard_normals,
)

_GUESSES, _SPARE_ENTRIES, _MAX_GUESSES = 32, 5_000_000, 4096
_SEARCH = 128
_MAX_STEPS, _SETTLED = 8, 0.3


class Weighed(NamedTuple):
    """Guesses at the effects, by guess and unit; a unit's likelihood is their mean weight."""

    effects: Floats
    log_weight: Floats
    beliefs: Floats
    trace: Floats


class _Proposal(NamedTuple):
    """For each unit, the law of ``mode + root @ z``, with logistic and nearly standard ``z``."""

    mode: Floats
    root: Floats

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Evenly spread guesses, by guess and unit."""
        units, size = self.mode.shape
        points = shifted_points(rng, units, count, size)
        return self.mode + np.matvec(self.root, standard_normals(points, CLOSE)[0].T)

    def log_density(self, effects: Floats) -> Floats:
        """At guesses that are indexed in that way."""
        x = np.matvec(np.linalg.inv(self.root), effects - self.mode) / CLOSE
        widths = CLOSE * np.diagonal(self.root, axis1=1, axis2=2)
        return log_logistic(x) - np.log(widths).sum(axis=-1)


class Chained:
    """Some units' records, in one draw of the parameters."""

    _wide: _Proposal
    _peak: _Proposal
    _information: Floats

    def __init__(
        self, population: Population, layout: Layout, draw: int, arrays: Sequence[Floats]
    ) -> None:
        self.population, self.layout, self.draw = population, layout, draw
        self.rises, self.jacobian, self.slopes, prior = (array[draw] for array in arrays)
        self.precision = np.linalg.inv(prior)

    @classmethod
    def each(cls, population: Population, layout: Layout) -> Iterator[Self]:
        """The records in each draw in turn, with their effects located."""
        cells, draws = cells_of(population, layout), len(population)
        with np.errstate(all="ignore"):
            rises, jacobian = stacked(cells.increments(), draws, len(layout)).swapaxes(0, 1)
        slopes = stacked(cells.slopes, draws, len(layout.cell_end))
        arrays = rises, layout.by_unit(np, jacobian), slopes, effect_covariance(population)
        rough, before = whitened(population, layout) if cells.names else None, None
        for d in range(draws):
            records = cls(population, layout, d, arrays)
            if rough:
                records._locate(rough.score[d], rough.information[d], before)
            yield (before := records)

    def _filter(self, effects: Floats, wanted: int) -> tuple[chain.Filtered, Floats, Floats]:
        """The filter's results for effects by guess and unit, the increments, and the Jacobians."""
        layout, population, d = self.layout, self.population, self.draw
        (guesses, units, _), count = effects.shape, len(layout)
        factor = np.zeros((guesses, count))
        for j, slope in enumerate(self.slopes[:, layout.cell]):
            factor += slope * effects[:, :, j].repeat(np.diff(layout.offsets), axis=1)
        rises = self.rises * np.exp(factor)
        starts = (count * np.arange(guesses)[:, None] + layout.offsets[:-1]).ravel()
        generator, speeds, initial = (part[d] for part in population.chain)
        found = chain.filter_records(
            population.model.process.kernels,
            rises.ravel(),
            np.tile(layout.width_index, guesses),
            np.append(starts, guesses * count),
            np.ones(guesses * units),
            np.array(layout.widths),
            float(population.values["sigma"][d]),
            generator,
            speeds,
            initial,
            float(population.fineness),
            wanted,
        )
        if np.isnan(found.values).any():
            raise TooManyJumpsError(MAX_MEAN_TICKS)
        return found, rises, self.jacobian + layout.by_unit(np, factor)

    def _score(self, effects: Floats) -> Floats:
        found, rises, _ = self._filter(effects, chain.GRADIENT)
        by_factor = found.by_rises.reshape(rises.shape) * rises + 1
        by_step = by_factor[:, None] * self.slopes[:, self.layout.cell]
        return np.nan_to_num(self.layout.by_unit(np, by_step)).swapaxes(1, 2)

    def _root(self, information: Floats) -> Floats:
        return np.linalg.cholesky(np.linalg.inv(self.precision + information))

    def _locate(self, score: Floats, information: Floats, before: Self | None) -> None:
        """Search for the best mode, or follow the one that the draw before had."""
        root = self._root(information)
        self._wide = _Proposal(np.matvec(root, np.vecmat(score, root)), root)
        if before is None:
            guesses = self._wide.draw(_SEARCH, np.random.default_rng(0))
            best = self._weigh(guesses, chain.VALUES).log_weight.argmax(axis=0)
            mode, root = guesses[best, np.arange(len(best))], root / 2
        else:
            mode = before._peak.mode + self._wide.mode - before._wide.mode
            self._information = before._information
        for _ in range(2 if before else _MAX_STEPS):
            if before is None:
                self._information = self._curvature(mode, root)
            root = self._root(self._information)
            step = np.vecmat(self._score(mode[None])[0] - mode @ self.precision, root)
            length = np.linalg.norm(step, axis=1, keepdims=True)
            mode = mode + np.matvec(root, step / np.maximum(length / (4 if before else 1.5), 1))
            if length.max() < _SETTLED:
                break
        self._peak = _Proposal(mode, root)

    def _curvature(self, mode: Floats, root: Floats) -> Floats:
        """By secants across the mode's own width, which smooth over any ripples."""
        nudges = 0.7 * root.transpose(2, 0, 1)
        down, up = np.split(self._score(mode + np.concatenate([-nudges, nudges])), 2)
        white = ((down - up) / 1.4).swapaxes(0, 1) @ root
        sizes, axes = np.linalg.eigh((white + white.mT) / 2)
        axes = np.linalg.solve(root.mT, axes)
        return (axes * np.maximum(sizes, 0)[:, None]) @ axes.mT

    def _weigh(self, effects: Floats, wanted: int) -> Weighed:
        """The joint density of the records and some effects."""
        found, _, jacobian = self._filter(effects, wanted)
        prior = np.linalg.slogdet(self.precision / (2 * np.pi))[1]
        prior = (prior - np.vecdot(effects, effects @ self.precision)) / 2
        log_weight = found.values.reshape(prior.shape) + jacobian + prior
        return Weighed(effects, log_weight, found.beliefs.reshape(*prior.shape, -1), found.trace)

    def sample(self, guesses: int, rng: np.random.Generator, wanted: int = chain.VALUES) -> Weighed:
        """Weigh an even number of guesses; without effects, one serves."""
        if len(self.slopes) == 0:
            return self._weigh(np.zeros((1, len(self.layout.begin_time), 0)), wanted)
        both = self._peak, self._wide
        effects = np.concatenate([proposal.draw(guesses // 2, rng) for proposal in both])
        found = self._weigh(effects, wanted)
        mixed = np.logaddexp(*(proposal.log_density(effects) for proposal in both)) - np.log(2)
        return found._replace(log_weight=found.log_weight - mixed)


def guesses_for(population: Population, layout: Layout) -> int:
    """How many guesses each draw can afford."""
    spare = _SPARE_ENTRIES / (len(population) * (len(layout) + 20))
    return int(2 ** np.floor(np.log2(np.clip(spare, _GUESSES, _MAX_GUESSES))))
