"""What any ranking of fits offers."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from degbayes.data.tabular import Tabular
from degbayes.prediction.comparison.ranking import Ranking

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Ranked[F](Tabular):
    """Fits, best first, with their scores and stacking weights."""

    def __init__(self, fits: Mapping[str, F], ranking: Ranking) -> None:
        self._ranking = ranking
        self.table, self.by_unit, self.notes, self.cautions = ranking
        self.fits = {name: fits[name] for name in self.table.index}

    def __repr__(self) -> str:
        return "\n".join([self.table.round(2).to_string(), *self.notes, *self.cautions])

    @property
    def _title(self) -> str:
        return " ".join(["Models, ranked by how well they predict a unit left out.", *self.notes])

    @property
    def best(self) -> F:
        """The fit with the highest ``elpd``."""
        return next(iter(self.fits.values()))

    @property
    def weights(self) -> "pd.Series[float]":
        """The stacking weight of each fit."""
        return self.table["weight"]

    def to_frame(self) -> pd.DataFrame:
        """A copy of ``table``."""
        return self.table.copy()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw how far each model is behind the best."""
        from degbayes.report.choices import plot_ranking

        return plot_ranking(self.table, self.cautions, ax)
