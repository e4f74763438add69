"""The result of maximising a likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from degbayes.data.tabular import Tabular
from degbayes.estimation.reporting import describe


@dataclass(frozen=True, eq=False, repr=False)
class MaximumLikelihood(Tabular):
    """The estimates that make the data most probable.

    Attributes
    ----------
    estimates : Series
        Each parameter that was not fixed, in the data's units.
    covariance : DataFrame
        The inverse of the observed information.
    log_likelihood : float
        At the maximum; the density of an exactly timed event is per unit of the data's time.
    reference : dict
        The stresses or covariates at which the estimates are stated.
    cautions : tuple of str
        Reasons to doubt the estimates, which were also raised as warnings.
    """

    estimates: "pd.Series[float]"
    covariance: pd.DataFrame
    log_likelihood: float
    reference: Mapping[str, float | str]
    cautions: tuple[str, ...]

    @property
    def standard_errors(self) -> "pd.Series[float]":
        """Large-sample standard errors of the estimates."""
        return pd.Series(np.sqrt(np.diag(self.covariance)), index=self.estimates.index)

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``2 k - 2 log_likelihood`` for ``k`` estimates; lower is better."""
        return 2 * len(self.estimates) - 2 * self.log_likelihood

    def to_frame(self) -> pd.DataFrame:
        """Each estimate, and its standard error."""
        return pd.DataFrame({"estimate": self.estimates, "se": self.standard_errors})

    def __repr__(self) -> str:
        table = self.to_frame()
        stated = f" Stated at {describe(self.reference)}." if self.reference else ""
        scores = f"Log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.3f}.{stated}"
        return "\n".join([table.to_string(float_format="{:.4g}".format), scores, *self.cautions])
