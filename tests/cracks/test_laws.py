"""Crack laws, geometry factors and a user's own law."""

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import degbayes as db
from degbayes.parts.problem import pose
from tests.helpers import REFERENCE, assert_follows, gauss_legendre, records, with_values

TABLE = [(0.5, 1.1), (1.5, 1.2), (3.0, 1.5), (6.0, 2.5)]


def near_threshold(xp, level, steepness, floor):
    return steepness * xp.log(level - floor)


CUSTOM = db.CustomLaw(
    name="near-threshold",
    function=near_threshold,
    parameters={"steepness": db.priors.Normal(mean=1.2, sd=1), "floor": 1e-5},
    linear=["steepness"],
)
LAWS = {
    "centre": db.Paris(width=12),
    "edge": db.Paris(width=8, geometry="edge"),
    "compact": db.Cubic(width=4.5, geometry="compact-tension"),
    "table": db.Paris(table=TABLE),
    "cubic": db.Cubic(),
    "forman": db.Forman(),
    "forman-known": db.Forman(width=12, critical_length=4.0),
    "custom": CUSTOM,
    "custom-ending": db.CustomLaw(
        name="ending", function=lambda xp, z: -xp.log(1 - z / 4), highest=4
    ),
}


def growth(law, level, reference=REFERENCE, **values):
    return np.exp(law.log_growth(np, level, law.examples() | values, reference))


@pytest.mark.parametrize(
    ("fields", "length", "factor", "digits"),
    [
        ({"width": 2}, 0.5, 1.1867, 5e-3),  # Isida's series
        ({"width": 1, "geometry": "edge"}, 1e-6, 1.1215, 1e-3),  # Koiter's half plane
        ({"width": 1, "geometry": "edge"}, 0.5, 2.8246, 5e-3),  # Kaya and Erdogan
        ({"width": 1, "geometry": "compact-tension"}, 0.5, 9.66 / np.sqrt(np.pi / 2), 1e-3),  # E399
        ({"table": TABLE}, 3.0, 1.5, 1e-12),
    ],
)
def test_geometry_factors_match_handbook_values(fields, length, factor, digits):
    effective = growth(db.Paris(**fields), length, db.Reference(), exponent=1.0)
    assert np.sqrt(effective / length) == pytest.approx(factor, rel=digits)


@pytest.mark.parametrize("name", LAWS)
def test_a_law_integrates_and_inverts_its_growth(name):
    law, ends = LAWS[name], np.array([1.001, 1.3, 2.0, 3.5])
    given = law.examples(), REFERENCE
    exact = [
        integrate.quad(lambda z: 1 / growth(law, z), 1, end, epsrel=1e-12, points=[1.5, 3])[0]
        for end in ends
    ]
    rises = [law.rise(np, 1.0, end, *given) for end in ends]
    assert_allclose(rises, exact, rtol=1e-5 if name == "table" else 1e-10)
    assert_allclose(
        law.level_after(np, 1.0, law.rise(np, 1.0, ends, *given), *given), ends, rtol=1e-8
    )
    room = 1 / law.nearness(np, 1.0, *given)
    assert np.isinf(law.level_after(np, 1.0, 1.0001 * room, *given))


@pytest.mark.parametrize("name", ["edge", "table", "forman", "custom"])
def test_a_graph_gives_the_same_rises_and_levels(name):
    law, ends = LAWS[name], np.array([1.3, 3.5])
    given = {k: pt.as_tensor(np.float64(v)) for k, v in law.examples().items()}, REFERENCE
    rise = law.rise(np, 1.0, ends, law.examples(), REFERENCE)
    start = pt.as_tensor(np.float64(1.0))
    graphs = [
        law.rise(pt, start, pt.as_tensor(ends), *given),
        law.level_after(pt, start, rise, *given),
    ]
    computed = pytensor.function([], graphs, mode=pytensor.compile.Mode("py", None))()
    assert_allclose(computed, [rise, ends], rtol=2e-4 if name == "table" else 1e-8)


@pytest.mark.parametrize("process", [db.Wiener(), db.Gamma()], ids=lambda p: p.kind)
@pytest.mark.parametrize("name", ["centre", "cubic", "forman", "custom"])
def test_the_three_faces_agree(name, process):
    known = with_values(db.Model(law=LAWS[name], process=process))
    life = known.failure_time(1.9)
    ages = life.quantile([0.1, 0.5, 0.9])
    assert_follows(life.sample(3000, seed=1), ages, [0.1, 0.5, 0.9])
    level = known.level(ages[1])
    assert_follows(level.sample(3000, seed=2), [1.6, 1.9, 2.3], level.cdf([1.6, 1.9, 2.3]))
    ends, weights = gauss_legendre(1.0 if process.monotone else 0.5, 1.9, 16, panels=3)
    single = records([0, ages[1]], np.column_stack([np.ones_like(ends), ends]))
    assert_allclose(
        weights @ np.exp(known.log_likelihood(single, below=1.9).iloc[0]), 0.5, rtol=2e-5
    )


@pytest.mark.parametrize("kind", [db.Paris, db.Cubic, db.Forman])
@pytest.mark.parametrize(("unit", "metres"), [("mm", 1e-3), ("in", 0.0254)])
def test_constants_in_fracture_units_give_the_same_rate(kind, unit, metres):
    ratio = {"load_ratio": 0.2} if kind is db.Forman else {}
    law = kind(width=12, stress_range=80, **ratio).settled(f"crack ({unit})")
    values, length = law.examples() | {"rate": 3e-4}, np.array([1.0, 2.5])
    found = law.derive(np, values, REFERENCE)
    intensity = 80 * np.sqrt(np.pi * length * metres / np.cos(np.pi * length / 12))
    if kind is db.Cubic:
        rate = 10 ** np.polyval(found["fracture_cubic"][::-1], np.log10(intensity))
    else:
        rate = found["fracture_c"] * intensity ** found["paris_m"]
        rate /= 0.8 * found["fracture_toughness"] - intensity if ratio else 1
    assert_allclose(rate / metres, 3e-4 * growth(law, length))


def test_the_toughness_fixes_the_critical_length():
    toughness = 80 * np.sqrt(np.pi * 4e-3 / np.cos(np.pi * 4 / 12)) / 0.8
    law = db.Forman(
        width=12, stress_range=80, length_unit="mm", toughness=toughness, load_ratio=0.2
    )
    assert_allclose(
        growth(law, np.array([1.0, 3.9])), growth(LAWS["forman-known"], np.array([1.0, 3.9]))
    )
    with pytest.raises(db.QuestionError, match=r"past the critical length, 4, .*toughness"):
        with_values(db.Model(law=law, process="gamma")).failure_time(4.01)


CRACKS = pd.DataFrame({"unit": "a", "cycles": range(7), "size": [1, 1.2, 1.3, 1.7, 2.4, 3.1, 4.5]})


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (db.Paris(width=9), r"unit a: the level 4.5 is at or past the specimen's edge, 4.5"),
        (db.Paris(width=6, geometry="compact-tension"), r"unit a.*below 1.2.*load line"),
        (db.Cubic(table=[(1, 1), (4, 2)]), r"outside law.table, which covers 1 to 4"),
        (db.Forman(critical_length=4), r"unit a.*past the critical length"),
        (db.Paris(stress_range=50), r"needs the unit.*law.length_unit"),
        (db.CustomLaw(name="x", function=lambda xp, z: xp.log(z - 1.1)), r"no finite growth"),
        (db.CustomLaw(name="x", function=lambda z: z), r"must take xp, the level"),
        (db.CustomLaw(name="x"), r"needs the code of the custom law 'x'"),
        (
            db.CustomLaw(
                name="x",
                function=lambda xp, z, k: z**k,
                parameters={"k": db.priors.Normal(mean=1, sd=1)},
                linear=["k"],
            ),
            r"not linear in k",
        ),
    ],
)
def test_a_law_that_cannot_hold_says_why(law, message):
    data = db.read_inspections(CRACKS, unit="unit", time="cycles", level="size")
    with pytest.raises(db.DegbayesError, match=message):
        pose(db.Model(law=law, process="gamma"), data)


def test_a_threshold_or_a_start_past_the_edge_is_refused():
    known = with_values(db.Model(law=LAWS["centre"], process="gamma"))
    with pytest.raises(db.QuestionError, match=r"threshold 6 is at or past the specimen's edge"):
        known.failure_time(6)
    with pytest.raises(db.QuestionError, match=r"starting level 7 is at or past"):
        known.failure_time(8, start=7)
    with pytest.raises(db.QuestionError, match=r"threshold 7 is at or past"):
        known.remaining_life(records([0, 1], [[1, 1.1], [1, 1.2]]), {"1": 2, "2": 7})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"kind": "paris", "geometry": "edge"}, "needs a width"),
        ({"kind": "cubic", "table": [(2, 1), (1, 1)]}, "increasing length"),
        ({"kind": "forman", "toughness": 30}, "needs a stress_range"),
        ({"kind": "forman", "critical_length": 7, "width": 12}, "specimen's edge"),
        ({"kind": "custom", "name": "x", "parameters": {"sigma": 1}}, "another quantity.*'sigma'"),
        ({"kind": "custom", "name": "x", "function": "os.system"}, "callable"),
    ],
)
def test_a_malformed_law_is_refused(fields, message):
    with pytest.raises(db.ModelError, match=message):
        db.Model(law=fields, process="gamma")
