"""The fit of a degradation model as a file."""

from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from degbayes.parts.base import Reference
from degbayes.parts.grid import Grid
from degbayes.parts.priors import Prior
from degbayes.parts.problem import Problem
from degbayes.parts.specification import Specification
from degbayes.posterior.diagnostics import Diagnostics
from degbayes.posterior.netcdf import Format, Location
from degbayes.posterior.observed import describe, restore
from degbayes.posterior.record import FitRecord

FORMAT = Format("degbayes-fit", 1, "fit")


def save(record: FitRecord, path: Location) -> None:
    """Write a fit; an existing file is replaced only once the new one is complete."""
    problem, data = record.problem, record.problem.data
    description = {
        "model": problem.model.model_dump(),
        "priors": {name: prior.model_dump() for name, prior in problem.priors.items()},
        "reference": problem.reference._asdict(),
        "grid": problem.grid and [problem.grid.edges.tolist(), problem.grid.positive],
        "origin": problem.origin,
        "start": problem.start,
        "data": describe(data),
        "diagnostics": asdict(record.diagnostics),
        "seed": record.seed,
        "fineness": record.fineness,
        "doubts": record.doubts,
        "misfits": record.misfits,
    }
    FORMAT.write(record.idata, description, path)


def load(path: Location) -> FitRecord:
    """Read a fit written by :func:`save`."""
    return FORMAT.read(path, _rebuild)


def _rebuild(tree: xr.DataTree, description: dict[str, Any]) -> FitRecord:
    data = restore(tree["observed_data"].to_dataset(), description["data"])
    grid = description.get("grid")
    problem = Problem(
        Specification(**description["model"]),
        data,
        description["origin"],
        description["start"],
        Reference(**description["reference"]),
        {name: Prior.parse(prior) for name, prior in description["priors"].items()},
        Grid(np.array(grid[0], dtype=float), grid[1]) if grid else None,
    )
    diagnostics = Diagnostics(**description["diagnostics"])
    doubts = tuple(description["doubts"]), tuple(description.get("misfits", ()))
    record = FitRecord(
        problem, tree, diagnostics, description["seed"], description["fineness"], *doubts
    )
    if not all(np.isfinite(record.population.values[name]).all() for name in problem.sampled):
        raise ValueError("some draws are not numbers")
    if problem.model.approximate:
        return record
    if record.unit_log_likelihood.shape != (len(record.scored), len(data.units)):
        raise ValueError("its draws and its units do not match")
    return record
