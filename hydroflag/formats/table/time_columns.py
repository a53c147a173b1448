"""One timestamp for each row, however many columns the source spreads it over."""

import re
from dataclasses import replace
from datetime import datetime, tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import as_strings, distinct, matches
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.clocks import usual_clocks
from hydroflag.formats.table.dates import SINCE
from hydroflag.formats.table.meaning import Layout
from hydroflag.formats.table.names import Role, classify_all
from hydroflag.formats.table.numbers import EITHER_MARK, parse_numbers
from hydroflag.formats.table.stamps import NO_TIME, SERIAL_OF_1970, Stamps, parse_stamps
from hydroflag.formats.table.zones import (
    NO_ZONE,
    abbreviation_notice,
    place_zone,
    zone_in_name,
    zone_offset,
)
from hydroflag.schemas.times import SECOND, format_offset

_TIME_OF_DAY = r"^(\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[A-Za-z. ]+)?( ?[+–-] ?[\d:]+)?|[\d.h]{1,8})$"
_AT_MIDNIGHT = "Dates with no time of day were read as their midnight."
_MIDNIGHT = r"[T ](0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM)$"
# The date that spreadsheets, R and Python give to a time of day that has none.
DAY_ZERO = r"^(?:1899-12-3[01]|1900-01-0[01]|(?:3[01]/12|12/3[01])/1899|0?[01]/0?[01]/1900)[T ]"


def time_cells(chunk: Chunk, layout: Layout, alone: bool) -> pa.Array:
    if layout.time_format:
        written = (as_strings(chunk.columns[column]) for column in layout.time.values())
        return pc.binary_join_element_wise(*written, " ")
    if layout.date_format:
        dated, columns = layout.time.get("date", layout.time.get("time", 0)), list(chunk.columns)
        dates = by_pattern(columns[dated], layout.date_format).cast(pa.date32()).cast(pa.string())
        columns[dated] = pc.coalesce(dates, as_strings(columns[dated]))
        return time_cells(replace(chunk, columns=columns), replace(layout, date_format=""), alone)
    if "half" in layout.time:
        rest = replace(layout, time={part: i for part, i in layout.time.items() if part != "half"})
        cells = time_cells(chunk, rest, alone), chunk.columns[layout.time["half"]]
        return pc.binary_join_element_wise(*map(as_strings, cells), " ")
    if len(layout.time) == 1:
        return _from_stated_origin(chunk, min(layout.time.values()))
    if "time" in layout.time and pa.types.is_timestamp(chunk.columns[layout.time["time"]].type):
        typed = chunk.columns[layout.time["time"]]
        if not matches(as_strings(typed.drop_null()[:1]), DAY_ZERO).any():
            return typed
    parts = {part: as_strings(chunk.columns[column]) for part, column in layout.time.items()}
    for part in parts.keys() - {"date", "time", "second"}:  # whole numbers saved as floats
        if matches(parts[part][:1], r"\.0+$").any():
            parts[part] = pc.replace_substring_regex(parts[part], r"\.0+$", "")
    if "date" in parts:
        date = pc.replace_substring_regex(parts["date"], _MIDNIGHT, "")
        date = _from_serials(date)
    elif "day_of_year" in parts:
        date = _from_days_of_year(_whole_years(parts["year"]), parts["day_of_year"])
    else:
        parts = {"day": "1"} | parts | {"year": _whole_years(parts["year"])}
        order, day = ["year", "month", "day"], layout.time.get("day", layout.time["year"])
        if day < layout.time["year"] and classify_all(chunk.names)[day].role is not Role.TIME_PART:
            order.sort(key=layout.time.__getitem__)  # the dates must show which is the day
        written = (parts[part] for part in order)
        date = pc.binary_join_element_wise(*written, "-")
    if "time" in parts:
        clocks = pc.replace_substring_regex(parts["time"], DAY_ZERO + r"([\d:.]+)Z?$", r"\1")
        clocks = usual_clocks(clocks)
        clocks = clocks if alone else _from_decimals(_with_minutes(clocks))
        joined = pc.binary_join_element_wise(date, clocks, " ")
        if not alone and lacks_clocks(chunk, layout):
            clocks = pc.if_else(pc.equal(clocks, ""), date, clocks)
        return pc.if_else(matches(clocks, _TIME_OF_DAY), joined, clocks)
    if "hour" not in parts:
        return date
    clock = [parts["hour"]]
    clock += [pc.utf8_lpad(parts[part], 2, "0") for part in ("minute", "second") if part in parts]
    time = pc.binary_join_element_wise(*clock, ":")
    if len(clock) == 1:
        time = time if alone else _from_decimals(_with_minutes(time))
        time = pc.replace_substring_regex(time, r"^(\d\d?)$", r"\1:00")
    return pc.binary_join_element_wise(date, time, " ")


def _from_stated_origin(chunk: Chunk, column: int) -> pa.Array:
    """A column's cells; as times, if the file says that they are `days since 1950-01-01`."""
    cells, said = chunk.columns[column], (chunk.names[column], *chunk.units[column : column + 1])
    since = SINCE.search(text := " ".join([*said, chunk.facts.since]))
    # These two are known by their size. A spreadsheet's days are two more than it says.
    if not since or re.search("(?i)seconds.since.1970|excel|serial", text):
        return cells
    origin = pd.to_datetime(since[2].replace("_", "-"), errors="coerce")
    counts = parse_numbers(cells, EITHER_MARK).values
    if pd.isna(origin) or 2 * np.isfinite(counts).sum() < len(cells) - cells.null_count:
        return cells
    size = {"s": 1, "m": 60, "h": 3600, "d": 86400}[since[1][0].lower()]
    seconds = np.round(counts * size, 3 if size == 1 else 0).clip(-1e12, 1e12)
    times = origin.as_unit("us").to_datetime64() + np.rint(seconds * SECOND).astype("m8[us]")
    zone = origin.tz and format_offset(origin.utcoffset() // pd.Timedelta(minutes=1))
    return pa.array(times, from_pandas=True).cast(pa.timestamp("us", zone))


def lacks_clocks(chunk: Chunk, layout: Layout) -> bool:
    """Whether a blank clock is the file's way to write midnight, and no fault."""
    clocks = chunk.columns[layout.time.get("time", 0)]
    many = "time" in layout.time and clocks.null_count > max(2, len(chunk) / 10)
    return many and len(layout.time) > 1 and not matches(as_strings(clocks), "^0?0:00(:00)?$").any()


def by_pattern(cells: pa.Array, pattern: str) -> pa.Array:
    """Parse times by a strptime pattern, with null where a cell does not fit."""
    different, rows = distinct(as_strings(cells))
    if re.fullmatch("(%[YymdjHMS])+", pattern):  # as a number, it may have lost its first zero
        width = len(datetime(2000, 1, 1).strftime(pattern))
        different = pc.utf8_lpad(different, width, "0")
    zoned = "%z" in pattern
    times = pd.to_datetime(different.to_pylist(), format=pattern, errors="coerce", utc=zoned)
    return pa.array(times).cast(pa.timestamp("us", "UTC" if zoned else None)).take(rows)


def _whole_years(years: pa.Array) -> pa.Array:
    """Write short years in full, so that none can be taken for the day."""
    for short, whole in ((r"\d", "200"), (r"[0-4]\d", "20"), (r"[5-9]\d", "19")):
        years = pc.replace_substring_regex(years, f"^({short})$", whole + r"\1")
    return years


def _from_days_of_year(years: pa.Array, days: pa.Array) -> pa.Array:
    cells, rows = distinct(pc.binary_join_element_wise(years, days, " day "))
    return pa.array(map(_nth_day, cells.to_pylist()), pa.string()).take(rows)


def _nth_day(text: str) -> str:
    if match := re.fullmatch(r"([0-9]{4}) day ([0-9]{1,3})(?:\.0*|(\.[0-9]+))?", text):
        start = np.datetime64(match[1], "D") + int(match[2]) - 1
        day = str(start + np.timedelta64(round(float(match[3]) * 1440), "m") if match[3] else start)
        if day.startswith(match[1]):
            return day
    return text


def _with_minutes(clocks: pa.Array) -> pa.Array:
    """Restore the zeros that clocks lose as numbers: 0, 15, 30, 45, 100."""
    for digits, width in ((r"^\d{5,6}$", 6), (r"^\d{3,4}$", 4)):
        if matches(clocks, digits).any():
            return pc.if_else(matches(clocks, r"^\d+$"), pc.utf8_lpad(clocks, width, "0"), clocks)
    return clocks


def _from_decimals(clocks: pa.Array) -> pa.Array:
    """Convert clocks in parts of a day or decimal hours. `10.30` is so only if `10.75` is."""
    decimal = matches(clocks, r"^\d\d?([.,]\d+)?$")
    if not matches(clocks, r"^\d\d?[.,]([6-9]\d*|\d{3,})$|^0[.,]5$").any():
        return clocks
    numbers = np.where(decimal, parse_numbers(clocks, EITHER_MARK).values, 0)
    seconds = np.rint(numbers * (86400 if numbers.max() <= 1 else 3600)).astype(int)
    different, rows = np.unique(seconds, return_inverse=True)
    texts = [f"{n // 3600}:{n // 60 % 60:02}:{n % 60:02}" for n in different.tolist()]
    return pc.if_else(decimal, pa.array(texts).take(rows), clocks)


def _from_serials(dates: pa.Array) -> pa.Array:
    serial = matches(dates, r"^[1-9]\d{4}$")
    if not serial.any():
        return dates
    days = pc.subtract(pc.if_else(serial, dates, "0").cast(pa.int32()), SERIAL_OF_1970)
    return pc.if_else(serial, days.cast(pa.int32()).cast(pa.date32()).cast(pa.string()), dates)


def read_stamps(chunk: Chunk, layout: Layout, zone: tzinfo | None, alone: bool) -> Stamps:
    """Read each row's time. A cell's own offset wins, then the heading's, then a zone column's."""
    parts = layout.time.items() if len(layout.time) > 1 else layout.time.values()
    key = (*parts, layout.time_format, layout.date_format, zone, alone)
    if key not in chunk.parsed:
        cells = time_cells(chunk, layout, alone)
        cells = by_pattern(cells, layout.time_format) if layout.time_format else cells
        chunk.parsed[key] = parse_stamps(cells, zone, alone)
    parsed = chunk.parsed[key]
    stamps = Stamps(parsed.clocks, parsed.offsets, [*parsed.notices])
    stamps.notices += [_AT_MIDNIGHT] * (not alone and lacks_clocks(chunk, layout))
    if layout.fraction is not None:
        column, size = layout.fraction
        micros = parse_numbers(chunk.columns[column], EITHER_MARK).values.clip(-1, SECOND) * size
        micros = np.where((micros > 0) & (micros < SECOND), micros, 0).round().astype(np.int64)
        stamps.clocks = np.where(stamps.clocks == NO_TIME, NO_TIME, stamps.clocks + micros)
    for column in layout.time.values():
        heading = " ".join([chunk.names[column], *chunk.units[column : column + 1]])
        if (stated := zone_in_name(heading)) and (offset := zone_offset(stated, zone)) is not None:
            stamps.offsets = np.where(stamps.offsets == NO_ZONE, np.int16(offset), stamps.offsets)
            stamps.notices += filter(None, [abbreviation_notice(stated, offset)])
    if layout.zone is not None:
        _add_zones(stamps, chunk.columns[layout.zone], zone)
    return stamps


def _add_zones(stamps: Stamps, column: pa.Array, zone: tzinfo | None) -> None:
    cells, rows = distinct(column)
    texts = as_strings(cells).to_pylist()
    found = [NO_ZONE if place_zone(text) else _stated_offset(text, zone) for text in texts]
    offsets = np.array([NO_ZONE if offset is None else offset for offset in found], np.int16)
    lacking = stamps.offsets == NO_ZONE
    for index, text in enumerate(texts):
        if place := place_zone(text):
            stamps.civil[place] = stamps.civil.get(place, False) | (lacking & (rows == index))
    unknown = np.array([offset is None for offset in found], bool)[rows] & lacking
    stamps.clocks = np.where(unknown, NO_TIME, stamps.clocks)
    stamps.offsets = np.where(lacking, offsets[rows], stamps.offsets)
    stamps.notices += filter(None, map(abbreviation_notice, texts, offsets.tolist()))


def _stated_offset(text: str, zone: tzinfo | None) -> int | None:
    if not text:
        return NO_ZONE
    text = text.replace(",", ".").replace("−", "-")
    if re.fullmatch(r"[+-]?\d{1,3}(\.\d+)?", text):
        if clock := re.fullmatch(r"([+-]?)(\d\d?)\.(30?|45)", text):  # 9.3 is typed for 9:30
            return zone_offset(f"{clock[1] or '+'}{clock[2]}:{clock[3]:0<2}", zone)
        number = float(text)  # hours, or minutes if too many for that
        minutes = number * 60 if abs(number) <= 14 else number
        return round(minutes) if abs(minutes) <= 840 and minutes % 15 == 0 else None
    return zone_offset(text, zone)
