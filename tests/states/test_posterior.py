"""Posteriors against conjugate, published and true values."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy import stats

import degbayes as db
from degbayes.states.density import StateDensity
from tests.states.cases import AGEING, RATES, WEAR, fleet, posed, table

pytestmark = pytest.mark.sampler
QUICK = {"seed": 1, "draws": 800, "tune": 150, "chains": 2}


def assert_share_below(draws, limit, share):
    """Within four Monte Carlo errors; ``draws`` are by chain and draw."""
    below = (draws < limit).astype(float)
    effective = array_stats.ess(below, chain_axis=0, draw_axis=1, method="mean")
    assert abs(below.mean() - share) < 4 * np.sqrt(share * (1 - share) / effective)


def test_continuous_histories_give_the_conjugate_posterior():
    frame = WEAR.simulate(60, until=8, seed=1).to_frame()
    fit = db.StateModel("continuous", priors={"rate[1-3]": "Gamma(shape=4, rate=50)"}).fit(
        frame, **QUICK
    )
    assert fit.cautions == ()
    assert fit.priors["rate[1->3]"] == db.priors.Gamma(shape=4, rate=50)
    after = frame.groupby("unit").shift(-1)
    for a, b in fit.transitions:
        rows, prior = frame["state"] == a, fit.priors[f"rate[{a}->{b}]"]
        jumps, time = (after["state"][rows] == b).sum(), (after["time"] - frame["time"])[rows].sum()
        exact = stats.gamma(prior.shape + jumps, scale=1 / (prior.rate + time))
        draws = fit.idata["posterior"]["rate"].sel(transition=f"{a}->{b}").to_numpy()
        for share in (0.1, 0.5, 0.9):
            assert_share_below(draws, exact.ppf(share), share)

    # Out of state 1, the stay is exponential with the sum of two rates.
    exits = fit.idata["posterior"]["rate"].sel(transition=["1->2", "1->3"]).sum("transition")
    forecast, exits = fit.forecast(up=1), exits.to_numpy().ravel()
    pairs = [
        (forecast.reliability(2, 0.8), np.exp(-2 * exits)),
        (forecast.failure_probability(1e-20, 0.8), 1e-20 * exits),
        (forecast.failure_rate(2, 0.8), exits),
        (forecast.mean_time_to_failure(0.8), 1 / exits),
    ]
    for band, draws in pairs:
        assert_allclose(band.mean, draws.mean())
        assert_allclose([(draws < end).mean() for end in band[1:]], [0.1, 0.9], atol=2 / len(draws))
    assert fit.idata["log_likelihood"]["record"].sizes["unit"] == 60


def test_cav_is_close_to_the_published_intervals(real_data):
    fit = db.StateModel(exact=4).fit(real_data / "cav.csv", **QUICK)
    published = np.array(
        [
            (0.11135, 0.12787, 0.14684),
            (0.03412, 0.04250, 0.05294),
            (0.16755, 0.22512, 0.30247),
            (0.27317, 0.34261, 0.42970),
            (0.01129, 0.04021, 0.14324),
            (0.07952, 0.13062, 0.21457),
            (0.23822, 0.30648, 0.39429),
        ]
    )
    found = fit.summary(0.95)[["lower", "median", "upper"]].to_numpy()
    misses = np.abs(found - published) / np.ptp(published, axis=1, keepdims=True)
    # The published limits are symmetric in the log rate, which suits all but the weak 2->4.
    assert np.delete(misses, 4, axis=0).max() < 0.15
    assert misses[4, :2].max() < 0.15
    assert published[4, 1] < found[4, 2] < published[4, 2]
    band = fit.state_probabilities(10)
    assert (
        np.abs(band.mean - [0.3094, 0.0975, 0.0879, 0.5052]) < 0.15 * (band.upper - band.lower)
    ).all()
    assert fit.cautions == ()


def test_a_covariate_is_recovered_from_visits():
    frame = fleet(150, visits=np.arange(6), exact=3)
    priors = {"log_hazard_ratio": 0, "log_hazard_ratio[site:hot,1-2]": "Normal(mean=0, sd=2)"}
    fit = db.StateModel(exact=3, covariates="site", priors=priors).fit(frame, **QUICK)
    truth = {f"rate[{a}->{b}]": rate for (a, b), rate in RATES.items()}
    summary = fit.summary()
    for name, value in (truth | {"log_hazard_ratio[site:hot,1->2]": np.log(2)}).items():
        assert abs(summary.loc[name, "mean"] - value) < 4 * summary.loc[name, "sd"]
    means = fit.forecast(where={"site": "hot"}).mean_times
    true = db.MarkovSystem(RATES | {(1, 2): 0.6}).forecast().mean()
    assert abs(means.mean() - true) < 4 * means.std()
    assert means.mean() < fit.forecast(where={"site": "cold"}).mean()
    with pytest.raises(db.QuestionError, match="--where site=cold"):
        fit.forecast()


def test_a_semi_markov_system_is_recovered_and_saved(tmp_path):
    fit = db.StateModel(sojourn="weibull").fit(AGEING.simulate(150, until=10, seed=1), **QUICK)
    summary = fit.summary().drop("probability[2->3]")
    truth = [4, 3, 0.6, 1, 1.5, 3, 0.8]
    assert (np.abs(summary["mean"] - truth) < 4 * summary["sd"]).all()
    fit.save(tmp_path / "fit.nc")
    again = db.load(tmp_path / "fit.nc")
    assert repr(again) == repr(fit)
    with pytest.warns(db.ExtrapolationWarning, match="No unit was followed for more than 10 time"):
        forecast = again.forecast()
    count, chance = 40_000, forecast.failure_probability(8).mean
    share = (forecast.sample(count, seed=1) <= 8).mean()
    assert abs(share - chance) < 4 * np.sqrt(chance * (1 - chance) / count)


@pytest.mark.parametrize(
    "fields", [{"observed": "continuous"}, {"exact": 3}, {"sojourn": "weibull"}]
)
def test_the_unit_of_time_changes_no_posterior(fields):
    hours = WEAR.simulate(40, until=8, seed=1).to_frame()
    seconds, rng = hours.assign(time=3600 * hours["time"]), np.random.default_rng(1)
    nudges, heights, answers = rng.normal(0, 0.3, (3, 12)), [], []
    for frame, unit in ((hours, 1), (seconds, 3600)):
        density = StateDensity(problem := posed(frame, **fields))
        points = problem.guess[density.slots] + nudges[:, : density.size]
        heights.append(np.diff([density(point)[0] for point in points]))
        dynamics = problem.form.dynamics(density.vectors(points), {})
        answers.append(dynamics.holding(np.eye(3)[0], np.eye(3), np.array([2.0 * unit])).logs)
    assert_allclose(*heights, rtol=1e-8)
    assert_allclose(*answers, rtol=1e-8)


def test_a_rate_that_the_prior_decides_is_named_in_every_result():
    frame = table(*["0:up 5:down 5.3:up 9:up", "0:up 1:down 4:up 9:up"] * 4)
    model = db.StateModel(
        "continuous", states=["up", "down", "lost"], transitions="up-down,down-up,down-lost"
    )
    words = r"do not settle rate\[down->lost\], so"
    with pytest.warns(db.AssumptionWarning, match=words):
        fit = model.fit(frame, **QUICK)
    with pytest.warns(db.AssumptionWarning, match=words):
        fit.forecast(down="down")


def test_repairs_that_visits_are_too_far_apart_to_time():
    system = db.MarkovSystem({("up", "down"): 2, ("down", "up"): 20})
    with pytest.warns(
        db.AssumptionWarning, match=r"do not settle rate\[up->down\], rate\[down->up\]"
    ):
        db.StateModel("panel").fit(system.simulate(40, visits=np.arange(8), seed=1), **QUICK)


def test_a_fit_that_fails_its_checks_twice_says_so():
    with pytest.warns(db.ConvergenceWarning, match="too few effective draws"):
        fit = db.StateModel("continuous").fit(
            WEAR.simulate(60, until=8, seed=1), seed=1, draws=20, tune=50
        )
    assert fit.diagnostics.retried
    with pytest.warns(db.ConvergenceWarning):
        fit.state_probabilities(1)


def test_units_that_are_first_seen_failed_earn_a_caution():
    pump = db.MarkovSystem({("ok", "failed"): 0.3})
    visits = pump.simulate(60, visits=[1, 2, 3], seed=0).to_frame()
    with pytest.warns(db.AssumptionWarning, match="first seen after time 0.*give each a row"):
        db.StateModel("panel").fit(visits[visits.iloc[:, 1] > 0], seed=1)
