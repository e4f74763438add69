"""Each picture draws the figures of its result, on the axes that it is given."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import degbayes as db
from tests.conftest import ROOT
from tests.helpers import with_values

FIT = db.load(ROOT / "tests" / "formats" / "fit-v1.nc")


def drawn(plot, *arguments, **options):
    ax = Figure().subplots()
    assert plot(*arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    return ax


@pytest.mark.filterwarnings("ignore:At time")
@pytest.mark.parametrize("scale", ["plain", "probability", "weibull"])
def test_the_failure_probability(scale):
    life = FIT.failure_time(0.8)
    x, y = drawn(life.plot, scale=scale).lines[0].get_data()
    assert_allclose(y, life.cdf(x))
    assert y[0] < (0.02 if scale == "plain" else 2e-4)


def test_fans_cross_the_threshold_at_the_median_life():
    lives = FIT.remaining_life(threshold=1.2)
    ax = drawn(lives.plot_paths, ["P1"])
    ages, levels = ax.lines[1].get_data()
    assert lives["P1"].cdf(np.interp(1.2, levels, ages) - ages[0]) == pytest.approx(0.5, abs=0.1)
    assert ax.lines[2].get_ydata() == [1.2, 1.2]
    assert len(ax.collections[0].get_segments()) == 6
    with pytest.raises(db.QuestionError, match="no unit 'Q'"):
        lives.plot_paths(["Q"])


def test_remaining_lives_are_in_order_of_urgency():
    lives = FIT.remaining_life(threshold=1.2)
    ax, table = drawn(lives.plot), lives.table().sort_values(0.05)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.index)
    assert_allclose(ax.lines[0].get_xdata(), table[0.5])


def test_hidden_states():
    known = with_values(db.Model(process="gamma", environment="switching"))
    data = known.simulate(2, times=np.arange(12.0), seed=0)
    ax = drawn(known.plot_states, "2", data=data)
    assert_allclose(ax.lines[0].get_ydata(), data.level[12:])
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert heights.max() == pytest.approx(known.smoothed_states(data).loc["2"][0].max())


def test_life_against_stress():
    known = with_values(db.Model(process="gamma", stresses=[db.Arrhenius("temp_c", reference=60)]))
    x, y = drawn(known.plot_stress, "temp_c", 2, where={}, values=[40, 80]).lines[0].get_data()
    assert_allclose(y, [known.failure_time(2, where={"temp_c": t}).quantile(0.5) for t in x])


@pytest.mark.filterwarnings("ignore::degbayes.DegbayesWarning")
@pytest.mark.parametrize("fit", [db.fit_tail, db.fit_shao, db.BlockMaxima().maximum_likelihood])
def test_the_tail(fit):
    law = stats.gumbel_r()
    tail = fit(law.ppf(np.random.default_rng(0).permutation(np.arange(1, 20_000)) / 20_000))
    observed, fitted = drawn(tail.plot, down_to=1e-7).lines
    assert_allclose(observed.get_ydata(), law.sf(observed.get_xdata()), rtol=0.51)
    assert fitted.get_ydata()[-1] == pytest.approx(1e-7, rel=0.05)
    assert list(tail.to_frame().index) == [1e-2, 1e-4, 1e-6, 1e-8]


def test_the_ranking_and_the_cost_curves():
    comparison = db.compare({"a": FIT, "$b$": FIT})
    assert_allclose(drawn(comparison.plot).lines[1].get_xdata(), -comparison.to_frame()["behind"])
    life = db.Model.named("gamma").given(rate=1, sigma=1).failure_time(10)
    age = life.replacement_age(preventive=1, failure=10)
    policy = life.inspection_policy(inspection=0.1, preventive=1, failure=10)
    for decision, best in ((age, age.age), (policy, policy.period)):
        curve, point = drawn(decision.plot).lines
        assert point.get_xydata().tolist() == [[best, decision.cost_rate.mean]]
        assert curve.get_ydata().min() == pytest.approx(decision.cost_rate.mean, rel=0.03)
        assert "<table" in decision._repr_html_()


def test_plots_say_what_has_no_forecast_or_no_best_age():
    def legend(ax):
        return [text.get_text() for text in ax.get_legend().get_texts()]

    assert "unit P2 (failed)" in legend(drawn(FIT.remaining_life(threshold=0.8).plot_paths, ["P2"]))
    never = FIT.failure_time(0.8).replacement_age(preventive=99, failure=100)
    assert "cheapest to run to failure" in legend(drawn(never.plot))
