"""A diffusion's view of one unit's future. Its last level is all that its record has to say."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from degbayes.errors import ApproximationWarning, ComputationError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.diffusions.contour import PDF
from degbayes.kernels.process import ABOVE, PASSAGE, PASSED
from degbayes.prediction.diffusions.levels import log_level_tails
from degbayes.prediction.diffusions.life import missed_tolerance
from degbayes.prediction.diffusions.motion import Motion
from degbayes.prediction.diffusions.passage import Passage
from degbayes.prediction.diffusions.starts import Start
from degbayes.prediction.diffusions.transitions import log_transitions
from degbayes.prediction.diffusions.units import DiffusionUnits
from degbayes.prediction.numerics import log_sum
from degbayes.prediction.outlook import Outlook

_DRAWS, _UNIT_DRAWS, _MAX_ENTRIES = 500, 200, 16
#: A search for a quantile strays to probabilities below this, whose error is of no account.
_LOG_NEGLIGIBLE = -50.0
_ROUGH = 0.01


class DiffusionOutlook(Outlook):
    """Lives come from the exit-time solver, and levels from the transition density."""

    def _reduced(self, budget: int, draws: int | None) -> Self:
        kept = self.population.thin(draws or (_UNIT_DRAWS if self.seen else _DRAWS))
        entries = self.entries.thin(kept.model.sign * self.entries.level, _MAX_ENTRIES)
        return replace(self, population=kept, entries=entries)

    def units(
        self, draws: Integers, rng: np.random.Generator, threshold: float = np.nan
    ) -> DiffusionUnits:
        return DiffusionUnits(self.population.take(draws), *self.beginnings(len(draws), rng))

    @property
    def draws_lives(self) -> bool:
        return False

    def rough_life(self, threshold: float, since: float) -> tuple[float, float]:
        found = self._passages(threshold)
        return found[0][2].rough_life() if found else (0.0, 1.0)

    @cached_property
    def _motion(self) -> Motion:
        return Motion.of_draws(self.population)

    @cached_property
    def _kept(self) -> dict[float, list[tuple[float, float, Passage]]]:
        return {}

    def _passages(self, level: float) -> list[tuple[float, float, Passage]]:
        """For each age at which units begin short of a level: it, its weight, and their way."""
        if level not in self._kept:
            (ages, starts, weights), side = self.entries, self.population.model.sign
            short, (low, high) = side * (level - starts) > 0, self._motion.equation.domain
            self._kept[level] = []
            for age in np.unique(ages[short & (low < level < high)]):
                own = short & (ages == age)
                start = Start.among(starts[own], weights[own])
                way = Passage.of_diffusion(self._motion, start, level, side, None)
                self._kept[level].append((age, weights[own].sum(), way))
        return self._kept[level]

    def _evaluate(self, kind: int, ages: Floats, levels: Floats) -> Floats:
        if kind not in (PASSED, PASSAGE):
            each = [self._at_instant(kind, *asked) for asked in zip(ages, levels, strict=True)]
            return np.stack(each, axis=1)
        found = np.empty((3, len(ages), len(self)))
        for level in np.unique(levels):
            found[:, levels == level] = self._law(ages[levels == level], float(level), kind)
        return found[:PDF] if kind == PASSED else found[PDF:]

    def _law(self, ages: Floats, level: float, kind: int) -> Floats:
        """Log survival, distribution and density of the age at passage."""
        _, starts, weights = self.entries
        past = self.population.model.sign * (level - starts) <= 0
        passages = self._passages(level)
        with np.errstate(divide="ignore"):
            settled = np.log([0.0 if passages else weights[~past].sum(), weights[past].sum(), 0.0])
        found = np.broadcast_to(settled[:, None, None], (3, len(ages), len(self)))
        asked = slice(PDF) if kind == PASSED else slice(PDF, None)
        for age, weight, passage in passages:
            logs, errors = passage.law(ages - age)
            logs = np.fmax(logs, -np.inf)
            total = log_sum(logs)[asked]
            matters = np.isfinite(total) & (total >= _LOG_NEGLIGIBLE)
            error = errors[asked][matters].max(initial=0.0)
            if error > max(passage.tolerance, _ROUGH * (len(self) > 1)):
                missed_tolerance(error, passage.tolerance, "The law of the life")
            found = np.logaddexp(found, np.log(weight) + logs)
        return found

    def _at_instant(self, kind: int, age: float, level: float) -> Floats:
        (low, high), found, doubt = self._motion.equation.domain, [], 0.0
        for begun, start, weight in zip(*self.entries, strict=True):
            if kind == ABOVE:
                logs, own = log_level_tails(self._motion, start, age - begun, level)
                logs = logs[:: self.population.model.sign]
            elif age > begun and low < level < high:
                step = np.array([[start], [level], [age - begun]])
                logs, doubts = log_transitions(self._motion, *step)[:, None, :, 0]
                own = float(np.median(doubts))
            else:
                logs, own = np.full((1, len(self)), -np.inf), 0.0
            found.append(logs + np.log(weight))
            doubt = max(doubt, own if log_sum(logs).min() > _LOG_NEGLIGIBLE else 0.0)
        if doubt > _ROUGH:
            words = (
                f"The law of the level at age {age:g} did not settle. That age may be very long "
                "beside the time in which the drift acts, or paths may reach an end of the domain. "
                "Ask about an earlier age, or about a first passage."
            )
            if not doubt < 0.5:
                raise ComputationError(words)
            warnings.warn(words, ApproximationWarning, stacklevel=2)
        return log_sum(np.array(found), axis=0)
