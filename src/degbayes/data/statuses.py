"""The words and codes that say whether a unit has failed."""

import re
from enum import IntEnum

import numpy as np
import pandas as pd

from degbayes.data.spelling import MISSING
from degbayes.data.table import SAMPLE_ROWS, Ints, Table, TableCells
from degbayes.data.vocabulary import any_of, fold


class Mark(IntEnum):
    """What a status cell says."""

    BLANK = 0
    UNKNOWN = 1
    RUNNING = 2
    FAILED = 3
    FOUND_FAILED = 4


_PHRASES = {
    Mark.FAILED: """f, fail, failed, fails, failure, event, exact, dead, died, death, broken, broke,
        fractured, fracture, ruptured, uncensored, not censored, ausfall, ausgefallen, defekt,
        bruch, défaillant, défaillance, panne, en panne, rompu, fallo, falla, fallado, falha,
        falhou, guasto, rotto, defect, отказ, 故障, 失效, 고장""",
    Mark.RUNNING: """s, c, running, still running, run, working, ok, okay, good, pass, passed,
        alive, intact, operating, operational, active, in service, survived, survivor, surviving,
        suspended, suspension, susp, censored, censor, cens, right, right censored, runout, run out,
        unfailed, not failed, did not fail, no failure,
        removed, withdrawn, läuft, in betrieb, intakt, zensiert,
        durchläufer, censuré, en service, censurado, suspendido, suspenso, funcionando, censurato,
        исправен, 正常, 截尾, 删失, 打ち切り, 정상""",
    Mark.FOUND_FAILED: """found failed, found broken, found dead, failed before, failed by, left,
        left censored, interval, interval censored""",
    Mark.UNKNOWN: "unknown, not inspected, not checked",
}
_WORDS = {fold(word): mark for mark, words in _PHRASES.items() for word in words.split(",")}
_YES = "1 yes y true t x ja j wahr oui vrai si sim verdadero да 是"
_NO = "0 no n false nein falsch non faux nao falso nee нет 否"
_CODES = {fold(word): words is _YES for words in (_YES, _NO) for word in words.split()}

_SAYS_FAILED = any_of("""fail failed failure event dead died death broken fractured observed
    uncensored ausfall ausgefallen defekt defaillance defaillant panne fallo falla falha guasto
    отказ *故障* *失效* *고장*""")
_SAYS_RUNNING = any_of("""censored suspended suspension running runout survived survivor alive
    working ok pass passed intact unfailed zensiert censurado *截尾* *删失*""")
_NEGATION = any_of("not no non free without nicht kein")
_STATUS = any_of("""status state outcome censor censoring cens delta zustand etat statut estado
    stato статус состояние *状态* *状態* *상태*""")


def split_status(status: str) -> tuple[str, tuple[str, ...]]:
    """Split ``"NAME=1,2"`` into the column's name and the values that mean failed."""
    found = re.fullmatch(r"([^=(\[]+)=([^=]+)", str(status))
    if not found:
        return str(status), ()
    return found[1].strip(), tuple(_key(value) for value in found[2].split(","))


def is_status_name(name: str) -> bool:
    """Tell whether a column's name speaks of failing, surviving or a status."""
    return any(words.search(fold(name)) for words in (_SAYS_FAILED, _SAYS_RUNNING, _STATUS))


def is_status_word(cell: str) -> bool:
    """Tell whether a cell is a word, not a mere letter, for failed or running."""
    return len(cell) > 2 and fold(cell) in _WORDS


def sampled_keys(table: Table, column: int) -> set[str]:
    """Return the distinct values in a sample of a column, folded for comparing."""
    step = len(table) // (10 * SAMPLE_ROWS) + 1
    return {_key(cell) for cell in table.text(table.at[::step, column]).unique()} - {""}


def are_words(keys: set[str]) -> bool:
    """Tell whether most values are words for failed or running."""
    known = keys & _WORDS.keys()
    return 2 * len(known) > len(keys) or any(len(word) > 5 for word in known)


def are_codes(keys: set[str]) -> bool:
    """Tell whether all values are ways to say yes and no."""
    return bool(keys) and keys - {"f"} <= _CODES.keys()


def looks_like_status(table: Table, column: int) -> bool:
    """Tell whether a column seems to mark failures."""
    if table.numeric[column] and not is_status_name(table.names[column]):
        return False
    keys = sampled_keys(table, column)
    return are_words(keys) or (are_codes(keys) and is_status_name(table.names[column]))


def read_marks(
    cells: TableCells, name: str, failed: tuple[str, ...], notes: list[str], flag: bool = True
) -> Ints:
    """Read a status column as `Mark` values.

    Parameters
    ----------
    cells : TableCells
        The column.
    name : str
        Its name, which gives the sense of yes and no.
    failed : tuple of str
        The values that mean failed, if the user said.
    notes : list of str
        The meaning given to each value is added to it.
    flag : bool
        Whether ``--status`` applies to this column, and so can be offered as a remedy.
    """
    codes, distinct = pd.factorize(cells.text)
    keys = [_key(cell) for cell in distinct]
    present = set(keys) - {""}
    marks = _as_stated(present, failed) if failed else _as_written(present, _sense(name))
    if failed and len(present) > 1 and max(marks.values()) < Mark.FAILED:
        raise cells.error(
            ~cells.missing,
            f"{name!r} holds values such as {{}}, but never {failed[0]!r}. Correct --status.",
        )
    if (unclear := np.array([key not in marks and key != "" for key in keys])[codes]).any():
        value = "1" if "1" in present else "VALUE"
        remedy = f', or name the value that means failed with --status "{name}={value}"' * flag
        if are_codes(present):
            raise cells.error(
                unclear,
                f"{{}} in {name!r} could mean failed or still running. Call the column 'failed' "
                f"or 'censored', whichever a 1 or a yes means{remedy}.",
            )
        raise cells.error(
            unclear,
            f"{{}} in {name!r} is not a known status. "
            f"Write failed, found failed or running{remedy}.",
        )
    spelt = dict(zip(keys, distinct, strict=True))
    said = [f"{spelt[key]!r} is {_spell(marks[key])}" for key in sorted(present)[:8]]
    notes.append(f"The status is {name!r}: {', '.join(said) or 'it is blank throughout'}.")
    return np.array([marks.get(key, Mark.BLANK) for key in keys], np.int8)[codes]


def _spell(mark: Mark) -> str:
    return mark.name.lower().replace("_", " ")


def _key(cell: str) -> str:
    cell = cell.strip()
    if cell in MISSING:
        return "unknown" if cell == "?" else ""
    if number := re.fullmatch(r"(-?\d+)(?:[.,]0*)?", cell):
        return number[1]
    return fold(cell) or cell


def _sense(name: str) -> Mark | None:
    """Tell what a yes means in a column of this name."""
    words = fold(name)
    if legend := re.search(r"\b1\s*[=:]\s*([^\W\d][^\d,;/)\]]*)", name):
        mark = _WORDS.get(fold(legend[1]))
        return mark if mark in (Mark.FAILED, Mark.RUNNING) else None
    failed, running = _SAYS_FAILED.search(words), _SAYS_RUNNING.search(words)
    if bool(failed) == bool(running) or _NEGATION.search(re.sub(r"\byes no\b", "", words)):
        return None
    if re.search(r"\b(left|interval|found)\b", words):
        return Mark.FOUND_FAILED if failed else None
    return Mark.FAILED if failed else Mark.RUNNING


def _as_stated(present: set[str], failed: tuple[str, ...]) -> dict[str, Mark]:
    words = {word: mark for word, mark in _WORDS.items() if len(word) > 1}
    return {key: Mark.FAILED if key in failed else words.get(key, Mark.RUNNING) for key in present}


def _as_written(present: set[str], sense: Mark | None) -> dict[str, Mark]:
    marks = {key: _WORDS[key] for key in present & _WORDS.keys()}
    if not present & {"right", "interval"}:  # It may have left the test.
        marks.pop("left", None)
    if Mark.FAILED not in marks.values():  # It may have been removed because it failed.
        marks.pop("removed", None)
    codes = {key: _CODES[key] for key in present & _CODES.keys()}
    if codes:  # Beside T or N, an F is false and an S may be "sí".
        marks = {key: mark for key, mark in marks.items() if len(key) > 1 or not key.isascii()}
        codes |= {"f": False} if {"t", "f"} <= present else {}
    elif present == {"f"} and sense is Mark.FAILED:
        return {}
    if sense is not None:
        other = Mark.FAILED if sense is Mark.RUNNING else Mark.RUNNING
        marks |= {key: sense if yes else other for key, yes in codes.items()}
    return marks
