"""From a model and its data to the record of a fit, by whichever sampler suits the model."""

from degbayes.data import Inspections
from degbayes.parts.problem import pose
from degbayes.parts.specification import Specification
from degbayes.parts.steps import Start
from degbayes.posterior.record import FitRecord
from degbayes.progress import Progress, silent


def fit_record(
    model: Specification,
    data: Inspections,
    *,
    start: Start,
    seed: int,
    progress: Progress = silent,
    draws: int = 1000,
    tune: int = 400,
    chains: int = 4,
    target_accept: float = 0.85,
) -> FitRecord:
    """Do the work of :meth:`Model.fit`, and leave the record's warnings to the caller."""
    problem = pose(model, data, start)
    progress(f"Preparing {model.label} (slow only the first time)", None)
    from degbayes.inference import diffusion_fitting, fitting, simulator_fitting
    from degbayes.inference.sampling import Settings

    fit = diffusion_fitting.fit if model.process.diffuses else fitting.fit
    fit = simulator_fitting.fit if model.approximate else fit
    return fit(problem, Settings.checked(draws, tune, chains, target_accept), seed, progress)
