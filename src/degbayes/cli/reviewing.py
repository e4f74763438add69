"""The commands that show saved fits to a reviewer: the checks and the report."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import degbayes as db
from degbayes.cli import answers, screens
from degbayes.cli.commands import app, fit_files, load_fit, load_stack
from degbayes.cli.options import Asking, Output, Using, Working, check_interval, probabilities
from degbayes.cli.terminal import tell, to_json
from degbayes.cli.working import at_work
from degbayes.files import check_writable

_ASKING, _OUTPUT, _USING, _WORKING = Asking(), Output(), Using(), Working()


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
    check_interval(interval)
    check_writable(out, sparing=fit_files(fits))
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
