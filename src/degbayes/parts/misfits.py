"""Readings that a model all but rules out, such as a slipped decimal point."""

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.parts.base import Reference, Values
from degbayes.parts.gaussian import effect_names, locate, surprises
from degbayes.parts.steps import Steps

_SIGMAS = 6.0
_NAMED = 3


def describe_misfits(steps: Steps, draws: Values, reference: Reference) -> str | None:
    """Name the readings that lie far from what their unit's earlier ones lead one to expect."""
    model = steps.model
    if len(steps) == 0 or not model.environment.steady or not model.of_increments:
        return None
    layout, values = steps.everything(), {k: np.median(v, axis=0) for k, v in draws.items()}
    with np.errstate(all="ignore"):
        if names := effect_names(model, layout):
            effects = locate(model, layout, values, reference, names).mode
            values |= model.own_values(np, values, dict(zip(names, effects, strict=True)))
        miss = surprises(model, layout, values, reference)[0]
    # Relative error is skewed, and a process that jumps may take very long steps forwards.
    skew = values.get("relative_noise")
    limit = _SIGMAS if skew is None else np.expm1(_SIGMAS * skew) / skew
    size = -miss if model.process.scatters and model.process.monotone else np.abs(miss)
    return name_misfits(steps, size, limit)


def name_misfits(steps: Steps, size: Floats, limit: float = _SIGMAS) -> str | None:
    """Name the steps whose surprise, in standard deviations, is over a limit."""
    model, odd = steps.model, np.flatnonzero(size > limit)
    if len(odd) == 0:
        return None
    worst = steps.readings[odd[np.argsort(-size[odd])][:_NAMED]]
    places = "; ".join(
        steps.data.locate(int(k)).removeprefix(f"{steps.data.source}, ") for k in worst
    )
    more = f"; and {len(odd) - _NAMED} more" if len(odd) > _NAMED else ""
    return (
        f"Under {model.label}, some readings are all but impossible after the ones before them "
        f"({places}{more}). Check them and their neighbours: one slip can distort every forecast "
        "that rests on it."
    )
