"""The commands that start from saved fits. None of them imports PyMC."""

import math
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import degbayes as db
from degbayes.cli import answers, screens
from degbayes.cli.commands import app, fit_files, load_fits, load_stack
from degbayes.cli.lifetimes import predict_lifetime
from degbayes.cli.options import (
    Asking,
    Output,
    Reading,
    Using,
    Working,
    probabilities,
    starting_level,
)
from degbayes.cli.states import predict_states
from degbayes.cli.terminal import to_json
from degbayes.cli.working import at_work
from degbayes.errors import QuestionError
from degbayes.files import check_writable, write_text

_ASKING, _OUTPUT, _READING, _USING = Asking(), Output(), Reading(), Using()
_WORKING = Working()


@app.command(sort_key=3)
def predict(
    fit: Path,
    /,
    *,
    threshold: float | None = None,
    start: float | None = None,
    using: Using = _USING,
    asking: Asking = _ASKING,
    output: Output = _OUTPUT,
) -> None:
    """Forecast the life of a new unit.

    Parameters
    ----------
    fit
        A saved fit.
    threshold
        Level that counts as failure. Required, unless the fit has its own.
    start
        Level of the new unit at time 0. By default, the fit's --start, or as its units began.
    """
    fitted = db.load(fit)
    if not isinstance(fitted, db.Fit):
        if isinstance(fitted, db.StateFit):
            if threshold is not None:
                raise QuestionError(f"{fit} holds states, with no level. Drop --threshold.")
            predict_states(fitted, start, using.where, asking, output)
            return
        if threshold is not None or start is not None:
            raise QuestionError(
                f"{fit} holds lifetime laws, with no level. Drop --threshold and --start."
            )
        predict_lifetime(fitted, using.conditions or {}, asking, output)
        return
    with at_work(output.quiet) as (warned, progress, _):
        life = fitted.failure_time(threshold, start=start, where=using.conditions)
        progress("Forecasting", None)
        answer = answers.of_new_unit(life, asking)
    answer["stresses"] = answers.of_stresses(fitted, using.conditions, asking.interval)
    answer |= {"model": fitted.model.label, "notes": fitted.notes, "warnings": warned}
    text = screens.join(
        screens.life(answer, fitted.data.labels._asdict()), screens.stresses(answer["stresses"])
    )
    print(to_json(answer) if output.json else screens.from_fit(fitted, text, warned))


@app.command(sort_key=4)
def remaining(
    fit: Path,
    data: Path | None = None,
    /,
    *,
    threshold: float | None = None,
    quantiles: str = _ASKING.quantiles,
    start: str | None = None,
    out: Path | None = None,
    chunk: int | None = None,
    using: Using = _USING,
    reading: Reading = _READING,
    working: Working = _WORKING,
    output: Output = _OUTPUT,
) -> None:
    """Forecast the time left to each unit after it was last seen.

    Parameters
    ----------
    fit
        A saved fit, or the folder of `analyze --out`, whose fits are stacked.
    data
        Whole records of the units to forecast. The default is the fitted units.
    threshold
        Level that counts as failure. Required, unless the fit has its own.
    quantiles
        Probabilities, separated by commas, whose times to report.
    start
        Level at time 0 of units not read then, or "first"; by default, as in the fit.
    out
        CSV file for every unit's row; the screen then shows only the most urgent.
    chunk
        Number of units in each piece of work. It changes no result.
    """
    if out:
        check_writable(out, sparing=[*fit_files([fit]), data or "", reading.failures or ""])
    shares = list(probabilities(quantiles, "--quantiles").values())
    if threshold is not None and reading.threshold_column:
        raise QuestionError("Give --threshold or --threshold-column, not both.")
    with at_work(output.quiet, working.scheduler) as (warned, progress, executor):
        fitted = load_stack([fit], progress)
        records = reading.to_forecast(data, fitted)
        lives = fitted.remaining_life(
            records, threshold, start=starting_level(start), where=using.conditions
        )
        table = lives.table(shares, progress, chunk=chunk, executor=executor)
    units = answers.of_units(table, quantiles)
    read = answers.of_data(records)
    levels = set(lives.thresholds.tolist())
    level = levels.pop() if len(levels) == 1 else math.nan
    limit = "each unit's own" if math.isnan(level) else f"{level:g}"
    best = fitted if isinstance(fitted, db.Fit) else fitted.best
    answer = {"units": units, "threshold": level, "model": best.model.label, "data": read}
    answer |= {"notes": lives.notes, "warnings": warned}
    head = screens.heading(read, [*lives.notes, f"{screens.models(fitted)} Threshold: {limit}."])
    try:
        if out:
            from degbayes.data.export import frame_to_csv

            write_text(out, frame_to_csv(table.loc[:, ~table.columns.duplicated()].reset_index()))
    finally:
        if output.json:
            print(to_json(answer))
        else:
            rows = screens.units(units, records.labels._asdict(), brief=out is not None)
            print(screens.join(head, rows, screens.cautions(warned)))


@app.command(sort_key=5)
def compare(
    *fits: Annotated[Path, Parameter(required=True)],
    threshold: float | None = None,
    start: float | None = None,
    using: Using = _USING,
    asking: Asking = _ASKING,
    working: Working = _WORKING,
    output: Output = _OUTPUT,
) -> None:
    """Rank saved fits of the same readings, by leaving out whole units.

    Parameters
    ----------
    fits
        Saved fits, or folders of them.
    threshold
        Also forecast the life of a new unit to this level, from the stacked models.
    start
        Level of that unit at time 0.
    """
    named = load_fits(fits)
    with at_work(output.quiet, working.scheduler) as (warned, progress, executor):
        comparison = db.compare(named, executor=executor, progress=progress)
        ranking = answers.of_ranking(comparison)
        answer: answers.Answer = {"ranking": ranking, "notes": comparison.notes, "warnings": warned}
        blocks = [screens.ranking(ranking), screens.notes(comparison.notes)]
        if threshold is not None:
            answer["life"] = answers.of_new_unit(
                comparison.failure_time(threshold, start=start, where=using.conditions), asking
            )
            blocks.append(screens.life(answer["life"], comparison.best.data.labels._asdict()))
    print(to_json(answer) if output.json else screens.join(*blocks, screens.cautions(warned)))
