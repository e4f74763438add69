import numpy as np
import pytest
from scipy.special import ndtr

import degbayes as db
from tests.helpers import records

# Under Paris' law with p > 1, this level is reached at the explosion, to rounding.
EXPLODED = 1e300


def diffusion(l0, p, mu, sigma):
    model = db.Model(law=db.Paris(), process=db.Wiener())
    return model.given(start=l0, exponent=p, rate=mu, sigma=sigma)


def of_life(method, *argument):
    def compute(threshold, **inputs):
        arguments = [inputs.pop(name) for name in argument]
        return getattr(diffusion(**inputs).failure_time(threshold), method)(*arguments)

    return compute


def step_logpdf(t, threshold=None, **inputs):
    data = records([0, t], [inputs["l0"], inputs.pop("l")])
    return diffusion(**inputs).log_likelihood(data, below=threshold).iloc[0, 0]


def log_length_moments(t, **inputs):
    z, weights = np.polynomial.hermite_e.hermegauss(9)
    logs, weights = np.log(diffusion(**inputs).level(t).quantile(ndtr(z))), weights / weights.sum()
    return weights @ logs, np.sqrt(weights @ (logs - weights @ logs) ** 2)


def random_drift(l0, p, mu, sigma, drift_sd, threshold, t):
    distance = db.Paris().rise(np, l0, threshold, {"exponent": p}, db.Reference())
    return db.formulas.random_drift_passage_cdf(t, distance, mu, drift_sd, sigma)


def estimate(times, lengths, p):
    return db.formulas.diffusion_estimate(records(times, lengths), p)


QUANTITIES = {
    "passage_logcdf": of_life("logcdf", "t"),
    "passage_logsf": of_life("logsf", "t"),
    "passage_logpdf": of_life("logpdf", "t"),
    "passage_hazard": of_life("hazard", "t"),
    "passage_quantile": of_life("quantile", "prob"),
    "passage_mean": of_life("mean"),
    "passage_variance": of_life("variance"),
    "mean_residual_life": of_life("mean_residual_life", "t"),
    "explosion_logcdf": lambda **i: of_life("logcdf", "t")(EXPLODED, **i),
    "marginal_exceedance": lambda t, threshold, **i: diffusion(**i).level(t).sf(threshold),
    "length_quantile": lambda t, prob, **i: diffusion(**i).level(t).quantile(prob),
    "log_length_mean": lambda **i: log_length_moments(**i)[0],
    "log_length_sd": lambda **i: log_length_moments(**i)[1],
    "transition_logpdf": step_logpdf,
    "surviving_logpdf": step_logpdf,
    "random_drift_passage_cdf": random_drift,
    "jump_passage_cdf": lambda t, **i: db.formulas.shock_passage_cdf(t, **i),
    "mle_mu": lambda **i: estimate(**i).rate,
    "mle_sigma": lambda **i: estimate(**i).sigma,
    "max_loglik": lambda **i: estimate(**i).log_likelihood,
}


@pytest.mark.filterwarnings("ignore:.*may shrink to 0")
def test_crack_diffusion(diffusion_case):
    case = diffusion_case
    computed = QUANTITIES[case["quantity"]](**case["inputs"])
    np.testing.assert_allclose(computed, case["value"], rtol=case["rtol"], atol=case["atol"])
