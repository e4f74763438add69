"""Everything that a lifetime fit leaves behind."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from degbayes.errors import AssumptionWarning, DegbayesWarning
from degbayes.estimation.reporting import summarise, unconverged
from degbayes.kernels.compiling import Floats
from degbayes.lifetimes.problem import LifetimeProblem
from degbayes.parts.stresses import by_coefficient
from degbayes.posterior.diagnostics import Diagnostics

# Over draws that the data leave free, on one side or both, a normal log prior has an sd of 0.71.
_PRIOR_MATTERS = 0.35


@dataclass(frozen=True, eq=False)
class LifetimeRecord:
    """A posterior by ``chain`` and ``draw``, with the problem that it answers."""

    problem: LifetimeProblem
    posterior: xr.Dataset
    statistics: xr.Dataset
    diagnostics: Diagnostics
    seed: int

    @cached_property
    def vectors(self) -> Floats:
        """A parameter vector for each draw, with the chains laid end to end."""
        return self.problem.vectors({name: self._draws(name) for name in self.problem.sampled})

    def _draws(self, name: str) -> Floats:
        return self.posterior[name].transpose("chain", "draw").to_numpy().ravel()

    @cached_property
    def doubts(self) -> tuple[DegbayesWarning, ...]:
        """What every result made from this fit must repeat."""
        found = unconverged(self.problem.model.label, self.diagnostics)
        if words := self._too_few_failures() or self._prior_decides():
            found.append(AssumptionWarning(words))
        return tuple(found)

    def _too_few_failures(self) -> str | None:
        count = self.problem.failures.failed.sum()
        if count == 0:
            return (
                "No unit has failed, so the data only show that lives are longer than the ages "
                "reached. How much longer comes from the priors alone: do not rely on any "
                "forecast beyond those ages."
            ) + self._success_run()
        if count == 1:
            return (
                "Only one unit has failed, which is too few for the data to decide how lives "
                "scatter. The forecast rests largely on the priors and on the choice of law."
            )
        return None

    def _success_run(self) -> str:
        """The binomial bound at the median age, which needs neither a law nor a prior."""
        ages = self.problem.failures.lower
        age = np.quantile(ages[ages > 0], 0.5, method="lower")
        bound = -np.expm1(np.log(0.1) / (ages >= age).sum())
        words = f" By the data alone, at most {100 * bound:.3g}% fail by {age:g} (90% confidence)."
        return "" if self.problem.model.stresses else words

    def _prior_decides(self) -> str | None:
        problem = self.problem
        slots = [
            problem.slots[name]
            for name, prior in problem.sampled.items()
            if name not in problem.model.priors
            and (
                problem.one_sided[problem.slots[name]]
                or prior.log_density(prior.to_free(self._draws(name))).std() > _PRIOR_MATTERS
            )
        ]
        if columns := [problem.model.stresses[slot - 2].column for slot in slots if slot >= 2]:
            return (
                f"These failures do not settle the effect of {' and '.join(columns)}, so a "
                "forecast at other stresses depends on the default priors. It takes more "
                "failures, at two or more stresses, or a prior of your own."
            )
        if slots:
            return (
                "These failures are too few or too alike to settle how long lives are and how "
                "they scatter, so forecasts depend on the default priors. It takes failures at "
                "more ages, or priors of your own."
            )
        return None

    def summary(self, interval: float) -> pd.DataFrame:
        """Mean, sd, median and central interval of each parameter, with units and meanings."""
        problem, values = self.problem, self.problem.values(self.vectors)
        listed = {
            name: (values[name], problem.unit_of(name), quantity.meaning)
            for name, quantity in problem.model.quantities.items()
        }
        if problem.law.proportional:
            for name, stress in by_coefficient(problem.model.stresses).items():
                ratio = np.exp(self.vectors[:, 1]) * values[name]
                meaning = "per unit of the covariate"
                listed[f"log_hazard_ratio[{stress.column}]"] = ratio, problem.unit_of(name), meaning
        return summarise(listed, interval)
