"""Files and data frames to checked, immutable records.

Reading has two steps. `sources.read_table` turns any source into a `Table` of text cells with
row numbers. `layouts`, `readings` and `design` then turn that table into `Inspections`;
`failure_columns` and `lives` turn it into `Failures`, which `joining` adds to the readings.
`reader`, `failure_reader` and `maxima_reader` each take one kind of record through both steps.
"""

from degbayes.data.export import to_csv
from degbayes.data.failure_reader import holds_failures, read_failures
from degbayes.data.failures import Failures
from degbayes.data.histories import Histories
from degbayes.data.joining import only_failures, with_failures
from degbayes.data.reader import read_inspections
from degbayes.data.records import Columns, Design, Inspections
from degbayes.data.routing import read_records

__all__ = [
    "Columns",
    "Design",
    "Failures",
    "Histories",
    "Inspections",
    "holds_failures",
    "only_failures",
    "read_failures",
    "read_inspections",
    "read_records",
    "to_csv",
    "with_failures",
]
