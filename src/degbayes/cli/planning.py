"""The commands that act on saved fits: plans, checks and the report."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import degbayes as db
from degbayes.cli import answers, screens
from degbayes.cli.commands import app, load_fit, load_stack
from degbayes.cli.options import Asking, Output, Reading, Using, Working, probabilities
from degbayes.cli.terminal import paragraph, table, tell, to_json
from degbayes.cli.working import at_work
from degbayes.errors import DegbayesWarning, QuestionError, announce
from degbayes.files import check_writable
from degbayes.phrases import number

_ASKING, _OUTPUT, _READING, _USING, _WORKING = Asking(), Output(), Reading(), Using(), Working()
_USUAL_RISK, _UNITS_ON_ONE_SCREEN = 0.01, 30


@Parameter(name="*", group="Costs, all in one currency")
@dataclass(frozen=True, kw_only=True)
class Costing:
    """What things cost.

    Parameters
    ----------
    preventive_cost
        Of replacing a working unit. With --failure-cost, it asks for the replacement age.
    failure_cost
        Of a failure in all, with its replacement.
    inspection_cost
        Of one inspection. It also asks for the period of inspection, and the preventive limit.
    downtime_cost
        Per unit time of a failure that goes unnoticed, if only an inspection finds one.
    """

    preventive_cost: float | None = None
    failure_cost: float | None = None
    inspection_cost: float | None = None
    downtime_cost: float | None = None

    def __post_init__(self) -> None:
        pair = self.preventive_cost, self.failure_cost
        if None in pair and any(cost is not None for cost in vars(self).values()):
            raise QuestionError("A plan by cost needs both --preventive-cost and --failure-cost.")
        if self.downtime_cost is not None and self.inspection_cost is None:
            raise QuestionError("Only inspections end downtime. Give --inspection-cost too.")


_COSTING = Costing()


@app.command(sort_key=5.1)
def plan(
    fit: Path,
    data: Path | None = None,
    /,
    *,
    threshold: float | None = None,
    risk: float | None = None,
    within: float | None = None,
    by: str | None = None,
    start: float | None = None,
    interval: float = 0.9,
    seed: int = 0,
    out: Path | None = None,
    costing: Costing = _COSTING,
    using: Using = _USING,
    reading: Reading = _READING,
    working: Working = _WORKING,
    output: Output = _OUTPUT,
) -> None:
    """Decide when to inspect and when to replace, and count the failures to expect.

    Parameters
    ----------
    fit
        A saved fit, or the folder of `analyze --out`, whose fits are stacked.
    data
        Whole records of the units to plan for. The default is the fitted units.
    threshold
        Level that counts as failure. Required, unless the fit has its own. Units that have their
        own in the data keep it.
    risk
        Find each unit's next inspection, for this chance that it fails first. If nothing else is
        asked, it is 0.01.
    within
        Count the failures within this time of when each unit was last seen.
    by
        Count the failures by this date (2030-06-30) if the records have dates, or else this age.
    start
        Level at time 0 of new units, and of those not read then.
    interval
        Probability of the intervals.
    seed
        For the simulation of inspections.
    out
        CSV file for the next inspections.
    """
    probabilities(str(interval), "--interval")
    if out:
        check_writable(out, sparing=[fit, data or ""])
    if data is None and reading != _READING:
        raise QuestionError("The options for reading data need a file. Give DATA, or drop them.")
    counting, costed = (within, by) != (None, None), costing != _COSTING
    risk = _USUAL_RISK if risk is None and (out or not (counting or costed)) else risk
    answer, blocks = dict[str, Any](), list[str]()
    with at_work(output.quiet, working.scheduler) as (warned, progress, executor):
        fitted, running = load_stack([fit], progress), {"executor": executor, "progress": progress}
        # A plan must not outlive the news that its model does not fit.
        best = fitted if isinstance(fitted, db.Fit) else fitted.best
        best.check(progress=progress)
        if costed:
            progress("Weighing the costs", None)
            life = fitted.failure_time(threshold, start=start, where=using.conditions)
            blocks += _by_cost(life, costing, interval, seed, answer)
        if counting or risk is not None:
            records = fitted.read(data, **reading.arguments) if data else best.data
            level = threshold if records.thresholds is None else None
            lives = fitted.remaining_life(records, level, start=start, where=using.conditions)
            answer["notes"] = lives.notes
        if counting:
            count = lives.fleet_failures(within=within, by=by, interval=interval, **running)  # type: ignore[arg-type]
            keys = "mean", "lower", "upper", "already"
            answer["fleet_failures"] = {key: getattr(count, key) for key in keys}
            blocks.append(paragraph(count.advice))
        if risk is not None:
            due = lives.next_inspections(risk, **running)  # type: ignore[arg-type]
            blocks.append(_due(due, lives.data.columns.time, answer))
    answer |= {"interval": interval, "warnings": warned}
    try:
        if out:
            due.to_csv(out)
    finally:
        text = screens.join(
            *blocks, screens.notes(answer.get("notes", ())), screens.cautions(warned)
        )
        print(to_json(answer) if output.json else text)


def _by_cost(
    life: "db.Life", costing: Costing, interval: float, seed: int, answer: answers.Answer
) -> list[str]:
    def figures(decision: Any, *keys: str) -> answers.Answer:
        rate = dict(
            zip(("cost_rate", "lower", "upper"), map(float, decision.cost_rate), strict=True)
        )
        return {key: getattr(decision, key) for key in (*keys, "failure_probability")} | rate

    costs: Any = {"preventive": costing.preventive_cost, "failure": costing.failure_cost}
    blocks, age = [], None
    # With no inspection, a hidden failure would never be found.
    if costing.downtime_cost is None:
        age = life.replacement_age(**costs, interval=interval)
        answer["replacement"] = figures(age, "age") | {"run_to_failure": age.run_to_failure.mean}
        blocks.append(paragraph(f"With no inspections: {age.advice}"))
    if costing.inspection_cost is not None:
        costs |= {"inspection": costing.inspection_cost, "downtime": costing.downtime_cost}
        try:
            policy = life.inspection_policy(**costs, interval=interval, seed=seed)
        except QuestionError as error:
            if age is None:
                raise
            answer["inspection"] = None
            announce([DegbayesWarning(f"No inspections were planned. {error}")])
            return blocks
        answer["inspection"] = figures(policy, "period", "limit", "relative_error")
        blocks.append(paragraph(f"With inspections: {policy.advice}"))
        if age:
            saving = 1 - policy.cost_rate.mean / age.cost_rate.mean
            blocks.append(
                f"Inspecting saves {saving:.0%}." if saving > 0 else "Inspecting does not pay."
            )
    return blocks


def _due(due: "db.NextInspections", time: str, answer: answers.Answer) -> str:
    frame = due.to_frame().rename(columns={"time": "last_time", "level": "last_level"})
    if dated := "date" in frame:
        dates = frame["date"]
        known = dates.dt.strftime("%Y-%m-%d") if dates.dtype.kind == "M" else dates.round(2)
        frame["date"] = known.astype(object).where(known.notna(), None)
    answer |= {"risk": due.risk, "next_inspections": frame.reset_index().to_dict(orient="records")}
    running = frame[~frame["failed"]].sort_values("wait", kind="stable")
    keys = ["last_time", "last_level", "wait", "due"]
    rows = [
        [str(unit), *map(number, row[keys]), *([str(row["date"] or "never")] if dated else [])]
        for unit, row in running.head(_UNITS_ON_ONE_SCREEN).iterrows()
    ]
    lines = [paragraph(f"{due.advice} ({time}), most urgent first")]
    if failed := len(frame) - len(running):
        lines.append(f"  {failed:,} of the {len(frame):,} units have failed already.")
    lines.append(table(["unit", "last seen", "level", "wait", "due at", *["date"] * dated], rows))
    if more := len(running) - len(rows):
        lines.append(f"  ... and {more:,} more; --json or --out gives them all.")
    return "\n".join(lines)


@app.command(sort_key=5.2)
def check(
    fit: Path,
    /,
    *,
    threshold: float | None = None,
    backtest: bool = False,
    using: Using = _USING,
    working: Working = _WORKING,
    output: Output = _OUTPUT,
) -> None:
    """Ask whether a fit describes its records, and how much its priors matter.

    Parameters
    ----------
    fit
        A saved fit.
    threshold
        Level that counts as failure, to measure the priors' pull on early failures.
    backtest
        Also refit to records cut short, and score the forecast of the rest.
    """
    fitted = load_fit(fit)
    with at_work(output.quiet, working.scheduler) as (warned, progress, executor):
        checks = fitted.check(
            threshold,
            where=using.conditions,
            backtest=backtest,
            executor=executor,
            progress=progress,
        )
    answer = answers.of_checks(checks) | {"warnings": warned}
    print(
        to_json(answer) if output.json else screens.from_fit(fitted, screens.checks(answer), warned)
    )


@app.command(sort_key=5.3)
def report(
    *fits: Annotated[Path, Parameter(required=True)],
    out: Path = Path("report.html"),
    threshold: float | None = None,
    quantiles: str = _ASKING.quantiles,
    interval: float = 0.9,
    backtest: bool = False,
    using: Using = _USING,
    working: Working = _WORKING,
    quiet: bool = False,
) -> None:
    """Write one HTML page with the forecasts, the data, the checks and the priors.

    Parameters
    ----------
    fits
        Saved fits of the same readings, or the folder of `analyze --out`. Several are stacked.
    out
        File to write.
    threshold
        Level that counts as failure. Required, unless the fits have their own.
    quantiles
        Probabilities, separated by commas, whose times to report.
    interval
        Probability of the credible intervals.
    backtest
        Also refit the best model to records cut short, and score the forecast of the rest.
    quiet
        Show no progress. Warnings still appear.
    """
    shares = list(probabilities(quantiles, "--quantiles").values())
    probabilities(str(interval), "--interval")
    check_writable(out, sparing=fits)
    with at_work(quiet, working.scheduler) as (_, progress, executor):
        found = db.Analysis.of(
            load_stack(fits, progress),
            threshold,
            where=using.conditions,
            backtest=backtest,
            executor=executor,
            progress=progress,
        )
        progress("Drawing the report", None)
        found.report(out, quantiles=shares, interval=interval, command=answers.COMMAND.get())
    tell(f"Wrote {out}.")
