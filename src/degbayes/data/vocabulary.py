"""What a column's name says about its contents, in the commoner languages."""

import re
import unicodedata
from collections.abc import Iterable
from enum import Enum, auto
from functools import lru_cache


class Meaning(Enum):
    """What a column holds, going by its name."""

    UNIT = auto()
    LABEL = auto()  # "id" or "no", which may number the units or only the rows.
    AGE = auto()
    DATE = auto()
    LEVEL = auto()
    OTHER = auto()
    UNKNOWN = auto()


def fold(name: str) -> str:
    """Reduce a name to lower-case words without accents, for comparing."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID)", " ", unicodedata.normalize("NFKD", name))
    bare = "".join(letter for letter in name if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W\d_]+|\d+|#", unicodedata.normalize("NFC", bare).casefold()))


def unbracketed(name: str) -> str:
    """Fold the part of a name before any bracket, which usually holds a unit of measure."""
    return fold(re.sub(r"[(\[].*", "", name))


def any_of(words: str) -> re.Pattern[str]:
    """Match whole words or their plurals; a word that begins or ends with * may be a part."""
    patterns = [
        ("" if word.startswith("*") else r"\b")
        + fold(word)
        + ("" if word.endswith("*") else r"s?\b")
        for word in words.split()
    ]
    return re.compile("|".join(patterns))


_SUMMARY = """total subtotal sum mean average avg median sd std stdev stddev min max minimum maximum
    count summe gesamt mittelwert moyenne somme media promedio итого среднее *合计* *合計* *平均*"""
_SUMMARY_LABELS = frozenset(
    spell(word) + end
    for word in (*_SUMMARY.replace("*", "").split(), "grand total", "std dev", "standard deviation")
    for spell in (str, str.upper, str.title, str.capitalize)
    for end in ("", ":", ".")
)
MEASURE_SYMBOLS = frozenset(
    """mm cm um µm μm nm km in inch inches mil mils mg kg % pct percent ppm ohm ohms kohm Ω kΩ mΩ mV
    kV mA mAh Ah Wh mW kW Hz dB Pa kPa MPa bar psi lm mm/s °C h hr hrs hours min minutes sec seconds
    days weeks months years cycles""".split()  # noqa: SIM905
)
_KIND = re.compile(
    r"parameter|variable|metric|measurand|characteristic|uom|\w+ units?|units? of .+"
)
_OTHER = any_of("""temp temperatur* humidity feuchte* stress load pressure threshold limit
    tolerance uncertainty error sd std stdev initial nominal operator inspector technician prufer
    note comment* remark* bemerkung* kommentar* status state flag failed censored
    index row unnamed interval previous install* uom
    температура *温度* *备注* *備考*""")
_DATE = any_of("""date datetime timestamp dated *datum fecha dato tarih дата *日期* *日付*
    *日時* *날짜*""")
_AGE = any_of("""time age hour hr cycle kcycle kilocycle megacycle day week month year yr minute
    second elapsed duration runtime uptime exposure mileage odometer mile revolution flight
    *zeit alter *stunde *stunden *zyklen zyklus *lastwechsel *lastspiel* *dauer tag tage wochen
    monate jahr jahre temps heure jour duree semaine mois annee tiempo hora ciclo dia edad meses ano
    tempo ore cicli giorni idade tijd uren dagen cycli tid timmar timer czas godziny cykle cas aika
    zaman sure saat время часы циклы наработка возраст сутки *时间* *時間* *小时* *循环* *周期*
    *サイクル* *日数* *시간*""")
_AGE_SYMBOL = any_of("t h d s sec min km")
_LEVEL = any_of("""level degradation wear crack length depth drift loss increase decrease change
    thickness resistance capacity capacitance damage corrosion vibration growth value reading
    measurement measured signal response *verschleiss* riss* *lange *tiefe *dicke *wert messung
    abnutzung *widerstand niveau usure fissure longueur profondeur epaisseur valeur mesure nivel
    desgaste grieta longitud profundidad espesor valor medida degradacion livello usura cricca
    lunghezza valore misura comprimento slijtage waarde lengte slitage varde zuzycie wartosc poziom
    dlugosc износ уровень значение длина глубина толщина *磨损* *摩耗* *裂纹* *亀裂* *き裂* *长度*
    *長さ* *退化* *劣化* *测量值* *測定値* *마모* *길이* *측정값*""")
_UNIT = any_of("""unit specimen sample serial sn item device dut component part asset subject
    machine equipment coupon einheit probe proben* prufling *bauteil* gerat* seriennummer unite
    eprouvette echantillon piece unidad probeta muestra pieza equipo unita provino campione unidade
    amostra eenheid monster proefstuk enhet prov probka jednostka vzorek numune образец изделие
    деталь *试样* *试件* *样品* *样本* *单元* *设备* *試験片* *試料* *ユニット* *시편* *시료*""")
_OCCASION = any_of("inspection visit observation obs record entry line step sequence")
_QUANTITY = any_of("""voltage current power output volt ohm amp weight mass width height diameter
    size area volume force torque speed flow rate strength hardness efficiency""")
_LABEL = any_of("id no nr num number name label nummer numero nom nombre номер *编号* *番号* #")
_START = any_of("""start started begin install* commission* entry entered *beginn* inbetriebnahme*
    einbau* debut inicio inizio *开始* *開始*""")
_YEAR = any_of("year jahr annee ano anno jaar год")
_DATE_PART = any_of("month week weekday")
_AMBIENT = any_of("temp temperatur* humidity feuchte* index row unnamed температура *温度*")
_MEASURES = {
    "seconds": any_of("second sec sekunden"),
    "minutes": any_of("minute minuten"),
    "hours": any_of("hour hr h *stunden heure hora ore uren часы *小时*"),
    "days": any_of("day d tage jour dia giorni dagen сутки *日数*"),
    "weeks": any_of("week wochen semaine semana"),
    "months": any_of("month monate mois meses"),
    "years": any_of("year yr jahre annee ano"),
    "cycles": any_of("cycle *zyklen *lastwechsel ciclo cicli циклы *サイクル*"),
    "kilocycles": any_of("kcycle kilocycle"),
    "megacycles": any_of("mcycle megacycle"),
    "kilometres": any_of("km kilometer kilometre"),
    "miles": any_of("mile"),
}
_SUMMARY_NAME = re.compile(rf"(?:grand |overall )?(?:{any_of(_SUMMARY).pattern})(?: dev\w*)?")


@lru_cache(maxsize=1024)
def meaning(name: str) -> Meaning:
    """Tell what a column of this name holds. A part in brackets counts only if the rest is mute."""
    words = unbracketed(name)
    labelled = _LABEL.search(words)
    if _OTHER.search(words) or "since last" in words:
        return Meaning.OTHER
    if _AGE.search(words) and not _DATE.search(words):
        return Meaning.OTHER if re.search(r"\bunits?$", words) else Meaning.AGE
    if _DATE.search(words):
        return Meaning.DATE
    if _LEVEL.search(words):
        return Meaning.OTHER if labelled or re.search(r"\bunits?$", words) else Meaning.LEVEL
    if labelled:
        return _labelled(words)
    if words == "s n" or (_UNIT.search(words) and not _QUANTITY.search(words)):
        return Meaning.UNIT
    if words in ("t", "t h", "t s") and not re.search(r"°|\b[CK]\b", name):
        return Meaning.AGE
    bracketed = fold("".join(re.findall(r"[(\[].*", name)))
    if _AGE.fullmatch(bracketed) or _AGE_SYMBOL.fullmatch(bracketed):
        return Meaning.AGE
    return Meaning.UNKNOWN


def _labelled(words: str) -> Meaning:
    if _UNIT.search(words):
        return Meaning.UNIT
    return Meaning.OTHER if _OCCASION.search(words) else Meaning.LABEL


def speaks_of_age(before: str, after: str) -> bool:
    """Tell whether the words around a number, as in "250 h" or "t=250", make it an age."""
    before, after = fold(before), fold(after)
    return bool(_AGE.search(f"{before} {after}") or _AGE_SYMBOL.search(after) or before == "t")


def time_measure(name: str) -> str | None:
    """Tell what a column of ages counts, if its name says: hours, days, cycles and so on."""
    found = [measure for measure, words in _MEASURES.items() if words.search(fold(name))]
    return found[0] if len(found) == 1 else None


def names_a_kind(name: str) -> bool:
    """Tell whether a column, such as "parameter" or "time unit", says what a row's numbers are."""
    return _KIND.fullmatch(fold(name)) is not None and meaning(name) is not Meaning.UNIT


def is_start(name: str) -> bool:
    """Tell whether a name, such as "installed", speaks of when a unit was new."""
    return _START.search(fold(name)) is not None or "in service" in fold(name)


def is_quantity(name: str) -> bool:
    """Tell whether a name is that of something measured, and so not that of a unit."""
    return meaning(name) is Meaning.LEVEL or _QUANTITY.search(fold(name)) is not None


def is_calendar(name: str) -> bool:
    """Tell whether a name, such as "year", may be a part of a date as well as an age."""
    return is_year(name) or _DATE_PART.search(fold(name)) is not None


def is_year(name: str) -> bool:
    """Tell whether a name speaks of years."""
    return _YEAR.search(fold(name)) is not None


def is_ambient(name: str) -> bool:
    """Tell whether a column, such as a temperature, changes for reasons other than degradation."""
    return _AMBIENT.match(fold(name)) is not None


def summaries(units: Iterable[str]) -> list[str]:
    """Pick the names, such as "Mean", that sum up other rows. Max or SD alone may be a name."""
    found = sorted(_SUMMARY_LABELS.intersection(units))
    return [] if len(found) == 1 and fold(found[0]) in ("max", "min", "sd", "media") else found


def is_summary(name: str) -> bool:
    """Tell whether a row or column of this name sums up the others."""
    return _SUMMARY_NAME.fullmatch(unbracketed(name)) is not None
