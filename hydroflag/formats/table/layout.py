"""Which column holds what, as far as names can tell."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.bystanders import without_bystanders
from hydroflag.formats.table.cells import as_it_looks, listed, quoted
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.companions import (
    companions,
    with_coded_flags,
    with_limit_signs,
)
from hydroflag.formats.table.dates import digits_in_heading, order_in_heading
from hydroflag.formats.table.dividers import with_series_apart
from hydroflag.formats.table.doubts import refuse_tables_side_by_side, with_count_or_date
from hydroflag.formats.table.evidence import (
    holds_numbers,
    holds_one_number,
    holds_pattern,
    holds_text,
)
from hydroflag.formats.table.meaning import Layout, Series
from hydroflag.formats.table.names import (
    TIME_PARTS,
    TIME_ROLES,
    Name,
    Role,
    classify_all,
    is_quantity,
    is_unit,
    key_of,
    says_nothing,
    split_unit,
    unit_in_suffix,
    unit_rank,
)
from hydroflag.formats.table.naming import with_facts
from hydroflag.formats.table.numbers import is_blank
from hydroflag.formats.table.series_evidence import (
    holds_levels,
    is_never_filled,
    names_stations,
    refuse_list_of_events,
    refuse_list_of_stations,
    value_among,
)
from hydroflag.formats.table.stated import (
    stated_columns,
    stated_time,
    with_proven_time,
    with_stated_roles,
)
from hydroflag.formats.table.time_choice import choose_time
from hydroflag.formats.table.time_evidence import (
    half_of_day,
    holds_digit_dates,
    zones_in,
)
from hydroflag.formats.table.zones import zone_in_name
from hydroflag.schemas.errors import NoTableError
from hydroflag.schemas.readings import ReadOptions

_NAMING = (Role.STATION, Role.VARIABLE, Role.VALUE, Role.UNIT)
_CODED = (Role.STATION, Role.VARIABLE, Role.UNIT, Role.FLAG, Role.ZONE)


def is_wanted(name: str, variables: Sequence[str] | None) -> bool:
    """Whether a column was asked for. `Flow` also asks for `Flow (m3/s)` and `Flow: Mean`."""
    forms = set(map(_folded, (name, split_unit(name)[0], re.split(", |: ", name)[0])))
    return variables is None or any(_folded(wanted) in forms for wanted in variables)


def _folded(name: str) -> str:
    return as_it_looks(name).strip().casefold()


def best(names: Sequence[Name], role: Role, subject: str = "") -> int | None:
    found = [i for i, name in enumerate(names) if name.role is role and name.subject == subject]
    return min(found, key=lambda i: names[i].rank, default=None)


def find_layout(chunk: Chunk, options: ReadOptions, alone: bool) -> Layout:
    """The meaning of each column: as the user states it, or as its name and its cells show."""
    variables, names = options.variables, list(_classified(tuple(chunk.names)))
    stated = stated_columns(chunk, options, names)
    names = with_stated_roles(_as_cells_show(chunk, names, alone), stated)
    layout = _keys(chunk, names, stated, options, alone)
    used = {*layout.time.values(), layout.station, layout.zone, layout.sensor}
    used |= set(stated.get("ignore", ()))
    used |= {i for i, name in enumerate(names) if name.role in (Role.LABEL, Role.KIND)}
    free = [i for i in range(len(names)) if i not in used]
    measured = [i for i in free if names[i].role in (Role.OTHER, Role.VALUE)]

    variable, value = best(names, Role.VARIABLE), best(names, Role.VALUE)
    headed = (chunk.columns[i] for i in measured if chunk.columns[i].null_count < len(chunk))
    if not (alone or "value" in stated):
        # Numbers under a blank heading count if they have a unit, or if there are no others.
        only = all(map(holds_text, headed))
        measured += [
            i
            for i in free
            if i > max(layout.time.values())
            and not chunk.names[i].strip()
            and chunk.columns[i].null_count < len(chunk)
            and (only or any(chunk.units[i : i + 1]))
        ]
    if value is None and len(measured) == 1:
        value = measured[0]
    elif value is None and variable is not None and not alone:
        value = value_among(chunk, measured, has_units=any(n.role is Role.UNIT for n in names))
    if not (variable is None or value is None or alone or "variable" in stated):
        coded = is_quantity(chunk.names[value]) and holds_one_number(chunk.columns[variable])
        variable = None if coded and not says_nothing(chunk.names[value]) else variable
    if variable is not None and value is not None:
        layout.variable = variable
        layout.series = _series(chunk, names, [value], [value], certain=True)
    else:
        titles = _titles(chunk, measured)
        chosen = measured
        if variables and not (chunk.facts.variable and is_wanted(chunk.facts.variable, variables)):
            chosen = [
                i
                for i in free
                if is_wanted(chunk.names[i], variables) or is_wanted(titles.get(i, ""), variables)
            ]
        layout.series = _series(
            chunk, names, chosen, measured, certain=variables is not None or "value" in stated
        )
        layout.notices += [
            f"Two columns are named {quoted(chunk.names[i])}; the later is {quoted(titles[i])}."
            for i in chosen
            if re.fullmatch(r".*_\d+", titles.get(i, ""))
            and not chunk.facts.stations
            and not as_it_looks(chunk.names[i]).strip().startswith(titles[i])
        ]
    if "flag" in stated:
        layout.series = [_with_stated_flags(each, stated) for each in layout.series]
    used.add(layout.variable)
    for series in layout.series:
        used |= {series.column, series.unit_column, *series.flag_columns}
    if variables is None:
        layout.skipped = [i for i in free if i not in used]
    if alone:
        return layout
    if (kind := best(names, Role.KIND)) is not None and value is not None and variable is None:
        free.append(kind)  # beside a lone `value`, `type` may say what each row measures
    refuse_list_of_events(chunk, layout)
    free = [i for i in free if i != layout.variable]
    layout = with_series_apart(chunk, layout, free, "time" in stated)
    unstated = _classified(tuple(chunk.names))
    others = [i for i in free if "flag" not in stated and unstated[i].role is Role.OTHER]
    layout = with_coded_flags(chunk, without_bystanders(chunk, layout), others)
    layout = layout if "flag" in stated else with_limit_signs(chunk, layout)
    return with_facts(chunk, layout, options)


def _as_cells_show(chunk: Chunk, names: list[Name], alone: bool) -> list[Name]:
    """Correct the roles that headings suggest. A mostly blank column is its role's last choice."""
    wide = best(names, Role.VARIABLE) is None
    for column, (name, cells) in enumerate(zip(names, chunk.columns, strict=True)):
        if name.role in _CODED and not alone and holds_levels(chunk, column):
            names[column] = Name(Role.OTHER)
        elif name.role is Role.UNIT and wide and not alone and _holds_several_numbers(cells):
            names[column] = Name(Role.IGNORED)  # of pumps or loggers
        elif name.role is Role.TIME and not alone and _holds_only_dashes(cells):
            names[column] = Name(Role.IGNORED)
        elif name.role in _NAMING and 2 * cells.null_count > len(chunk):
            names[column] = name._replace(rank=name.rank + 1000)
    return names


def _holds_several_numbers(cells: pa.Array) -> bool:
    return holds_numbers(cells) and len(pc.unique(cells.drop_null())) > 1


def _holds_only_dashes(cells: pa.Array) -> bool:
    return holds_pattern(cells, "^--:--") and len(pc.unique(cells)) == 1


def _keys(
    chunk: Chunk, names: list[Name], stated: dict[str, list[int]], options: ReadOptions, alone: bool
) -> Layout:
    """The columns that say when and where. `names` are corrected as the cells require."""
    time = stated_time(chunk, stated["time"]) if "time" in stated else _time_columns(names)
    pattern = options.layout.time_format or ""
    if options.layout.start and not chunk.turned:  # `starts` has put the whole time last
        stated["ignore"] = stated.get("ignore", []) + stated.get("time", [])
        stated["time"], pattern = [len(names) - 1], ""
        time = {"time": len(names) - 1}
    layout = Layout(time, best(names, Role.STATION), best(names, Role.ZONE))
    layout.sensor = next(iter(stated.get("sensor", ())), None)
    if not (alone or "time" in stated or (pattern and time)):
        layout = _with_time_in_cells(chunk, layout, names, stated_pattern=bool(pattern))
    if "date" in layout.time and len(layout.time) > 1 and not re.search("%[HI]| ", pattern):
        layout.date_format = pattern
    else:
        layout.time_format = layout.time_format or pattern
    if not layout.time:
        reason = f"there is no time column among {listed(chunk.names)}, by heading or by cells"
        if chunk.separator and not (chunk.header_line or options.layout.names):
            reason = "no header fits the rows, and there is no time column by their cells alone"
        raise NoTableError(reason, chunk.header_line)
    if not alone:
        if "station" not in stated and is_never_filled(chunk, layout):
            layout.station = None
        if layout.station is None:  # before a day of the year, a lone code is a logger's table's
            named = bool(options.station or chunk.facts.station or "day_of_year" in layout.time)
            layout.station = names_stations(chunk, min(layout.time.values()), named)
            if layout.station is not None:
                title = _title(chunk, layout.station)
                layout.notices.append(f"{title} tells the rows apart; it was read as the station.")
        if not layout.time_format:
            layout.time |= half_of_day(chunk, layout.time)
        if layout.zone is None:
            layout.zone = zones_in(chunk, max(layout.time.values()))
    dated = layout.time.get("date", layout.time.get("time", 0))
    heading = " ".join([chunk.names[dated], *chunk.units[dated:][:1]])
    layout.usual_order = order_in_heading(heading) or chunk.facts.date_order or None
    if not pattern and (form := digits_in_heading(heading)) and holds_numbers(chunk.columns[dated]):
        layout.date_format = form
    if not (alone or "time" in stated):
        layout = with_count_or_date(chunk, layout)
        refuse_tables_side_by_side(chunk, layout)
    layout.zone_name = chunk.facts.zone or None
    return layout


def _with_time_in_cells(
    chunk: Chunk, layout: Layout, names: list[Name], stated_pattern: bool
) -> Layout:
    """Complete or replace the time that the headings name, and correct `names` to match."""
    named, series = layout.time, (layout.station, best(names, Role.VARIABLE))
    layout.time = choose_time(chunk, named, [i for i in series if i is not None])
    if not (layout.time or stated_pattern):
        layout = with_proven_time(chunk, layout)
    places = sorted(layout.time.values())
    if not places or places == sorted(named.values()):
        return layout
    if not named and len(places) == 1:
        refuse_list_of_stations(chunk, places[0])
    for column, cells in enumerate(chunk.columns):  # such as a period's end
        among = "year" in layout.time and not named and places[0] < column < places[-1]
        if column in places or among or (not named and holds_digit_dates(cells)):
            names[column] = Name(Role.IGNORED)
    layout.station = best(names, Role.STATION)  # a time's heading may be a label for the others
    titles = ", ".join(_title(chunk, i) for i in layout.time.values())
    layout.notices.append(f"Times were taken from column {titles}.")
    return layout


def _with_stated_flags(series: Series, stated: dict[str, list[int]]) -> Series:
    """Give a series its stated flags: one each if as many as the values, or else all of them."""
    values, flags = stated.get("value", []), stated["flag"]
    if len(values) == len(flags) and series.column in values:
        flags = [flags[values.index(series.column)]]
    return replace(series, flag_columns=tuple(flags))


def chosen_from(chunk: Chunk, layout: Layout, variables: Sequence[str] | None) -> Layout:
    """A format's own layout, with just the columns asked for, even those that it skips."""
    if variables is None:
        return layout
    series = layout.series
    if layout.variable is None:
        offered = [*series, *(Series(i, *split_unit(chunk.names[i])) for i in layout.skipped)]
        series = [
            replace(each, certain=True)
            for each in offered
            if is_wanted(each.name, variables) or is_wanted(chunk.names[each.column], variables)
        ]
    return replace(layout, series=series, skipped=[])


def skipped_notice(chunk: Chunk, columns: Sequence[int]) -> list[str]:
    # A trailing separator leaves an empty column with no name, which is not worth a word.
    shown = [
        chunk.names[i].strip() or f"column {i + 1}"
        for i in sorted(columns)
        if chunk.names[i].strip() or chunk.columns[i].null_count < len(chunk)
        if not chunk.names[i].startswith("__index_level_")  # nor is pandas' index in Parquet
    ]
    if not shown:
        return []
    return [f"Skipped as not measurements: {listed(shown)}. Name one in --variables to read it."]


@lru_cache(maxsize=256)
def _classified(headings: tuple[str, ...]) -> Sequence[Name]:
    """What the names say, each corrected by the company it keeps."""
    names = classify_all(headings)
    keys = [key_of(heading) for heading in headings]
    known, roles = set(keys), {name.role for name in names}
    measurements = sum(name.role in (Role.OTHER, Role.VALUE) for name in names)
    clocks = {_clock_in(headings[i]) for i, name in enumerate(names) if name.role is Role.DATE}
    for column, name in enumerate(names):
        if name.role is Role.TIMESTAMP and bool(zone_in_name(headings[column])) == (
            Role.ZONE in roles
        ):
            # Of a local and a UTC column, the one whose zone is known; the local one if both are.
            names[column] = name._replace(rank=name.rank + 1000)
        elif name.role is Role.UNIT and name.subject and name.subject not in known:
            names[column] = Name(Role.OTHER)  # `pH units`, with no `pH` beside it
        elif headings[column] == "_field":  # InfluxDB's
            names[column] = Name(Role.VARIABLE)
        elif keys[column] in ("x", "y") and {"x", "y"} <= known and measurements > 2:
            names[column] = Name(Role.IGNORED)  # coordinates, unless there is nothing else
        elif keys[column] == "z" and known & {"lat", "latitude"} and measurements > 1:
            names[column] = Name(Role.IGNORED)
        elif keys[column].startswith(("alti", "elev")) and _follows_position(keys, names, column):
            names[column] = Name(Role.IGNORED)  # the station's own height
        elif name.role is Role.TIME and clocks - {""} and _clock_in(headings[column]) not in clocks:
            names[column] = name._replace(rank=name.rank + 1000)  # it is not on the date's clock
        elif keys[column] == "sensor" and Role.VALUE not in roles:
            names[column] = Name(Role.STATION, rank=100)
    return names


def _clock_in(heading: str) -> str:
    return zone_in_name(heading) or "local" * ("local" in heading.lower())


def _follows_position(keys: Sequence[str], names: Sequence[Name], column: int) -> bool:
    """Whether a column stands among a station's details: after its longitude, before the time."""
    timed = any(name.role in TIME_ROLES for name in names[:column])
    return column > 0 and keys[column - 1].startswith("lon") and not timed


def _title(chunk: Chunk, column: int) -> str:
    return quoted(chunk.names[column]) if chunk.names[column].strip() else str(column + 1)


def _time_columns(names: Sequence[Name]) -> dict[str, int]:
    if (stamp := best(names, Role.TIMESTAMP)) is not None:
        return {"time": stamp}
    found = {TIME_PARTS[n.rank]: i for i, n in enumerate(names) if n.role is Role.TIME_PART}
    time, date = best(names, Role.TIME), best(names, Role.DATE)
    whole, ordinal = {"year", "month", "day"} <= found.keys(), best(names, Role.DAY_OF_YEAR)
    if date is None and not whole and "year" in found and ordinal is not None:
        found = {part: i for part, i in found.items() if part not in ("month", "day")}
        found["day_of_year"] = ordinal
    elif date is None and time is None and found.keys() == {"year", "month"}:
        return found
    elif date is not None or not whole:
        day = found.get("day") if found.keys() == {"day"} and time is None else None
        date = day if date is None else date
        found = {part: i for part, i in found.items() if part in TIME_PARTS[3:]}
        if date is None:
            return {} if time is None else {"time": time}
        found["date"] = date
    if time is not None or "hour" not in found:
        found = {part: i for part, i in found.items() if part not in TIME_PARTS[3:]}
    return found if time is None else found | {"time": time}


def _titles(chunk: Chunk, columns: Sequence[int]) -> dict[int, str]:
    """A different variable name for each column: two sensors of one quantity are two series.

    One of them keeps the bare name, so as to continue the files in which it stands alone.
    """
    full = {i: as_it_looks(chunk.names[i]).strip() or f"column {i + 1}" for i in columns}
    shared = Counter(full.values())
    for i, name in full.items():
        below = "".join(chunk.units[i : i + 1])
        if shared[name] > 1 and is_unit(below) and not is_blank(below):
            full[i] = f"{name} ({below})"
    units = defaultdict(list)
    for base, unit in map(split_unit, full.values()):
        units[base].append(unit or "")
    usual = {base: min(own, key=unit_rank) for base, own in units.items()}
    taken, reserved = {}, set(units) | set(full.values())
    used: set[str] = set()
    for column, name in full.items():
        base, unit = split_unit(name)
        title = first = base if (unit or "") == usual[base] else name
        copy = 1
        while title in used or (copy > 1 and title in reserved):
            copy += 1
            title = f"{first}_{copy}"
        taken[column] = title
        used.add(title)
    return taken


def _series(
    chunk: Chunk, names: Sequence[Name], chosen: list[int], measured: list[int], certain: bool
) -> list[Series]:
    titles = _titles(chunk, sorted({*chosen, *measured}))
    roles, series = {name.role for name in names}, []
    for column in chosen:
        below = "".join(chunk.units[column : column + 1])
        unit = split_unit(chunk.names[column])[1] or below or unit_in_suffix(chunk.names[column])
        units, flags = (
            [i for i in companions(chunk, names, role, measured, column) if i not in chosen]
            if role in roles
            else []
            for role in (Role.UNIT, Role.FLAG)
        )
        series.append(
            Series(
                column,
                titles[column],
                None if is_blank(unit) else unit,
                certain,
                unit_column=next(iter(units), None),
                flag_columns=tuple(flags),
            )
        )
    return series
