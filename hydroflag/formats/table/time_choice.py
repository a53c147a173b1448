"""Chooses a table's time: first the columns that give the day, and then those that give the clock.

Headings come first. The cells decide where those name no time, an unreadable one or only a part.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import matches, quoted
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.clock_choice import (
    DAY_PARTS,
    Time,
    day_repeats,
    has_clock,
    has_form_of_clock,
    readable_share,
    with_clock,
)
from hydroflag.formats.table.evidence import (
    PAST_MIDNIGHT,
    different_rows,
    holds_clocks,
    holds_dates,
    holds_pattern,
    holds_text,
    mostly,
    sample_of,
    times_of_rows,
)
from hydroflag.formats.table.meaning import Layout
from hydroflag.formats.table.names import (
    TIME_ROLES,
    Role,
    classify,
    key_of,
    names_quantity,
    split_unit,
    words_of,
)
from hydroflag.formats.table.numbers import parse_numbers
from hydroflag.formats.table.stamps import DECIMAL_YEAR, holds_months
from hydroflag.formats.table.time_columns import DAY_ZERO, read_stamps
from hydroflag.formats.table.time_evidence import (
    CLERICAL,
    holds_digit_dates,
    parts_in_cells,
)
from hydroflag.schemas.errors import UnreadableError

_ROWS = 2000  # that are parsed to try a choice
_MAYBE_EPOCH = re.compile(r"ts|t|column1|.*(time|stamp|unix|epoch).*")
_MONTH_HEADINGS = ("month", "yearmonth", "monthyear", "period", "monat", "maand", "mois", "mes")
_SERIAL = r"^(3[3-9]|4\d)\d{3}(\.\d+)?$"  # a spreadsheet's days, from 1990 to 2036
_DATE_ONLY = r"^(1[89]|2[01])\d\d(0[1-9]|1[0-2])[0-3]\d$"


def choose_time(chunk: Chunk, named: Time, series: list[int]) -> Time:
    """The columns of the time, or none.

    `named` is what the headings say, and `series` are the columns known to tell records apart.
    """
    if len(named) == 1 and _holds_iso_stamps(chunk.columns[min(named.values())]):
        return named
    top = next(chunk.parts(_ROWS))
    day = {part: column for part, column in named.items() if part in DAY_PARTS}
    clock = {part: column for part, column in named.items() if part not in day}
    if not day and named and _is_whole(top, named["time"]):
        day, clock = {"date": named["time"]}, {}
    if day and ("year" in day or holds_dates(top.columns[day["date"]]) or readable_share(top, day)):
        time = with_clock(chunk, top, day, clock, series)
    elif not (time := _best_of_all_days(chunk, top, clock, named, series)):
        time = named
    day = {part: column for part, column in time.items() if part in DAY_PARTS}
    if day and (finer := _finer_day(chunk, top, day, time, series)):
        time = with_clock(chunk, top, finer, clock, series)
    if "year" in time and re.search(r"(?i)water|hydro|^wy", title := top.names[time["year"]]):
        reason = f"{quoted(title)} may not start in January; give the calendar year too"
        raise UnreadableError(reason, top.header_line)
    if len(time) == 1 and holds_pattern(top.columns[min(time.values())], DAY_ZERO):
        title = quoted(top.names[min(time.values())])
        raise UnreadableError(f"{title} holds only times of day; say which column has the date")
    return {"time": time["date"]} if time.keys() == {"date"} and time != named else time


def _holds_iso_stamps(column: pa.Array) -> bool:
    first = str(column[0].as_py()) if len(column) else ""
    return bool(re.match(r"(?!1899|1900)\d{4}-.*:", first)) and holds_pattern(column, PAST_MIDNIGHT)


def _is_whole(top: Chunk, column: int) -> bool:
    """Whether a column named `time` holds dates too, and not clocks or the time since a start."""
    cells = top.columns[column]
    if holds_clocks(cells) or matches(sample_of(cells)[:1], r"^(0\d*|\d{1,4})([.,]\d+)?$").any():
        return False
    return holds_dates(cells) or readable_share(top, {"time": column}) > 0.5


def _finer_day(chunk: Chunk, top: Chunk, day: Time, time: Time, series: list[int]) -> Time:
    """Other columns that agree with a time's day or month, and add the day, clock or zone."""
    monthly = day.keys() == {"year", "month"}
    repeats = len(day) == len(time) and day_repeats(chunk, day, series)
    dated = ({"date": i} for i, cells in enumerate(top.columns) if holds_dates(cells))
    others = _days_in_cells(top) if repeats or monthly else [*dated] if "year" in day else []
    for other in others:
        if {*other.values()} & {*time.values()} or _is_clerical(top, other):
            continue
        orders = read_stamps(top, Layout(other), None, False).clocks
        wanted = times_of_rows(top, day)
        agree = orders.astype("M8[us]").astype("M8[M]" if monthly else "M8[D]")
        agree = agree == wanted.astype("M8[us]")
        # After a measurement, a time within the day or month may be that of its peak.
        between = top.columns[max(day.values()) + 1 : min(other.values())]
        coarse = repeats or (monthly and all(map(holds_text, between)))
        if coarse and agree.mean(axis=1).max() > 0.9 and (agree & (orders != wanted)).any():
            return other
        same = len(other) == len(orders) == 1 and (orders == times_of_rows(top, time)).all()
        if same and "year" in day:
            return other
    return {}


def _is_clerical(chunk: Chunk, day: Time) -> bool:
    return bool(CLERICAL.search(chunk.names[min(day.values())]))


def _days_in_cells(chunk: Chunk) -> list[Time]:
    """Every column or run of columns that could give the day."""
    days = [
        {"date": i}
        for i, (name, cells) in enumerate(zip(chunk.names, chunk.columns, strict=True))
        if holds_dates(cells)
        or holds_digit_dates(cells)
        or (_MAYBE_EPOCH.fullmatch(key_of(name)) and _holds_epochs(cells))
    ]
    if parts := parts_in_cells(chunk):
        # A year and a month may be followed by some other small number.
        steps = np.diff(times_of_rows(next(chunk.parts(_ROWS)), parts))
        in_order = min((steps > 0).sum(), (steps < 0).sum()) <= len(steps) / 10
        if in_order or not days:
            days.append(parts)
    return days or [{"date": i} for i in range(len(chunk.names)) if _holds_bare_times(chunk, i)]


def _holds_bare_times(chunk: Chunk, column: int) -> bool:
    """Whether numbers or months are times. Most need a sign in their heading, or a clock beside."""
    cells, name = chunk.columns[column], chunk.names[column]
    sample = sample_of(cells)
    if column == 0 and _holds_decimal_years(cells):
        return True
    if _holds_whole_minutes(cells):
        return True
    # A logger's number or a station's could pass for a serial date, but would not go up by days.
    serial = holds_pattern(sample, _SERIAL) and len(days := pc.unique(sample)) > 1
    serial = serial and mostly((abs(np.diff(parse_numbers(days, ".").values)) <= 31).tolist())
    if serial or holds_pattern(sample, _DATE_ONLY):
        beside = (*chunk.columns[column + 1 :][:1], *chunk.columns[:column][-1:])
        dated = _speaks_of_time(name) and not split_unit(name)[1]
        unnamed = classify(name).role is Role.OTHER and not names_quantity(name)
        return unnamed and (dated or any(map(has_form_of_clock, beside)))
    return key_of(name) in _MONTH_HEADINGS and holds_months(cells)


def _holds_epochs(column: pa.Array) -> bool:
    varies = len(column) < 3 or len(pc.unique(column)) > 1
    return varies and holds_pattern(sample_of(column), r"^1\d{9}")


def _holds_whole_minutes(column: pa.Array) -> bool:
    """Whether a column holds seconds since 1970 that all fall on a minute."""
    cells = pc.unique(sample_of(column)).to_pylist()
    return len(cells) > 9 and all(re.fullmatch(r"1\d{9}", c) and not int(c) % 60 for c in cells)


def _holds_decimal_years(column: pa.Array) -> bool:
    """Whether a column holds decimal years a month apart, as no level of that size would be."""
    cells = sample_of(column)
    if len(cells) < 3 or not matches(cells, DECIMAL_YEAR).all():
        return False
    return mostly((abs(np.diff(cells.cast(pa.float64()).to_numpy()) - 1 / 12) < 0.01).tolist())


def _best_of_all_days(
    chunk: Chunk, top: Chunk, clock: Time, named: Time, series: list[int]
) -> Time:
    """The first time that tells most rows apart, which a station's own dates do not."""
    days = _days_in_cells(chunk)
    days = [day for day in days if not _is_clerical(chunk, day)] or days
    times = [with_clock(chunk, top, day, clock, series) for day in days]
    if len(times) < 2 and not named:
        return next(iter(times), {})
    sizes = [different_rows(chunk, [*own.values(), *series]) for own in [*times, named] if own]
    fine = [own for own, size in zip(times, sizes, strict=False) if 2 * size > max(sizes)]
    best, *others = sorted(fine, key=lambda own: min(own.values())) or [{}]
    for other in others:
        best = other if _is_likelier(top, other, best) else best
    return best


def _is_likelier(top: Chunk, time: Time, other: Time) -> bool:
    """Whether a date has the better claim to a column of clocks, by its heading or its place."""
    if time.keys() != {"date", "time"}:
        return False
    if other.keys() != time.keys():
        return not has_clock(top, other)
    ours, theirs = (
        (not _speaks_of_time(top.names[own["date"]]), abs(own["time"] - own["date"] - 1))
        for own in (time, other)
    )
    return time["time"] == other["time"] and ours < theirs


def _speaks_of_time(heading: str) -> bool:
    return any(classify(word).role in TIME_ROLES for word in words_of(heading))
