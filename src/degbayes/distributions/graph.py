"""What both distributions share: a model's parameters as tensors, and its Ops applied to them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor import TensorVariable

from degbayes.errors import ModelError
from degbayes.ops.likelihood import IndependentLikelihood, SwitchingLikelihood
from degbayes.ops.simulators import PathTotals
from degbayes.parts.base import Part, Reference
from degbayes.parts.specification import Specification


def parameter_names(model: Specification, parts: Sequence[Part | None]) -> list[str]:
    """Those of some parts; each unit's multiplier replaces its law, unless that is integrated."""
    sampled = model.environment.markov
    kept = [part for part in parts if part and not (sampled and part is model.unit_effects)]
    own = ["unit_multiplier"] * (sampled and "rate" in model.varying)
    return [name for part in kept for name in part.examples()] + own


def as_inputs(
    model: Specification,
    parts: Sequence[Part | None],
    parameters: Mapping[str, Any],
    reference: Reference,
    fineness: Any,
) -> dict[str, TensorVariable]:
    """Check the names and ranks of a distribution's parameters, and make them tensors."""
    if model.approximate or model.process.whole:
        raise ModelError(
            f"{model.label} has no distribution of its own. Start from model.build(data), and add "
            "to that PyMC model."
        )
    model.check_names(parameters, parameter_names(model, parts))
    settings = {"reference_level": reference.level, "reference_time": reference.time}
    given = {"unit_multiplier": 1.0, **parameters, **settings, "fineness": fineness}
    inputs = {name: as_float(value) for name, value in given.items()}
    for name, shape in _array_shapes(model).items():
        if name in inputs:
            if inputs[name].ndim != len(shape):
                raise ModelError(f"{name} must have shape {shape}.")
            inputs[name] = pt.specify_shape(inputs[name], shape)
    return inputs


def as_float(value: Any) -> TensorVariable:
    """Return a float64 tensor."""
    return pt.as_tensor_variable(value).astype("float64")


def stack(rows: list[Any], shape: Any) -> TensorVariable:
    """The kernels' table, with one column for each entry of an array of ``shape``."""
    return pt.stack([pt.broadcast_to(as_float(row), shape).ravel() for row in rows])


def _array_shapes(model: Specification) -> dict[str, tuple[int, ...]]:
    return {name: model.shape(name) for name, q in model.quantities.items() if q.dims}


@dataclass(frozen=True)
class Graph:
    """A model with tensors for its inputs, by name."""

    model: Specification
    inputs: dict[str, TensorVariable]

    @classmethod
    def of(cls, model: Specification, names: Sequence[str], tensors: Sequence[Any]) -> Self:
        """Name the positional inputs that PyMC hands back."""
        return cls(model, dict(zip(names, tensors, strict=False)))

    @property
    def given(self) -> tuple[dict[str, TensorVariable], Reference]:
        """The last two arguments of a part's formulas."""
        return self.inputs, Reference(self.inputs["reference_level"], self.inputs["reference_time"])

    @property
    def chain(self) -> tuple[TensorVariable, ...]:
        """The environment's generator, speeds and initial law."""
        return self.model.environment.chain(pt, self.inputs)

    def run(self, rows: list[Any], kinds: Any, offsets: Any) -> tuple[Any, Any]:
        """The total log-likelihood of the steps in the rows of a table, and that of each unit."""
        records = stack(rows, kinds.shape), kinds, offsets, pt.ones(offsets.shape[0] - 1)
        process = type(self.model.process.kernels)
        if self.model.environment.steady:
            return IndependentLikelihood(process)(*records)[:2]
        return SwitchingLikelihood(process)(*records, *self.chain, self.inputs["fineness"])[:2]

    def simulate(self, table: Any, passages: bool, offsets: Any, barriers: Any) -> TensorVariable:
        """Each unit's running total of clock time (``passages``) or else of rise."""
        totals = PathTotals(type(self.model.process.kernels), passages)
        rng = pt.random.shared_rng(seed=None)
        return totals(table, offsets, barriers, *self.chain, rng=rng, return_next_rng=True)[1]

    def checked(self, logp: TensorVariable) -> TensorVariable:
        """Make invalid parameters fail a named check."""
        quantities = self.model.quantities
        names = [name for name in self.inputs if name in quantities and quantities[name].positive]
        checks = {f"{name} > 0": self.inputs[name] > 0 for name in [*names, "unit_multiplier"]}
        if self.model.environment.switches:
            generator, speeds, _ = self.chain
            jumps = generator * (1 - pt.eye(speeds.shape[0]))
            checks["increasing speeds"] = speeds[1:] > speeds[:-1]
            checks["jump rates >= 0"] = jumps >= 0
            checks["generator rows sum to 0"] = abs(generator.sum(1)) <= 1e-6 * jumps.sum(1)
        return check_parameters(logp, *checks.values(), msg=", ".join(checks))
