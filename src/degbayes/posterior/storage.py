"""A fit as one netCDF file: arrays and JSON text, and nothing that could run."""

import json
import os
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import numpy as np
import xarray as xr

from degbayes.errors import FileError
from degbayes.files import replacing
from degbayes.parts.base import Reference
from degbayes.parts.priors import Prior
from degbayes.parts.problem import Problem
from degbayes.parts.specification import Specification
from degbayes.posterior.diagnostics import Diagnostics
from degbayes.posterior.observed import describe, restore
from degbayes.posterior.record import FitRecord

FORMAT = "degbayes-fit"
FORMAT_VERSION = 1
_REMEDY = "Give a file written by `degbayes fit --out`."


def save(record: FitRecord, path: str | os.PathLike[str]) -> None:
    """Write a fit; an existing file is replaced only once the new one is complete."""
    problem, data = record.problem, record.problem.data
    description = {
        "model": problem.model.model_dump(),
        "priors": {name: prior.model_dump() for name, prior in problem.priors.items()},
        "reference": problem.reference._asdict(),
        "origin": problem.origin,
        "start": problem.start,
        "data": describe(data),
        "diagnostics": asdict(record.diagnostics),
        "seed": record.seed,
        "fineness": record.fineness,
        "doubts": record.doubts,
    }
    tree = record.idata.copy()
    tree.attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "degbayes_version": version("degbayes"),
        "description": json.dumps(description),
    }
    # Serialising in memory keeps a full disk an ordinary OSError rather than an HDF5 crash.
    content = tree.to_netcdf(engine="h5netcdf")
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def load(path: str | os.PathLike[str]) -> FitRecord:
    """Read a fit written by :func:`save`."""
    if not Path(path).is_file():
        raise FileError(f"{path}: there is no such file. {_REMEDY}")
    try:
        # An absolute path cannot be taken for a URL.
        with xr.open_datatree(Path(path).resolve(), engine="h5netcdf", phony_dims="sort") as opened:
            _check_format(path, opened.attrs)
            tree = opened.load()
    except FileError:
        raise
    except PermissionError:
        raise FileError(f"{path}: permission denied. Make the file readable.") from None
    except Exception as error:
        raise FileError(f"{path} is not a saved fit, or is damaged. {_REMEDY}") from error

    try:
        return _rebuild(tree)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise FileError(f"{path} is a damaged fit ({error}). Fit the model again.") from error


def _check_format(path: str | os.PathLike[str], attrs: dict[object, object]) -> None:
    if str(attrs.get("format")) != FORMAT:
        raise FileError(f"{path} is a netCDF file, but not a degbayes fit. {_REMEDY}")
    if int(str(attrs["format_version"])) > FORMAT_VERSION:
        raise FileError(
            f"{path} has format version {attrs['format_version']}, newer than the "
            f"{FORMAT_VERSION} that this degbayes reads. Upgrade degbayes."
        )


def _rebuild(tree: xr.DataTree) -> FitRecord:
    description = json.loads(tree.attrs["description"])
    data = restore(tree["observed_data"].to_dataset(), description["data"])
    problem = Problem(
        Specification(**description["model"]),
        data,
        description["origin"],
        description["start"],
        Reference(**description["reference"]),
        {name: Prior.parse(prior) for name, prior in description["priors"].items()},
    )
    diagnostics = Diagnostics(**description["diagnostics"])
    doubts = tuple(description["doubts"])
    record = FitRecord(
        problem, tree, diagnostics, description["seed"], description["fineness"], doubts
    )
    if not all(np.isfinite(record.population.values[name]).all() for name in problem.sampled):
        raise ValueError("some draws are not numbers")
    if record.unit_log_likelihood.shape != (len(record.scored), len(data.units)):
        raise ValueError("its draws and its units do not match")
    return record
