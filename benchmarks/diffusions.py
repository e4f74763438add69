"""Time the exit-time solver against compiled Monte Carlo, and against a fit."""

import argparse
import resource
import time
from collections.abc import Callable

import numba
import numpy as np
from scipy.optimize import brentq

import degbayes as db

WEAR, REPAIR, SIGMA, START, HORIZON = 0.2, 1.0, 0.1, 0.2, 10.0
CHANCE, ERROR, STEP, PATHS = 1e-6, 0.01, 0.05, 200_000
SPEED_TARGET = 1000


@numba.njit(parallel=True)
def count_exits(paths: int, threshold: float) -> int:
    """Exact steps of the Ornstein-Uhlenbeck process, with a bridge between them."""
    decay, centre, exits = np.exp(-REPAIR * STEP), WEAR / REPAIR, 0
    kick = SIGMA * np.sqrt((1 - decay**2) / (2 * REPAIR))
    for _ in numba.prange(paths):
        level = START
        for _step in range(round(HORIZON / STEP)):
            later = centre + (level - centre) * decay + kick * np.random.standard_normal()  # noqa: NPY002
            clearance = 2 * (threshold - level) * (threshold - later) / (SIGMA**2 * STEP)
            if clearance < 30 and clearance < np.random.standard_exponential():  # noqa: NPY002
                exits += 1
                break
            level = later
    return exits


def timed[R](job: Callable[[], R]) -> tuple[float, R]:
    """The second of two runs, when all is compiled."""
    job()
    began, result = time.perf_counter(), job()
    return time.perf_counter() - began, result


def rare_exit() -> None:
    def chance(threshold: float) -> float:
        process = db.OrnsteinUhlenbeck(WEAR, REPAIR, SIGMA)
        return process.failure_time(threshold, start=START, tolerance=ERROR).cdf(HORIZON)

    threshold = brentq(lambda x: np.log(chance(x) / CHANCE), 0.4, 0.9)
    ours, _ = timed(lambda: chance(threshold))
    theirs = timed(lambda: count_exits(PATHS, threshold))[0] / (PATHS * CHANCE * ERROR**2)
    missed = "  MISSED" * (theirs / ours < SPEED_TARGET)
    print(f"1e-6 to 1%: {ours:.4f} s against {theirs:,.0f} s, {theirs / ours:,.0f} times{missed}")
    print(f"At 0.4 they give {chance(0.4):.4f} and {count_exits(PATHS, 0.4) / PATHS:.4f}")


def whole_posterior() -> None:
    for name, threshold in (("ornstein-uhlenbeck", 0.5), ("square-root", 0.55), ("jacobi", 0.5)):
        model = db.Model.named(name)
        data = model.example().simulate(20, times=np.arange(51.0), seed=1)
        fitting, fit = timed(lambda: model.fit(data, seed=1))  # noqa: B023
        times = fit.failure_time(threshold).landmarks()
        for draws in (None, 4000):
            law = timed(lambda: fit.failure_time(threshold, draws=draws).cdf_band(times))[0]  # noqa: B023
            which, missed = f"{draws or 'default'} draws", "  MISSED" * (law > fitting)
            print(f"{name:20} fit {fitting:5.1f} s, exit law with {which} {law:5.2f} s{missed}")
    print(f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    rare_exit()
    whole_posterior()
