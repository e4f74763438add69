"""The tails as PyMC models, to extend or to sample another way."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from degbayes.extremes.bins import Bins
from degbayes.extremes.curves import Curves, log_peaks_of, log_probability_of
from degbayes.extremes.density import LawDensity
from degbayes.extremes.laws import ExtremeLaw
from degbayes.extremes.shapes import EXTRA_LOG_SD, INDEX_SD, Shape, log_share_allowed
from degbayes.inference.building import add_prior
from degbayes.kernels.compiling import Floats


def tail_model(
    bins: Bins, shapes: Mapping[str, Shape], typical: Curves, levels: Floats, places: Floats
) -> pm.Model:
    """The counts, with equal odds on the shapes; ``places`` are the levels on the fitted scale."""
    with pm.Model(coords={"shape": list(shapes), "level": levels}) as graph:
        above = int(bins.above[0])
        share = pm.Beta("share_above", 0.5, 0.5, initval=above / bins.total)
        pm.Binomial("above", bins.total, share, observed=above)
        scale = pt.exp(pm.Flat("log_scale", initval=np.log(typical.scale)))
        index = pm.Normal("pareto_index", 0, INDEX_SD, initval=min(typical.pareto_index, -1e-3))
        extra = pm.LogNormal("extra", 0, EXTRA_LOG_SD)

        fits, tails = [], []
        for shape in shapes.values():
            given = bins, log_peaks_of(pt, share), scale
            curvature = index - shape.curves(*given, 0.0, extra).pareto_index
            allowed = pt.le(curvature, 0) if shape.gaussian else pt.constant(True)
            curves = shape.curves(*given, pt.where(allowed, curvature, 0.0), extra)
            fit = bins.log_shares(pt, curves) @ bins.counts
            fits.append(
                pt.where(allowed, fit - log_share_allowed(pt, pt.erfc, shape, curves), -np.inf)
            )
            tails.append(log_probability_of(pt, curves.log_peaks - curves.depth(pt, places)))
        pm.Potential("counts", pt.logsumexp(pt.stack(fits)))
        pm.Deterministic("shape_probability", pt.special.softmax(pt.stack(fits)), dims="shape")
        if len(levels):
            pm.Deterministic("log_probability", pt.stack(tails), dims=("shape", "level"))
    return graph


def law_model(law: ExtremeLaw) -> pm.Model:
    """An extreme value law's model of its peaks, which starts at the mode."""
    start = law.unpack(LawDensity(law).mode().centre[None])[0]
    with pm.Model() as graph:
        values: dict[str, Any] = {}
        for name, prior in law.priors.items():
            arguments = prior.pymc_arguments() | {"initval": start[name].item()}
            values[name] = add_prior(name, prior, arguments)[None]
        pm.Potential("peaks", law.log_likelihood(pt, values, law.peaks))
    return graph
