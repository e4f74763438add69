"""The family that a model belongs to decides its outlook, and with that its simulator."""

import numpy as np

from degbayes.data import Histories
from degbayes.kernels.compiling import Integers
from degbayes.parts.origin import Entries
from degbayes.posterior.population import Population
from degbayes.prediction.approximate.outlook import SimulatedOutlook
from degbayes.prediction.cells.outlook import CellOutlook, RoughCellOutlook
from degbayes.prediction.diffusions.outlook import DiffusionOutlook
from degbayes.prediction.increments.outlook import IncrementOutlook
from degbayes.prediction.outlook import Outlook
from degbayes.prediction.units import Units


def outlook_type(population: Population, rough: bool = False) -> type[Outlook]:
    """The outlook of a model's family; a ``rough`` one is only good enough to screen records."""
    model = population.model
    if model.approximate:
        return SimulatedOutlook
    if model.in_cells:
        return RoughCellOutlook if rough else CellOutlook
    return DiffusionOutlook if model.process.diffuses else IncrementOutlook


def new_units(
    population: Population,
    start: Entries | None,
    history: Histories | None,
    draws: Integers,
    rng: np.random.Generator,
) -> Units:
    """A new unit under each of the given draws; it begins at ``start``, or as fitted ones did."""
    outlook = outlook_type(population)(population, start or population.entries, history, start)
    return outlook.units(draws, rng)
