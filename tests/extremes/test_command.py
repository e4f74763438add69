"""Files of maxima, and the exceedance command."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import degbayes as db
from tests.conftest import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::degbayes.DegbayesWarning")

FIT = ROOT / "tests" / "formats" / "fit-v1.nc"
VALUES = np.random.default_rng(0).rayleigh(size=20_000).round(4)


@pytest.fixture
def run(run):
    np.savetxt("m.csv", VALUES, "%.4f", header="peak", comments="")
    return lambda *arguments, **more: run("exceedance", *arguments, **more)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("", "{x}"),
        ("max\n", "{comma}"),
        ("Max level (m)\n", "{comma}"),
        ("# peak\n", "{x:.18e}"),
        ("year,level\n", "{year},{x}"),
        ("run;Höchstwert\n", "{i};{comma}"),
        (",0\n", "{i},{x}"),
        ("date\tstation\tsurge\n", "{year}-01-31\tA\t{x}"),
    ],
)
def test_ordinary_files_are_read(tmp_path, head, row):
    rows = [
        row.format(x=x, comma=f"{x:.4f}".replace(".", ","), i=i, year=1950 + i)
        for i, x in enumerate(VALUES[:60])
    ]
    (tmp_path / "m.csv").write_text(head + "\n".join(rows), "utf-8")
    assert_allclose(db.read_maxima(tmp_path / "m.csv").values, VALUES[:60])


def test_the_probabilities_of_levels(run):
    answer = run("m.csv", "--levels", "4,5.5", "--seed", 3, "--interval", 0.8, "--json")
    found = db.fit_tail(VALUES, seed=3).exceedance([4, 5.5], 0.8)
    for key in ("levels", "probability", "lower", "upper"):
        assert_allclose(answer[key], getattr(found, key))
    assert answer["warnings"] == list(found.cautions)
    assert "decades extrapolated" in run("m.csv", "--levels", "4,5.5")


def test_the_levels_of_probabilities(run):
    answer = run("m.csv", "--return-periods", "1e4", "--method", "shao1", "--json")
    assert_allclose(answer["levels"], db.fit_shao(VALUES, 1).exceedance_level(1e-4).levels)
    assert (answer["probability"], answer["level_upper"]) == ([1e-4], [None])
    assert "1e-08" in run("m.csv")


def test_counts_give_what_the_maxima_give(run):
    levels, counts = np.unique(VALUES.round(1), return_counts=True)
    np.savetxt("c.csv", np.c_[levels, counts], "%g", ",", header="level,count", comments="")
    assert "--count" in run("c.csv", code=2)
    answer = run("c.csv", "--count", "count", "--levels", 5, "--seed", 1, "--json")
    assert_allclose(answer["upper"], db.fit_tail(VALUES.round(1), seed=1).exceedance(5).upper)


def test_missing_maxima_are_a_caution(run):
    Path("m.csv").write_text(Path("m.csv").read_text() + "NaN\n2.0\n")
    assert "1 row with no value" in run("m.csv", "--levels", 3, "--json")["warnings"][0]


@pytest.mark.parametrize("code", ["-999", "9999"])
def test_a_code_for_a_missing_maximum_is_refused(run, code):
    Path("m.csv").write_text(Path("m.csv").read_text() + f"{code}\n")
    assert f"row 20002: '{code}' looks like a code" in run("m.csv", code=2)


def test_a_saved_fit(run):
    answer = run(FIT, "--levels", "0.5,1", "--horizon", 2000, "--seed", 1, "--json")
    found = db.load(FIT).exceedance([0.5, 1], horizon=2000, seed=1)
    for key in ("probability", "lower", "upper", "trusted"):
        assert_allclose(answer[key], getattr(found, key))
    assert "is above the level at hours 2000" in run(FIT, "--at", 2000, "--probabilities", 0.1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["m.csv", "--horizon", 5], "--horizon does not apply"),
        (["m.csv", "--levels", 1, "--probabilities", 0.1], "only one"),
        (["m.csv", "--block", 5], "--method gev"),
        (["m.csv", "--method", "peaks"], "needs --threshold"),
        (["m.csv", "--levels", "nan"], "takes numbers"),
        (["m.csv", "--level", "depth"], "no column 'depth'"),
        (["none.csv"], "does not exist"),
        ([FIT, "--levels", 1], "--horizon"),
        ([FIT, "--at", 5, "--bound", 1], "--bound does not apply"),
    ],
)
def test_bad_questions_are_refused(run, arguments, words):
    assert words in run(*arguments, code=2)


def test_maxima_need_no_pymc(run):
    script = (
        "import sys; from degbayes.cli import main; assert not main(['exceedance', 'm.csv']);"
        "assert not {'pymc', 'pytensor', 'nutpie'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
