"""The posterior of a lifetime model, in coordinates that suit a sampler."""

import numpy as np

from degbayes.estimation.climbing import top
from degbayes.inference.frames import Frame
from degbayes.kernels.compiling import Floats
from degbayes.lifetimes.exposure import Exposures
from degbayes.lifetimes.problem import LifetimeProblem, typical_ages

_STEP = 1e-5


class LifetimeDensity:
    """The log posterior and its gradient, for :func:`degbayes.inference.sampling.run_chains`.

    Coordinates are the priors' free scales, with two exceptions under the default priors.

    When most units are still running, the data fix the share that has failed, and the scale
    follows the shape along a thin curve. So the first coordinate is the law's standard score at a
    typical failure, which straightens that curve.

    The data bound that score on one side only if nothing failed, and a coefficient likewise if
    all failures came at one stress. The posterior is then a wide prior cut off by a steep wall,
    and passing the coordinate through ``sinh`` gives the two a like width.
    """

    threaded = False

    def __init__(self, problem: LifetimeProblem) -> None:
        self.problem, self.label = problem, f"the {problem.model.label} law"
        self.size = self.shared = len(problem.sampled)
        self._stencil = _STEP * np.vstack(
            [np.zeros(self.size), np.eye(self.size), -np.eye(self.size)]
        )
        self._centre = problem.vectors(
            {name: np.array([prior.centre]) for name, prior in problem.sampled.items()}
        )

        ages, failed = typical_ages(problem.failures), problem.failures.failed
        units = np.flatnonzero(failed if failed.any() else ages == ages.max())
        exposures = Exposures(problem.conditions, units, ages[units])
        coefficients, shares = self._centre[0, 2:], np.full(len(units), 1 / len(units))
        logs = exposures.logs(coefficients)
        self._pivot_excess = exposures.pull_back(coefficients, logs, shares)
        self._pivot = logs.mean() - self._pivot_excess @ coefficients
        self._scatter = float(np.std(np.log(ages[ages > 0])))

        self._coordinates = []
        for name, prior in problem.sampled.items():
            slot, default = problem.slots[name], name not in problem.model.priors
            self._coordinates.append((slot, prior, default, default and problem.one_sided[slot]))

    def unpack(self, points: Floats) -> tuple[Floats, Floats]:
        """Parameter vectors and log prior densities, for rows of points."""
        vectors, log_prior = self._centre.repeat(len(points), axis=0), np.zeros(len(points))
        law, score = self.problem.law, None
        for x, (slot, prior, default, walled) in zip(points.T, self._coordinates, strict=True):
            if walled:
                x, log_prior = np.sinh(x), log_prior + np.logaddexp(x, -x)
            if slot == 0 and default:
                score = x
                continue
            if walled:
                step = law.from_score(np.ones(1), np.exp(vectors[:, 1]))[0]
                step /= self.problem.conditions.spans[slot - 2]
                x, log_prior = prior.to_free(x * step), log_prior + np.log(step)
            vectors[:, slot] = np.log(prior.from_free(x)) if slot < 2 else prior.from_free(x)
            log_prior += prior.log_density(x)
        if score is not None:
            y, log_slope = law.from_score(score, np.exp(vectors[:, 1]))
            vectors[:, 0] = log_scale = self._pivot + vectors[:, 2:] @ self._pivot_excess - y
            log_prior += self._coordinates[0][1].log_density(log_scale) + log_slope
        return vectors, log_prior

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """Return the log density and its gradient."""
        with np.errstate(all="ignore"):
            # Priors carry no derivatives, and one batch of central differences serves them all.
            vectors, log_prior = self.unpack(point + self._stencil)
            log_likelihood, slopes = self.problem.likelihood(vectors[0])
            moved = (vectors[1:] - vectors[0]) @ slopes + log_prior[1:]
            gradient = (moved[: self.size] - moved[self.size :]) / (2 * _STEP)
            logp = log_likelihood + log_prior[0]
            if not np.isfinite(logp + gradient.sum()):
                return -np.inf, np.zeros(self.size)
        return float(logp), gradient

    def log_densities(self, points: Floats) -> Floats:
        """The log density at each row of points."""
        with np.errstate(all="ignore"):
            vectors, log_prior = self.unpack(points)
            return np.fmax(log_prior + self.problem.likelihood.totals(vectors), -np.inf)

    def mode(self) -> Frame:
        """Climb from a law wide enough for all the data, and return the frame at the top."""
        wide = self.problem.law.widening * np.log(max(self._scatter, 1.0))
        point = np.array(
            [
                (wide if slot == 1 else 0.0) if default else float(prior.to_free(prior.centre))
                for slot, prior, default, _ in self._coordinates
            ]
        )
        return top(self, point, "failures")
