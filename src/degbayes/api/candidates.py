"""Making the candidates of an analysis ready, and saying why the others are left out."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from degbayes.api.model import Model
from degbayes.data import Inspections
from degbayes.errors import (
    DataError,
    ModelError,
    QuestionError,
)
from degbayes.parts.origin import falls
from degbayes.parts.problem import pose
from degbayes.parts.steps import Start
from degbayes.parts.thresholds import RandomThreshold
from degbayes.prediction.arguments import as_finite
from degbayes.prediction.comparison.candidates import reasons_to_leave_out


def _made(name: str, make: Callable[[], Model], refused: dict[str, str] | None) -> list[Model]:
    """A model, or none if it is refused and ``refused`` can take the reason.

    What the simplest model refuses is a fault of the request.
    """
    try:
        return [make()]
    except ModelError:
        if refused is None or name == "wiener":
            raise
        refused[name] = "it does not go with the stresses, threshold or settings that were given"
        return []


def changed(
    models: list[Model], refused: dict[str, str] | None, stresses: Sequence[Any] = (), **fields: Any
) -> list[Model]:
    """Each model with more stresses, and with some fields replaced."""
    makers = (partial(m.changed, stresses=(*m.stresses, *stresses), **fields) for m in models)
    return [
        new for m, make in zip(models, makers, strict=True) for new in _made(m.label, make, refused)
    ]


def load_all(
    models: Sequence[Model | str], settings: Mapping[str, Any], refused: dict[str, str] | None
) -> list[Model]:
    """The models, each with those settings that it has a use for."""
    loaded, used, faults = [], set[str](), {}
    for model in models:
        own = dict(settings)
        if not isinstance(model, Model):
            for key in [key for key in settings if "." in key] if not _takes(model, own) else []:
                # An entry may need the others of its section, and the plain ones.
                near = {
                    k: v
                    for k, v in settings.items()
                    if "." not in k or k == key or k.endswith(".kind")
                }
                try:
                    Model.named(model, near)
                except ModelError as error:
                    faults[key] = error
                    del own[key]
            used |= own.keys()
        if isinstance(model, Model):
            loaded.append(model)
        else:
            loaded += _made(model, partial(Model.named, model, own), refused)
    if unused := [key for key in faults if key not in used]:
        raise faults[unused[0]]
    if len({model.label for model in loaded}) < len(loaded):
        raise QuestionError("Two of the models share a name. Give each its own.")
    return loaded


def _takes(name: str, settings: Mapping[str, Any]) -> bool:
    try:
        Model.named(name, settings)
    except ModelError:
        return False
    return True


def aim(
    models: list[Model],
    data: Inspections,
    threshold: Any,
    start: Start,
    refused: dict[str, str] | None,
) -> list[Model]:
    """Give all models the threshold, and one direction."""
    if threshold is not None:
        random = hasattr(threshold, "ppf") or isinstance(threshold, RandomThreshold)
        level = threshold if random else as_finite(threshold, "The threshold")
        models = changed(models, refused, threshold=level)
    if any(model.threshold is None for model in models):
        raise QuestionError("Give the level at which a new unit fails, with --threshold.")
    directed = next((model for model in models if not model.process.whole), models[0])
    direction = "falling" if falls(directed, data, start) else "rising"
    return [
        new for m in models for new in changed([m], refused, direction=m.direction or direction)
    ]


def with_states(models: list[Model], states: Sequence[int]) -> list[Model]:
    """Each switching model once for each number of states."""
    if not any(model.environment.switches for model in models):
        raise QuestionError("--states needs a switching model. Name one with --model.")
    counts = list(dict.fromkeys(states))
    each = (list(map(m.with_states, counts)) if m.environment.switches else [m] for m in models)
    return [model for variants in each for model in variants]


def usable(
    models: list[Model], data: Inspections, start: Start
) -> tuple[list[Model], dict[str, str]]:
    """The models that can be fitted, and why each other cannot."""
    left_out, refusals = {}, []
    for model in models:
        try:
            pose(model, data, start)
        except (DataError, ModelError) as error:
            left_out[model.label] = str(error)
            refusals.append(error)
    if len(refusals) == len(models):
        raise refusals[0]
    able = [model for model in models if model.label not in left_out]
    if not all(model.approximate for model in able):
        reason = "its fit is approximate, and cannot be ranked beside exact ones. Fit it alone"
        left_out |= {model.label: reason for model in able if model.approximate}
    resting = [
        model for model in able if model.process.rests and pose(model, data, start).steps.rests
    ]
    if len(resting) < len(able):
        reason = "it gives level steps a probability, which cannot be ranked beside densities"
        left_out |= {model.label: reason for model in resting}
    return [model for model in models if model.label not in left_out], left_out


def suited(
    models: list[Model], data: Inspections, start: Start
) -> tuple[list[Model], dict[str, str]]:
    """The named models that are worth fitting, and why each other is not."""
    # The simplest model asks least of the data, so its refusal says what they lack.
    pose(next(model for model in models if model.label == "wiener"), data, start)
    left_out = reasons_to_leave_out(models, data, start)
    if len(left_out) == len(models):
        # The settings gave every model a part that the data do not call for, and the user decides.
        left_out = {
            k: why
            for k, why in left_out.items()
            if k not in ("wiener-units", "gamma-units", "wiener")
        }
    chosen, refused = usable([m for m in models if m.label not in left_out], data, start)
    return chosen, left_out | refused
