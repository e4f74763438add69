"""What becomes of simulated units under periodic inspection."""

import numpy as np

from degbayes.kernels.compiling import Floats, Integers, jit

LENGTH, INSPECTIONS, REPLACEMENTS, FAILURES, DOWNTIME = range(5)


@jit
def tally(
    readings: Floats, lives: Floats, periods: Integers, limits: Floats, hidden: bool
) -> Floats:
    """Totals over the units' cycles, by period, limit and what is counted.

    Times count the cells of a grid, on which ``readings`` rise. A unit is replaced at the first
    inspection that reads its limit, or on failure; a ``hidden`` failure waits for an inspection.
    One that outlasts the grid counts as replaced at its end.
    """
    totals, last = np.zeros((len(periods), len(limits), 5)), readings.shape[1] - 1
    for u, life in enumerate(lives):
        for p, period in enumerate(periods):
            ended, visit = 0, 1
            while ended < len(limits):
                now = visit * period
                failed = life <= now
                while ended < len(limits) and (
                    failed or now > last or readings[u, now] >= limits[ended]
                ):
                    noticed = failed and not hidden
                    totals[p, ended, LENGTH] += life if noticed else now
                    totals[p, ended, INSPECTIONS] += visit - noticed
                    totals[p, ended, FAILURES if failed else REPLACEMENTS] += 1
                    totals[p, ended, DOWNTIME] += now - life if failed and hidden else 0.0
                    ended += 1
                visit += 1
    return totals
