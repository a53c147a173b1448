"""Finds the columns that part a table's rows into several records, from how the rows behave."""

import re
from dataclasses import replace
from itertools import chain, combinations, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import as_numpy, as_strings, distinct, quoted
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.evidence import (
    MAX_CANDIDATES,
    SAMPLE_ROWS,
    different_rows,
    holds_clocks,
    holds_dates,
    holds_numbers,
    holds_pattern,
    holds_text,
    sample_of,
    starts_with_decimal,
)
from hydroflag.formats.table.meaning import Layout
from hydroflag.formats.table.names import (
    DEPTH,
    STATISTIC,
    VERDICT,
    Role,
    classify,
    is_quantity,
    key_of,
    may_name_day,
    names_quantity,
    says_nothing,
    split_unit,
)
from hydroflag.formats.table.numbers import EITHER_MARK, parse_numbers
from hydroflag.formats.table.stamps import holds_months
from hydroflag.formats.table.tangles import TANGLED, Rows, missed_time_part, refuse_tangled
from hydroflag.formats.table.time_columns import lacks_clocks
from hydroflag.schemas.errors import UnreadableError
from hydroflag.schemas.times import DAY, SECOND

# Names of columns that are there to say which place, instrument or quantity a row is from.
_SOURCE = re.compile(
    r"(device|logger|sensor|probe|sonde|instrument|node|channel|series|serial|tag|field|name"
    r"|position|river|stream|creek|lake)"
    r"(id|no|nr|number|name|serial|ref|code)?"
)
_WATERS = re.compile(
    r"(river|stream|creek|lake|reservoir|pond|beach|estuary|waterbody|catchment|watershed)"
    r"(id|name|code)?"
)


def with_series_apart(chunk: Chunk, layout: Layout, free: list[int], stated: bool) -> Layout:
    """Take some of the `free` columns as naming the series, if the rows are tangled without them.

    Rows that stay tangled are refused, unless the user has `stated` their time.
    """
    rows = Rows(chunk, layout)
    if layout.sensor is None and (columns := _dividing(chunk, layout, rows, free)):
        why = "Times repeat" if len(rows.clashes()[1]) else "Records overlap"
        for column in columns:
            layout = _divided(chunk, layout, column, why)
        rows = Rows(chunk, layout)
    if _is_monthly(chunk, layout):
        days = (n for i, n in enumerate(chunk.names) if i not in layout.time.values())
        if rows.clashes()[0] >= TANGLED or any(map(may_name_day, days)):
            title = quoted(chunk.names[layout.time.get("month", max(layout.time.values()))])
            raise UnreadableError(
                f"column {title} gives only the month, but the readings are not monthly; put the"
                " whole date in it",
                chunk.header_line,
            )
    if not stated:
        refuse_tangled(chunk, rows, layout)
    return layout


def _is_monthly(chunk: Chunk, layout: Layout) -> bool:
    first = chunk.columns[min(layout.time.values())]
    return layout.time.keys() == {"year", "month"} or holds_months(first)


def _dividing(chunk: Chunk, layout: Layout, rows: Rows, free: list[int]) -> tuple[int, ...]:
    """The column, or failing that the two, that untangle the rows. Words are tried first."""
    share, times = rows.clashes() if len(rows.restarts) else (0, rows.restarts)
    tangled, count = share >= TANGLED, len(rows.times)
    candidates = (i for i in free if _may_divide(chunk, layout, i, rows, share))
    sizes = {i: len(pc.unique(chunk.columns[i])) for i in islice(candidates, MAX_CANDIDATES)}
    units = {i: classify(chunk.names[i]).role is Role.UNIT for i in sizes if sizes[i] > 1}
    ranked = sorted(units, key=lambda i: (units[i], not holds_text(chunk.columns[i]), sizes[i]))
    # Only some stations may have two sensors. A logger that takes over clashes only briefly.
    affected = share and np.isin(rows.series, rows.series[rows.restarts]).sum()
    for column in ranked if share and not tangled else ():
        named = _names_source(chunk.names[column]) and len(times) >= TANGLED * affected
        if (named or _marks_lesser_record(chunk, rows, column)) and not rows.clashes([column])[0]:
            return (column,)
    if tangled:
        # A row number, or a second measurement, also differs between repeats: but in every row.
        # Only a list of the stations' latest readings has a name in each.
        once = {i for i in ranked if holds_text(chunk.columns[i]) and sizes[i] * (1 - share) < 1.5}
        if 2 * np.unique(rows.times, return_counts=True)[1].max() > count:
            once |= {i for i in ranked if key_of(chunk.names[i]) == "name"}
        few = [i for i in ranked if i in once or sizes[i] <= min(count / 2, 10 / (1 - share))]
        tried = chain(zip(few), combinations(few[:8], 2))
        if own := next((own for own in tried if rows.clashes(own)[0] <= share / 20), None):
            return own
    for column in (i for i in ranked if 2 * sizes[i] <= count and not chunk.columns[i].null_count):
        name, cells = chunk.names[column], chunk.columns[column]
        waters = _WATERS.fullmatch(key_of(name)) and holds_text(cells) and layout.station is None
        variables = key_of(name) in ("parameter", "variable") and holds_text(cells)
        if waters or variables or _marks_daily_rows(chunk, layout, column):
            return (column,)
        named = _names_source(name) or (key_of(name) in ("lat", "latitude") and _far_apart(cells))
        coded = holds_pattern(cells, r"\w{3}|^\d+$") or column < min(layout.time.values())
        if not (named or coded) or any(map(VERDICT.fullmatch, sample_of(cells).to_pylist())):
            continue  # a flag
        groups = rows.codes([column], rows.series)
        if (size := len(np.unique(groups))) > count / 2:
            continue
        stacked = len(rows.restarts) and np.count_nonzero(np.diff(groups)) < size <= count / 4
        if rows.alternate(groups) and (named or stacked or rows.jump_between(groups, column)):
            return (column,)
    ids = (i for i in ranked if key_of(chunk.names[i]) == "id")
    return tuple(islice((i for i in ids if _has_own_details(chunk, layout, i)), 1))


def _has_own_details(chunk: Chunk, layout: Layout, column: int) -> bool:
    """Whether ids come back at other times with decimals of their own, such as a position."""
    size = different_rows(chunk, [column])
    returns = different_rows(chunk, [column, *layout.time.values()]) - size
    details = (i for i, own in enumerate(chunk.columns) if i != column and starts_with_decimal(own))
    return (returns > 4 and not chunk.columns[column].null_count) and any(
        different_rows(chunk, [i]) == different_rows(chunk, [column, i]) == size for i in details
    )


def _marks_lesser_record(chunk: Chunk, rows: Rows, column: int) -> bool:
    """Whether a code marks a second series that has quite other values at every few times."""
    clashes, times = np.unique(rows.clashes()[1]), np.unique(rows.times)
    if chunk.columns[column].null_count or len(clashes) < max(2, len(times) / 12):
        return False
    rarest = np.unique(rows.codes([column], rows.series), return_counts=True)[1].min()
    sparser = np.median(np.diff(clashes)) > np.median(np.diff(times))  # unlike an overlap
    return bool(sparser and 2 * len(clashes) >= rarest) and rows.disagree()


def _marks_daily_rows(chunk: Chunk, layout: Layout, column: int) -> bool:
    """Whether a code tells rows that have no clock, such as means, from their days' other rows."""
    if "date" not in layout.time or not lacks_clocks(chunk, layout):
        return False
    blank = as_numpy(chunk.columns[layout.time["time"]].is_null())
    codes = distinct(chunk.columns[column])[1]
    days = distinct(chunk.columns[layout.time["date"]])[1]
    parted = codes.max() == 1 and ((codes == codes[0]) == (blank == blank[0])).all()
    return bool(parted and np.isin(days[~blank], days[blank]).mean() > 0.5)


def _may_divide(chunk: Chunk, layout: Layout, column: int, rows: Rows, share: float) -> bool:
    """Whether a column could say which station, sensor or variable each row is from.

    `share` is that of the readings which clash.
    """
    name, cells, tangled = chunk.names[column], chunk.columns[column], share >= TANGLED
    role, own = classify(name).role, next((s for s in layout.series if s.column == column), None)
    is_depth = DEPTH.fullmatch(key_of(name))
    if role is Role.UNIT:  # one that has blanks follows the gaps in its own series
        return tangled and layout.variable is None and not cells.null_count
    if role in (Role.FLAG, Role.TIME_PART, Role.DAY_OF_YEAR, Role.VALUE):
        return False
    early = column < (last_time := max(layout.time.values()))
    keylike = is_depth or (early and any(each.column > last_time for each in layout.series))
    if own and (own.certain or (starts_with_decimal(cells) and not (tangled or keylike))):
        return False
    beside = column - last_time in (1, 2)
    if tangled and beside and not (is_depth or (rows.times % DAY).any()) and _fills_day(cells):
        return False
    if own is None or holds_text(cells):
        return not (holds_dates(cells) or holds_clocks(cells))
    if len(layout.series) < 2 or is_depth:
        return len(layout.series) > 1
    if early and not (own.unit or is_quantity(own.name)):
        # If the time never changes, many numbers are more likely the true times than stations.
        changes = (rows.times != rows.times[:1]).any()
        return len(pc.unique(cells)) < 20 or bool(changes and holds_numbers(cells))
    # Numbers that come round again and again: a profile's depths, or numbered sensors.
    measured = own.unit or is_quantity(name)
    whole = not measured and str(cells[:1] and cells[0]).isdigit()
    if not tangled:
        return whole and (_comes_round(cells) or (share > 0 and len(pc.unique(cells)) < 10))
    if _is_monthly(chunk, layout) or len(np.unique(rows.times)) < 3:
        return False
    each_second = np.median(np.diff(np.unique(rows.times))) == SECOND  # it may hold their parts
    if (whole and each_second) or (
        not measured and missed_time_part(chunk, rows, layout) == column
    ):
        return rows.jump_between(rows.codes([column], rows.series), column)
    return len(pc.unique(cells)) * (1 - rows.clashes()[0]) <= 1.2


def _fills_day(cells: pa.Array) -> bool:
    """Whether the cells' numbers are spread as hours would be, like 0, 6, 12 and 18."""
    found = (re.search(r"^\d+|\d{4}", cell) for cell in pc.unique(sample_of(cells)).to_pylist())
    steps = np.diff(np.unique([float(number[0][:9]) if number else np.nan for number in found]))
    return len(steps) > 2 and len({*steps}) == 1 and steps[0] * (len(steps) + 1) in (24, 2400)


def _comes_round(cells: pa.Array) -> bool:
    size = len(pc.unique(cells[:SAMPLE_ROWS]))
    return 1 < size < 10 and cells[: 8 * size] == cells[size : 9 * size]


def _divided(chunk: Chunk, layout: Layout, column: int, why: str) -> Layout:
    """Give a dividing column the first meaning that suits it: station, variable or sensor."""
    series = [each for each in layout.series if each.column != column]
    measured = [each for each in series if not holds_text(chunk.columns[each.column])]
    role = classify(chunk.names[column]).role
    one_value = len(measured) == 1 and says_nothing(measured[0].name)
    key = key_of(chunk.names[column])
    cells = pc.unique(sample_of(chunk.columns[column])).to_pylist()
    named = any(map(names_quantity, cells))
    named |= key in ("field", "type", "tag", "channel")
    named |= key == f"column{column + 1}" and column > max(layout.time.values())
    numeric = len(series) < len(layout.series) and not holds_text(chunk.columns[column])
    level = numeric and (column > min(layout.time.values()) or split_unit(chunk.names[column])[1])
    within = role in (Role.VARIABLE, Role.UNIT) or DEPTH.fullmatch(key) or level
    within = within or all(STATISTIC.fullmatch(key_of(cell)) for cell in cells)
    within = within or _marks_daily_rows(chunk, layout, column)
    unknown = role is Role.OTHER or (key.endswith("name") and not _names_source(key))
    if layout.station is None and not (within or named or chunk.facts.station):
        meaning, layout = "station", replace(layout, station=column, series=series)
    elif layout.variable is None and one_value and not within and (named or unknown):
        skipped = layout.skipped + [each.column for each in series if each not in measured]
        series = [replace(measured[0], certain=True)]
        meaning, layout = (
            "variable",
            replace(layout, variable=column, series=series, skipped=skipped),
        )
    else:
        meaning, layout = "sensor", replace(layout, sensor=column, series=series)
    notice = f"{why}, and {quoted(chunk.names[column])} tells the rows apart"
    return replace(
        layout,
        skipped=[i for i in layout.skipped if i != column],
        notices=[*layout.notices, f"{notice}; it was read as the {meaning}."],
    )


def _names_source(name: str) -> bool:
    return classify(name).role is Role.VARIABLE or _SOURCE.fullmatch(key_of(name)) is not None


def _far_apart(latitudes: pa.Array) -> bool:
    """Whether most moves are over 2 km, unlike those of a buoy that swings or drifts."""
    moves = abs(np.diff(parse_numbers(latitudes, EITHER_MARK).values))
    return bool(2 * (moves > 0.02).sum() > (moves > 0).sum())


def lone_sensor(chunk: Chunk, layout: Layout, measured: set[int]) -> tuple[str, ...]:
    """The cell of each column that names an instrument or a depth, if all rows share it."""
    used = {layout.station, layout.variable, *measured}
    names = ((i, name) for i, name in enumerate(chunk.names) if i not in used)
    columns = [i for i, name in names if _names_source(name) or DEPTH.fullmatch(key_of(name))]
    if layout.sensor is not None:  # a wide table's series are then named after it already
        columns = [] if layout.variable is None else [layout.sensor]
    cells = (distinct(chunk.labels(i))[0] for i in columns)
    return tuple(text for own in cells if len(own) == 1 and (text := as_strings(own)[0].as_py()))
