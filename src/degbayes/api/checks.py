"""What the checks of a fit found."""

from dataclasses import dataclass

import pandas as pd

from degbayes.checks import backtest, sensitivity
from degbayes.data.tabular import Tabular
from degbayes.phrases import percent


class Backtest(Tabular):
    """Forecasts of what was cut off each record. Get one from :meth:`Fit.backtest`.

    Attributes
    ----------
    coverage : float
        The share of units whose growth fell within their interval.
    crps : float
        The mean continuous ranked probability score, in level per unit time; lower is better.
    p_misses, p_bias : float
        How likely the model makes so many misses, and forecasts so far to one side. Both allow
        for the parameters that the units share.
    passed : bool
        Whether both are at least 0.01.
    cautions : tuple of str
        Reasons to doubt the backtest itself.
    """

    def __init__(self, scored: backtest.Scored, interval: float, sign: int) -> None:
        self._table, self.p_misses, self.p_bias, self.cautions = scored
        self.interval, self._sign = interval, sign
        self.coverage, self.crps = (float(self._table[key].mean()) for key in ("covered", "crps"))
        self.passed = min(self.p_misses, self.p_bias) >= backtest.FAILS_BELOW

    def __repr__(self) -> str:
        return self._in_words()

    @property
    def verdict(self) -> str:
        """What it found, in words."""
        table = self._table
        words = (
            f"Refitted to records cut short, its {percent(self.interval)} intervals hold the later "
            f"growth of {table['covered'].sum()} of {len(table)} units"
        )
        if self.p_bias < backtest.FAILS_BELOW:
            faster = self._sign * (table["pit"].mean() - 0.5) > 0
            return f"{words}, and units degraded {'faster' if faster else 'slower'} than forecast."
        return f"{words}, {'which chance can explain' if self.passed else 'which is too few'}."

    _title = verdict

    def to_frame(self) -> pd.DataFrame:
        """For each unit, its mean rate of growth after the age ``cut_at``, and the forecast of it.

        ``pit`` is the forecast's distribution function at the ``observed`` rate.
        """
        return self._table.copy()


@dataclass(frozen=True, eq=False, repr=False)
class Checks(Tabular):
    """Whether a model fits. Get one from :meth:`Fit.check`.

    Attributes
    ----------
    model : str
        Its name.
    paths : DataFrame
        For each figure of the records: its ``observed`` value, the range that holds 90% of
        simulated fleets, a two-sided ``p_value``, whether it ``passed``, and any ``finding``.
    sensitivity : DataFrame
        For each parameter, and for an early probability of failure if a threshold is known: its
        power-scaling ``sensitivity`` to the priors, the ``shift`` of its mean in posterior sd if
        they count half as much, and whether it is ``sensitive``.
    backtest : Backtest or None
        If one was asked for, and could be made.
    notes : tuple of str
        What could not be checked, and why.
    earlier : tuple of str
        What the fit failed before, and these checks did not find: as a rule, a backtest.
    """

    model: str
    paths: pd.DataFrame
    sensitivity: pd.DataFrame
    backtest: Backtest | None = None
    notes: tuple[str, ...] = ()
    earlier: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return self._in_words()

    @property
    def passed(self) -> bool:
        """Whether there were checks, and all passed. A model that passes may still be wrong."""
        return bool(self._outcomes) and all(self._outcomes) and not self.earlier

    @property
    def _outcomes(self) -> list[bool]:
        return [*self.paths["passed"], *([self.backtest.passed] if self.backtest else [])]

    @property
    def misfits(self) -> tuple[str, ...]:
        """What failed, in words."""
        found, failed = [], self.paths[~self.paths["passed"].astype(bool)]
        if len(failed):
            found.append(
                f"{self.model} does not describe these records: {'; '.join(failed['finding'])}. "
                "Its forecasts may be wrong by more than their intervals say."
            )
        if self.backtest and not self.backtest.passed:
            found.append(f"{self.model} fails its backtest. {self.backtest.verdict}")
        return (*found, *self.earlier)

    @property
    def cautions(self) -> tuple[str, ...]:
        """The misfits, and any doubts about the priors or the backtest."""
        found = list(self.misfits)
        if self.sensitivity["sensitive"].get(sensitivity.EARLY_LIFE, False):
            found.append(
                f"Under {self.model}, the chance of an early failure depends on the priors. See "
                "that they are ones you believe, or add units."
            )
        return (*found, *(self.backtest.cautions if self.backtest else ()))

    @property
    def verdict(self) -> str:
        """How many checks passed, in words."""
        passed = self._outcomes
        words = f"{self.model} passes {sum(passed)} of {len(passed)} checks against the records."
        words = words if passed else f"The readings are too few to check {self.model}."
        return " ".join([words + " It failed an earlier one." * bool(self.earlier), *self.notes])

    _title = verdict

    def to_frame(self) -> pd.DataFrame:
        """The checks of the paths."""
        return self.paths.copy()
