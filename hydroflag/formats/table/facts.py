"""What a file states beside its table: in the lines above it, or in the objects around it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from hydroflag.formats.table.cells import as_it_looks
from hydroflag.formats.table.dates import SINCE, looks_like_date, order_in_heading, shown_orders
from hydroflag.formats.table.names import (
    SURE_UNIT,
    Role,
    classify,
    is_quantity,
    is_unit,
    key_of,
    names_quantity,
    split_unit,
    words_of,
)
from hydroflag.formats.table.numbers import is_blank, looks_like_number
from hydroflag.formats.table.zones import stated_zone, zone_in_name
from hydroflag.schemas.times import format_offset

_LONGEST = 100  # characters of a name
_PAIR = re.compile(r'"?([^:=\t;]{1,60}?)"? *[:=](?!//)[\s,;:"]*(.*)')
_REGISTER_NUMBER = re.compile(r"(?!SN|ID|FAX|TEL|PO)[A-Z]{3,5}[- ](No|Nr|Nummer)\.?")  # GRDC-No.
_ZONE_KEY = re.compile(
    r"(time|local)?(zone|offset)|tz|(utc|gmt)offset|timereference|zeit(bezug|zone)|ti[dj]d?s?zone?"
)
_ABOUT_COUNTS = re.compile(r"(?i)\W*time(stamp)?s?\b")
_ABOUT_TIMES = re.compile(r"(?i)\b(time(stamp)?s?|dates|zeit\w*|tid\w*|tijd\w*|heures?)\b")
_NOT_THEIR_ZONE = re.compile(
    r"(?i)local(?! standard)|\bnot\b|\d{4}|creat|export|download|generat|retriev|\badd\b"
)
_NO_DATA = re.compile(
    r"(?i)(?:missing|no.?data|(?:fill|null).?val|miss.?val|invalid|fehlw|lücke|ontbrek|manquant)"
    r"[^\d\n]{0,40}?(-\d+(?:\.\d+)?|9{3,}(?:\.\d+)?)(?![\d/-])"
    r"|(-9+(?:\.\d+)?)\W{1,4}(?:\w+ ){0,2}(?:missing|no.?data)"
)
NAME_BESIDE_UNIT = "name beside a unit"  # is the quantity's, unless a clearer key gives that
_CONTENT = ("datasetcontent", "measurand", "phenomenon", "element", "elementcode")
_ABOUT_SERIES = re.compile(r"(?i)(series?|reihe|reeks|property)$")
_UNMARKED_PAIR = re.compile(r"(?i)(\w+ (?:name|code|id|number|zone))(?: hours)? (\S+)")
_UNIT_LEGEND = re.compile(r'(.+?)"? *[:=;,\t][\s"]*([^\s\d:=;,][^\s:=;,]{0,11})(?: above .*)?')
_DATE = re.compile(
    r"(?<![\w.])(?:\d\d?[-/.]\w{1,3}[-/.]\d{4}|(?:19|20)\d\d(?:[-/.]\d\d?[-/.]\d\d?)?)(?!\d|\.\d)"
)
_TAGGED = re.compile(r"<(\w+)>([^<>]*)</\1>")


class Facts(NamedTuple):
    station: str = ""
    variable: str = ""
    unit: str = ""
    zone: str = ""
    no_data: tuple[float, ...] = ()
    date_order: str = ""
    sensor: str = ""  # tells the table from another in the same file
    stations: tuple[str, ...] = ()  # by column, where each has its own
    since: str = ""  # a line such as `time: days since 1950-01-01`
    dates: tuple[str, ...] = ()  # and years, which may say when a table of clocks starts

    def over(self, other: "Facts") -> "Facts":
        """These facts, with the other's wherever these say nothing."""
        return Facts(*(own or theirs for own, theirs in zip(self, other, strict=True)))  # type: ignore[arg-type]


def facts_in_pairs(pairs: Iterable[tuple[str, str]]) -> Facts:
    """Read facts from keys and values. An id outranks a name, and two that disagree say nothing."""
    found: dict[str, dict[tuple[int, str], set[str]]] = {}
    no_data: list[float] = []
    for key, text in pairs:
        text = as_it_looks(" ".join(text.split()))
        if is_blank(text) or len(text) > _LONGEST or not text.isprintable():
            continue
        no_data += _no_data(f"{key}: {text}")
        for fact, rank, value in _stated(key, text):
            found.setdefault(fact, {}).setdefault((rank, key_of(key)), set()).add(value)
    chosen = {fact: own[min(own, key=lambda key: key[0])] for fact, own in found.items()}
    single: dict[str, Any] = {
        fact: values.pop() for fact, values in chosen.items() if len(values) == 1
    }
    return Facts(**single, no_data=tuple(dict.fromkeys(no_data)))


def _stated(key: str, text: str) -> Iterator[tuple[str, int, str]]:
    """The facts that one pair states, each with its rank."""
    name, words = classify(key), words_of(key)
    if name.role is Role.STATION or _REGISTER_NUMBER.fullmatch(key.strip()):
        coded = re.search(r"\d", text) and " " not in text
        # Prose that explains a heading, as in `STN = station number`, names no station.
        prose = re.match(r"[a-z]+( \S+){2}|(?i:l(at|ong)itude|l(at|on)[ .:=]+-?\d+[.°])", text)
        explains = classify(text).role is Role.STATION or prose
        height = words[-1].endswith(("point", "punt")) and re.fullmatch(r"-?\d+[.,]\d+", text)
        if not (explains or height or re.search(r"\d\.\d{3}.*\d\.\d{3}", text)):
            yield "station", (0 if coded else 2) + (words[-1:] == ["name"]), text
    elif (name.role is Role.VARIABLE and "sensor" not in words) or key_of(key) in _CONTENT:
        variable, unit = split_unit(text)
        yield "variable", 2 if looks_like_number(text) else words[-1:] != ["name"], variable
        if unit:
            yield "unit", 2, unit
    elif key == NAME_BESIDE_UNIT:
        yield "variable", 3, text
    elif name.role is Role.UNIT or words[:2] == ["unit", "of"]:
        general = name.subject in ("", "value", "data", "timeseries", "parameter", "datatype")
        if is_quantity(text):
            yield "variable", 3, text
        elif (general or words[0] == "unit") and (is_unit(text) or len(text.split()) > 1):
            yield "unit", bool(name.subject), text.strip("[]")
    elif words[-2:] == ["unit", "code"] and is_unit(text):
        yield "unit", 2, text
    elif _ZONE_KEY.fullmatch(key_of(key)) and (zone := _zone(key, text)):
        yield "zone", 0, zone
    elif re.fullmatch(r"(UTC|GMT)([+-][\d:]+)?", text) and not _NOT_THEIR_ZONE.search(key):
        yield "zone", 1, text  # whatever the key's language
    elif _ABOUT_SERIES.search(key) and names_quantity(first := text.partition(",")[0]):
        yield "variable", 3, first


def _zone(key: str, text: str) -> str | None:
    timely = key_of(key) not in ("offset", "zone")  # which may be a sensor's, or a map's
    if re.fullmatch(r"[+-]?\d{1,3}(\.\d+)?", text):
        number, unit = float(text), split_unit(key)[1] or "h"
        if not (timely and unit.lower().startswith("h")):
            return None
        if abs(number) <= 14 and number % 0.25 == 0:
            return format_offset(round(number * 60))
        # `-300` is three hours, but an offset of that size may as well count minutes.
        minutes = "offset" in key_of(key) and number % 30 == 0
        return text if re.fullmatch(r"[+-]\d(00|30|45)", text) and not minutes else f"{key} {text}"
    if stated_zone(text := re.sub(r".*\bUT\b\)?$", "UTC", text)):
        return text
    # `(UTC+10:00) Sydney` is how Windows names a zone that may have daylight saving.
    if "local" in text.lower():
        return None
    named = None if re.match(r"\(.*\) \w", text) else zone_in_name(text)
    return named or (text if timely else None)  # the reader says so if it does not know it


def _no_data(line: str) -> list[float]:
    return [float(before or after) for before, after in _NO_DATA.findall(line)]


def facts_in_lines(lines: Sequence[str], separator: str) -> Facts:
    """Read facts from prose, lines of a key and its value, and a table of details."""
    bare = [line[:2000].strip().lstrip("#*/ ").rstrip(',;\t "') for line in lines]
    bare = [line for line in bare if line]
    facts = facts_in_pairs(_pairs(bare, separator))
    about_times = (line for line in bare if _ABOUT_TIMES.search(line))
    zones = {_zone_in_prose(line) for line in about_times if not _NOT_THEIR_ZONE.search(line)}
    orders = set(map(order_in_heading, bare)) - {None}
    zones.discard("")
    dates = _DATE.findall("\n".join(bare))
    orders = orders or shown_orders(dates)
    # A title right above the table, such as `Daily water level [cm]`.
    title = re.fullmatch(r'"?([^\W\d][\w ]+) \[([^\[\]]+)\]', "".join(bare[-1:]))
    titled = title.groups() if title and SURE_UNIT.match(title[2]) else ("", "")
    prose = Facts(
        variable=titled[0],
        unit=titled[1],
        zone=zones.pop() if len(zones) == 1 else "",
        no_data=tuple(dict.fromkeys(code for line in bare for code in _no_data(line))),
        dates=tuple(dates[:20]),
        since=next((line for line in bare if _ABOUT_COUNTS.match(line) and SINCE.search(line)), ""),
        date_order=(orders.pop() or "") if len(orders) == 1 else "",
    )
    return facts.over(prose)


def units_in_legend(lines: Sequence[str], headings: Sequence[str]) -> list[str]:
    """Each column's unit, from lines such as `level: m`; empty if there are none."""
    pairs = filter(None, (_UNIT_LEGEND.fullmatch(line[:200].strip('#;,\t\r "')) for line in lines))
    units = {pair[1]: pair[2] for pair in pairs if is_unit(pair[2]) and not is_blank(pair[2])}
    return [units.get(heading, "") for heading in headings] if units.keys() & {*headings} else []


def facts_over_columns(stack: Sequence[Sequence[str]], time: int) -> Facts:
    """A station for each column, from a labelled line as wide as the header, which is the last.

    Such a line could as well be a key and its details. It is trusted if it is a header of codes,
    if the headings repeat, or if it starts with the zone of the times below.
    """
    if not (headings := stack[-1][time + 1 :]):
        return Facts()
    found = []
    for cells in (
        cells for cells in stack if len(cells) == len(stack[-1]) and all(cells[time + 1 :])
    ):
        label = classify(re.sub("s$", "", cells[0]))
        zone = cells[0] if re.match("UTC|GMT", cells[0]) and not stack[-1][0] else ""
        told = len({*zip(cells[time + 1 :], headings, strict=True)}) > len({*headings})
        coded = cells is stack[-1] and not time and all(re.search(r"\d", cell) for cell in headings)
        if zone or (label.role is Role.STATION and (told or coded)):
            found.append((label.rank, Facts(zone=zone, stations=tuple(cells))))
    return min(found, default=(0, Facts()))[1]


def _zone_in_prose(line: str) -> str:
    last = line.split()[-1].strip('.()"')
    if "/" in last and stated_zone(last):
        return last
    # In lower case, `est` and `wet` are words. Of two zones, neither is sure to be meant.
    named = re.findall(r"\b(?:UTC|GMT|[A-Z]{1,3}[SD]T|[CWE]ET|MES?Z)\b", line)
    return (zone_in_name(line[line.index(named[0]) :]) or "") if len(set(named)) == 1 else ""


def _pairs(lines: Sequence[str], separator: str) -> Iterator[tuple[str, str]]:
    marks = r"\t|  +" if separator == " " else re.escape(separator)
    rows = [[cell.strip('" ') for cell in re.split(marks, line)] for line in lines]
    headings: list[str] = []
    for line, cells, above, below in zip(lines, rows, [[], *rows], [*rows[1:], []], strict=False):
        filled = list(filter(None, cells))
        further = len(cells) > max(3, len(headings) / 2) and _are_alike(cells, above)
        if headings and (above is headings or further):
            yield from zip(headings, cells, strict=False)
            continue
        headings = []
        if tagged := _TAGGED.findall(line):  # a logger's sensor is the quantity that it measures
            yield from ((re.sub("(?i)^sensor$", "quantity", key), text) for key, text in tagged)
        elif (pair := _PAIR.fullmatch(line)) and (separator == " " or separator not in pair[1]):
            yield pair[1], re.split(r'[\t;]|,{2}|  +|" /', pair[2])[0].strip('" ')
        elif len(filled) == 2 or len({*filled[1:]}) == 1:
            yield filled[0], filled[1]
        elif _are_headings(cells, below):
            headings = cells
        elif len(filled) == 3:  # `station,id,99001`
            alone = classify(filled[1]).role in (Role.VARIABLE, Role.UNIT)
            yield filled[1] if alone else f"{filled[0]} {filled[1]}", filled[2]
        elif pair := _UNMARKED_PAIR.fullmatch(" ".join(line.split())):
            yield pair[1], pair[2]  # `SITE NAME Brest`


def _are_alike(cells: Sequence[str], above: Sequence[str]) -> bool:
    """Whether two lines have their numbers in the same places, as rows of one table do."""
    pairs = [(a[:1].isdigit(), b[:1].isdigit()) for a, b in zip(cells, above, strict=False)]
    return any(a for a, _ in pairs) and all(a == b for a, b in pairs)


def _are_headings(cells: Sequence[str], below: Sequence[str]) -> bool:
    wordy = not any(looks_like_number(cell) or looks_like_date(cell) for cell in cells)
    roles = (Role.STATION, Role.VARIABLE, Role.UNIT, Role.ZONE)
    known = sum(classify(cell).role in roles for cell in cells)
    keyed = (
        classify("".join(cells[1:2])).role in (Role.VARIABLE, Role.UNIT) and not cells[0].istitle()
    )
    repeated = keyed or cells[:1] == below[:1] or classify("".join(cells[1:2])).role is Role.IGNORED
    if cells[3:] and cells[1] == cells[2] and classify(cells[1]).role is Role.OTHER:
        return False  # one station's name, over its columns
    return wordy and known > 0 and len(below) == len(cells) and not (repeated and len(cells) == 3)
