"""The period of inspection, and the level at which an inspected unit is replaced."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from degbayes.decisions.costs import Costs, over_draws
from degbayes.errors import QuestionError
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.fleets import policies
from degbayes.posterior.population import Population
from degbayes.prediction.approximate.passages import ROUGH, crossings, roughness
from degbayes.prediction.diffusions.motion import Motion
from degbayes.prediction.diffusions.units import pace
from degbayes.prediction.draws import representative
from degbayes.prediction.families import new_units
from degbayes.prediction.laws.life import LifeLaw
from degbayes.prediction.laws.predictive import Band
from degbayes.prediction.numerics import in_threads
from degbayes.prediction.outlook import Outlook
from degbayes.prediction.units import threshold_beyond

_CELLS_TO_MEDIAN, _MOST_CELLS, _OUTLASTING = 100, 1000, 1e-3
_DRAWS, _SEARCH_PATHS, _FINAL_PATHS = 48, 200, 800
_PERIODS, _LIMITS = 30, 40
_FEWEST_FAILURES, _UNSEEN_COST, _LONGEST_CELL = 20, 0.05, 0.3


class Policy(NamedTuple):
    """The cheapest policy, and the least cost rate at each of some ``periods``."""

    period: float
    limit: float
    cost_rate: Band
    error: float
    failure_probability: float
    periods: Floats
    limits: Floats
    curve: Band
    doubts: list[str]


@dataclass(frozen=True, eq=False)
class _Trial:
    """Policies tried on common paths, which lie on a grid of ages."""

    life: LifeLaw
    costs: Costs
    grid: Floats
    #: For each draw so far, the share of paths that outlast the grid, and how rough that is.
    faults: list[tuple[float, float]] = field(default_factory=list)

    def tally(
        self, periods: Integers, limits: Floats, paths: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The totals by period, limit, what is counted and draw; and each draw's weight."""
        jobs, weights = [], list[float]()
        for weight, outlook in self.life.members:
            count = max(round(weight * _DRAWS), 2)
            some = representative(outlook.population, count)
            jobs += [(outlook, some.take([k % len(some)])) for k in range(count)]
            weights += [weight / count] * count

        def run(job: tuple[tuple[Outlook, Population], np.random.Generator]) -> Floats:
            readings, lives = self._paths(*job[0], paths, job[1])
            return policies.tally(readings, lives, periods, limits, self.costs.downtime is not None)

        totals = in_threads(run, list(zip(jobs, rng.spawn(len(jobs)), strict=True)))
        return np.stack(totals, axis=-1), np.array(weights)

    def _paths(
        self, outlook: Outlook, draw: Population, paths: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Readings that rise, on the grid; and lives, in its cells."""
        model, limit = draw.model, np.array(self.life.threshold)
        units = new_units(draw, outlook.start, outlook.history, np.zeros(paths, int), rng)
        with np.errstate(all="ignore"):
            true = read = units.levels_at(self.grid, rng)
            if np.isnan(limit):
                limit = threshold_beyond(units.population, units.level, 1)
            if model.measurement:
                noise = rng.standard_normal(true.shape)
                read = model.measurement.read(np, true, noise, draw.given(1)[0])
            cells = np.arange(len(self.grid), dtype=float)
            lives = crossings(cells, ahead := model.sign * (true - limit), 0.0)
            rough = 0.0 if model.process.monotone else roughness(cells, ahead[:_SEARCH_PATHS], 0.0)
        self.faults.append((np.isinf(lives).mean(), rough))
        return np.ascontiguousarray(model.sign * read), lives

    def rates(self, totals: Floats) -> Floats:
        """The long-run cost rates that some totals give."""
        costs, cell = self.costs, self.grid[1]
        length, inspections, replacements, failures, down = np.moveaxis(totals, -2, 0)
        spent = costs.inspection * inspections + costs.preventive * replacements
        spent += costs.failure * failures + (costs.downtime or 0.0) * cell * down
        return spent / (cell * length)


def cheapest(life: LifeLaw, costs: Costs, interval: float, rng: np.random.Generator) -> Policy:
    """Search all policies roughly, and then those near the best on fresh paths."""
    median, last = life.rough_quantiles([0.5, 1 - _OUTLASTING])
    if not (median > 0 and last < np.inf):
        cause = "never reach the threshold" if median else "are failed when new"
        raise QuestionError(
            f"Too many units {cause} for inspections to have a cost rate. Check the threshold."
        )
    cell = max(median / _CELLS_TO_MEDIAN, min(last / _MOST_CELLS, median / 25))
    trial = _Trial(life, costs, cell * np.arange(min(int(last / cell) + 2, _MOST_CELLS)))
    sign = life.members[0][1].population.model.sign
    for _, outlook in life.members:
        _check_memory(outlook, cell)
    periods = np.unique(np.geomspace(1, len(trial.grid) - 1, _PERIODS).round().astype(np.int64))
    limits = _limits(life, sign)
    totals, weights = trial.tally(periods, limits, _SEARCH_PATHS, rng)
    rates = trial.rates(totals)
    chosen = (rates @ weights).argmin(axis=1)
    curve = over_draws(rates[np.arange(len(periods)), chosen], weights, interval)

    def around(values: Floats, best: int, reach: int) -> Floats:
        ends = values[np.clip([best - reach, best + reach], 0, len(values) - 1)]
        return np.linspace(ends[0], ends[1], 25)

    best = int(curve.mean.argmin())
    near = np.unique(around(periods.astype(float), best, 2).round().astype(np.int64))
    levels = np.append(around(limits[:-1], min(chosen[best], _LIMITS - 1), 8), np.inf)
    totals, weights = trial.tally(near, levels, _FINAL_PATHS, rng)
    rates = trial.rates(totals)
    period, limit = np.unravel_index((rates @ weights).argmin(), rates.shape[:2])
    rate, failures = rates[period, limit], totals[period, limit, policies.FAILURES]
    band = over_draws(rate, weights, interval)
    error = float(np.linalg.norm(weights * (rate - band.mean)) / band.mean)

    doubts = []
    replaced = totals[period, limit, policies.LENGTH].sum() * cell * band.mean
    if failures.sum() < _FEWEST_FAILURES and 5 * costs.failure > _UNSEEN_COST * replaced:
        doubts.append(
            f"Only {failures.sum():.0f} of {len(weights) * _FINAL_PATHS:,} simulated units fail "
            "under this policy, and failures are so costly that its cost may be well above the "
            "figure. Choose a shorter period or an earlier limit, to be safe."
        )
    if near[period] == 1:
        doubts.append(
            f"The cheapest period is the shortest that was tried, {cell:.3g}. Watching the level "
            "all the time may be cheaper still."
        )
    if near[period] >= periods[-2]:
        doubts.append(
            "The cheapest period is about the longest that was tried, so at these costs it does "
            "not pay to inspect at all."
        )
    outlasting, rough = np.mean(trial.faults, axis=0)
    if outlasting > 5 * _OUTLASTING:
        doubts.append(
            f"{outlasting:.0%} of units outlast the simulation and count as replaced at its end, "
            "so the cost rate is too high."
        )
    if rough > ROUGH:
        doubts.append(
            "Paths move so quickly beside their lives that the simulation misses some crossings, "
            "so the cost rate is rough."
        )
    share = float(failures @ weights / _FINAL_PATHS)
    found = float(cell * near[period]), float(sign * levels[limit]), band, error, share
    return Policy(*found, cell * periods, sign * limits[chosen], curve, doubts)


def _check_memory(outlook: Outlook, cell: float) -> None:
    """Refuse a diffusion that forgets its level within one cell."""
    if outlook.population.model.process.diffuses:
        rate = pace(Motion.of_draws(outlook.population).typical(), outlook.entries.level, cell)
        if rate * cell > _LONGEST_CELL:
            raise QuestionError(
                f"The level forgets its past within about {1 / rate:.2g}, a tiny part of a life, "
                "so inspections cannot foresee a failure. Plan by replacement age."
            )


def _limits(life: LifeLaw, sign: int) -> Floats:
    """Rising limits from the start to the threshold, closer near that, and then none."""
    outlook = life.members[0][1]
    population, start, end = outlook.population, outlook.entries.hindmost(sign), life.threshold
    if np.isnan(end):
        late = population.having(threshold_hazard=np.full(len(population), 4.0))
        end = float(np.median(threshold_beyond(late, np.array(start), 0)))
    return np.append(sign * (end + (start - end) * np.linspace(1, 0, _LIMITS) ** 1.5), np.inf)
