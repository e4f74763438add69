"""The command for rare exceedances, from maxima or from a saved fit. It imports no PyMC."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from cyclopts import Parameter

import degbayes as db
from degbayes.cli import screens
from degbayes.cli.answers import Answer
from degbayes.cli.commands import app, load_fit
from degbayes.cli.options import Output, ReadingTable, Using, check_interval, numbers
from degbayes.cli.options import probabilities as read_probabilities
from degbayes.cli.terminal import paragraph, table, to_json
from degbayes.cli.working import at_work
from degbayes.errors import QuestionError
from degbayes.files import is_netcdf
from degbayes.phrases import percent, probability
from degbayes.progress import Progress

if TYPE_CHECKING:
    from degbayes.extremes.tails import Tail

_USUAL_PROBABILITIES = [1e-2, 1e-4, 1e-6, 1e-8]
_OPTIONS_OF = {
    "bayesian": {"top", "bound"},
    "shao": {"between"},
    "gev": {"block"},
    "peaks": {"threshold", "block", "run"},
}


@dataclass(frozen=True, kw_only=True)
class ReadingMaxima(ReadingTable):
    """How to read a file of maxima.

    Parameters
    ----------
    level
        Column of the maxima.
    time
        Column of dates, years or ages, by which their spacing is checked; or "none".
    count
        Column that says how many maxima have each value.
    above
        Column that says how many maxima exceed each level; it needs --total.
    total
        Number of all the maxima that were counted.
    """

    level: str | None = None
    time: str | None = None
    count: str | None = None
    above: str | None = None
    total: int | None = None


@Parameter(name="*", group="From maxima")
@dataclass(frozen=True, kw_only=True)
class Extrapolating:
    """How to fit the tail of some maxima.

    Parameters
    ----------
    method
        The Bayesian tail (the default); one of Shao's versions; the extreme value law of block
        maxima; or peaks over a threshold.
    top
        bayesian: how many of the largest maxima to fit.
    bound
        bayesian: a level that the signal is known never to pass.
    between
        shao: LOW,HIGH are the levels to fit.
    block
        gev and peaks: how many successive values make one period, such as a year.
    threshold
        peaks: the level that they exceed.
    run
        peaks: how many values at or below the threshold end a cluster.
    """

    method: Literal["bayesian", "shao1", "shao2", "shao3", "gev", "peaks"] | None = None
    top: int | None = None
    bound: float | None = None
    between: str | None = None
    block: float | None = None
    threshold: float | None = None
    run: int | None = None

    def fit(self, maxima: "db.Maxima", seed: int, progress: Progress) -> "Tail":
        """Fit the chosen tail."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        method = given.pop("method", "bayesian")
        if stray := given.keys() - _OPTIONS_OF[method.rstrip("123")]:
            owner = next(name for name, options in _OPTIONS_OF.items() if min(stray) in options)
            raise QuestionError(f"--{min(stray)} goes with --method {owner}, and not {method}.")
        if method == "bayesian":
            return db.fit_tail(maxima, seed=seed, **given)
        if method.startswith("shao"):
            between: Any = self.between and numbers(self.between, "--between")
            return db.fit_shao(maxima, int(method[-1]), between=between)
        if method == "peaks" and None in (self.threshold, self.block):
            raise QuestionError(
                "--method peaks needs --threshold, and --block for how many values make the "
                "period that the probabilities are for."
            )
        model = db.BlockMaxima(**given) if method == "gev" else db.PeaksOverThreshold(**given)
        return model.fit(maxima, seed=seed, progress=progress)


@Parameter(name="*", group="From a fit")
@dataclass(frozen=True, kw_only=True)
class When:
    """What to ask about a new unit.

    Parameters
    ----------
    horizon
        Ask whether it passes the level at any age up to this one.
    at
        Ask whether it is past the level at this one age.
    start
        Its level at time 0. By default, as the fitted units began.
    """

    horizon: float | None = None
    at: float | None = None
    start: float | None = None


_EXTRAPOLATING, _OUTPUT, _READING = Extrapolating(), Output(), ReadingMaxima()
_USING, _WHEN = Using(), When()


@app.command(sort_key=5.5)
def exceedance(
    source: Path,
    /,
    *,
    levels: str | None = None,
    probabilities: str | None = None,
    return_periods: str | None = None,
    interval: float = 0.9,
    seed: int | None = None,
    when: When = _WHEN,
    using: Using = _USING,
    extrapolating: Extrapolating = _EXTRAPOLATING,
    reading: ReadingMaxima = _READING,
    output: Output = _OUTPUT,
) -> None:
    """Give the small probability that a level is exceeded, from maxima or from a fit.

    Parameters
    ----------
    source
        A file with a column of maxima, or a saved fit.
    levels
        Levels, separated by commas, whose probabilities to report.
    probabilities
        Probabilities whose levels to report. The default is 1e-2,1e-4,1e-6,1e-8.
    return_periods
        The same, as 1 over each probability: of annual maxima, 100 is the 100-year level.
    interval
        Probability of the credible intervals.
    seed
        Makes the result reproducible.
    """
    from degbayes.prediction.arguments import choose_seed

    check_interval(interval)
    (question, asked), seed = _asked(levels, probabilities, return_periods), choose_seed(seed)
    with at_work(output.quiet) as (warned, progress, _):
        if is_netcdf(source) or source.is_dir():
            _refuse(f"{source} is a saved fit", extrapolating, reading)
            fit = load_fit(source)
            if question == "return_level":
                question, asked = "exceedance_level", [1 / period for period in asked]
            found = getattr(fit, question)(
                asked,
                **asdict(when),
                where=using.conditions,
                interval=interval,
                seed=seed,
                progress=progress,
            )
            head = screens.notes([f"Model: {fit.model}, fitted to {fit.data.source}.", *fit.notes])
            answer = _of_result(found) | {"model": fit.model.label}
            event = found.event(fit.data.labels)
        else:
            _refuse(f"{source} is not a saved fit", when, using)
            maxima = db.read_maxima(source, **reading.arguments)
            found = getattr(extrapolating.fit(maxima, seed, progress), question)(asked, interval)
            reach = f"from {maxima.levels[0]:.5g} to {maxima.levels[-1]:.5g}"
            line = f"{maxima.source}: {maxima.total:,} values of {maxima.name}, {reach}."
            head = screens.notes([line, *maxima.notes])
            answer = _of_result(found) | {"maxima": maxima.total, "column": maxima.name}
            event = "a maximum exceeds the level"
    answer |= {"seed": seed, "warnings": warned}
    text = screens.join(
        head, _screen(answer, event), screens.notes(found.notes), screens.cautions(warned)
    )
    print(to_json(answer) if output.json else text)


def _asked(
    levels: str | None, probabilities: str | None, periods: str | None
) -> tuple[str, list[float]]:
    """The method of a tail that answers the question, and its argument."""
    if [levels, probabilities, periods].count(None) < 2:
        raise QuestionError("Give only one of --levels, --probabilities and --return-periods.")
    if levels is not None:
        return "exceedance", numbers(levels, "--levels")
    if probabilities is not None:
        return "exceedance_level", list(
            read_probabilities(probabilities, "--probabilities").values()
        )
    if periods is None:
        return "exceedance_level", _USUAL_PROBABILITIES
    if min(lengths := numbers(periods, "--return-periods")) <= 1:
        raise QuestionError(f"--return-periods takes numbers above 1, not {periods!r}.")
    return "return_level", lengths


def _refuse(reason: str, *groups: Any) -> None:
    for group in groups:
        for name, value in asdict(group).items():
            if value is not None:
                raise QuestionError(f"{reason}, so --{name} does not apply. Leave it out.")


def _of_result(found: "db.Exceedance | db.ExceededLevels") -> Answer:
    columns = found.table().reset_index().to_dict(orient="list")
    if isinstance(found, db.ExceededLevels):
        columns |= {f"level_{end}": columns.pop(end) for end in ("lower", "upper")}
    stated = {
        k: getattr(found, k)
        for k in ("horizon", "at", "falling", "start", "where")
        if hasattr(found, k)
    }
    account = {"interval": found.interval, "method": found.method, "notes": found.notes}
    return {"levels": columns.pop("level"), **columns, **stated, **account}  # type: ignore[dict-item]


def _screen(answer: Answer, event: str) -> str:
    columns = {"level": map("{:.7g}".format, answer["levels"])}
    columns["probability"] = map(probability, answer["probability"])
    ends, show = ("lower", "upper"), probability
    if "level_lower" in answer:
        ends, show = ("level_lower", "level_upper"), "{:.5g}".format
        columns = {"probability": columns["probability"], "level": map(show, answer["levels"])}
    low, high = (answer[end] for end in ends)
    if not all(map(math.isnan, high)):
        heading = f"{percent(answer['interval'])} credible interval"
        columns[heading] = map("{} to {}".format, map(show, low), map(show, high))
    if not all(map(math.isnan, answer.get("mean", ()))):
        columns = {"median" if k == "probability" else k: v for k, v in columns.items()}
        columns["mean"] = map(probability, answer["mean"])
    if "decades" in answer:
        columns["decades extrapolated"] = map("{:.1f}".format, answer["decades"])
    if "trusted" in answer:
        columns["sampling error"] = map(_error, answer["relative_error"], answer["trusted"])
    title = paragraph(f"Probability that {event}, by {answer['method']}")
    return "\n".join([title, table(list(columns), zip(*columns.values(), strict=True), ">")])


def _error(share: float, trusted: bool) -> str:
    return f"{share:.1%}" if trusted else "NOT TO BE TRUSTED"
