"""Onset HOBOware, HOBOmobile, HOBOconnect and HOBOlink. The zone is in the time column's name."""

import re
from functools import partial

from hydroflag.formats.syntax.sections import Preamble, Section, find_row, in_sections, unpadded
from hydroflag.formats.syntax.source import Format, Source
from hydroflag.formats.table.declare import column_named, wide_table
from hydroflag.formats.table.meaning import Series
from hydroflag.formats.table.names import Role, classify, unit_in_suffix

_TIME = re.compile(r"[\w -]+(?:,| -) GMT ?[+-]\d.*|Date[- ]Time(?: \(.*\))?", re.IGNORECASE)
_TITLE = r"(?:Plot.Tit|Titre d|T\S+tulo d)[^:\n]*:"
_DETAILS = re.compile(r" *\(([^()]*(?:S/N|LBL).*|#?\d{5,}.*|)\)$")
# HOBOlink: `Temperature (S-TMB 123:456-1), *C, Mill Creek`.
_LINKED = re.compile(r"(.+?) *\([\w-]+ \d+:([\w-]+)\), *([^,]*)(?:,.*)?")
_NAME = re.compile(
    r"(?:Ch: ?(?P<channel>\d+) ?- ?)?(?P<name>.*?)"
    r"(?: *, *\(?(?P<unit>[^,]*?)\)?| +\((?P<bracketed>[^()]*)\))?"
)
_EVENT = re.compile(
    r"coupler|host conn|stopped|started|end of file|(good|bad) battery|button|power|reset"
    r"|alarm|new interval|logged|water detect|^eof$|\(LGR S/N: \d+\)$",
    re.IGNORECASE,
)
_SENSOR_ERROR = (-888.88, -888.9, -888.888)


def _time_column(cells: list[str]) -> int | None:
    found = [i for i, cell in enumerate(cells) if _TIME.fullmatch(cell)]
    if not found:
        return column_named(cells[:3], "Time", "Date")
    # Date and time in two columns may each have the zone.
    apart = found[0] + 1 in found and _is_date(cells[found[0]])
    return found[0] + apart


def _is_date(heading: str) -> bool:
    return classify(heading.partition(",")[0]).role is Role.DATE


def _is_header(cells: list[str]) -> bool:
    # Split at the wrong commas, a heading leaves its zone in a cell of its own.
    return _time_column(cells) is not None and not any(cell.startswith("GMT") for cell in cells)


def _series(column: int, heading: str) -> Series:
    """Parse `Temp, °C (LGR S/N: 123, SEN S/N: 456, LBL: upper)` or `Ch: 1 - Temperature (°C)`."""
    if linked := _LINKED.fullmatch(heading[:300]):
        heading = f"{linked[1]}, {linked[3]} (S/N: {linked[2]})"
    details = _DETAILS.search(heading)
    title = heading[: details.start()] if details else heading
    match = _NAME.fullmatch(" ".join(title.split())[:200])
    assert match  # every part of the pattern is optional
    unit = (match["unit"] or match["bracketed"] or "").replace("*", "°")
    sensor = re.split(r"LBL:|S/N:", details[1])[-1].strip() if details else match["channel"] or ""
    shown = unit or unit_in_suffix(title)
    return Series(column, match["name"], shown, bool(unit), sensor=sensor, no_data=_SENSOR_ERROR)


def _describe(preamble: Preamble) -> Section | None:
    if not (row := find_row(preamble.lines[:20], _is_header)):
        return None
    names, time = row.cells, _time_column(row.cells) or 0
    date = time - 1 if time and _is_date(names[time - 1]) else None
    titles = (re.match(f"{_TITLE}(.*)", unpadded(line), re.I) for line in preamble.lines[: row.at])
    # In any language, the row's number comes first, and an event has no unit and no sensor.
    numbered = [0] if 0 not in (date, time) and not _series(0, names[0]).unit else []
    others = (
        i for i, name in enumerate(names) if i not in (date, time, *numbered) and name.strip("#")
    )
    columns = [_series(i, names[i]) for i in others]
    series = [each for each in columns if each.unit or not _EVENT.search(names[each.column])]
    bracketed = re.fullmatch(r".*\((.+)\)", names[time][:200])
    explain = partial(
        wide_table,
        date=date,
        time=time,
        station=next((match[1].strip('" ') for match in titles if match), None),
        series=series,
        used=[i for i, name in enumerate(names) if name == "#" or i in numbered],
        zone_name=bracketed and bracketed[1],
    )
    # Rows leave off the empty event columns.
    least = max([time, *(each.column for each in series)]) + 1
    # The plot's details, if they were asked for, stand beside the first rows.
    details = preamble.cells(row.at + 1, row.separator, len(names) + 1)[-1].isalpha()
    first, surplus = time if date is None else date, "drop" if details else "reject"
    return Section(preamble.header(row, first, least=least, surplus=surplus), explain)


def _accepts(source: Source) -> bool:
    return source.starts_line(
        rf'{_TITLE}|#"? ?[,;\t] ?"?Date[- ]Time|Line#"?[,;\t]"?Date.*\d:\d'
        r"|.*(?:LGR S/N|Date Time(?:,| -) GMT ?[+-])",
        within=6,
    ) and bool(find_row(source.top[:20], _is_header))


FORMAT = Format("Onset HOBO", _accepts, in_sections(_describe, rf'{_TITLE}|#"?[,;\t]"?Date'))
