"""Results that are tables."""

import html
import os
from pathlib import Path

import pandas as pd

from degbayes.data.export import frame_to_csv
from degbayes.files import write_text


class Tabular:
    """A result that shows as a table in a notebook, and converts to a data frame or to CSV."""

    def to_frame(self) -> pd.DataFrame:
        """The result as a data frame."""
        raise NotImplementedError

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write :meth:`to_frame` as CSV, in which no name can run as a spreadsheet's formula."""
        frame = self.to_frame()
        write_text(Path(path), frame_to_csv(frame.reset_index(drop=frame.index.names == [None])))

    @property
    def _title(self) -> str:
        return ""

    def _in_words(self) -> str:
        table = self.to_frame().to_string(float_format="{:.4g}".format, max_rows=40)
        cautions = (f"Caution: {each}" for each in getattr(self, "cautions", ()))
        return "\n".join(filter(None, [self._title, table, *cautions]))

    def _repr_html_(self) -> str:
        table = self.to_frame().to_html(float_format="{:.4g}".format, max_rows=60)
        cautions = (
            f"<p><b>Caution:</b> {html.escape(c)}</p>" for c in getattr(self, "cautions", ())
        )
        # These classes keep a notebook from reading a name with dollar signs as mathematics.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}<p>{html.escape(self._title)}</p>{table}{''.join(cautions)}</div>"


class Summarised(Tabular):
    """A fit, whose table is its summary."""

    def summary(self, interval: float = 0.9) -> pd.DataFrame:
        """A row for each parameter."""
        raise NotImplementedError

    def to_frame(self) -> pd.DataFrame:
        """The :meth:`summary`."""
        return self.summary()

    @property
    def _title(self) -> str:
        return " ".join(
            [repr(self).partition("\n")[0] + ".", str(getattr(self, "diagnostics", ""))]
        )
