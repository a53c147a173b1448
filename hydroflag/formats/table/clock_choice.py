"""Chooses the column that gives the time of day, once the columns of the day are known."""

import re

import numpy as np
import pyarrow as pa

from hydroflag.formats.table.cells import quoted
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.evidence import (
    different_rows,
    holds_clocks,
    holds_pattern,
    mostly,
    times_of_rows,
)
from hydroflag.formats.table.names import (
    DEPTH,
    Role,
    classify,
    key_of,
    may_name_clock,
    names_quantity,
    split_unit,
)
from hydroflag.formats.table.stamps import NO_TIME
from hydroflag.formats.table.time_evidence import (
    CLERICAL,
    DIGIT_CLOCK,
    holds_digit_clocks,
)
from hydroflag.formats.table.zones import zone_in_name
from hydroflag.schemas.errors import UnreadableError
from hydroflag.schemas.times import DAY, MINUTE, SECOND

Time = dict[str, int]  # as in `Layout.time`

DAY_PARTS = ("date", "year", "month", "day", "day_of_year")
_OTHER_CLOCK = re.compile(r"(?i)dur|dauer|\brun|sun(rise|set)|peak|(?<![:.])\b(max|min)")


def with_clock(chunk: Chunk, top: Chunk, day: Time, clock: Time, series: list[int]) -> Time:
    """Add to a day the clock that is named for it, or else one that the cells show."""
    if day.keys() == {"year", "month"} or day.keys() - DAY_PARTS:
        return day
    if has_clock(top, day):
        if not clock:
            return day
        whole = different_rows(chunk, [*day.values()])
        fixed = len({*(times_of_rows(top, day) % DAY).tolist()}) < 3 and "date" in day
        finer = fixed or different_rows(chunk, [*(day | clock).values()]) > whole
        return day | clock if finer and readable_share(top, day | clock) > 0.5 else day
    if clock.keys() == {"hour"} and holds_clocks(top.columns[clock["hour"]]):
        clock = {"time": clock["hour"]}
    if "time" in clock and holds_pattern(top.columns[clock["time"]], r"^\d{3,}"):
        return _with_numbered_clock(top, day | clock)
    if clock.keys() - {"hour"}:
        return day | clock
    first, last, repeats = min(day.values()), max(day.values()), day_repeats(chunk, day, series)
    for column in sorted(range(len(top.names)), key=lambda i: abs(i - last - 0.6)):  # nearest first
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


def has_form_of_clock(column: pa.Array) -> bool:
    return holds_clocks(column) or holds_digit_clocks(column)


def _is_clock(top: Chunk, day: Time, column: int, beside: bool) -> bool:
    """Whether a column holds clocks, as their form shows or how they step through the day."""
    name, cells = top.names[column].strip(), top.columns[column]
    zoned = zone_in_name(name) == name
    hinted = zoned or may_name_clock(name)
    if (CLERICAL.search(name) and not beside) or _OTHER_CLOCK.search(name):
        return False
    padded = zoned or (hinted and holds_pattern(cells, "^0"))
    if holds_clocks(cells) or (padded and holds_pattern(cells, DIGIT_CLOCK)):
        return True
    measured = names_quantity(name) or split_unit(name)[1] or DEPTH.fullmatch(key_of(name))
    spare = hinted or classify(name).role is Role.OTHER
    if measured or not spare or len(top.names) < len(day) + 2:
        return False
    if not ((beside or hinted) and holds_pattern(cells, r"^\d{1,6}([.,]\d+)?\D{0,4}$")):
        return False
    if readable_share(top, day | {"time": column}) < 0.95:
        return False
    times = times_of_rows(top, day | {"time": column})
    steps, clocks = abs(np.diff(times[times != NO_TIME])), np.unique(times[times != NO_TIME] % DAY)
    usual = np.median(steps[steps > 0]) if steps.any() else DAY
    even = usual <= DAY / 2 and (abs(steps[steps > 0] - usual) < MINUTE).mean() > 0.8
    all_day = len(clocks) >= 24 and abs(usual * len(clocks) / DAY - 1) < 0.05
    # Small readings in a fixed width, such as 0012, would all fall in an hour or two.
    digits = holds_digit_clocks(cells) and (usual <= DAY / 2 or np.ptp(clocks) > DAY / 8)
    return bool(digits or (even and (hinted or all_day)))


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


def readable_share(top: Chunk, time: Time) -> float:
    return float(np.mean(times_of_rows(top, time) != NO_TIME)) if len(top) else 0


def has_clock(top: Chunk, time: Time) -> bool:
    if "day" in time:
        return "hour" in time or "time" in time
    if "date" in time and holds_pattern(top.columns[time["date"]], r"^\d+[-/.]\w+[-/.]\d+$"):
        return "time" in time  # which spares most tables a parse
    times = times_of_rows(top, time)
    return bool((times[times != NO_TIME] % DAY).any())


def day_repeats(chunk: Chunk, day: Time, series: list[int]) -> bool:
    """Whether many of a series' days have several rows."""
    return 4 * different_rows(chunk, [*day.values(), *series]) <= 3 * len(chunk)
