"""Which jumps a system can make, and whether the histories agree with that."""

import numpy as np

from degbayes.data.table import Mask
from degbayes.errors import DataError, ModelError
from degbayes.kernels.compiling import Integers
from degbayes.states.dynamics import reachable
from degbayes.states.histories import StateHistories
from degbayes.states.labels import arrows, positions, transition
from degbayes.states.specification import StateSpecification


def absorbing(edges: Integers, size: int) -> Mask:
    """The states that can be entered and never left."""
    return np.isin(np.arange(size), np.setdiff1d(edges[:, 1], edges[:, 0]))


def moves_seen(data: StateHistories) -> Mask:
    """Whether each state was ever followed by each other one."""
    return (data.counts > 0) & ~np.eye(len(data.states), dtype=bool)


def repeats(data: StateHistories) -> Mask:
    """For each step that is not a unit's last, nor in a final state: whether nothing changed."""
    steps = data.steps
    inner = ~data.closing[steps.first + 1] & moves_seen(data).any(axis=1)[steps.source]
    for values in data.covariates.values():
        inner &= values[steps.first] == values[steps.first + 1]
    return (steps.source == steps.target)[inner]


def check_observation(model: StateSpecification, data: StateHistories) -> None:
    """Insist on being told how the states were observed."""
    if not moves_seen(data).any():
        raise DataError(
            f"{data.source}: no unit changes its state, so there is no rate to estimate. Check "
            "--unit and --state, or follow the units for longer."
        )
    if model.observed is None and not model.panel and not model.sojourn:
        final = np.array(data.states)[moves_seen(data).any(axis=0) & ~moves_seen(data).any(axis=1)]
        exact = f" (with --exact {','.join(final)} if that is entered at the very time recorded)"
        look = "often repeat a state, as visits do" if repeats(data).any() else "look like changes"
        raise DataError(
            f"{data.source}: say how the states were observed, since the rates depend on it. Pass "
            f"--observed panel if the rows are visits{exact if len(final) else ''}, or --observed "
            f"continuous if every change is recorded when it happened. These rows {look}."
        )
    if data.gap and not model.panel:
        raise DataError(
            f"{data.gap}: the row has no state, and a continuous history can have no gap. Fill it "
            "in; where a record ends, repeat the last state."
        )


def allowed(model: StateSpecification, data: StateHistories) -> tuple[Integers, list[str]]:
    """The transitions, and what was assumed to get them."""
    states, seen = data.states, moves_seen(data)
    if isinstance(model.transitions, tuple):
        edges = np.unique([transition(each, states) for each in model.transitions], axis=0)
        return edges, []

    ordered = bool(model.states) or all(state.isdecimal() for state in states)
    direct = _neighbourly(seen) if model.panel and ordered and not model.transitions else seen
    edges = np.argwhere(direct)
    notes = [
        f"Assumed that the only direct jumps are {', '.join(arrows(edges, states))}. "
        f"To change that, edit --transitions {','.join(arrows(edges, states, '-'))}."
    ]
    if longer := arrows(indirect(data, edges), states):
        notes.append(
            f"Assumed that {' and '.join(longer)}, seen between visits, passed through the "
            "states in between. --transitions seen allows them directly."
        )
    elif model.panel and not ordered and not model.transitions and len(states) > 2:
        notes.append(
            "Assumed that any move seen between visits can be one jump. If the states have an "
            "order, give it with --states, and longer moves pass through those in between."
        )
    return edges, notes


def _neighbourly(seen: Mask) -> Mask:
    """Drop each move that steps between neighbours explain, unless it ends in a final state."""
    live = np.flatnonzero(seen.any(axis=1))
    near = np.zeros_like(seen)
    near[live[:-1], live[1:]] = near[live[1:], live[:-1]] = True
    return seen & (near | ~reachable(np.argwhere(seen & near), len(seen)))


def exact_states(model: StateSpecification, data: StateHistories, edges: Integers) -> Mask:
    """The states whose times of entry are exact, which must be absorbing."""
    exact = np.zeros(len(data.states), dtype=bool)
    exact[positions(model.exact, data.states, "--exact", ModelError)] = True
    steps = data.steps
    for step in np.flatnonzero(exact[steps.source] & (steps.source != steps.target)):
        raise DataError(
            f"{data.locate(steps.first[step] + 1)}: the unit leaves "
            f"{data.states[steps.source[step]]}, but --exact is for states that are never left. "
            "Correct the row, or take that state out of --exact."
        )
    for name in arrows(edges[exact[edges[:, 0]]], data.states):
        raise ModelError(f"--exact is for states that are never left. Drop the transition {name}.")
    return exact


def check_possible(model: StateSpecification, data: StateHistories, edges: Integers) -> None:
    """Refuse a step that the transitions cannot produce."""
    possible = np.eye(len(data.states), dtype=bool)
    possible[*edges.T] = True
    if model.panel:
        possible = reachable(edges, len(data.states))
    steps = data.steps
    for step in np.flatnonzero(~possible[steps.source, steps.target]):
        source, target = data.states[steps.source[step]], data.states[steps.target[step]]
        raise DataError(
            f"{data.locate(steps.first[step] + 1)}: the unit goes from {source} to {target}, which "
            f"the transitions do not allow. Add {source}-{target} to --transitions, or correct "
            "the row."
        )


def indirect(data: StateHistories, edges: Integers) -> Integers:
    """The moves that were seen, and are not among the transitions."""
    moves = moves_seen(data)
    moves[*edges.T] = False
    return np.argwhere(moves)
