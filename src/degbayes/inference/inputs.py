"""Everything in a problem's graph that depends on its data, as named arrays.

These are the graph's shared variables. They stay out of the compiled code, which any data set then
reuses; and they need no PyMC, so that code can run without it.
"""

import numpy as np

from degbayes.data import Design
from degbayes.parts.gaussian import effect_names
from degbayes.parts.problem import Problem
from degbayes.parts.rough import failures_as_readings


def graph_inputs(problem: Problem) -> dict[str, np.ndarray]:
    """The arrays, by name."""
    model, steps = problem.model, problem.steps
    layout, by_level = steps.everything(), problem.data.design is Design.TIMES_AT_LEVELS
    found = {f"reference {k}": float(v) for k, v in problem.reference._asdict().items()}
    arrays = {name: np.array(value) for name, value in found.items()}
    arrays |= {f"fixed {name}": value for name, value in problem.fixed.items()}
    for name, prior in problem.sampled.items():
        arrays |= {f"{name} {k}": np.array(float(v)) for k, v in prior.pymc_arguments().items()}
    arrays |= {f"layout {name}": array for name, array in layout.arrays.items()}
    arrays["observed"] = steps.spans.end_time if by_level else steps.spans.end_level
    arrays |= {f"size of {k}": np.array(size) for k, size in steps.hidden_variables.items()}
    arrays |= {dim: np.array(len(labels)) for dim, labels in model.coords.items()}
    arrays["unit"] = np.array(len(steps.counts))

    if effect_names(model, layout) and model.environment.markov:
        if anchor := problem.first_estimates[1]:
            arrays |= {f"anchor {k}": getattr(anchor, k) for k in anchor._fields[2:]}
        else:
            seen = failures_as_readings(steps)
            arrays |= {f"seen {name}": array for name, array in seen.everything().arrays.items()}
            arrays["seen counts"] = seen.counts.astype(float)
    return {name: np.array(array, order="C") for name, array in arrays.items()}
