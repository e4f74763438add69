"""Block maxima and peaks over a threshold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import degbayes as db
from tests.helpers import SIGMAS

pytestmark = pytest.mark.filterwarnings("ignore::degbayes.DegbayesWarning")


def test_port_pirie_has_the_published_estimates(real_data):
    found = db.BlockMaxima().maximum_likelihood(real_data / "port_pirie.csv")
    assert_allclose(found.estimates, [3.87475, 0.19804, -0.05009], atol=5e-5)
    assert found.log_likelihood == pytest.approx(4.339058, abs=1e-6)
    assert_allclose(np.diag(found.covariance), [0.000780, 0.000410, 0.00965], rtol=0.005)
    assert found.return_level([10, 100]).levels.round(2).tolist() == [4.30, 4.69]


@pytest.mark.sampler
def test_port_piries_posterior_matches_direct_integration(real_data):
    path = real_data / "port_pirie.csv"
    fit = db.BlockMaxima().fit(path, seed=1)
    found = fit.return_level(100)
    assert fit.diagnostics.converged
    assert found.lower < 4.69 < found.upper

    axes = np.linspace(3.72, 4.03, 41), np.linspace(-2.1, -1.1, 41), np.linspace(-0.45, 0.55, 60)
    place, log_scale, shape = (x.ravel() for x in np.meshgrid(*axes))
    law = stats.genextreme(-shape, place, np.exp(log_scale))
    logs = law.logpdf(db.read_maxima(path).values[:, None]).sum(axis=0)
    for name, value in {"location": place, "scale": np.exp(log_scale), "shape": shape}.items():
        logs += fit.priors[name].log_density(fit.priors[name].to_free(value))
    for end, share in [(found.lower, 0.05), (found.levels, 0.5), (found.upper, 0.95)]:
        slack = SIGMAS * np.sqrt(share * (1 - share) / fit.diagnostics.min_ess)
        assert special.softmax(logs)[law.isf(0.01) < end].sum() == pytest.approx(share, abs=slack)


def test_the_interval_of_an_estimate_is_its_profile_interval():
    values = stats.genextreme.rvs(-0.1, 10, 2, size=80, random_state=np.random.default_rng(0))
    fit = db.BlockMaxima().maximum_likelihood(values)
    found = fit.return_level(50)

    def profile(level):
        def cost(point):
            place = level - stats.genextreme.isf(0.02, point[0], scale=point[1])
            return -stats.genextreme.logpdf(values, point[0], place, point[1]).sum()

        return -optimize.minimize(cost, [-0.1, 2], method="Nelder-Mead").fun

    for end in (found.lower[0], found.upper[0]):
        drop = 2 * (fit.log_likelihood - profile(end))
        assert drop == pytest.approx(stats.chi2.ppf(0.9, 1), rel=0.02)


def test_blocks_are_cut_from_a_record():
    record = np.random.default_rng(0).exponential(size=5020)
    cut = db.BlockMaxima(block=50).maximum_likelihood(record)
    shape, place, scale = stats.genextreme.fit(record[:5000].reshape(100, 50).max(axis=1), 0)
    assert_allclose(cut.estimates, [place, scale, -shape], atol=1e-3)
    assert "the last 20" in cut.notes[0]


@pytest.mark.parametrize("run", [None, 3])
def test_a_cluster_counts_once(run):
    """Each shock lasts three steps, so there are a third as many clusters as high values."""
    shocks = np.random.default_rng(0).exponential(size=100_002)
    record = np.lib.stride_tricks.sliding_window_view(shocks, 3).max(axis=1)
    fit = db.PeaksOverThreshold(threshold=5.5, block=1000, run=run).maximum_likelihood(record)
    truth = [1000 * np.exp(-5.5), 1, 0]
    assert (np.abs(fit.estimates - truth) < SIGMAS * fit.standard_errors).all()
    found = fit.exceedance(10, interval=0.999)
    assert found.lower < -np.expm1(-1000 * np.exp(-10)) < found.upper


def test_peaks_have_scipys_estimates():
    record = np.random.default_rng(0).standard_t(5, size=5000)
    fit = db.PeaksOverThreshold(threshold=2, block=100, run=0).maximum_likelihood(record)
    shape, _, scale = stats.genpareto.fit(record[record > 2] - 2, floc=0)
    assert_allclose(fit.estimates, [(record > 2).sum() / 50, scale, shape], atol=1e-3)
    with pytest.raises(db.QuestionError, match="below the threshold"):
        fit.exceedance(1)


def test_the_pymc_models_have_scipys_likelihoods():
    record = np.random.default_rng(0).gumbel(size=200)
    peaks = record[record > 1]
    expected = {
        "location": stats.genextreme.logpdf(record, -0.1, 0.3, 1.2).sum(),
        "rate": stats.genpareto.logpdf(peaks, 0.1, 1, 1.2).sum() + len(peaks) * np.log(0.3) - 6,
    }
    models = db.BlockMaxima(), db.PeaksOverThreshold(threshold=1, block=10, run=0)
    for model, (first, logp) in zip(models, expected.items(), strict=True):
        graph = model.build(record)
        given = {graph[first]: 0.3, graph["scale"]: 1.2, graph["shape"]: 0.1}
        assert graph["peaks"].eval(given, mode="FAST_COMPILE") == pytest.approx(logp)


@pytest.mark.parametrize(
    ("model", "record", "words"),
    [
        (db.BlockMaxima(), np.arange(6.0), "too few maxima"),
        (db.BlockMaxima(), np.ones(60), "constant"),
        (db.BlockMaxima(block=5), np.arange(600.0), "sorted"),
        (db.BlockMaxima(priors={"shap": 0}), np.sin(np.arange(60)), "Did you mean 'shape'"),
        (db.PeaksOverThreshold(threshold=2, block=9), np.sin(np.arange(600)), "Lower the"),
    ],
)
def test_bad_records_are_refused(model, record, words):
    with pytest.raises(db.DegbayesError, match=words):
        model.fit(record)
