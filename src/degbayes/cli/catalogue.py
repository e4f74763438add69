"""The commands that need no data: simulating records, and listing the named models."""

import sys
from pathlib import Path

import degbayes as db
from degbayes.cli.commands import app, load_fit
from degbayes.cli.options import Repeated, assignments, conditions, numbers
from degbayes.cli.states import simulate_states
from degbayes.cli.terminal import table, tell, to_json
from degbayes.errors import QuestionError
from degbayes.files import check_writable, write_text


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
    where: Repeated = None,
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
    where
        COLUMN=VALUE sets a stress, as for predict. Give a column several times, and the units
        take its values in turn.
    seed
        Makes the result reproducible.
    out
        File to write, in place of standard output.
    """
    from degbayes.data import to_csv
    from degbayes.prediction.arguments import choose_seed
    from degbayes.states.storage import FORMAT as STATES

    if (fit is None) == (model is None) or (fit and (given or set)):
        raise QuestionError("Give either a saved fit, or --model with any --given and --set.")
    if out:
        check_writable(out, sparing=[fit or model or ""])
    schedule = {
        name: numbers(text, f"--{name}")
        for name, text in (("times", times), ("levels", levels))
        if text is not None
    }
    seed = choose_seed(seed)
    source: db.Fit | db.Known
    if fit and STATES.holds(fit):
        if levels is not None:
            raise QuestionError(f"{fit} holds states, with no level. Give --times, not --levels.")
        content = simulate_states(fit, units, schedule.get("times"), start, where, seed)
    else:
        if fit:
            source = load_fit(fit)
        else:
            chosen = db.Model.named(model or "", assignments(set, "--set"))
            source = chosen.example(start=start, **assignments(given, "--given"))
        schedule = schedule or source.usual_schedule()
        content = to_csv(
            source.simulate(units, **schedule, start=start, where=conditions(where), seed=seed)
        )
    tell(f"Simulated from {fit or source!s}, with seed {seed}.")
    if out:
        write_text(out, content)
    else:
        sys.stdout.write(content)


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
