"""Subset simulation: reach a rare level in stages, each ten times rarer than the last.

A stage keeps the top tenth of its samples, and grows a Markov chain from each that stays above
them. Chains that descend from different samples of the first stage are all but independent, so
the scatter between these families gives the error, with every correlation counted (Chan and Lai).
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from degbayes.kernels.compiling import Floats, Integers
from degbayes.prediction.numerics import slices
from degbayes.rare.batches import Normals, generator
from degbayes.rare.estimator import Estimator, Root, Settings
from degbayes.rare.process import Process
from degbayes.rare.results import Figure

_SAMPLES = 12_000  # nine stages, which reach 1e-9, then take under 1e5 calls
_FEWEST_SAMPLES = 1000
_MOST_NUMBERS = 4 * 10**7  # in the chains' states, of which there are up to three copies
_LENGTH = 10
_ACCEPTANCE = 0.44
_LOG_RAREST = math.log(1e-20)
_FEW_FAMILIES = 5
_FEW = (
    "A figure rests on the descendants of a handful of samples, so even its error is uncertain. "
    "Raise size."
)
_PLATEAU = (
    "The maximum stopped rising. It may be bounded, or only flat there, and subset simulation "
    "cannot cross a plateau. Return a quantity that keeps rising on the way to failure."
)
_UNSEEN = (
    "Subset simulation follows the ways to the level that raise the maximum early. One that shows "
    "no sign of itself until it is rare can be missed, and the error does not allow for that."
)


class _Chains(NamedTuple):
    """The inputs of some samples, their peaks, and the first-stage sample that each comes from."""

    states: Floats
    peaks: Floats
    families: Integers

    def take(self, rows: Integers) -> "_Chains":
        return _Chains(self.states[rows], self.peaks[rows], self.families[rows])

    def keep_best(self, others: "_Chains") -> None:
        """Swap in those of as many others that have higher peaks."""
        worst, best = np.argsort(self.peaks), np.argsort(-others.peaks)
        better = others.peaks[best] > self.peaks[worst]
        for own, new in zip(self, others, strict=True):
            own[worst[better]] = new[best[better]]


class _Stage(NamedTuple):
    """Samples, highest first, given a peak above ``floor``; that has the probability ``mass``."""

    floor: float
    log_mass: float
    parents: int
    peaks: Floats
    families: Integers


def _propose(
    process: Process, stride: float, states: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A move that leaves the normal law as it is, and the peaks that it leads to."""
    moved = Normals(rng)(*states.shape)
    moved *= stride
    moved += math.sqrt(1 - stride**2) * states
    return moved, process.peaks(moved)


class SubsetSimulation(Estimator[Process]):
    """For any function of normal numbers."""

    name = "subset simulation"
    needs = "any process"
    kind = Process

    def __init__(self, process: Process, settings: Settings) -> None:
        super().__init__(process, settings)
        fitting = max(_MOST_NUMBERS // process.inputs * _LENGTH, _FEWEST_SAMPLES)
        self._chains = math.ceil((settings.size or min(_SAMPLES, fitting)) / _LENGTH)
        self._size = self._chains * _LENGTH
        self._rng, self._stride = generator(settings.seed), 0.6
        self._stages: list[_Stage] = []

    def figures(self, peaks: Floats) -> list[Figure]:
        self._climb(lambda floor, _: floor >= float(peaks.max()))
        return [self._figure(peak) for peak in peaks]

    def roots(self, probabilities: Floats) -> list[Root]:
        self._climb(lambda _, log_mass: log_mass < math.log(probabilities.min() * 1.001))
        roots = []
        for log in np.log(probabilities):
            peak = min(self._quantile(log), self._stages[-1].peaks[0])
            at = self._figure(peak)
            if math.isinf(at.error):
                roots.append(Root(peak, peak, peak if at.upper <= log else np.inf, at))
            else:
                lower, upper = (self._quantile(log + at.log - end) for end in (at.lower, at.upper))
                roots.append(Root(peak, lower, upper, at))
        return roots

    def _climb(self, enough: Callable[[float, float], bool]) -> None:
        """Add stages until the floor and the log mass of the next would be enough."""
        count = self._chains
        chains = _Chains(np.zeros((count, self.process.inputs)), np.zeros(count), np.arange(count))
        floor, log_mass, parents = -math.inf, 0.0, self._size
        while True:
            best, peaks, families = self._grow(chains, floor)
            order = np.argsort(-peaks)
            self._stages.append(_Stage(floor, log_mass, parents, peaks[order], families[order]))
            # Samples that tie with the new floor are left behind, and are counted out.
            floor = peaks[order[count]]
            if not (above := np.flatnonzero(best.peaks > floor)).size:
                if not enough(np.nextafter(floor, -np.inf), log_mass):
                    self.cautions.append(_PLATEAU)
                return
            log_mass, parents = log_mass + math.log(len(above) / self._size), len(above)
            if enough(floor, log_mass) or log_mass < _LOG_RAREST:
                return
            self.notes.append(_UNSEEN)
            del chains
            chains = best.take(np.resize(self._rng.permutation(above), count))

    def _grow(self, chains: _Chains, floor: float) -> tuple[_Chains, Floats, Integers]:
        """Run the chains. Keep every peak and family, but only the best tenth of the inputs."""
        peaks, families = [], []
        for link in range(_LENGTH):
            if not self._stages:
                self._move(chains, 1.0, None)
                chains.families[:] = link * self._chains + np.arange(self._chains)
            elif link:
                miss = self._move(chains, self._stride, floor) - _ACCEPTANCE
                self._stride = min(self._stride * math.exp(1.5 * miss), 1.0)
            if not link:
                best = chains.take(np.arange(self._chains))
            else:
                best.keep_best(chains)
            peaks.append(chains.peaks.copy())
            families.append(chains.families.copy())
        return best, np.concatenate(peaks), np.concatenate(families)

    def _move(self, chains: _Chains, stride: float, floor: float | None) -> float:
        """Move each chain that stays above the floor, and return the share that did."""
        parts, moved = slices(self._chains, self.process.batch), 0
        task, states = partial(_propose, self.process, stride), [chains.states[k] for k in parts]
        results = self.settings.executor.map(task, states, self._rng.spawn(len(parts)))
        for part, (proposed, peaks) in zip(parts, results, strict=True):
            taken = np.ones(len(peaks), dtype=bool) if floor is None else peaks > floor
            np.copyto(chains.states[part], proposed, where=taken[:, None])
            np.copyto(chains.peaks[part], peaks, where=taken)
            moved += int(taken.sum())
        self.calls += self._chains
        return moved / self._chains

    def _figure(self, peak: float) -> Figure:
        stage = [each for each in self._stages if each.floor <= peak][-1]
        hits, interval = stage.families[stage.peaks > peak], self.settings.interval
        if stage is self._stages[0]:
            return Figure.counted(len(hits), self._size, interval)
        if not len(hits):
            # Only the chains' different starts count as trials.
            reached = self._from_families(stage, stage.families)
            return Figure.at_most(reached.upper + Figure.counted(0, stage.parents, interval).upper)
        return self._from_families(stage, hits)

    def _from_families(self, stage: _Stage, hits: Integers) -> Figure:
        log = stage.log_mass + math.log(len(hits) / self._size)
        squares = (np.bincount(hits) / len(hits)) ** 2
        if (overlap := squares.sum()) * _FEW_FAMILIES > 1:
            self.cautions.append(_FEW)
        if overlap == 1:
            earlier = np.nextafter(stage.floor, -np.inf)
            return Figure.at_most(self._figure(earlier).upper)
        error = math.sqrt(max(overlap - 1 / self._size, 0.0) / (1 - overlap))
        freedom = overlap**2 / (squares**2).sum()
        return Figure.around(log, error, stats.t.ppf((1 + self.settings.interval) / 2, freedom))

    def _quantile(self, log: float) -> float:
        """The lowest peak that is passed with at most this log probability."""
        if log >= 0:
            return -math.inf
        stage = [each for each in self._stages if each.log_mass > log][-1]
        rank = int(self._size * math.exp(log - stage.log_mass) + 1e-6)
        return stage.peaks[min(rank, self._size - 1)] if rank else math.inf
