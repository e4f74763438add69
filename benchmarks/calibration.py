"""Whether posteriors and remaining-life intervals are calibrated, for each family of models.

Ranks: draw parameters from fixed priors, simulate, fit under those priors, and find where the
truth falls among the draws (Talts and others, 2018). Coverage: simulate at fixed values, fit under
the default priors, and count the new units whose remaining life falls in its 90% interval.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import degbayes as db
from degbayes.inference import diffusion_fitting, fitting, simulator_fitting
from degbayes.inference.sampling import Settings
from degbayes.parts.priors import HalfNormal, LogNormal, Normal, Prior
from degbayes.parts.problem import pose
from degbayes.prediction.approximate.passages import crossings
from degbayes.prediction.conditions import plan
from degbayes.prediction.families import new_units
from degbayes.progress import silent

SETTINGS = Settings(draws=500, tune=300, chains=2, target_accept=0.85)
REFERENCE = db.Reference(level=1.5, time=10.0)
NEW_UNITS, FALSE_ALARM = 8, 0.001


def about(median: float, log_sd: float = 0.3) -> Prior:
    return LogNormal(median=median, log_sd=log_sd)


def draw(prior: Prior, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    if isinstance(prior, HalfNormal):
        return np.abs(rng.normal(0, prior.scale, shape))
    if isinstance(prior, Normal):
        return rng.normal(prior.mean, prior.sd, shape)
    return rng.lognormal(np.log(prior.median), prior.log_sd, shape)


def sampling(rng: np.random.Generator) -> dict[str, Any]:
    return SETTINGS._asdict() | {"seed": int(rng.integers(2**31))}


def places(truth: dict[str, Any], draws: Callable[[str], np.ndarray], rng: Any) -> dict[str, float]:
    """Each true value's rank among the draws, as a number that is uniform on (0, 1)."""
    found = {}
    for name, value in truth.items():
        below = np.asarray(draws(name)).reshape(-1, np.size(value)) < np.ravel(value)
        for k, column in enumerate(below.T):
            found[f"{name}[{k}]"] = (column.sum() + rng.random()) / (len(column) + 1)
    return found


@dataclass(frozen=True)
class Family:
    """A model of paths, its fixed priors, and the fleets to simulate."""

    model: db.Model
    priors: dict[str, Prior]
    threshold: float
    start: float = 0.0
    units: int = 8
    schedule: dict[str, Any] = field(default_factory=lambda: {"times": np.arange(11.0)})
    where: list[dict[str, float]] | None = None

    def known(self, values: dict[str, Any]) -> db.Known:
        values = values | self.model.derive(np, values, REFERENCE)
        given = {name: values[name] for name in self.model.examples()}
        return self.model.given(start=self.start, reference=REFERENCE, **given)

    def fleet(self, known: db.Known, rng: np.random.Generator) -> db.Inspections:
        return known.simulate(self.units, **self.schedule, where=self.where, seed=rng)

    def ranks(self, rng: np.random.Generator) -> tuple[dict[str, float], bool]:
        model = self.model.changed(priors=self.priors, direction="rising")
        truth = {name: draw(prior, model.shape(name), rng) for name, prior in self.priors.items()}
        # A fit states its parameters at a point within its data, which a fixed prior cannot follow.
        problem = replace(pose(model, self.fleet(self.known(truth), rng)), reference=REFERENCE)
        fit = diffusion_fitting.fit if model.process.diffuses else fitting.fit
        fit = simulator_fitting.fit if model.approximate else fit
        record = fit(problem, SETTINGS, int(rng.integers(2**31)), silent)
        found = places(truth, record.population.values.get, rng)
        return found, record.diagnostics.converged

    def coverage(self, rng: np.random.Generator) -> float:
        values = {k: np.full(self.model.shape(k), p.centre) for k, p in self.priors.items()}
        known = self.known(values)
        fit = self.model.fit(self.fleet(known, rng), **sampling(rng))
        records, lives = self.new_units(known, rng)
        table = fit.remaining_life(records, self.threshold).table([0.05, 0.95])
        left = lives[table.index.astype(int)] - table["time"]
        return ((table[0.05] <= left) & (left <= table[0.95]))[left > 0].mean()

    def new_units(self, known: db.Known, rng: Any) -> tuple[db.Inspections, np.ndarray]:
        """Records of the first half of the schedule, and each unit's age at failure."""
        population, (chosen,) = known._population, self.schedule.values()
        chosen, where = chosen[: len(chosen) // 2 + 1], (self.where or [{}])[0]
        history = plan(self.model, where)
        units = new_units(population, None, history, np.zeros(NEW_UNITS, int), rng)
        if "levels" in self.schedule:
            ages = units.ages_at(np.append(chosen, self.threshold), rng)
            time, level, lives = ages[:, :-1], chosen, ages[:, -1]
        else:
            last = known.failure_time(self.threshold, where=where).quantile(0.999)
            grid = np.union1d(chosen, np.linspace(0, last, 4000))
            true = units.levels_at(grid, rng)
            time, level = chosen, true[:, np.searchsorted(grid, chosen)]
            lives = crossings(grid, true, self.threshold)
            if gauge := self.model.measurement:
                noise = rng.standard_normal(level.shape) * (chosen > 0)
                level = gauge.read(np, level, noise, population.given(1)[0])
        columns = np.broadcast_arrays(np.arange(NEW_UNITS)[:, None], time, level)
        frame = pd.DataFrame(
            dict(zip(("unit", "time", "level"), map(np.ravel, columns), strict=True))
        )
        design = "times-at-levels" if "levels" in self.schedule else "levels-at-times"
        return self.model.read(frame.assign(**where), design=design), lives


def lifetime_ranks(rng: np.random.Generator) -> tuple[dict[str, float], bool]:
    priors = {"scale": about(10), "shape": about(2)}
    truth = {name: draw(prior, (), rng) for name, prior in priors.items()}
    lives = truth["scale"] * rng.weibull(truth["shape"], 25)
    frame = pd.DataFrame({"time": lives.clip(max=15), "failed": (lives < 15).astype(int)})
    fit = db.Lifetime(law="weibull", priors=priors).fit(frame, **sampling(rng))
    return places(truth, lambda k: fit.idata["posterior"][k], rng), fit.diagnostics.converged


def state_ranks(rng: np.random.Generator) -> tuple[dict[str, float], bool]:
    priors = {f"rate[{jump}]": about(0.2) for jump in ("1->2", "2->1", "2->3")}
    truth = {name: draw(prior, (), rng) for name, prior in priors.items()}
    a, b, c = truth.values()
    system = db.MarkovSystem([[-a, a, 0], [b, -b - c, c], [0, 0, 0]], states=["1", "2", "3"])
    histories = system.simulate(25, visits=np.arange(1.0, 11), seed=rng)
    model = db.StateModel("panel", transitions=system.transitions, priors=priors)
    fit = model.fit(histories, **sampling(rng))
    draws = dict(zip(truth, fit.record.values.T, strict=True))
    return places(truth, draws.get, rng), fit.diagnostics.converged


def extreme_ranks(rng: np.random.Generator) -> tuple[dict[str, float], bool]:
    priors = {
        "location": Normal(mean=4, sd=0.3),
        "scale": about(0.2),
        "shape": Normal(mean=0, sd=0.1),
    }
    truth = {name: draw(prior, (), rng) for name, prior in priors.items()}
    law = stats.genextreme(-truth["shape"], truth["location"], truth["scale"])
    fit = db.BlockMaxima(priors=priors).fit(law.rvs(40, rng), **sampling(rng))
    return places(truth, lambda k: fit.idata["posterior"][k], rng), fit.diagnostics.converged


named = db.Model.named
STEPS = {"rate": about(0.1), "sigma": about(0.05)}
EFFECTS = {"unit_spread": HalfNormal(scale=0.4)}
PARIS = {"rate": about(0.06, 0.2), "exponent": Normal(mean=1.2, sd=0.2)}
CHAIN = {"jump_rates": about(0.25), "speed_steps": about(1.2, 0.2)}
LEVELS, LONG = {"levels": np.linspace(1, 2.5, 16)}, {"times": np.arange(17.0)}
FAMILIES = {
    "wiener": Family(named("wiener"), STEPS | {"rate": Normal(mean=0.1, sd=0.02)}, 1.5),
    "gamma-units": Family(named("gamma-units"), STEPS | EFFECTS, 1.5),
    "inverse-gaussian-power": Family(
        named("inverse-gaussian-power"), STEPS | {"power": about(1, 0.2)}, 1.5
    ),
    "shocks": Family(named("shocks"), STEPS | {"sigma": about(0.12)}, 1.8),
    "gamma under stress": Family(
        named("gamma").changed(stresses=[db.Arrhenius("temp_c", reference=80)]),
        STEPS | {"activation_energy": Normal(mean=0.3, sd=0.1)},
        1.2,
        where=[{"temp_c": 70}, {"temp_c": 100}],
    ),
    "paris-diffusion": Family(
        named("paris-diffusion"), PARIS | {"sigma": about(0.02)}, 2.5, 1.0, schedule=LEVELS
    ),
    "linear-path": Family(
        named("linear-path"), {"rate": about(0.1), "noise": about(0.04)} | EFFECTS, 1.5
    ),
    "gamma-noisy": Family(named("gamma-noisy"), STEPS | {"noise": about(0.03)}, 1.5, units=6),
    "switching": Family(
        named("gamma").changed(environment=db.Switching(states=2)),
        STEPS | CHAIN | {"sigma": about(0.03)},
        2.0,
        units=6,
        schedule=LONG,
    ),
    "switching along the level": Family(
        db.Model(
            law=db.Paris(),
            process="inverse-gaussian",
            axis="level",
            environment=db.Switching(states=2),
        ),
        PARIS | CHAIN | {"sigma": about(0.05), "jump_rates": about(2.5)},
        2.5,
        1.0,
        schedule=LEVELS,
    ),
    "lognormal rate": Family(
        db.Model(
            law=db.Paris(), process=None, axis="level", environment="lognormal", unit_effects="rate"
        ),
        PARIS
        | EFFECTS
        | {"log_rate_sd": about(0.2), "memory": about(0.3), "step_noise": about(0.03)},
        2.5,
        1.0,
        schedule=LEVELS,
    ),
    "square-root": Family(
        named("square-root"),
        {"centre": about(0.3, 0.2), "repair": about(0.5), "sigma": about(0.1)},
        0.42,
        0.1,
    ),
    "semi-markov": Family(
        named("semi-markov"),
        STEPS | CHAIN | {"sigma": about(0.03), "sojourn_shape": about(2)},
        2.0,
        schedule=LONG,
    ),
}
RANKS = {name: family.ranks for name, family in FAMILIES.items()}
RANKS |= {
    "weibull lives": lifetime_ranks,
    "observed states": state_ranks,
    "block maxima": extreme_ranks,
}


def run(name: str, replications: int, fleets: int, seed: int) -> None:
    streams = partial(np.random.default_rng([seed, *name.encode()]).spawn)
    found, converged = zip(*map(RANKS[name], streams(replications)), strict=True)
    ranks = pd.DataFrame(found)
    p = ranks.apply(lambda column: stats.kstest(column, "uniform").pvalue)
    least, inside = min(len(p) * p.min(), 1.0), (np.abs(ranks - 0.5) < 0.45).mean(axis=None)
    line = f"{name:26} {least:6.2f} {inside:7.2f} {np.mean(converged):10.2f}"
    missed = least < FALSE_ALARM
    if name in FAMILIES and fleets:
        shares = pd.Series(map(FAMILIES[name].coverage, streams(fleets)))
        line += f" {shares.mean():9.3f} {shares.sem():6.3f}"
        missed |= abs(shares.mean() - 0.9) > stats.norm.isf(FALSE_ALARM / 2) * shares.sem()
    print(line + f"  MISSED ({p.idxmin()})" * bool(missed), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", choices=RANKS, default=RANKS)
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--fleets", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", db.DegbayesWarning)
    # Scoring each unit is for rankings, and would take most of the time.
    fitting.log_likelihoods = lambda draws, records: np.zeros((len(draws), len(records)))
    print(
        "p: of uniform ranks, by Kolmogorov and Smirnov, the least times the number of parameters"
    )
    print(f"{'family':26} {'p':>6} {'in 90%':>7} {'converged':>10} {'coverage':>9} {'se':>6}")
    for name in options.families:
        run(name, options.replications, options.fleets, options.seed)


if __name__ == "__main__":
    main()
