"""The posterior of a model of states, in coordinates that suit a sampler."""

import numpy as np

from degbayes.estimation.climbing import top
from degbayes.inference.frames import Frame
from degbayes.kernels.compiling import Floats
from degbayes.parts.priors import Gamma, LogNormal, Normal
from degbayes.states.problem import StateProblem

_STENCIL = np.array([0, 1e-5, -1e-5])


class StateDensity:
    """The log posterior and its gradient, for :func:`degbayes.inference.sampling.run_chains`.

    Under the usual priors a coordinate is an entry ``x`` of the parameter vector, whose log prior
    is ``a x - b exp(x) - c (x - m)**2 / 2``; all of those take one pass. Under any other prior it
    is that prior's free scale.
    """

    threaded = False

    def __init__(self, problem: StateProblem) -> None:
        self.problem, self.label = problem, f"the {problem.model.label} system"
        self.slots = np.flatnonzero(~problem.fixed)
        self.size = self.shared = len(self.slots)
        self._usual, self._others = np.zeros((4, self.size)), []
        priors = list(problem.priors.values())
        for i, slot in enumerate(self.slots):
            match priors[slot], problem.spans[slot]:
                case Gamma(shape=shape, rate=rate), 0:
                    self._usual[:2, i] = shape, rate
                case LogNormal(median=median, log_sd=sd), 0:
                    self._usual[2:, i] = sd**-2, np.log(median)
                case Normal(mean=mean, sd=sd), span:
                    self._usual[2:, i] = (sd * span) ** -2, mean * span
                case prior, span:
                    self._others.append((i, prior, span))

    def vectors(self, points: Floats) -> Floats:
        """A parameter vector for each row of points."""
        vectors = np.tile(self.problem.guess, (len(points), 1))
        vectors[:, self.slots] = points
        for i, prior, span in self._others:
            values = prior.from_free(points[:, i])
            vectors[:, self.slots[i]] = values * span if span else np.log(values)
        return vectors

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """Return the log density and its gradient."""
        a, b, c, m = self._usual
        with np.errstate(all="ignore"):
            wall, miss = b * np.exp(point), point - m
            logp, gradient = a @ point - wall.sum() - c @ miss**2 / 2, a - wall - c * miss
            vector, stretch = self.problem.guess.copy(), np.ones(self.size)
            vector[self.slots] = point
            for i, prior, span in self._others:
                values, logs = (
                    prior.from_free(point[i] + _STENCIL),
                    prior.log_density(point[i] + _STENCIL),
                )
                entries = values * span if span else np.log(values)
                vector[self.slots[i]], logp = entries[0], logp + logs[0]
                stretch[i], gradient[i] = (
                    (x[1] - x[2]) / (2 * _STENCIL[1]) for x in (entries, logs)
                )
            value, slopes = self.problem.form.likelihood(vector)
            logp, gradient = logp + value, gradient + slopes[self.slots] * stretch
            if not np.isfinite(logp + gradient.sum()):
                return -np.inf, np.zeros(self.size)
        return float(logp), gradient

    def mode(self) -> Frame:
        """Climb from the crude estimates, and return the frame at the top."""
        point, values = self.problem.guess[self.slots], self.problem.values(self.problem.guess)
        for i, prior, _ in self._others:
            point[i] = prior.to_free(values[self.slots[i]])
        return top(self, point, "histories")
