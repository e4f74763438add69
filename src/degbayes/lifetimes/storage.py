"""Lifetime fits as one netCDF file: arrays and JSON text, and nothing that could run."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from degbayes.data import Failures, Histories
from degbayes.errors import FileError
from degbayes.files import replacing
from degbayes.lifetimes.conditions import Conditions, parse_stresses
from degbayes.lifetimes.problem import LifetimeProblem, LifetimeSpecification
from degbayes.lifetimes.record import LifetimeRecord
from degbayes.parts.priors import Prior
from degbayes.posterior.diagnostics import Diagnostics
from degbayes.prediction.ranking import Ranking

FORMAT = "degbayes-lifetime-fit"
FORMAT_VERSION = 1
_REMEDY = "Give a file written by `degbayes lifetimes --out`."

type Location = str | os.PathLike[str]


def groups_of(record: LifetimeRecord) -> dict[str, xr.Dataset]:
    """The draws and the data, as ArviZ names them."""
    failures, histories = record.problem.failures, record.problem.conditions.histories
    columns = {"lower": failures.lower, "upper": failures.upper, "row": failures.rows}
    groups = {
        "posterior": record.posterior,
        "sample_stats": record.statistics,
        "observed_data": xr.Dataset(
            {name: ("unit", np.array(values)) for name, values in columns.items()},
            coords={"unit": list(failures.units)},
        ),
    }
    if histories.columns:
        groups["constant_data"] = xr.Dataset(
            {
                "unit_index": ("spell", histories.owner),
                "since": ("spell", np.array(histories.since)),
                "value": (("spell", "stress"), np.array(histories.values)),
            },
            coords={"stress": list(histories.columns)},
        )
    return groups


def save(records: Mapping[str, LifetimeRecord], ranking: Ranking | None, path: Location) -> None:
    """Write one fit, or ranked ones; an existing file is replaced only by a complete one."""
    groups, description = dict[str, xr.Dataset](), dict[str, Any](fits=[])
    for i, (name, record) in enumerate(records.items()):
        groups |= {group + _suffix(i): content for group, content in groups_of(record).items()}
        description["fits"].append({"name": name} | _describe(record))
    if ranking is not None:
        description["ranking"] = {"notes": ranking.notes, "cautions": ranking.cautions}
        table, by_unit = ranking.table.loc[list(records)], ranking.by_unit[list(records)]
        groups["ranking"] = xr.Dataset(
            {column: ("fit", table[column].to_numpy()) for column in table}
            | {"by_unit": (("unit", "fit"), by_unit.to_numpy(dtype=float))}
        )
    tree = xr.DataTree.from_dict(groups)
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


def _suffix(position: int) -> str:
    return f"_{position + 1}" if position else ""


def _describe(record: LifetimeRecord) -> dict[str, Any]:
    problem, failures = record.problem, record.problem.failures
    return {
        "model": problem.model.model_dump(),
        "stresses": [stress.model_dump() for stress in problem.conditions.stresses],
        "priors": {name: prior.model_dump() for name, prior in problem.priors.items()},
        "data": {
            "time": failures.time,
            "source": Path(failures.source).name,
            "notes": failures.notes,
        },
        "diagnostics": asdict(record.diagnostics),
        "seed": record.seed,
    }


def holds_lifetimes(path: Location) -> bool:
    """Whether a path is a saved lifetime fit; false for anything that cannot be opened."""
    try:
        with _open(path) as opened:
            return str(opened.attrs.get("format")) == FORMAT
    except Exception:
        return False


def _open(path: Location) -> xr.DataTree:
    if not Path(path).is_file():
        raise FileError(f"{path}: there is no such file. {_REMEDY}")
    # An absolute path cannot be taken for a URL.
    return xr.open_datatree(Path(path).resolve(), engine="h5netcdf", phony_dims="sort")


def load(path: Location) -> tuple[dict[str, LifetimeRecord], Ranking | None]:
    """Read what :func:`save` wrote."""
    try:
        with _open(path) as opened:
            if str(opened.attrs.get("format")) != FORMAT:
                raise FileError(f"{path} is a netCDF file, but not a lifetime fit. {_REMEDY}")
            if (found := int(str(opened.attrs["format_version"]))) > FORMAT_VERSION:
                raise FileError(
                    f"{path} has format version {found}, newer than the {FORMAT_VERSION} that "
                    "this degbayes reads. Upgrade degbayes."
                )
            tree = opened.load()
    except FileError:
        raise
    except PermissionError:
        raise FileError(f"{path}: permission denied. Make the file readable.") from None
    except Exception as error:
        raise FileError(f"{path} is not a saved fit, or is damaged. {_REMEDY}") from error

    try:
        description = json.loads(tree.attrs["description"])
        fits = enumerate(description["fits"])
        records = {about["name"]: _record(tree, _suffix(i), about) for i, about in fits}
        units = list(records.values())[-1].problem.failures.units
        about = description.get("ranking")
        return records, about and _ranking(tree["ranking"].to_dataset(), records, units, about)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise FileError(f"{path} is a damaged fit ({error}). Fit the model again.") from error


def _record(tree: xr.DataTree, suffix: str, about: dict[str, Any]) -> LifetimeRecord:
    observed, histories = tree["observed_data" + suffix], None
    units = tuple(str(unit) for unit in observed["unit"].to_numpy())
    if about["stresses"]:
        spells = tree["constant_data" + suffix]
        histories = Histories(
            tuple(str(column) for column in spells["stress"].to_numpy()),
            np.searchsorted(spells["unit_index"].to_numpy(), np.arange(len(units) + 1)),
            spells["since"].to_numpy().copy(),
            spells["value"].to_numpy().copy(),
        )
    lower, upper, rows = (observed[name].to_numpy().copy() for name in ("lower", "upper", "row"))
    time, source, notes = (about["data"][key] for key in ("time", "source", "notes"))
    failures = Failures(units, lower, upper, rows, histories, time, source, tuple(notes))
    problem = LifetimeProblem(
        LifetimeSpecification(**about["model"]),
        failures,
        Conditions.of(parse_stresses(about["stresses"]), failures),
        {name: Prior.parse(prior) for name, prior in about["priors"].items()},
    )
    posterior, statistics = (tree[g + suffix].to_dataset() for g in ("posterior", "sample_stats"))
    diagnostics = Diagnostics(**about["diagnostics"])
    record = LifetimeRecord(problem, posterior, statistics, diagnostics, about["seed"])
    with np.errstate(all="ignore"):
        if not np.isfinite(record.vectors).all():
            raise ValueError("some draws are not numbers")
    return record


def _ranking(
    group: xr.Dataset, names: Mapping[str, object], units: tuple[str, ...], about: dict[str, Any]
) -> Ranking:
    table = group.drop_vars("by_unit").to_dataframe().set_axis(pd.Index(list(names), name="model"))
    if not (np.isclose(table["weight"].sum(), 1) and (table["weight"] >= 0).all()):
        raise ValueError("its weights do not sum to 1")
    scores = group["by_unit"].to_numpy()
    by_unit = pd.DataFrame(scores, pd.Index(units[: len(scores)], name="unit"), list(names))
    return Ranking(table, by_unit, tuple(about["notes"]), tuple(about["cautions"]))
