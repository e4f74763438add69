"""The likelihood of readings and failures under a diffusion."""

from collections.abc import Sequence

import numpy as np

from degbayes.errors import ComputationError, ModelError
from degbayes.kernels.compiling import Floats
from degbayes.kernels.diffusions import exits
from degbayes.kernels.diffusions.contour import CDF, PDF, SF
from degbayes.kernels.process import PASSAGE, PASSED
from degbayes.parts.layout import Layout
from degbayes.parts.misfits import name_misfits
from degbayes.parts.steps import Steps
from degbayes.posterior.population import Population
from degbayes.prediction.diffusions.mesh import Mesh
from degbayes.prediction.diffusions.motion import Motion
from degbayes.prediction.diffusions.transitions import log_transitions
from degbayes.prediction.numerics import in_threads, log_between, slices

_DRAWS_AT_ONCE, _FEWEST_TO_JUDGE = 500, 5
_INVERSION_TOLERANCE, _STARTS_AT_ONCE = 1e-5, 16


def log_likelihoods(population: Population, records: Sequence[Layout]) -> tuple[Floats, Floats]:
    """Log density of each record (columns) in each draw (rows), and each draw's total doubt.

    The doubt is the error that a greater ``fineness`` would not reveal.
    """
    motion, side, fineness = Motion.of_draws(population), population.model.sign, population.fineness
    found, doubt = np.zeros((len(population), len(records))), np.zeros(len(population))
    counts = np.array([len(record) for record in records])
    limits = np.array([side * np.inf if r.limit is None else r.limit[0] for r in records])
    if counts.any():
        start, end, early, late = (
            np.concatenate([getattr(record, name) for record in records])
            for name in ("start_level", "end_level", "start_time", "end_time")
        )
        limit = limits.repeat(counts) if np.isfinite(limits).any() else None
        logs, doubts = log_transitions(motion, start, end, late - early, limit, side, fineness)
        found[:, counts > 0] = np.add.reduceat(logs, (counts.cumsum() - counts)[counts > 0], axis=1)
        doubt = doubts.sum(axis=1)

    fated = np.array([record.fate_time is not None and _waits(record).any() for record in records])
    for limit in np.unique(limits[fated]):
        units = np.flatnonzero(fated & (limits == limit))
        found[:, units] += _fates(motion, [records[i] for i in units.tolist()], limit, fineness)
    return np.where(found < np.inf, found, -np.inf), doubt


def describe_odd_steps(steps: Steps, population: Population) -> str | None:
    """Name the readings that are far less likely than the others, given the one before each."""
    if len(steps) < _FEWEST_TO_JUDGE:
        return None
    motion, spans = Motion.of_draws(population.median()), steps.spans
    gap = spans.end_time - spans.start_time
    logs = log_transitions(motion, spans.start_level, spans.end_level, gap)[0, 0]
    logs += np.log(motion.tabulate(spans.end_level)[1][0] * np.sqrt(gap))
    with np.errstate(invalid="ignore"):
        return name_misfits(steps, np.sqrt(2 * np.maximum(np.median(logs) - logs, 0)))


def _last(record: Layout) -> tuple[float, float]:
    if len(record):
        return record.end_time[-1], record.end_level[-1]
    return record.begin_time[0], record.begin_level[0]


def _waits(record: Layout) -> Floats:
    """The time from the last reading to the fate, and to the later age of a bracket."""
    later = record.fate_time if record.later_time is None else record.later_time
    return np.append(record.fate_time, later) - _last(record)[0]


def _fates(motion: Motion, records: Sequence[Layout], limit: float, fineness: float) -> Floats:
    """The log likelihood of how units ended after their last readings, by draw and unit."""
    starts, group = np.unique([_last(record)[1] for record in records], return_inverse=True)
    waits = np.array([_waits(record) for record in records])
    coarse = max(int(np.log2(fineness)), 0)

    def laws(draws: slice) -> Floats:
        some = motion.take(draws)
        try:
            mesh = Mesh(some, starts, limit)
            meshes = [mesh.ladders(coarse + k, False, slice(None)) for k in (0, 1)]
        except ModelError as error:
            raise ComputationError(f"Under some values of the parameters: {error}") from None
        found = np.full((len(some), *waits.shape, 3), -np.inf)
        found[..., SF] = 0.0
        # Neighbouring starts share their contours and eigenvalues.
        for first in range(0, len(starts), _STARTS_AT_ONCE):
            rungs = mesh.order[first : first + _STARTS_AT_ONCE]
            own = (group // _STARTS_AT_ONCE == first // _STARTS_AT_ONCE)[:, None] & (waits > 0)
            if not own.any():
                continue
            times, back = np.unique(waits[own], return_inverse=True)
            rough, fine = (
                exits.laws(*each[:4], each.rungs[rungs], times, _INVERSION_TOLERANCE / fineness**4)
                for each in meshes
            )
            with np.errstate(invalid="ignore"):
                change = np.nan_to_num((fine[0] - rough[0]) / 3).clip(-1, 1)
            logs = np.where(fine[1] < 1, fine[0] + change, -np.inf)
            found[:, own] = logs[:, group[own.nonzero()[0]] - first, back]
        return found

    size = min(_DRAWS_AT_ONCE, max(len(motion) // 2, 50))
    chunks = slices(len(motion), size)
    first, second = np.concatenate(in_threads(laws, chunks)).transpose(2, 3, 0, 1)
    between = log_between(first, second)
    kinds = np.concatenate([record.fate_kinds for record in records])
    cases = [waits[:, 1] > waits[:, 0], kinds == PASSAGE, kinds == PASSED]
    return np.select(cases, [between, first[PDF], first[CDF]], first[SF])
