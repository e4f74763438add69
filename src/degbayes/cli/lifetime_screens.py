"""The answers of the ``lifetimes`` command, as text for people."""

import math
from collections.abc import Sequence

from degbayes.cli import screens
from degbayes.cli.answers import Answer
from degbayes.cli.terminal import paragraph, table
from degbayes.phrases import number, percent, probability


def weighty(notes: Sequence[str]) -> list[str]:
    """The reader's notes that change the meaning of a result."""
    return [*screens.weighty_notes({"notes": notes}), *(n for n in notes if n.startswith("A unit"))]


def lifetimes(answer: Answer) -> str:
    """The whole answer."""
    data = answer["data"]
    kinds = {
        "exact": "failed at a known time",
        "interval_censored": "failed between two looks",
        "running": "still running",
    }
    counts = ", ".join(f"{data[key]:,} {words}" for key, words in kinds.items() if data[key])
    head = f"{data['source']}: {data['units']:,} unit{'s' * (data['units'] != 1)}; {counts}."
    blocks = [screens.notes([head, *weighty(data["notes"]), *answer["notes"]])]
    doubts = screens.cautions(answer["warnings"])
    if answer["ranking"]:
        # The cautions follow the forecast, so that the one is not read without the other.
        blocks += [screens.life(answer["life"], data), doubts]
        blocks += [_ranking(answer) if len(answer["ranking"]) > 1 else "", _posterior(answer)]
    if "cox" in answer:
        blocks += [_cox(answer["cox"], data["time"]), "" if answer["ranking"] else doubts]
    return screens.join(*blocks)


def _at(where: Answer) -> str:
    from degbayes.estimation.reporting import describe

    return f" at {describe(where)}" if where else ""


def _ranking(answer: Answer) -> str:
    rows = [
        [name, *map(number, fit["life"]["quantiles"].values())]
        for name, fit in answer["fits"].items()
    ]
    header = ["each law alone", *(f"{percent(share)} by" for share in answer["life"]["quantiles"])]
    notes = [paragraph(note, "  ") for note in answer["ranking_notes"]]
    return "\n".join([screens.ranking(answer["ranking"]), *notes, table(header, rows)])


def _posterior(answer: Answer) -> str:
    interval, fit = answer["life"]["interval"], answer["fits"][answer["model"]]
    header = ["parameter", "median", percent(0.5 - interval / 2), percent(0.5 + interval / 2)]
    rows = [
        [name, *(number(p[key]) for key in ("median", "lower", "upper")), p["unit"], p["meaning"]]
        for name, p in answer["parameters"].items()
    ]
    sentences = [
        f"At {f['stress']}={f['test']:g}, units age {number(f['lower'])} to {number(f['upper'])} "
        f"times as fast as at {f['use']:g} ({percent(interval)} credible interval)."
        for f in answer["acceleration_factors"]
    ]
    sentences.append(
        f"Priors: {'; '.join(f'{k} ~ {prior}' for k, prior in fit['priors'].items())}."
    )
    state = "Converged" if fit["diagnostics"]["converged"] else "NOT CONVERGED"
    sentences.append(f"{state}. Seed {answer['seed']}.")
    title = f"Parameters of the {answer['model']} law{_at(answer['reference'])}"
    body = table([*header, "unit", "meaning"], rows, "<>>><<")
    return "\n".join([paragraph(title), body, *(paragraph(s, "  ") for s in sentences)])


def _cox(answer: Answer, time: str) -> str:
    life = answer["life"]
    interval = f"{percent(life['interval'])} confidence interval"
    ratios = [
        [
            f"{r['stress']}={r['at']:g} against {r['versus']:g}",
            number(r["mean"]),
            f"{number(r['lower'])} to {number(r['upper'])}",
            probability(p["p_value"]),
        ]
        for r, p in zip(answer["hazard_ratios"], answer["parameters"].values(), strict=True)
    ]
    shares = ", ".join(
        f"{percent(share)} {'not within the record' if math.isnan(t) else f'by {number(t)}'}"
        for share, t in life["quantiles"].items()
    )
    keys = "times", "failure_probability", "lower", "upper"
    rows = [
        [number(t), _estimate(p), f"{_estimate(low)} to {probability(high)}"]
        for t, p, low, high in zip(*(life[key] for key in keys), strict=True)
    ]
    title = f"Cox's proportional hazards, which say nothing past {number(life['last_time'])} {time}"
    lines = [
        paragraph(title),
        table(["stress", "hazard ratio", interval, "p-value"], ratios),
        paragraph(f"Failed{_at(life['where'])}: {shares} ({time}).", "  "),
    ]
    return "\n".join([*lines, *([table([time, "P(failed)", interval], rows, ">")] if rows else [])])


def _estimate(value: float) -> str:
    return probability(value) if value else "0"
