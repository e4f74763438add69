"""Answers as text for people."""

import math
import re
from collections.abc import Iterable

import degbayes as db
from degbayes.cli.answers import Answer
from degbayes.cli.terminal import paragraph, table
from degbayes.phrases import conditions, number, percent, probability

_UNITS_ON_ONE_SCREEN = 8
_MODELS_ON_ONE_SCREEN = 6
_FAILED_NAMES = 12
_WEIGHTY = re.compile(
    r"(In .*?: )?(Skipped|Ages|Stresses|No unit|Not used|With no status|Added|Took)"
)


def join(*blocks: str) -> str:
    """Put a blank line between the blocks that are not empty."""
    return "\n\n".join(filter(None, blocks))


def notes(sentences: Iterable[str]) -> str:
    """One paragraph for each sentence."""
    return "\n".join(paragraph(sentence) for sentence in sentences)


def heading(data: Answer, extra: Iterable[str] = ()) -> str:
    """What was read, with the notes that change the meaning of a result."""
    columns = data["columns"]
    line = (
        f"{data['source']}: {data['units']:,} unit{'s' * (data['units'] != 1)}, "
        f"{data['readings']:,} reading{'s' * (data['readings'] != 1)} "
        f"of {columns['level']} against {columns['time']} "
        f"({data['design'].replace('-', ' ')})."
    )
    if not data["readings"]:
        line = f"{data['source']}: {data['units']:,} units, with no readings."
    if data["failures"] is not None:
        line += f" {data['failures']:,} of them failed."
    return notes([line, *weighty_notes(data), *extra])


def weighty_notes(data: Answer) -> list[str]:
    """The reader's notes that every command repeats."""
    return [note for note in data["notes"] if _WEIGHTY.match(note)]


def models(fitted: "db.Fit | db.Comparison") -> str:
    """The model that a result comes from, or those of a stack that carry weight."""
    if isinstance(fitted, db.Fit):
        return f"Model: {fitted.model}."
    used = fitted.weights[fitted.weights >= 0.005]
    return f"Stacked models: {', '.join(f'{name} ({w:.0%})' for name, w in used.items())}."


def from_fit(fit: "db.Fit", text: str, warned: Iterable[str]) -> str:
    """A forecast, between the fit that it comes from and the reasons to doubt it."""
    return join(
        notes([f"Model: {fit.model}, fitted to {fit.data.source}.", *fit.notes]),
        text,
        cautions(warned),
    )


def inspection(data: Answer) -> str:
    """Every guess that went into reading a file."""
    columns = data["columns"]
    rows = [
        ["unit", columns["unit"] or "(none)", "", ""],
        ["time", columns["time"], *map(number, data["time_range"])],
        ["level", columns["level"], *map(number, data["level_range"])],
        *(["stress", name, *map(number, ends)] for name, ends in data["stresses"].items()),
    ]
    if data["threshold_range"]:
        rows.append(["threshold", "", *map(number, data["threshold_range"])])
    trend = f"The signal is {data['direction']}." if data["direction"] else "No trend is clear."
    summary = heading(data | {"notes": []})
    return join(
        summary,
        table(["", "column", "from", "to"], rows, "<<"),
        notes([*data["notes"], *[trend] * bool(data["readings"])]),
    )


def posterior(fit: "db.Fit", answer: Answer) -> str:
    """A fit's parameters, priors and diagnosis."""
    half = answer["interval"] / 2
    header = [
        "parameter",
        "mean",
        "sd",
        percent(0.5 - half),
        percent(0.5 + half),
        "unit",
        "meaning",
    ]
    rows = [
        [
            name,
            *(number(p[key]) for key in ("mean", "sd", "lower", "upper")),
            p["unit"],
            p["meaning"],
        ]
        for name, p in answer["parameters"].items()
    ]
    stated, model, columns = [], fit.model, fit.data.labels
    if model.law.positive:
        which = "rate is" if model.in_cells or not model.process.scatters else "rate and sigma are"
        stated.append(
            f"{which} stated at {model.law.measure(columns.level)} {number(fit.reference.level)}."
        )
    if model.clock.quantities:
        stated.append(f"rate is the average up to {columns.time} {number(fit.reference.time)}.")
    if model.stresses:
        stated.append(f"rate is stated at {conditions(answer['reference']['stresses'])}.")
    priors = [paragraph(f"{name} ~ {prior}", "  ") for name, prior in answer["priors"].items()]
    return join(
        heading(answer["data"], [*answer["notes"], f"Model: {model}."]),
        "\n".join([table(header, rows, "<>>>><<"), *(paragraph(s, "  ") for s in stated)]),
        stresses(answer["stresses"], coefficients=False),
        "\n".join(["Priors", *priors]),
        paragraph(f"{fit.diagnostics} Seed {fit.seed}."),
        cautions(answer["warnings"]),
    )


def life(answer: Answer, columns: Answer) -> str:
    """The life of a new unit."""
    title = "Life of a new unit" + (
        f" at {conditions(answer['where'])}" if answer.get("where") else ""
    )
    if "start" in answer:
        begins = " to ".join(dict.fromkeys(map(number, answer["start"])))
        title += f", from {begins} until {columns['level']} reaches {answer['limit']}"
    shares = ", ".join(
        f"{percent(share)} {'never' if time == math.inf else f'by {number(time)}'}"
        for share, time in answer["quantiles"].items()
    )
    lines = [paragraph(title), paragraph(f"Failed: {shares} ({columns['time']}).", "  ")]
    if answer["never"] > 0:
        never = f"The threshold is never reached with probability {probability(answer['never'])}."
        lines.append(paragraph(never, "  "))
    keys = "times", "failure_probability", "lower", "upper"
    rows = [
        [
            number(time),
            *(["0"] * 2 if time == mean == 0 else [probability(mean), _range(low, high)]),
        ]
        for time, mean, low, high in zip(*(answer[key] for key in keys), strict=True)
    ]
    header = [columns["time"], "P(failed)", f"{percent(answer['interval'])} credible interval"]
    return "\n".join([*lines, table(header, rows, ">")])


def stresses(answer: Answer | None, coefficients: bool = True) -> str:
    """What the stresses do."""
    if answer is None:
        return ""
    share = percent(answer["interval"])
    lines = [paragraph(f"Acceleration over {answer['relative_to']}, under {answer['model']}")]
    for name, p in answer["coefficients"].items() if coefficients else ():
        value = f"{number(p['mean'])} {p['unit']}".strip()
        lines.append(
            paragraph(
                f"{name}: {value} ({share}: {number(p['lower'])} to {number(p['upper'])})", "  "
            )
        )
    rows = [
        [
            conditions(row["stress"]),
            number(row["median"]),
            f"{number(row['lower'])} to {number(row['upper'])}",
        ]
        for row in answer["acceleration"]
    ]
    return "\n".join([*lines, table(["tested at", "factor", f"{share} credible interval"], rows)])


def _range(low: float, high: float) -> str:
    return f"{probability(low)} to {probability(high)}"


def units(answers: list[Answer], columns: Answer, brief: bool = False) -> str:
    """Remaining lives, most urgent first; if ``brief``, only as many as fit on a screen."""
    shares = list(answers[0]["quantiles"])
    earliest = min(shares, key=float)
    running = sorted(
        (u for u in answers if not u["failed"]), key=lambda u: u["quantiles"][earliest]
    )
    failed = [u["unit"] for u in answers if u["failed"]]
    shown = running[:_UNITS_ON_ONE_SCREEN] if brief else running

    lines = [
        paragraph(f"Remaining life ({columns['time']} after it was last seen), most urgent first")
    ]
    if failed:
        named = failed[:_FAILED_NAMES] if brief else failed
        names = ", ".join(named) + (", ..." if len(named) < len(failed) else ".")
        lines.append(paragraph(f"Already failed, {len(failed)} of {len(answers)}: {names}", "  "))
    if shown:
        rows = [
            [u["unit"], *map(number, [u["last_time"], u["last_level"], *u["quantiles"].values()])]
            for u in shown
        ]
        lines.append(table(["unit", "last seen", "level", *map(percent, shares)], rows))
    if len(shown) < len(running):
        lines.append(
            f"  ... and {len(running) - len(shown):,} more; --json or --out gives them all."
        )
    return "\n".join(lines)


def ranking(answers: list[Answer], brief: bool = False) -> str:
    """The models, best first; if ``brief``, the also-rans are only counted."""
    shown = [
        row
        for i, row in enumerate(answers)
        if not brief or i < _MODELS_ON_ONE_SCREEN or row["weight"]
    ]
    rows = [
        [
            row["fit"],
            *(_fixed(row[key], 1) for key in ("elpd", "se", "behind", "behind_se")),
            *(_fixed(row[key], 2) for key in ("weight", "pareto_k")),
            "ok" if row["converged"] else "NOT CONVERGED",
        ]
        for row in shown
    ]
    header = ["model", "elpd", "se", "behind", "se", "weight", "Pareto k", "sampling"]
    title = "Models, ranked by how well they predict a unit left out; forecasts mix them by weight"
    lines = [title, table(header, rows, "<>>>>>><")]
    if len(shown) < len(answers):
        lines.append(f"  ... and {len(answers) - len(shown)} more, with no weight.")
    return "\n".join(lines)


def _fixed(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{value:z,.{digits}f}"


def checks(answer: Answer, brief: bool = False) -> str:
    """Whether a model fits; if ``brief``, only in words."""
    words = notes(
        [answer["verdict"], *([answer["backtest"]["verdict"]] if answer["backtest"] else [])]
    )
    if brief:
        return words
    paths = [
        [
            row["check"],
            number(row["observed"]),
            f"{number(row['lower'])} to {number(row['upper'])}",
            _fixed(row["p_value"], 3),
            "ok" if row["passed"] else "FAILS",
        ]
        for row in answer["paths"]
    ]
    priors = [
        [row["quantity"], _fixed(row["sensitivity"], 3), "the priors matter" * row["sensitive"]]
        for row in answer["sensitivity"]
    ]
    return join(
        words,
        table(["check", "observed", "90% of simulated fleets", "p", ""], paths, "<>>><"),
        table(["quantity", "sensitivity to the priors", ""], priors, "<><"),
    )


def left_out(reasons: dict[str, str]) -> str:
    """The models that were not ranked, grouped by reason."""
    groups: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        groups.setdefault(reason.rstrip("."), []).append(name)
    lines = [paragraph(f"{', '.join(names)}: {reason}.", "  ") for reason, names in groups.items()]
    return "\n".join(["Left out", *lines]) if lines else ""


def cautions(sentences: Iterable[str]) -> str:
    """Warnings again, so that they stay with a saved or piped result."""
    return notes(f"Caution: {sentence}" for sentence in sentences)


def analysis(answer: Answer, brief: bool = True) -> str:
    """The answer first, then how it was reached."""
    columns = answer["data"]["columns"] | {"time": answer["data"]["time_unit"]}
    return join(
        heading(answer["data"], answer["notes"]),
        life(answer["life"], columns),
        stresses(answer["stresses"]),
        units(answer["units"], columns, brief),
        ranking(answer["ranking"], brief),
        checks(answer["checks"], brief),
        left_out(answer["left_out"]),
        cautions(answer["warnings"]),
    )
