"""One unit's joint density in NumPy, for many draws and many guesses at what it hides."""

from collections.abc import Sequence

import numpy as np

from degbayes.errors import TooManyJumpsError
from degbayes.kernels import independent, switching
from degbayes.kernels.compiling import Floats, Integers
from degbayes.kernels.process import STEP_GAP, STEP_MULTIPLIER
from degbayes.parts.course import Course, Joint
from degbayes.posterior.population import Population


def stack_rows(rows: Sequence[Floats | float]) -> Floats:
    """Broadcast rows, whose last axis runs over steps, into one table for each leading index."""
    return np.stack(np.broadcast_arrays(*rows), axis=-2, dtype=float)


def evaluate(
    population: Population, course: Course, rises: Floats | None = None
) -> tuple[Joint, Floats]:
    """The joint density, and the law of the hidden state at the end of the record.

    For a traced layout, its laws at the start and after each step follow on the same axis.
    The first axis of the course's values must count the population's draws.
    """
    runner = _Runner(population, bool(course.layout.traced))
    with np.errstate(all="ignore"):
        joint = course.joint(runner, rises)
    density = np.where(np.isnan(joint.log_density), -np.inf, joint.log_density)
    return joint._replace(log_density=density), runner.belief


class _Runner:
    """Runs the kernels on one unit's table, and keeps the last law of the hidden state."""

    def __init__(self, population: Population, traced: bool) -> None:
        self.population, self.traced, self.belief = population, traced, np.ones(1)

    def __call__(
        self, rows: list[Floats], kinds: Integers, offsets: Integers
    ) -> tuple[Floats, Floats]:
        model, draws = self.population.model, len(self.population)
        shape = np.broadcast_shapes(*map(np.shape, rows))[:-1]
        multipliers = np.broadcast_to(np.atleast_1d(rows[STEP_MULTIPLIER])[..., 0], shape)
        others = [
            np.ones(len(kinds)) if k == STEP_MULTIPLIER else row for k, row in enumerate(rows)
        ]
        table = stack_rows(others)
        # Guesses that differ only in the unit's factor share one table.
        if np.prod(table.shape[:-2]) != draws:
            table = np.broadcast_to(table, (*shape, *table.shape[-2:]))
        count = int(np.prod(table.shape[:-2]))
        table = np.require(table.reshape(count, *table.shape[-2:]), requirements=["C", "W"])
        # A clock that has blown up gives the step no chance, and so does a gap of 0.
        table[:, STEP_GAP] = np.nan_to_num(table[:, STEP_GAP], posinf=0.0)
        record = (
            model.process.kernels,
            table,
            np.array(kinds),
            np.array(multipliers).reshape(count, -1),
        )
        if model.environment.steady:
            values = independent.record_likelihoods(*record).reshape(shape)
            return values, values[..., None]

        generator, speeds, law = (
            np.repeat(x, count // draws, axis=0) for x in self.population.chain
        )
        chain = generator, speeds, law, self.population.fineness
        values, belief = switching.record_likelihoods(*record, *chain, self.traced)
        if np.isnan(values[np.isfinite(table).all(axis=(1, 2))]).any():
            raise TooManyJumpsError(switching.MAX_MEAN_TICKS)
        self.belief = belief.reshape(*shape, -1)
        return values.reshape(shape), values.reshape(*shape, 1)
