"""What a column's name says about it."""

import re
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

from hydroflag.schemas.quantity_names import quantity_named


class Role(Enum):
    """What a column holds."""

    STATION = auto()
    TIMESTAMP = auto()
    TIME = auto()  # a whole timestamp, or the time of day that goes with DATE
    DATE = auto()
    TIME_PART = auto()
    DAY_OF_YEAR = auto()
    ZONE = auto()
    VARIABLE = auto()
    VALUE = auto()
    UNIT = auto()
    FLAG = auto()
    LABEL = auto()
    KIND = auto()
    IGNORED = auto()
    OTHER = auto()  # a measurement, if its cells are numbers


class Name(NamedTuple):
    role: Role
    rank: int = 0  # among several columns of one role, the lowest is used
    subject: str = ""  # the key of the variable that a flag, unit, label or kind belongs to


# Best first. Compared without case, spaces or punctuation.
_SYNONYMS = {
    Role.STATION: """station stationid stationcode stationno stationnumber site siteid sitecode
        siteno sitenumber monitoringlocationid locationid locationcode gaugeid gageid boreid wellid
        stn stationname sitename location locationname bore borehole well piezometer messstelle
        estacion estación stazione standort meetpunt locatie peilbuis sensorid staid loc
        estação estacao stacja stanice stasjon""",
    Role.TIMESTAMP: """timestamp timestamps datetime dateandtime timedate datetimestamp tmstamp
        datumzeit datumuhrzeit zeitstempel datumtijd dateheure fechahora datahora
        eventtime sampledatetime observationtime phenomenontime
        measuredat observedat recordedat sampledat epoch unixtime unixtimestamp""",
    Role.TIME: """time sampletime readingtime timeofday hrmin zeit uhrzeit tijd heure hora ora tid
        activitystarttimetime""",
    Role.DATE: "date sampledate readingdate observationdate datum fecha activitystartdate",
    Role.TIME_PART: "year month day hour minute second",
    Role.DAY_OF_YEAR: "doy dayofyear julianday julian jday",
    Role.ZONE: "timezone tz tzcd utcoffset tzoffset gmtoffset activitystarttimetimezonecode",
    Role.VARIABLE: """variable variablecode variablename parameter parametercode parametercd
        parametername param parmcd var determinand analyte characteristicname observedproperty
        quantity metric measure grootheid grandeur resultcharacteristic constituent paramètre
        parametre parámetro parametro sensortype sensor""",
    Role.VALUE: """value result reading measurement datavalue resultvalue val wert waarde valeur
        valor resultmeasurevalue numeriekewaarde meetwaarde messwert valore värde verdi
        resultmeasure""",
    Role.UNIT: """unit units uom unitofmeasure unitcode unitname einheit eenheid
        resultmeasuremeasureunitcode unité unidad enhet parametereinheit resultmeasureunit""",
    Role.FLAG: """sourceflag flag flags qualifier qualifiers quality qualitycode qualityflag qc
        qcflag qccode qa qaqc qual qcode grade gradecode status approval approvallevel
        dataflag dataquality qf qualitylevel stateofvalue statusofvalue prüfstatus kwaliteit
        statut qualification sym symbol qualität kvalitet freigabestatus""",
    Role.LABEL: "label",
    Role.KIND: "type kind",
    Role.IGNORED: """id uuid index idx row rownum rownumber record rec recnum recordnum recordnumber
        uid dbkey no nr num number seq sequence serial serialnumber sn scan line lat lon long lng
        latitude longitude easting northing altitude name source operator observer agency agencycd
        logger device week weekday seconds elapsed elapsedtime recnbr wateryear interpolationtype
        interpolationcode slno srno resulttime validtime méthode continuité epsg srid
        horizontalposition verticalposition""",
}
_EXACT = {
    word: Name(role, rank)
    for role, words in _SYNONYMS.items()
    for rank, word in enumerate(words.split())
}
TIME_PARTS = _SYNONYMS[Role.TIME_PART].split()
TIME_ROLES = (Role.TIMESTAMP, Role.TIME, Role.DATE)

_DAY_ROLES = (Role.DATE, Role.TIME_PART, Role.DAY_OF_YEAR)

VERDICT = re.compile(r"(?i)good|bad|poor|suspect|valid|invalid|provisional|approved|estimated")
DEPTH = re.compile(r"z|(sensor|sample)?depth(m|met(er|re)s?|ft|cm)?")
STATISTIC = re.compile(r"(daily)?(mean|average|mittelwert|m(in|ax)(imum)?)")
_FLAG_WORDS = "flags?|qc|qf|qa|qaqc|qualifiers?|qual|grade|status"
_ONLY_FLAG_WORDS = {"flag", "flags", "qc", "qa", "qaqc", "quality", "data", "code", "final", "qf"}
_QUALITY = ("kwaliteit", "qualitäts", "kvalitets")
_FLAG = re.compile(
    rf"(?:{_FLAG_WORDS}|quality|f)(?: (?:code|flag))? (?P<after>.+)"
    rf"|(?P<before>.+?) (?:(?:{_FLAG_WORDS}|quality)(?: (?:code|flag|agg|control))?"
    r"|code|cd|symbol(?: en)?)"
)
_STATION = re.compile(
    r"(stations?|site|stn|gau?ge|bore(hole)?|well|piezometer|(monitoring)?(location|point)"
    r"|messstellen?|pegel|locatie|meetpunt|estaci[oó]n|esta[cç][aã]o|stazione)"
    r"(id|identifier|identificatie|no|nr|num|number|nummer|code|c[oó]digo|ref|reference|key|triplet"
    r"|(?P<name>name|naam|namn))"
    r"|(c[oó]d(e|igo|ice)?|id)(de|dela)?(site|e?sta(tion|ci[oó]n|[cç][aã]o|zione|cji|nice))"
)
_STATION_AMONG_WORDS = re.compile(
    r"(.* )?(station|(sampl(e|ing)|monitoring|measuring) (point|site|location))"
    r" (number|id|identifier|code|notation)"
    r"|sampling (feature|point|site|location)( name| location)?|(cd|code|id) ?station \w+"
)
# A role's name followed by the form that it is given in: `parameterNameEng`, `EENHEID_CODE`.
_FORM = re.compile(
    r"(?:(?:determinand|parameter|variable|result) (?=unit)|observed property )?"
    r"(.+) (?:code|cd|id|notation|name|label|naam|omschrijving|symbol)(?: eng?)?"
    r"|(?:id|nom|lb) ?(.+)"
)
# Parts of a time that are known only by following the part before them: `mm` may be either.
_SHORT_PARTS = (
    "yyyy yy yr jahr jaar année año ano",
    "mm mo mon mnth monat maand mois mes",
    "dd dy da tag dag jour día dia",
    "hh hr stunde uur",
    "mm mi mn min mins minuut",
    "ss sec sekunde",
)
_PATTERN_AS_NAME = re.compile(r"(y{2,4}mmdd|ddmmy{2,4}|mmddy{2,4})(t?hh(?:mm(?:ss)?)?)?")
_CLOCK_AFTER_DAY = ("hhmm", "hhmmss", "hourminute", "hrmn")
_UNIT_OF = re.compile(r"units? (?P<after>.+)|(?P<before>.+) (?:units?|uom)")
_NOT_MEASURED = re.compile(
    r".* (id|no|nr|number|name|serial)|unnamed \d+|.* qc tests|index level \d+|id .*"
    r"|(.* )?(logger|row|record|device|serial|sample|value|object|(data)?source)(id|no|nr|number)"
    r"|(logger|device|sensor) (ref|code)"
    r"|(.* )?(gps|l(at|ong)itud(e|ine)?|(?<!level )lat|lon|(east|north)ing|notes?|comments?"
    r"|remarks?|description)( .*)?"
    r"|.*(nummer|opmerking|bemerkung|co[oö]rdina+te?)|[xy] (wgs|utm|coord).*|(utm|coord\w*) [xy]"
)
_TIME_SUFFIX = re.compile(r"(utc|gmt|z|local|iso|iso8601|unix|epoch|ms|s|[a-z]{1,2}[sd]t)\d*")
_QUANTITY = re.compile(
    r"(water)?(level|stage|depth|head|flow|discharge|temp|temperature|turbidity|conductivity|ph"
    r"|salinity|pressure|rain|rainfall|dissolvedoxygen|nitrate|chlorine|value)"
)
_BRACKETS = re.compile(r"(.*?\S)\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\])", re.DOTALL)
_WIDE_BRACKETS = {0xFF08: "(", 0xFF09: ")"}
_LENGTH = r"ft|feet|in|inch|inches|(?:milli|centi)?met(?:er|re)s?|[cm]?m"
_UNIT = re.compile(
    r"(?![ud]/s$)[^:]*[/%°ºµμ²³‰][^:]*|-|[mck]?m|m ?[23]"
    rf"|({_LENGTH})"
    r"( ?(ahd|a?m?sl|nap|taw|ngf|a[os]d|bgl|bgs|btoc|h2o|navd ?88|ngvd ?29))?"
    r"|[mc]mh2o|mmhg|(deg(rees?)?[ _.]?|o)?([cfk]|celsius|fahrenheit)|deg(rees)?|[nf]tu"
    r"|fnu|rfu|psu|pp[mbt]|psi|[hk]?pa|[md]?bar|m?v|volts?|m?a|ph( units?)?|s\.?u\.?|cfs|cms"
    r"|cu[ms]ecs?|mgd|gpm|m?l|[mk]?g|s|ms|us|percent|pct|counts?|units?|none|.+ ?(\^-?\d|-[123])",
    re.IGNORECASE,
)
# Units that are never a word or a place, as `A`, `US` and `u/s` may be.
SURE_UNIT = re.compile(
    r"(?:°[CF]|%|(?:[cm]?m(?! ?H[g2])|ft|mV|[hk]Pa|[FN]TU"
    r"|[uµμm](?:S/cm|g/[Ll])|m[3³]/(?:s|m³)|[Ll]/s)\b)"
)
_UNIT_SUFFIX = re.compile(
    r"(?:temp|temperature)[._ ]((?:deg|°)?[cf])$"
    r"|[a-z]{2}[._ ]([uµμm]S[._ /]?cm|[muµμ]g[._ /]?L|m3[._ /]s)$"
    r"|(?:[a-z]{2}|^[qh])(?<![._ ]per)"
    r"[._ ]([cm]?m|ft|[fn]tu|cfs|m3s|cumecs|psi|[hk]pa|mbar|psu|°[cf])$",
    re.IGNORECASE,
)
_BRACKETED_LENGTH = re.compile(rf"\(((?!in )(?:{_LENGTH}))(?: [^()]*)?\)")
_INDIRECT_UNIT = re.compile(r"%.*|percent.*|pct.*|m?v", re.IGNORECASE)
_CUSTOMARY_UNIT = re.compile(
    r"(ft|feet|inch|cfs|cusec|mgd|gpm|psi).*|in|(deg\w*|[°ºo])?[ _.]?f(ahrenheit)?", re.IGNORECASE
)


def is_unit(text: str) -> bool:
    return len(text) < 60 and _UNIT.fullmatch(text.strip("()[] ")) is not None


def is_indirect(unit: str) -> bool:
    """Whether a unit makes another measurement, as oxygen in % or pH in mV, not another scale."""
    return _INDIRECT_UNIT.fullmatch(unit) is not None


def unit_rank(unit: str) -> tuple[bool, bool, bool, int, str]:
    """Rank a unit. Of columns that differ only in unit, the lowest goes by the bare name."""
    return bool(unit), is_indirect(unit), bool(_CUSTOMARY_UNIT.fullmatch(unit)), len(unit), unit


@lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, str | None]:
    """Split a heading into name and unit: `level (m)` has one, but `level (upstream)` none."""
    name = name.strip()
    if match := _BRACKETS.fullmatch(name[:200].translate(_WIDE_BRACKETS)):
        inside = re.sub(r"^(en|in|em) (?=[cm]?m\b|\S+/)", "", (match[2] or match[3] or "").strip())
        if inside and (is_unit(inside) or (match[3] and not inside.isdigit())):
            return match[1], inside
    return name, None


@lru_cache(maxsize=4096)
def unit_in_suffix(name: str) -> str:
    """The unit in `Water.Level.ft`, `temp_C` or `Head (m above datum)`, if it is unmistakable."""
    if length := _BRACKETED_LENGTH.search(name[:200]):
        return length[1]
    # Or it stands first, as in `°C Water Temperature`, or in brackets that more words follow.
    if inner := re.search(rf"^({SURE_UNIT.pattern}) \w|[(\[]({SURE_UNIT.pattern})[)\]]", name):
        return inner[1] or inner[2]
    if (last := re.search(r" (?:in|en) (\S+)$", name.strip()[:200])) and is_unit(last[1]):
        return last[1]
    match = _UNIT_SUFFIX.search(name.strip()[:200])
    if match and match[2]:
        return re.sub(r"(?i)[._ /]?(cm|l|s)$", r"/\1", match[2])
    return (match[1] or match[3]) if match else ""


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", normalize("NFC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


@lru_cache(maxsize=4096)
def key_of(name: str) -> str:
    """The form in which names are compared."""
    return "".join(words_of(split_unit(name)[0]))


def says_nothing(name: str) -> bool:
    """Whether a column of values leaves it to the rest of the file to say what they measure."""
    return classify(name).role is Role.VALUE or bool(
        re.fullmatch(r"column\d+|v|data|werte", key_of(name))
    )


def is_quantity(name: str) -> bool:
    """Whether the name alone shows a measurement, whatever the cells hold."""
    return _QUANTITY.fullmatch(key_of(name)) is not None


def names_quantity(text: str) -> bool:
    """Whether a text is a quantity's name, in any known language. A short one may be a code."""
    return is_quantity(text) or (len(text) > 3 and bool(quantity_named(split_unit(text)[0])))


@lru_cache(maxsize=4096)
def classify(name: str) -> Name:
    """Tell a column's role from its name alone."""
    name = name.strip()[:200]
    if match := re.fullmatch(r"(label|type|kind)_(.+)", name, re.IGNORECASE):
        return Name(Role.LABEL if match[1].lower() == "label" else Role.KIND, 0, key_of(match[2]))
    base, unit = split_unit(name)
    words = words_of(base)
    if not words:
        return Name(Role.IGNORED)
    if known := _EXACT.get("".join(words)):
        # With a unit, `NO (ppb)` and `Bore (m)` are measurements after all.
        measured = unit and (known.role is Role.STATION or words == ["no"])
        return Name(Role.OTHER) if measured else known
    if not unit and (station := _STATION.fullmatch("".join(words))):
        return Name(Role.STATION, 90 if station["name"] else _EXACT["stn"].rank)
    if not unit and _STATION_AMONG_WORDS.fullmatch(" ".join(words)):
        return Name(Role.STATION, 95)
    first = _EXACT.get(key_of(base.partition("/")[0]))  # `Value/Valeur`, in two languages
    if first and first.role in (Role.VARIABLE, Role.VALUE, Role.UNIT, Role.FLAG):
        return first
    if timed := _time_name(name):
        return timed
    phrase = " ".join(words)
    if phrase in ("unit id", "unit no", "unit number"):
        return Name(Role.IGNORED)
    formed = _EXACT.get(form[1] or form[2]) if (form := _FORM.fullmatch(phrase)) else None
    if form and formed and formed.role in (Role.VARIABLE, Role.UNIT) and "sensor" not in phrase:
        return Name(formed.role, 90 + (words[-1] in ("code", "id", "notation") or bool(form[2])))
    if not unit and (words[0].startswith(_QUALITY) or (words[1:] and {*words} <= _ONLY_FLAG_WORDS)):
        return Name(Role.FLAG, 90)
    for role, pattern in ((Role.FLAG, _FLAG), (Role.UNIT, _UNIT_OF)):
        if not unit and (match := pattern.fullmatch(phrase)):
            subject = (match["after"] or match["before"]).replace(" ", "")
            return Name(role, 100, "" if subject == "result" else subject)
    return Name(Role.IGNORED if _NOT_MEASURED.fullmatch(phrase) else Role.OTHER)


def _time_name(name: str) -> Name | None:
    """A time column's name with a zone or a format beside it: `time_utc`, `Date (dd/mm/yy)`."""
    words = words_of(re.sub(r"[(\[].*|[+-]\d[\d:]*$", "", name.translate(_WIDE_BRACKETS)))
    kept = [word for word in words if not _TIME_SUFFIX.fullmatch(word)]
    known = _EXACT.get("".join(kept))
    if known and known.role in TIME_ROLES:
        return known._replace(rank=known.rank + (50 if "utc" in words else 100))
    if pattern := _PATTERN_AS_NAME.fullmatch("".join(kept)):
        return Name(Role.TIMESTAMP if pattern[2] else Role.DATE, 200)
    return None


def classify_all(headings: Sequence[str]) -> list[Name]:
    """Classify a header's names together, so that `YYYY,MM,DD,hh,mm` are parts of a time."""
    return list(_classified(tuple(headings)))


@lru_cache(maxsize=64)
def _classified(headings: tuple[str, ...]) -> list[Name]:
    names, keys = [classify(heading) for heading in headings], list(map(key_of, headings))
    for column, key in enumerate(keys):
        before = names[column - 1] if column else Name(Role.OTHER)
        rank = {Role.TIME_PART: before.rank + 1, Role.DATE: 3, Role.DAY_OF_YEAR: 3}.get(
            before.role, 0
        )
        if _year_last(keys[max(column - 3, 0) : column]):
            rank = 3
        rank = 0 if key in _SHORT_PARTS[0].split() and names[column].role is Role.OTHER else rank
        least = key == "min" and "max" in keys
        if rank < len(TIME_PARTS) and key in _SHORT_PARTS[rank].split() and not least:
            names[column] = Name(Role.TIME_PART, rank)
        elif key in _CLOCK_AFTER_DAY and before.role in _DAY_ROLES:
            names[column] = Name(Role.TIME, 200)
        elif ranks := _year_last(keys[column : column + 3]):
            names[column : column + 3] = [Name(Role.TIME_PART, rank) for rank in ranks]
    return names


def _spellings(rank: int) -> list[str]:
    return [TIME_PARTS[rank], *_SHORT_PARTS[rank].split()]


def may_name_day(heading: str) -> bool:
    name = classify(heading)
    return (
        name == _EXACT["day"]
        or name.role is Role.DAY_OF_YEAR
        or key_of(heading) in _spellings(_EXACT["day"].rank)
    )


def may_name_clock(heading: str) -> bool:
    """Whether a heading ends in a word for the time or the hour, as `Obs Time` does."""
    last = "" if "per" in (words := words_of(heading)) else "".join(words[-1:])
    return classify(last).role is Role.TIME or last in _spellings(_EXACT["hour"].rank)


def _year_last(keys: Sequence[str]) -> tuple[int, ...]:
    """The places among TIME_PARTS of `DD,MM,YYYY` or `MM,DD,YYYY`; else nothing."""
    for ranks in ((2, 1, 0), (1, 2, 0)):
        spellings = map(_spellings, ranks)
        if len(keys) == 3 and all(key in own for key, own in zip(keys, spellings, strict=True)):
            return ranks
    return ()


def names_time(names: list[str]) -> int | None:
    """The position of a column whose name says that it holds the date."""
    found = classify_all(names)
    for role in (Role.TIMESTAMP, Role.DATE, Role.TIME):
        for position, name in enumerate(found):
            if name.role is role:
                return position
    year, day = _EXACT["year"], _EXACT["day"]
    dated = {day, _EXACT["month"]} & {*found} or Role.DAY_OF_YEAR in (n.role for n in found)
    return found.index(year) if year in found and dated else None
