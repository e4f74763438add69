"""Turn the JSON files of the --reference folder into test cases."""

import json

import pytest

SECTIONS = {
    "diffusion_case": ("crack-diffusion.json", "cases"),
    "small_noise_case": ("small-noise.json", "cases"),
    "gamma_case": ("gamma-process.json", "cases"),
    "noise_free_case": ("switching.json", "piecewise_deterministic"),
    "composite_case": ("switching.json", "composite"),
    "markov_case": ("switching.json", "markov_system"),
    "semi_markov_case": ("switching.json", "semi_markov_system"),
    "exceedance_case": ("exceedance.json", "cases"),
    "exact_fit": ("exceedance.json", "exact_fits"),
}


def pytest_generate_tests(metafunc):
    folder = metafunc.config.getoption("--reference")
    if not any(folder.glob("*.json")):
        raise pytest.UsageError(f"--reference: {folder} holds no JSON file")
    for fixture, (name, section) in SECTIONS.items():
        if fixture in metafunc.fixturenames:
            path = folder / name
            cases = json.loads(path.read_text("utf-8")).get(section, []) if path.exists() else []
            ids = [str(case.get("id", case.get("name", i))) for i, case in enumerate(cases)]
            metafunc.parametrize(fixture, cases, ids=ids)
