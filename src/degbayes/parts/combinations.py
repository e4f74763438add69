"""Which parts go together, and with which design of data."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from degbayes.data import Design
from degbayes.errors import ModelError
from degbayes.parts.crack_laws import Paris
from degbayes.parts.validation import suggest

if TYPE_CHECKING:
    from degbayes.parts.specification import Specification

_WITH_A_WHOLE_PROCESS = {"name", "description", "process", "threshold", "direction", "priors"}


def check_combination(model: "Specification") -> None:
    """Refuse parts that have no exact likelihood together, and name the nearest that do."""
    if model.process.whole:
        _check_alone(model, type(model).model_fields.keys() - _WITH_A_WHOLE_PROCESS, "wiener")
        return
    hidden = model.measurement or model.in_cells or not model.environment.steady
    if model.process.rests and hidden and not model.approximate:
        raise ModelError(
            "Shocks have no exact likelihood with gauge error, a hidden environment or "
            "randomness along the level. The nearest model that has one uses the process "
            "'gamma'. With the environment 'semi-markov', they are fitted by simulation."
        )
    allowed = ["rate", *model.law.examples(), "initial_level"]
    for name in model.varying:
        if name not in allowed:
            raise ModelError(f"unit_effects: {name!r} cannot differ. {suggest(name, allowed)}")
    if model.approximate:
        _check_simulated(model)
        return
    if model.in_cells:
        _check_cells(model)
        return
    noisy = model.measurement is not None and not model.measurement.boxed
    if not model.process.scatters and not noisy:
        raise ModelError(
            "With no process, only the gauge's error can explain scatter. The nearest model "
            "that works has the measurement 'normal'."
        )
    if not model.process.scatters and not model.environment.steady:
        raise ModelError(
            "A switching environment needs a process, or its likelihood has atoms. The "
            "nearest model that works has the process 'gamma'."
        )
    if model.estimates_start and not noisy:
        raise ModelError(
            "An initial level can be estimated only through gauge error; exact readings show "
            "it. The nearest model that works has the measurement 'normal'."
        )


def _check_alone(model: "Specification", unused: Collection[str], nearest: str) -> None:
    """Refuse other parts beside a process that is a whole model."""
    defaults = type(model).model_fields
    given = [name for name in unused if getattr(model, name) != defaults[name].default]
    for name in sorted(given) + ["random threshold"] * bool(model.random_threshold):
        raise ModelError(
            f"The {model.process} is a whole model, and takes no {name.replace('_', ' ')}. The "
            f"nearest model that does has the process {nearest!r}."
        )


def _check_simulated(model: "Specification") -> None:
    unsupported = {
        "randomness along the level": model.axis == "level",
        "estimated initial level": model.estimates_start,
        "random threshold": model.random_threshold,
    }
    for words in (words for words, present in unsupported.items() if present):
        raise ModelError(
            f"The {model.environment.kind} environment takes no {words}. The nearest model that "
            "does has the environment 'switching'."
        )
    plain = isinstance(model.law, Paris) and not model.law.specimen and model.sign > 0
    if not model.environment.separable and (model.process.scatters or not plain):
        raise ModelError(
            "Exponents that differ between states need the law 'paris' with no geometry, a rising "
            "level and the process 'none'. For other rates that do not separate, write a "
            "CustomSimulator."
        )


def _check_cells(model: "Specification") -> None:
    what = "Randomness along the level" if model.environment.markov else "A lognormal rate"
    if model.environment.markov != model.process.scatters:
        nearest = "inverse-gaussian" if model.environment.markov else "none"
        lacks = "needs a process" if model.environment.markov else "has its own noise"
        raise ModelError(
            f"{what} {lacks}. The nearest model that works has the process {nearest!r}."
        )
    unsupported = {
        "gauge error": model.measurement,
        "an estimated initial level": model.estimates_start,
        "a random threshold": model.random_threshold,
    }
    for words in (words for words, present in unsupported.items() if present):
        raise ModelError(
            f"{what} has no exact likelihood with {words}. The nearest model that has one "
            "runs along time, with a switching environment or with none."
        )
    for name in set(model.varying) - {"rate", *model.law.coefficients}:
        raise ModelError(
            f"unit_effects: {what.lower()} takes effects only where the log rate is linear, "
            f"and not on {name!r}. {suggest('', ['rate', *model.law.coefficients])}"
        )


def check_design(model: "Specification", design: Design) -> None:
    """Refuse a design for which the model has no exact likelihood."""
    if model.in_cells:
        if model.axis == "level" and design is Design.LEVELS_AT_TIMES:
            raise ModelError(
                "Randomness along the level needs times recorded at chosen levels. If each "
                "time is when its level was reached, pass --design times-at-levels. For levels "
                "read at chosen times, fit the nearest model, with --set axis=time."
            )
        if model.axis == "time" and design is Design.TIMES_AT_LEVELS:
            raise ModelError(
                "A lognormal rate along time needs levels read at chosen times. For times "
                "recorded at chosen levels, the nearest model has --set axis=level."
            )
        return
    if design is Design.TIMES_AT_LEVELS and model.process.whole:
        raise ModelError(
            f"The {model.process} needs levels read at chosen times. For times recorded at "
            "chosen levels, the nearest model is paris-diffusion. If the levels were in fact "
            "read at chosen times, pass --design levels-at-times."
        )
    if design is Design.TIMES_AT_LEVELS and model.measurement:
        raise ModelError(
            "Gauge error has no likelihood for times recorded at chosen levels. The nearest "
            "model that has one uses the wiener process, and no measurement. To treat the "
            "levels as read at those times, pass --design levels-at-times."
        )
    if design is Design.TIMES_AT_LEVELS and model.process.monotone and model.process.scatters:
        raise ModelError(
            f"The {model.process.kind} process jumps over levels, so it has no likelihood for "
            "times recorded at chosen levels. The nearest model that has one uses the wiener "
            "process. If the levels were in fact read at chosen times, pass "
            "--design levels-at-times."
        )
