"""Fits of states and their forecasts as plain dictionaries, whose keys are the JSON interface."""

import math
import warnings
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from degbayes.cli import answers
from degbayes.cli.answers import Answer
from degbayes.cli.options import Asking
from degbayes.errors import ApproximationWarning, DataError, announce

if TYPE_CHECKING:
    import degbayes as db
    from degbayes.states.covariates import Where


def of_fit(fit: "db.StateFit", interval: float) -> Answer:
    """The data, the posterior and its checks, and the maximum of the likelihood."""
    data, notes = fit.data, list(fit.notes)
    announce(fit.record.doubts)
    try:
        with warnings.catch_warnings():
            # These concern the estimates alone, and are printed with them.
            warnings.simplefilter("ignore", ApproximationWarning)
            found = fit.maximum_likelihood()
        maximum: Answer | None = {
            "estimates": found.estimates.to_dict(),
            "standard_errors": found.standard_errors.to_dict(),
            "log_likelihood": found.log_likelihood,
            "minus_2_log_likelihood": -2 * found.log_likelihood,
            "aic": found.aic,
            "notes": list(found.cautions),
        }
    except DataError as error:
        maximum, notes = None, [*notes, str(error)]
    return {
        "model": fit.model.label,
        "observed": "panel" if fit.model.panel else "continuous",
        "exact": list(fit.model.exact),
        "states": list(fit.states),
        "transitions": fit.transitions,
        "parameters": fit.summary(interval).to_dict(orient="index"),
        "interval": interval,
        "reference": fit.reference,
        "maximum_likelihood": maximum,
        "priors": {name: str(prior) for name, prior in fit.priors.items()},
        "diagnostics": asdict(fit.diagnostics) | {"converged": fit.diagnostics.converged},
        "data": {
            "source": data.source,
            "units": len(data.units),
            "rows": len(data),
            "time": data.time_name,
            "counts": data.counts.tolist(),
            "notes": list(data.notes),
        },
        "seed": fit.seed,
        "notes": notes,
    }


def of_unit(
    fit: "db.StateFit", named: dict[str, Any], where: "Where", asking: Asking
) -> tuple[list[str], Answer | None]:
    """What was assumed of a unit; and its forecast, if any state is down."""
    import numpy as np

    from degbayes.estimation.reporting import describe

    model, notes = fit.model, []
    if not (named.get("up") or named.get("down") or model.up or model.down):
        sources, targets = map(set, zip(*fit.transitions, strict=True))
        if not (final := [state for state in fit.states if state in targets - sources]):
            return ["For reliability and availability, name the failed states with --down."], None
        notes.append(
            f"Assumed that being down is being in {' or '.join(final)}, which no unit leaves. "
            "--down or --up changes that."
        )
    if usual := {column: value for column, value in fit.reference.items() if column not in where}:
        notes.append(f"The forecast is for the typical {describe(usual)}. --where changes that.")
    life = fit.forecast(where=usual | dict(where), **named)
    if named["start"] is None and model.start is None and np.ptp(fit.data.state[fit.data.opening]):
        notes.append("The records begin in different states. --start chooses the forecast's.")

    law: Any = life
    answer = answers.of_life(law, asking)
    times, interval = answer["times"], asking.interval
    answer |= {
        "up": life.up,
        "down": life.down,
        "start": next(iter(life.start)),
        "where": life.where,
    }
    for name in ("reliability", "availability", "unavailability", "failure_rate"):
        answer[name] = _limits(getattr(life, name)(times, interval))
    answer["mean_time_to_failure"] = _limits(life.mean_time_to_failure(interval))
    answer["mean_time_to_failure"]["median"] = float(
        np.quantile(life.mean_times, 0.5, method="lower")
    )
    answer["repairable"] = any(source in life.down for source, _ in fit.transitions)
    answer["long_run_availability"] = _limits(life.availability(math.inf, interval))
    answer["long_run_unavailability"] = _limits(life.unavailability(math.inf, interval))
    return notes, answer


def _limits(band: "db.Band") -> Answer:
    return {key: values.tolist() for key, values in band._asdict().items()}
