"""One model's mean chance of passing a level: from its draws if they serve, or by importance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from degbayes.errors import ComputationError
from degbayes.kernels.compiling import Floats
from degbayes.posterior.population import Population
from degbayes.posterior.record import FitRecord
from degbayes.prediction.numerics import effective_size, log_sum
from degbayes.prediction.tails.adapting import Sampler
from degbayes.prediction.tails.chances import Chances
from degbayes.prediction.tails.samples import Sample

#: With a larger relative error, the error itself is too uncertain to report.
_ROUGHEST = 0.2
_FEWEST_CARRYING = 40
_REPLICATES = 16
_SLACK, _SIGMAS = 0.15, 5.0
_PRIOR_TUG = 1.0


class Estimate(NamedTuple):
    """A log probability and its relative standard error.

    Attributes
    ----------
    fault : str
        Why it is not to be trusted; empty if it is.
    resampled : bool
        Whether it comes from importance sampling.
    """

    log: float
    error: float
    fault: str = ""
    resampled: bool = False


class Estimator:
    """Answers one question about any levels, for a fit or for known parameters."""

    def __init__(
        self,
        population: Population,
        record: FitRecord | None,
        chances: Chances,
        rng: np.random.Generator,
    ) -> None:
        self.record, self.chances = record, chances
        # Known parameters are repeated, to show the error of the sum over a unit's effects.
        self._draws = (
            population.thin(len(chances.outlook))
            if record
            else population.take(np.zeros(_REPLICATES if population.model.varying else 1, int))
        )
        exact = not population.model.approximate
        self._sampler = Sampler(record, chances, rng) if record and exact else None
        self._by_draw: dict[float, Floats] = {}
        self._failure = ""

    def _logs(self, level: float) -> Floats:
        if level not in self._by_draw:
            self._by_draw[level] = self.chances.logs(self._draws, level)
        return self._by_draw[level]

    def by_draw(self, level: float) -> Floats:
        """The log chance in each of some equally likely draws."""
        return self._logs(level) if self.record else np.array([self._plain(level).log])

    def _plain(self, level: float) -> Estimate:
        logs = self._logs(level)
        mean = float(log_sum(logs) - np.log(len(logs)))
        if mean == -np.inf:
            return Estimate(mean, np.inf, "no sampled unit comes that far")
        spread = np.exp(logs - mean).std()
        size = min(len(logs), self.record.diagnostics.min_ess if self.record else np.inf)
        error = float(spread / np.sqrt(size))
        # Parameters too rare for any draw could add more than all the draws do.
        unseen = self.record is not None and mean < -np.log(len(logs))
        thin = error > _ROUGHEST or (unseen and effective_size(logs) < len(logs) / 2)
        return Estimate(mean, error, "a few samples carry it all" if thin else "")

    def _draws_serve(self, level: float) -> bool:
        if self._sampler is None:
            return True
        plain = self._plain(level)
        return plain.error <= self._sampler.goal and plain.log > -np.log(len(self._draws))

    def adapt(self, levels: Sequence[float]) -> bool:
        """Prepare for some levels, and tell whether that may have changed their estimates."""
        return self._resample(levels, settle=False)

    def settle(self, levels: Sequence[float]) -> None:
        """Make the estimates final, at levels that were prepared for."""
        self._resample(levels, settle=True)

    def _resample(self, levels: Sequence[float], settle: bool) -> bool:
        hard = [level for level in levels if not self._draws_serve(level)]
        if self._sampler is None or self._failure or not hard:
            return False
        try:
            if settle:
                self._sampler.settle(hard)
                return True
            return any([self._sampler.adapt(x, self._draws, self._logs(x)) for x in hard])  # noqa: C419
        except (ComputationError, np.linalg.LinAlgError):
            self._failure = "the model cannot be computed at the parameters that would carry it"
            return False

    def _sample(self, level: float) -> Sample | None:
        usable = self._sampler and not self._failure and not self._draws_serve(level)
        return self._sampler.sample if self._sampler and usable else None

    def log_mean(self, level: float) -> float:
        """The best value so far, unchecked; it varies smoothly, which suits a search."""
        sample = self._sample(level)
        return float(log_sum(sample.log_parts(level))) if sample else self._plain(level).log

    def estimate(self, level: float) -> Estimate:
        """The value, with its error and any fault."""
        plain, sample = self._plain(level), self._sample(level)
        if sample is None:
            return plain._replace(fault=plain.fault and (self._failure or plain.fault))
        if (log := self.log_mean(level)) == -np.inf:
            return plain
        found = Estimate(min(log, 0.0), sample.error(level), resampled=True)
        if found.error > _ROUGHEST or effective_size(sample.log_parts(level)) < _FEWEST_CARRYING:
            fault = "importance sampling of the parameters did not converge"
        elif self._strays(sample):
            fault = "the posterior, sampled afresh, does not agree with the fit's draws"
        else:
            return found
        return max(plain, found)._replace(fault=fault) if plain.fault else plain

    def _strays(self, sample: Sample) -> bool:
        """Whether a sample puts the posterior's mean elsewhere than the fit does."""
        assert self._sampler is not None
        assert self.record is not None
        mean = np.exp(sample.log_weight) @ self._sampler.standardised(sample.points)
        variance = 1 / effective_size(sample.log_weight) + 1 / self.record.diagnostics.min_ess
        return bool(np.abs(mean).max() > _SLACK + _SIGMAS * np.sqrt(variance))

    def leaning_on(self, level: float) -> list[str]:
        """The parameters whose priors are much lower where the mean comes from than elsewhere."""
        if not (sample := self._sample(level)) or not self.estimate(level).resampled:
            return []
        assert self._sampler is not None
        parts, possible = sample.log_parts(level), sample.log_weight > -np.inf
        shift = (np.exp(parts - log_sum(parts)) - np.exp(sample.log_weight))[possible]
        priors = self._sampler.parameters.log_priors(sample.points[possible])
        return [name for name, logs in priors.items() if shift @ logs < -_PRIOR_TUG]
