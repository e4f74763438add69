"""The errors and warnings that degbayes raises on purpose."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class DegbayesError(Exception):
    """Base of every error whose message names a cause and a remedy."""


class DataError(DegbayesError, ValueError):
    """The readings cannot be read, or do not suit the model."""


class ModelError(DegbayesError, ValueError):
    """A model, a prior or a parameter value is not valid."""


class QuestionError(DegbayesError, ValueError):
    """A forecast or a comparison was asked for with arguments that have no answer."""


class FileError(DegbayesError, ValueError):
    """A saved fit cannot be opened, or a result cannot be written."""


class ComputationError(DegbayesError, RuntimeError):
    """A sampler or a solver could not reach an answer."""


class TooManyJumpsError(ComputationError):
    """An environment switches too fast for the exact likelihood."""

    def __str__(self) -> str:
        return (
            f"The environment may jump over {self.args[0]:.0f} times between two readings, too "
            "often for the exact likelihood. Use fewer states, or a model without switching."
        )


class DegbayesWarning(UserWarning):
    """Base of every degbayes warning."""


class ConvergenceWarning(DegbayesWarning):
    """The draws behind a result may not represent the posterior."""


class ApproximationWarning(DegbayesWarning):
    """A number is less accurate than usual."""


class AssumptionWarning(DegbayesWarning):
    """A result rests on a prior or an assumption that the data cannot confirm."""


class ExtrapolationWarning(DegbayesWarning):
    """A forecast rests on the model in a range that the data do not cover."""


class MisfitWarning(DegbayesWarning):
    """A model fails a check against the data that it was fitted to."""


def announce(found: Iterable[Warning]) -> tuple[str, ...]:
    """Raise each distinct warning, and return their words."""
    distinct = {str(warning): warning for warning in found}
    for warning in distinct.values():
        warnings.warn(warning, stacklevel=3)
    return tuple(distinct)


@contextmanager
def holding_back() -> Iterator[list[DegbayesWarning]]:
    """Keep our own warnings in a list, which is filled on leaving, and let others through."""
    kept: list[DegbayesWarning] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DegbayesWarning)
        yield kept
    for each in caught:
        if isinstance(each.message, DegbayesWarning):
            kept.append(each.message)
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
