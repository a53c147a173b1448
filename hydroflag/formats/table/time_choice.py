"""Chooses a table's time: first the columns that give the day, and then those that give the clock.

Headings come first. The cells decide where those name no time, an unreadable one or only a part.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import matches, quoted
from hydroflag.formats.table.chunks import Chunk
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
    DEPTH,
    TIME_ROLES,
    Role,
    classify,
    key_of,
    may_name_clock,
    names_quantity,
    split_unit,
    words_of,
)
from hydroflag.formats.table.numbers import parse_numbers
from hydroflag.formats.table.stamps import DECIMAL_YEAR, NO_TIME, holds_months
from hydroflag.formats.table.time_columns import DAY_ZERO, read_stamps
from hydroflag.formats.table.time_evidence import (
    CLERICAL,
    DIGIT_CLOCK,
    holds_digit_clocks,
    holds_digit_dates,
    parts_in_cells,
)
from hydroflag.formats.table.zones import zone_in_name
from hydroflag.schemas.errors import UnreadableError
from hydroflag.schemas.times import DAY, MINUTE, SECOND

Time = dict[str, int]  # as in `Layout.time`

_ROWS = 2000  # that are parsed to try a choice
_DAY_PARTS = ("date", "year", "month", "day", "day_of_year")
_OTHER_CLOCK = re.compile(r"(?i)dur|dauer|\brun|sun(rise|set)|peak|\b(max|min)")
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
    day = {part: column for part, column in named.items() if part in _DAY_PARTS}
    clock = {part: column for part, column in named.items() if part not in day}
    if not day and named and _is_whole(top, named["time"]):
        day, clock = {"date": named["time"]}, {}
    if day and (_readable(top, day) or any(holds_dates(top.columns[i]) for i in day.values())):
        time = _with_clock(chunk, top, day, clock, series)
    elif not (time := _best_of_all_days(chunk, top, clock, named, series)):
        time = named
    day = {part: column for part, column in time.items() if part in _DAY_PARTS}
    if day and (finer := _finer_day(chunk, top, day, time, series)):
        time = _with_clock(chunk, top, finer, clock, series)
    if len(time) == 1 and holds_pattern(top.columns[min(time.values())], DAY_ZERO):
        title = quoted(top.names[min(time.values())])
        raise UnreadableError(f"{title} holds only times of day; say which column has the date")
    return {"time": time["date"]} if time.keys() == {"date"} != named.keys() else time


def _holds_iso_stamps(column: pa.Array) -> bool:
    first = str(column[0].as_py()) if len(column) else ""
    return bool(re.match(r"(?!1899|1900)\d{4}-.*:", first)) and holds_pattern(column, PAST_MIDNIGHT)


def _readable(top: Chunk, time: Time) -> float:
    return float(np.mean(times_of_rows(top, time) != NO_TIME)) if len(top) else 0


def _is_whole(top: Chunk, column: int) -> bool:
    """Whether a column named `time` holds dates too, and not clocks or the time since a start."""
    cells = top.columns[column]
    if holds_clocks(cells) or matches(sample_of(cells)[:1], r"^(0\d*|\d{1,4})([.,]\d+)?$").any():
        return False
    return holds_dates(cells) or _readable(top, {"time": column}) > 0.5


def _has_clock(top: Chunk, time: Time) -> bool:
    times = times_of_rows(top, time)
    return bool((times[times != NO_TIME] % DAY).any())


def _repeats(chunk: Chunk, day: Time, series: list[int]) -> bool:
    return 4 * different_rows(chunk, [*day.values(), *series]) <= 3 * len(chunk)


def _finer_day(chunk: Chunk, top: Chunk, day: Time, time: Time, series: list[int]) -> Time:
    """Other columns that agree with a time's day or month, and add the day, clock or zone."""
    monthly = day.keys() == {"year", "month"}
    repeats = len(day) == len(time) and _repeats(chunk, day, series)
    for other in _days_in_cells(top) if repeats or "year" in day else ():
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
    columns = enumerate(chunk.columns)
    days = [{"date": i} for i, cells in columns if holds_dates(cells) or holds_digit_dates(cells)]
    if parts := parts_in_cells(chunk):
        # A year and a month may be followed by some other small number.
        steps = np.diff(times_of_rows(next(chunk.parts(_ROWS)), parts))
        in_order = min((steps > 0).sum(), (steps < 0).sum()) <= len(steps) / 10
        days += [parts] * bool(in_order or not days)
    return days or [{"date": i} for i in range(len(chunk.names)) if _holds_bare_times(chunk, i)]


def _holds_bare_times(chunk: Chunk, column: int) -> bool:
    """Whether numbers or months are times. Most need a sign in their heading, or a clock beside."""
    cells, name = chunk.columns[column], chunk.names[column]
    sample = sample_of(cells)
    if column == 0 and _holds_decimal_years(cells):
        return True
    if holds_pattern(sample, r"^1\d{9}"):
        varies = len(chunk) < 3 or len(pc.unique(cells)) > 1
        return varies and bool(_MAYBE_EPOCH.fullmatch(key_of(name)) or _holds_whole_minutes(cells))
    # A logger's number or a station's could pass for a serial date, but would not go up by days.
    serial = holds_pattern(sample, _SERIAL) and len(days := pc.unique(sample)) > 1
    serial = serial and mostly((abs(np.diff(parse_numbers(days, ".").values)) <= 31).tolist())
    if serial or holds_pattern(sample, _DATE_ONLY):
        beside = (*chunk.columns[column + 1 :][:1], *chunk.columns[:column][-1:])
        dated = _speaks_of_time(name) and not split_unit(name)[1]
        unnamed = classify(name).role is Role.OTHER and not names_quantity(name)
        return unnamed and (dated or any(map(_has_form_of_clock, beside)))
    return key_of(name) in _MONTH_HEADINGS and holds_months(cells)


def _holds_whole_minutes(column: pa.Array) -> bool:
    cells = pc.unique(sample_of(column)).to_pylist()
    return len(cells) > 9 and all(len(c) == 10 and c.isdigit() and not int(c) % 60 for c in cells)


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
    times = [_with_clock(chunk, top, day, clock, series) for day in days]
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
        return not _has_clock(top, other)
    ours, theirs = (
        (not _speaks_of_time(top.names[own["date"]]), abs(own["time"] - own["date"] - 1))
        for own in (time, other)
    )
    return time["time"] == other["time"] and ours < theirs


def _speaks_of_time(heading: str) -> bool:
    return any(classify(word).role in TIME_ROLES for word in words_of(heading))


def _with_clock(chunk: Chunk, top: Chunk, day: Time, clock: Time, series: list[int]) -> Time:
    """Add to a day the clock that is named for it, or else one that the cells show."""
    if day.keys() == {"year", "month"} or day.keys() - _DAY_PARTS:
        return day
    if _has_clock(top, day):
        whole = different_rows(chunk, [*day.values()])
        fixed = len({*(times_of_rows(top, day) % DAY).tolist()}) < 3 and "date" in day
        finer = clock and (fixed or different_rows(chunk, [*(day | clock).values()]) > whole)
        return day | clock if finer and _readable(top, day | clock) > 0.5 else day
    if clock.keys() == {"hour"} and holds_clocks(top.columns[clock["hour"]]):
        clock = {"time": clock["hour"]}
    if "time" in clock and holds_pattern(top.columns[clock["time"]], r"^\d{3,}"):
        return _with_numbered_clock(top, day | clock)
    if clock.keys() - {"hour"}:
        return day | clock
    first, last, repeats = min(day.values()), max(day.values()), _repeats(chunk, day, series)
    for column in sorted(range(len(top.names)), key=lambda i: abs(i - last - 0.6)):
        if column in (*day.values(), *clock.values(), *series):
            continue
        # Further off, a time may be that of the day's peak, unless the day has several rows.
        beside = column in (first - 1, last + 1, clock.get("hour", last) + 1)
        if (beside or repeats) and _is_clock(top, day, column, beside):
            found = day | {"time": column}
            hours = times_of_rows(top, day | clock) // (60 * MINUTE)
            if not clock or mostly((hours == times_of_rows(top, found) // (60 * MINUTE)).tolist()):
                return found
    return day | clock


def _has_form_of_clock(column: pa.Array) -> bool:
    return holds_clocks(column) or holds_digit_clocks(column)


def _is_clock(top: Chunk, day: Time, column: int, beside: bool) -> bool:
    """Whether a column holds clocks, as their form shows or how they step through the day."""
    name, cells = top.names[column].strip(), top.columns[column]
    zoned = zone_in_name(name) == name
    hinted = zoned or may_name_clock(name)
    if (CLERICAL.search(name) and not beside) or _OTHER_CLOCK.search(name):
        return False
    if holds_clocks(cells) or (zoned and holds_pattern(cells, DIGIT_CLOCK)):
        return True
    measured = names_quantity(name) or split_unit(name)[1] or DEPTH.fullmatch(key_of(name))
    spare = hinted or classify(name).role is Role.OTHER
    if measured or not spare or len(top.names) < len(day) + 2:
        return False
    if not ((beside or hinted) and holds_pattern(cells, r"^\d{1,6}([.,]\d+)?\D{0,4}$")):
        return False
    if _readable(top, day | {"time": column}) < 0.95:
        return False
    times = times_of_rows(top, day | {"time": column})
    steps, clocks = abs(np.diff(times[times != NO_TIME])), np.unique(times[times != NO_TIME] % DAY)
    usual = np.median(steps[steps > 0]) if steps.any() else DAY
    even = usual <= DAY / 2 and (abs(steps[steps > 0] - usual) < MINUTE).mean() > 0.8
    all_day = len(clocks) >= 24 and abs(usual * len(clocks) / DAY - 1) < 0.05
    return holds_digit_clocks(cells) or bool(even and (hinted or all_day))


def _with_numbered_clock(top: Chunk, time: Time) -> Time:
    """Read a number beside a date as its clock, unless it repeats the date or counts rows."""
    dates = times_of_rows(top, {part: i for part, i in time.items() if part != "time"})
    own = times_of_rows(top, {"time": time["time"]})
    if mostly(((own // DAY == dates // DAY) & (dates != NO_TIME)).tolist()):
        return {"time": time["time"]}
    steps = np.diff(times_of_rows(top, time))
    if len(steps) > 2 and mostly(np.isin(abs(steps), (DAY + SECOND, DAY + MINUTE)).tolist()):
        raise UnreadableError(
            f"as a time of day, column {quoted(top.names[time['time']])} would put the readings"
            f" {int(np.median(abs(steps))) // SECOND:,} s apart; say which columns hold the time",
            top.header_line,
        )
    return time
