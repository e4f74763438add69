"""The commands that need no sampler, run on a stored fit of simulated wear."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import degbayes as db
from degbayes.cli import main
from degbayes.cli.terminal import to_json
from degbayes.phrases import probability
from degbayes.posterior.observed import observed_group
from tests.conftest import ROOT

FIT = ROOT / "tests" / "formats" / "fit-v1.nc"
WEAR = ROOT / "examples" / "simulated_wear.csv"
GOOD = "unit,time,level\nA,0,0\nA,1,1.1\nA,2,2.5\nA,3,3.1\nB,0,0\nB,1,0.7\nB,2,1.9\nB,3,3.3\n"


def test_inspect(run, tmp_path):
    (tmp_path / "d.csv").write_text("hours;wear;pad\n5;1,5;10\n0;0;10\n0;0;2\n7;;2\n9;2,25;2\n")
    answer = run("inspect", "d.csv", "--json")
    assert (answer["units"], answer["readings"], answer["design"]) == (2, 4, "levels-at-times")
    assert answer["direction"] == "rising"
    assert "Skipped 1" in run("inspect", "d.csv")
    assert (
        run("inspect", "d.csv", "--clean") == "unit,time,level\n2,0,0\n2,9,2.25\n10,0,0\n10,5,1.5\n"
    )


def test_predict(run):
    life = db.load(FIT).failure_time(0.8)
    asked = "--at", "3000,5e3", "--quantiles", "0.10,.5", "--interval", 0.5
    answer = run("predict", FIT, "--threshold", 0.8, *asked, "--json")
    assert answer["times"] == [3000, 5000]
    band = [answer[key] for key in ("failure_probability", "lower", "upper")]
    assert_allclose(band, life.cdf_band([3000, 5000], 0.5))
    assert answer["quantiles"] == pytest.approx(
        {"0.10": life.quantile(0.1), ".5": life.quantile(0.5)}
    )
    assert f"50% by {life.quantile(0.5):,.0f}" in run("predict", FIT, "--threshold", 0.8)
    from_half_way = run("predict", FIT, "--threshold", 1.3, "--start", 0.5, *asked, "--json")
    assert from_half_way["quantiles"] == pytest.approx(answer["quantiles"])


def test_predict_says_what_to_doubt(run):
    warned = " ".join(run("predict", FIT, "--threshold", 8, "--at", 10, "--json")["warnings"])
    assert "times as far as any unit has come" in warned
    assert "draws carry the mean" in warned


def test_remaining_reads_new_records_by_the_fits_columns(run, tmp_path):
    fitted = run("remaining", FIT, "--threshold", 0.7, "--json")["units"]
    table = db.load(FIT).data.to_frame().set_axis(["pad", "hours", "wear_mm"], axis=1)
    table = table.assign(
        pad="new " + table["pad"], days=table["hours"] / 24, depth=1 + table["wear_mm"]
    )
    table.iloc[::-1, ::-1].to_csv(tmp_path / "new.csv", index=False)
    new = run("remaining", FIT, "new.csv", "--threshold", 0.7, "--json")["units"]
    assert [unit | {"unit": "new " + unit["unit"]} for unit in fitted] == new
    assert {unit["failed"] for unit in new} == {True, False}
    for unit in new:
        assert list(unit["quantiles"]) == ["0.05", "0.5", "0.95"]
        assert (max(unit["quantiles"].values()) == 0) == unit["failed"]


def test_remaining_takes_a_start_and_doubts_other_units_of_measure(run, tmp_path):
    (tmp_path / "new.csv").write_text("pad,days,wear_mm\nA,1000,0.45\nA,2000,0.6\n")
    asked = "remaining", FIT, "new.csv", "--threshold", 0.8, "--json"
    assumed, told = run(*asked), run(*asked, "--start", 0.3)
    assert "'days' in new.csv, and was 'hours' in the fit" in told["warnings"][0]
    assert told["units"][0]["quantiles"]["0.5"] > 1.5 * assumed["units"][0]["quantiles"]["0.5"]


def test_stresses_failures_and_thresholds_from_the_command_line(run, tmp_path):
    fit = ROOT / "tests" / "formats" / "fit-v1-every-part.nc"
    profile = run("predict", fit, "--where", "temp_c=60,90@5", "--json")
    life = db.load(fit).failure_time(where={"temp_c": {0: 60, 5: 90}})
    assert profile["quantiles"]["0.5"] == pytest.approx(life.quantile(0.5))
    assert profile["stresses"]["coefficients"]["activation_energy"]["unit"] == "eV"
    assert profile["threshold"] is None
    assert "at temp_c = 60, then 90 from 5" in run("predict", fit, "--where", "temp_c=60,90@5")
    assert "far outside" in run("predict", fit, "--where", "temp_c=0", "--json")["warnings"][-1]
    assert "--where temp_c=VALUE" in run("predict", fit, code=2)
    assert "50,80@2000" in run("predict", fit, "--where", "temp_c=50,5", code=2)

    (tmp_path / "new.csv").write_text(
        "unit,time,level,temp_c,limit,state\nA,0,30,70,12,\nA,3,28,70,,\nA,4,,70,,running\n"
        "B,0,30,90,14,\nB,3,25,90,,\nB,5,,90,,failed\n"
    )
    reading = "--status", "state", "--threshold-column", "limit"
    read = run("inspect", "new.csv", "--stress", "temp_c", *reading, "--json")
    assert (read["stresses"], read["threshold_range"], read["failures"]) == (
        {"temp_c": [70, 90]},
        [12, 14],
        1,
    )
    cool, hot = (
        run("remaining", fit, "new.csv", *reading, *more, "--json")["units"]
        for more in ([], ["--where=temp_c=90"])
    )
    assert [unit["failed"] for unit in cool] == [False, True]
    assert cool[0]["quantiles"]["0.5"] > 1.5 * hot[0]["quantiles"]["0.5"]
    assert [u["failed"] for u in run("remaining", fit, "new.csv", "--json")["units"]] == [
        False,
        True,
    ]
    (tmp_path / "cold.csv").write_text("unit,time,level,temp_c\nA,0,30,10\nA,300,25,10\n")
    assert "10 lies far outside" in " ".join(
        run("remaining", fit, "cold.csv", "--json")["warnings"]
    )
    far = run("predict", fit, "--where", "temp_c=80", "--threshold", -200, "--json")
    assert "times as far" in " ".join(far["warnings"])
    tested = run(
        "simulate", fit, "--units", 2, "--times", 1, "--where=temp_c=70", "--where=temp_c=90"
    )
    assert [line.split(",")[-1] for line in tested.split()] == ["temp_c", "70", "70", "90", "90"]


def test_new_readings_keep_the_fits_threshold_column(tmp_path):
    fit = db.load(FIT)
    data = replace(fit.data, thresholds=np.full(6, 0.7), threshold_column="limit")
    fit.idata["observed_data"] = observed_group(data)
    db.Fit(replace(fit.record, problem=replace(fit.record.problem, data=data))).save(
        tmp_path / "f.nc"
    )
    new = pd.DataFrame({"pad": ["A", "B"], "hours": 2000, "wear_mm": 0.3, "limit": [0.25, 0.9]})
    assert db.load(tmp_path / "f.nc").remaining_life(new).failed == {"A": True, "B": False}
    with pytest.raises(db.QuestionError, match="had their own thresholds"):
        db.load(tmp_path / "f.nc").remaining_life(new.drop(columns="limit"))


def test_a_lifetime_fit_serves_predict_alone(run):
    [fit] = (ROOT / "tests" / "formats").glob("lifetime*.nc")
    assert run("predict", fit, "--where", "temp_c=60", "--json")["quantiles"]["0.5"] > 0
    assert "Drop --threshold" in run("predict", fit, "--threshold", 1, code=2)
    assert "only `degbayes predict`" in run("remaining", fit, "--threshold", 1, code=2)


def test_unit_names_stay_text(run, tmp_path):
    (tmp_path / "new.csv").write_text(
        "pad,hours,wear_mm\n[bold]a[/x],1000,0.2\n\x1b[2Jb,1000,0.1\n"
    )
    text = run("remaining", FIT, "new.csv", "--threshold", 0.8)
    assert "[bold]a[/x]" in text
    assert "\x1b" not in text


def test_compare(run, tmp_path):
    shutil.copy(FIT, tmp_path / "twin.nc")
    answer = run("compare", FIT, "twin.nc", "--threshold", 0.8, "--json")
    assert [(row["model"], row["weight"]) for row in answer["ranking"]] == [
        ("gamma-units", 0.5)
    ] * 2
    assert answer["ranking"][0]["se"] > 0
    assert answer["life"]["quantiles"]["0.5"] == pytest.approx(
        db.load(FIT).failure_time(0.8).quantile(0.5)
    )
    assert "(twin.nc)" in run("compare", FIT, "twin.nc")


def test_fits_of_different_readings_are_not_compared():
    fit = db.load(FIT)
    problem = replace(fit.record.problem, data=replace(fit.data, level=2 * fit.data.level))
    with pytest.raises(db.QuestionError, match="different readings"):
        db.compare({"a": fit, "b": db.Fit(replace(fit.record, problem=problem))})


@pytest.mark.parametrize("name", db.Model.names())
def test_every_named_model_simulates_and_prints_its_file(run, tmp_path, name):
    run("simulate", "--model", name, "--units", 4, "--seed", 1, "--out", "s.csv")
    assert (
        run("simulate", "--model", name, "--units", 4, "--seed", 1)
        == (tmp_path / "s.csv").read_text()
    )
    assert run("inspect", "s.csv", "--json")["units"] == 4
    (tmp_path / f"{name}.toml").write_text(run("models", name))
    assert db.Model.named(tmp_path / f"{name}.toml") == db.Model.named(name)
    assert name in run("models").split()


def test_simulate_takes_values_schedules_and_fits(run):
    given = "--model", "wiener", "--given", "rate=2", "--given", "sigma=1e-9", "--units", 1
    assert float(run("simulate", *given, "--times", "3").split(",")[-1]) == pytest.approx(6)
    assert float(run("simulate", *given, "--levels", "3").split(",")[-2]) == pytest.approx(1.5)
    assert run("simulate", FIT, "--units", 3, "--times", "100,200").count("\n") == 10


@pytest.mark.parametrize(
    ("text", "more", "words"),
    [
        (GOOD, ["--level", "wear"], ["d.csv", "wear", "level"]),
        (GOOD.replace("1.9", "worn"), [], ["d.csv", "row 8", "unit B", "worn"]),
        (GOOD.replace("B,2,", "B,1,"), [], ["d.csv", "8", "unit B"]),
        (
            GOOD.replace("1.9", "0.6"),
            [],
            ["d.csv, row 8, unit B", "falls from 0.7 to 0.6", "wiener"],
        ),
        (GOOD.replace("1.9", "0.7"), [], ["d.csv, row 8, unit B", "stays at 0.7"]),
        (GOOD.replace("A,0,0\nA,1,1.1", "A,1,0"), [], ["row 2, unit A", "--start first"]),
        (GOOD[:36], [], ["d.csv", "too few readings", "Add readings"]),
        ("unit,time,level\nA,0,0\nA,1,1\nA,2,2\nA,4,4\n", [], ["d.csv", "no scatter"]),
        (GOOD, ["--set", "proces.kind=wiener"], ["Did you mean 'process'"]),
        (GOOD, ["--set", "law=paris"], ["d.csv, row 2, unit A", "above 0"]),
        (GOOD, ["--set", "law"], ["KEY=VALUE"]),
        (GOOD, ["--start", "new"], ["--start takes a number"]),
        (GOOD, ["--seed", "-1"], ["seed"]),
        (GOOD, ["--out", "nowhere/fit.nc"], ["nowhere/fit.nc", "does not exist"]),
        (GOOD, ["--out", "d.csv"], ["d.csv", "is an input"]),
        (GOOD, ["--modle", "x"], ["--modle"]),
    ],
)
def test_bad_input_to_fit_gets_one_message(run, tmp_path, text, more, words):
    (tmp_path / "d.csv").write_text(text)
    message = run("fit", "d.csv", "--model", "gamma", *more, code=2)
    assert all(word in message for word in words), message
    assert (tmp_path / "d.csv").read_text() == text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["analyze", WEAR], "--threshold"),
        (["analyze", WEAR, "--threshold", "-1"], "not above the starting level"),
        (["analyze", WEAR, "--threshold", "nan"], "finite"),
        (["analyze", WEAR, "--threshold", 1, "--quantiles", "5,50"], "Write 90% as 0.9"),
        (["analyze", WEAR, "--threshold", 1, "--out", WEAR], "not a writable folder"),
        (["analyze", "absent.csv", "--threshold", 1], "absent.csv"),
        (["fit", WEAR, "--model", "gama"], "Did you mean 'gamma'"),
        (["predict", WEAR, "--threshold", 1], "not a saved fit"),
        (["predict", FIT, "--threshold", 1, "--at", "4,000"], "thousands separators"),
        (["predict", FIT, "--threshold", 1, "--interval", 90], "--interval"),
        (["remaining", FIT, "--threshold", -1], "not above the starting level"),
        (["compare"], "FITS"),
        (["compare", FIT, FIT], "twice"),
        (["remaining", FIT, "--threshold", 1, "--time", "t"], "need a file"),
        (["predict", FIT], "--threshold"),
        (["predict", FIT, "--threshold", 1, "--where", "temp_c=50"], "has no stress"),
        (["fit", WEAR, "--model", "gamma", "--stress", "temp_c"], "COLUMN:KIND"),
        (["analyze", WEAR, "--threshold", 1, "--stress", "temp_c:arrhenius"], "no column 'temp_c'"),
        (["analyze", WEAR, "--threshold", 1, "--set", "priors.rat=1"], "Did you mean 'rate'"),
        (["simulate"], "--model"),
        (["simulate", "--model", "gamma", "--levels", "1,2"], "jumps over levels"),
        (["simulate", "--model", "gamma", "--given", "rate=fast"], "finite number"),
        (["analyse"], "analyze"),
    ],
)
def test_bad_arguments_get_one_message(run, arguments, words):
    assert words in run(*arguments, code=2)


def test_no_number_is_shown_as_a_certainty():
    assert [probability(p) for p in (0, 3e-12, 0.9996, 1)] == [
        "<1e-300",
        "3e-12",
        "0.9996",
        ">0.9999",
    ]
    assert json.loads(to_json({"quantiles": {"0.9": float("inf")}})) == {"quantiles": {"0.9": None}}


def test_nothing_that_needs_no_fit_imports_pymc():
    commands = [
        ["--help"],
        ["predict", str(ROOT / "tests" / "formats" / "states-v1.nc")],
        ["models"],
        ["inspect", str(WEAR)],
        ["simulate", str(FIT)],
        ["predict", str(FIT), "--threshold=0.8"],
        ["remaining", str(FIT), "--threshold=0.8"],
        ["compare", str(FIT)],
    ]
    script = (
        "import sys; from degbayes.cli import main\n"
        f"assert not any(main(command) for command in {commands})\n"
        "assert not {'pymc', 'pytensor', 'nutpie'} & set(sys.modules)"
    )
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr


@pytest.mark.parametrize(("times", "warned"), [("4,500", True), ("50,100", False)])
def test_times_that_look_like_one_number_are_queried(capsys, times, warned):
    assert main(["predict", str(FIT), "--threshold", "0.8", "--at", times]) == 0
    assert ("read as two numbers" in capsys.readouterr().err) == warned
