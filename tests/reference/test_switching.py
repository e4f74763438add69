import numpy as np
from numpy.testing import assert_allclose

import degbayes as db
from degbayes.parts.environments import stationary_law
from tests.helpers import records

PROCESSES = {"wiener": db.Wiener(), "gamma": db.Gamma(), "inverse_gaussian": db.InverseGaussian()}
DESIGNS = {"loglik_levels_at_times": "levels-at-times", "loglik_times_at_levels": "times-at-levels"}


def test_piecewise_deterministic(noise_free_case):
    case = noise_free_case
    assert case["model"] == "dZ/dt = a Z^b v(X)"
    ends = case["initial_level"], case["threshold"]
    distance = db.Paris().rise(np, *ends, {"exponent": case["b"]}, db.Reference()) / case["a"]
    life = db.formulas.NoiseFreeLife(
        distance, case["generator"], case["speeds"], case["initial_law"]
    )
    computed = {
        "failure_cdf": lambda: life.cdf(case["times"]),
        "failure_time_mean": life.mean,
        "failure_time_sd": life.sd,
        "averaged_failure_time": life.averaged,
        "stationary_law": lambda: stationary_law(np, np.array(case["generator"])),
    }
    inputs = {"name", "model", "origin", "a", "b", "initial_level", "threshold", "times"}
    inputs |= {"generator", "speeds", "initial_law", "relative_tolerance"}
    assert set(case) - inputs
    for key in set(case) - inputs:
        assert_allclose(computed[key](), case[key], rtol=case["relative_tolerance"], err_msg=key)


def test_piecewise_deterministic_by_the_general_solver(noise_free_case):
    case, tolerance = noise_free_case, max(noise_free_case["relative_tolerance"], 1e-5)
    system = db.PiecewiseDeterministic(
        lambda z, i: case["a"] * z ** case["b"] * case["speeds"][i],
        *(case[key] for key in ("generator", "initial_level", "threshold", "initial_law")),
        tolerance=tolerance,
    )
    computed = {
        "failure_cdf": lambda: system.cdf(case["times"]),
        "failure_time_mean": system.mean,
        "failure_time_sd": system.sd,
        "averaged_failure_time": system.averaged,
    }
    for key in computed.keys() & case.keys():
        assert_allclose(computed[key](), case[key], rtol=tolerance, err_msg=key)


def test_composite(composite_case):
    case = composite_case
    assert case["model"].startswith("linear law")
    assert case["by_process"]
    chain = {key: case[key] for key in ("generator", "speeds", "initial_law")}
    readings = case["reading_times"], case["reading_levels"]
    for name, expected in case["by_process"].items():
        environment = db.Switching(states=len(case["speeds"]))
        model = db.Model(process=PROCESSES[name], environment=environment)
        known = model.given(rate=1, sigma=case["sigma"], **chain)
        for key, value in expected.items():
            tolerance = {"rtol": 0, "atol": case["loglik_absolute_tolerance"]}
            if key == "failure_cdf":
                computed = known.failure_time(case["threshold"]).cdf(case["times"])
                tolerance = {"rtol": case["cdf_relative_tolerance"]}
            elif key == "filtered_state":
                computed = known.filtered_states(records(*readings)).iloc[0]
                value = np.array(value)[np.argsort(case["speeds"], kind="stable")]
            else:
                computed = known.log_likelihood(records(*readings, design=DESIGNS[key])).iloc[0, 0]
            assert_allclose(computed, value, **tolerance, err_msg=f"{name} {key}")
