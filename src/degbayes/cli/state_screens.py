"""Fits of states and their forecasts as text for people."""

import math
from collections.abc import Callable

from degbayes.cli import screens
from degbayes.cli.answers import Answer
from degbayes.cli.terminal import paragraph, table
from degbayes.phrases import number, percent, probability


def whole(answer: Answer, diagnosis: str) -> str:
    """What was read and assumed, the forecast with its cautions, and then the fit."""
    data = answer["data"]
    head = (
        f"{data['source']}: {data['units']:,} unit{'s' * (data['units'] != 1)}, {data['rows']:,} "
        f"rows, in the states {', '.join(answer['states'])}."
    )
    read = [n for n in data["notes"] if n.startswith(("The unit is", "All readings", "Sorted"))]
    return screens.join(
        screens.notes([head, *read, *screens.weighty_notes(data), *answer["notes"]]),
        _forecast(answer["forecast"], data["time"]) if answer["forecast"] else "",
        screens.cautions(answer["warnings"]),
        _posterior(answer),
        "\n".join(["Priors", *_priors(answer["priors"])]),
        paragraph(f"{diagnosis} Seed {answer['seed']}."),
    )


def alone(head: str, answer: Answer, time: str) -> str:
    """A forecast from a saved fit."""
    notes = screens.notes([head, *answer["notes"]])
    return screens.join(notes, _forecast(answer, time), screens.cautions(answer["warnings"]))


def _chance(value: float) -> str:
    """A probability in the long run, where 0 is no underflow."""
    return probability(value) if value else "0"


def _size(value: float) -> str:
    return "infinite" if value == math.inf else number(value)


def _banded(show: Callable[[float], str], middle: float, lower: float, upper: float) -> str:
    return show(middle) + (
        "" if show(lower) == show(upper) == show(middle) else f" ({show(lower)} to {show(upper)})"
    )


def _column(show: Callable[[float], str], band: Answer, times: list[float]) -> list[str]:
    rows = zip(times, band["mean"], band["lower"], band["upper"], strict=True)
    return [_banded(show if time else number, *row) for time, *row in rows]


def _forecast(answer: Answer, time: str) -> str:
    from degbayes.estimation.reporting import describe

    at = f" at {describe(answer['where'])}" if answer["where"] else ""
    down, interval = " or ".join(answer["down"]), percent(answer["interval"])
    title = (
        f"A unit{at} that starts in {answer['start']}, and is down in {down} "
        f"({interval} credible intervals in brackets)"
    )
    mean = answer["mean_time_to_failure"]
    shares = ", ".join(
        f"{percent(share)} {'never' if t == math.inf else f'by {number(t)}'}"
        for share, t in answer["quantiles"].items()
    )
    sentences = [
        f"Mean time to failure ({time}): "
        + _banded(_size, mean["median"], mean["lower"], mean["upper"])
        + (", as a posterior median." if math.isfinite(mean["median"]) else "."),
        f"First failure ({time}): {shares}.",
    ]
    if answer["never"] > 0:
        sentences.append(f"It never fails with probability {probability(answer['never'])}.")
    failed, times = answer | {"mean": answer["failure_probability"]}, answer["times"]
    columns = {
        time: [number(t) for t in times],
        "reliability": _column(probability, answer["reliability"], times),
        "P(failed)": _column(probability, failed, times),
        "failure rate": _column(_size, answer["failure_rate"], times),
    }
    tables = [columns]
    if answer["repairable"]:
        tables.append({time: [*columns[time], "long run"]})
        for name in ("availability", "unavailability"):
            limit = _banded(_chance, *answer[f"long_run_{name}"].values())
            tables[1][name] = [*_column(probability, answer[name], times), limit]
    else:
        sentences.append("No down state is ever left, so availability equals reliability.")
    laid = (
        table(list(each), zip(*each.values(), strict=True), "><<<"[: len(each)]) for each in tables
    )
    return "\n".join(
        [paragraph(title), *(paragraph(s, "  ") for s in sentences), screens.join(*laid)]
    )


def _posterior(answer: Answer) -> str:
    from degbayes.estimation.reporting import describe

    half, maximum = answer["interval"] / 2, answer["maximum_likelihood"]
    estimates = maximum["estimates"] if maximum else {}
    header = ["parameter", "median", percent(0.5 - half), percent(0.5 + half), "max. lik.", "unit"]
    rows = [
        [
            name,
            *map(number, (p["median"], p["lower"], p["upper"], estimates.get(name, math.nan))),
            p["unit"],
        ]
        for name, p in answer["parameters"].items()
    ]
    sentences = [f"Rates are stated at {describe(answer['reference'])}."] * bool(
        answer["reference"]
    )
    if maximum:
        scores = f"{maximum['minus_2_log_likelihood']:.3f} and AIC is {maximum['aic']:.3f}"
        sentences += [f"At the maximum, -2 log L is {scores}.", *maximum["notes"]]
    title = f"Parameters of the {answer['model']} system"
    return "\n".join(
        [title, table(header, rows, "<>>>><"), *(paragraph(s, "  ") for s in sentences)]
    )


def _priors(priors: dict[str, str]) -> list[str]:
    sharing: dict[str, list[str]] = {}
    for name, prior in priors.items():
        sharing.setdefault(prior, []).append(name)
    return [paragraph(f"{', '.join(names)} ~ {prior}", "  ") for prior, names in sharing.items()]
