"""Likelihoods against slow and obvious ones, and their maxima against published values."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import degbayes as db
from degbayes.states.density import StateDensity
from tests.states.cases import AGEING, WEAR, fleet, posed, slopes, table

CAV = [0.12787, 0.04249, 0.22510, 0.34260, 0.04027, 0.13062, 0.30646]


def slow_markov(frame, problem, vector, exact):
    values, totals = dict(zip(problem.priors, problem.values(vector), strict=True)), {}
    for unit, rows in frame.groupby("unit"):
        totals[unit] = 0.0
        for before, after in itertools.pairwise(rows.itertuples()):
            generator = np.zeros((3, 3))
            for a, b in problem.form.edges:
                name, excess = f"{a + 1}->{b + 1}", before.load - problem.reference["load"]
                effect = values[f"log_hazard_ratio[load,{name}]"] * excess
                generator[a, b] = values[f"rate[{name}]"] * np.exp(effect)
            generator -= np.diag(generator.sum(axis=1))
            i, j, gap = int(before.state) - 1, int(after.state) - 1, after.time - before.time
            if problem.model.panel:
                chances = linalg.expm(generator * gap)
                totals[unit] += np.log((chances @ generator if exact and j == 2 else chances)[i, j])
            else:
                totals[unit] += generator[i, i] * gap + (np.log(generator[i, j]) if i != j else 0)
    return [totals[unit] for unit in problem.data.units]


@pytest.mark.parametrize("fast", [0, 5, 9], ids=["slow", "fast", "stiff"])
@pytest.mark.parametrize(("observed", "exact"), [("continuous", ()), ("panel", ()), ("panel", [3])])
def test_markov_likelihood_and_gradient(observed, exact, fast):
    rng = np.random.default_rng(1)
    schedule = (
        {"visits": [0.01, 1, 1.7, 4, 9], "exact": exact} if observed == "panel" else {"until": 9}
    )
    frame = WEAR.simulate(12, seed=1, **schedule).to_frame()
    frame["load"] = rng.choice([10.0, 20.0, 50.0], len(frame))
    problem = posed(frame, observed, exact=exact, covariates="load", transitions="1-2,1-3,2-1,2-3")
    vector = problem.guess + rng.normal(0, 0.3, 8) + fast * np.array([1, 0, 1, 0, 0, 0, 0, 0])
    expected, (value, gradient) = (
        slow_markov(frame, problem, vector, exact),
        problem.form.likelihood(vector),
    )
    assert_allclose(problem.form.by_unit(vector), expected, rtol=1e-9)
    assert_allclose(value, sum(expected), rtol=1e-9)
    numeric = slopes(lambda x: problem.form.likelihood(x)[0], vector)
    assert_allclose(gradient, numeric, rtol=1e-6, atol=1e-8 * abs(value))


def test_a_rare_move_between_visits_keeps_its_digits():
    problem = posed(table("0:1 1e-9:4"), "panel", states=range(1, 5), transitions="1-2,2-3,3-4")
    assert_allclose(
        problem.form.likelihood(np.zeros(3))[0], stats.gamma(3).logcdf(1e-9), rtol=1e-12
    )


@pytest.mark.parametrize(
    ("sojourn", "law"),
    [
        ("weibull", lambda v, t: stats.weibull_min(v[f"shape[{t}]"], scale=v[f"scale[{t}]"])),
        ("lognormal", lambda v, t: stats.lognorm(v[f"log_sd[{t}]"], scale=v[f"median[{t}]"])),
        ("exponential", lambda v, t: stats.expon(scale=v[f"mean[{t}]"])),
    ],
)
def test_semi_markov_likelihood_counts_censored_stays(sojourn, law):
    problem = posed(table("0:1 1:1 3:2 4:1 6:2 9:2", "2:2 2.5:3 8:3", "0:1 7:1"), sojourn=sojourn)
    vector = problem.guess + np.random.default_rng(1).normal(0, 0.3, len(problem.guess))
    values = dict(zip(problem.priors, problem.values(vector), strict=True))
    wear, mend, fail = (law(values, name) for name in ("1->2", "2->1", "2->3"))
    p = values["weight[2->1]"] / (values["weight[2->1]"] + values["weight[2->3]"])
    first = wear.pdf(3) * p * mend.pdf(1) * wear.pdf(2) * (p * mend.sf(3) + (1 - p) * fail.sf(3))
    expected = np.log([first, (1 - p) * fail.pdf(0.5), wear.sf(7)])
    assert_allclose(problem.form.by_unit(vector), expected)
    value, gradient = problem.form.likelihood(vector)
    assert_allclose(value, expected.sum())
    assert_allclose(gradient, slopes(lambda x: problem.form.likelihood(x)[0], vector), atol=1e-7)


def test_every_kind_of_prior_enters_the_density():
    laws = {
        "rate[1->2]": ("LogNormal(median=0.5, log_sd=0.7)", stats.lognorm(0.7, scale=0.5)),
        "rate[1->3]": ("HalfNormal(scale=0.3)", stats.halfnorm(scale=0.3)),
        "rate[2->1]": ("Uniform(lower=0.1, upper=2)", stats.uniform(0.1, 1.9)),
        "rate[2->3]": ("Gamma(shape=3, rate=5)", stats.gamma(3, scale=0.2)),
        "log_hazard_ratio[load,1->2]": ("Normal(mean=0.1, sd=0.2)", stats.norm(0.1, 0.2)),
        "log_hazard_ratio[load,2->3]": ("HalfNormal(scale=0.1)", stats.halfnorm(scale=0.1)),
    }
    frame = fleet(15, until=8).assign(load=lambda rows: np.where(rows["site"] == "hot", 7, 2))
    priors = {name: prior for name, (prior, _) in laws.items()} | {"log_hazard_ratio[load]": 0}
    problem = posed(frame, "continuous", covariates="load", priors=priors)
    density = StateDensity(problem)

    def values(point):
        return problem.values(density.vectors(point[None])[0])[density.slots]

    def expected(point):
        prior = sum(law.logpdf(x) for (_, law), x in zip(laws.values(), values(point), strict=True))
        stretch = np.log(np.diag(slopes(values, point))).sum()
        return prior + stretch + problem.form.likelihood(density.vectors(point[None])[0])[0]

    one, other = np.random.default_rng(1).normal(-1, 0.4, (2, density.size))
    assert_allclose(density(one)[0] - density(other)[0], expected(one) - expected(other), atol=1e-6)
    assert_allclose(density(one)[1], slopes(lambda x: density(x)[0], one), rtol=1e-6)


def test_cav_has_the_published_maxima(real_data):
    found = db.StateModel(exact=4).maximum_likelihood(real_data / "cav.csv")
    assert -2 * found.log_likelihood == pytest.approx(3968.798, abs=5e-4)
    assert_allclose(found.estimates, CAV, atol=3e-5)
    spread = np.exp(1.959964 * found.standard_errors / found.estimates)
    published = [0.14684, 0.05294, 0.30247, 0.42970, 0.14324, 0.21457, 0.39429]
    assert_allclose(found.estimates * spread, published, rtol=2e-3)

    with pytest.warns(db.ApproximationWarning, match=r"no peak in log_hazard_ratio\[sex,2->4\]:"):
        found = db.StateModel(exact=4, covariates="sex").maximum_likelihood(real_data / "cav.csv")
    assert -2 * found.log_likelihood == pytest.approx(3954.777, abs=5e-4)
    assert found.estimates.isna().sum() == 1


def test_continuous_rates_are_jumps_over_time():
    model = db.StateModel("continuous", states=["a", "b", "c"], transitions="a-b,b-a,b-c")
    with pytest.warns(db.ApproximationWarning):
        found = model.maximum_likelihood(table("0:a 2:b 3:a 7:b 10:b", "0:a 4:a"))
    assert_allclose(found.estimates, [2 / 10, 1 / 4, 0], rtol=1e-6)
    assert_allclose(found.standard_errors, [np.sqrt(2) / 10, 1 / 4, np.nan], rtol=1e-5)


def test_censored_weibull_stays_match_scipy():
    frame = AGEING.simulate(60, until=12, seed=1).to_frame()
    found = db.StateModel(sojourn="weibull").maximum_likelihood(frame).estimates
    after = frame.groupby("unit").shift(-1)
    stays, ended = (
        (after["time"] - frame["time"])[frame["state"] == "1"].dropna(),
        after["state"] == "2",
    )
    censored = stats.CensoredData(stays[ended], right=stays[~ended])
    shape, _, scale = stats.weibull_min.fit(censored, floc=0)
    assert_allclose(found[["shape[1->2]", "scale[1->2]"]], [shape, scale], rtol=1e-4)


def test_a_likelihood_without_a_maximum():
    with pytest.raises(db.DataError, match="no maximum"):
        db.StateModel(sojourn="weibull").maximum_likelihood(table("0:a 8:b", "0:a 8:b"))
