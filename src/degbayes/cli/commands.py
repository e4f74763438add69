"""The commands. Each imports what it needs as it runs, so that ``--help`` is instant."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from cyclopts import App, Parameter

import degbayes as db
from degbayes.cli import answers, screens
from degbayes.cli.options import (
    Asking,
    Fitting,
    Output,
    Reading,
    Repeated,
    assignments,
    numbers,
    probabilities,
)
from degbayes.cli.terminal import showing_progress, table, tell, to_json
from degbayes.errors import QuestionError
from degbayes.files import check_folder, check_writable, make_folder, write_text

app = App(
    name="degbayes",
    help="Bayesian degradation modelling: from inspection records to failure-time forecasts.",
    default_parameter=Parameter(negative=()),
    suppress_keyboard_interrupt=False,
)

_ASKING, _FITTING, _OUTPUT, _READING = Asking(), Fitting(), Output(), Reading()


@app.command(sort_key=0)
def analyze(
    data: Path,
    /,
    *,
    threshold: float,
    out: Path | None = None,
    model: Repeated = None,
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
        Level that counts as failure.
    out
        Folder in which to keep the fits and the report.
    model
        A named model or a model file to try, in place of the automatic choice. Repeatable.
    """
    if out:
        check_folder(out)
    records, settings = (
        db.read_inspections(data, **asdict(reading)),
        assignments(fitting.set, "--set"),
    )
    with answers.collecting_warnings() as warned, showing_progress(output.quiet) as progress:
        found = db.analyze(
            records,
            threshold,
            models=model,
            settings=settings,
            progress=progress,
            **fitting.arguments,
        )
        answer = {
            "ranking": answers.of_ranking(found.comparison),
            "life": answers.of_life(found.life, asking),
            "units": answers.of_units(found.remaining, asking.quantiles, progress),
            "left_out": found.left_out,
            "data": answers.of_data(records),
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
    records = db.read_inspections(data, **asdict(reading))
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
    interval
        Probability of the credible intervals.
    """
    probabilities(str(interval), "--interval")
    if out:
        check_writable(out, sparing=[data, model])
    chosen = db.Model.named(model, assignments(fitting.set, "--set"))
    records = db.read_inspections(data, **asdict(reading))
    with showing_progress(output.quiet) as progress:
        fitted = chosen.fit(records, progress=progress, **fitting.arguments)
    answer = answers.of_fit(fitted, interval)
    try:
        if out:
            fitted.save(out)
    finally:
        print(to_json(answer) if output.json else screens.posterior(fitted, answer))


@app.command(sort_key=3)
def predict(
    fit: Path,
    /,
    *,
    threshold: float,
    start: float | None = None,
    asking: Asking = _ASKING,
    output: Output = _OUTPUT,
) -> None:
    """Forecast the life of a new unit.

    Parameters
    ----------
    fit
        A saved fit.
    threshold
        Level that counts as failure.
    start
        Level of the new unit at time 0. By default it starts as the fitted units did.
    """
    fitted = db.load(fit)
    with answers.collecting_warnings() as warned, showing_progress(output.quiet) as progress:
        life = fitted.failure_time(threshold, start=start)
        progress("Forecasting", None)
        answer = answers.of_life(life, asking)
    answer |= {"model": fitted.model.label, "notes": fitted.notes, "warnings": warned}
    text = screens.life(answer, fitted.data.columns._asdict())
    print(to_json(answer) if output.json else screens.from_fit(fitted, text, warned))


@app.command(sort_key=4)
def remaining(
    fit: Path,
    data: Path | None = None,
    /,
    *,
    threshold: float,
    quantiles: str = _ASKING.quantiles,
    reading: Reading = _READING,
    output: Output = _OUTPUT,
) -> None:
    """Forecast the time left to each unit after its last reading.

    Parameters
    ----------
    fit
        A saved fit.
    data
        Whole records of the units to forecast. The default is the fitted units.
    threshold
        Level that counts as failure.
    quantiles
        Probabilities, separated by commas, whose times to report.
    """
    fitted = db.load(fit)
    records = fitted.read(data, **asdict(reading)) if data else fitted.data
    with answers.collecting_warnings() as warned, showing_progress(output.quiet) as progress:
        lives = fitted.remaining_life(records, threshold)
        units = answers.of_units(lives, quantiles, progress)
    read = answers.of_data(records)
    answer = {"units": units, "threshold": threshold, "model": fitted.model.label, "data": read}
    answer |= {"notes": lives.notes, "warnings": warned}
    head = screens.heading(
        read, [*lives.notes, f"Model: {fitted.model}. Threshold: {threshold:g}."]
    )
    text = screens.join(head, screens.units(units, read["columns"]), screens.cautions(warned))
    print(to_json(answer) if output.json else text)


@app.command(sort_key=5)
def compare(
    *fits: Annotated[Path, Parameter(required=True)],
    threshold: float | None = None,
    asking: Asking = _ASKING,
    output: Output = _OUTPUT,
) -> None:
    """Rank saved fits of the same readings, by leaving out whole units.

    Parameters
    ----------
    fits
        Saved fits.
    threshold
        Also forecast the life of a new unit to this level, from the stacked models.
    """
    loaded = {path: db.load(path) for path in fits}
    labels = [fitted.model.label for fitted in loaded.values()]
    named = {
        label if labels.count(label) == 1 else f"{label} ({path})": fitted
        for label, (path, fitted) in zip(labels, loaded.items(), strict=True)
    }
    with answers.collecting_warnings() as warned, showing_progress(output.quiet) as progress:
        comparison = db.compare(named, progress=progress)
        ranking = answers.of_ranking(comparison)
        answer: answers.Answer = {"ranking": ranking, "notes": comparison.notes, "warnings": warned}
        blocks = [screens.ranking(ranking), screens.notes(comparison.notes)]
        if threshold is not None:
            answer["life"] = answers.of_life(comparison.failure_time(threshold), asking)
            blocks.append(screens.life(answer["life"], comparison.best.data.columns._asdict()))
    print(to_json(answer) if output.json else screens.join(*blocks, screens.cautions(warned)))


@app.command(sort_key=6)
def simulate(
    fit: Path | None = None,
    /,
    *,
    model: str | None = None,
    given: Repeated = None,
    set: Repeated = None,
    units: int = 10,
    times: str | None = None,
    levels: str | None = None,
    start: float | None = None,
    seed: int | None = None,
    out: Path | None = None,
) -> None:
    """Simulate inspection records as CSV, from a saved fit or from a model.

    Parameters
    ----------
    fit
        A saved fit; the whole fleet shares one of its draws.
    model
        A named model or a model file, in place of a fit.
    given
        NAME=VALUE sets a parameter of the model; the others keep example values. Repeatable.
    set
        KEY=VALUE overrides an entry of the model file. Repeatable.
    units
        Number of units.
    times
        Times, separated by commas, at which levels are read.
    levels
        Levels, separated by commas, at which times are recorded.
    start
        Level at time 0.
    seed
        Makes the result reproducible.
    out
        File to write, in place of standard output.
    """
    from degbayes.api.model import choose_seed
    from degbayes.data import to_csv

    if (fit is None) == (model is None) or (fit and (given or set)):
        raise QuestionError("Give either a saved fit, or --model with any --given and --set.")
    if out:
        check_writable(out, sparing=[fit or model or ""])
    source: db.Fit | db.Known
    if fit:
        source = db.load(fit)
    else:
        chosen = db.Model.named(model or "", assignments(set, "--set"))
        source = chosen.example(start=start, **assignments(given, "--given"))

    schedule = {
        name: numbers(text, f"--{name}")
        for name, text in (("times", times), ("levels", levels))
        if text is not None
    }
    seed = choose_seed(seed)
    records = source.simulate(units, **schedule or source.usual_schedule(), start=start, seed=seed)
    tell(f"Simulated from {fit or source!s}, with seed {seed}.")
    if out:
        write_text(out, to_csv(records))
    else:
        sys.stdout.write(to_csv(records))


@app.command(sort_key=7)
def models(name: str | None = None, /, *, json: bool = False) -> None:
    """List the named models, or print one's file to start your own from.

    Parameters
    ----------
    name
        The model whose file to print.
    json
        Print strict JSON in place of text.
    """
    from degbayes.parts.model_file import model_text

    listed = [db.Model.named(each) for each in ([name] if name else db.Model.names())]
    if json:
        print(to_json({"models": [model.model_dump() for model in listed]}))
    elif name:
        sys.stdout.write(model_text(name))
    else:
        print(table(["model", "description"], [[m.label, m.description] for m in listed], "<<"))
