"""Which states count as down and where a unit starts; and the cautions that a forecast earns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from degbayes.data.table import Mask
from degbayes.errors import AssumptionWarning, DegbayesWarning, ExtrapolationWarning, QuestionError
from degbayes.kernels.compiling import Integers
from degbayes.states.forecast import Forecast
from degbayes.states.histories import StateHistories
from degbayes.states.labels import arrows, positions
from degbayes.states.problem import StateProblem
from degbayes.states.structure import absorbing, indirect

_MOSTLY_SEEN = 0.5


def down_states(up: Any, down: Any, states: Sequence[str], edges: Integers) -> Mask:
    """Which states are down: as named, or the rest of those up, or else the absorbing ones."""
    working, failed = np.zeros((2, len(states)), dtype=bool)
    for marked, given, flag in ((working, up, "--up"), (failed, down, "--down")):
        marked[positions(() if given is None else given, states, flag)] = True
    if working.any() and failed.any():
        for state in np.array(states)[working == failed]:
            raise QuestionError(
                f"State {state} must be in exactly one of --up and --down. Give only one of the "
                "two, and the other states are the rest."
            )
    elif working.any():
        failed = ~working
    elif not failed.any():
        failed = absorbing(edges, len(states))
    if failed.all() or not failed.any():
        raise QuestionError(
            f"Some states must be up and some down. Say which of {', '.join(states)} count as "
            "failed, with --down or down=."
        )
    return failed


def stuck_up(states: Sequence[str], edges: Integers, down: Mask) -> list[DegbayesWarning]:
    """The caution that a state earns if it is never left, and counts as up."""
    names = np.array(states)[absorbing(edges, len(states)) & ~down]
    words = (
        f"State {', '.join(names)} is never left and is not down, so a unit there counts as up "
        "for ever. If it is a failure, add it to --down."
    )
    return [AssumptionWarning(words)] * bool(len(names))


def usual_start(data: StateHistories, up: Mask) -> str:
    """The up state in which most records begin."""
    counts = np.bincount(data.state[data.opening], minlength=len(data.states))
    return data.states[np.where(up, counts, -1).argmax()]


def forecast_doubts(problem: StateProblem, forecast: Forecast) -> list[DegbayesWarning]:
    """What a forecast owes to transitions that were only assumed, and to the model's form."""
    data, found = problem.data, list[DegbayesWarning]()
    down = np.isin(data.states, forecast.down)
    if not isinstance(problem.model.transitions, tuple):
        if np.isinf(forecast.mean_times).all():
            found.append(
                AssumptionWarning(
                    "The system may never fail only because jumps that were not seen are assumed "
                    "impossible. If one is possible, add it with --transitions."
                )
            )
        left_out = indirect(data, problem.form.edges)
        if sudden := arrows(left_out[~down[left_out[:, 0]] & down[left_out[:, 1]]], data.states):
            found.append(
                AssumptionWarning(
                    f"Early failures are far likelier if {' or '.join(sudden)} can be one jump, "
                    "which was assumed not to be. Compare --transitions seen."
                )
            )
    if (seen := forecast.share_by(data.longest)) < _MOSTLY_SEEN:
        found.append(
            ExtrapolationWarning(
                f"No unit was followed for more than {data.longest:.4g} {data.time_name}, by when "
                f"about {100 * seen:.2g}% of failures have come. Later ones, and the mean time to "
                "failure, assume that the system goes on as it did, with no further ageing."
            )
        )
    return found
