"""Everything that a fit leaves behind."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from degbayes.errors import (
    ApproximationWarning,
    AssumptionWarning,
    ConvergenceWarning,
    DegbayesWarning,
    MisfitWarning,
)
from degbayes.kernels.compiling import Floats
from degbayes.parts.origin import Entries
from degbayes.parts.problem import Problem
from degbayes.posterior.diagnostics import Diagnostics
from degbayes.posterior.population import Population


def populate(
    problem: Problem,
    sampled: Mapping[str, Floats],
    fineness: float,
    cautions: tuple[DegbayesWarning, ...] = (),
) -> Population:
    """Complete draws of the sampled parameters with the fixed and the derived ones."""
    draws = len(next(iter(sampled.values())))
    values = {name: np.repeat(value[None], draws, axis=0) for name, value in problem.fixed.items()}
    values |= sampled
    values |= problem.model.derive(np, values, problem.reference)
    return Population(
        problem.model,
        problem.reference,
        values,
        problem.origin,
        _entries(problem, values),
        fineness,
        cautions,
        problem.grid,
    )


def _entries(problem: Problem, values: dict[str, Floats]) -> Entries:
    """Where new units truly begin; if that is estimated, only a typical value."""
    if problem.model.estimates_start:
        return Entries.at(0.0, float(np.median(values["initial_level"])))
    entries, gauge = problem.entries, problem.model.measurement
    if gauge is None or problem.start is not None or not problem.steps.loose.any():
        return entries
    scatter = gauge.scatter(np, entries.weight @ entries.level, values)
    return entries.without_error(float(np.mean(scatter)))


def by_draw(variable: xr.DataArray) -> Floats:
    """Return a variable's values with its chains laid end to end."""
    values = variable.transpose("chain", "draw", ...).to_numpy()
    return values.reshape(-1, *values.shape[2:])


@dataclass(frozen=True, eq=False)
class FitRecord:
    """A posterior, with the problem that it answers.

    Attributes
    ----------
    idata : xarray.DataTree
        The groups ``posterior``, ``sample_stats``, ``observed_data`` and ``log_likelihood``.
        The last has one entry for each unit, with that unit's own effects integrated out. Where
        that is costly, it holds only some of the draws. An approximate fit has none.
    seed : int
        The seed that reproduces the draws.
    fineness : float
        Scale factor on the switching likelihood's number of quadrature nodes.
    doubts : tuple of str
        What rests on a prior or on an assumption, one sentence each.
    misfits : tuple of str
        The checks that an analysis found it to fail, in words.
    """

    problem: Problem
    idata: xr.DataTree
    diagnostics: Diagnostics
    seed: int
    fineness: float
    doubts: tuple[str, ...] = ()
    misfits: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[DegbayesWarning, ...]:
        """What every result made from this fit must repeat."""
        doubts: tuple[DegbayesWarning, ...] = (
            *map(MisfitWarning, self.misfits),
            *map(AssumptionWarning, self.doubts),
        )
        if self.problem.model.approximate:
            words = (
                f"The {self.problem.model.label} fit is approximate: it matches summaries of "
                "simulated paths, and has no likelihood. Its intervals tend to be too wide."
            )
            doubts = ApproximationWarning(words), *doubts
        if self.diagnostics.converged:
            return doubts
        failed = ConvergenceWarning(
            f"The {self.problem.model.label} fit did not converge: "
            f"{'; '.join(self.diagnostics.problems)}. Do not rely on results from it; "
            "try more draws (--draws), a simpler model, or firmer priors."
        )
        return failed, *doubts

    @property
    def cautions(self) -> tuple[str, ...]:
        """The words of :attr:`warnings`."""
        return tuple(map(str, self.warnings))

    @cached_property
    def population(self) -> Population:
        """The draws, as forecasts take them."""
        sampled = {
            name: by_draw(self.idata["posterior"].dataset[name]) for name in self.problem.sampled
        }
        return populate(self.problem, sampled, self.fineness, self.warnings)

    @cached_property
    def scored(self) -> Population:
        """The draws under which each unit was scored."""
        sizes, kept = self.idata["posterior"].sizes, self.idata["log_likelihood"]["draw"].to_numpy()
        return self.population.take(
            (sizes["draw"] * np.arange(sizes["chain"])[:, None] + kept).ravel()
        )

    @property
    def unit_log_likelihood(self) -> Floats:
        """Log density of each unit's record (columns) in each scored draw (rows)."""
        return by_draw(self.idata["log_likelihood"].dataset["record"])

    def summary(self, interval: float) -> pd.DataFrame:
        """Mean, sd and central interval of each parameter and constant, with units and meanings."""
        model, columns, rows = self.problem.model, self.problem.data.labels, {}
        tails = [(1 - interval) / 2, (1 + interval) / 2]
        for name, quantity in model.quantities.items():
            if not quantity.reported:
                continue
            values = self.population.values[name]
            unit = quantity.unit.format(**columns._asdict(), axis=getattr(columns, model.axis))
            for index in np.ndindex(values.shape[1:]):
                draws = values[:, *index]
                labels = [
                    str(model.coords[d][i]) for d, i in zip(quantity.dims, index, strict=True)
                ]
                key = f"{name}[{','.join(labels)}]" if index else name
                spread = np.std(draws - draws[0], ddof=1)
                rows[key] = draws.mean(), spread, *np.quantile(draws, tails), unit, quantity.meaning
        names = ["mean", "sd", "lower", "upper", "unit", "meaning"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=names).rename_axis("parameter")
