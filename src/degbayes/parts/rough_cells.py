"""First estimates for a model that works in cells."""

import numpy as np

from degbayes.parts.base import Reference, Scales
from degbayes.parts.cells import Cells
from degbayes.parts.course import Course
from degbayes.parts.environments import LognormalRate
from degbayes.parts.gaussian import effect_names
from degbayes.parts.priors import Fixed, Prior
from degbayes.parts.rough import Anchor, maximise
from degbayes.parts.steps import Steps
from degbayes.parts.unit_effects import spread_name
from degbayes.parts.whitening import Whitening, whiten

_TYPICAL_SPREAD = 0.1


def refine(
    steps: Steps, reference: Reference, priors: dict[str, Prior], first: dict[str, float]
) -> tuple[dict[str, float], Anchor | None]:
    """Complete first values; if the sampler carries the effects, fit a stand-in to anchor them."""
    model, layout = steps.model, steps.everything()
    first = first | {spread_name(name): _TYPICAL_SPREAD for name in model.varying}
    names = effect_names(model, layout)
    if not names or not model.environment.markov:
        return first, None

    moving = [k for k in ("rate", *model.law.coefficients) if not isinstance(priors[k], Fixed)]
    columns, stand_in = list(dict.fromkeys(names + moving)), LognormalRate()
    cells = Cells(Course(np, model, layout, first, reference), columns)
    covariance = np.diag([_TYPICAL_SPREAD**2 if k in names else 1e-12 for k in columns])[None]

    def filtered(values: dict[str, float]) -> Whitening:
        return whiten(cells, stand_in.scatter(np, values), covariance)

    widths = layout.widths[layout.width_index]
    scales = Scales(
        sigma=first["sigma"], gap=np.median(widths), span=widths.sum() / len(steps.counts)
    )
    best = maximise(
        stand_in.default_priors(scales),
        {},
        lambda v: filtered(v).log_likelihood.sum(),
        smooth=False,
    )
    found, own = filtered(best), slice(len(names))
    information = found.information[0].transpose(1, 2, 0)
    point = np.array([np.log(first[k]) if k == "rate" else first[k] for k in moving])
    coupling = information[own, [columns.index(name) for name in moving]]
    return first, Anchor(
        names, moving, point, found.score[0].T[own], information[own, own], coupling
    )
