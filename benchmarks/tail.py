"""Time a failure probability of 1e-6 by the exact law, side by side with Monte Carlo.

A standard error of 1% takes 1e10 paths, so the simulator's time is extrapolated from a short run,
less the time that it takes to set up. Both use one core, and every job runs once first to warm
its caches. Run it on a quiet machine.
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

import degbayes as db

PROBABILITY, PATHS_NEEDED, TARGET = 1e-6, 1e10, 1000
SIGMA = 0.02
CASES = {
    "18 states, no noise": (18, 0.0),
    "18 states, gamma noise": (18, SIGMA),
    "5 states, no noise": (5, 0.0),
    "5 states, gamma noise": (5, SIGMA),
}


def chain(states: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The generator, speeds and initial law, with time in units of the life at speed 1.

    Five states are Chiquet's first example. Eighteen jump about 130 times in a life, as his
    estimate for the Virkler cracks does.
    """
    if states == 5:
        rates = [[0, 16, 0, 4, 0], [12, 0, 8, 0, 0], [14, 0, 0, 0, 6], [0, 7, 0, 0, 3]]
        jumps = 2 * np.log(5) * np.array([*rates, [0, 0, 5, 5, 0]])
        speeds, law = np.array([0.5, 1, 1.5, 2, 4]), np.array([2, 1, 0, 0, 0]) / 3
    else:
        apart = np.abs(np.subtract.outer(np.arange(states), np.arange(states)))
        jumps = 45 * np.exp(-apart / 2) * (apart > 0)
        speeds, law = np.geomspace(0.5, 1.8, states), np.full(states, 1 / states)
    return jumps - np.diag(jumps.sum(axis=1)), speeds, law


def exact_law(states: int, sigma: float) -> Any:
    generator, speeds, law = chain(states)
    if not sigma:
        return db.NoiseFreeLife(1.0, generator, speeds, law)
    model = db.Model(process=db.Gamma(), environment=db.Switching(states=states))
    known = model.given(rate=1, sigma=sigma, generator=generator, speeds=speeds, initial_law=law)
    return known.failure_time(1.0)


def count_failures(
    rng: np.random.Generator,
    paths: int,
    horizon: float,
    sigma: float,
    stays: np.ndarray,
    speeds: np.ndarray,
    onward: np.ndarray,
    guide: np.ndarray,
) -> int:
    """Follow each path to the horizon; without noise, only while it could still fail.

    The last row of ``onward`` is the initial law. ``guide`` makes each choice of a state O(1).
    """
    failures, top = 0, speeds.max()
    for _ in range(paths):
        state, left, exposure = len(speeds), horizon, 0.0
        while left > 0 and (sigma > 0 or exposure + top * left >= 1):
            u, row = rng.random(), state
            state = guide[row, int(u * guide.shape[1])]
            while onward[row, state] <= u:
                state += 1
            stay = min(rng.standard_exponential() * stays[state], left)
            exposure, left = exposure + stay * speeds[state], left - stay
        failures += (rng.gamma(exposure / sigma**2, sigma**2) if sigma > 0 else exposure) >= 1
    return failures


@cache
def simulator() -> Callable[..., int]:
    """Compiled on first use, so that the exact law's process is not charged for numba."""
    import numba

    return numba.njit(count_failures, cache=True, fastmath=True)


def monte_carlo(states: int, sigma: float, horizon: float, paths: int) -> float:
    generator, speeds, law = chain(states)
    stays = -1 / np.diag(generator)
    onward = np.vstack([generator * stays[:, None] + np.eye(states), law]).cumsum(axis=1)
    onward /= onward[:, -1:]
    guide = np.array([np.searchsorted(row, np.arange(256) / 256, side="right") for row in onward])
    rng = np.random.Generator(np.random.SFC64(0))
    return simulator()(rng, paths, horizon, sigma, stays, speeds, onward, guide) / paths


def seconds(job: Callable[[], object]) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def measure(name: str, paths: int, repeats: int) -> None:
    case = CASES[name]
    horizon, common = map(float, exact_law(*case).quantile([PROBABILITY, 0.05]))
    if abs(monte_carlo(*case, common, paths) - 0.05) > 5 * np.sqrt(0.05 * 0.95 / paths):
        sys.exit(f"{name}: the simulator and the exact law disagree")

    def process(job: str) -> None:
        subprocess.run([sys.executable, __file__, "--job", job, name, repr(horizon)], check=True)

    jobs = (
        lambda: exact_law(*case).cdf(horizon),
        lambda: monte_carlo(*case, horizon, paths),
        lambda: monte_carlo(*case, horizon, 1),
        lambda: process("exact"),
        lambda: process("simulate"),
    )
    rounds = [[seconds(job) for job in jobs] for _ in range(repeats + 1)][1:]
    exact, short, set_up, whole, start_up = np.median(rounds, axis=0)
    simulated = (short - set_up) * PATHS_NEEDED / paths
    ratios = simulated / exact, (simulated + start_up) / whole
    missed = "  MISSED" if min(ratios) < TARGET else ""
    print(
        f"{name:24} {simulated:13,.0f} {exact:8.4f} {ratios[0]:11,.0f} "
        f"{whole:10.2f} {ratios[1]:8,.0f}{missed}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--job", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        job, name, horizon = options.job
        if job == "simulate":
            monte_carlo(*CASES[name], float(horizon), 1)
        elif abs(exact_law(*CASES[name]).cdf(float(horizon)) / PROBABILITY - 1) > 0.01:
            sys.exit(f"{name}: the probability is not {PROBABILITY:g}")
        return
    print(
        f"{'case':24} {'Monte Carlo s':>13} {'exact s':>8} {'ratio':>11} "
        f"{'process s':>10} {'ratio':>8}   target {TARGET:,}"
    )
    for name in CASES:
        measure(name, options.paths, options.repeats)


if __name__ == "__main__":
    main()
