"""The estimators and simulators that are given the process. Run it on a quiet machine."""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from degbayes import rare

PATHS, STEPS = 4096, 2**15
SPEED_TARGET, SCATTER_TARGET, CALLS_TARGET = 3, 0.2, 100_000
OSCILLATORS = ["P8", "P12", "P14", "P16", "P18", "P20", "P22"]


def ground(horizon: float, rng: np.random.Generator) -> Callable[[], np.ndarray]:
    """Kanai and Tajimi's motion, one exact step of all paths at a time."""
    step, weight = horizon / STEPS, -33 / 244
    cos, sin = np.exp(-9.42 * step) * np.array([np.cos(12.56 * step), np.sin(12.56 * step)])
    turn = np.array([[cos, sin], [-sin, cos]])
    stationary = np.array([[1, weight], [weight, 1 + 2 * weight**2]])
    kick = np.linalg.cholesky(stationary - turn @ stationary @ turn.T)
    state = np.linalg.cholesky(stationary) @ rng.standard_normal((2, PATHS))

    def advance() -> np.ndarray:
        state[:] = turn @ state + kick @ rng.standard_normal((2, PATHS))
        return state[0]

    return advance


def numpy_p2(rng: np.random.Generator) -> np.ndarray:
    advance, top = ground(100, rng), np.full(PATHS, -np.inf)
    for _ in range(STEPS):
        np.maximum(top, advance(), out=top)
    return top


def numpy_p3(rng: np.random.Generator) -> np.ndarray:
    x, top = np.zeros((2, PATHS))
    for _ in range(STEPS):
        x += rng.normal(0, np.sqrt(5 / STEPS), PATHS)
        np.maximum(top, x, out=top)
    return top


def numpy_p12(rng: np.random.Generator) -> np.ndarray:
    advance, step, (x, v, top) = ground(5, rng), 5 / STEPS, np.zeros((3, PATHS))
    for t in step * np.arange(STEPS):
        spring = x * ((200 * np.pi) ** 2 + 1.4e10 * x * x)
        v += step * (t**2 * np.exp(-0.1 * t) * advance() - 10 * np.pi * v - spring)
        x += step * v
        np.maximum(top, x, out=top)
    return top


def numpy_p14(rng: np.random.Generator) -> np.ndarray:
    step, (x, v, top), phase = 20 / STEPS, np.zeros((3, PATHS)), rng.uniform(0, 2 * np.pi, PATHS)
    for t in step * np.arange(STEPS):
        size = 100 * min(t / 7, 1) ** 2 * min(np.exp(-0.4 * (t - 12)) * (20 - t) / 8, 1)
        spring = 400 * np.pi**2 * x + 9600 * np.pi**2 * (x - x.clip(-0.0050196, 0.0050196))
        v += step * (size * np.sin(phase) - 0.4 * np.pi * v - spring)
        x += step * v
        phase += rng.normal(50 * np.pi * step, 4 * np.sqrt(5 * np.pi * step), PATHS)
        np.maximum(top, x, out=top)
    return top


def timed(job: Callable[[], np.ndarray]) -> tuple[float, float]:
    began = time.perf_counter()
    median = np.median(job())
    return time.perf_counter() - began, median


def megabytes(process: rare.Process) -> float:
    tracemalloc.start()
    process.maxima(256, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def speed() -> None:
    print(f"{PATHS} paths of {STEPS} steps; the target ratio is {SPEED_TARGET}")
    print("     NumPy s  ours s  ratio  on 1 thread  MB at 2^15, 2^20 steps  medians")
    for name, plain in {"P2": numpy_p2, "P3": numpy_p3, "P12": numpy_p12, "P14": numpy_p14}.items():
        process = rare.shao_process(name, STEPS)
        process.maxima(64)
        theirs, expected = timed(partial(plain, np.random.default_rng(1)))
        ours, median = timed(partial(process.maxima, PATHS, 1))
        with ThreadPoolExecutor(1) as one:
            alone = timed(partial(process.maxima, PATHS, 1, executor=one))[0]
        memory = [megabytes(rare.shao_process(name, steps)) for steps in (2**15, 2**20)]
        print(
            f"{name:4} {theirs:7.2f} {ours:7.2f} {theirs / ours:6.1f} {theirs / alone:12.1f}"
            f" {memory[0]:11.1f} {memory[1]:11.1f}  {expected:.4g}, {median:.4g}"
            + "  MISSED"
            * (theirs / ours < SPEED_TARGET)
        )


def levels() -> None:
    print("The 99% point of 20,000 maxima")
    for name in OSCILLATORS:
        print(f"{name:4} {np.quantile(rare.shao_process(name).maxima(20_000, 1), 0.99):.3g}")


def subset(runs: int = 100) -> None:
    print(f"Subset simulation at 1e-8, over {runs} runs")
    print("             calls  mean / truth  scatter  reported  90% covers")
    cases = {
        "ar1": (rare.Autoregression(0.9, 100), 6.338169, 1e-8),
        "P10": (rare.shao_process("P10"), 21.53579, 1e-8),
        "oscillator": (
            abs(rare.DampedCosine(0.157079632679, 6.281221504879, 20, 400, 0.025007816164)),
            6.591,
            9.9401e-09,
        ),
    }
    for name, (process, level, truth) in cases.items():
        found = [rare.exceedance(process, level, method="subset", seed=k) for k in range(runs)]
        ratios = np.array([each.probability[0] for each in found]) / truth
        reported = np.sqrt(np.mean([each.relative_error**2 for each in found]))
        covered = np.mean([each.lower < truth < each.upper for each in found])
        calls, scatter = max(each.calls for each in found), ratios.std(ddof=1) / ratios.mean()
        print(
            f"{name:10} {calls:7,} {ratios.mean():13.3f} {scatter:8.3f} {reported:9.3f}"
            f" {covered:11.2f}"
            + "  MISSED"
            * bool(scatter > SCATTER_TARGET or calls > CALLS_TARGET)
        )


def main() -> None:
    parts = {each.__name__: each for each in (speed, levels, subset)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
