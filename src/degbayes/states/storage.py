"""A fit of states as a file."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from degbayes.parts.priors import Prior
from degbayes.posterior.diagnostics import Diagnostics
from degbayes.posterior.netcdf import Format, Location
from degbayes.states.covariates import Term
from degbayes.states.histories import StateHistories
from degbayes.states.problem import StateProblem, form_of
from degbayes.states.record import StateRecord
from degbayes.states.specification import StateSpecification
from degbayes.states.structure import check_possible

FORMAT = Format("degbayes-state-fit", 1, "states")
_COLUMNS = {"unit_index": "owner", "time": "time", "state_index": "state", "row": "rows"}


def groups_of(record: StateRecord) -> dict[str, xr.Dataset]:
    """The draws and the data, as ArviZ names them."""
    data = record.problem.data
    columns = {name: getattr(data, field) for name, field in _COLUMNS.items()}
    # A column's own name may hold characters that netCDF forbids.
    for i, name in enumerate(record.problem.model.covariates):
        columns[f"covariate_{i}"] = data.covariates[name]
    observed = xr.Dataset(
        {name: ("observation", np.array(values)) for name, values in columns.items()},
        coords={"unit": list(data.units), "state": list(data.states)},
    )
    return {
        "posterior": record.posterior,
        "sample_stats": record.statistics,
        "observed_data": observed,
    }


def save(record: StateRecord, path: Location) -> None:
    """Write a fit; an existing file is replaced only by a complete one."""
    problem, data = record.problem, record.problem.data
    description = {
        "model": problem.model.model_dump(),
        "transitions": problem.form.edges.tolist(),
        "terms": [term._asdict() for term in problem.form.terms],
        "priors": {name: prior.model_dump() for name, prior in problem.priors.items()},
        "notes": problem.notes,
        "data": {
            "time_name": data.time_name,
            "source": Path(data.source).name,
            "notes": data.notes,
        },
        "diagnostics": asdict(record.diagnostics),
        "cautions": record.cautions,
        "seed": record.seed,
    }
    FORMAT.write(xr.DataTree.from_dict(groups_of(record)), description, path)


def load(path: Location) -> StateRecord:
    """Read what :func:`save` wrote."""
    return FORMAT.read(path, _rebuild)


def _rebuild(tree: xr.DataTree, about: dict[str, Any]) -> StateRecord:
    model = StateSpecification(**about["model"])
    data = _histories(tree["observed_data"].to_dataset(), model, about["data"])
    edges = np.array(about["transitions"], dtype=np.int64).reshape(-1, 2)
    # The kernels do not check their indices.
    if not np.isin(np.append(edges, data.state), np.arange(len(data.states))).all():
        raise ValueError("it names states that it does not list")
    if not (data.steps.gap > 0).all():
        raise ValueError("its times are out of order")
    check_possible(model, data, edges)
    form = form_of(model, data, edges, [Term(**term) for term in about["terms"]])
    priors = {name: Prior.parse(prior) for name, prior in about["priors"].items()}
    problem = StateProblem(model, form, priors, tuple(about["notes"]))

    posterior = tree["posterior"].to_dataset().transpose("chain", "draw", ...)
    families = dict.fromkeys(block.family for block in form.blocks)
    shape = posterior.sizes["chain"], posterior.sizes["draw"], -1
    values = np.dstack([posterior[family].to_numpy().reshape(shape) for family in families])
    statistics, diagnostics = tree["sample_stats"].to_dataset(), Diagnostics(**about["diagnostics"])
    cautions = tuple(about["cautions"])
    record = StateRecord(problem, values, statistics, diagnostics, about["seed"], cautions)
    with np.errstate(all="ignore"):
        if not np.isfinite(record.vectors).all():
            raise ValueError("some draws are not possible values")
    return record


def _histories(
    group: xr.Dataset, model: StateSpecification, about: dict[str, Any]
) -> StateHistories:
    covariates = {}
    for i, name in enumerate(model.covariates):
        values = group[f"covariate_{i}"].to_numpy()
        covariates[name] = values.astype(float if values.dtype.kind == "f" else str)
    units, states = (tuple(map(str, group[name].to_numpy())) for name in ("unit", "state"))
    owner, time, state, rows = (group[name].to_numpy().copy() for name in _COLUMNS)
    described = about["time_name"], about["source"], tuple(about["notes"])
    return StateHistories(units, states, owner, time, state, rows, covariates, *described)
