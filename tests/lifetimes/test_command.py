"""The ``lifetimes`` command."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import degbayes as db
from degbayes.api.lifetimes import Cox, Lifetime
from degbayes.cli.lifetimes import predict_lifetime
from degbayes.cli.options import Asking, Output
from tests.conftest import ROOT
from tests.lifetimes.cases import SHAPES, arrhenius, fit_with

WEAR = ROOT / "examples" / "simulated_wear.csv"
HEAT = "--stress", "temp_c:arrhenius"


@pytest.fixture
def run(run):
    heat = np.repeat([80, 110, 140], 12)
    lives = np.ceil(1000 * np.random.default_rng(1).weibull(3, 36) / arrhenius(heat, 0.3, 110))
    columns = {"hours": np.minimum(lives, 2000), "failed": 1 * (lives <= 2000), "temp_c": heat}
    pd.DataFrame(columns).to_csv("lives.csv", index=False)
    return partial(run, "lifetimes")


@pytest.mark.sampler
def test_laws_are_ranked_saved_and_predicted_from(run, capsys, tmp_path):
    laws = "--law", "exponential", "--law", "weibull", "--law", "cox"
    asked = "--where", "temp_c=70", "--at", "1000,4000", "--quantiles", "0.10"
    fitting = "--seed", 1, "--draws", 400, "--out", "fit.nc"
    answer = run("lives.csv", *HEAT, *laws, *asked, *fitting, "--json")
    assert [row["model"] for row in answer["ranking"]] == ["weibull", "exponential"]
    energy = answer["parameters"]["activation_energy"]
    assert abs(energy["mean"] - 0.3) < 4 * energy["sd"]
    assert answer["cox"]["life"]["times"] == [1000]

    asking = Asking(at="1000,4000", quantiles="0.10")
    predict_lifetime(db.load(tmp_path / "fit.nc"), {"temp_c": 70}, asking, Output(json=True))
    assert json.loads(capsys.readouterr().out).items() >= answer["life"].items()


def test_a_threshold_reads_readings(run, monkeypatch):
    def fit(model, failures, **_):
        scatter = np.exp(np.random.default_rng(1).normal(0, 0.05, (2, 400)))
        return fit_with(model.law, failures, *scatter * [[1800], [SHAPES[model.law]]])

    monkeypatch.setattr(Lifetime, "fit", fit)
    text = run(WEAR, "--threshold", 0.3)
    for words in (
        "failed between two looks",
        "first reaches 0.3",
        "Life of a new unit\n",
        "Priors",
    ):
        assert words in text
    assert "each law alone" in text
    assert max(map(len, text.splitlines()[1:])) <= 100


def test_cox_alone(run):
    answer = run("lives.csv", *HEAT, "--law", "cox", "--where", "temp_c=80", "--at", 1500, "--json")
    life = Cox(stresses=HEAT[1]).fit("lives.csv").failure_time({"temp_c": 80})
    assert_allclose(answer["life"]["failure_probability"], [life.cdf(1500)])
    assert (answer["ranking"], answer["life"]["quantiles"]["0.95"]) == ([], None)
    text = run("lives.csv", *HEAT, "--law", "cox")
    assert "the middle of the tests" in text
    assert "temp_c=140 against 80" in text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["lives.csv", "--law", "weibul"], "Did you mean 'weibull'"),
        (["lives.csv", "--law", "cox"], "Add --stress"),
        (["lives.csv", *HEAT, "--law", "cox", "--out", "fit.nc"], "cox is not one"),
        (["lives.csv", *HEAT, "--law", "cox", "--at", "3000"], "nothing past 2000"),
        (["lives.csv", "--where", "temp_c=50"], "no stress 'temp_c'"),
        (["lives.csv", *HEAT, "--where", "temp_c=warm"], "finite number"),
        (["lives.csv", "--stress", "temp_c"], "COLUMN:KIND"),
        (["lives.csv", "--out", "lives.csv"], "an input of this command"),
        (["lives.csv", "--level", "hours"], "Add --threshold"),
        (["lives.csv", *HEAT, "--threshold", "5"], "holds failure times"),
        ([WEAR], "add --threshold"),
        (["missing.csv"], "missing.csv"),
    ],
)
def test_bad_input_gives_one_message(run, arguments, words):
    assert words in run(*arguments, code=2)
