"""Data that a model cannot have produced, or cannot learn from."""

import numpy as np

from degbayes.data import Design
from degbayes.errors import DataError, ModelError, QuestionError
from degbayes.parts.base import Scales
from degbayes.parts.priors import Fixed
from degbayes.parts.steps import Steps
from degbayes.parts.stresses import by_coefficient

MIN_UNITS_FOR_EFFECTS = 2
#: Each such reading is a variable for the sampler, whose draws must fit in memory.
MAX_HIDDEN_READINGS = 10_000


def check_readings(steps: Steps) -> None:
    """Refuse the first reading that the model cannot produce."""
    model, data = steps.model, steps.data
    model.check_design(data.design)
    if model.law.positive and (data.level <= 0).any():
        reading = int(np.argmax(data.level <= 0))
        raise DataError(
            f"{data.locate(reading)}: the level is {data.level[reading]:g}, and the "
            f"{model.law.kind} law needs levels above 0. Use a linear law with a power clock "
            "(a -power model), or give the full size rather than its change."
        )
    later = steps.readings[np.argsort(steps.spans.end_level)]
    extremes = [data.level.argmax(), data.level.argmin(), *later[:1]] if len(data) else []
    for reading in map(int, extremes):
        level, starting = data.level[reading], reading not in later[:1]
        if fault := model.law.refuse(level) or model.process.refuse(level, starting):
            raise DataError(f"{data.locate(reading)}: the level {level:g} is {fault}.")
    if model.measurement and model.measurement.positive:
        erring = np.concatenate([steps.readings, data.offsets[:-1][steps.loose]])
        if len(bad := erring[data.level[erring] <= 0]):
            raise DataError(
                f"{data.locate(bad.min())}: the level is {data.level[bad.min()]:g}, and relative "
                "error needs readings above 0. Use normal error."
            )
    if model.acceleration:
        model.acceleration.excess(data.stresses, data.source)
    _check_monotone(steps)


def _check_monotone(steps: Steps) -> None:
    model, data, spans = steps.model, steps.data, steps.spans
    gauge, gain = model.measurement, model.sign * (spans.end_level - spans.start_level)
    if gauge and not gauge.boxed:
        return
    stalled = gain < -0.499 * gauge.resolution if gauge and gauge.resolution else gain <= 0
    stalled &= (gain < 0) | (not model.process.rests)
    if not stalled.any() or not (model.process.monotone or data.design is Design.TIMES_AT_LEVELS):
        return
    step = int(stalled.argmax())
    before, after = spans.start_level[step], spans.end_level[step]
    moves = f"{'falls' if after < before else 'rises'} from {before:g} to {after:g}"
    change, reading = f"stays at {after:g}" if after == before else moves, int(steps.readings[step])
    if reading in data.offsets:
        raise DataError(
            f"{data.locate(reading)}: the level {change} between the assumed start at time 0 "
            "and this first reading. Give the true starting level with --start LEVEL, or "
            "begin at each unit's first reading with --start first."
        )
    cause = (
        f"the {model.process.kind} process"
        if model.process.scatters
        else f"the {model.environment}"
    )
    rule = f"{'rises' if model.sign > 0 else 'falls'} at every step"
    rule = "always goes on or stays level" if model.process.rests else rule
    others = "gamma-noisy" if (gain < 0).any() else "shocks, gamma-noisy"
    raise DataError(
        f"{data.locate(reading)}: the level {change}, and {cause} {rule} ({stalled.sum()} of "
        f"{len(steps)} steps do not). Use {others} or a wiener model, or correct the readings."
    )


def check_failures(steps: Steps) -> None:
    """Refuse failures that the model has no likelihood for, or that contradict the readings."""
    model, data, failures = steps.model, steps.data, steps.data.failures
    if data.thresholds is not None and model.random_threshold:
        raise ModelError(
            "The data give each unit's threshold, and the model a random one. Drop one."
        )
    for limit in () if steps.limits is None else (steps.limits.max(), steps.limits.min()):
        if fault := model.law.refuse(limit) or model.process.refuse(limit):
            raise QuestionError(f"The threshold {limit:g} is {fault}.")
    if failures is None:
        return
    if model.in_cells or model.approximate:
        raise ModelError(
            f"{model.label} has no exact likelihood for failures beside the readings. Give each "
            "failure as a reading at the threshold, or use a model such as gamma-units."
        )
    if not model.process.scatters:
        raise ModelError(
            "With no process, a unit's effects fix its failure time, which then has no density. "
            "The nearest model that takes failures has the process 'gamma'."
        )
    if steps.limits is None:
        if not model.random_threshold:
            raise QuestionError(
                "Failures say nothing of a path until their level is known. Give --threshold, or "
                "a random threshold such as --set threshold=weibull."
            )
        return
    gauge = model.measurement
    if gauge and not gauge.boxed:
        seen, slack = steps.begin.level, np.where(steps.loose | model.estimates_start, np.inf, 0.0)
    else:
        seen, slack = (
            steps.furthest,
            np.full(len(data.units), gauge.resolution / 2 if gauge and gauge.resolution else 0.0),
        )
    if (past := model.sign * (seen - steps.limits) >= slack).any():
        unit = int(past.argmax())
        raise DataError(
            f"{data.source}, unit {data.units[unit]}: the level reaches {seen[unit]:g}, at or past "
            f"the threshold {steps.limits[unit]:g}, while the unit counts as working. Give its "
            "failure, correct the threshold, or make it random (--set threshold=weibull)."
        )


def check_enough(steps: Steps) -> None:
    """Refuse data that say nothing of some parameter."""
    model, data = steps.model, steps.data
    sampled = [k for k, prior in model.all_priors(Scales()).items() if not isinstance(prior, Fixed)]
    unknowns = sum(int(np.prod(model.shape(name))) for name in sampled)
    if unknowns == 0:
        raise ModelError("Every parameter is fixed, so there is nothing to fit. Use Model.given.")
    failed = np.zeros(len(data.units), bool) if data.failures is None else data.failures.failed
    if len(steps) + failed.sum() <= unknowns:
        also = "" if data.failures is None else f" and {failed.sum()} failure(s)"
        raise DataError(
            f"{data.source}: too few readings. They make {len(steps)} step(s) from one reading to "
            f"the next{also}, and {model.label} has {unknowns} unknowns, so it needs at least "
            f"{unknowns + 1}. Add readings or units, or choose a simpler model."
            + " If the level at time 0 is known, give it with --start."
            * (steps.origin is None and not model.estimates_start)
        )
    if model.unit_effects and np.count_nonzero(steps.counts + failed) < MIN_UNITS_FOR_EFFECTS:
        raise DataError(
            f"{data.source}: too few units. Differences between units cannot be learned from one. "
            "Add units, or choose a model without unit effects."
        )
    if model.hides_path and not model.approximate and len(steps) > MAX_HIDDEN_READINGS:
        raise DataError(
            f"{data.source}: too many readings for a process with gauge error. It has "
            f"{len(steps):,}, and the limit is {MAX_HIDDEN_READINGS:,}. Fit some of the units, "
            "and forecast all with `degbayes remaining`."
        )

    open_ = [name for name in sampled if name not in model.priors]
    if "threshold_median" in open_ and not (failed.any() and len(steps)):
        raise DataError(
            f"{data.source}: a random threshold is learned from failures beside readings, and "
            f"there are no {'readings' if failed.any() else 'failures'}. Give them (--failures or "
            "--status), or give threshold_median a value or a prior."
        )
    for name, stress in by_coefficient(model.stresses).items():
        if name in open_ and np.ptp(tested := stress.among(data.stresses, data.source)) == 0:
            raise DataError(
                f"{data.source}: {stress.column} is always {tested[0]:g}, so its effect cannot be "
                f"learned. Drop that stress, or give its effect with --set priors.{name}=VALUE."
            )
