"""A birth-death chain as a ladder, which needs no refinement."""

import numpy as np

from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats
from degbayes.prediction.diffusions.mesh import Ladders


class Staircase:
    """The states of a chain short of its threshold. It stands in for a :class:`Mesh`."""

    exact = True
    endless = np.zeros(1, dtype=bool)
    order = np.zeros(1, dtype=np.int64)

    def __init__(self, births: Floats, deaths: Floats, start: int, threshold: int) -> None:
        states = (
            np.arange(threshold) if threshold > start else np.arange(len(births) - 1, threshold, -1)
        )
        onward, back = (births, deaths) if threshold > start else (deaths, births)
        rung = int(np.flatnonzero(states == start)[0])
        # Nothing behind a state that is never left backwards can matter.
        foot = np.flatnonzero(back[states[: rung + 1]] == 0).max()
        states = states[foot:]
        if (stuck := states[onward[states] == 0]).size:
            raise QuestionError(
                f"From state {stuck[0]} the chain never moves towards the threshold, so it may "
                "never fail. Give that move a rate above 0."
            )
        widths, tilts = 1 / onward[None, states], back[None, states] / onward[None, states]
        self._ladders = Ladders(widths, tilts, np.zeros(1), True, np.array([rung - foot]))

    def __len__(self) -> int:
        return 1

    def size(self, refinement: int, lasting: bool) -> int:
        return self._ladders.widths.size

    def ladders(self, refinement: int, lasting: bool, draws: slice) -> Ladders:
        return self._ladders
