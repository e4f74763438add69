"""Score the probabilities that sampled maxima give to levels far beyond them.

Maxima are drawn from laws whose tails are known: the cases of tests/reference/exceedance.json,
and others on which extrapolation is hard. The error is log10(estimate / truth).
"""

import argparse
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline

import degbayes as db

REFERENCE = Path(__file__).resolve().parents[1] / "tests" / "reference" / "exceedance.json"
ASKED = np.array([1e-6, 1e-8])
ERROR_TARGETS, COVERAGE_TARGET = np.array([0.2, 0.4]), 0.85


class Law(NamedTuple):
    """The level for each probability of exceeding it, and what the analyst gets to know."""

    level: Callable[[np.ndarray], np.ndarray]
    bound: float | None = None
    step: float = 0.0


def score(probability: np.ndarray) -> np.ndarray:
    return -np.log(-np.log1p(-probability))


def tabulated(case: dict) -> Law:
    """Interpolate a case's eight levels. No method looks far below the first."""
    transform = case["process"]["transform"]
    a, b, levels = transform.get("a"), transform.get("b"), np.array(case["levels"])
    there, back = {
        "exp": (np.log, np.exp),
        "logistic": (lambda u: np.log(u / (a - u)) / b, lambda x: a / (1 + np.exp(-b * x))),
    }.get(transform["kind"], (np.asarray, np.asarray))
    spline = CubicSpline(score(np.array(case["probabilities"])), there(levels))
    return Law(lambda p: back(spline(score(np.minimum(p, 0.3)))))


def mixed(share: float, usual: stats.rv_continuous, rare: stats.rv_continuous) -> Law:
    levels = np.linspace(usual.isf(0.999), max(rare.isf(1e-12), usual.isf(1e-12)), 20_000)
    logs = -np.log((1 - share) * usual.sf(levels) + share * rare.sf(levels))
    return Law(lambda p: np.interp(-np.log(p), logs, levels))


def laws(reference: Path) -> tuple[dict[str, Law], dict[str, Law]]:
    """The cases with light tails, which the targets are for, and all the others."""
    cases = json.loads(reference.read_text("utf-8"))["cases"]
    ten = {case["id"]: tabulated(case) for case in cases}
    others = {name: ten.pop(name) for name in ("exp-ar1", "bounded-ar1")}
    normal = stats.norm()
    return ten, others | {
        "bounded-ar1, bound given": others["bounded-ar1"]._replace(bound=1.0),
        "beta(2, 5)": Law(stats.beta(2, 5).isf),
        "beta(2, 5), bound given": Law(stats.beta(2, 5).isf, bound=1.0),
        "uniform": Law(stats.uniform.isf),
        "Gumbel": Law(stats.gumbel_r.isf),
        "gamma(0.3)": Law(stats.gamma(0.3).isf),
        "Weibull(0.6)": Law(stats.weibull_min(0.6).isf),
        "Weibull(5)": Law(stats.weibull_min(5).isf),
        "lognormal, shifted below 0": Law(stats.lognorm(0.5, loc=-20).isf),
        "Student(4)": Law(stats.t(4).isf),
        "Student(15)": Law(stats.t(15).isf),
        "Cauchy": Law(stats.cauchy.isf),
        "normal, mean -5e-6, sd 1e-9": Law(stats.norm(-5e-6, 1e-9).isf),
        "normal, rounded to sd / 4": Law(normal.isf, step=0.25),
        "normal, 2% twice as wide": mixed(0.02, normal, stats.norm(0, 2)),
        "normal, 0.1% thrice as wide": mixed(0.001, normal, stats.norm(0, 3)),
        "normal, 1% exponential": mixed(0.01, normal, stats.expon(0, 0.7)),
        "Gumbel, 0.5% 6 scales higher": mixed(0.005, stats.gumbel_r(), stats.gumbel_r(6)),
    }


def draw(law: Law, size: int, rng: np.random.Generator) -> db.Maxima:
    values = law.level(1 - rng.random(size))
    return db.read_maxima(np.round(values / law.step) * law.step if law.step else values)


def trial(law: Law, size: int, rng: np.random.Generator) -> np.ndarray:
    """Errors of the estimate, of its interval's ends, and of Shao's second version."""
    maxima, levels = draw(law, size, rng), law.level(ASKED)
    ours = db.fit_tail(maxima, bound=law.bound, seed=int(rng.integers(2**31))).exceedance(levels)
    try:
        shao = db.fit_shao(maxima, version=2).exceedance(levels).log_probability
    except db.DegbayesError:
        shao = np.full(len(ASKED), np.inf)
    logs = np.array([ours.log_probability, ours.log_lower, ours.log_upper, shao])
    return (logs - np.log(ASKED)) / np.log(10)


def summary(errors: np.ndarray) -> np.ndarray:
    estimate, lower, upper, shao = errors.transpose(1, 0, 2)
    middles = np.quantile([abs(estimate), upper - lower, abs(shao)], 0.5, axis=1, method="higher")
    covered, unsafe = ((lower <= 0) & (upper >= 0)).mean(axis=0), (upper < 0).mean(axis=0)
    return np.array([middles[0], covered, unsafe, middles[1], middles[2]])


def show(name: str, figures: np.ndarray) -> None:
    print(f"{name:30}", *(f"{a:7.2f} {b:5.2f}" for a, b in figures), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference", type=Path, default=REFERENCE)
    parser.add_argument("--maxima", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", db.DegbayesWarning)
    rng = np.random.default_rng(options.seed)

    def run(name: str, law: Law) -> np.ndarray:
        errors = np.array([trial(law, options.maxima, rng) for _ in range(options.repeats)])
        show(name, summary(errors))
        return errors

    titles = "median error", "90% covers", "truth above", "width", "Shao's error"
    print(f"{'at 1e-6 and 1e-8':30}", *(f"{title:>13}" for title in titles))
    ten, others = laws(options.reference)
    pooled = summary(np.concatenate([run(*each) for each in ten.items()]))
    show("all of those", pooled)
    met = (pooled[0] <= ERROR_TARGETS).all() and (pooled[1] >= COVERAGE_TARGET).all()
    show("target" if met else "target MISSED", np.array([ERROR_TARGETS, [COVERAGE_TARGET] * 2]))
    print()
    for each in others.items():
        run(*each)


if __name__ == "__main__":
    main()
