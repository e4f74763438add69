from numpy.testing import assert_allclose

import degbayes as db

CURVES = {"reliability", "availability", "unavailability", "failure_probability", "failure_rate"}
INPUTS = {"id", "name", "origin", "times", "up_states", "initial_law", "initial_state"}
INPUTS |= {"generator", "transitions", "relative_tolerance", "absolute_tolerance"}


def check(system, case):
    start = case["initial_law"] if "initial_law" in case else case["initial_state"]
    forecast = system.forecast(up=case["up_states"], start=start)
    relative, absolute = case.get("relative_tolerance", 0), case.get("absolute_tolerance", 0)
    assert relative or absolute
    assert set(case) - INPUTS
    for key in set(case) - INPUTS:
        if key == "mean_time_to_failure":
            computed = forecast.mean_time_to_failure().mean
        else:
            assert key in CURVES, f"cannot interpret {key}"
            computed = getattr(forecast, key)(case["times"]).mean
        assert_allclose(computed, case[key], rtol=relative, atol=absolute, err_msg=key)


def test_markov_system(markov_case):
    check(db.MarkovSystem(markov_case["generator"]), markov_case)


def test_semi_markov_system(semi_markov_case):
    case = semi_markov_case
    assert all(set(t) == {"source", "to", "p", "sojourn"} for t in case["transitions"])
    rows = [(t["source"], t["to"], t["p"], t["sojourn"]) for t in case["transitions"]]
    named = {*case["up_states"], *(end for row in rows for end in row[:2])}
    count = max(max(named) + 1, len(case.get("initial_law", ())))
    check(db.SemiMarkovSystem(rows, states=range(count)), case)
