"""Maximum likelihood for a model of states."""

import numpy as np
import pandas as pd

from degbayes.errors import DataError
from degbayes.estimation.estimates import MaximumLikelihood
from degbayes.estimation.newton import maximise, observed_information
from degbayes.kernels.compiling import Floats
from degbayes.states.density import StateDensity
from degbayes.states.problem import StateProblem

_STEP = 1e-4
#: Less curvature than this is a standard error above 100, in a logarithm.
_LOOSE = 1e-4
FEW_JUMPS = 5


def maximum_likelihood(problem: StateProblem) -> MaximumLikelihood:
    """Climb from the posterior mode, with no priors but the fixed values.

    The top is often on an edge, where a rate is 0 or an effect infinite. The likelihood and the
    other estimates still have limits there, and those are returned.
    """
    form, density = problem.form, StateDensity(problem)
    start = density.vectors(density.mode().centre[None])[0]
    axes = np.eye(len(start))[~problem.fixed & ~form.redundant(problem.fixed)]

    def objective(point: Floats) -> tuple[float, Floats, Floats]:
        vector = start + point @ axes
        value, gradient = form.likelihood(vector)
        information = observed_information(lambda x: form.likelihood(x)[1], vector, axes, _STEP)
        return value, axes @ gradient, information

    with np.errstate(all="ignore"):
        summit = maximise(objective, np.zeros(len(axes)))
        curvatures, directions = np.linalg.eigh(summit.information)
        pull = objective(summit.point)[1] @ directions
    if not pull**2 @ (1 / np.maximum(curvatures, _LOOSE)) < 1e-3:
        raise DataError(
            f"{problem.data.source}: the {problem.model.label} likelihood has no maximum, as when "
            "the stays before some jump are too few or all alike. Use the posterior, whose priors "
            "keep it finite."
        )

    top, nudges = start + summit.point @ axes, _STEP * directions.T @ axes
    listed = form.listing(np.vstack([top, start, top + nudges, top - nudges]))
    fixed = {name for name, known in zip(problem.priors, problem.fixed, strict=True) if known}
    names = [name for name, (x, *_) in listed.items() if name not in fixed and np.ptp(x) > 0]
    values = np.array([listed[name][0] for name in names])
    estimates, before = values[:, 0], values[:, 1]
    slopes = np.subtract(*np.split(values[:, 2:], 2, axis=1)) / (2 * _STEP)

    firm = curvatures > _LOOSE
    loose = np.linalg.norm(slopes[:, ~firm], axis=1) > 0.02 * np.linalg.norm(slopes, axis=1)
    covariance = slopes[:, firm] / curvatures[firm] @ slopes[:, firm].T
    covariance[loose] = covariance[:, loose] = np.nan
    vanished = np.array([name.startswith(("rate", "probability")) for name in names])
    vanished &= estimates < 1e-3 * before
    estimates = np.where(loose, np.where(vanished, 0, np.nan), estimates)

    cautions = []
    if loose.any():
        cautions.append(
            f"The likelihood has no peak in {', '.join(np.array(names)[loose])}: it is highest "
            "at 0 or without bound, or is flat. The other estimates are their limits there."
        )
    if rare := [t for t, n in zip(form.transitions, form.seen, strict=True) if n < FEW_JUMPS]:
        cautions.append(
            "Estimates and standard errors hold for large samples, but these were seen fewer "
            f"than {FEW_JUMPS} times: {', '.join(rare)}."
        )
    return MaximumLikelihood(
        pd.Series(estimates, index=names),
        pd.DataFrame(covariance, index=names, columns=names),
        float(summit.value),
        problem.reference,
        tuple(cautions),
    )
