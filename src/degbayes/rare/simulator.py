"""A process that is known only through a function that simulates it."""

import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any, NoReturn

import numpy as np

from degbayes.errors import ModelError
from degbayes.kernels.compiling import Floats
from degbayes.rare import checks, curves
from degbayes.rare.checks import Law
from degbayes.rare.process import Process, batch_for

_BATCH, _VECTORIZED_BATCH = 25, 300
_ONE_AT_A_TIME = threading.RLock()


class Simulator(Process):
    """Any signal, as a function of random inputs.

    Parameters
    ----------
    function : callable
        Takes an array of inputs, and returns the maximum or the whole path. All its randomness
        should come from those inputs. It is called by one thread at a time.
    inputs : int or list of scipy.stats distributions
        How many independent standard normal inputs it takes, or the law of each.
    vectorized : bool
        Whether it takes many rows of inputs at once, and returns a maximum or a path for each.
    threadsafe : bool
        Whether several threads may call it at once, because it keeps no state between calls.

    Examples
    --------
    >>> walk = Simulator(lambda e: e.cumsum(axis=1), inputs=100, vectorized=True)
    """

    def __init__(
        self,
        function: Callable[[Floats], Any],
        inputs: int | Sequence[Law],
        *,
        vectorized: bool = False,
        threadsafe: bool = False,
    ) -> None:
        if not callable(function):
            raise ModelError(f"A simulator needs a function, not {function!r}.")
        self._function, self._vectorized, self._laws = function, vectorized, []
        self._threadsafe = threadsafe
        if isinstance(inputs, Sequence):
            self._laws = [checks.law(each, "each input") for each in inputs]
            inputs = len(inputs)
        self.inputs = checks.count(inputs, "inputs")

    @property
    def cautions(self) -> tuple[str, ...]:
        return (
            "The error is that of sampling alone. If the simulator steps through time, its grid "
            "misses peaks and its integrator can move the tail many times over: halve the step "
            "and compare.",
        )

    @property
    def batch(self) -> int:
        return min(batch_for(self.inputs), _VECTORIZED_BATCH if self._vectorized else _BATCH)

    def transformed(self, function: Callable[..., Any]) -> NoReturn:
        """Refuse, since a maximum alone says too little about the signal."""
        raise ModelError("Take abs(), or any other transform, inside the simulator's function.")

    def __abs__(self) -> NoReturn:
        self.transformed(abs)

    def extremes(self, noise: Floats) -> tuple[Floats, Floats]:
        # The function gets a copy, which it may overwrite.
        given = self._inputs(noise)
        with nullcontext() if self._threadsafe else _ONE_AT_A_TIME:
            if self._vectorized:
                maxima = _maxima(self._function(given), len(given))
            else:
                maxima = np.concatenate([_maxima([self._function(row)], 1) for row in given])
        if (bad := np.isnan(maxima)).any():
            shown = np.array2string(self._inputs(noise[bad][:1])[0], precision=6, threshold=12)
            raise ModelError(
                f"The simulator returned NaN, or nothing, for the inputs {shown}. It must answer "
                "for extreme inputs too; return inf where the system has failed outright."
            )
        return maxima, maxima

    def _inputs(self, noise: Floats) -> Floats:
        given = noise.copy()
        for k, law in enumerate(self._laws):
            given[:, k] = curves.from_normal(law, noise[:, k])
        return given


def _maxima(returned: Any, rows: int) -> Floats:
    try:
        values = np.asarray(returned)
        values = values.astype(float, casting="unsafe" if values.dtype == object else "same_kind")
    except (TypeError, ValueError):
        raise ModelError(f"The simulator must return real numbers, not {returned!r:.80}.") from None
    if values.shape[:1] != (rows,) or not values.size:
        raise ModelError(
            f"The simulator must return a maximum or a path for each row of inputs, and gave the "
            f"shape {values.shape} for {rows} rows. Check vectorized=, and the axis of any maximum."
        )
    return values.reshape(rows, -1).max(axis=1)
