"""The whole road, from readings to ranked models and their stacked forecasts."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from degbayes.api.comparison import Comparison
from degbayes.api.model import Model, choose_seed
from degbayes.api.results import Life, Readings
from degbayes.data import Inspections, read_inspections
from degbayes.errors import ComputationError, DataError, DegbayesWarning, ModelError, QuestionError
from degbayes.parts.origin import observed_entries
from degbayes.parts.problem import check, pose
from degbayes.parts.steps import Start
from degbayes.prediction.candidates import reasons_to_leave_out
from degbayes.prediction.forecasts import check_threshold
from degbayes.prediction.ranking import can_rank, rank, unranked
from degbayes.prediction.remaining import RemainingLife
from degbayes.progress import Progress, silent


@dataclass(frozen=True, eq=False)
class Analysis:
    """What :func:`analyze` found.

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
    left_out : dict of str to str
        For each model that is not in the ranking, the reason.
    seed : int
        The seed that reproduces all this.
    """

    data: Inspections
    comparison: Comparison
    life: Life
    remaining: RemainingLife[Life]
    left_out: dict[str, str]
    seed: int

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, for the models that carry weight."""
        comparison = self.comparison
        used = [fit for name, fit in comparison.fits.items() if comparison.weights[name] > 0]
        return (*dict.fromkeys(note for fit in used for note in fit.notes), *comparison.notes)


def analyze(
    data: Readings,
    threshold: float,
    *,
    models: Sequence[Model | str] | None = None,
    settings: Mapping[str, Any] | None = None,
    start: Start = None,
    seed: int | None = None,
    progress: Progress = silent,
    **sampling: Any,
) -> Analysis:
    """Fit the named models that suit the data, rank them, and forecast from their stack.

    The candidates are the plain and ``-units`` models whose process suits the readings, and the
    curved ones if the paths curve. One that fails is left out with its reason, and the rest go on.

    Parameters
    ----------
    data : Inspections, DataFrame or path
        The readings.
    threshold : float
        The level that counts as failure.
    models : list of Model or str, optional
        Candidates to use in place of that choice.
    settings : dict, optional
        Overrides for every named candidate, as for :meth:`Model.named`.
    start, seed, progress, **sampling
        As for :meth:`Model.fit`.
    """
    data, seed = read_inspections(data), choose_seed(seed)
    candidates, left_out = _choose(data, models, settings, start)
    # Whatever would stop every candidate should do so now, before the long work.
    check_threshold(observed_entries(check(candidates[0], data, start)).level.min(), threshold)

    @contextmanager
    def guard(name: str) -> Iterator[None]:
        try:
            yield
        except QuestionError:
            raise
        except Exception as error:
            left_out[name] = f"it failed: {error}"
            warnings.warn(f"{name} failed and is left out: {error}", DegbayesWarning, stacklevel=2)

    fits = {}
    for number, model in enumerate(candidates, start=1):
        count = f"[{number}/{len(candidates)}]"
        with guard(model.label):
            fits[model.label] = model.fit(
                data,
                start=start,
                seed=seed,
                progress=lambda stage, done, count=count: progress(f"{count} {stage}", done),  # type: ignore[misc]
                **sampling,
            )
    if not fits:
        first = candidates[0].label
        raise ComputationError(f"No model could be fitted. For {first}, {left_out[first]}")

    progress("Ranking the models", None)
    records = {name: fit.record for name, fit in fits.items()}
    ranking = rank(records, progress, guard) if can_rank(records) else unranked(records)
    comparison = Comparison(fits, ranking)
    life, remaining = comparison.failure_time(threshold), comparison.remaining_life(data, threshold)
    return Analysis(data, comparison, life, remaining, left_out, seed)


def _choose(
    data: Inspections,
    models: Sequence[Model | str] | None,
    settings: Mapping[str, Any] | None,
    start: Start,
) -> tuple[list[Model], dict[str, str]]:
    """The candidates, and why each other model is not one."""
    if models:
        chosen = [m if isinstance(m, Model) else Model.named(m, settings) for m in models]
        if len({model.label for model in chosen}) < len(chosen):
            raise QuestionError("Two of the models share a name. Give each its own.")
        left_out, refusals = {}, []
        for model in chosen:
            try:
                pose(model, data, start)
            except (DataError, ModelError) as error:
                left_out[model.label] = str(error)
                refusals.append(error)
        if len(refusals) == len(chosen):
            raise refusals[0]
        return [model for model in chosen if model.label not in left_out], left_out

    named = [Model.named(name) for name in Model.names()]
    # The simplest model asks least of the data, so its refusal says what they lack.
    pose(Model.named("wiener"), data, start)
    left_out = reasons_to_leave_out(named, data, start)
    chosen, refused = _choose(
        data, [m.label for m in named if m.label not in left_out], settings, start
    )
    return chosen, left_out | refused
