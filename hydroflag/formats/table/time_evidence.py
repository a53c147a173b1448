"""Tells the parts of a time by their cells: years, months, days, clocks in digits and zones."""

import re
from itertools import chain, count, product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import as_strings, matches
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.dates import BARE_DIGITS
from hydroflag.formats.table.evidence import (
    MAX_CANDIDATES,
    SAMPLE_ROWS,
    different_rows,
    holds_pattern,
    sample_of,
    times_of_rows,
)
from hydroflag.formats.table.names import (
    key_of,
)
from hydroflag.formats.table.stamps import NO_TIME
from hydroflag.schemas.errors import UnreadableError

_MAYBE_ZONE = ("zone", "offset", "timeoffset")
_ZONE = r"^((UTC|GMT)?[+-]\d\d?:\d\d|(UTC|GMT)([+-]\d\d?)?|[A-Z]{1,2}[SD]T|CES?T|MES?Z)$"
CLERICAL = re.compile(
    "(?i)creat|modif|updat|edit|export|download|upload|entered|receiv|transmit|submi|issue|analy"
    "|verif|install|calibrat"
)
YEAR, _MONTH, _DAY = r"^(1[89]|2[01])\d\d$", r"^(0?[1-9]|1[0-2])$", r"^(0?[1-9]|[12]\d|3[01])$"
_CLOCK_PARTS = {"hour": r"^([01]?\d|2[0-4])$", "minute": r"^[0-5]?\d$", "second": r"^[0-5]?\d$"}
# The runs of columns that make a date, best first. Before a year, day and month go either way.
_DATES = (
    {"year": YEAR, "day_of_year": r"^\d{1,3}$", "month": _MONTH, "day": _DAY},
    {"year": YEAR, "month": _MONTH, "day": _DAY},
    {"day": _DAY, "month": _DAY, "year": YEAR},
    {"year": YEAR, "day_of_year": r"^\d{1,3}$", "time": r"^\d{1,4}$"},
    {"year": YEAR, "month": _MONTH},
)
_HHMM = r"^(([01]?\d|2[0-4])?[0-5])?\d$"
DIGIT_CLOCK = r"^([01]\d|2[0-4])([0-5]\d){1,2}$"


def holds_digit_clocks(column: pa.Array) -> bool:
    """Whether a column holds clocks: padded like `0015`, or evenly spaced like `45, 100`."""
    cells = sample_of(column)
    if len(cells) < 3 or not (matches(cells, DIGIT_CLOCK).all() or matches(cells, _HHMM).all()):
        return False
    numbers = np.unique(cells.cast(pa.int64()).to_numpy() // (100 if len(str(cells[0])) > 4 else 1))
    steps = np.diff(numbers // 100 * 60 + numbers % 100)
    # Readings that rise evenly would not step from 45 to 100, nor be written with leading zeros.
    clocklike = matches(cells, r"^0\d{3}").any() or (np.diff(numbers) > steps).any()
    even = len(steps) > 1 and (steps == np.median(steps)).mean() > 0.8
    padded = len(numbers) >= 10 and matches(cells, DIGIT_CLOCK).all()
    return bool(clocklike and even) or bool(padded and matches(cells, "^0").any())


def parts_in_cells(chunk: Chunk) -> dict[str, int]:
    """Columns of years, months and days in a row, and then hours and minutes while times repeat."""
    top = next(chunk.parts(10 * SAMPLE_ROWS))
    if not any(re.fullmatch(YEAR, str(own[0]).strip()) for own in top.columns if len(own)):
        return {}
    cells = [as_strings(column) for column in top.columns[:MAX_CANDIDATES]]

    def fits(column: int, pattern: str) -> bool:
        return column < len(cells) - 1 and bool(matches(cells[column], pattern).all())

    for parts, first in product(_DATES, range(len(cells) if len(top) > 1 else 0)):
        if not all(map(fits, count(first), parts.values())):
            continue
        time = dict(zip(parts, count(first)))
        for column, part in enumerate(_CLOCK_PARTS if "day" in time else (), first + len(parts)):
            repeats = different_rows(top, [*range(column)]) < len(top)
            if not (fits(column, _CLOCK_PARTS[part] if repeats else "^00$")):
                break
            if _numbers_stations(top, first, column):
                break
            time[part] = column
        if _bears_out(top, time):
            if "day" in time:
                time.pop("day_of_year", None)
            _refuse_second_month(top, cells, time)
            return time
    return {}


def _numbers_stations(chunk: Chunk, first: int, column: int) -> bool:
    """Whether a column that could be hours or minutes runs 1, 2, 3 again and again."""
    numbers = {int(cell) for cell in as_strings(pc.unique(chunk.columns[column])).to_pylist()}
    few = len(numbers) < 12 and numbers == {*range(1, len(numbers) + 1)}
    return few and different_rows(chunk, [*range(first, column)]) > 2


def _bears_out(chunk: Chunk, time: dict[str, int]) -> bool:
    """Whether columns that could be the parts of a time give times that a record would have."""
    times = times_of_rows(chunk, time)
    if "time" in time:
        sound = holds_digit_clocks(chunk.columns[time["time"]])
    elif "day_of_year" in time:  # the date is given twice
        others = {part: i for part, i in time.items() if part != "day_of_year"}
        sound = bool((times == times_of_rows(chunk, others)).all())
    else:
        months = different_rows(chunk, [*range(time["month"] + 1)])
        sound = "day" in time or months == len(chunk) > 12
    return sound and bool((times != NO_TIME).mean() > 0.995)


def _refuse_second_month(chunk: Chunk, cells: list[pa.Array], time: dict[str, int]) -> None:
    """Refuse a table with two columns of months, as one by water year may have."""
    for other in range(max(time.values()) + 2, len(cells)) if "month" in time else ():
        if matches(cells[other], _MONTH).all():
            one, two = (cells[i].cast(pa.int64()).to_numpy() for i in (time["month"], other))
            telling = len({*one}) > 1 or len(str(cells[other][0])) == 2
            if telling and len(shifts := {*(one - two) % 12}) == 1 and shifts != {0}:
                reason = f"columns {time['month'] + 1} and {other + 1} could each be the month"
                raise UnreadableError(f"{reason}; say which hold the time", int(chunk.lines[0]))


def holds_digit_dates(column: pa.Array) -> bool:
    """Whether a column holds dates like `20110110`. An id that looks so would not change."""
    cells = as_strings(column[:SAMPLE_ROWS])
    return len(pc.unique(cells)) > 1 and bool(matches(cells, f"^{BARE_DIGITS}$").all())


def half_of_day(chunk: Chunk, time: dict[str, int]) -> dict[str, int]:
    """A column of AM and PM after the clocks, whatever its name."""
    after = max(time.values()) + 1
    if after < len(chunk.columns) and holds_pattern(chunk.columns[after], r"(?i)^[ap]\.?m\.?$"):
        return {"half": after}
    return {}


def zones_in(chunk: Chunk, last_time: int) -> int | None:
    """Find a column of time zones by its cells, as `offset` or `zone` may mean something else."""
    named = (i for i, name in enumerate(chunk.names) if key_of(name) in _MAYBE_ZONE)
    after = range(len(chunk.names))[last_time + 1 : last_time + 2]
    return next((i for i in chain(named, after) if holds_pattern(chunk.columns[i], _ZONE)), None)
