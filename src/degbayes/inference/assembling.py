"""Draws laid out as ArviZ takes them."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from degbayes.kernels.compiling import Floats, Integers
from degbayes.parts.problem import Problem
from degbayes.posterior.observed import observed_group


def sample_stats(statistics: Mapping[str, ArrayLike]) -> xr.Dataset:
    """A sampler's statistics, each indexed by chain and draw."""
    found = xr.Dataset({k: (("chain", "draw"), np.array(v)) for k, v in statistics.items()})
    return found.assign_coords({name: np.arange(size) for name, size in found.sizes.items()})


def assemble(
    problem: Problem,
    values: Mapping[str, Floats],
    statistics: xr.Dataset,
    scores: Floats | None,
    scored: Integers | None = None,
) -> xr.DataTree:
    """``values`` have their chains end to end. ``scores`` are by chain, scored draw and unit."""
    dims = {name: quantity.dims for name, quantity in problem.model.quantities.items()}
    coords = {**statistics.coords, "unit": list(problem.data.units)}
    shape = statistics.sizes["chain"], statistics.sizes["draw"]
    posterior = {
        name: (("chain", "draw", *dims.get(name, ("unit",))), x.reshape(*shape, *x.shape[1:]))
        for name, x in values.items()
        if name not in problem.fixed
    }
    groups = {
        "posterior": xr.Dataset(posterior, coords | problem.model.coords),
        "sample_stats": statistics,
        "observed_data": observed_group(problem.data),
    }
    if scores is not None:
        labels = coords if scored is None else coords | {"draw": scored}
        groups["log_likelihood"] = xr.Dataset(
            {"record": (("chain", "draw", "unit"), scores)}, labels
        )
    return xr.DataTree.from_dict(groups)
