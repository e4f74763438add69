"""Maximum likelihood for a lifetime model."""

import numpy as np
import pandas as pd

from degbayes.errors import DataError
from degbayes.estimation.estimates import MaximumLikelihood
from degbayes.estimation.newton import maximise, observed_information
from degbayes.kernels.compiling import Floats
from degbayes.lifetimes.density import LifetimeDensity
from degbayes.lifetimes.problem import LifetimeProblem

_STEP = 1e-5
_LEAST_SCATTER = 1e-7
_FEW_FAILURES = 10


def maximum_likelihood(problem: LifetimeProblem) -> MaximumLikelihood:
    """Climb from the posterior mode, with no priors but the fixed values."""
    failures, count = problem.failures, int(problem.failures.failed.sum())
    if count == 0:
        raise DataError(
            f"{failures.source}: no unit has failed, so the likelihood has no maximum. Use fit, "
            "which can still show how long lives must at least be."
        )
    density, names = LifetimeDensity(problem), list(problem.sampled)
    start = density.unpack(density.mode().centre[None])[0][0]
    slots, spans = [problem.slots[name] for name in names], problem.conditions.spans
    sizes = np.append([1.0, 1.0], 1 / np.where(spans > 0, spans, 1.0))
    axes = np.diag(sizes)[slots]

    def objective(point: Floats) -> tuple[float, Floats, Floats]:
        vector = start + point @ axes
        scatter = np.exp(problem.law.widening * vector[1])
        value, gradient = problem.likelihood(vector)
        step = _STEP * min(1.0, scatter)
        information = observed_information(lambda x: problem.likelihood(x)[1], vector, axes, step)
        return value if scatter > _LEAST_SCATTER else -np.inf, axes @ gradient, information

    with np.errstate(all="ignore"):
        summit = maximise(objective, np.zeros(len(names)))
    if not summit.found:
        raise DataError(
            f"{failures.source}: the {problem.model.label} likelihood has no maximum, because "
            f"the failures do not bound {names[summit.loosest]}. It takes failures at more ages "
            "and stresses; or fix that parameter, or use fit, whose priors keep it finite."
        )

    values = problem.values(start + summit.point @ axes)
    slopes = [values[name] if s < 2 else sizes[s] for name, s in zip(names, slots, strict=True)]
    covariance = np.linalg.inv(summit.information) * np.outer(slopes, slopes)
    return MaximumLikelihood(
        pd.Series({name: float(values[name]) for name in names}),
        pd.DataFrame(covariance, index=names, columns=names),
        summit.value,
        problem.conditions.reference,
        few_failures(count),
    )


def few_failures(count: int) -> tuple[str, ...]:
    """The caution that large-sample standard errors earn on a small sample."""
    if count >= _FEW_FAILURES:
        return ()
    return (
        f"With only {count} failure{'s' * (count != 1)}, the estimates may be far off, and their "
        "standard errors and intervals too small: these hold for large samples.",
    )
