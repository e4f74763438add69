"""The ``states`` command and its file. The stored file is simulated, and is never regenerated."""

import json
import shutil

import h5netcdf
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import linalg

import degbayes as db
from tests.conftest import ROOT

STORED = ROOT / "tests" / "formats" / "states-v1.nc"


@pytest.fixture
def run(run):
    pump = db.MarkovSystem({("up", "down"): 0.01, ("down", "up"): 0.2})
    pump.simulate(10, until=500, seed=1).to_frame().to_csv("log.csv", index=False)
    return run


@pytest.mark.sampler
def test_a_log_is_fitted_saved_and_asked_again(run):
    fitting = "--observed", "continuous", "--seed", 1, "--draws", 500, "--out", "fit.nc"
    asking = "--at", "0,50", "--quantiles", "0.5", "--interval", 0.99
    answer = run("states", "log.csv", *fitting, "--down", "down", *asking, "--json")
    forecast, rates = answer["forecast"], answer["parameters"]
    assert (answer["warnings"], answer["diagnostics"]["converged"]) == ([], True)
    assert_allclose(forecast["failure_rate"]["mean"], rates["rate[up->down]"]["mean"])
    assert_allclose(
        forecast["mean_time_to_failure"]["upper"], 1 / rates["rate[up->down]"]["lower"], rtol=0.03
    )
    assert forecast["unavailability"]["mean"][0] == 0 < forecast["long_run_unavailability"]["lower"]
    predicted = run("predict", "fit.nc", *asking, "--json")
    assert {key: predicted[key] for key in forecast} == forecast

    text = run("states", "fit.nc", "--up", "down", "--at", 5)
    for words in (
        "starts in down, and is down in up",
        "long run",
        "-2 log L",
        "Gamma(",
        "Converged",
    ):
        assert words in text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["states", "log.csv"], "--observed continuous"),
        (["states", "log.csv", "--observed", "panel", "--down", "dwn"], "Did you mean 'down'"),
        (
            ["states", "log.csv", "--observed", "panel", "--start", "x"],
            "--start: there is no state",
        ),
        (["states", "log.csv", "--observed", "panel", "--where", "a=1"], "no covariate 'a'"),
        (["states", "log.csv", "--observed", "panel", "--state", "x"], "Pass --state with one of"),
        (["states", "log.csv", "--observed", "continuous", "--exact", "up"], "Leave out --exact"),
        (["states", STORED, "--seed", 1], "is a saved fit"),
        (["predict", STORED, "--threshold", 1], "Drop --threshold"),
        (["predict", STORED, "--where", "site=warm"], "No unit had site=warm"),
        (["remaining", STORED], "holds a system of states"),
        (["compare", STORED], "holds a system of states"),
        (["simulate", STORED, "--levels", 1], "Give --times"),
    ],
)
def test_bad_input_gets_one_message(run, arguments, words):
    assert words in run(*arguments, code=2)


def test_simulated_visits_read_back(run):
    run(
        "simulate", STORED, "--times", "1,2", "--where", "site=hot", "--seed", 1, "--out", "new.csv"
    )
    data = db.read_states("new.csv", covariates=["site"])
    assert (len(data.units), set(data.covariates["site"])) == (10, {"hot"})
    assert set(data.time[np.array(data.states)[data.state] != "3"]) == {0, 1, 2}


def test_a_version_1_file():
    fit = db.load(STORED)
    assert (fit.states, fit.seed, fit.reference) == (("1", "2", "3"), 1, {"site": "cold"})
    assert (len(fit.data.units), fit.model.exact, fit.cautions) == (240, ("3",), ())
    with xr.open_dataset(STORED, group="posterior", engine="h5netcdf") as draws:
        rates = (draws["rate"] * np.exp(draws["log_hazard_ratio"].sum("covariate"))).to_numpy()
    generators = np.zeros((*rates.shape[:2], 3, 3))
    generators[..., [0, 0, 1, 1], [1, 2, 0, 2]] = rates
    generators -= generators.sum(axis=-1, keepdims=True) * np.eye(3)
    expected = linalg.expm(2 * generators)[..., 0, 2].mean()
    assert_allclose(fit.forecast(where={"site": "hot"}).failure_probability(2).mean, expected)
    with pytest.raises(db.QuestionError, match="ranks fits of readings"):
        db.compare([fit])


def test_a_damaged_file(tmp_path):
    path = shutil.copy(STORED, tmp_path / "fit.nc")
    with h5netcdf.File(path, "r+") as opened:
        about = json.loads(opened.attrs["description"])
        opened.attrs["description"] = json.dumps(about | {"transitions": [[0, 7]]})
    with pytest.raises(db.FileError, match="damaged"):
        db.load(path)
