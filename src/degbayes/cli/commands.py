"""The program, and the commands that start from a data file.

Each command imports what it needs as it runs, so that ``--help`` is instant.
"""

import sys
from pathlib import Path

from cyclopts import App, Parameter

import degbayes as db
from degbayes.cli import answers, screens
from degbayes.cli.options import (
    Asking,
    Fitting,
    Output,
    Reading,
    Repeated,
    Using,
    assignments,
    probabilities,
    whole_numbers,
)
from degbayes.cli.terminal import showing_progress, tell, to_json
from degbayes.errors import QuestionError
from degbayes.files import check_folder, check_writable, make_folder, write_text

app = App(
    name="degbayes",
    help="Bayesian degradation modelling: from inspection records to failure-time forecasts.",
    default_parameter=Parameter(negative=()),
    suppress_keyboard_interrupt=False,
)

_ASKING, _FITTING, _OUTPUT = Asking(), Fitting(), Output()
_READING, _USING = Reading(), Using()


def load_fit(path: Path) -> "db.Fit":
    """Open a fit of a degradation model."""
    if not isinstance(fitted := db.load(path), db.Fit):
        if isinstance(fitted, db.StateFit):
            raise QuestionError(
                f"{path} holds a system of states, which `degbayes states`, `predict` and "
                "`simulate` take. For the time left from a state, pass it to `states` with --start."
            )
        raise QuestionError(f"{path} holds lifetime laws, which only `degbayes predict` takes.")
    return fitted


@app.command(sort_key=0)
def analyze(
    data: Path,
    /,
    *,
    threshold: float | None = None,
    out: Path | None = None,
    model: Repeated = None,
    states: str | None = None,
    using: Using = _USING,
    asking: Asking = _ASKING,
    fitting: Fitting = _FITTING,
    reading: Reading = _READING,
    output: Output = _OUTPUT,
) -> None:
    """Rank the models that suit the readings, and forecast new and existing units.

    Parameters
    ----------
    data
        File of inspection records.
    threshold
        Level that counts as failure. Required, unless the models have their own.
    out
        Folder in which to keep the fits and the report.
    model
        A named model or a model file to try, in place of the automatic choice. Repeatable.
    states
        Numbers of hidden states, separated by commas, to try in each switching model.
    """
    if out:
        check_folder(out)
    settings, where = assignments(fitting.set, "--set"), using.conditions
    with answers.collecting_warnings() as warned, showing_progress(output.quiet) as progress:
        found = db.analyze(
            reading.read(data, [db.Model.named(name) for name in model or []]),
            threshold,
            stresses=reading.stress or (),
            where=where,
            models=model,
            states=whole_numbers(states, "--states") if states else (),
            settings=settings,
            progress=progress,
            **fitting.arguments,
        )
        progress("Forecasting a new unit", None)
        answer = {
            "ranking": answers.of_ranking(found.comparison),
            "life": answers.of_new_unit(found.life, asking),
            "stresses": answers.of_stresses(found.comparison.best, where, asking.interval),
            "units": answers.of_units(found.remaining, asking.quantiles, progress),
            "left_out": found.left_out,
            "data": answers.of_data(found.data),
            "seed": found.seed,
            "notes": found.notes,
            "warnings": warned,
        }
    try:
        if out:
            make_folder(out)
            for name, fitted in found.comparison.fits.items():
                fitted.save(out / f"{name}.nc")
            write_text(out / "analysis.json", to_json(answer) + "\n")
            write_text(out / "report.txt", screens.analysis(answer, brief=False) + "\n")
            if stale := sorted({p.stem for p in out.glob("*.nc")} - set(found.comparison.fits)):
                tell(f"warning: {out} also holds fits from an earlier run: {', '.join(stale)}.")
    finally:
        print(to_json(answer) if output.json else screens.analysis(answer))


@app.command(sort_key=1)
def inspect(
    data: Path, /, *, clean: bool = False, reading: Reading = _READING, output: Output = _OUTPUT
) -> None:
    """Show how a file is read.

    Parameters
    ----------
    data
        File of inspection records.
    clean
        Print the readings as sorted CSV, with columns unit,time,level.
    """
    from degbayes.data import to_csv

    if clean and output.json:
        raise QuestionError("--clean prints CSV and --json prints JSON. Choose one.")
    records = reading.read(data)
    answer = answers.of_data(records)
    if clean:
        for note in screens.weighty_notes(answer):
            tell(note)
        sys.stdout.write(to_csv(records))
    else:
        print(to_json(answer) if output.json else screens.inspection(answer))


@app.command(sort_key=2)
def fit(
    data: Path,
    /,
    *,
    model: str,
    out: Path | None = None,
    threshold: float | None = None,
    interval: float = 0.9,
    fitting: Fitting = _FITTING,
    reading: Reading = _READING,
    output: Output = _OUTPUT,
) -> None:
    """Fit one model.

    Parameters
    ----------
    data
        File of inspection records.
    model
        A named model (see `degbayes models`), or a model file.
    out
        netCDF file in which to save the fit.
    threshold
        Level that counts as failure. Failures in the data need it, and forecasts default to it.
    interval
        Probability of the credible intervals.
    """
    probabilities(str(interval), "--interval")
    if out:
        check_writable(out, sparing=[data, model, reading.failures or ""])
    chosen = db.Model.named(model, assignments(fitting.set, "--set"))
    chosen = chosen.changed(
        stresses=(*chosen.stresses, *(reading.stress or ())),
        threshold=chosen.threshold if threshold is None else threshold,
    )
    records = reading.read(data, [chosen])
    with showing_progress(output.quiet) as progress:
        fitted = chosen.fit(records, progress=progress, **fitting.arguments)
    answer = answers.of_fit(fitted, interval)
    try:
        if out:
            fitted.save(out)
    finally:
        print(to_json(answer) if output.json else screens.posterior(fitted, answer))
