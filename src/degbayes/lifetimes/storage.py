"""Lifetime fits, and their ranking, as a file."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from degbayes.data import Failures, Histories
from degbayes.lifetimes.conditions import Conditions, parse_stresses
from degbayes.lifetimes.problem import LifetimeProblem, LifetimeSpecification
from degbayes.lifetimes.record import LifetimeRecord
from degbayes.parts.priors import Prior
from degbayes.posterior.diagnostics import Diagnostics
from degbayes.posterior.netcdf import Format, Location
from degbayes.prediction.comparison.ranking import Ranking

FORMAT = Format("degbayes-lifetime-fit", 1, "lifetimes")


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
    FORMAT.write(xr.DataTree.from_dict(groups), description, path)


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


def load(path: Location) -> tuple[dict[str, LifetimeRecord], Ranking | None]:
    """Read what :func:`save` wrote."""
    return FORMAT.read(path, _rebuild)


def _rebuild(
    tree: xr.DataTree, description: dict[str, Any]
) -> tuple[dict[str, LifetimeRecord], Ranking | None]:
    fits = enumerate(description["fits"])
    records = {about["name"]: _record(tree, _suffix(i), about) for i, about in fits}
    units = list(records.values())[-1].problem.failures.units
    about = description.get("ranking")
    return records, about and _ranking(tree["ranking"].to_dataset(), records, units, about)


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
