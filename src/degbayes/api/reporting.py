"""The content of the HTML report."""

import hashlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from degbayes.api.fit import Fit
from degbayes.data import Inspections, to_csv
from degbayes.phrases import conditions, number, percent, probability
from degbayes.report.page import Picture, picture, render

if TYPE_CHECKING:
    from degbayes.api.analysis import Analysis

_MOST_UNITS = 50


def page(
    found: "Analysis", shares: list[float], interval: float, late: tuple[str, ...], command: str
) -> str:
    """The whole report; ``late`` are the cautions that its own figures earned."""
    life, comparison, checks, data = found.life, found.comparison, found.checks, found.data
    table = found.remaining.table(shares)
    units = table.iloc[np.lexsort([table[min(shares)], table["failed"]])[:_MOST_UNITS]]
    chances = life.to_frame(interval).map(probability)
    chances.columns = pd.Index(["probability", *(percent(0.5 + s * interval / 2) for s in (-1, 1))])
    ranking = comparison.table.drop(columns="repaired").round(2)
    used = [fit for name, fit in comparison.fits.items() if comparison.weights[name] > 0]
    reasons: dict[str, list[str]] = {}
    for name, reason in found.left_out.items():
        reasons.setdefault(reason.rstrip("."), []).append(name)
    backtest = (
        checks.backtest.verdict
        if checks.backtest
        else " ".join(checks.notes) or "None was asked for."
    )
    return render(
        {
            "data": replace(data, source=Path(data.source).name),
            "conditions": f" at {conditions(life.where)}" if life.where else "",
            "limit": life.limit,
            "quantiles": list(zip(shares, np.atleast_1d(life.quantile(shares)), strict=True)),
            "infinity": np.inf,
            "urgency": _urgency(table, min(shares), data.labels.time),
            "cautions": list(dict.fromkeys([*found.cautions, *late])),
            "verdict": checks.verdict,
            "pictures": _pictures(found, interval),
            "life": chances,
            "units": units.rename(columns={"time": "last seen"} | {q: percent(q) for q in shares}),
            "more_units": len(table) - len(units),
            "columns": _columns(data),
            "notes": [*data.notes, *found.notes],
            "ranking": ranking if ranking["elpd"].notna().any() else None,
            "left_out": [f"{', '.join(names)}: {reason}." for reason, names in reasons.items()],
            "checked": checks.model,
            "paths": checks.paths.rename(columns={"lower": "5%", "upper": "95%"}).round(3),
            "backtest": backtest,
            "sensitivity": checks.sensitivity.round(3),
            "fits": [_posterior(fit, interval) for fit in used],
            "seed": found.seed,
            "digest": hashlib.sha256(to_csv(data).encode(errors="replace")).hexdigest(),
            "command": command,
        }
    )


def _urgency(table: pd.DataFrame, share: float, time: str) -> str:
    words, waits = (
        f"{table['failed'].sum():,} of the {len(table):,} units have failed.",
        table[share],
    )
    if not np.isfinite(waits := waits[~table["failed"]]).any():
        return words
    return (
        f"{words} The most urgent of the rest is {waits.idxmin()}, with a {percent(share)} chance "
        f"of failing within {number(waits.min())} ({time}) of when it was last seen."
    )


def _columns(data: Inspections) -> pd.DataFrame:
    arrays = [("time", data.columns.time, data.time), ("level", data.columns.level, data.level)]
    if stresses := data.stresses:
        arrays += [
            ("stress", *pair) for pair in zip(stresses.columns, stresses.values.T, strict=True)
        ]
    rows: list[tuple[Any, ...]] = [
        (role, name, x.min(), x.max()) for role, name, x in arrays if len(x)
    ]
    rows.insert(0, ("unit", data.columns.unit or "(none)", np.nan, np.nan))
    return pd.DataFrame(rows, columns=["role", "column", "from", "to"]).set_index("role")


def _posterior(fit: Fit, interval: float) -> dict[str, Any]:
    ends = {"lower": percent((1 - interval) / 2), "upper": percent((1 + interval) / 2)}
    sizes = fit.idata["posterior"].sizes
    return {
        "model": str(fit.model),
        "summary": fit.summary(interval).rename(columns=ends),
        "priors": [f"{name} ~ {prior}" for name, prior in fit.priors.items()],
        "diagnostics": str(fit.diagnostics),
        "seed": fit.seed,
        "chains": sizes["chain"],
        "draws": sizes["draw"],
    }


def _pictures(found: "Analysis", interval: float) -> dict[str, list[Picture]]:
    life, comparison, remaining = found.life, found.comparison, found.remaining
    best, band = comparison.best, dict[str, Any](interval=interval)
    pictures = {
        "life": [
            picture(partial(life.plot, **band), "The probability that a new unit has failed."),
            picture(
                partial(life.plot, scale="probability", **band),
                "The same on probability axes, which show early failures.",
            ),
        ],
        "units": [],
        "ranking": [],
    }
    if len(found.data):
        caption = "Every record, and the future of a few running units."
        pictures["units"].append(picture(partial(remaining.plot_paths, None, **band), caption))
    if running := list(remaining.failed.values()).count(False):
        height = max(3.8, 0.17 * min(running, 30) + 1)
        caption = "The time left to each running unit."
        pictures["units"].append(picture(partial(remaining.plot, **band), caption, height))
    if best.model.environment.switches and not best.model.approximate and len(found.data):
        caption = f"One unit's hidden states, under {best.model.label}."
        pictures["units"].append(picture(partial(best.plot_states, None), caption))
    held = {k: v for k, v in life.where.items() if isinstance(v, float)}
    for column in held if held == life.where else ():
        draw = partial(comparison.plot_stress, column, found.threshold, where=held, **band)
        pictures["life"].append(picture(draw, f"Life against {column}."))
    if comparison.table["elpd"].count() > 1:
        height = 0.25 * len(comparison.table) + 1.3
        pictures["ranking"].append(picture(comparison.plot, "The models, best first.", height))
    return pictures
