"""Slow, obvious versions of the fast algorithms. They share no code with the package."""

import numpy as np
from scipy import integrate, linalg, stats


def increment_law(kind, exposure, rate, sigma):
    mean, variance = rate * exposure, sigma**2 * exposure
    if kind == "wiener":
        return stats.norm(mean, np.sqrt(variance))
    if kind == "gamma":
        return stats.gamma(mean**2 / variance, scale=variance / mean)
    shape = mean**3 / variance
    return stats.invgauss(mean / shape, scale=shape)


def characteristic_exponent(kind, u, rate, sigma):
    if kind == "wiener":
        return 1j * u * rate - sigma**2 * u**2 / 2
    if kind == "gamma":
        return -((rate / sigma) ** 2) * np.log(1 - 1j * u * sigma**2 / rate)
    return (rate / sigma) ** 2 * (1 - np.sqrt(1 - 2j * u * sigma**2 / rate))


def switching_log_likelihood(kind, rises, gaps, rate, sigma, generator, speeds, law):
    """The filter, with each transfer matrix found by Fourier inversion."""
    total = 0.0
    for rise, gap in zip(rises, gaps, strict=True):

        def integrand(u, rise=rise, gap=gap):
            exponent = characteristic_exponent(kind, u, rate, sigma)
            matrix = linalg.expm((generator + exponent * np.diag(speeds)) * gap)
            return (np.exp(-1j * u * rise) * matrix).real / np.pi

        law = law @ integrate.quad_vec(integrand, 0, np.inf, epsabs=1e-11)[0]
        total, law = total + np.log(law.sum()), law / law.sum()
    return total


def simulate_exposures(rng, count, horizon, generator, speeds, law):
    """The environment's exposure over a horizon, sojourn by sojourn."""
    state = rng.choice(len(speeds), size=count, p=law)
    left, exposure = np.full(count, float(horizon)), np.zeros(count)
    leaving = -np.diag(generator)
    onward = (generator / leaving[:, None] + np.eye(len(speeds))).cumsum(axis=1)
    while left.any():
        stay = np.minimum(rng.exponential(1 / leaving[state]), left)
        exposure, left = exposure + stay * speeds[state], left - stay
        state = (rng.random(count)[:, None] > onward[state, :-1]).sum(axis=1)
    return exposure


def grid_posterior(kind, rises, gaps, log_prior, rates, sigmas):
    """Log of the joint density of rate, sigma and the data, on a grid."""
    rate, sigma = np.meshgrid(rates, sigmas, indexing="ij")
    law = increment_law(kind, gaps[:, None, None], rate, sigma)
    return rate, sigma, law.logpdf(rises[:, None, None]).sum(axis=0) + log_prior(rate, sigma)


def grid_filter(kind, gaps, rate, sigma, reading_densities, edges):
    """The log-likelihood of noisy readings, and the last true rise's law, on equal cells.

    The cells are centred on multiples of their width, and ``reading_densities`` has a row for each
    reading and a column for each cell.
    """
    width, total = edges[1] - edges[0], 0.0
    law = np.diff((edges > 0).astype(float))
    moves = width * (np.arange(-len(law), len(law)) + 0.5)
    for gap, density in zip(gaps, reading_densities, strict=True):
        step = np.diff(increment_law(kind, gap, rate, sigma).cdf(moves))
        law = np.convolve(step, law, mode="valid") * density
        total, law = total + np.log(law.sum()), law / law.sum()
    return total, law


def step_covariance(widths, variance, memory, noise):
    """Of the log multipliers of consecutive steps, from the variance of the process's integral."""
    edges = np.append(0, np.cumsum(widths))
    lag = np.abs(edges[:, None] - edges) / memory
    integrated = variance * memory**2 * (lag - 1 + np.exp(-lag))
    averaged = -np.diff(np.diff(integrated, axis=0), axis=1) / np.outer(widths, widths)
    return averaged + np.diag(np.log1p(noise / widths))
