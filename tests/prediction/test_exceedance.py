"""Small probabilities from a model: known parameters, and stored fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import degbayes as db
from degbayes.prediction.tails import adapting
from tests.conftest import ROOT
from tests.helpers import SIGMAS, gauss_legendre, with_values

pytestmark = pytest.mark.filterwarnings("ignore::degbayes.DegbayesWarning")

FORMATS = ROOT / "tests" / "formats"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_horizon_and_an_instant_differ(sign):
    model = db.Model(process=db.Wiener(), direction="rising" if sign > 0 else "falling")
    known, rises = model.given(start=3.0, rate=0.1, sigma=1.0), np.array([2.0, 12.0])
    at = stats.norm.sf(rises, 0.4, 2)
    ever = at + np.exp(0.2 * rises) * stats.norm.sf(rises, -0.4, 2)
    assert_allclose(known.exceedance(3 + sign * rises, at=4).probability, at)
    assert_allclose(known.exceedance(3 + sign * rises, horizon=4).probability, ever)
    assert_allclose(known.exceedance_level(ever, horizon=4).levels, 3 + sign * rises, rtol=1e-4)


def test_rare_units_are_found():
    """A smooth path passes only if its rate and its start are jointly far out."""
    model = db.Model(
        process=None,
        measurement=db.NormalError(),
        initial_level=True,
        unit_effects=db.UnitEffects(on=["rate", "initial_level"]),
    )
    known = with_values(model, unit_correlation=[0.0], initial_level_spread=0.3)
    z, weight = gauss_legendre(-10, 10, 20, 40)
    rate = known.failure_time(1e6).quantile(0.5) ** -1 * (1e6 - 1) * np.exp(0.2 * z)
    levels = np.array([2.5, 5.0])
    direct = weight * stats.norm.pdf(z) @ stats.norm.sf(levels, 1 + 5 * rate[:, None], 0.3)
    found = known.exceedance(levels, at=5)
    assert direct[1] < 1e-8
    assert (np.abs(found.probability / direct - 1) < SIGMAS * found.relative_error + 1e-3).all()
    assert found.trusted.all()


@pytest.mark.parametrize(
    "model",
    [
        db.Model(law=db.Paris(), process=db.Wiener(), environment=db.Switching()),
        db.Model(
            process=db.InverseGaussian(), clock=db.PowerClock(), unit_effects=db.UnitEffects()
        ),
        db.Model(law=db.Paris(), environment=db.LognormalRate(), process=None, axis="level"),
    ],
    ids=lambda model: model.label,
)
def test_it_agrees_with_the_law_of_the_life(model):
    known = with_values(model)
    age = known.failure_time(2.0).quantile(1e-7)
    found = known.exceedance(2.0, horizon=age)
    assert abs(found.probability / 1e-7 - 1) < SIGMAS * found.relative_error + 0.01


def test_unit_effects_and_parameters_together_match_direct_integration():
    """Six units leave their spread vague, and the tail comes from the widest that they allow."""
    fit = db.load(FORMATS / "fit-v1.nc")
    data = fit.data
    within = np.diff(data.owner) == 0
    rises, gaps, owner = np.diff(data.level)[within], np.diff(data.time)[within], data.owner[1:]
    shapes, scales = np.geomspace(1e-5, 1e2, 700), np.geomspace(1e-3, 2e-2, 40)
    steps = stats.gamma.logpdf(rises, shapes[:, None, None] * gaps, scale=scales[:, None])
    by_unit = np.exp(steps @ (owner[within][:, None] == np.arange(6)))
    levels = np.array([0.5, 3.0, 12.0])
    passing = stats.gamma.sf(levels, 2000 * shapes[:, None, None], scale=scales[:, None])

    total, mass = np.zeros(3), 0.0
    for spread in np.arange(0.03, 4, 0.04):
        typical = shapes[150:-150:3, None]
        mix = special.softmax(-((np.log(shapes / typical) / spread) ** 2) / 2, axis=1)
        logs = {"rate": np.log(typical * scales), "sigma": np.log(np.sqrt(typical) * scales)}
        prior = sum(fit.priors[k].log_density(x) for k, x in logs.items()) - spread**2 / 2
        weight = np.exp(prior) * np.tensordot(mix, by_unit, 1).prod(axis=-1)
        total += np.tensordot(weight, np.tensordot(mix, passing, 1))
        mass += weight.sum()
    found = fit.exceedance(levels, horizon=2000)
    assert found.trusted.all()
    assert (np.abs(found.probability * mass / total - 1) < SIGMAS * found.relative_error).all()
    assert found.probability[2] > found.upper[2]
    assert any("mean lies above its interval" in each for each in found.cautions)


def test_a_figure_that_a_few_draws_carry_is_not_trusted(monkeypatch):
    def fail(*_):
        raise db.ComputationError("no likelihood here")

    monkeypatch.setattr(adapting.Sampler, "adapt", fail)
    with pytest.warns(db.ApproximationWarning, match="level 50 is not to be trusted"):
        found = db.load(FORMATS / "fit-v1.nc").exceedance([0.3, 50], horizon=2000)
    assert found.trusted.tolist() == [True, False]


def test_a_level_behind_the_start_is_certain():
    found = db.load(FORMATS / "fit-v1.nc").exceedance(-1, horizon=10)
    assert found.probability == 1
    assert any("from its start" in each for each in found.cautions)


@pytest.mark.parametrize(
    ("asked", "words"),
    [({}, "Give either"), ({"at": 1, "horizon": 1}, "Give either"), ({"at": 0}, "above 0")],
)
def test_bad_questions_are_refused(asked, words):
    with pytest.raises(db.QuestionError, match=words):
        with_values(db.Model(process=db.Gamma())).exceedance(2, **asked)


def test_levels_on_both_sides_of_a_falling_signal_are_refused():
    falling = db.Model(process="wiener", direction="falling").given(rate=1, sigma=2, start=100)
    with pytest.raises(db.QuestionError, match="two different events"):
        falling.exceedance([100.5, 95], at=2)
