"""Tables that have the hours, days or months across their columns, turned into rows."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import as_strings, distinct, matches, text_array
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.dates import looks_like_date, month_start
from hydroflag.formats.table.evidence import holds_dates, holds_text
from hydroflag.formats.table.names import Role, classify, classify_all, key_of, names_time
from hydroflag.formats.table.numbers import EITHER_MARK, parse_numbers
from hydroflag.formats.table.stamps import holds_months
from hydroflag.formats.table.stated import start_in
from hydroflag.schemas.errors import UnreadableError

_NUMBERED = re.compile(r"(\D*)(\d\d?)(:\d\d)?(?::00)?(\D*)")
_ONLY_A_PART = re.compile(
    r"|h|hr|he|hour|hora|uur|std|stunde|時|d|day|tag|dag|dia|jour|v|val|value"
)


_OTHER_PARTS = {"time": (3,), "day": (2,), "month": (1, 2), "date": (0,)}


class _Across(NamedTuple):
    part: str  # "time", "day", "month" or "date"
    labels: list[str]
    stem: str  # what the headings say besides the number
    values: list[int]
    flags: list[int]


@lru_cache(maxsize=256)
def _across(names: tuple[str, ...]) -> _Across | None:
    months = {month_start(f"{name} 2000"): i for i, name in enumerate(names) if name.isalpha()}
    if len(dated := {start[5:7]: i for start, i in months.items() if start}) == 12:
        return _Across("month", list(dated), "", list(dated.values()), [])
    if len(dates := {i: name for i, name in enumerate(names) if looks_like_date(name)}) > 2:
        return _Across("date", list(dates.values()), "", list(dates), [])
    groups: dict[str, dict[str, int]] = defaultdict(dict)
    for column, name in enumerate(names):
        if match := _NUMBERED.fullmatch(name.strip()):
            groups[f"{match[1]} {match[4]}".strip(" _.")][f"{int(match[2])}{match[3] or ''}"] = (
                column
            )
    for stem, own in groups.items():
        bare = _ONLY_A_PART.fullmatch(key_of(stem))
        if bare and len(own) > 1 and all(":" in label for label in own):
            part, labels = "time", list(own)
        elif bare and list(own) in ([str(n + first) for n in range(24)] for first in (0, 1)):
            part, labels = "time", [f"{label}:00" for label in own]
        elif 28 <= len(own) <= 31 and {*own} == {str(day + 1) for day in range(len(own))}:
            part, labels = "day", [label.zfill(2) for label in own]
        else:
            continue
        marks = (other for name, other in groups.items() if classify(name).role is Role.FLAG)
        flags = next((other for other in marks if other is not own and [*other] == [*own]), {})
        after = [column + 1 for column in own.values()]
        unnamed = after[-1] < len(names) and not any(names[column] for column in after)
        marks_at = after if unnamed and not flags else [*flags.values()]
        return _Across(part, labels, "" if bare else stem, [*own.values()], marks_at)
    return None


def turned(chunk: Chunk, start: str | None) -> Chunk:
    """The chunk with a row for each cell, if its rows give just the time that the headings lack."""
    if chunk.layout or not (across := _across(tuple(chunk.names))):
        return chunk
    roles = [name.role for name in classify_all(chunk.names)]
    others = [i for i in range(len(roles)) if i not in (*across.values, *across.flags)]
    # A daily mean or a count beside the hours is no part of the series.
    kept = [i for i in others if roles[i] is not Role.OTHER or holds_text(chunk.columns[i])]
    # A number before the date, or a 0 or 1, may be a code that tells the rows apart.
    first = names_time(list(chunk.names)) or 0
    switches = (i for i in others if matches(as_strings(chunk.columns[i]), "^[01]$").all())
    codes = [i for i in {*range(first), *switches} if i in others and i not in kept]
    kept = sorted(kept + codes)
    kept = [i for i in kept if chunk.columns[i].null_count < len(chunk)]
    rows = np.repeat(np.arange(len(chunk)), len(across.values))
    places = np.tile(np.arange(len(across.values)), len(chunk))
    names = [chunk.names[i] + " id" * (i in codes) for i in kept]
    columns = [chunk.columns[i].take(rows) for i in kept]
    labels = pa.array(across.labels).take(places)
    dated = next((i for i, c in enumerate(columns) if holds_dates(c) or holds_months(c)), None)
    parts = [key_of(chunk.names[i]) for i in kept if roles[i] is Role.TIME_PART]
    wraps = across.part == "month" and across.labels != sorted(across.labels)
    yearless = dated is None and {across.part, *parts} == {"day", "month"}
    if (wraps or yearless) and not start:
        cause = "the months run over the new year" if wraps else "the table gives no year"
        year = "YYYY" if wraps else (start_in(chunk) or "YYYY")[:4]
        raise UnreadableError(f"{cause}; say in which year its first month is", start=year)
    if start and yearless:
        names, columns = [*names, "year"], [*columns, pa.repeat(start[:4], len(rows))]
        parts.append("year")
    if start and wraps:
        at = names_time([*names, "month"]) or 0
        years = parse_numbers(columns[at], EITHER_MARK).values
        years = years - np.nanmin(years) + int(start[:4]) + (places > across.labels.index("12"))
        columns[at] = text_array(years)
    in_parts = len(parts) * (names_time([*names, "month"]) is not None)
    if dated is None and in_parts in _OTHER_PARTS[across.part]:
        names, columns = [*names, across.part], [*columns, labels]
    elif dated is None or across.part == "month":
        return chunk
    elif across.part == "time" and not matches(as_strings(columns[dated]), r"[1-9]\d?:\d").any():
        names[dated] = f"date ({names[dated]})"
        names, columns = [*names, "time"], [*columns, labels]
    elif across.part == "day" and (days := _days_of(columns[dated], labels)) is not None:
        names[dated], columns[dated] = "date", days
    else:
        return chunk
    for name, own in ((across.stem or "value", across.values), ("flag", across.flags)):
        if own:
            stacked = pa.concat_arrays([chunk.columns[i].cast(pa.string()) for i in own])
            names, columns = [*names, name], [*columns, stacked.take(places * len(chunk) + rows)]
    if across.part in ("day", "month"):  # short months leave their last cells blank
        day = (cells for name, cells in zip(names, columns, strict=True) if key_of(name) == "day")
        late = matches(
            as_strings(labels if across.part == "day" else next(day, labels)), "29|3[01]"
        )
        real = ~late | matches(as_strings(columns[-1 - bool(across.flags)]), r"\d")
        rows, columns = rows[real], [column.filter(real) for column in columns]
    what = "hours" if across.part == "time" else f"{across.part}s"
    return replace(
        chunk,
        names=names,
        columns=columns,
        lines=chunk.lines[rows],
        text=lambda row: chunk.text(int(rows[row])),
        notices=[*chunk.notices, f"The {what} across the columns were read as one series."],
        units=(),
        coded={},
        keyed=False,
        present={},
        turned=True,
    )


def _days_of(months: pa.Array, days: pa.Array) -> pa.Array | None:
    """Each day's date, where every row gives a month, or the first day of one."""
    cells, rows = distinct(as_strings(months))
    starts = pa.array([month_start(cell) or cell for cell in cells.to_pylist()], pa.string())
    for pattern in (
        r"^(?P<a>\d{4}-\d\d-)01(?P<b>)(?:T|\b)",
        r"^(?P<a>)0?1(?P<b>[-/.]\d\d?[-/.]\d{4})",
    ):
        if matches(starts, pattern).all():
            before, after = pc.extract_regex(starts, pattern).take(rows).flatten()
            return pc.binary_join_element_wise(before, days, after, "")
    return None
