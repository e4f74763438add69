"""What records say of their units under a lognormal rate, which leaves a normal law exactly."""

import numpy as np

from degbayes.kernels.compiling import Floats
from degbayes.parts.cells import Cells
from degbayes.parts.course import Course
from degbayes.parts.layout import Layout
from degbayes.parts.whitening import Whitening, as_array, whiten
from degbayes.posterior.population import Population


def effect_covariance(population: Population) -> Floats:
    """The covariance of a new unit's effects, in each draw."""
    model = population.model
    return as_array(model.effect_covariance(population.values, model.varying), len(population))


def cells_of(population: Population, layout: Layout) -> Cells:
    """Records in each draw."""
    model = population.model
    return Cells(Course(np, model, layout, *population.given(1)), model.varying)


def whitened(population: Population, layout: Layout) -> Whitening:
    """Records through the Kalman filter, in each draw."""
    scatter = population.model.environment.scatter(np, population.given(1)[0])
    return whiten(cells_of(population, layout), scatter, effect_covariance(population))


def normal_state(population: Population, record: Layout | None) -> tuple[Floats, Floats]:
    """Under a lognormal rate: the mean of a unit's effects and last state, and their root."""
    prior, size = effect_covariance(population), len(population.model.varying)
    mean, root = np.zeros((len(prior), size + 1)), np.zeros((len(prior), size + 1, size + 1))
    if record is None or len(record) == 0:
        root[:, :size, :size] = np.linalg.cholesky(prior)
        root[:, -1, -1] = np.sqrt(population.model.environment.scatter(np, population.values)[0])
        return mean, root
    found = Whitening(*(part[:, 0] for part in whitened(population, record)))
    covariance = np.linalg.inv(np.linalg.inv(prior) + found.information)
    mean[:, :size], root[:, :size, :size] = (
        np.matvec(covariance, found.score),
        np.linalg.cholesky(covariance),
    )
    mean[:, -1] = found.state - np.vecdot(found.lean, mean[:, :size])
    root[:, -1, :size] = -np.vecmat(found.lean, root[:, :size, :size])
    root[:, -1, -1] = np.sqrt(np.maximum(found.doubt, 0))
    return mean, root
