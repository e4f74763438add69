"""The data of a fit, as arrays and a description that a file can hold."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from degbayes.data import Columns, Design, Failures, Histories, Inspections
from degbayes.data.origins import Origins


def observed_group(data: Inspections) -> xr.Dataset:
    """The arrays, as the ``observed_data`` group."""
    readings = {"unit_index": data.owner, "time": data.time, "level": data.level, "row": data.rows}
    arrays: dict[str, Any] = {name: ("reading", values) for name, values in readings.items()}
    if stresses := data.stresses:
        arrays["spell_unit_index"] = "spell", stresses.owner
        arrays["spell_since"] = "spell", stresses.since
        arrays["spell_stress"] = ("spell", "stress"), stresses.values
        arrays["stressed_until"] = "unit", stresses.recorded_until
    if data.thresholds is not None:
        arrays["threshold"] = "unit", data.thresholds
    if data.origins:
        arrays["new_at"] = "unit", data.origins.instants
    if failures := data.failures:
        arrays["working_at"] = "unit", failures.lower
        arrays["failed_by"] = "unit", failures.upper
        arrays["failure_row"] = "unit", failures.rows
    copies = {name: (dims, np.array(values)) for name, (dims, values) in arrays.items()}
    return xr.Dataset(copies, coords={"unit": list(data.units)})


def describe(data: Inspections) -> dict[str, Any]:
    """All that the arrays leave out."""
    return {
        "design": data.design,
        "columns": data.columns._asdict(),
        "source": Path(data.source).name,
        "notes": data.notes,
        "stresses": data.stresses and data.stresses.columns,
        "threshold_column": data.threshold_column,
        "status_column": data.status_column,
        "failures": data.failures and Path(data.failures.source).name,
        "dated_in": data.origins and data.origins.measure,
    }


def restore(group: xr.Dataset, about: dict[str, Any]) -> Inspections:
    """Invert :func:`observed_group` and :func:`describe`."""
    arrays = {name: variable.to_numpy().copy() for name, variable in group.items()}
    units, columns = (
        tuple(str(unit) for unit in group["unit"].to_numpy()),
        Columns(**about["columns"]),
    )

    def offsets(owner: str) -> np.ndarray:
        return np.searchsorted(arrays[owner], np.arange(len(units) + 1))

    stresses = failures = None
    if about["stresses"]:
        spells = offsets("spell_unit_index"), arrays["spell_since"], arrays["spell_stress"]
        stresses = Histories(tuple(about["stresses"]), *spells, arrays["stressed_until"])
    if about["failures"]:
        ages = arrays["working_at"], arrays["failed_by"], arrays["failure_row"]
        failures = Failures(units, *ages, stresses, columns.time, about["failures"])
    return Inspections(
        units,
        offsets("unit_index"),
        arrays["time"],
        arrays["level"],
        arrays["row"],
        Design(about["design"]),
        columns,
        about["source"],
        tuple(about["notes"]),
        stresses,
        arrays.get("threshold"),
        failures,
        Origins(about["dated_in"], arrays["new_at"]) if about.get("dated_in") else None,
        threshold_column=about["threshold_column"],
        status_column=about["status_column"],
    )
