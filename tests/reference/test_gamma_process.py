import numpy as np
from scipy import stats

import degbayes as db

THRESHOLD_LAWS = {
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda meanlog, sdlog: stats.lognorm(sdlog, scale=np.exp(meanlog)),
}


def paris(kappa, nu, mean_length):
    """Our Paris clocks, stated at an age by which the mean log length has grown by 0.1."""
    growth = 0.1
    age = -np.expm1(-nu * growth) / (nu * kappa) if nu else growth / kappa
    if mean_length:
        return db.ParisClock(), {"log_growth": growth, "nu": nu}, age, np.expm1(growth)
    return db.ParisLogClock(), {"curvature": nu * growth}, age, growth


# Each gives our clock, its values, a reference age, and the source's eta / alpha at that age.
CLOCKS = {
    "linear": lambda: (db.LinearClock(), {}, 1.0, 1.0),
    "power": lambda beta: (db.PowerClock(), {"power": beta}, 1.0, 1.0),
    "paris": lambda kappa, nu: paris(kappa, nu, mean_length=True),
    "paris_log": lambda kappa, nu: paris(kappa, nu, mean_length=False),
}


def read_clock(kind, alpha, **shape):
    clock, values, age, eta = CLOCKS[kind](**shape)
    return clock, values, db.Reference(time=age), alpha * eta / age


def life(clock, xi, threshold):
    clock, values, reference, shape_rate = read_clock(**clock)
    moments = {"rate": shape_rate * xi, "sigma": np.sqrt(shape_rate) * xi}
    known = db.Model(process=db.Gamma(), clock=clock).given(
        reference=reference, **moments, **values
    )
    return known.failure_time(threshold)


def shape_and_log_slope(clock, t):
    clock, values, reference, shape_rate = read_clock(**clock)
    at = np, np.float64(t), values, reference
    return shape_rate * clock.warp(*at), np.log(shape_rate) + clock.log_pace(*at)


def erlang(clock, xi, rho, k, weights, t):
    shape, log_slope = shape_and_log_slope(clock, t)
    logs = db.formulas.erlang_threshold_passage(shape, xi, rho, k, weights)
    return logs.logcdf, logs.logsf, logs.log_slope + log_slope


def general(clock, xi, threshold_law, t):
    parameters = dict(threshold_law)
    law = THRESHOLD_LAWS[parameters.pop("kind")](**parameters)
    return db.formulas.random_threshold_passage_cdf(shape_and_log_slope(clock, t)[0], xi, law)


QUANTITIES = {
    "fixed_logcdf": lambda t, **i: life(**i).logcdf(t),
    "fixed_logsf": lambda t, **i: life(**i).logsf(t),
    "fixed_logpdf": lambda t, **i: life(**i).logpdf(t),
    "fixed_quantile": lambda prob, **i: life(**i).quantile(prob),
    "fixed_mean": lambda **i: life(**i).mean(),
    "erlang_logcdf": lambda **i: erlang(**i)[0],
    "erlang_logsf": lambda **i: erlang(**i)[1],
    "erlang_logpdf": lambda **i: erlang(**i)[2],
    "general_cdf": general,
}


def test_gamma_process(gamma_case):
    computed = QUANTITIES[gamma_case["quantity"]](**gamma_case["inputs"])
    tolerance = {key: gamma_case[key] for key in ("rtol", "atol")}
    np.testing.assert_allclose(computed, gamma_case["value"], **tolerance)
