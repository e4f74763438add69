import numpy as np
import pytest
from scipy import stats

import degbayes as db

REPAIRABLE = {"ou": db.OrnsteinUhlenbeck, "cir": db.SquareRoot, "jacobi": db.Jacobi}


def diffusion(inputs):
    """Take the model's entries out of a case's inputs. The action is that of eps = 1."""
    model, lam, eps = inputs.pop("model"), inputs.pop("lam"), inputs.pop("eps", 1.0)
    if model == "damage":
        return db.CumulativeDamage(lam, eps * inputs.pop("gamma"))
    return REPAIRABLE[model](lam, inputs.pop("a"), eps)


def life(model, d, x=None):
    """Where a case gives no start, the answer is the same from any."""
    return model.failure_time(d, start=d / 2 if x is None else x)


def asymptotic_log_mean(model, d, x=None):
    return model.small_noise.escape_log_mean(d, start=d / 2 if x is None else x).value


def service_life(model, x, d, prob):
    return model.failure_time(d, start=x, tolerance=1e-8).quantile(prob)


QUANTITIES = {
    "transition_logpdf": lambda m, t, x, y: m.logpdf(y, t, start=x),
    "wkb_logpdf": lambda m, t, x, y: m.small_noise.logpdf(y, t, start=x).value,
    "action": lambda m, t, x, y: m.small_noise.action(y, t, start=x),
    "uniform_start_logpdf": lambda m, t, lo, hi, y: m.logpdf(
        y, t, start=stats.uniform(lo, hi - lo)
    ),
    "log_mean_exit": lambda m, x, d: life(m, d, x).log_mean(),
    "log_eigenvalue": lambda m, **i: life(m, **i).log_decay_rate(),
    "log_mean_exit_asymptotic": asymptotic_log_mean,
    "exit_cdf": lambda m, x, d, t: life(m, d, x).cdf(t),
    "exit_hazard": lambda m, x, d, t: life(m, d, x).hazard(t),
    "service_life_exact": service_life,
    "service_life_quadratic": lambda m, x, d, prob: (
        m.small_noise.service_life(prob, d, start=x).value
    ),
}


@pytest.mark.filterwarnings("error::degbayes.ApproximationWarning")
def test_small_noise(small_noise_case):
    case, inputs = small_noise_case, dict(small_noise_case["inputs"])
    model = diffusion(inputs)
    computed = QUANTITIES[case["quantity"]](model, **inputs)
    np.testing.assert_allclose(computed, case["value"], rtol=case["rtol"], atol=case["atol"])
