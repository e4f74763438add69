"""Many units: chunks, executors, the next inspections and the number of failures."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import degbayes as db
from degbayes.decisions.counts import poisson_binomial
from degbayes.errors import holding_back
from degbayes.prediction.fleets.fleet import Fleet
from tests.conftest import ROOT
from tests.helpers import SIGMAS, assert_follows, records, with_values

FIT = ROOT / "tests" / "formats" / "fit-v1.nc"


def uncertain(model, draws=1000):
    """A made-up posterior, in which each parameter is known to about 7%."""
    population, rng = with_values(model)._population, np.random.default_rng(0)
    values = {k: v * rng.lognormal(0, 0.07, draws) for k, v in population.values.items()}
    return db.Known(replace(population, values=values))


@pytest.mark.parametrize(
    ("parts", "schedule"),
    [
        ({"process": "gamma", "unit_effects": "rate"}, {"times": [1, 2, 3]}),
        (
            {"process": "inverse-gaussian", "unit_effects": "rate", "clock": "power"},
            {"times": [0.1]},
        ),
        ({"process": "wiener", "unit_effects": "rate", "law": "paris"}, {"levels": [1.2, 1.5]}),
        ({"process": "wiener", "unit_effects": "rate"}, {"times": [2, 4]}),
        ({"process": "shocks", "unit_effects": "rate"}, {"times": [0.1, 3]}),
        ({"process": "gamma", "law": "exponential"}, {"times": [3]}),
    ],
)
def test_the_quick_table_has_each_units_own_quantiles_whatever_the_chunks(
    parts, schedule, monkeypatch
):
    known, shares = uncertain(db.Model(**parts)), np.array([0.01, 0.5, 0.95])
    lives = known.remaining_life(known.simulate(12, **schedule, seed=0), 2.0)
    with monkeypatch.context() as patched:
        patched.setattr(Fleet, "_outlook", None)
        table = lives.table(shares)
    for unit, row in table[~table["failed"]].iterrows():
        # The table's 64 draws must do better than 1,000 taken at random would for one event.
        found = stats.norm.ppf(lives[unit].cdf(row[shares].to_numpy(float)))
        assert_allclose(found, stats.norm.ppf(shares), atol=0.06)
    with ThreadPoolExecutor(3) as pool:
        for chunk in (1, 5):
            assert lives.table(shares, chunk=chunk, executor=pool).equals(table)


def test_units_that_need_sampling_do_not_depend_on_the_chunks_either():
    known = uncertain(db.Model.named("wiener-noisy"), 20)
    lives = known.remaining_life(known.simulate(4, times=[1, 2], seed=0), 2.0)
    assert lives.table(chunk=1).equals(lives.table(chunk=3))


def test_an_odd_unit_is_found_in_a_large_fleet():
    fit = db.load(FIT)
    data = db.Model.named("gamma-units").given(rate=1.5e-4, sigma=1e-3, unit_spread=0.1)
    frame = data.simulate(3000, times=[500, 1000], seed=0).to_frame()
    frame.loc[frame["unit"] == "2718", "level"] *= 1e-4
    with pytest.warns(db.ExtrapolationWarning, match=r"Unit\(s\) 2718 degraded far"):
        fit.remaining_life(frame, 0.8)


def test_poissons_binomial_law():
    chances = np.random.default_rng(0).random((2, 11))
    exact = [stats.poisson_binom(row).pmf(np.arange(12)) for row in chances]
    assert_allclose(poisson_binomial(chances), exact, atol=1e-13)
    assert poisson_binomial(np.empty((1, 0))).tolist() == [[1]]


def test_the_count_of_failures_follows_fleets_that_share_their_parameters():
    known, rng = uncertain(db.Model.named("gamma")), np.random.default_rng(1)
    levels = rng.uniform(1.2, 2.05, 400)
    lives = known.remaining_life(records([0, 2], np.c_[np.ones(400), levels]), 2.0, draws=1000)
    found, values = lives.fleet_failures(within=2), known._population.given(1)[0]
    shape, scale = (values["rate"] / values["sigma"]) ** 2, values["sigma"] ** 2 / values["rate"]
    rises = rng.gamma(2 * shape, scale, (10, 1000, (levels < 2).sum()))
    counts = (levels[levels < 2] + rises >= 2).sum(axis=-1).ravel()
    assert abs(found.mean - counts.mean()) < SIGMAS * stats.sem(counts)
    ends = [found.lower, found.upper]
    assert_follows(counts, ends, found.pmf.cumsum()[ends])
    assert found.already == (levels >= 2).sum()
    chances = found.to_frame()["probability"]
    assert found.upper - found.lower > 1.5 * 3.3 * np.sqrt((chances * (1 - chances)).sum())
    assert lives.fleet_failures(by=4).mean == found.mean


def test_units_share_each_draw_whichever_way_they_are_forecast():
    known = uncertain(db.Model.named("gamma-units"), 100)
    data = records([0, 2], np.tile([1.0, 1.5], (20, 1)))
    # A unit that was seen running after its last reading is forecast the slow way.
    seen = pd.DataFrame({"unit": data.units, "time": [2, 2 + 1e-9] * 10, "status": "running"})
    alike, mixed = (
        known.remaining_life(each, 2.0).fleet_failures(within=2).pmf
        for each in (data, db.read_inspections(data, failures=seen))
    )
    assert_allclose(mixed, alike, atol=1e-3)


@pytest.mark.parametrize("name", ["gamma-units", "wiener-noisy", "linear-path"])
def test_each_units_chance_is_that_of_its_own_life(name):
    known = uncertain(db.Model.named(name), 200)
    lives = known.remaining_life(known.simulate(4, times=[1, 2], seed=0), 2.0)
    chances = lives.fleet_failures(within=3).to_frame()["probability"]
    assert_allclose(chances, [lives[unit].cdf(3) for unit in chances.index], atol=0.01)


def test_a_plan_by_dates(run):
    days = ["2026-01-01", "2026-03-01", "2026-06-01"]
    frame = pd.DataFrame(
        {"unit": [*"AAA", *["=1+1"] * 3], "date": days * 2, "wear": [0, 0.01, 0.02, 0, 0.008, 0.03]}
    )
    frame.to_csv("d.csv", index=False)
    asked = "--threshold", 0.06, "--by", "2026-12-31", "--risk", 0.05, "--out", "due.csv"
    answer = run("plan", FIT, "d.csv", *asked, "--json")
    with pytest.warns(db.AssumptionWarning):
        lives = db.load(FIT).remaining_life("d.csv", 0.06)
    assert answer["fleet_failures"]["mean"] == pytest.approx(
        sum(lives[u].cdf(213) for u in lives), abs=0.02
    )
    for row in answer["next_inspections"]:
        assert lives[row["unit"]].cdf(row["wait"]) == pytest.approx(0.05, abs=0.005)
        assert row["date"] == str(np.datetime64(days[-1]) + np.timedelta64(int(row["wait"]), "D"))
    assert set(pd.read_csv("due.csv")["unit"]) == {"A", "'=1+1"}
    with pytest.raises(db.QuestionError, match="as 2030-06-30"):
        lives.fleet_failures(by="1/2/27")


def test_a_plan_by_costs(run):
    costs = "--preventive-cost", 100, "--failure-cost", 1000, "--inspection-cost", 5
    answer, life = (
        run("plan", FIT, "--threshold", 0.8, *costs, "--json"),
        db.load(FIT).failure_time(0.8),
    )
    assert answer["replacement"]["age"] == life.replacement_age(preventive=100, failure=1000).age
    assert answer["inspection"]["cost_rate"] < answer["replacement"]["cost_rate"]
    assert "most urgent first" in run("plan", FIT, "--threshold", 0.8)
    assert "needs both" in run("plan", FIT, "--failure-cost", 5, code=2)


@pytest.mark.parametrize("command", ["plan", "report"])
def test_no_fit_in_a_folder_is_written_over(run, tmp_path, command):
    (tmp_path / "fits").mkdir()
    kept = Path(shutil.copy(FIT, "fits/one.nc"))
    assert "is an input" in run(command, "fits", "--threshold", 0.8, "--out", kept, code=2)
    assert kept.read_bytes() == Path(FIT).read_bytes()


def test_a_plan_reads_records_as_remaining_does(run):
    Path("d.csv").write_text("unit,hours,wear_mm\nA,500,0.3\nA,1000,0.4\nA,1500,0.52\n")
    Path("f.csv").write_text("unit,hours\nA,1600\n")
    asked = FIT, "d.csv", "--threshold", 0.8
    plan = run("plan", *asked, "--start", "first", "--risk", 0.05, "--json")
    left = run("remaining", *asked, "--start", "first", "--json")
    assert plan["next_inspections"][0]["wait"] == pytest.approx(
        left["units"][0]["quantiles"]["0.05"]
    )
    assert "has no stress" in run("plan", *asked, "--stress", "temp_c:arrhenius", code=2)
    assert "is an input" in run("plan", *asked, "--failures", "f.csv", "--out", "f.csv", code=2)


def test_units_keep_their_own_thresholds_in_a_report_and_a_plan(run):
    record = db.load(FIT).record
    own = replace(data := record.problem.data, thresholds=data.level[data.offsets[1:] - 1] + 0.02)
    fit = db.Fit(replace(record, problem=replace(record.problem, data=own)))
    assert (db.Analysis.of(fit, 1.5).remaining.thresholds == own.thresholds).all()
    own.to_csv("own.csv")
    answer = run(
        "plan", FIT, "own.csv", "--threshold-column", "threshold", "--threshold", 1.5, "--json"
    )
    assert max(row["wait"] for row in answer["next_inspections"]) < 200


def test_a_decision_keeps_the_warnings_that_it_earned():
    lives = db.load(FIT).remaining_life(threshold=1.5)
    for _ in range(2):
        with pytest.warns(db.ApproximationWarning, match="draws carry the mean"):
            assert "draws carry the mean" in lives.next_inspections(1e-40).cautions[0]


def dated(**starts_and_levels):
    rows = [
        (unit, pd.Timestamp(first) + pd.Timedelta(days=500 * k), level)
        for unit, (first, levels) in starts_and_levels.items()
        for k, level in enumerate(levels)
    ]
    pd.DataFrame(rows, columns=["unit", "date", "wear_mm"]).to_csv("d.csv", index=False)
    return "d.csv"


def test_a_dated_plan_counts_in_days_and_puts_the_earliest_date_first(run):
    file = dated(worn=("2030-01-01", [0, 0.3, 0.6]), early=("2001-01-01", [0, 0.1, 0.2]))
    text = run("plan", FIT, file, "--threshold", 0.8, "--risk", 0.01, "--within", 100)
    assert text.index("early ") < text.index("worn ")
    assert "within 100 (days)" in text
    assert "Ages are in days" in text


def test_a_folder_is_stacked_and_fits_of_another_run_are_named(run):
    Path("fits").mkdir()
    for name in ("new", "old"):
        shutil.copy(FIT, f"fits/{name}.nc")
    Path("fits/analysis.json").write_text('{"ranking": [{"fit": "new"}]}')
    stacked, alone = (run("remaining", f, "--threshold", 0.8, "--json") for f in ("fits", FIT))
    for ours, theirs in zip(stacked["units"], alone["units"], strict=True):
        assert ours["quantiles"] == pytest.approx(theirs["quantiles"], rel=1e-3)
    assert "earlier run: old" in stacked["warnings"][0]
    for command in ("check", "predict", "exceedance"):
        assert "is a folder" in run(command, "fits", code=2)


@pytest.mark.parametrize(
    ("name", "first", "doubted"),
    [("gamma-power", 0.6, True), ("gamma-power", 0.01, False), ("gamma", 0.6, False)],
)
def test_a_unit_that_is_worn_at_age_0_is_doubted_if_age_matters(name, first, doubted):
    known = with_values(db.Model.named(name))
    fitted = known.simulate(5, times=[0, 1, 2], seed=0)
    forecaster = known._forecaster._replace(data=fitted)
    limit = fitted.level.max()
    level = np.interp(first, [0, 1], [fitted.level[0], limit])
    latest = db.read_inspections(pd.DataFrame({"unit": "A", "time": [0], "level": level}))
    with holding_back():
        lives = db.RemainingLife(forecaster, latest, limit, None, None, None, db.Life)
    assert any("far worse at age 0" in words for words in lives.cautions) == doubted


def test_a_plan_says_when_it_moves_running_units_to_other_stresses(run):
    fit = FIT.with_name("fit-v1-every-part.nc")
    Path("d.csv").write_text("unit,time,level,temp_c\nA,0,30,90\nA,3,28,90\n")
    moved, kept = (
        run("plan", fit, "d.csv", "--threshold", 12, *where, "--json")
        for where in (["--where", "temp_c=70"], [])
    )
    assert moved["next_inspections"][0]["wait"] > kept["next_inspections"][0]["wait"]
    assert ["move to temp_c=70" in " ".join(x["warnings"]) for x in (moved, kept)] == [True, False]
