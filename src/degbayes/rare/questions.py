"""The two questions: the probability of a level, and the level of a probability."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from degbayes.errors import ApproximationWarning, ComputationError, QuestionError
from degbayes.executors import workers
from degbayes.kernels.compiling import Floats
from degbayes.prediction.arguments import as_chances, as_count, as_interval, as_levels
from degbayes.rare.batches import Seed, generator
from degbayes.rare.estimator import Estimator, ExactLaw, Settings
from degbayes.rare.importance import ImportanceSampling
from degbayes.rare.process import Process
from degbayes.rare.propagation import KernelPropagation
from degbayes.rare.results import Estimate, Figure, Levels
from degbayes.rare.subset import SubsetSimulation

type Method = Literal["best", "exact", "propagation", "importance", "subset"]

_BEST_FIRST: dict[str, type[Estimator[Any]]] = {
    "exact": ExactLaw,
    "propagation": KernelPropagation,
    "importance": ImportanceSampling,
    "subset": SubsetSimulation,
}
_LARGE_ERROR = 0.3
_PACKAGE = str(Path(__file__).parent)


def exceedance(
    process: Process,
    levels: ArrayLike,
    *,
    method: Method = "best",
    size: int | None = None,
    interval: float = 0.9,
    seed: Seed = None,
    executor: Executor | None = None,
) -> Estimate:
    """The probability that the maximum of a process is above each level.

    Parameters
    ----------
    process : Process
        One of this module's, which a :class:`Simulator` makes of any function.
    levels : float or array_like
        In the units of the signal.
    method : {"best", "exact", "propagation", "importance", "subset"}
        The best is the first of the others that applies: a known law; kernel propagation for a
        scalar Markov process; Au and Beck's importance sampling for a Gaussian one; and subset
        simulation.
    size : int, optional
        The paths of importance sampling (4,000), or of each stage of subset simulation (12,000,
        or fewer if their inputs would need over a gigabyte).
    interval : float
        The probability that each interval holds.
    seed : int or Generator, optional
        Gives the same result on any executor.
    executor : concurrent.futures.Executor, optional
        Runs the batches. The default has a thread for each core.

    Examples
    --------
    >>> from degbayes.rare import Autoregression
    >>> print(f"{exceedance(Autoregression(0.9, steps=100), 6).probability[0]:.4g}")
    8.247e-08
    """
    asked = as_levels(levels)
    with settled(process, size, interval, seed, executor) as settings:
        estimator, figures = _first_that_serves(
            process, method, settings, lambda each: at_levels(process, asked, each.figures)
        )
    return Estimate.of(asked, figures, **_account(estimator, asked, figures))


def exceedance_level(
    process: Process,
    probabilities: ArrayLike,
    *,
    method: Method = "best",
    size: int | None = None,
    interval: float = 0.9,
    seed: Seed = None,
    executor: Executor | None = None,
) -> Levels:
    """The level that the maximum of a process is above with each probability.

    The other arguments are those of :func:`exceedance`.
    """
    asked = as_chances(probabilities)
    with settled(process, size, interval, seed, executor) as settings:
        estimator, roots = _first_that_serves(
            process, method, settings, lambda each: each.roots(asked)
        )
    peaks, figures = np.array([root[:3] for root in roots]).T, [root.figure for root in roots]
    known = np.isfinite(peaks)
    peaks[known] = process.view.shown(peaks[known])
    found, lower, upper = peaks
    errors, account = (
        np.array([each.error for each in figures]),
        _account(estimator, found, figures),
    )
    return Levels(asked, found, lower, upper, relative_error=errors, **account)


@contextmanager
def settled(
    process: Process, size: int | None, interval: float, seed: Seed, executor: Executor | None
) -> Iterator[Settings]:
    """Check the caller's choices, and hold an executor open."""
    if not isinstance(process, Process):
        raise QuestionError(
            f"{process!r:.80} is not a process. Wrap a function in Simulator(function, inputs), or "
            "the name of a test process in shao_process(name)."
        )
    size = None if size is None else as_count(size, "size", lowest=100)
    interval = as_interval(interval)
    with workers(executor) as pool:
        yield Settings(size, interval, int(generator(seed).integers(2**63)), pool)


def at_levels(
    process: Process, levels: Floats, figures: Callable[[Floats], Sequence[Figure]]
) -> list[Figure]:
    """The figures at some levels, from a way to get those at finite peaks."""
    peaks = np.array([process.view.peak_at(each) for each in levels])
    finite = peaks[np.isfinite(peaks)]
    found = {-np.inf: Figure.around(0.0, 0.0), np.inf: Figure.around(-np.inf, 0.0)}
    if finite.size:
        found |= zip(finite, figures(finite), strict=True)
    return [found[peak] for peak in peaks]


def doubts(levels: Floats, figures: Sequence[Figure]) -> list[str]:
    """Name the figures that must not be taken at face value, and warn of them."""
    logs, *_, errors = np.array(figures).T
    kinds = {
        "is 0 only because the process, as it is described, cannot pass that level or has no "
        "chance that can be computed. That is no evidence that the real signal is safe.": (
            logs == -np.inf
        ),
        "is only an upper limit, since too few samples passed that level.": errors == np.inf,
        f"has a relative error above {_LARGE_ERROR}. Raise size.": (
            (errors > _LARGE_ERROR) & (errors < np.inf)
        ),
    }
    found = [
        f"The probability at {', '.join(f'{each:g}' for each in levels[where])} {words}"
        for words, where in kinds.items()
        if where.any()
    ]
    for doubt in found:
        warnings.warn(doubt, ApproximationWarning, skip_file_prefixes=(_PACKAGE,))
    return found


def _first_that_serves[R](
    process: Process, method: str, settings: Settings, ask: Callable[[Estimator[Any]], R]
) -> tuple[Estimator[Any], R]:
    if method not in ("best", *_BEST_FIRST):
        raise QuestionError(f"method must be best, {', '.join(_BEST_FIRST)}; not {method!r}.")
    named = _BEST_FIRST.values() if method == "best" else [_BEST_FIRST[method]]
    if not (kinds := [each for each in named if isinstance(process, each.kind)]):
        raise QuestionError(
            f"The method {method!r} needs {_BEST_FIRST[method].needs}, which "
            f"{type(process).__name__} is not. Leave the method out to get the best that applies."
        )
    reasons: list[str] = []
    while True:
        estimator = kinds.pop(0)(process, settings)
        estimator.notes += reasons
        try:
            return estimator, ask(estimator)
        except ComputationError as reason:
            if not kinds:
                raise
            reasons.append(str(reason))


def _account(estimator: Estimator[Any], levels: Floats, figures: list[Figure]) -> dict[str, Any]:
    """The fields of a result that say how it was made, and how far to trust it."""
    cautions = [*doubts(levels, figures), *estimator.cautions, *estimator.process.cautions]
    return {
        "interval": estimator.settings.interval,
        "method": estimator.name,
        "calls": estimator.calls,
        "cautions": tuple(dict.fromkeys(cautions)),
        "notes": tuple(dict.fromkeys(estimator.notes)),
    }
