"""The whole road, from readings to ranked models and their stacked forecasts."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from degbayes.api.candidates import aim, changed, load_all, suited, usable, with_states
from degbayes.api.checks import Checks
from degbayes.api.comparison import Comparison
from degbayes.api.fit import Fit
from degbayes.api.fitting import fit_record
from degbayes.api.laws import Life
from degbayes.api.model import Model
from degbayes.api.remaining import RemainingLife
from degbayes.api.results import Readings
from degbayes.data import Inspections, read_records
from degbayes.data.tabular import Tabular
from degbayes.errors import (
    AssumptionWarning,
    ComputationError,
    DegbayesWarning,
    QuestionError,
    announce,
    holding_back,
)
from degbayes.executors import spread, workers
from degbayes.files import check_writable, write_text
from degbayes.parts.origin import observed_entries
from degbayes.parts.problem import check
from degbayes.parts.steps import Start
from degbayes.parts.stresses import Stress
from degbayes.posterior.record import FitRecord
from degbayes.prediction.arguments import as_chances, as_interval, choose_seed
from degbayes.prediction.comparison.ranking import can_rank, evenly, rank, unranked
from degbayes.prediction.conditions import Where, plan, stress_columns
from degbayes.prediction.fleets.remaining import DEFAULT_QUANTILES
from degbayes.prediction.refusals import check_threshold
from degbayes.progress import Progress, silent


@dataclass(frozen=True, eq=False)
class Analysis(Tabular):
    """What :func:`analyze` found. :meth:`of` makes one from fits that you have.

    Attributes
    ----------
    data : Inspections
        The readings, as they were read.
    comparison : Comparison
        The ranking, and the fits.
    life : Life
        The stacked failure time of a new unit.
    remaining : RemainingLife
        The stacked remaining life of each unit in ``data``.
    checks : Checks
        Whether the best model fits.
    left_out : dict of str to str
        For each model that is not in the ranking, the reason.
    seed : int
        The seed that reproduces all this.
    threshold : float, random threshold or None
        The one that was asked about; None stands for the models' own.
    """

    data: Inspections
    comparison: Comparison
    life: Life
    remaining: RemainingLife
    checks: Checks
    left_out: dict[str, str]
    seed: int
    threshold: Any = None

    @classmethod
    def of(
        cls,
        fitted: Fit | Comparison,
        threshold: Any = None,
        *,
        where: Where | None = None,
        backtest: bool = False,
        executor: Executor | None = None,
        progress: Progress = silent,
    ) -> Self:
        """Forecast from a fit or a comparison, and check it; only a ``backtest`` needs PyMC."""
        if isinstance(fitted, Fit):
            fitted = Comparison({fitted.model.label: fitted}, evenly([fitted.model.label]))
        best, life = fitted.best, fitted.failure_time(threshold, where=where)
        own = fitted._forecaster.where_for(best.record.population, where)
        checks = best.check(
            threshold, where=own, backtest=backtest, executor=executor, progress=progress
        )
        if checks.misfits:
            # Whatever is forecast from this fit, now or from its file, then repeats them.
            marked = Fit(replace(best.record, misfits=checks.misfits))
            fitted = Comparison(fitted.fits | {next(iter(fitted.fits)): marked}, fitted._ranking)
            life = fitted.failure_time(threshold, where=where)
        remaining = fitted.remaining_life(
            best.data, threshold if best.data.thresholds is None else None
        )
        return cls(best.data, fitted, life, remaining, checks, {}, best.seed, threshold)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, for the models that carry weight."""
        comparison = self.comparison
        used = [fit for name, fit in comparison.fits.items() if comparison.weights[name] > 0]
        return (*dict.fromkeys(note for fit in used for note in fit.notes), *comparison.notes)

    @property
    def cautions(self) -> tuple[str, ...]:
        """Every reason to doubt the forecasts."""
        results = self.checks, self.life, self.remaining, self.comparison
        return tuple(dict.fromkeys(words for result in results for words in result.cautions))

    @property
    def _title(self) -> str:
        return f"The probability that a new unit has failed. {self.checks.verdict}"

    def to_frame(self) -> pd.DataFrame:
        """The table of ``life``."""
        return self.life.to_frame()

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        quantiles: ArrayLike = DEFAULT_QUANTILES,
        interval: float = 0.9,
        command: str = "",
    ) -> None:
        """Write one HTML page that needs no network, with any ``command`` that reproduces it."""
        from degbayes.api.reporting import page

        check_writable(path)
        shares = list(dict.fromkeys(as_chances(quantiles).tolist()))
        with holding_back() as raised:
            self.life.to_frame(interval)
            self.life.quantile(shares)
            self.remaining.table(shares)
        write_text(Path(path), page(self, shares, as_interval(interval), announce(raised), command))


def analyze(
    data: Readings,
    threshold: Any = None,
    *,
    stresses: Sequence[Stress | str] = (),
    where: Where | None = None,
    models: Sequence[Model | str] | None = None,
    states: Sequence[int] = (),
    settings: Mapping[str, Any] | None = None,
    start: Start = None,
    seed: int | None = None,
    backtest: bool = True,
    executor: Executor | None = None,
    progress: Progress = silent,
    **sampling: Any,
) -> Analysis:
    """Fit the named models that suit the data, rank them, and forecast from their stack.

    The candidates are the plain and ``-units`` models whose process suits the readings, the
    curved ones if the paths curve, those with gauge error if readings dip, and the ``crack-`` ones
    if times were recorded at chosen lengths. One that fails is
    left out with its reason, and the rest go on. If even the best fails its checks, a
    :class:`MisfitWarning` says how.

    Parameters
    ----------
    data : Inspections, Failures, DataFrame or path
        The readings, with any failures.
    threshold : float, random threshold or frozen SciPy law
        The level that counts as failure. Units that have their own in the data keep it.
    stresses : list of stresses, optional
        Added to every candidate, as parts or as ``"COLUMN:KIND"``.
    where : dict, optional
        The stresses on a new unit; see :meth:`Fit.failure_time`.
    models : list of Model or str, optional
        Candidates to use in place of that choice.
    states : list of int, optional
        Try each switching candidate with each of these numbers of states.
    settings : dict, optional
        Overrides for each named candidate that has the entry, as for :meth:`Model.named`.
    backtest : bool
        Whether to check the best model by a backtest too, which takes one more fit.
    executor : concurrent.futures.Executor, optional
        Where the candidates are fitted and scored. By default here, one after another.
    start, seed, progress, **sampling
        As for :meth:`Model.fit`.
    """
    # A model that was asked for by name must take what was given; others may be left out.
    refused = None if models else dict[str, str]()
    options = changed(load_all(models or Model.names(), settings or {}, refused), refused, stresses)
    columns = dict.fromkeys(column for model in options for column in stress_columns(model))
    data, seed = read_records(data, stresses=list(columns)), choose_seed(seed)
    options = aim(options, data, threshold, start, refused)
    candidates, left_out = (
        suited(options, data, start) if not models else usable(options, data, start)
    )
    left_out |= refused or {}
    if states:
        candidates = with_states(candidates, states)
    # Whatever would stop every candidate should do so now, before the long work.
    steps = check(candidates[0], data, start)
    plan(steps.model, where if steps.model.stresses or not columns else None)
    if isinstance(steps.model.threshold, float):
        hindmost = observed_entries(steps).hindmost(steps.model.sign)
        check_threshold(hindmost, steps.model.threshold, steps.model)

    @contextmanager
    def guard(name: str) -> Iterator[None]:
        try:
            yield
        except QuestionError:
            raise
        except Exception as error:
            left_out[name] = f"it failed: {error}"
            warnings.warn(f"{name} failed and is left out: {error}", DegbayesWarning, stacklevel=2)

    def task(number: int, model: Model) -> Callable[[], FitRecord]:
        def counted(stage: str, done: float | None) -> None:
            progress(f"[{number}/{len(candidates)}] {stage}", done)

        told = silent if executor else counted
        return partial(fit_record, model, data, start=start, seed=seed, progress=told, **sampling)

    fits, tasks = dict[str, Fit](), [task(*pair) for pair in enumerate(candidates, start=1)]
    with workers(executor, threads=False) as pool:
        for model, result in zip(candidates, spread(pool, tasks), strict=True):
            with guard(model.label):
                if executor:
                    progress("Fitting the models", len(fits) / len(tasks))
                fits[model.label] = Fit(record := result())
                # The forecasts repeat the others, for the models that carry weight.
                announce(w for w in record.warnings if not isinstance(w, AssumptionWarning))
    if not fits:
        first = candidates[0].label
        raise ComputationError(f"No model could be fitted. For {first}, {left_out[first]}")

    progress("Ranking the models", None)
    records = {name: fit.record for name, fit in fits.items()}
    ranking = rank(records, progress, guard, executor) if can_rank(records) else unranked(records)
    asked: Any = {"where": where, "backtest": backtest, "executor": executor, "progress": progress}
    return replace(Analysis.of(Comparison(fits, ranking), **asked), left_out=left_out)
