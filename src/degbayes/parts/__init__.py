"""The parts of a model, the specification that combines them, and its meeting with data."""

from degbayes.parts import priors

__all__ = ["priors"]
