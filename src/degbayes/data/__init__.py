"""Files and data frames to checked, immutable records."""

from degbayes.data.reader import read_inspections, to_csv
from degbayes.data.records import Columns, Design, Inspections

__all__ = ["Columns", "Design", "Inspections", "read_inspections", "to_csv"]
