"""Plain gamma and Wiener processes agree with SurPyval."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from surpyval.degradation import GammaProcess, WienerProcess

import degbayes as db

THRESHOLD = 12.0


@pytest.fixture(scope="module", params=["gamma", "wiener"])
def fitted(request):
    """Simulated readings, SurPyval's fit of them, and our model with its estimates."""
    model, rng = db.Model.named(request.param), np.random.default_rng(1)
    times = [np.cumsum(rng.uniform(0.5, 2, 10)) for _ in range(12)]
    data = model.given(rate=0.8, sigma=0.5).simulate(12, times=times, seed=rng)
    process = GammaProcess if request.param == "gamma" else WienerProcess
    peer = process.fit(data.time, data.level, data.owner, threshold=THRESHOLD, y0=0.0)
    if request.param == "gamma":
        values = {"rate": peer.alpha / peer.beta, "sigma": np.sqrt(peer.alpha) / peer.beta}
    else:
        values = {"rate": peer.mu, "sigma": peer.sigma}
    return data, peer, model, values


def test_the_likelihood_is_the_same_and_peaks_at_their_estimates(fitted):
    data, peer, model, values = fitted

    def total(**changed):
        return model.given(**values | changed).log_likelihood(data).to_numpy().sum()

    assert_allclose(total(), -peer.neg_ll(), rtol=1e-9)
    for name, value in values.items():
        assert max(total(**{name: value * factor}) for factor in (0.999, 1.001)) < total()


def test_the_law_of_the_failure_time_is_the_same(fitted):
    _, peer, model, values = fitted
    life = model.given(**values).failure_time(THRESHOLD)
    probabilities = np.array([1e-8, 1e-3, 0.1, 0.5, 0.9, 0.999])
    times = life.quantile(probabilities)
    assert_allclose(times, peer.qf(probabilities), rtol=1e-6)
    assert_allclose(life.cdf(times), peer.ff(times), rtol=1e-6)
    assert_allclose(life.sf(times), peer.sf(times), rtol=1e-6)
    assert_allclose(life.pdf(times), peer.df(times), rtol=1e-5)
    assert_allclose(life.mean(), peer.mean(), rtol=1e-6)
