"""What records say of their units, under a model that works in cells.

A lognormal rate leaves a normal law, exactly. Under a chain the effects are found by Newton's
steps and then sampled by importance, with the exact filter for their weights.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from degbayes.errors import ApproximationWarning, ComputationError
from degbayes.kernels.cells import chain
from degbayes.kernels.compiling import Floats
from degbayes.kernels.switching import MAX_MEAN_TICKS
from degbayes.parts.cells import Cells
from degbayes.parts.course import Course
from degbayes.parts.layout import Layout
from degbayes.parts.whitening import Whitening, as_array, stacked, whiten
from degbayes.posterior.population import Population
from degbayes.prediction import importance
from degbayes.prediction.numerics import in_threads, log_sum

_ENTRIES_AT_ONCE = 1_000_000
_GUESSES, _SPARE_ENTRIES, _MAX_GUESSES = 16, 3_000_000, 4096
_WIDENING = 1.15
_MAX_STEPS, _SETTLED = 12, 0.3
_TRACED_DRAWS = 100
_ROUGH = 0.5


def effect_covariance(population: Population) -> Floats:
    """The covariance of a new unit's effects, in each draw."""
    model = population.model
    return as_array(model.effect_covariance(population.values, model.varying), len(population))


def _cells(population: Population, layout: Layout) -> Cells:
    model = population.model
    return Cells(Course(np, model, layout, *population.given(1)), model.varying)


def _whiten(population: Population, layout: Layout) -> Whitening:
    scatter = population.model.environment.scatter(np, population.given(1)[0])
    return whiten(_cells(population, layout), scatter, effect_covariance(population))


def _blocks(population: Population, layout: Layout) -> list[Population]:
    return population.split(min(250, max(1, _ENTRIES_AT_ONCE // (len(layout) + 1))))


def normal_state(population: Population, record: Layout | None) -> tuple[Floats, Floats]:
    """Under a lognormal rate: the mean of a unit's effects and last state, and their root."""
    prior, size = effect_covariance(population), len(population.model.varying)
    mean, root = np.zeros((len(prior), size + 1)), np.zeros((len(prior), size + 1, size + 1))
    if record is None or len(record) == 0:
        root[:, :size, :size] = np.linalg.cholesky(prior)
        root[:, -1, -1] = np.sqrt(population.model.environment.scatter(np, population.values)[0])
        return mean, root
    found = Whitening(*(part[:, 0] for part in _whiten(population, record)))
    covariance = np.linalg.inv(np.linalg.inv(prior) + found.information)
    mean[:, :size], root[:, :size, :size] = (
        np.matvec(covariance, found.score),
        np.linalg.cholesky(covariance),
    )
    mean[:, -1] = found.state - np.vecdot(found.lean, mean[:, :size])
    root[:, -1, :size] = -np.vecmat(found.lean, root[:, :size, :size])
    root[:, -1, -1] = np.sqrt(np.maximum(found.doubt, 0))
    return mean, root


class Weighed(NamedTuple):
    """Guesses at the effects, by guess and unit; a unit's likelihood is their mean weight."""

    effects: Floats
    log_weight: Floats
    beliefs: Floats
    trace: Floats


class Chained:
    """Some units' records, in one draw of a chain along the level.

    Attributes
    ----------
    mode, root : ndarray
        For each unit, a normal law that is close to that of its effects.
    """

    mode: Floats
    root: Floats

    def __init__(
        self, population: Population, layout: Layout, draw: int, arrays: Sequence[Floats]
    ) -> None:
        self.population, self.layout, self.draw = population, layout, draw
        self.rises, self.jacobian, self.slopes, self.prior = (array[draw] for array in arrays)

    @classmethod
    def each(cls, population: Population, layout: Layout) -> Iterator["Chained"]:
        """The records in each draw in turn, with their effects located."""
        cells, draws = _cells(population, layout), len(population)
        with np.errstate(all="ignore"):
            rises, jacobian = stacked(cells.increments(), draws, len(layout)).swapaxes(0, 1)
        slopes = stacked(cells.slopes, draws, len(layout.cell_end))[..., layout.cell]
        arrays = rises, cells.by_unit(jacobian), slopes, effect_covariance(population)
        size, information = slopes.shape[1], None
        rough = _whiten(population, layout) if size else None
        for d in range(draws):
            records = cls(population, layout, d, arrays)
            records.mode = np.zeros((len(layout.begin_time), size))
            records.root = np.zeros((*records.mode.shape, size))
            if rough:
                information = records._locate(rough.score[d], rough.information[d], information)
            yield records

    def _filter(self, effects: Floats, wanted: int) -> tuple[chain.Filtered, Floats, Floats]:
        """The filter's results for effects by guess and unit, the increments, and the Jacobians."""
        layout, population, d = self.layout, self.population, self.draw
        (guesses, units, _), count = effects.shape, len(layout)
        factor = np.zeros((guesses, count))
        for j, slope in enumerate(self.slopes):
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
            raise ComputationError(
                f"The environment may jump over {MAX_MEAN_TICKS:.0f} times between two readings, "
                "too often for the exact likelihood. Use a model without switching."
            )
        return found, rises, self.jacobian + self._by_unit(factor)

    def _by_unit(self, each: Floats) -> Floats:
        offsets, padded = self.layout.offsets, np.pad(each, [(0, 0)] * (each.ndim - 1) + [(0, 1)])
        return np.add.reduceat(padded, offsets[:-1], axis=-1) * (np.diff(offsets) > 0)

    def _score(self, effects: Floats) -> Floats:
        found, rises, _ = self._filter(effects, chain.GRADIENT)
        by_factor = found.by_rises.reshape(rises.shape) * rises + 1
        return np.nan_to_num(self._by_unit(by_factor[:, None] * self.slopes)).swapaxes(1, 2)

    def _locate(self, score: Floats, rough: Floats, information: Floats | None) -> Floats:
        """Climb from the stand-in's mode. The curvature is kept from draw to draw."""
        precision = np.linalg.inv(self.prior)
        widths = np.linalg.cholesky(np.linalg.inv(precision + rough))
        self.mode, fresh = np.matvec(widths, np.vecmat(score, widths)), information is None
        for attempt in range(_MAX_STEPS):
            if information is None or (attempt > 0 and fresh) or attempt > 2:
                # Secants across the posterior's width smooth over any ripples.
                nudges = 0.7 * widths.transpose(2, 0, 1)
                down, up = np.split(self._score(self.mode + np.concatenate([-nudges, nudges])), 2)
                white = ((down - up) / 1.4).swapaxes(0, 1) @ widths
                sizes, axes = np.linalg.eigh((white + white.mT) / 2)
                axes = np.linalg.solve(widths.mT, axes)
                information = (axes * np.maximum(sizes, 0)[:, None]) @ axes.mT
            widths = np.linalg.cholesky(np.linalg.inv(precision + information))
            step = np.vecmat(self._score(self.mode[None])[0] - self.mode @ precision, widths)
            length = np.linalg.norm(step, axis=1, keepdims=True)
            self.mode = self.mode + np.matvec(widths, step / np.maximum(length / 2, 1))
            if length.max() < (_SETTLED if fresh else 1.0):
                break
        self.root = widths
        assert information is not None
        return information

    def weigh(self, z: Floats, wanted: int = chain.VALUES) -> Weighed:
        """Weigh the effects ``mode + root @ z``, for standard normal ``z`` by guess and unit."""
        effects = self.mode + np.matvec(self.root, z)
        found, _, jacobian = self._filter(effects, wanted)
        lower = np.linalg.cholesky(self.prior)
        white = np.matvec(np.linalg.inv(lower), effects)
        widths = np.log(np.diagonal(self.root, axis1=1, axis2=2) / np.diag(lower)).sum(axis=1)
        ratio = widths + (np.vecdot(z, z) - np.vecdot(white, white)) / 2
        log_weight = found.values.reshape(ratio.shape) + jacobian + ratio
        return Weighed(effects, log_weight, found.beliefs.reshape(*ratio.shape, -1), found.trace)

    def sample(self, guesses: int, rng: np.random.Generator, wanted: int = chain.VALUES) -> Weighed:
        """Weigh evenly spread pairs of guesses, from a slightly wider law."""
        from scipy.special import ndtri

        units, size = self.mode.shape
        if size == 0:
            return self.weigh(np.zeros((1, units, 0)), wanted)
        half = ndtri(importance.shifted_points(rng, units, guesses // 2, size)).T
        z = np.concatenate([half, -half])
        found = self.weigh(_WIDENING * z, wanted)
        wider = size * np.log(_WIDENING) - (_WIDENING**2 - 1) * np.vecdot(z, z) / 2
        return found._replace(log_weight=found.log_weight + wider)


def guesses_for(population: Population, layout: Layout) -> int:
    """How many guesses each draw can afford."""
    spare = _SPARE_ENTRIES / (len(population) * (len(layout) + 1))
    return int(2 ** np.floor(np.log2(np.clip(spare, _GUESSES, _MAX_GUESSES))))


def log_likelihoods(population: Population, records: Sequence[Layout]) -> Floats:
    """Log density of each record (columns) in each draw (rows), in the data's units."""
    layout = Layout.joined(records)
    if len(layout) == 0:
        return np.zeros((len(population), len(records)))
    guesses, variances = guesses_for(population, layout), []

    def score(numbered: tuple[int, Population]) -> Floats:
        rng, block = np.random.default_rng(numbered[0]), numbered[1]
        if not block.model.environment.markov:
            return _whiten(block, layout).log_likelihood
        logs = np.array([r.sample(guesses, rng).log_weight for r in Chained.each(block, layout)])
        total = log_sum(logs, axis=1)
        with np.errstate(invalid="ignore"):
            squares = np.exp(2 * (logs - total[:, None])).sum(axis=1) - 1 / logs.shape[1]
        variances.append(np.nan_to_num(squares).mean(axis=0))
        return total - np.log(logs.shape[1])

    found = np.concatenate(in_threads(score, list(enumerate(_blocks(population, layout)))))
    if variances and np.mean(variances, axis=0).max() > _ROUGH**2:
        warnings.warn(
            f"Under {population.model.label} a unit's record fits several sets of effects, so its "
            "score and its forecast are rough.",
            ApproximationWarning,
            stacklevel=2,
        )
    return np.where(np.diff(layout.offsets) > 0, found, 0.0)


def traced_states(population: Population, record: Layout) -> Floats:
    """The law of a chain's state at a record's start and after each step, given all of it."""
    some, rng, laws = population.thin(_TRACED_DRAWS), np.random.default_rng(0), []
    guesses = min(guesses_for(some, record), max(_GUESSES, 1024 // len(some)))
    for records in Chained.each(some, record):
        found = records.sample(guesses, rng, chain.TRACE)
        count, log_weight = len(found.log_weight), found.log_weight[:, 0]
        after = found.trace[:-count].reshape(count, len(record), found.trace.shape[1])
        whole = np.concatenate([found.trace[-count:, None], after], axis=1)
        laws.append(np.tensordot(np.exp(log_weight - log_sum(log_weight)), whole, 1))
    return np.mean(laws, axis=0)
