"""Everything that a fit of states leaves behind."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from degbayes.errors import AssumptionWarning, DegbayesWarning
from degbayes.estimation.reporting import unconverged
from degbayes.kernels.compiling import Floats
from degbayes.posterior.diagnostics import Diagnostics
from degbayes.states.problem import StateProblem


@dataclass(frozen=True, eq=False)
class StateRecord:
    """Parameters in their own units, by chain, draw and entry, with the problem they answer."""

    problem: StateProblem
    values: Floats
    statistics: xr.Dataset
    diagnostics: Diagnostics
    seed: int
    cautions: tuple[str, ...]

    @cached_property
    def vectors(self) -> Floats:
        """A parameter vector for each draw, with the chains laid end to end."""
        return self.problem.vectors(self.values.reshape(-1, self.values.shape[-1]))

    @property
    def doubts(self) -> list[DegbayesWarning]:
        """What every result made from this fit must repeat."""
        failed = unconverged(self.problem.model.label, self.diagnostics)
        return [*failed, *map(AssumptionWarning, self.cautions)]

    @property
    def posterior(self) -> xr.Dataset:
        """A variable for each family of parameters, by transition and any covariate."""
        form, (chains, draws, _) = self.problem.form, self.values.shape
        values = self.values.reshape(chains, draws, len(form.blocks), -1)
        variables: dict[str, tuple[tuple[str, ...], Floats]] = {
            block.family: (("chain", "draw", "transition"), values[:, :, b])
            for b, block in enumerate(form.blocks)
            if block.term is None
        }
        coords = {
            "chain": np.arange(chains),
            "draw": np.arange(draws),
            "transition": form.transitions,
        }
        if form.terms:
            dims = "chain", "draw", "covariate", "transition"
            variables[form.blocks[-1].family] = dims, values[:, :, -len(form.terms) :]
            coords["covariate"] = [term.name for term in form.terms]
        return xr.Dataset(variables, coords)
