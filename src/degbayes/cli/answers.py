"""Results as plain dictionaries. Their keys are the ``--json`` interface."""

import math
from contextvars import ContextVar
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from degbayes.cli.options import Asking, probabilities

if TYPE_CHECKING:
    import pandas as pd

    import degbayes as db

type Answer = dict[str, Any]

#: The command that is running, as it was typed.
COMMAND = ContextVar("command", default="")


def of_data(data: "db.Inspections") -> Answer:
    """How a file was read."""
    from degbayes.data.trend import clear_direction

    stresses = data.stresses
    return {
        "source": data.source,
        "units": len(data.units),
        "readings": len(data),
        "design": str(data.design),
        "direction": clear_direction(data),
        "columns": data.columns._asdict(),
        "time_unit": data.labels.time,
        "time_range": _range(data.time),
        "level_range": _range(data.level),
        "stresses": {c: _range(v) for c, v in zip(stresses.columns, stresses.values.T, strict=True)}
        if stresses
        else {},
        "threshold_range": None if data.thresholds is None else _range(data.thresholds),
        "failures": int(data.failures.failed.sum()) if data.failures else None,
        "notes": list(data.notes),
    }


def _range(values: Any) -> list[float]:
    return [float(values.min()), float(values.max())] if len(values) else [math.nan] * 2


def of_stresses(fit: "db.Fit", where: Any, interval: float) -> Answer | None:
    """A fit's stress coefficients, and its acceleration factors against the conditions of use."""
    if fit.model.acceleration is None:
        return None
    columns = {stress.column for stress in fit.model.stresses}
    # In a stack, the conditions may also name another model's stresses.
    own = {name: where[name] for name in columns} if where and columns <= where.keys() else where
    factors = fit.acceleration(own, interval)
    return {
        "model": fit.model.label,
        "coefficients": fit.summary(interval)
        .loc[list(fit.model.acceleration.declared)]
        .to_dict(orient="index"),
        "relative_to": "use" if where else "the mildest test",
        "acceleration": [
            {"stress": dict(zip(factors.index.names, tested, strict=True)), **row}  # type: ignore[call-overload]
            for tested, row in factors.to_dict(orient="index").items()
        ],
        "interval": interval,
    }


def of_fit(fit: "db.Fit", interval: float) -> Answer:
    """A posterior's parameters, priors and checks."""
    return {
        "model": fit.model.label,
        "parameters": fit.summary(interval).to_dict(orient="index"),
        "interval": interval,
        "reference": fit.reference._asdict()
        | {"stresses": {s.column: s.reference for s in fit.model.stresses}},
        "direction": "falling" if fit.model.sign < 0 else "rising",
        "stresses": of_stresses(fit, None, interval),
        "priors": {name: str(prior) for name, prior in fit.priors.items()},
        "diagnostics": asdict(fit.diagnostics) | {"converged": fit.diagnostics.converged},
        "data": of_data(fit.data),
        "seed": fit.seed,
        "notes": list(fit.notes),
        "warnings": list(fit.record.cautions),
    }


def of_life(life: "db.Life", asking: Asking) -> Answer:
    """The failure time of a new unit."""
    times = asking.times or life.landmarks().tolist()
    band, wanted = (
        life.cdf_band(times, asking.interval),
        probabilities(asking.quantiles, "--quantiles"),
    )
    return {
        "threshold": life.threshold,
        "times": times,
        "failure_probability": band.mean.tolist(),
        "lower": band.lower.tolist(),
        "upper": band.upper.tolist(),
        "interval": asking.interval,
        "quantiles": dict(zip(wanted, life.quantile(list(wanted.values())).tolist(), strict=True)),
        "never": life.never,
    }


def of_new_unit(life: "db.Life", asking: Asking) -> Answer:
    """The failure time of a new unit that degrades, and what is assumed of it."""
    return of_life(life, asking) | {"limit": life.limit, "start": life.start, "where": life.where}


def of_units(table: "pd.DataFrame", quantiles: str) -> list[Answer]:
    """The time left to each unit, from the table of those quantiles."""
    wanted = probabilities(quantiles, "--quantiles")
    return [
        {
            "unit": unit,
            "failed": failed,
            "quantiles": dict(zip(wanted, times, strict=True)),
            "last_time": time,
            "last_level": level,
        }
        for unit, time, level, failed, *times in table.itertuples(name=None)
    ]


def of_ranking(comparison: "db.Comparison") -> list[Answer]:
    """The models, best first."""
    rows = comparison.table.to_dict(orient="records")
    return [
        {"model": fit.model.label, "fit": name, **row, "converged": fit.diagnostics.converged}  # type: ignore[dict-item]
        for (name, fit), row in zip(comparison.fits.items(), rows, strict=True)
    ]


def of_checks(checks: "db.Checks") -> Answer:
    """Whether a model fits."""
    keys = "coverage", "interval", "crps", "p_misses", "p_bias", "passed", "verdict"
    return {
        "model": checks.model,
        "passed": checks.passed,
        "verdict": checks.verdict,
        "paths": checks.paths.reset_index().to_dict(orient="records"),
        "sensitivity": checks.sensitivity.reset_index().to_dict(orient="records"),
        "backtest": checks.backtest and {key: getattr(checks.backtest, key) for key in keys},
    }
