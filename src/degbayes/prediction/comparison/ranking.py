"""Ranking fits by their left-out units, and the weights that stack them."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from degbayes.data import Inspections
from degbayes.errors import (
    ApproximationWarning,
    ComputationError,
    ConvergenceWarning,
    QuestionError,
    announce,
)
from degbayes.executors import spread, workers
from degbayes.kernels.compiling import Floats
from degbayes.posterior.record import FitRecord
from degbayes.prediction.comparison.scoring import MAX_PARETO_K, Scores, leave_units_out
from degbayes.prediction.evidence import check_exact
from degbayes.progress import Progress, silent

_SLIGHT = 2.0
_FEW_UNITS = 5
_NEGLIGIBLE_WEIGHT = 1e-3


class Ranking(NamedTuple):
    """A table of models, best first; each unit's scores; and what to bear in mind."""

    table: pd.DataFrame
    by_unit: pd.DataFrame
    notes: tuple[str, ...]
    cautions: tuple[str, ...]


def rank(
    records: Mapping[str, FitRecord],
    progress: Progress,
    guard: Callable[[str], AbstractContextManager[object]] = nullcontext,
    executor: Executor | None = None,
) -> Ranking:
    """Score fits of the same readings on the same terms, and order them.

    Each fit is scored inside ``guard(name)``, which may swallow its failure.
    """
    for record in records.values():
        check_exact(record.problem.model)
    _check_same_data(records)
    from_first, scored = _terms(records)
    if not can_rank(records):
        raise QuestionError(
            "Models are compared by leaving out whole units, which takes at least two units with "
            "readings to predict. Add units."
        )

    scores, told = {}, silent if executor else progress
    tasks = [partial(leave_units_out, record, from_first, told) for record in records.values()]
    with workers(executor, threads=False) as pool:
        for name, result in zip(records, spread(pool, tasks), strict=True):
            with guard(name):
                scores[name] = result()
    if not scores:
        raise ComputationError("No model could be scored. Fit them one at a time to see why.")
    units = pd.Index(np.array(next(iter(records.values())).problem.data.units)[scored], name="unit")
    ranking = order({name: Scores(*(x[scored] for x in s)) for name, s in scores.items()}, units)

    found: list[Warning] = [
        *(w for r in records.values() for w in r.warnings if isinstance(w, ConvergenceWarning)),
        *map(ApproximationWarning, ranking.cautions),
    ]
    if len(units) < _FEW_UNITS:
        found.append(
            ApproximationWarning(
                f"With only {len(units)} units, the ranking and its weights are rough, and the "
                "differences between units are barely known."
            )
        )
    notes = ("All models are scored given each unit's first reading.",) if from_first else ()
    return ranking._replace(notes=notes + ranking.notes, cautions=announce(found))


def order(scores: Mapping[str, Scores], units: "pd.Index[str]") -> Ranking:
    """Order models by their scores of the same units, and stack them."""
    by_unit = pd.DataFrame({name: s.elpd for name, s in scores.items()}, index=units)
    behind = by_unit.rsub(by_unit[by_unit.sum().idxmax()], axis=0)
    columns = {
        "elpd": by_unit.sum(),
        "se": by_unit.std() * np.sqrt(len(units)),
        "behind": behind.sum(),
        "behind_se": behind.std() * np.sqrt(len(units)),
        "weight": stacking_weights(by_unit.to_numpy()),
        "pareto_k": [s.pareto_k.max() for s in scores.values()],
        "repaired": [int(s.repaired.sum()) for s in scores.values()],
    }
    table = pd.DataFrame(columns).rename_axis("model").sort_values("elpd", ascending=False)
    notes, cautions = [], []
    # Stacking can give all the weight to one of several models that fit equally well.
    close = list(table.index[table["behind"] < np.maximum(_SLIGHT, 2 * table["behind_se"])])
    if len(close) > 1:
        notes.append(
            f"These data cannot tell {', '.join(close[:-1])} and {close[-1]} apart, whatever the "
            "weights. Before relying on a small probability, see what each gives alone."
        )
    if shaky := list(table.index[table["pareto_k"] > MAX_PARETO_K]):
        cautions.append(
            f"The score of {', '.join(shaky)} is uncertain: some unit changes the posterior "
            f"so much that its Pareto k stays above {MAX_PARETO_K} after repair."
        )
    return Ranking(table, by_unit, tuple(notes), tuple(cautions))


def evenly(names: Sequence[str]) -> Ranking:
    """Equal weights, and no scores."""
    unknown = dict.fromkeys(["elpd", "se", "behind", "behind_se"], np.nan)
    columns = unknown | {"weight": 1 / len(names), "pareto_k": np.nan, "repaired": 0}
    table = pd.DataFrame(columns, index=pd.Index(names, name="model"))
    return Ranking(table, pd.DataFrame(columns=list(names)), (), ())


def can_rank(records: Mapping[str, FitRecord]) -> bool:
    """Whether the fits have likelihoods, and there are units enough to leave one out."""
    exact = not any(record.problem.model.approximate for record in records.values())
    return exact and bool(_terms(records)[1].sum() >= 2)


def unranked(records: Mapping[str, FitRecord]) -> Ranking:
    """Equal weights and no scores, for fits of a single unit or with no likelihood."""
    cautions = [
        "With one unit, models cannot be ranked by leaving units out, so they count equally. "
        "Nothing is known of how units differ: the life of a new unit is likely too certain."
    ] * bool(_terms(records)[1].sum() < 2)
    if len(records) > 1 and not cautions:
        cautions = ["Fits by simulation have no scores to rank them by, so they count equally."]
    return evenly(list(records))._replace(cautions=announce(map(ApproximationWarning, cautions)))


def _terms(records: Mapping[str, FitRecord]) -> tuple[bool, np.ndarray]:
    """Whether scores must be given first readings, and which units have anything to score."""
    problems = [record.problem for record in records.values()]
    from_first = len({p.steps.from_origin.tobytes() for p in problems}) > 1
    steps = problems[0].steps
    predicted = steps.counts - (from_first & steps.from_origin) > 0
    return from_first, predicted | (steps.data.failures is not None)


def stacking_weights(elpd: Floats) -> Floats:
    """Weights whose mixture of the models (columns) best predicts the left-out units (rows).

    The objective is concave, and the EM iteration for mixture weights climbs it. Weights below
    0.001 that no unit relies on become 0.
    """
    density = np.exp(elpd - elpd.max(axis=1, keepdims=True))
    weights = np.full(elpd.shape[1], 1 / elpd.shape[1])
    for _ in range(100_000):
        gain = (density / (density @ weights)[:, None]).mean(axis=0)
        weights *= gain
        if gain.max() < 1 + 1e-8:
            break
    weights[weights < min(_NEGLIGIBLE_WEIGHT, 0.1 / len(elpd))] = 0
    return weights / weights.sum()


def _facts(data: Inspections) -> list[Any]:
    ages = [data.failures.lower, data.failures.upper] if data.failures else []
    return [data.offsets, data.time, data.level, ages]


def _check_same_data(records: Mapping[str, FitRecord]) -> None:
    if not records:
        raise QuestionError("There are no fits to compare.")
    (first_name, first), *others = ((name, r.problem.data) for name, r in records.items())
    for name, data in others:
        same = data.units == first.units and all(map(np.array_equal, _facts(data), _facts(first)))
        if not same or data.design != first.design:
            what = "designs" if same else "readings or failures"
            raise QuestionError(
                f"{first_name} and {name} were fitted to different {what}, so their scores cannot "
                "be compared. Fit both to the same files, read in the same way."
            )
    models = {name: record.problem.model for name, record in records.items()}
    steps = {
        name: model.measurement and model.measurement.resolution for name, model in models.items()
    }
    resting = {name: record.problem.steps.rests for name, record in records.items()}
    for name, model in models.items():
        if steps[name] != steps[first_name]:
            raise QuestionError(
                f"{first_name} and {name} do not round the readings alike. A rounded reading has a "
                "probability and any other a density, so their scores cannot be compared. Give "
                "both the same measurement.step, or neither."
            )
        if resting[name] != resting[first_name]:
            raise QuestionError(
                f"Some readings stay level. Of {first_name} and {name}, one gives such a step a "
                "probability and the other a density, so their scores cannot be compared. Compare "
                "shocks only with shocks."
            )
        if model.sign != models[first_name].sign:
            raise QuestionError(
                f"Of {first_name} and {name}, one takes the signal to rise and the other to fall. "
                "Fit both with the same --set direction=rising or falling."
            )
