"""Reading states, and deciding which jumps they allow."""

import numpy as np
import pandas as pd
import pytest

import degbayes as db
from degbayes.states.doubts import doubts
from tests.states.cases import AGEING, WEAR, posed, table

LOG = "pump,hours,state\nA,0,gestört\nA,10.5,läuft\nB,0,läuft\nB,7.25,läuft\n"
LADDER = "0:1 1:1 2:2 3:1 4:3 5:2 6:3 7:4", "0:1 1:4", "0:3 1:1"


@pytest.mark.parametrize(
    "content",
    [
        LOG.encode("utf-16"),
        ("Pumps\n\n" + LOG.replace(",", ";").replace(".", ",")).encode("cp1252"),
        LOG.replace(",", "\t").replace("\n", "\r\n").encode("utf-8-sig"),
        "hours,state,pump\n7.25,läuft,B\n10.5,läuft ,A\n0,LÄUFT,B\n0,gestört,A\n".encode(),
    ],
)
def test_a_file_as_people_save_it(tmp_path, content):
    (tmp_path / "log.csv").write_bytes(content)
    assert db.read_states(tmp_path / "log.csv").to_frame().to_numpy().tolist() == [
        ["A", 0, "gestört"],
        ["A", 10.5, "läuft"],
        ["B", 0, "läuft"],
        ["B", 7.25, "läuft"],
    ]


def test_a_workbook_of_dates(tmp_path):
    dates = pd.to_datetime(["2024-01-01", "2024-03-01", "2024-02-01", "2024-02-11"])
    columns = {"asset": list("AABB"), "date": dates, "damage": ["None", "minor", "None", "NA"]}
    pd.DataFrame(columns).to_excel(tmp_path / "log.xlsx", index=False)
    data = db.read_states(tmp_path / "log.xlsx")
    assert (data.time.tolist(), data.time_name) == ([0, 60, 0], "days")
    assert data.states == ("minor", "None")
    assert "Skipped 1 row with no state." in data.notes


def test_numbers_are_labels_in_their_own_order():
    assert db.read_states(table("0:10 1:2.0 2:2 3:1")).states == ("1", "2", "10")


def test_a_state_that_may_be_a_slip_is_pointed_out():
    data = db.read_states(table("0:running 1:Running. 2:runing"))
    assert data.states == ("runing", "running")
    assert "'runing', which is in one row only" in data.notes[-1]


def test_clocks_in_step_are_one_clock():
    frame = table("0:a 2:b", "0:a 3:b").assign(age=[50, 52, 31, 34])
    assert db.read_states(frame).time_name == "time"
    with pytest.raises(db.DataError, match="Name its column with --time"):
        db.read_states(frame.assign(age=[50, 59, 31, 34]))


def test_blank_covariates_come_from_the_same_unit():
    frame = table("0:a 1:a 2:b", "0:a 1:b").assign(load=[5, None, 7, None, 9])
    assert db.read_states(frame, covariates=["load"]).covariates["load"].tolist() == [5, 5, 7, 9, 9]
    with pytest.raises(db.DataError, match="row 4, unit U2: the covariate 'load' has no value"):
        db.read_states(frame.assign(load=[5, 6, 7, None, None]), covariates=["load"])


@pytest.mark.parametrize(
    ("frame", "fields", "words"),
    [
        (
            table("0:a 1:b"),
            {"observed": None},
            "--observed panel .*--exact b.*--observed continuous",
        ),
        (table("0:a 1:b 1:a"), {}, "row 3, unit U1: a second row at time '1'"),
        (table("0:a -1:b"), {}, "row 2, unit U1: the time '-1' is negative"),
        (table("0:a 1:b :a 3:b"), {}, "row 3, unit U1: the state 'a' has no time"),
        (table("0:a 1:b", "0:a 2:censored"), {}, "row 4, unit U2: 'censored' looks like a mark"),
        (table("0:a 1: 2:b"), {"observed": "continuous"}, "row 2, unit U1: the row has no state"),
        (table("0:a 1:a"), {}, "no unit changes its state"),
        (table(" ".join(f"{i}:{i / 7}" for i in range(50))), {}, "row 41, .* may be measurements"),
        (table("1:a 2:b").rename(columns={"time": "duration"}), {}, "length of each stay"),
        (table("0:a 1:b 2:a"), {"exact": "b"}, "row 3, unit U1: the unit leaves b"),
        (table("0:a 1:b 2:a"), {"transitions": "a-b"}, "row 3, unit U1: .* Add b-a"),
        (table("0:a 1:b"), {"transitions": "a-c"}, "not one pair FROM-TO"),
        (table("0:a 1:b"), {"states": ["a", "c"]}, "row 2, unit U1: the state 'b' is not among"),
        (table("0:a 1:b").assign(load=3), {"covariates": "load"}, "cannot show its effect"),
        (table("0:a 1:b"), {"sojourn": "weibull"}, "needs continuous histories"),
        (table("0:a 1:b"), {"priors": {"rate[b->a]": 1}}, "no parameter"),
        (table("0:a 1:b"), {"priors": {"rate": "Normal(mean=1, sd=1)"}}, "allows other values"),
    ],
)
def test_refusals(frame, fields, words):
    with pytest.raises(db.DegbayesError, match=words):
        posed(frame, **{"observed": "panel"} | fields)


@pytest.mark.parametrize(
    ("histories", "fields", "expected"),
    [
        (LADDER, {}, "1->2 1->4 2->1 2->3 3->2 3->4"),
        (LADDER, {"transitions": "seen"}, "1->2 1->3 1->4 2->1 2->3 3->1 3->2 3->4"),
        (LADDER, {"observed": "continuous"}, "1->2 1->3 1->4 2->1 2->3 3->1 3->2 3->4"),
        (["0:1 1:2 2:3 3:1 4:3"], {}, "1->2 2->3 3->1"),
        (["0:a 1:c 2:b 3:a 4:b"], {}, "a->b a->c b->a c->b"),
        (["0:a 1:c 2:b 3:a 4:b"], {"states": ["a", "c", "b"]}, "a->c c->b b->a"),
        (["0:re-run 1:run"], {"transitions": "re-run-run,run->re-run"}, "re-run->run run->re-run"),
    ],
)
def test_which_jumps_are_direct(histories, fields, expected):
    problem = posed(table(*histories), **{"observed": "panel"} | fields)
    assert problem.form.transitions == expected.split()


def test_inferred_jumps_are_stated_with_their_flag():
    notes = " ".join(posed(table(*LADDER), "panel").notes)
    assert "--transitions 1-2,1-4,2-1,2-3,3-2,3-4" in notes
    assert "1->3 and 3->1, seen between visits, passed through" in notes
    assert "pass --exact 4" in notes


def skipping():
    rates = {(1, 2): 0.1, (2, 1): 0.2, (2, 3): 0.1, (3, 2): 0.2, (1, 3): 0.2}
    return db.MarkovSystem(rates).simulate(60, visits=np.arange(8), seed=1)


def unfinished():
    return WEAR.simulate(60, until=4, seed=1).to_frame().query("time < 4")


@pytest.mark.parametrize(
    ("histories", "observed", "words"),
    [
        (lambda: WEAR.simulate(60, visits=np.arange(8), seed=1), "continuous", "--observed panel"),
        (lambda: WEAR.simulate(60, until=8, seed=1), "panel", "--observed continuous"),
        (unfinished, "continuous", "stop at a change of state"),
        (
            lambda: AGEING.simulate(40, until=12, seed=1),
            "continuous",
            "stays in 1 .* not exponential",
        ),
        (skipping, "panel", "much better if 1->3.* can be direct"),
    ],
)
def test_histories_that_belie_the_model(histories, observed, words):
    problem = posed(histories(), observed)
    found = pd.Series(doubts(problem, problem.guess[None]), dtype="str")
    assert found.str.contains(words).any()
