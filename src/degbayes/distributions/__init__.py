"""PyMC distributions for degradation paths and failure times."""

from degbayes.distributions.failure_time import FailureTime
from degbayes.distributions.path import DegradationPath

__all__ = ["DegradationPath", "FailureTime"]
