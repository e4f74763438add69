"""The kind of outlook that each kind of model needs."""

from degbayes.posterior.population import Population
from degbayes.prediction.approximate.outlook import SimulatedOutlook
from degbayes.prediction.cells.outlook import CellOutlook, RoughCellOutlook
from degbayes.prediction.diffusions.outlook import DiffusionOutlook
from degbayes.prediction.outlook import Outlook


def outlook_type(population: Population, rough: bool = False) -> type[Outlook]:
    """With ``rough``, it need only be good enough to screen records."""
    model = population.model
    if model.approximate:
        return SimulatedOutlook
    if model.in_cells:
        return RoughCellOutlook if rough else CellOutlook
    return DiffusionOutlook if model.process.diffuses else Outlook
