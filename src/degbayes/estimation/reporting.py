"""Tables of draws, and the cautions that go with them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from degbayes.errors import ConvergenceWarning, DegbayesWarning
from degbayes.kernels.compiling import Floats
from degbayes.posterior.diagnostics import Diagnostics
from degbayes.prediction.arguments import as_interval
from degbayes.prediction.laws.predictive import Band, central_ends


def unconverged(label: str, diagnostics: Diagnostics) -> list[DegbayesWarning]:
    """The caution that a failed check earns, if one failed."""
    words = (
        f"The {label} fit did not converge: {'; '.join(diagnostics.problems)}. Do not rely on "
        "results from it; try more draws (--draws), or firmer priors."
    )
    return [] if diagnostics.converged else [ConvergenceWarning(words)]


def describe(where: Mapping[str, float | str]) -> str:
    """Stresses or covariates as they are typed."""
    return ", ".join(f"{k}={v}" if isinstance(v, str) else f"{k}={v:g}" for k, v in where.items())


def band_of(draws: Floats, interval: float) -> Band:
    """The mean and a central interval over the last axis."""
    ends = central_ends(draws, as_interval(interval))
    return Band(draws.mean(axis=-1), *ends)


def summarise(listed: Mapping[str, tuple[Floats, str, str]], interval: float) -> pd.DataFrame:
    """Mean, sd, median and central interval, from each parameter's draws, unit and meaning."""
    shares = [0.5, (1 - interval) / 2, (1 + interval) / 2]
    rows = {
        name: (x.mean(), np.std(x - x[0], ddof=1), *np.quantile(x, shares), unit, meaning)
        for name, (x, unit, meaning) in listed.items()
    }
    names = ["mean", "sd", "median", "lower", "upper", "unit", "meaning"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=names).rename_axis("parameter")
