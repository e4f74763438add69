import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.gradient import verify_grad

from degbayes.kernels.process import KINDS, PASSAGE, RISE
from degbayes.ops.likelihood import IndependentLikelihood, SwitchingLikelihood
from tests.helpers import GENERATOR, PROCESSES, SPEEDS

OFFSETS, WEIGHTS = np.array([0, 4, 4, 6]), np.array([1.0, 2.0, 0.5])
CHAIN = [GENERATOR, SPEEDS, np.array([0.5, 0.3, 0.2])]
STEP_KINDS = {"rises": [RISE] * 6, "passages": [PASSAGE] * 6, "mixed": range(KINDS)}


def table(nearness):
    rng = np.random.default_rng(0)
    gaps = rng.uniform(0.3, 2.5, 6)
    rest = rng.uniform(0.8, 1.2, (5, 6)) * np.array([[1], [nearness], [1], [0.9], [0.35]])
    return np.array([gaps * rest[0], gaps, *rest[1:]])


def apply(process, kinds, steps, *chain):
    records = steps, np.array(kinds), OFFSETS, WEIGHTS
    if chain:
        return SwitchingLikelihood(type(process.kernels))(*records, *chain, 2.0)
    return IndependentLikelihood(type(process.kernels))(*records)


@pytest.mark.parametrize("process", PROCESSES, ids=lambda p: p.kind)
@pytest.mark.parametrize("chain", [[], CHAIN], ids=["independent", "switching"])
@pytest.mark.parametrize("kinds", STEP_KINDS)
@pytest.mark.parametrize(("output", "nearness"), [(0, 1e-4), (1, 8.0)], ids=["total", "by-unit"])
def test_gradients_match_finite_differences(process, chain, kinds, output, nearness):
    verify_grad(
        lambda *inputs: apply(process, STEP_KINDS[kinds], *inputs)[output],
        [table(nearness), *chain],
        rng=np.random.default_rng(1),
        n_tests=1,
        eps=1e-7,
        abs_tol=1e-5,
        rel_tol=1e-5,
        mode="FAST_COMPILE",
    )


@pytest.mark.parametrize("chain", [[], CHAIN], ids=["independent", "switching"])
def test_the_numba_dispatch_is_native_and_gives_the_same(chain):
    """The test settings turn PyTensor's warning about object mode into an error."""
    values = [table(8.0), *chain]
    inputs = [pt.tensor(shape=(None,) * value.ndim) for value in values]
    total, by_unit, *_ = apply(PROCESSES[0], STEP_KINDS["mixed"], *inputs)
    outputs = [total, by_unit, *pt.grad(total, inputs)]
    native = pytensor.function(inputs, outputs, mode="NUMBA")
    assert sum("Likelihood" in str(node.op) for node in native.maker.fgraph.apply_nodes) == 1
    in_python = pytensor.function(inputs, outputs, mode="FAST_COMPILE")
    for computed, expected in zip(native(*values), in_python(*values), strict=True):
        assert_allclose(computed, expected, rtol=1e-12)


def test_an_op_without_a_dispatch_would_fail_these_tests():
    @pytensor.wrap_py(itypes=[pt.dscalar], otypes=[pt.dscalar])
    def plain(x):
        return x

    x = pt.dscalar()
    with pytest.raises(UserWarning, match="object mode"):
        pytensor.function([x], plain(x), mode="NUMBA")(1.0)
