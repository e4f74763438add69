import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.gradient import verify_grad
from scipy import stats

from degbayes.kernels.process import KINDS, PASSAGE, RISE
from degbayes.ops.hidden import Placement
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
@pytest.mark.parametrize(
    ("kinds", "output", "nearness"),
    [("rises", 0, 1e-4), ("rises", 1, 8.0), ("passages", 0, 1e-4), ("mixed", 1, 8.0)],
)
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


def sketch(shape):
    rng = np.random.default_rng(0)
    mean = rng.uniform(0.5, 1.5, 6)
    reading = np.concatenate([mean[:4].cumsum(), mean[4:].cumsum()]) + 0.1 * rng.normal(size=6)
    bounds = reading - 0.5, reading + 0.5
    return np.array([mean, mean / shape, reading, np.full(6, 0.2), *bounds, [1, -3, 2, -1, 0.3, 1]])


@pytest.mark.parametrize("process", PROCESSES, ids=lambda p: p.kind)
@pytest.mark.parametrize("boxed", [False, True], ids=["noisy", "rounded"])
@pytest.mark.parametrize("shape", [0.004, 0.3, 4.0, 1000.0])
def test_placement_gradients_match_finite_differences(process, boxed, shape):
    values = sketch(shape) + np.outer([0, 0, 0, 0, -1, 1, 0], np.full(6, 1e3 * (not boxed)))

    def place(shares):
        return pt.concatenate(Placement(process.steps, boxed)(values * shares, OFFSETS)[:2])

    options = {"n_tests": 1, "eps": 1e-7, "abs_tol": 1e-5, "rel_tol": 1e-5, "mode": "FAST_COMPILE"}
    verify_grad(place, [np.ones_like(values)], rng=np.random.default_rng(1), **options)


def test_placement_is_native_and_its_weight_is_its_jacobian():
    given, values = pt.dmatrix(), sketch(0.7)
    rises, log_weights, _ = Placement(PROCESSES[1].steps, True)(given, OFFSETS)
    outputs = [rises, log_weights, pt.grad(rises.sum() + log_weights.sum(), given)]
    native = pytensor.function([given], outputs, mode="NUMBA")
    in_python = pytensor.function([given], outputs, mode="FAST_COMPILE")
    for computed, expected in zip(native(values), in_python(values), strict=True):
        assert_allclose(computed, expected, rtol=1e-12)
    for s, nudge in enumerate(1e-6 * np.eye(6)):
        high, low = (
            native(values + np.outer(np.eye(7)[6], side * nudge))[0][s] for side in (1, -1)
        )
        expected = np.log((high - low) / 2e-6) - stats.norm.logpdf(values[6, s])
        assert_allclose(native(values)[1][s], expected, atol=1e-6)


def test_an_op_without_a_dispatch_would_fail_these_tests():
    @pytensor.wrap_py(itypes=[pt.dscalar], otypes=[pt.dscalar])
    def plain(x):
        return x

    x = pt.dscalar()
    with pytest.raises(UserWarning, match="object mode"):
        pytensor.function([x], plain(x), mode="NUMBA")(1.0)
