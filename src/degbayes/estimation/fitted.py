"""What a user sees of any posterior that is kept as a record."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import xarray as xr

from degbayes.data.tabular import Summarised
from degbayes.errors import DegbayesWarning
from degbayes.estimation.reporting import describe
from degbayes.kernels.compiling import Floats
from degbayes.parts.priors import Prior
from degbayes.posterior.diagnostics import Diagnostics

_MOST_UNITS_IN_IDATA = 5000


class Record(Protocol):
    """What every sampled fit leaves behind."""

    @property
    def diagnostics(self) -> Diagnostics:
        """The checks on the draws."""

    @property
    def doubts(self) -> Sequence[DegbayesWarning]:
        """What every result made from the fit must repeat."""

    @property
    def seed(self) -> int:
        """The seed that reproduces the draws."""


class RecordedFit[R: Record](Summarised):
    """A fit that prints its summary, priors, diagnosis and cautions."""

    def __init__(self, record: R) -> None:
        self.record = record

    def __repr__(self) -> str:
        table = self.summary().drop(columns="meaning").to_string(float_format="{:.4g}".format)
        stated = [f"Stated at {describe(self.reference)}."] if self.reference else []
        priors = [f"{name} ~ {prior}" for name, prior in self.priors.items()]
        return "\n".join(
            [*self._heading, table, *stated, *priors, str(self.diagnostics), *self.cautions]
        )

    @property
    def _heading(self) -> list[str]:
        raise NotImplementedError

    @property
    def reference(self) -> Mapping[str, float | str]:
        """The stresses or covariates at which parameters are stated."""
        raise NotImplementedError

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior that each parameter had."""
        raise NotImplementedError

    @property
    def diagnostics(self) -> Diagnostics:
        """The checks on the draws; they print as words."""
        return self.record.diagnostics

    @property
    def cautions(self) -> tuple[str, ...]:
        """Reasons to doubt the fit, which every result from it repeats."""
        return tuple(map(str, self.record.doubts))

    @property
    def seed(self) -> int:
        """The seed that reproduces the draws."""
        return self.record.seed


def for_arviz(
    groups: dict[str, xr.Dataset], units: Sequence[str], by_unit: Callable[[], Floats]
) -> xr.DataTree:
    """Join a fit's groups and, if the units are few enough, log-likelihoods by draw and unit."""
    if len(units) > _MOST_UNITS_IN_IDATA:
        return xr.DataTree.from_dict(groups)
    coords = {name: groups["posterior"][name].to_numpy() for name in ("chain", "draw")}
    logs = by_unit().reshape(*map(len, coords.values()), len(units))
    own = xr.Dataset({"record": (("chain", "draw", "unit"), logs)}, coords | {"unit": list(units)})
    return xr.DataTree.from_dict(groups | {"log_likelihood": own})
