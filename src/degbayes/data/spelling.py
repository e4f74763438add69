"""How people spell numbers, dates and missing values.

The patterns keep to the syntax that Python and Arrow share.
"""

import re

_MARKERS = (
    *("", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "?", "na", "n/a", "n.a.", "n.a"),
    *("#n/a", "<na>", "nan", "NaN", "NaT", "null", "none", "missing", "not measured", "k.A."),
)
MISSING = sorted({spell(m) for m in _MARKERS for spell in (str, str.upper, str.lower, str.title)})

SHEET_ERROR = r"#(?:N/A|(?:DIV/0|REF|VALUE|NUM|NULL)!|NAME\?)"

# Thousands separators that cannot be taken for a decimal mark.
GAPS = " \u00a0\u2009\u202f'\u2019"
_SIGNS = "-+\u2212"
NUMBER = rf"[{_SIGNS}]?[.,]?\d+(?:[.,]\d+|[{GAPS}]\d{{3}})*\.?(?:[eE][-+]?\d+)?"
MEASURE = "(?:[°º] ?[CFK]|deg ?[CF]|% ?RH|[A-Za-z%°µμΩ℃℉][A-Za-z%°µμΩ/²]{0,9})"

_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]*"
CLOCK = r"\d+:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?"
_TIME_OF_DAY = rf"(?:(?:T|,? +){CLOCK} ?(?:[AaPp][Mm])? ?(?:Z|UTC|[-+]\d\d:?(?:\d\d)?)?)?"
YEAR_FIRST = rf"(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?{_TIME_OF_DAY}|(?:19|20)\d\d-\d\d)"
YEAR_LAST = rf"(\d\d?)([-/.])(\d\d?)[-/.](\d{{4}}|\d\d)({_TIME_OF_DAY})"
MONTH_NAMED = (
    rf"(?:(?:\d\d?\.?[- /]?{_MONTH}\.?,?[- /]?|{_MONTH}\.? \d\d?,? )(?:\d{{4}}|\d\d){_TIME_OF_DAY})"
)
DATE = f"{YEAR_FIRST}|{YEAR_LAST}|{MONTH_NAMED}"

# How a table of failures writes "later than", "earlier than" and "never".
AFTER, BEFORE = "(?:>=?|≥)", "(?:<=?|≤)"
ENDLESS = r"\+?(?:(?i:inf|infinity)|∞)"

_WIDE = "[\uff10-\uff19][\uff0c\uff0e\uff10-\uff19]*"

# What a time or a level may look like. It only finds the table; reading is stricter.
_QUALIFIED = rf"(?:{AFTER}|{BEFORE}|~)? ?{NUMBER}(?: ?{MEASURE})?(?: ?[+*?])?"
VALUE = f"{_QUALIFIED}|{DATE}|{CLOCK}|{ENDLESS}|{_WIDE}"
_VALUE = re.compile(VALUE, re.ASCII)


def is_value(cell: str) -> bool:
    """Tell whether a cell looks like a number or a date."""
    return _VALUE.fullmatch(cell.strip()) is not None


def count(number: int, noun: str) -> str:
    """Write "1 row" or "2 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
