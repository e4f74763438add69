"""The cases of exceedance.json, by each estimator that is given the process."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from degbayes import rare

SEED = 1
INPUTS = {"id", "process", "tail", "origin", "importance_samples"}
OUTPUTS = {"levels", "probabilities", "relative_error", "union_bound", "monte_carlo_check"}
# Subset simulation's error must stay under 20% with room for the scatter of that error itself.
SUBSET_SIZE = 20_000


def ar1(horizon, steps, mean, sd, rho, x0):
    assert steps, "cannot interpret an autoregression in continuous time"
    return rare.Autoregression(rho, steps, mean, sd, x0)


def brownian(horizon, steps, x0, drift, sigma):
    if steps:
        return rare.RandomWalk(horizon, steps, drift, sigma, x0)
    return rare.Brownian(horizon, drift, sigma, x0)


def damped_cosine_gaussian(horizon, steps, sd, decay, frequency, sine_weight, envelope):
    assert steps, "cannot interpret a damped cosine in continuous time"

    def arch(alpha, beta):
        return lambda t: alpha * t * (horizon - t) * np.exp(-beta * t)

    shape = envelope and arch(**envelope)
    return rare.DampedCosine(decay, frequency, horizon, steps, sine_weight, sd, shape)


def random_sinusoid(horizon, steps, omega):
    if steps:
        return rare.StationaryGaussian(lambda lag: np.cos(omega * lag), horizon, steps)
    return rare.RandomSinusoid(omega, horizon)


def chi_square_pulse(horizon, steps, sigma):
    return rare.ChiSquarePulse(sigma, horizon, steps)


KINDS = {
    each.__name__: each
    for each in (ar1, brownian, damped_cosine_gaussian, random_sinusoid, chi_square_pulse)
}
TRANSFORMS = {
    "identity": lambda process: process,
    "abs": lambda process: abs(process),
    "exp": lambda process, a, b: process.transformed(lambda x: a * np.exp(b * x)),
    "logistic": lambda process, a, b: process.transformed(lambda x: a / (1 + np.exp(-b * x))),
}


def build(case):
    assert set(case) <= INPUTS | OUTPUTS, f"cannot interpret {set(case) - INPUTS - OUTPUTS}"
    given = case["process"]
    steps = {"grid": given.get("n_steps"), "continuous": None}[given["maximum"]]
    if given["maximum"] == "grid":
        assert steps * given["time_step"] == pytest.approx(given["horizon"])
    process = KINDS[given["kind"]](given["horizon"], steps, **given["parameters"])
    transform = dict(given["transform"])
    return TRANSFORMS[transform.pop("kind")](process, **transform)


def methods(case):
    """Those that need more than a simulator, best first."""
    kind = case["process"]["kind"]
    if case["process"]["maximum"] == "continuous" or kind == "chi_square_pulse":
        return ["exact"]
    return ["propagation", "importance"] if kind in ("ar1", "brownian") else ["importance"]


def reference_error(case):
    """One standard error of each reference value; the others' errors are bounds, and negligible."""
    return np.array(case["relative_error"]) * (case["origin"] == "importance sampling")


def check_sampled(found, case):
    assert (found.relative_error <= 0.2).all()
    error = np.hypot(found.relative_error, reference_error(case))
    assert (np.abs(found.probability / case["probabilities"] - 1) <= 4 * error + 1e-7).all()


def test_each_special_method(exceedance_case):
    case = exceedance_case
    for method in methods(case):
        found = rare.exceedance(build(case), case["levels"], method=method, size=1000, seed=SEED)
        if method == "importance":
            check_sampled(found, case)
        else:
            allowed = 1e-6 + 4 * reference_error(case)
            assert (np.abs(found.probability / case["probabilities"] - 1) <= allowed).all()
            assert (found.relative_error < 1e-6).all()


def test_subset_simulation(exceedance_case):
    case = exceedance_case
    found = rare.exceedance(
        build(case), case["levels"], method="subset", size=SUBSET_SIZE, seed=SEED
    )
    check_sampled(found, case)


def test_the_level_of_a_probability(exceedance_case):
    case = exceedance_case
    levels, logs = np.array(case["levels"]), np.log(case["probabilities"])
    found = rare.exceedance_level(build(case), case["probabilities"][-1], size=500, seed=SEED)
    slope = abs((levels[-1] - levels[0]) / (logs[-1] - logs[0])) if len(levels) > 1 else levels[0]
    # A heavy tail is steeper at its far end than on average.
    slope = max(slope, *np.abs(np.diff(levels) / np.diff(logs)), 0)
    error = np.hypot(found.relative_error[0], reference_error(case)[-1])
    assert found.levels[0] == pytest.approx(levels[-1], abs=2 * slope * (4 * error + 1e-6))


def test_rice_bounds(exceedance_case):
    case = exceedance_case
    if "importance" not in methods(case):
        return
    process, truth = build(case), np.array(case["probabilities"])
    slack = 4 * reference_error(case) + 1e-6
    bound = rare.rice_bound(process, case["levels"]).probability
    assert (bound >= truth * (1 - slack)).all()
    if "union_bound" in case:
        assert (bound <= np.array(case["union_bound"]) * (1 + 1e-6)).all()
    series = rare.rice_series(process, case["levels"], size=500, interval=0.99994, seed=SEED)
    assert (series.lower <= truth * (1 + slack)).all()
    assert (series.upper >= truth * (1 - slack)).all()


def test_plain_simulation(exceedance_case):
    case, size = exceedance_case, 10_000
    share = np.mean(build(case).maxima(size, SEED) > case["levels"][0])
    truth = case["probabilities"][0]
    assert_allclose(share, truth, atol=4 * np.sqrt(truth * (1 - truth) / size) + 1 / size)
