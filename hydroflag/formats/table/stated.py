"""The roles that the user gives to columns, under `columns` or in a layout."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import (
    DITTO_MARKS,
    as_it_looks,
    as_strings,
    listed,
    matches,
    quoted,
)
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.dates import parse_date
from hydroflag.formats.table.evidence import (
    holds_dates,
    holds_pattern,
    holds_text,
    starts_with_decimal,
    times_of_rows,
)
from hydroflag.formats.table.meaning import Layout
from hydroflag.formats.table.names import (
    TIME_PARTS,
    TIME_ROLES,
    Name,
    Role,
    classify_all,
    key_of,
)
from hydroflag.formats.table.numbers import EITHER_MARK, parse_numbers
from hydroflag.formats.table.patterns import fitting_pattern, proven_pattern
from hydroflag.formats.table.stamps import NO_TIME
from hydroflag.formats.table.time_evidence import YEAR, holds_digit_clocks
from hydroflag.schemas.errors import UnreadableError
from hydroflag.schemas.layout import Columns, StatedLayout
from hydroflag.schemas.readings import ReadOptions

# The role that a stated column gets, and then those that no other column may keep.
_ROLES = {
    "station": (Role.STATION,),
    "time": (*TIME_ROLES, Role.TIME_PART, Role.DAY_OF_YEAR),
    "variable": (Role.VARIABLE,),
    "value": (Role.VALUE, Role.OTHER),
    "unit": (Role.UNIT,),
    "flag": (Role.FLAG,),
    "zone": (Role.ZONE,),
    "sensor": (Role.IGNORED,),
    "ignore": (Role.IGNORED,),
}
_NEEDED = ("station", "time", "variable", "value")


def position_of(headings: Sequence[str], wanted: str) -> int | None:
    """Find a column by its heading, or else its number."""
    for form in (str.strip, lambda text: as_it_looks(text).strip().casefold(), key_of):
        forms = list(map(form, headings))
        if form(wanted) and form(wanted) in forms:
            return forms.index(form(wanted))
    return int(wanted) - 1 if wanted.isdecimal() and 0 < int(wanted) <= len(headings) else None


def stated_columns(
    chunk: Chunk, options: ReadOptions, names: Sequence[Name]
) -> dict[str, list[int]]:
    """The positions of each stated role's columns.

    `columns` holds for all inputs, so a table that lacks a heading may have the role under a usual
    name. A layout is for its own files, which must have every column that it names.
    """
    found: dict[str, list[int]] = {}
    missing = []
    for role, heading in options.columns.headings():
        if (position := position_of(chunk.names, heading)) is None:
            missing.append((role, heading))
        else:
            found.setdefault(role, []).append(position)
    strict = options.columns == options.layout.columns and not chunk.keyed
    for role, heading in missing:
        usual = any(name.role in _ROLES[role] for name in names) and role not in found
        some = role == "value" and role in found
        if (strict and role != "ignore") or (role in _NEEDED and not (usual or some)):
            reason = f"there is no column {quoted(heading)} for the {role} among "
            raise UnreadableError(reason + listed(chunk.names), chunk.header_line)
    return found


def as_stated(chunk: Chunk, layout: Layout | None, options: ReadOptions) -> StatedLayout:
    """How a plain table was read, as the user would state it. Without `layout`, a first guess."""

    def headings(*columns: int | None) -> tuple[str, ...]:
        own = [i for i in dict.fromkeys(columns) if i is not None and i < len(chunk.names)]
        names = [chunk.names[i].strip() for i in own]
        return tuple(
            n if position_of(chunk.names, n) == i else str(i + 1)
            for i, n in zip(own, names, strict=True)
        )

    time = layout.time_columns if layout else _likely_time(chunk)
    roles: dict[str, Any] = {"time": headings(*time)}
    stated: dict[str, Any] = _time_rules(
        chunk, layout or Layout(stated_time(chunk, time)), time, options.layout
    )
    roles["time"] = roles["time"] or ("WHICH",) * (not stated)
    if layout:
        series = layout.series
        roles["value"] = headings(*(each.column for each in series)) or ("WHICH",)
        flags = {each.flag_columns for each in series}
        if len(flags) == 1 or {*map(len, flags)} == {1}:
            roles["flag"] = headings(*(i for each in series for i in each.flag_columns))
        unit = series[0].unit_column if len(series) == 1 else None
        for role in ("station", "variable", "sensor", "zone", "unit"):
            roles[role] = next(iter(headings(getattr(layout, role, unit))), None)
        keys = (i for i in (layout.station, layout.variable, *time[:-1]) if i is not None)
        if once := headings(*(i for i in keys if _is_written_once(chunk.columns[i]))):
            stated["fill_down"] = once
    table: dict[str, Any] = {"header": chunk.header_line or 0, "separator": chunk.separator}
    if len(chunk.names) == 1 or not (
        time or chunk.header_line
    ):  # such rows cannot be told from the lines above
        table["first_row"] = chunk.first_row_line
    table = table if chunk.separator and not options.layout.widths else {}
    if options.layout.start:
        roles["time"] = options.layout.columns.time
    columns = Columns.model_construct(**roles)
    return options.layout.model_copy(update=table | stated | {"columns": columns})


def _is_written_once(cells: pa.Array) -> bool:
    left_out = [cell in ("", *DITTO_MARKS) for cell in as_strings(cells[:500]).to_pylist()]
    return 2 * sum(left_out) >= len(left_out) > 0 and not left_out[0]


def _joined(chunk: Chunk, columns: Iterable[int], rows: int = 500) -> pa.Array:
    return pc.binary_join_element_wise(*(as_strings(chunk.columns[i][:rows]) for i in columns), " ")


def _likely_time(chunk: Chunk) -> list[int]:
    """A column of dates, a run of columns that some pattern reads, or else the first column."""
    width = len(chunk.names)
    if dated := [i for i, cells in enumerate(chunk.columns) if holds_dates(cells)]:
        return dated[:1]
    for first in range(min(width - 1, 6)):
        runs = (range(first, end) for end in range(first + 1, min(first + 7, width)))
        joined = ((run, pc.unique(_joined(chunk, run))) for run in runs)
        fits = [(len(cells), run) for run, cells in joined if cells[2:] and fitting_pattern(cells)]
        if fits:
            return list(max(fits, key=lambda each: each[0])[1])
    return [0] * (width > 1 and (_counts_up(chunk.columns[0]) or holds_text(chunk.columns[0])))


def with_proven_time(chunk: Chunk, layout: Layout) -> Layout:
    """Take the time that would be offered to the user, if its spacing leaves no doubt."""
    columns = [*layout.time.values()] or _likely_time(chunk)
    if not (0 < len(columns) < 6 and (pattern := proven_pattern(_joined(chunk, columns, 20_000)))):
        return layout
    notice = f"Times were read as {pattern}, which alone spaces them evenly."
    time = dict(zip(("date", "time", *TIME_PARTS[3:]), columns, strict=False))
    return replace(layout, time=time, time_format=pattern, notices=[*layout.notices, notice])


def _time_rules(chunk: Chunk, layout: Layout, time: list[int], own: StatedLayout) -> dict[str, str]:
    """The keys that would make the columns `time` readable. Capitals are for the user to fill."""
    start = {"start": start_in(chunk) or "YYYY-MM-DD"}
    if own.time_format or own.start or not len(chunk):
        return {}
    if layout.time_format:
        return {"time_format": layout.time_format}
    if not time:
        untimed = len(chunk.names) == 1 or all(map(starts_with_decimal, chunk.columns))
        return start | {"step": "WHICH"} if untimed else {}
    readable = (times_of_rows(chunk, layout) != NO_TIME).sum()
    if 2 * readable > len(chunk) - chunk.columns[time[0]].null_count:
        return {}
    if pattern := fitting_pattern(_joined(chunk, time)) or fitting_pattern(
        _joined(chunk, time[:1])
    ):
        return {"time_format": pattern} | ({} if "%y" in pattern.lower() else start)
    if _counts_up(chunk.columns[time[0]]):
        unit = re.search(r"\b(s|min|h|d)(ec\w*|ute|our|r|ay)?s?\b", chunk.names[time[0]].lower())
        return start | {"step": f"1{unit[1]}" if unit else "WHICH"}
    return {"time_format": "%Y-%m-%d %H:%M"}


def _counts_up(column: pa.Array) -> bool:
    steps = np.diff(parse_numbers(column[:500], EITHER_MARK).values)
    return len(steps) > 1 and bool((steps > 0).all() and steps.max() < 3 * steps.min())


def start_in(chunk: Chunk) -> str:
    """The earliest date above a table, or else its first year, for the user to confirm."""
    order = chunk.facts.date_order == "monthfirst"
    days = [day for text in chunk.facts.dates if (day := parse_date(text).days[order])]
    return str(np.datetime64(min(days), "D")) if days else "".join(chunk.facts.dates[:1])


def with_stated_roles(names: Sequence[Name], stated: dict[str, list[int]]) -> list[Name]:
    taken = {role for key in stated for role in _ROLES[key]}
    if len(stated.get("value", ())) > 1:
        taken.add(Role.VARIABLE)
    changed = [Name(Role.IGNORED) if name.role in taken else name for name in names]
    for key, columns in stated.items():
        for column in columns:
            own = names[column]
            changed[column] = own if own.role is _ROLES[key][0] else Name(_ROLES[key][0])
    return changed


def stated_time(chunk: Chunk, columns: Sequence[int]) -> dict[str, int]:
    """Which part of the time each column is: by its name, or else from the largest down."""
    if len(columns) < 2:
        return dict(zip(["time"], columns, strict=False))
    names = classify_all([chunk.names[column] for column in columns])
    first = as_strings(chunk.columns[columns[0]].drop_null()[:1])
    if all(name.role is Role.TIME_PART for name in names):
        named = {TIME_PARTS[name.rank]: i for name, i in zip(names, columns, strict=True)}
        if named.keys() >= {"year", "month"}:
            return named
    if not matches(first, r"^(\d{4}|\d\d?)$" if columns[2:] else YEAR).any():
        parts = ["date", "time"] if len(columns) == 2 else ["date", *TIME_PARTS[3:]]
    elif columns[2:] and holds_pattern(chunk.columns[columns[2]], YEAR) and len(str(first[0])) < 3:
        parts = ["day", "month", "year", *(["time"] if len(columns) == 4 else TIME_PARTS[3:])]
    elif names[1].role is Role.DAY_OF_YEAR or (
        len(columns) == 3 and holds_digit_clocks(chunk.columns[columns[2]])
    ):
        parts = ["year", "day_of_year", *(["time"] if len(columns) == 3 else TIME_PARTS[3:])]
    else:
        parts = [*TIME_PARTS[:3], "time"] if len(columns) == 4 else TIME_PARTS
    return dict(zip(parts, columns, strict=False))
