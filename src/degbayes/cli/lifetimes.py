"""The ``lifetimes`` command, and ``predict`` for what it saves."""

import warnings
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from degbayes.cli import answers, lifetime_screens, screens
from degbayes.cli.answers import Answer
from degbayes.cli.commands import app
from degbayes.cli.options import Asking, Output, ReadingTable, Repeated, assignments, probabilities
from degbayes.cli.terminal import to_json
from degbayes.cli.working import at_work
from degbayes.errors import DataError, DegbayesWarning, ModelError, QuestionError
from degbayes.files import check_writable

if TYPE_CHECKING:
    from degbayes.api.lifetimes import LifetimeComparison, LifetimeFit
    from degbayes.data import Failures
    from degbayes.lifetimes.cox import CoxFit

_OF_FAILURES, _OF_READINGS = ("lower", "upper"), ("level", "design", "layout", "direction")


@dataclass(frozen=True, kw_only=True)
class ReadingLives(ReadingTable):
    """How to read a file of failures, or of readings.

    Parameters
    ----------
    unit
        Column that names the units.
    time
        Column of ages or dates.
    status
        Column that says which units failed; NAME=VALUE also names the value that means failed.
    lower
        Column of the ages at which units were last seen working.
    upper
        Column of the ages at which they were found failed; blank if still running.
    level
        With --threshold, the column of measurements.
    direction
        With --threshold, which way the level moves towards failure.
    design
        With --threshold, levels-at-times or times-at-levels.
    layout
        With --threshold, long, column-per-unit or row-per-unit.
    """

    unit: str | None = None
    time: str | None = None
    status: str | None = None
    lower: str | None = None
    upper: str | None = None
    level: str | None = None
    direction: Literal["rising", "falling"] | None = None
    design: str | None = None
    layout: str | None = None

    def read(self, path: Path, stresses: list[str], threshold: float | None) -> "Failures":
        """Read failures, or readings and the times at which they reach a threshold."""
        from degbayes.data import holds_failures, read_failures, read_inspections
        from degbayes.lifetimes.crossings import failures_at

        options: dict[str, Any] = self.arguments | {"stresses": stresses}
        if threshold is None:
            if stray := [name for name in _OF_READINGS if name in options]:
                raise QuestionError(f"--{stray[0]} is for a file of readings. Add --threshold.")
            try:
                return read_failures(path, **options)
            except DataError as error:
                if not path.is_file() or holds_failures(path, **options):
                    raise
                raise DataError(f"{error} If these are readings, add --threshold.") from error
        options.pop("direction", None)
        if any(name in options for name in _OF_FAILURES) or holds_failures(path, **options):
            raise DataError(
                f"{path} holds failure times, and --threshold is for a file of readings. Leave it "
                "out, or name the column of measurements with --level."
            )
        return failures_at(read_inspections(path, **options), threshold, direction=self.direction)


_ASKING, _OUTPUT, _READING = Asking(), Output(), ReadingLives()


@app.command(sort_key=5.5)
def lifetimes(
    data: Path,
    /,
    *,
    law: Repeated = None,
    stress: Repeated = None,
    where: Repeated = None,
    threshold: float | None = None,
    out: Path | None = None,
    seed: int | None = None,
    draws: int = 1000,
    asking: Asking = _ASKING,
    reading: ReadingLives = _READING,
    output: Output = _OUTPUT,
) -> None:
    """Fit and rank lifetime laws on failure times, and forecast the life of a new unit.

    Parameters
    ----------
    data
        File of failure times, with a row for each unit; or of readings, with --threshold.
    law
        weibull, lognormal, exponential, inverse-gaussian or cox. Repeatable. The default is the
        first four.
    stress
        COLUMN:KIND adds a stress, as in temp_c:arrhenius. Repeatable.
    where
        COLUMN=VALUE sets a stress for the forecast. Repeatable. The default is the middle of
        the tests.
    threshold
        Level that counts as failure in a file of readings.
    out
        netCDF file in which to save the laws and their weights, for `degbayes predict`.
    seed
        Makes the result reproducible.
    draws
        Draws in each of the four chains.
    """
    from degbayes.api.lifetimes import Cox, Lifetime, compare_lifetimes
    from degbayes.estimation.reporting import describe
    from degbayes.lifetimes.conditions import Conditions, parse_stresses
    from degbayes.prediction.arguments import choose_seed

    names, stresses, seed = _laws(law), parse_stresses(stress), choose_seed(seed)
    models = [Lifetime(name, stresses=stresses) for name in names if name != "cox"]
    if "cox" in names and not stresses:
        raise ModelError("Cox's model compares units under different stresses. Add --stress.")
    if out:
        check_writable(out, sparing=[data])
        if not models:
            raise QuestionError("--out saves laws, and cox is not one. Add one with --law.")
    failures = reading.read(data, [each.column for each in stresses], threshold)
    conditions = Conditions.of(stresses, failures)
    use, notes = assignments(where, "--where") or conditions.reference, []
    conditions.values_at(use)
    if stresses and not where:
        notes.append(
            f"The forecast is for {describe(use)}, the middle of the tests. Give the stresses in "
            "use with --where."
        )

    answer: Answer = {"ranking": [], "life": None, "parameters": {}}
    with at_work(output.quiet) as (warned, progress, _):
        if "cox" in names:
            answer["cox"] = _of_cox(Cox(stresses=stresses).fit(failures), use, asking, not models)
            answer["life"] = answer["cox"]["life"]
            answer["parameters"] = answer["cox"]["parameters"]
        if models:
            fits = [m.fit(failures, seed=seed, draws=draws, progress=progress) for m in models]
            comparison = compare_lifetimes(fits, progress=progress)
            answer |= _of_laws(comparison, use, asking)
    answer["life"]["threshold"] = threshold
    answer |= {"data": _of_failures(failures), "seed": seed, "notes": notes, "warnings": warned}
    try:
        if out:
            (comparison if len(models) > 1 else comparison.best).save(out)
    finally:
        print(to_json(answer) if output.json else lifetime_screens.lifetimes(answer))


def predict_lifetime(
    fitted: "LifetimeFit | LifetimeComparison",
    where: dict[str, Any],
    asking: Asking,
    output: Output,
) -> None:
    """Print the life of a new unit from a saved lifetime fit, as ``predict`` does."""
    from degbayes.api.lifetimes import LifetimeFit

    with at_work(quiet=True) as (warned, _, _):
        answer = _of_life(fitted, where, asking)
    if isinstance(fitted, LifetimeFit):
        model = fitted.model.label
    else:
        model = " + ".join(f"{w:.2f} {name}" for name, w in fitted.weights.items() if w > 0)
    notes = lifetime_screens.weighty(fitted.failures.notes)
    answer |= {"model": model, "notes": notes, "warnings": warned}
    head = screens.notes([f"Model: {model}, fitted to {fitted.failures.source}.", *notes])
    text = screens.join(
        head, screens.life(answer, {"time": fitted.failures.time}), screens.cautions(warned)
    )
    print(to_json(answer) if output.json else text)


def _laws(given: list[str] | None) -> list[str]:
    from degbayes.estimation.laws import LAWS
    from degbayes.parts.validation import suggest

    names = list(dict.fromkeys(name.strip().lower() for name in given or LAWS))
    for name in names:
        if name not in (known := [*LAWS, "cox"]):
            raise ModelError(f"There is no law {name!r}. {suggest(name, known)}")
    return names


def _of_failures(failures: "Failures") -> Answer:
    failed, exact = int(failures.failed.sum()), int(failures.exact.sum())
    return {
        "source": failures.source,
        "units": len(failures),
        "exact": exact,
        "interval_censored": failed - exact,
        "running": len(failures) - failed,
        "time": failures.time,
        "notes": list(failures.notes),
    }


def _of_life(fitted: "LifetimeFit | LifetimeComparison", use: Answer, asking: Asking) -> Answer:
    life: Any = fitted.failure_time(use)
    return answers.of_life(life, asking) | {"where": life.where}


def _of_laws(comparison: "LifetimeComparison", use: Answer, asking: Asking) -> Answer:
    life = _of_life(comparison, use, asking)
    same = replace(asking, at=",".join(f"{time:.17e}" for time in life["times"]))
    with warnings.catch_warnings():
        # What a law with no weight cannot resolve is no reason to doubt the forecast.
        warnings.simplefilter("ignore", DegbayesWarning)
        alone = {name: _of_life(fit, use, same) for name, fit in comparison.fits.items()}
    fits = {
        name: {
            "parameters": fit.summary(asking.interval).to_dict(orient="index"),
            "priors": {parameter: str(prior) for parameter, prior in fit.priors.items()},
            "life": alone[name],
            "diagnostics": asdict(fit.diagnostics) | {"converged": fit.diagnostics.converged},
        }
        for name, fit in comparison.fits.items()
    }
    ranked: Any = comparison
    best, tested = comparison.best, comparison.best.record.problem.conditions.tested
    factors = [
        {"stress": column, "test": test, "use": use[column]}
        | _limits(best.acceleration_factor(use | {column: test}, use, asking.interval))
        for column, (low, high) in tested.items()
        for test in [high if high != use[column] else low]
    ]
    return {
        "ranking": answers.of_ranking(ranked),
        "life": life,
        "parameters": fits[best.model.label]["parameters"],
        "model": best.model.label,
        "reference": best.reference,
        "acceleration_factors": factors,
        "fits": fits,
        "ranking_notes": comparison.notes,
    }


def _limits(band: Any) -> Answer:
    return {key: float(value) for key, value in band._asdict().items()}


def _of_cox(fit: "CoxFit", use: Answer, asking: Asking, alone: bool) -> Answer:
    life, wanted = fit.failure_time(use), probabilities(asking.quantiles, "--quantiles")
    times = asking.times or [life.last_time * share / 4 for share in (1, 2, 3, 4)]
    times = times if alone else [time for time in times if time <= life.last_time]
    band, quantiles = life.cdf_band(times, asking.interval), life.quantile(list(wanted.values()))
    ratios = []
    for column, (low, high) in fit.conditions.tested.items():
        at, versus = (fit.reference | {column: value} for value in (high, low))
        ratio = _limits(fit.hazard_ratio(at, versus, asking.interval))
        ratios.append({"stress": column, "at": high, "versus": low} | ratio)
    return {
        "parameters": {
            f"log_hazard_ratio[{column}]": {"mean": row["log_hazard_ratio"], "sd": row["se"]}
            | {key: row[key] for key in ("lower", "upper", "p_value")}
            for column, row in fit.summary(asking.interval).to_dict(orient="index").items()
        },
        "hazard_ratios": ratios,
        "log_partial_likelihood": fit.log_likelihood,
        "life": {
            "times": times,
            "failure_probability": band.mean.tolist(),
            "lower": band.lower.tolist(),
            "upper": band.upper.tolist(),
            "interval": asking.interval,
            "quantiles": dict(zip(wanted, quantiles.tolist(), strict=True)),
            "where": life.where,
            "last_time": life.last_time,
        },
    }
