"""A new growth law in one file: oxide that grows more slowly as it thickens."""

from typing import Any, ClassVar

import degbayes as db


class Oxidation(db.Law):
    """Deal and Grove's law: the rate is proportional to ``1 / (1 + z / barrier)``."""

    kind: ClassVar[str] = "oxidation"
    quantities: ClassVar[dict[str, db.Quantity]] = {
        "barrier": db.Quantity("thickness at which the rate has halved", "{level}", example=1.0),
    }

    def log_growth(self, xp: Any, level: Any, values: Any, reference: db.Reference) -> Any:
        return xp.log((values["barrier"] + reference.level) / (values["barrier"] + level))

    def default_priors(self, scales: Any) -> dict[str, db.priors.Prior]:
        return {"barrier": db.priors.LogNormal(median=scales.level, log_sd=1.5)}


model = db.Model(law=Oxidation(), process="gamma")
truth = model.given(rate=0.3, sigma=0.08, barrier=0.5, start=0.2)

fit = model.fit(truth.simulate(10, times=range(21), seed=1), seed=1)
print(fit)
print(fit.failure_time(threshold=4).to_frame())
