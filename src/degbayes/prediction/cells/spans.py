"""The cells that lie between two levels, in each draw of a model that works in cells."""

from typing import NamedTuple, Self

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.parts.cells import effect_slopes
from degbayes.parts.whitening import stacked
from degbayes.posterior.population import Population


class Span(NamedTuple):
    """Each cell's width, the log of the median unit's mean time over it, and the effects' slopes.

    The last two have the draws first, and all have the cells last.
    """

    widths: Floats
    log_times: Floats
    slopes: Floats

    @classmethod
    def between(cls, population: Population, edges: Floats) -> Self:
        """The cells between ``edges``: one row for all draws, or one for each."""
        model, given = population.model, population.given(1)
        start, end = edges[..., :-1], edges[..., 1:]
        shape = len(population), start.shape[-1]
        with np.errstate(all="ignore"):
            rise = model.scale.rise(np, start, end, *given)
            log_times = np.log(np.maximum(rise, 0) / given[0]["rate"])
            slopes = effect_slopes(
                np, model, model.varying, model.law.middle(np, start, end), *given
            )
        return cls(np.abs(end - start), np.broadcast_to(log_times, shape), stacked(slopes, *shape))
