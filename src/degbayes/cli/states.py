"""The ``states`` command, and ``predict`` and ``simulate`` for what it saves."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

from cyclopts import Parameter

import degbayes as db
from degbayes.cli import state_answers, state_screens
from degbayes.cli.commands import app
from degbayes.cli.options import Asking, Output, ReadingTable, Repeated, assignments
from degbayes.cli.terminal import to_json
from degbayes.cli.working import at_work
from degbayes.errors import QuestionError
from degbayes.files import check_writable
from degbayes.progress import Progress

if TYPE_CHECKING:
    from degbayes.states.covariates import Where


def _listed(text: str | None) -> list[str] | None:
    return None if text is None else [item.strip() for item in text.split(",")]


@dataclass(frozen=True, kw_only=True)
class ReadingStates(ReadingTable):
    """How to read a file of states.

    Parameters
    ----------
    unit
        Column that names the units, or "none" if all rows are one unit.
    time
        Column of ages or dates.
    state
        Column of states.
    """

    unit: str | None = None
    time: str | None = None
    state: Annotated[str | None, Parameter(alias="--level")] = None


@Parameter(name="*", group="Fitting")
@dataclass(frozen=True, kw_only=True)
class FittingStates:
    """What to fit.

    Parameters
    ----------
    observed
        continuous if each row is a change of state at its own time, and a unit's last row says
        when watching stopped; panel if the rows are visits. Never guessed.
    exact
        In panel data, the absorbing states whose times of entry are exact, separated by commas.
    transitions
        The direct jumps, as in 1-2,2-1,2-3; or "seen", for every move between two rows. By
        default they are inferred, and the output lists them.
    states
        All the states in order, separated by commas, with any that were never seen.
    covariate
        Column of numbers or categories that scales every rate. Repeatable.
    sojourn
        weibull, lognormal or exponential: fit a semi-Markov system with stays of this law.
    prior
        NAME=PRIOR replaces a prior, as in "rate[1-2]=Gamma(shape=2, rate=10)". Repeatable.
    seed
        Makes the result reproducible.
    draws
        Draws in each of the four chains.
    """

    observed: Literal["continuous", "panel"] | None = None
    exact: str | None = None
    transitions: str | None = None
    states: str | None = None
    covariate: Repeated = None
    sojourn: str | None = None
    prior: Repeated = None
    seed: int | None = None
    draws: int = 1000


@Parameter(name="*", group="Forecast")
@dataclass(frozen=True, kw_only=True)
class AskingStates:
    """Which unit to forecast.

    Parameters
    ----------
    down
        States that count as failed, separated by commas. The default is the absorbing ones.
    up
        In place of --down, the states in which the system works.
    start
        State at time 0. The default is the up state in which most records begin.
    where
        COLUMN=VALUE sets a covariate. Repeatable. The default is its median or commonest value.
    """

    down: str | None = None
    up: str | None = None
    start: str | None = None
    where: Repeated = None

    @property
    def named(self) -> dict[str, Any]:
        """The states that were named, as keyword arguments."""
        return {"up": _listed(self.up), "down": _listed(self.down), "start": self.start}


_ASKING, _OUTPUT = Asking(), Output()
_READING, _FITTING, _UNIT = ReadingStates(), FittingStates(), AskingStates()


def covariate_values(given: list[str] | None) -> "Where":
    """Read COLUMN=VALUE pairs as text; the fit knows which are numbers."""
    pairs = [text.partition("=") for text in given or []]
    if len(assignments(given, "--where")) < len(pairs):
        raise QuestionError("--where sets one covariate twice. Give each once.")
    return {column.strip(): value.strip() for column, _, value in pairs}


@app.command(sort_key=5.7)
def states(
    data: Path,
    /,
    *,
    out: Path | None = None,
    fitting: FittingStates = _FITTING,
    unit: AskingStates = _UNIT,
    asking: Asking = _ASKING,
    reading: ReadingStates = _READING,
    output: Output = _OUTPUT,
) -> None:
    """Fit a Markov or semi-Markov system to observed states, and forecast its reliability.

    Parameters
    ----------
    data
        File with a row for each unit and time, which names a state; or a saved fit, to ask anew.
    out
        netCDF file in which to save the fit.
    """
    from degbayes.states.storage import FORMAT

    where = covariate_values(unit.where)
    if out:
        check_writable(out, sparing=[data])
    with at_work(output.quiet) as (warned, progress, _):
        if not FORMAT.holds(data):
            fit = _fit(data, fitting, unit, reading, progress)
        elif out or (fitting, reading) != (_FITTING, _READING):
            raise QuestionError(
                f"{data} is a saved fit, so only the options of the forecast apply. Drop the "
                "others, or give the file of states to fit again."
            )
        else:
            fit = cast("db.StateFit", db.load(data))
        progress("Forecasting", None)
        answer = state_answers.of_fit(fit, asking.interval)
        notes, answer["forecast"] = state_answers.of_unit(fit, unit.named, where, asking)
    answer |= {"notes": [*answer["notes"], *notes], "warnings": warned}
    try:
        if out:
            fit.save(out)
    finally:
        print(to_json(answer) if output.json else state_screens.whole(answer, str(fit.diagnostics)))


def _fit(
    path: Path,
    fitting: FittingStates,
    unit: AskingStates,
    reading: ReadingStates,
    progress: Progress,
) -> "db.StateFit":
    from degbayes.states.covariates import conditions
    from degbayes.states.problem import pose

    model = db.StateModel(
        fitting.observed,
        exact=_listed(fitting.exact),
        transitions=fitting.transitions,
        states=_listed(fitting.states),
        covariates=fitting.covariate,
        sojourn=fitting.sojourn,
        priors=assignments(fitting.prior, "--prior"),
        **unit.named,
    )
    histories = db.read_states(path, covariates=model.covariates, **reading.arguments)
    # A slip in --where should not cost a fit.
    problem = pose(model, histories)
    where = problem.reference | dict(covariate_values(unit.where))
    conditions(problem.form.terms, problem.form.columns, where)
    return model.fit(histories, seed=fitting.seed, draws=fitting.draws, progress=progress)


def predict_states(
    fit: "db.StateFit", start: float | None, where: list[str] | None, asking: Asking, output: Output
) -> None:
    """Print the forecast of a saved fit of states, as ``predict`` does."""
    with at_work(quiet=True) as (warned, _, _):
        notes, answer = state_answers.of_unit(
            fit, {"start": start}, covariate_values(where), asking
        )
    if answer is None:
        raise QuestionError(
            "This fit does not say which states are down. Run `degbayes states FIT --down STATE`."
        )
    notes = [*fit.notes, *notes]
    answer |= {"model": fit.model.label, "notes": notes, "warnings": warned}
    head = f"Model: {fit.model}, fitted to {fit.data.source}."
    print(to_json(answer) if output.json else state_screens.alone(head, answer, fit.data.time_name))


def simulate_states(
    path: Path,
    units: int,
    times: list[float] | None,
    start: float | None,
    where: list[str] | None,
    seed: int,
) -> str:
    """Histories as CSV, observed as the fit's were: at ``times``, or up to the last of them."""
    from degbayes.data.export import frame_to_csv

    fit = cast("db.StateFit", db.load(path))
    model, longest = fit.model, fit.data.longest
    times = times or [float(f"{longest * share / 10:.3g}") for share in range(1, 11)]
    schedule: dict[str, Any] = {"visits": times} if model.panel else {"until": max(times)}
    schedule |= {"start": start, "where": fit.reference | dict(covariate_values(where))}
    return frame_to_csv(fit.simulate(units, exact=model.exact, seed=seed, **schedule).to_frame())
