"""Fits ranked by how well they predict units they have not seen."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from degbayes.api.fit import Fit
from degbayes.api.model import Model
from degbayes.api.ranked import Ranked
from degbayes.api.results import Forecasts, Readings
from degbayes.errors import QuestionError
from degbayes.prediction.arguments import choose_seed
from degbayes.prediction.comparison.ranking import rank
from degbayes.prediction.forecasts import Forecaster
from degbayes.progress import Progress, silent


class Comparison(Ranked[Fit], Forecasts):
    """A ranking of fits. Its forecasts mix theirs by the stacking weights.

    Attributes
    ----------
    table : DataFrame
        One row for each model, best first. ``elpd`` is the sum over units of the log density
        of a unit's record when it is left out, and ``se`` its standard error. ``behind`` is the
        gap to the best model, with its own ``behind_se``. ``weight`` is the stacking weight,
        ``pareto_k`` the worst over the units, and ``repaired`` counts the units scored afresh.
    by_unit : DataFrame
        Each unit's share of ``elpd``, with a column for each model.
    fits : dict of str to Fit
        The fits, best first.
    notes, cautions : tuple of str
        The terms of the scoring, and reasons to doubt it.
    """

    @property
    def _forecaster(self) -> Forecaster:
        weights = self.weights[self.weights > 0]
        records = [self.fits[name].record for name in weights.index]
        members = [(w, record.population) for w, record in zip(weights, records, strict=True)]
        return Forecaster(members, self.best.data, records)


def compare(
    fits: Mapping[str, Fit] | Iterable[Fit],
    *,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Rank fits of the same readings by leaving out whole units.

    Each unit's own effects are integrated out, and all scores are densities of the same readings
    in the data's units. No refit with PyMC is needed.

    Parameters
    ----------
    fits : dict of str to Fit, or list of Fit
        A list takes the models' own names, which must then differ.
    executor : concurrent.futures.Executor, optional
        Where each fit is scored; by default, here.
    """
    if not isinstance(fits, Mapping):
        listed = list(fits)
        fits = {fit.model.label: fit for fit in listed}
        if len(fits) < len(listed):
            raise QuestionError("Two of the models share a name. Pass a dict that names each fit.")
    if not all(isinstance(fit, Fit) for fit in fits.values()):
        raise QuestionError(
            "compare ranks fits of readings. For lifetime laws use compare_lifetimes; for systems "
            "of states, the AIC of their maximum_likelihood, or ArviZ on their idata."
        )
    records = {name: fit.record for name, fit in fits.items()}
    return Comparison(fits, rank(records, progress, executor=executor))


def compare_states(
    model: Model,
    data: Readings,
    states: Iterable[int] = (1, 2, 3, 4),
    *,
    seed: int | None = None,
    progress: Progress = silent,
    **fitting: Any,
) -> Comparison:
    """Fit a model with each number of hidden states, and rank the fits by their left-out units.

    One state is a steady environment. ``fitting`` goes to :meth:`Model.fit`.
    """
    models = [model.with_states(count) for count in dict.fromkeys(states)]
    data, seed = model.read(data), choose_seed(seed)
    fits = [each.fit(data, seed=seed, progress=progress, **fitting) for each in models]
    return compare(fits, progress=progress)
