"""The program, and the commands that start from a data file.

Each command imports what it needs as it runs, so that ``--help`` is instant.
"""

import json
import sys
from collections.abc import Sequence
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
    Working,
    assignments,
    check_interval,
    probabilities,
    whole_numbers,
)
from degbayes.cli.terminal import showing_progress, tell, to_json
from degbayes.cli.working import at_work
from degbayes.errors import DegbayesWarning, QuestionError, announce
from degbayes.files import check_folder, check_writable, make_folder, write_text
from degbayes.progress import Progress

app = App(
    name="degbayes",
    help="Bayesian degradation modelling: from inspection records to failure-time forecasts.",
    default_parameter=Parameter(negative=()),
    suppress_keyboard_interrupt=False,
)

_ASKING, _FITTING, _OUTPUT = Asking(), Fitting(), Output()
_READING, _USING, _WORKING = Reading(), Using(), Working()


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


def fit_files(paths: Sequence[Path]) -> list[Path]:
    """The paths, with each folder replaced by the fits in it."""
    return [
        file for path in paths for file in (sorted(path.glob("*.nc")) if path.is_dir() else [path])
    ]


def _strays(folder: Path) -> list[str]:
    """Name the fits in a folder that the last analysis written there did not make."""
    try:
        ranking = json.loads((folder / "analysis.json").read_text(encoding="utf-8"))["ranking"]
        others = sorted({p.stem for p in folder.glob("*.nc")} - {row["fit"] for row in ranking})
    except (OSError, ValueError, LookupError, TypeError):
        return []
    words = (
        f"{folder} also holds fits from an earlier run: {', '.join(others)}. Commands that are "
        "given the folder use them too; move any that should not count."
    )
    return [words] * bool(others)


def load_fits(paths: Sequence[Path]) -> dict[str, "db.Fit"]:
    """Open fits, and those in any folders, under names that differ."""
    files = fit_files(paths)
    if not files:
        raise QuestionError(f"{paths[0]} holds no saved fit. Give a fit, or a folder of them.")
    if len(set(files)) < len(files):
        raise QuestionError("The same fit is given twice. Name each one once.")
    announce(DegbayesWarning(words) for path in paths for words in _strays(path))
    loaded = {path: load_fit(path) for path in files}
    labels = [fitted.model.label for fitted in loaded.values()]
    return {
        label if labels.count(label) == 1 else f"{label} ({path})": fitted
        for label, (path, fitted) in zip(labels, loaded.items(), strict=True)
    }


def load_stack(paths: Sequence[Path], progress: Progress) -> "db.Fit | db.Comparison":
    """One fit, or the stack of several."""
    fits = load_fits(paths)
    return db.compare(fits, progress=progress) if len(fits) > 1 else fits.popitem()[1]


@app.command(sort_key=0)
def analyze(
    data: Path,
    /,
    *,
    threshold: float | None = None,
    out: Path | None = None,
    model: Repeated = None,
    states: str | None = None,
    no_backtest: bool = False,
    using: Using = _USING,
    asking: Asking = _ASKING,
    fitting: Fitting = _FITTING,
    reading: Reading = _READING,
    working: Working = _WORKING,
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
    no_backtest
        Skip the backtest of the best model, which takes one more fit.
    """
    if out:
        check_folder(out)
    settings, where = assignments(fitting.set, "--set"), using.conditions
    shares = list(probabilities(asking.quantiles, "--quantiles").values())
    with at_work(output.quiet, working.scheduler) as (warned, progress, executor):
        found = db.analyze(
            reading.read(data, [db.Model.named(name) for name in model or []]),
            threshold,
            stresses=reading.stress or (),
            where=where,
            models=model,
            states=whole_numbers(states, "--states") if states else (),
            settings=settings,
            backtest=not no_backtest,
            executor=executor,
            progress=progress,
            **fitting.arguments,
        )
        progress("Forecasting a new unit", None)
        answer = {
            "ranking": answers.of_ranking(found.comparison),
            "life": answers.of_new_unit(found.life, asking),
            "stresses": answers.of_stresses(found.comparison.best, where, asking.interval),
            "units": answers.of_units(
                found.remaining.table(shares, progress, executor=executor), asking.quantiles
            ),
            "checks": answers.of_checks(found.checks),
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
            asked = {
                "quantiles": shares,
                "interval": asking.interval,
                "command": answers.COMMAND.get(),
            }
            found.report(out / "report.html", **asked)  # type: ignore[arg-type]
            announce(map(DegbayesWarning, _strays(out)))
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
    check_interval(interval)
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
