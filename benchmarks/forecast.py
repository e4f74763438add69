"""Forecast left-out Virkler panels from part of their records, beside a one-line regression.

Each fold's models are fitted to the other specimens. The score is the mean CRPS of the cycles left
to the last length, in cycles; lower is better. It takes about half an hour.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri, ndtri_exp

import degbayes as db

MODELS = ["crack-lognormal", "crack-switching"]
WIDTH_MM = 152.4
NORMAL_QUANTILES = ndtri((np.arange(2000) + 0.5) / 2000)
PROBITS = np.linspace(-4.5, 4.5, 13)


def crps(quantiles: np.ndarray, outcome: float) -> float:
    """The CRPS of the law that puts equal mass on each of some sorted values."""
    ranks = 2 * np.arange(len(quantiles)) + 1 - len(quantiles)
    return np.abs(quantiles - outcome).mean() - ranks @ quantiles / len(quantiles) ** 2


def score(life: db.Life, outcome: float) -> tuple[float, bool]:
    """The CRPS, and whether the central 90% interval holds the outcome."""
    low, high = np.log(life.rough_quantiles(ndtr([-1.0, 1.0])))
    logs = (low + high) / 2 + (high - low) / 2 * PROBITS
    probits = ndtri_exp(life.logcdf(np.exp(logs)))
    # Some way past the last of the quantiles, a law may round to certainty.
    kept = (np.abs(probits) < 7) & (np.diff(probits, prepend=-np.inf) > 0)
    quantiles = np.exp(PchipInterpolator(probits[kept], logs[kept])(NORMAL_QUANTILES))
    return crps(quantiles, outcome), 0.05 < life.cdf(outcome) < 0.95


def regression(cycles: pd.DataFrame, left_out: pd.Index, length: float) -> list[tuple[float, bool]]:
    """Log remaining on log elapsed cycles; with no record yet, the other specimens' lives."""
    elapsed, remaining = (
        np.log(cycles.loc[length].clip(lower=1)),
        cycles.iloc[-1] - cycles.loc[length],
    )
    x, y = elapsed.drop(left_out), np.log(remaining.drop(left_out))
    slope, residuals = 0.0, y - y.mean()
    if x.max() > x.min():
        slope = np.cov(x, y)[0, 1] / x.var()
        residuals = (y - slope * x).std(ddof=2) * NORMAL_QUANTILES
    found = []
    for unit in left_out:
        values = np.sort(np.exp(y.mean() + slope * (elapsed[unit] - x.mean()) + residuals))
        low, high = np.quantile(values, [0.05, 0.95])
        found.append((crps(values, remaining[unit]), low < remaining[unit] < high))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared/data"
    )
    parser.add_argument("--models", nargs="+", default=MODELS)
    parser.add_argument("--states", type=int, help="for the switching models, in place of 3")
    parser.add_argument("--folds", type=int, default=4)
    parser.add_argument(
        "--shuffle", type=int, help="a seed, for other folds than every k-th specimen"
    )
    parser.add_argument("--lengths", type=float, nargs="+", default=[9, 15, 20, 30])
    options = parser.parse_args()

    table = pd.read_csv(options.data / "virkler.csv")
    cycles = table.pivot_table(index="length_mm", columns="specimen", values="cycles")
    specimens, last, rows = cycles.columns, cycles.index[-1], []
    if options.shuffle is not None:
        specimens = pd.Index(np.random.default_rng(options.shuffle).permutation(specimens))
    # The CRPS asks about far tails, which carry none of it.
    warnings.filterwarnings("ignore", "At time .* further into the tail")
    for fold in range(options.folds):
        left_out = specimens[fold :: options.folds]
        unseen = table["specimen"].isin(left_out)
        for length in options.lengths:
            rows += [("regression", length, *each) for each in regression(cycles, left_out, length)]
        for name in options.models:
            settings = {"law.width": WIDTH_MM}
            if options.states and "switching" in name:
                settings["environment.states"] = options.states
            fit = db.Model.named(name, settings).fit(table[~unseen], seed=fold)
            print(f"Fold {fold + 1}, {name}. {fit.diagnostics}", flush=True)
            for length in options.lengths:
                lives = fit.remaining_life(table[unseen & (table["length_mm"] <= length)], last)
                for k, unit in enumerate(left_out):
                    # Specimens with no record yet all have one forecast.
                    if k == 0 or length > cycles.index[0]:
                        life = lives[str(unit)]
                    outcome = cycles.loc[last, unit] - cycles.loc[length, unit]
                    rows.append((name, length, *score(life, outcome)))
            own = [row[2:] for row in rows if row[0] == name]
            print("  Mean CRPS and coverage so far:", np.mean(own, axis=0).round(2), flush=True)

    results = pd.DataFrame(rows, columns=["model", "from mm", "CRPS", "covered"])
    means = results.groupby(["model", "from mm"], sort=False).mean().unstack()
    ratios = means["CRPS"] / means["CRPS"].loc["regression"]
    print(means["CRPS"].round().assign(ratio=ratios.mean(axis=1).round(3)).to_string())
    print("Coverage of the 90% intervals")
    print(means["covered"].assign(all=means["covered"].mean(axis=1)).round(2).to_string())


if __name__ == "__main__":
    main()
