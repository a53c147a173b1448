"""Finds a table's time columns from their cells, where the headings say too little."""

import re
from itertools import chain, count, pairwise, product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import as_strings, matches, quoted
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.dates import BARE_DIGITS
from hydroflag.formats.table.evidence import (
    MAX_CANDIDATES,
    PAST_MIDNIGHT,
    SAMPLE_ROWS,
    different_rows,
    few_texts,
    holds_clocks,
    holds_dates,
    holds_pattern,
    mostly,
    sample_of,
    times_of_rows,
)
from hydroflag.formats.table.meaning import Layout
from hydroflag.formats.table.names import (
    key_of,
)
from hydroflag.formats.table.stamps import DECIMAL_YEAR, NO_TIME, holds_months
from hydroflag.formats.table.time_columns import read_stamps
from hydroflag.formats.table.zones import zone_in_name
from hydroflag.schemas.errors import UnreadableError
from hydroflag.schemas.times import DAY, MINUTE, SECOND

_MAYBE_ZONE = ("zone", "offset", "timeoffset")
_ZONE = r"^((UTC|GMT)?[+-]\d\d?:\d\d|(UTC|GMT)([+-]\d\d?)?|[A-Z]{1,2}[SD]T|CES?T|MES?Z)$"
CLERICAL = re.compile("(?i)creat|modif|updat|export|download|upload|entered|receiv|analy|verif")
_MAYBE_EPOCH = re.compile(r"ts|t|column1|.*(time|stamp|unix|epoch).*")
_MONTH_HEADINGS = ("month", "yearmonth", "monthyear", "period", "monat", "maand", "mois", "mes")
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
_DIGIT_CLOCK = r"^([01]\d|2[0-4])([0-5]\d){1,2}$"
_DATE_ONLY = r"^(1[89]|2[01])\d\d(0[1-9]|1[0-2])[0-3]\d$"


def _holds_stamps(column: pa.Array) -> bool:
    """Dates with times of day that vary, and by more than a change of the clocks."""
    if not holds_dates(column):
        return False
    clocks = (re.search(r"\d\d?:\d\d.*", cell) for cell in sample_of(column).to_pylist())
    return len({clock[0] for clock in clocks if clock}) > 2


def fuller_time(chunk: Chunk, time: dict[str, int], series: list[int]) -> dict[str, int]:
    """The columns that hold the whole time, where those named for it hold more or less.

    `series` are the columns known to tell rows of one time apart.
    """
    if "date" in time and _holds_stamps(chunk.columns[time["date"]]):
        whole = different_rows(chunk, [time["date"]]) == different_rows(chunk, [*time.values()])
        return {"time": time["date"]} if whole else time
    if "time" in time and len(time) > 1 and holds_pattern(chunk.columns[time["time"]], r"^\d{3,}"):
        return _with_numbered_clock(chunk, time)
    if "year" in time and (whole := _whole_time(chunk, time)) is not None:
        return fuller_time(chunk, {"time": whole}, series)
    if time.keys() in ({"year", "month", "day"}, {"year", "day_of_year"}):
        return time | _clock_after(chunk, time, series)
    if len(time) != 1:
        return time
    (own,) = time.values()
    column = chunk.columns[own]
    beside = [i for i in (own + 1, own - 1) if 0 <= i < len(chunk.columns)]
    others = [i for i, name in enumerate(chunk.names) if i != own and not CLERICAL.search(name)]
    stamped = (i for i in others if _holds_stamps(chunk.columns[i]))
    if (
        len(column)
        and re.match(r"(?!1899|1900)\d{4}-.*:", str(column[0].as_py()))
        and holds_pattern(column, PAST_MIDNIGHT)
    ):
        return time
    if holds_clocks(column) or holds_pattern(column, r"^\d\d?([.h][0-5]\d|\d\d [A-Z]{3,4})$"):
        nearest = sorted(others, key=lambda i: abs(i - own - 0.1))
        dates = (i for i in [*nearest, *beside] if holds_dates(chunk.columns[i]))
        return next(({"date": i, "time": own} for i in dates), time)
    dated = holds_dates(column) or holds_pattern(column, _DATE_ONLY)
    if dated and not matches(sample_of(column), PAST_MIDNIGHT).any():
        # Further off, a time may be that of the day's peak, unless the day has several rows.
        repeats = 4 * different_rows(chunk, [own, *series]) <= 3 * len(chunk)
        clocks = (i for i in [*beside, *others * repeats] if _is_clock(chunk, i))
        same_day = (
            (i for i in stamped if _starts_alike(chunk.columns[i], column)) if repeats else ()
        )
        found = chain(({"date": own, "time": i} for i in clocks), ({"time": i} for i in same_day))
        hour = _clock_after(chunk, time, series) if repeats else {}
        return next(found, {"date": own} | hour if hour else time)
    if _counts_from_start(column):
        return next(({"time": i} for i in stamped), time)
    return time


def _whole_time(chunk: Chunk, parts: dict[str, int]) -> int | None:
    """A column of dates that agrees with a time's parts, and may add the day, clock or zone."""
    top = next(chunk.parts(SAMPLE_ROWS))
    grain = "D" if parts.keys() & {"day", "day_of_year"} else "M"
    grain = "us" if parts.keys() & {"time", "hour"} else grain
    wanted = times_of_rows(top, parts).astype("datetime64[us]")
    for column, cells in enumerate(top.columns):
        if holds_dates(cells) and not CLERICAL.search(chunk.names[column]):
            orders = read_stamps(top, Layout({"time": column}), None, False).clocks
            agree = orders.astype("datetime64[us]").astype(f"datetime64[{grain}]") == wanted
            # Parts that add nothing leave no order of day and month to be guessed.
            adds = len(orders) == 1 or (orders[agree] != wanted.view(int)[agree.nonzero()[1]]).any()
            if agree.mean(axis=1).max() > 0.9 and adds:
                return column
    return None


def has_better_time(chunk: Chunk, time: dict[str, int]) -> bool:
    """Whether the one column named for the time holds none, while another holds dates."""
    own = chunk.columns[next(iter(time.values()))]
    if len(time) > 1 or (times_of_rows(chunk, time) != NO_TIME).any() or own.null_count == len(own):
        return False
    dated = [i for i, cells in enumerate(chunk.columns) if holds_dates(cells)]
    usable = any(
        not CLERICAL.search(chunk.names[i]) and _holds_stamps(chunk.columns[i]) for i in dated
    )
    return usable and not (holds_clocks(own) or holds_dates(own))


def _is_clock(chunk: Chunk, column: int) -> bool:
    """Whether a column holds clocks. Under a heading that is only a zone, `0700` is one."""
    name, cells = chunk.names[column].strip(), chunk.columns[column]
    return holds_clocks(cells) or (
        zone_in_name(name) == name and holds_pattern(cells, _DIGIT_CLOCK)
    )


def _clock_after(chunk: Chunk, date: dict[str, int], series: list[int]) -> dict[str, int]:
    """The column after a date, if it holds clocks, or the hours of a date that keeps repeating."""
    after = max(date.values()) + 1
    if after >= len(chunk.columns) - 1 or after in series:
        return {}
    if _is_clock(chunk, after) or holds_digit_clocks(chunk.columns[after]):
        return {"time": after}
    cells = as_strings(pc.unique(chunk.columns[after])).to_pylist()
    hours = {re.sub(r"\.0+$", "", cell) for cell in cells}
    if len(hours) not in (24, 25) or not all(h.isdecimal() and int(h) <= 24 for h in hours):
        return {}
    apart = different_rows(chunk, [*date.values(), after, *series]) >= 0.98 * len(chunk)
    return {"hour": after} if apart else {}


def holds_digit_clocks(column: pa.Array) -> bool:
    """Whether a column holds clocks: padded like `0015`, or evenly spaced like `45, 100`."""
    cells = sample_of(column)
    if len(cells) < 3 or not (matches(cells, _DIGIT_CLOCK).all() or matches(cells, _HHMM).all()):
        return False
    numbers = np.unique(cells.cast(pa.int64()).to_numpy() // (100 if len(str(cells[0])) > 4 else 1))
    steps = np.diff(numbers // 100 * 60 + numbers % 100)
    # Readings that rise evenly would not step from 45 to 100, nor be written with leading zeros.
    clocklike = matches(cells, r"^0\d{3}").any() or (np.diff(numbers) > steps).any()
    even = len(steps) > 1 and (steps == np.median(steps)).mean() > 0.8
    padded = len(numbers) >= 10 and matches(cells, _DIGIT_CLOCK).all()
    return bool(clocklike and even) or bool(padded and matches(cells, "^0").any())


def _with_numbered_clock(chunk: Chunk, time: dict[str, int]) -> dict[str, int]:
    """Read a number beside a date as its clock, unless it repeats the date or counts rows."""
    top = next(chunk.parts(SAMPLE_ROWS))
    dates = times_of_rows(top, {part: i for part, i in time.items() if part != "time"})
    if mostly(
        (
            (times_of_rows(top, {"time": time["time"]}) // DAY == dates // DAY) & (dates != NO_TIME)
        ).tolist()
    ):
        return {"time": time["time"]}
    steps = np.diff(times_of_rows(top, time))
    if len(steps) > 2 and mostly(np.isin(abs(steps), (DAY + SECOND, DAY + MINUTE)).tolist()):
        raise UnreadableError(
            f"as a time of day, column {quoted(chunk.names[time['time']])} would put the readings"
            f" {int(np.median(abs(steps))) // SECOND:,} s apart; say which columns hold the time",
            chunk.header_line,
        )
    return time


def parts_in_cells(chunk: Chunk) -> dict[str, int]:
    """Columns of years, months and days in a row, and then hours and minutes while times repeat."""
    top = next(chunk.parts(10 * SAMPLE_ROWS))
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
            time[part] = column
        if _bears_out(top, time):
            if "day" in time:
                time.pop("day_of_year", None)
            _refuse_second_month(top, cells, time)
            return time
    return {}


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


def _starts_alike(stamps: pa.Array, dates: pa.Array) -> bool:
    pairs = zip(sample_of(stamps).to_pylist(), sample_of(dates).to_pylist(), strict=False)
    return mostly([stamp.startswith(date[:10]) for stamp, date in pairs])


def _counts_from_start(column: pa.Array) -> bool:
    """Numbers that begin too small for any date."""
    return any(re.fullmatch(r"\d{1,3}([.,]\d+)?", cell) for cell in few_texts(column)[:1])


def finest_dates(chunk: Chunk) -> int | None:
    """Of the columns of dates, the first that is not much coarser than another.

    Failing those, one of times since 1970 whose name would be too short to trust by itself, or
    one of months whose name is a time's.
    """
    columns = dict(enumerate(chunk.columns))
    sizes = {i: len(pc.unique(cells)) for i, cells in columns.items() if holds_dates(cells)}
    if len(chunk) > 20 and {*sizes.values()} == {1}:  # a date that never changes may be a clerk's
        sizes |= {i: len(pc.unique(own)) for i, own in columns.items() if holds_digit_dates(own)}
    sizes = {i: n for i, n in sizes.items() if not CLERICAL.search(chunk.names[i])} or sizes
    fine = (i for i, size in sizes.items() if 2 * size > max(sizes.values()))
    short = (i for i, name in enumerate(chunk.names) if _MAYBE_EPOCH.fullmatch(key_of(name)))
    epochs = (i for i in short if holds_pattern(sample_of(chunk.columns[i]), r"^1\d{9}"))
    epochs = (i for i in epochs if len(chunk) < 3 or len(pc.unique(chunk.columns[i])) > 1)
    timely = (i for i, name in enumerate(chunk.names) if key_of(name) in _MONTH_HEADINGS)
    months = (i for i in timely if holds_months(chunk.columns[i]))
    digits = (i for i, cells in enumerate(chunk.columns) if holds_digit_dates(cells))
    pairs = enumerate(pairwise(chunk.columns))
    one_day = (
        i
        for i, (a, b) in pairs
        if holds_pattern(a, _DATE_ONLY) and (holds_clocks(b) or holds_digit_clocks(b))
    )
    years = (i for i, cells in enumerate(chunk.columns[:1]) if _holds_decimal_years(cells))
    return next(chain(fine, epochs, months, digits, one_day, years), None)


def _holds_decimal_years(column: pa.Array) -> bool:
    """Whether a column holds decimal years a month apart, as no level of that size would be."""
    cells = sample_of(column)
    if len(cells) < 3 or not matches(cells, DECIMAL_YEAR).all():
        return False
    return mostly((abs(np.diff(cells.cast(pa.float64()).to_numpy()) - 1 / 12) < 0.01).tolist())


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
