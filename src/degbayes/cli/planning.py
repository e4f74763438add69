"""The command that turns saved fits into decisions."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cyclopts import Parameter

import degbayes as db
from degbayes.cli import answers, screens
from degbayes.cli.commands import app, fit_files, load_stack
from degbayes.cli.options import Output, Reading, Using, Working, check_interval, starting_level
from degbayes.cli.terminal import paragraph, table, to_json
from degbayes.cli.working import at_work
from degbayes.errors import AssumptionWarning, DegbayesWarning, QuestionError, announce
from degbayes.files import check_writable
from degbayes.phrases import number

_OUTPUT, _READING, _USING, _WORKING = Output(), Reading(), Using(), Working()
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
    start: str | None = None,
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
        Level at time 0 of new units, and of those not read then; "first" takes the first
        reading of each unit in the data as given.
    interval
        Probability of the intervals.
    seed
        For the simulation of inspections.
    out
        CSV file for the next inspections.
    """
    check_interval(interval)
    if out:
        check_writable(out, sparing=[*fit_files([fit]), data or "", reading.failures or ""])
    begins, where = starting_level(start), using.conditions
    counting, costed = (within, by) != (None, None), costing != _COSTING
    risk = _USUAL_RISK if risk is None and (out or not (counting or costed)) else risk
    answer, blocks, due = dict[str, Any](), list[str](), None
    with at_work(output.quiet, working.scheduler) as (warned, progress, executor):
        fitted = load_stack([fit], progress)
        best = fitted if isinstance(fitted, db.Fit) else fitted.best
        records = reading.to_forecast(data, fitted)
        # A plan must not outlive the news that its model does not fit.
        best.check(progress=progress)
        notes = [*screens.weighty_notes({"notes": records.notes}), screens.models(fitted)]
        if costed:
            progress("Weighing the costs", None)
            new = None if begins == "first" else begins
            life = fitted.failure_time(threshold, start=new, where=where)
            blocks += _by_cost(life, costing, interval, seed, answer)
        if counting or risk is not None:
            level = threshold if records.thresholds is None else None
            lives = fitted.remaining_life(records, level, start=begins, where=where)
            notes += lives.notes
            if where:
                moved = (
                    f"The running units are taken to move to {' and '.join(using.where or ())} "
                    "from when each was last seen. To keep their own stresses, ask about them "
                    "without --where."
                )
                announce([AssumptionWarning(moved)])
            if counting:
                count = lives.fleet_failures(
                    within=within, by=by, interval=interval, executor=executor, progress=progress
                )
                keys = "mean", "lower", "upper", "already"
                answer["fleet_failures"] = {key: getattr(count, key) for key in keys}
                blocks.append(paragraph(count.advice))
            if risk is not None:
                due = lives.next_inspections(risk, executor=executor, progress=progress)
                blocks.append(_due(due, lives.data.labels.time, answer))
    answer |= {"notes": notes, "interval": interval, "warnings": warned}
    try:
        if out and due is not None:
            due.to_csv(out)
    finally:
        text = screens.join(*blocks, screens.notes(notes), screens.cautions(warned))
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
    dated = "date" in frame
    order = frame.sort_values(["date", "wait"] if dated else "wait", kind="stable").index
    if dated:
        dates = frame["date"]
        known = dates.dt.strftime("%Y-%m-%d") if dates.dtype.kind == "M" else dates.round(2)
        frame["date"] = known.astype(object).where(known.notna(), None)
    answer |= {"risk": due.risk, "next_inspections": frame.reset_index().to_dict(orient="records")}
    running = frame.loc[order].query("not failed")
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
