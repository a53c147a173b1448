"""Columns of numbers that measure nothing: they are codes, repeat the time or number the rows."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np
import pyarrow as pa

from hydroflag.formats.table.cells import as_strings, matches
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.companions import ABOUT_QUALITY, few_codes
from hydroflag.formats.table.evidence import (
    SAMPLE_ROWS,
    times_of_rows,
)
from hydroflag.formats.table.meaning import Layout, Series
from hydroflag.formats.table.names import is_quantity, key_of, words_of
from hydroflag.formats.table.stamps import SERIAL_OF_1970
from hydroflag.schemas.times import DAY, SECOND

_ABOUT_CODES = re.compile(
    r"(.+ )?(ind|indicator|source|type|method|mode|class|code)( \d+)?|code .+"
)
_SMALL_CODE = re.compile(r"(\d\d?|-9+)(\.0)?")


def without_bystanders(chunk: Chunk, layout: Layout) -> Layout:
    """Skip such columns, unless a heading shows a measurement or nothing else would be left."""
    codes = [
        each.column
        for each in layout.series
        if len(layout.series) > 1
        and not (each.certain or is_quantity(each.name) or key_of(each.unit or "units") != "units")
        and (_is_code(chunk, layout, each) or _repeats_time(chunk, layout, each.column))
    ]
    series = [each for each in layout.series if each.column not in codes]
    return replace(layout, series=series, skipped=layout.skipped + codes) if series else layout


def _is_code(chunk: Chunk, layout: Layout, series: Series) -> bool:
    words, cells = words_of(series.name), chunk.columns[series.column]
    if words[-1:] in (["date"], ["time"]) and not series.unit:
        return True
    # A stuck sensor has few values too, so the heading must also speak of codes.
    quality = series is layout.series[0] and ABOUT_QUALITY.match(key_of(series.name))
    if (quality or _ABOUT_CODES.fullmatch(" ".join(words))) and not series.unit:
        codes = few_codes(as_strings(cells))
        return bool(codes) and all(map(_SMALL_CODE.fullmatch, codes))
    if len(cells) < 3 or not series.column < min(layout.time.values()) < layout.series[-1].column:
        return False
    top = as_strings(cells[:SAMPLE_ROWS])
    if not matches(top, r"^\d{1,15}$").all():
        return False
    numbers = top.cast(pa.int64()).to_numpy()
    steps = set(numbers[1:] - numbers[:-1])
    return steps == {1} or (steps == {0} and numbers[0] > (9999 if chunk.keyed else 100))


@lru_cache(maxsize=64)
def _forms(time: int, first: int) -> np.ndarray:
    """The numbers that a file may give for a time, beside the time itself."""
    at = datetime(1970, 1, 1) + timedelta(microseconds=time)
    day, part = at.timetuple().tm_yday, time % DAY / DAY
    digits = at.year * 10_000 + at.month * 100 + at.day, at.hour * 100 + at.minute
    counts = time / SECOND, time / 1000, time / DAY + SERIAL_OF_1970, day + part, day - 1 + part
    parts = at.year, at.month, at.day, at.hour, at.minute, day
    return np.array([*parts, *digits, *counts, (time - first) / SECOND])


def _repeats_time(chunk: Chunk, layout: Layout, column: int) -> bool:
    """Whether a column holds the year, hour or day of the year, or the whole time in a number."""
    cells, times = chunk.columns[column], times_of_rows(chunk, layout)
    fitting, seen = np.ones(1, bool), []
    for row in range(0, len(times), len(times) // 24 | 1):
        cell, time = str(cells[row].as_py()), int(times[row])
        if not re.fullmatch(r" *\d+(\.\d*)?", cell) or abs(time) > 2**55:
            return False
        seen.append(float(cell))
        near = abs(_forms(time, int(times[0])) - seen[-1]) <= 0.002 * (seen[-1] > 1)
        if not (fitting := near & fitting).any():
            return False
    # A level might well rise by 1 with each day or hour, but would not start again with them.
    least = min(seen, default=0)
    large = max(seen, default=0) > 1800 or (least > 60 and 2 < len({*seen}) < len(seen))
    return least > 9999 or bool(len(seen) > 3 and (large or seen[0] % 1 or min(np.diff(seen)) < 0))
