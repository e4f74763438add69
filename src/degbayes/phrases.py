"""Numbers and conditions as people read them."""

import math
from collections.abc import Mapping
from typing import Any


def number(value: Any) -> str:
    """Four significant digits, with whole numbers in full; None is a time that never comes."""
    if value is None or value == math.inf:
        return "never"
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 999.95 <= abs(value) < 1e10 else f"{value:z.4g}"


def probability(value: float) -> str:
    """A probability that never rounds to a certainty, nor shows an underflow as 0."""
    if value < 1e-300:
        return "<1e-300"
    return ">0.9999" if value > 0.9999 else f"{value:.4f}" if value > 0.99 else f"{value:.3g}"


def percent(share: float | str) -> str:
    """A share as a percentage."""
    return f"{100 * float(share):.10g}%"


def conditions(where: Mapping[str, Any]) -> str:
    """Stresses, each a value or a profile."""

    def profile(given: Mapping[Any, float]) -> str:
        steps = (f"{v:g}" + f" from {number(float(t))}" * bool(t) for t, v in given.items())
        return ", then ".join(steps)

    return "; ".join(
        f"{k} = {profile(v) if isinstance(v, Mapping) else f'{v:g}'}" for k, v in where.items()
    )
