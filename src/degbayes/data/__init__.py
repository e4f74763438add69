"""Files and data frames to checked, immutable records."""

from degbayes.data.records import Columns, Design, Inspections

__all__ = ["Columns", "Design", "Inspections"]
