"""Fitting Markov and semi-Markov systems to the states in which units were seen."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from degbayes.api.systems import System
from degbayes.data.table import Mask
from degbayes.errors import ApproximationWarning, DegbayesWarning, announce
from degbayes.estimation.fitted import RecordedFit, for_arviz
from degbayes.estimation.reporting import summarise
from degbayes.parts.priors import Prior
from degbayes.prediction.arguments import as_interval, choose_seed
from degbayes.progress import Progress, silent
from degbayes.states import covariates, storage
from degbayes.states.covariates import Where
from degbayes.states.dynamics import Dynamics
from degbayes.states.forecast import Forecast
from degbayes.states.histories import StateHistories
from degbayes.states.labels import Labels, starting_law
from degbayes.states.problem import StateProblem, pose
from degbayes.states.questions import down_states, forecast_doubts, usual_start
from degbayes.states.reading import read_states
from degbayes.states.record import StateRecord
from degbayes.states.specification import StateSpecification

if TYPE_CHECKING:
    from degbayes.estimation.estimates import MaximumLikelihood

type StateSource = StateHistories | pd.DataFrame | str | Path


def _maximum_likelihood(problem: StateProblem) -> "MaximumLikelihood":
    from degbayes.states.maximum import maximum_likelihood

    found = maximum_likelihood(problem)
    announce(map(ApproximationWarning, found.cautions))
    return found


def _shown(problem: StateProblem) -> dict[str, Prior]:
    """The priors, without the weight of a state's only exit."""
    pairs = zip(problem.priors.items(), problem.fixed, strict=True)
    idle = {f"weight[{name}]" for name in np.array(problem.form.transitions)[problem.form.sole]}
    return {name: prior for (name, prior), fixed in pairs if not (fixed and name in idle)}


class StateModel(StateSpecification):
    r"""A Markov or semi-Markov system, to be fitted to observed states.

    A Markov system jumps from :math:`i` to :math:`j` at the rate
    :math:`q_{ij} e^{b_{ij} \cdot (x - x_r)}`, per unit of the data's time. A semi-Markov one does
    so with probability :math:`p_{ij}`, after a stay with its own scale and shape.

    Parameters
    ----------
    observed : {"continuous", "panel"}
        Whether the rows record each change when it happened, with a last row that repeats the
        state where watching stopped; or are visits, between which anything may have happened.
        It is never guessed, but ``exact`` implies panel and ``sojourn`` continuous.
    exact : state or list of states, optional
        In panel data, absorbing states whose times of entry are exact.
    transitions : list, str or "seen", optional
        The direct jumps, like ``[(1, 2), (2, 3)]`` or ``"1-2,2-3"``. By default they are the moves
        seen; but in panel data whose states have an order, not those that steps between
        neighbours explain, unless they end in an absorbing state. A fit's ``notes`` list them.
    states : list of states, optional
        Their order, and any that were never seen. States that are whole numbers have an order.
    covariates : list of str, optional
        Columns :math:`x` of numbers or of categories, each with an effect on every rate.
    sojourn : {"weibull", "lognormal", "exponential"}, optional
        Makes the system semi-Markov, with stays of this law.
    priors : dict, optional
        Replacements, by a parameter's name such as ``"rate[1->2]"``, or for a whole family such as
        ``"rate"`` or ``"log_hazard_ratio[sex]"``. A number fixes the parameter.
    up, down, start : optional
        Defaults for :meth:`StateFit.forecast`, which are saved with the fit and do not change it.

    Examples
    --------
    >>> fit = db.StateModel("panel", exact="failed").fit("visits.csv", seed=1)
    >>> fit.forecast().reliability([5, 10])
    """

    def __init__(self, observed: str | None = None, **fields: Any) -> None:
        super().__init__(observed=observed, **fields)

    def __str__(self) -> str:
        effects = f" with effects of {', '.join(self.covariates)}" if self.covariates else ""
        return f"{self.label} system{effects}"

    def _pose(self, histories: StateSource) -> StateProblem:
        problem = pose(self, read_states(histories, covariates=self.covariates))
        if self.up or self.down:
            down_states(self.up, self.down, problem.data.states, problem.form.edges)
        if self.start is not None:
            starting_law(self.start, problem.data.states)
        return problem

    def priors_for(self, histories: StateSource) -> dict[str, Prior]:
        """The prior that each parameter would get, in the units of ``histories``."""
        return _shown(self._pose(histories))

    def fit(
        self,
        histories: StateSource,
        *,
        seed: int | None = None,
        draws: int = 1000,
        tune: int = 300,
        chains: int = 4,
        target_accept: float | None = None,
        progress: Progress = silent,
    ) -> "StateFit":
        """Sample the posterior with nutpie, check it, and retry once with safer settings.

        Parameters
        ----------
        histories : StateHistories, DataFrame or path
            See :func:`read_states`.
        seed, draws, tune, chains, target_accept, progress
            As for :meth:`Model.fit`.

        Warns
        -----
        ConvergenceWarning
            If the second try also fails a check.
        AssumptionWarning
            If a default prior decides a parameter, or the histories contradict the model. Every
            result repeats both.
        """
        problem, seed = self._pose(histories), choose_seed(seed)

        from degbayes.inference.sampling import Settings
        from degbayes.states.fitting import fit, usual_target_accept

        target = usual_target_accept(problem) if target_accept is None else target_accept
        record = fit(problem, Settings.checked(draws, tune, chains, target), seed, progress)
        announce(record.doubts)
        return StateFit(record)

    def maximum_likelihood(self, histories: StateSource) -> "MaximumLikelihood":
        """Estimates, standard errors, log-likelihood and AIC; of the priors, only fixed ones count.

        A parameter in which the likelihood has no peak gets NaN, or 0 if it is a rate that the
        data push there, and a caution.
        """
        return _maximum_likelihood(self._pose(histories))


class StateFit(RecordedFit[StateRecord], System):
    """The posterior of a system of states. Get one from :meth:`StateModel.fit` or :func:`load`."""

    def __init__(self, record: StateRecord) -> None:
        super().__init__(record)
        self._form = record.problem.form
        self.states, self._edges = self.data.states, self._form.edges
        self._time_name = self.data.time_name

    @property
    def _heading(self) -> list[str]:
        return [f"{self.model} fitted to {self.data.source}", *self.notes]

    def _at(self, where: Where | None) -> tuple[Dynamics, Where]:
        form, vectors = self._form, self.record.vectors
        checked = covariates.conditions(form.terms, form.columns, where)
        stride = -(-len(vectors) // (form.most_draws or len(vectors)))
        return form.dynamics(vectors[::stride], checked), checked

    def _down(self, up: Labels | None, down: Labels | None) -> Mask:
        model = self.record.problem.model
        return super()._down(
            *((model.up, model.down) if up is None and down is None else (up, down))
        )

    def _usual_start(self, up: Mask) -> str:
        return self.record.problem.model.start or usual_start(self.data, up)

    def _doubts(self, where: Where, forecast: Forecast | None = None) -> list[DegbayesWarning]:
        found = self.record.doubts + covariates.extrapolation(self._form.columns, where)
        return found + (forecast_doubts(self.record.problem, forecast) if forecast else [])

    @property
    def model(self) -> StateModel:
        """The model."""
        return StateModel(**dict(self.record.problem.model))

    @property
    def data(self) -> StateHistories:
        """The histories that were fitted."""
        return self._form.data

    @property
    def reference(self) -> dict[str, float | str]:
        """The covariates, each at its median or commonest value, at which rates are stated."""
        return self.record.problem.reference

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior that each parameter had."""
        return _shown(self.record.problem)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, and how to change it."""
        return self.record.problem.notes

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws, for ArviZ; with each unit's ``log_likelihood``, for up to 5,000 units."""
        with np.errstate(all="ignore"):
            return for_arviz(
                storage.groups_of(self.record),
                self.data.units,
                lambda: np.array([self._form.by_unit(vector) for vector in self.record.vectors]),
            )

    def summary(self, interval: float = 0.9) -> pd.DataFrame:
        """Mean, sd, median and central interval of each parameter, with its unit."""
        return summarise(self._form.listing(self.record.vectors), as_interval(interval))

    def maximum_likelihood(self) -> "MaximumLikelihood":
        """As :meth:`StateModel.maximum_likelihood`, for the same histories."""
        return _maximum_likelihood(self.record.problem)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, the histories and the draws to one netCDF file, for :func:`load`."""
        storage.save(self.record, path)
