"""A model, and what can be done with it before and without data."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from degbayes.api.fit import Fit, Known
from degbayes.api.fitting import fit_record
from degbayes.api.results import Readings
from degbayes.data import Inspections, read_records
from degbayes.errors import ModelError, announce
from degbayes.parts.base import Reference, Values
from degbayes.parts.environments import Switching
from degbayes.parts.grid import Grid
from degbayes.parts.model_file import find_model, named_models, read_model
from degbayes.parts.origin import Entries, check_start
from degbayes.parts.priors import Fixed, Prior
from degbayes.parts.problem import pose
from degbayes.parts.specification import Specification
from degbayes.parts.steps import Start
from degbayes.posterior.population import Population
from degbayes.prediction.arguments import (
    as_count,
    as_finite,
    as_numbers,
    choose_seed,
)
from degbayes.prediction.conditions import stress_columns
from degbayes.progress import Progress, silent

if TYPE_CHECKING:
    import pymc as pm


class Model(Specification):
    r"""A degradation model, :math:`\Phi(Z_t) - \Phi(Z_0) = L(E_t)`, made of independent parts.

    Parameters
    ----------
    law : Linear, Exponential, Paris, Forman, Cubic or CustomLaw, default Linear()
        How the rate depends on the level; it defines :math:`\Phi`.
    process : Wiener, Gamma, InverseGaussian, Shocks or None
        The scatter :math:`L` along one path. Or a diffusion that is the whole model:
        ``"ornstein-uhlenbeck"``, ``"square-root"``, ``"jacobi"``, ``"cumulative-damage"`` or a
        :class:`CustomDiffusion`. Or a :class:`CustomSimulator`.
    clock : LinearClock, PowerClock, ParisClock or ParisLogClock, default LinearClock()
        How the exposure :math:`E` grows with age.
    environment : Switching or LognormalRate, optional
        A hidden multiplier on that growth. :class:`SemiMarkovSwitching`, :class:`AgeingSwitching`
        and :class:`NonseparableSwitching` are fitted by simulation.
    axis : {"time", "level"}, default "time"
        What the environment and the process run along. Along the level, the clock time to grow is
        :math:`dT = dL(A) / (\mathrm{rate}\; g)`, where :math:`A` sums the environment's slowness.
    stresses : list of Arrhenius, PowerStress, LogLinear or LoadRatio, optional
        Known multipliers on the passing of time, inside the clock.
    unit_effects : UnitEffects, optional
        The parameters that differ between units.
    measurement : NormalError, RelativeError or Rounding, optional
        What the gauge adds. By default readings are exact.
    initial_level : bool, default False
        Whether the level at age 0 is a parameter. It needs gauge error.
    threshold : float, random threshold or frozen SciPy law, optional
        The level that counts as failure. Failures in the data need it, and forecasts default to it.
    direction : {"rising", "falling"}, optional
        Which way the signal goes to fail. By default a fit detects it.
    priors : dict, optional
        Replacements for the default priors, by parameter name and in the data's units. A number
        fixes the parameter.
    name, description : str, optional
        For tables and rankings.

    Examples
    --------
    >>> model = db.Model(law=db.Paris(), process=db.Wiener(), priors={"exponent": 1.5})
    >>> model.fit(db.read_inspections("cracks.csv"), seed=1).failure_time(49.8).quantile(0.1)
    """

    @classmethod
    def names(cls) -> list[str]:
        """The names that :meth:`named` knows."""
        return list(named_models())

    @classmethod
    def named(cls, name: str | os.PathLike[str], settings: Mapping[str, Any] | None = None) -> Self:
        """Load a named model, or the TOML model file at a path.

        ``settings`` overrides entries by dotted key, as in ``{"environment.states": 2}``.
        """
        return read_model(cls, find_model(name), settings or {})

    def __str__(self) -> str:
        if self.process.whole:
            return f"{self.label} ({self.process})"
        process = str(self.process) if self.process.scatters else "no process"
        parts = [str(self.law), *[process] * self.environment.markov, f"{self.clock.kind} clock"]
        parts += [str(self.environment)] * (not self.environment.steady)
        parts += ["randomness along the level"] * (self.axis == "level")
        parts += [
            str(part) for part in (*self.stresses, self.measurement, self.random_threshold) if part
        ]
        if self.estimates_start:
            parts.append("estimated initial level")
        if self.varying:
            parts.append(f"unit effects on {', '.join(self.varying).replace('_', ' ')}")
        return f"{self.label} ({', '.join(parts)})"

    def with_states(self, states: int) -> Self:
        """The same model with this many hidden states; 1 gives a steady environment."""
        if not self.environment.markov:
            raise ModelError(f"{self.label} has no states. Use a switching model.")
        if as_count(states, "The number of states") == 1:
            priors = {k: p for k, p in self.priors.items() if k not in self.environment.declared}
            return self.changed(environment=None, priors=priors, name=f"{self.label}-1-state")
        kind: Any = type(self.environment) if self.environment.switches else Switching
        return self.changed(environment=kind(states=states), name=f"{self.label}-{states}-states")

    def read(self, source: Readings, **options: Any) -> Inspections:
        """Read records with this model's stresses; options go to :func:`read_inspections`."""
        return read_records(source, stresses=stress_columns(self), **options)

    def priors_for(self, data: Readings, *, start: Start = None) -> dict[str, Prior]:
        """The prior that each parameter would get, in the units of ``data``."""
        return pose(self, self.read(data), start).priors

    def build(self, data: Readings, *, start: Start = None) -> "pm.Model":
        """The PyMC model of the posterior, to extend or to sample another way.

        If the model has only a simulator, this holds a ``pm.Simulator``, for ``pm.sample_smc``.
        """
        problem = pose(self, self.read(data), start)

        from degbayes.inference import building, foreign_graphs

        foreign = self.approximate or self.process.diffuses
        return foreign_graphs.build(problem) if foreign else building.build(problem)

    def fit(
        self,
        data: Readings,
        *,
        seed: int | None = None,
        start: Start = None,
        draws: int = 1000,
        tune: int = 400,
        chains: int = 4,
        target_accept: float = 0.85,
        progress: Progress = silent,
    ) -> Fit:
        """Sample the posterior, check it, and retry once with safer settings.

        A model that has only a simulator is fitted approximately, and says so.

        Parameters
        ----------
        data : Inspections, Failures, DataFrame or path
            The readings, with any failures; or failures alone.
        seed : int, optional
            Makes the draws reproducible. If none is given, one is chosen and kept in the fit.
        start : float or "first", optional
            The level at age 0, for units with no reading then and for new units. With
            ``"first"``, each unit's first reading is taken as given. By default a rising signal
            starts from 0 under the linear law, and other laws take first readings as given.
        draws, tune, chains, target_accept
            Settings of the sampler; ``draws`` and ``tune`` count for each chain.
        progress : callable, optional
            Called with the name of each stage and the share of it that is done, or None.

        Warns
        -----
        ConvergenceWarning
            If the second try also fails a check. Every forecast from the fit then repeats it.
        AssumptionWarning
            If a prior or an assumed start decides something that the data cannot.
        """
        settings: Any = {
            "draws": draws,
            "tune": tune,
            "chains": chains,
            "target_accept": target_accept,
        }
        record = fit_record(
            self,
            self.read(data),
            start=start,
            seed=choose_seed(seed),
            progress=progress,
            **settings,
        )
        announce(record.warnings)
        return Fit(record)

    def given(
        self,
        *,
        start: float | None = None,
        reference: Reference | None = None,
        grid: ArrayLike | None = None,
        **values: ArrayLike,
    ) -> Known:
        """Give the model known parameters, to simulate or to forecast from.

        Parameters
        ----------
        start : float
            The level at age 0. It defaults to 0 under the linear law. A model that estimates
            it takes ``initial_level`` in its place.
        reference : Reference, optional
            The level and age at which parameters are stated. With the default of 1 and 1,
            ``rate`` is the physical coefficient: C in ``dz/dt = C z**p``, or A in ``A t**b``.
        grid : array_like, optional
            Along the level, the edges of the cells; for a lognormal rate along time, one cell's
            width. By default cells are short beside the law's and the environment's changes.
        **values
            One for each key of :meth:`examples`. A switching environment may also take
            ``initial_law``; its states are renumbered by increasing speed.
        """
        if self.estimates_start:
            values = ({} if start is None else {"initial_level": start}) | values
            start = float(self.check_known(values)["initial_level"])
        if start is None and self.law.positive:
            raise ModelError(f"The {self.law.kind} law needs the level at age 0. Give start.")
        origin = check_start(self, 0.0 if start is None else start)
        reference = Reference(*(as_finite(x, "The reference") for x in reference or Reference()))
        if min(reference) <= 0:
            raise ModelError("The reference level and time must be above 0.")
        known = {name: value[None] for name, value in self.check_known(values).items()}
        assumed = None if self.estimates_start else origin
        cells, entries = self._cells(grid, origin, known), Entries.at(0.0, origin)
        return Known(Population(self, reference, known, assumed, entries, grid=cells))

    def _cells(self, given: ArrayLike | None, start: float, values: Values) -> Grid | None:
        if not self.in_cells:
            if given is not None:
                raise ModelError(f"{self.label} has no cells, so it takes no grid.")
            return None
        positive = self.axis == "level" and self.law.positive
        if given is None:
            width = float(np.ravel(self.environment.scatter(np, values).memory)[0]) / 2
            if self.axis == "time":
                return Grid(np.array([0.0, width]))
            width = min(width, 0.02 * start if positive else abs(start) or 1.0)
            return Grid(np.array([start, start + width]), positive)
        edges = np.unique(as_numbers(given, "The grid"))
        edges = np.append(0.0, edges) if self.axis == "time" else edges
        wrong = len(edges) != 2 or edges[1] <= 0 if self.axis == "time" else len(edges) < 2
        if wrong or not np.isfinite(edges).all() or (positive and edges[0] <= 0):
            wanted = "one width above 0" if self.axis == "time" else "two or more possible levels"
            raise ModelError(f"grid must be {wanted}, not {given!r}.")
        return Grid.through(edges, positive)

    def example(self, *, start: float | None = None, **values: Any) -> Known:
        """Like :meth:`given`, but a missing value comes from its fixed prior or is an example."""
        fixed = {name: p.value for name, p in self.priors.items() if isinstance(p, Fixed)}
        defaults: dict[str, Any] = {
            name: fixed.get(name, value) for name, value in self.examples().items()
        }
        if self.estimates_start:
            defaults |= {} if start is None else {"initial_level": start}
            return self.given(**defaults | values)
        if start is None:
            start = self.process.usual_start or float(self.law.positive or self.sign < 0)
        return self.given(start=start, **defaults | values)
