"""A column of timestamps to clock readings and offsets, with the order of day and month open."""

import re
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import arrow_knows, as_numpy, as_strings, distinct, matches
from hydroflag.formats.table.clocks import AT_ITS_START, interval_starts, usual_clocks
from hydroflag.formats.table.dates import NO_DATE, ORDERS, Date, month_start, parse_date
from hydroflag.formats.table.zones import NO_ZONE, abbreviation_notice, zone_offset
from hydroflag.schemas.times import DAY, HOUR, MINUTE, SECOND

NO_TIME = np.iinfo(np.int64).min

_AROUND_CLOCK = (
    r"(?s)^(?P<before>|.*?\D)(?P<clock>\d\d?:\d\d(?::\d\d)?)(?:[.,](?P<fraction>\d+))?"
    r"(?P<half> ?[AaPp]\.? ?[Mm]\b\.?)?(?P<after>.*)$"
)
_ZONE_THEN_DATE = re.compile(
    r" ?(?P<zone>(?:UTC|GMT)? ?[+-]\d\d?(?::?\d\d)?|[A-Z][a-z]+/[\w/-]+|[A-Z]{1,5}\b|z$|utc$)?"
    r"(?:\[.*\]| \(.*\)|(?<=\d) [A-Z]{3,4}$)?,?(?P<date>(?: .*)?)"
)
_CLOCK = r"\d\d?:\d\d(:\d\d(\.\d+)?)?( [AP]M)?$"
_DAY = r"^(\d{8}|\d{1,4}[A-Za-z]{3}\d{2,4}|\d{1,4}[-/.]\w+[-/.]\d{1,4})"
_ZONE = r"(Z|[+-]\d\d(?::?\d\d)?|)$"
# Clocks written without a colon.
_REWRITES = (
    (r"^(\d{8})[/:-]?(\d{4}|\d{6}|\d\d:\d\d)$", r"\1 \2"),
    (r"h(\d)min(\d\d?s)$", r"h0\1min\2"),
    (r"min(\d)s$", r"min0\1s"),
    (r" (\d\d?)h(\d\d)min(\d\d)s$", r" \1:\2:\3"),
    (_DAY + r"[T _]+(\d\d?)[.-]?(\d\d)[.-]?(\d\d(?:\.\d+)?)" + _ZONE, r"\1 \2:\3:\4\5"),
    (_DAY + r"[T _]+(\d\d?)[.h]?(\d\d)" + _ZONE, r"\1 \2:\3\4"),
    (_DAY + r"T(\d\d)" + _ZONE, r"\1 \2:00\3"),
    (_DAY + r" (\d\d?)" + _ZONE, r"\1 \2:00\3"),
    (r"^(\d{4}-\d\d-\d\d)Z$", r"\1 0:00Z"),
)
_COMPACT = r"^(1[7-9]|2[0-2])\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?$"
_COMPACT_HOURS = r"^(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([01]\d|2[0-4])$"
# With two decimals, `2024.10` could be October.
DECIMAL_YEAR = r"^(1[7-9]|20)\d\d\.\d{3,}$"
_DOT_NET = r"^/Date\((\d+)([+-]\d{4})?\)/$"
_MONTHLY = "Times give only the month; each reading was placed at its month's start."
_SHORT_YEARS = "Two-digit years were read as 1950 to 2049, unless that put many in the future."
_SAMPLE = 50
SERIAL_OF_1970 = 25569
_CENTURY = 36525  # days
# What a bare number counts, told by its size: (from, below, microseconds in one, in words).
_SCALES = (
    (1e4, 7.3e4, DAY, "spreadsheet serial dates"),
    (1e8, 1e10, SECOND, "seconds since 1970, UTC"),
    (1e11, 1e13, 1000, "milliseconds since 1970, UTC"),
    (1e14, 1e16, 1, "microseconds since 1970, UTC"),
    (1e17, 9e18, 0, "nanoseconds since 1970, UTC"),
)


@dataclass
class Stamps:
    # Microseconds on the source's clock, or NO_TIME. One row for each of ORDERS if they differ.
    clocks: np.ndarray
    offsets: np.ndarray  # minutes east of UTC, or NO_ZONE
    notices: list[str] = field(default_factory=list)
    # The rows for which a column names a zone with daylight saving. Their offsets are NO_ZONE.
    civil: dict[tzinfo, np.ndarray] = field(default_factory=dict)


def parse_stamps(column: pa.Array, zone: tzinfo | None, alone: bool) -> Stamps:
    """Parse a column of timestamps. With `alone`, no cell is evidence about another."""
    if pa.types.is_timestamp(column.type):
        return _typed(column)
    if pa.types.is_string(column.type) and not alone and (starts := interval_starts(column)):
        within = parse_stamps(starts, zone, alone)
        return replace(within, notices=[*within.notices, AT_ITS_START])
    if pa.types.is_string(column.type) and (stamps := _iso(column) or _date_then_clock(column)):
        return stamps
    cells, rows = distinct(column)
    cells = pc.utf8_trim(as_strings(cells), "'")
    if matches(cells[:1], _DOT_NET).any():
        cells = pc.replace_substring_regex(cells, _DOT_NET, r"\1")
    if not alone and holds_months(column):
        starts = pa.array([month_start(cell) or cell for cell in cells.to_pylist()], pa.string())
        stamps = _written(starts, zone)
        return Stamps(stamps.clocks[:, rows], stamps.offsets[rows], [*stamps.notices, _MONTHLY])
    if not alone and len(cells) > 1 and matches(cells, _COMPACT_HOURS + "|^$").all():
        cells = pc.replace_substring_regex(cells, r"^(\d{10})$", r"\1" + "00")
    numeric = matches(cells, r"^-?(0|[1-9]\d*)([.,]\d+)?([eE]\+?\d\d?)?$")
    compact = matches(cells, _COMPACT)
    if alone or compact.sum() >= (numeric & ~compact).sum():
        numeric &= ~compact
    stamps = _written(pc.if_else(numeric, "", cells), zone)
    # A stray number among dates is a fault, not a count of seconds.
    if numeric.any() and (alone or numeric.sum() >= (stamps.clocks != NO_TIME).any(axis=0).sum()):
        counted = _counted(cells.filter(numeric), alone)
        stamps.clocks[:, numeric], stamps.offsets[numeric] = counted.clocks, counted.offsets
        stamps.notices += counted.notices
    return Stamps(stamps.clocks[:, rows], stamps.offsets[rows], stamps.notices)


def holds_months(column: pa.Array) -> bool:
    """Whether most cells name a month. A stray `2024-01` among dates is one cut short."""
    if not pa.types.is_string(column.type) or (
        len(column) > 2 and _has_clock(column[0]) and _has_clock(column[-1])
    ):
        return False
    spread = column.take(np.arange(0, len(column), len(column) // _SAMPLE + 1))
    months = [month_start(cell) is not None for cell in spread.to_pylist() if cell]
    return 2 * sum(months) > len(months)


def _has_clock(cell: pa.Scalar) -> bool:
    return ":" in (cell.as_py() or "")


def _microseconds(column: pa.Array) -> np.ndarray:
    whole = column.view(pa.int64())
    counts = as_numpy(whole.fill_null(NO_TIME) if whole.null_count else whole)
    if column.type.unit == "us":
        return counts
    if column.type.unit == "ns":
        return np.where(counts == NO_TIME, NO_TIME, counts // 1000)
    scale = SECOND if column.type.unit == "s" else 1000
    limit = 2**62 // scale
    return np.where(counts == NO_TIME, NO_TIME, counts.clip(-limit, limit) * scale)


def _typed(column: pa.Array) -> Stamps:
    times = _microseconds(column)
    offsets = np.full(len(times), NO_ZONE if column.type.tz is None else 0, np.int16)
    if column.type.tz not in (None, "UTC"):
        sane = (times != NO_TIME) & (np.abs(times) < 2**55)
        instants = np.where(sane, times, 0)
        zoned = pa.array(instants, pa.timestamp("us", column.type.tz))
        try:
            if arrow_knows(column.type.tz):
                local = pc.local_timestamp(zoned)
            else:
                local = pa.array(zoned.to_pandas().dt.tz_localize(None))
        except (ValueError, KeyError):  # the instants are right even if the zone's name is unknown
            return Stamps(times[None], offsets)
        offsets[:] = np.where(sane, (_microseconds(local) - instants) // MINUTE, 0)
        times = times + offsets.astype(np.int64) * MINUTE
    return Stamps(times[None], offsets)


def _iso(column: pa.Array) -> Stamps | None:
    """Parse ISO 8601 quickly, if every cell has an offset or none has; otherwise return None."""
    for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
        try:
            column[:4].cast(kind)  # a cast that fails is slow, so a few cells go first
            stamps = _typed(column.cast(kind))
        except pa.ArrowInvalid:
            continue
        if kind.tz is None or pc.all(pc.ends_with(column, "Z")).as_py():
            return stamps
        endings, rows = distinct(pc.utf8_slice_codeunits(column.fill_null("Z"), -6))
        zones = [re.search(r"Z$|[+-][\d:]+$", ending) for ending in endings.to_pylist()]
        known = [zone and zone_offset(zone[0], None) for zone in zones]
        if None not in known:
            offsets = np.array(known, np.int16)[rows]
            return Stamps(stamps.clocks + offsets.astype(np.int64) * MINUTE, offsets)
    return None


def _date_then_clock(column: pa.Array) -> Stamps | None:
    """Parse `31/01/2024 14:05` quickly, by its few different dates and clocks, or return None."""
    if column.null_count or not len(column) or not matches(column[:16], "^[^ ]+ " + _CLOCK).all():
        return None
    halves = pc.split_pattern(column, " ", max_splits=1).flatten()
    if len(halves) != 2 * len(column):
        return None
    cells, rows = distinct(halves)
    is_date, is_clock = matches(cells, r"^\d+[-/.]\w+[-/.]\d+$"), matches(cells, "^" + _CLOCK)
    if not (is_date[rows[::2]].all() and is_clock[rows[1::2]].all()):
        return None
    dates = [parse_date(text) for text in cells.filter(is_date).to_pylist()]
    clocks = _written(pc.binary_join_element_wise("1970-01-01", cells.filter(is_clock), " "), None)
    if (clocks.clocks == NO_TIME).any():
        return None
    days = _midnights(dates).take((np.cumsum(is_date) - 1)[rows[::2]], axis=1)
    of_day = clocks.clocks[0, np.cumsum(is_clock) - 1][rows[1::2]]
    np.add(days, of_day, out=days, where=days != NO_TIME)
    return Stamps(days, np.full(len(column), NO_ZONE, np.int16), _year_notices(dates))


def _midnights(dates: Sequence[Date]) -> np.ndarray:
    """Return each date's midnight in each order of day and month, as in `Stamps.clocks`."""
    days = np.array([date.days for date in dates], float).reshape(-1, len(ORDERS)).T
    # A record of the 1930s with short years would otherwise lie in the future.
    ahead = (days[:2] > time.time() / 86400 + 730) & np.array([d.short_year for d in dates], bool)
    days[:2] -= _CENTURY * ahead * (len(np.unique(days[:2][ahead])) > 4)
    midnights = np.where(np.isnan(days), NO_TIME, np.nan_to_num(days).astype(np.int64) * DAY)
    return midnights[:1] if (midnights == midnights[0]).all() else midnights


def _year_notices(dates: Sequence[Date]) -> list[str]:
    return [_SHORT_YEARS] * any(date.short_year for date in dates)


def _counted(cells: pa.Array, alone: bool) -> Stamps:
    numbers = as_numpy(pc.replace_substring(cells, ",", ".").cast(pa.float64()))
    stamps = Stamps(np.full((1, len(cells)), NO_TIME), np.full(len(cells), NO_ZONE, np.int16))
    if not alone and matches(cells, DECIMAL_YEAR).all():
        months = ((numbers - 1970) * 12 + 0.01) // 1
        if len(set(months)) == len(months):
            stamps.clocks[0] = months.astype("datetime64[M]").astype("datetime64[us]").astype(int)
            return replace(stamps, notices=[_MONTHLY])
    sizes = np.abs(numbers)
    fits = [(sizes >= low) & (sizes < high) for low, high, _, _ in _SCALES]
    fits[0] &= numbers > 0
    if not alone:
        # Modified Julian dates have five digits too, and would all fall decades from now.
        fits[0] &= numbers.min() < SERIAL_OF_1970 + time.time() / 86400 + 3650
        fits[1] &= numbers.min() < time.time() + 3650 * 86400  # as would seconds since 1904
        if (sizes < _SCALES[0][0]).sum() > 2:  # a counter, or time since the start, passing through
            fits[0][:] = False
        usual = max(range(len(fits)), key=lambda scale: fits[scale].sum())
        fits = [fit & (scale == usual) for scale, fit in enumerate(fits)]
    for (_, _, size, meaning), fit in zip(_SCALES, fits, strict=True):
        if not fit.any():
            continue
        if size == DAY:
            # Spreadsheets write too few digits for anything finer than a second.
            times = np.rint((numbers[fit] - SERIAL_OF_1970) * (DAY // SECOND)) * SECOND
        else:
            times = np.rint(numbers[fit] * size if size else numbers[fit] / 1000)
            stamps.offsets[fit] = 0
        stamps.clocks[0, fit] = times.astype(np.int64)
        stamps.notices.append(f"Times were read as {meaning}.")
    return stamps


def _written(cells: pa.Array, zone: tzinfo | None) -> Stamps:
    """Parse times in any written form. Arrow cuts them up, and Python reads each different part."""
    cells = pc.utf8_slice_codeunits(cells, 0, 100)
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.replace_substring_regex(cells, r"\p{Zs}", " ")
    cells = usual_clocks(cells)
    if not matches(cells, r"[ T]\d\d?:\d\d|^$").all():
        for pattern, replacement in _REWRITES:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    before, clock, fraction, half, after = pc.extract_regex(cells, _AROUND_CLOCK).flatten()
    around = pc.coalesce(pc.binary_join_element_wise(before, after, "\0"), cells)

    clocks, rows = distinct(pc.binary_join_element_wise(clock, half, "|").fill_null("0:00|"))
    of_day = np.array([_time_of_day(text) for text in clocks.to_pylist()], np.int64)[rows]
    readable = of_day >= 0
    if pc.any(pc.not_equal(fraction, "")).as_py():
        digits = pc.utf8_rpad(pc.utf8_slice_codeunits(fraction.fill_null(""), 0, 6), 6, "0")
        micros = as_numpy(digits.cast(pa.int64()))
        of_day += micros
        readable &= (micros == 0) | matches(clock, ":.*:")

    texts, rows = distinct(around)
    parsed = [_date_and_zone(text, zone) for text in texts.to_pylist()]
    dates = [date for date, _, _ in parsed]
    days = _midnights(dates)[:, rows]
    times = np.where(readable & (days != NO_TIME), days + of_day, NO_TIME)
    notices = list(dict.fromkeys(notice for _, _, notice in parsed if notice))
    offsets = np.array([offset for _, offset, _ in parsed], np.int16)[rows]
    return Stamps(times, offsets, notices + _year_notices(dates))


def _time_of_day(text: str) -> int:
    """Parse a time of day to microseconds. It is negative for one that no clock shows."""
    clock, half = text.split("|")
    hour, minute, second = map(int, (clock + ":0").split(":")[:3])
    if half := half.strip().lower()[:1]:
        if hour > 12 and half == "a":
            return -1
        hour = hour if hour > 12 else hour % 12 + 12 * (half == "p")
    since = hour * HOUR + minute * MINUTE + second * SECOND
    return since if minute < 60 and second < 60 and since <= DAY else -1


@lru_cache(maxsize=1 << 15)
def _date_and_zone(text: str, zone: tzinfo | None) -> tuple[Date, int, str | None]:
    before, _, after = text.partition("\0")
    match = _ZONE_THEN_DATE.fullmatch(after)
    offset = zone_offset(match["zone"], zone) if match and match["zone"] else NO_ZONE
    if match is None or offset is None:
        return NO_DATE, NO_ZONE, None
    return parse_date(before + match["date"]), offset, abbreviation_notice(match["zone"], offset)
