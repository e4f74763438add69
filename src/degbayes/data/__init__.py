"""Files and data frames to checked, immutable records.

Reading has two steps. `sources.read_table` turns any source into a `Table` of text cells with
row numbers. `layouts`, `readings` and `design` then turn that table into `Inspections`.
"""

from degbayes.data.export import to_csv
from degbayes.data.failures import Failures
from degbayes.data.histories import Histories
from degbayes.data.reader import read_inspections
from degbayes.data.records import Columns, Design, Inspections

__all__ = [
    "Columns",
    "Design",
    "Failures",
    "Histories",
    "Inspections",
    "read_inspections",
    "to_csv",
]
