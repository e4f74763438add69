"""What things cost."""

from typing import NamedTuple

from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.prediction.arguments import as_finite, as_positive
from degbayes.prediction.laws.predictive import Band, central_ends


class Costs(NamedTuple):
    """Costs, all in one currency.

    Attributes
    ----------
    preventive, failure : float
        Of replacing a working unit, and the whole cost of a failure, with its replacement.
    inspection : float
        Of one inspection.
    downtime : float or None
        Per unit time for which a failure goes unnoticed. If it is given, only an inspection finds
        a failure; otherwise a failure is noticed at once.
    """

    preventive: float
    failure: float
    inspection: float = 0.0
    downtime: float | None = None

    def checked(self) -> "Costs":
        """The same, as numbers that make sense together."""
        preventive = as_positive(self.preventive, "The cost of a preventive replacement")
        failure = as_positive(self.failure, "The cost of a failure")
        inspection = as_finite(self.inspection, "The cost of an inspection")
        if failure < preventive:
            raise QuestionError(
                f"A failure ({failure:g}) costs less than a preventive replacement ({preventive:g})"
                ". Give its whole cost, with the replacement."
            )
        if inspection < 0:
            raise QuestionError(f"The cost of an inspection must be 0 or more, not {inspection:g}.")
        if self.downtime is None:
            return Costs(preventive, failure, inspection)
        downtime = as_positive(self.downtime, "The cost of downtime")
        return Costs(preventive, failure, inspection, downtime)


def over_draws(values: Floats, weights: Floats, interval: float) -> Band:
    """The mean and a central interval over the last axis."""
    return Band(values @ weights, *central_ends(values, interval, weights))
