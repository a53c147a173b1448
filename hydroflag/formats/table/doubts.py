"""Checks of the times that a table would get. Where one fails, the user is asked."""

import re
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from hydroflag.formats.table.cells import as_strings, listed, quoted
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.evidence import (
    SAMPLE_ROWS,
    few_texts,
    holds_clocks,
    holds_dates,
    holds_text,
    starts_with_decimal,
    times_of_rows,
)
from hydroflag.formats.table.meaning import Layout
from hydroflag.formats.table.names import Role, classify, key_of
from hydroflag.formats.table.patterns import fitting_pattern
from hydroflag.formats.table.stamps import NO_TIME
from hydroflag.formats.table.stated import with_proven_time
from hydroflag.formats.table.time_evidence import CLERICAL
from hydroflag.schemas.errors import UnreadableError
from hydroflag.schemas.layout import Columns
from hydroflag.schemas.times import DAY

# Digits that pass for a serial date or seconds since 1970, but are also a date with a short year.
_SHORT_DATE = re.compile(
    r"(?!(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d)\d\d?[0-3]\d{3}([0-2]\d([0-5]\d){1,2})?"
)


def with_count_or_date(chunk: Chunk, layout: Layout) -> Layout:
    """Settle or refuse times like `1603140015`, which could count seconds or be 14 March 2016."""
    column = layout.time.get("date", layout.time.get("time"))
    if column is None or len(chunk) < 12 or layout.time_format or layout.date_format:
        return layout
    cells = chunk.columns[column][:SAMPLE_ROWS]
    if not (str(cells[0]).isdigit() and all(map(_SHORT_DATE.fullmatch, few_texts(cells)))):
        return layout
    numbers = {int(cell) for cell in pc.unique(cells).to_pylist() if str(cell).isdigit()}
    counts = len(numbers) < 12 or np.ptp([*numbers]) < (100 if max(numbers) < 1e5 else len(numbers))
    if not counts and "%y" in (pattern := fitting_pattern(cells)):
        if (proven := with_proven_time(chunk, layout)).time_format:
            return proven
        raise UnreadableError(
            f"times such as {quoted(cells[0])} could be a count from some day, or be {pattern};"
            " if they are a count, leave `time_format` out",
            int(chunk.lines[0]),
            time_format=pattern,
        )
    return layout


def refuse_tables_side_by_side(chunk: Chunk, layout: Layout) -> None:
    """Refuse a table like `time,level,time,flow`, which would give flows the levels' times."""
    last = max(layout.time.values())
    _refuse_own_times(chunk, last)
    for other in range(last + 2, len(chunk.names) - 1):
        cells = chunk.columns[other]
        if starts_with_decimal(cells) or not (holds_dates(cells) or holds_clocks(cells)):
            continue
        if any(_is_rival(chunk, layout, own, other) for own in layout.time.values()):
            time = [str(i + 1) for i in layout.time_columns]
            value = [str(i + 1) for i in range(last + 1, other) if not holds_text(chunk.columns[i])]
            raise UnreadableError(
                f"columns {last + 1} and {other + 1} hold different times, as in tables side by"
                " side; give each table its own file or sheet, or read one at a time",
                chunk.header_line,
                columns=Columns(time=time, value=value),
            )


def _refuse_own_times(chunk: Chunk, chosen: int) -> None:
    """Refuse `level,level_time,flow,flow_time`, where the time chosen is one measurement's own."""
    if classify(chunk.names[chosen]).role is not Role.OTHER:
        return
    keys = list(map(key_of, chunk.names))
    owners = {
        column: owner
        for owner, column in pairwise(range(len(keys)))
        if keys[owner] and keys[column].startswith(keys[owner])
        if holds_dates(chunk.columns[column]) and not holds_text(chunk.columns[owner])
    }
    if chosen in owners and any(chunk.columns[i] != chunk.columns[chosen] for i in owners):
        raise UnreadableError(
            f"{listed([chunk.names[i] for i in owners.values()])} each have their own times; read"
            " one at a time",
            chunk.header_line,
            columns=Columns(time=[chunk.names[chosen]], value=[chunk.names[owners[chosen]]]),
        )


def _is_rival(chunk: Chunk, layout: Layout, own: int, other: int) -> bool:
    """Whether a column has other times, under a like heading or further off than the next row's."""
    first, second = (re.sub(r"\d+$", "", key_of(chunk.names[i])) for i in (own, other))
    if first == second:
        one, two = as_strings(chunk.columns[own]), as_strings(chunk.columns[other])
        return bool(pc.any(pc.and_(pc.not_equal(one, two), pc.not_equal(two, ""))).as_py())
    if chunk.keyed or CLERICAL.search(second) or holds_text(chunk.columns[other + 1]):
        return False
    ours, theirs = times_of_rows(chunk, layout), times_of_rows(chunk, {"time": other})
    both = (ours != NO_TIME) & (theirs != NO_TIME)
    steps = np.diff(theirs[both])
    if len(steps) < 3 or max((steps > 0).mean(), (steps < 0).mean()) < 0.9:
        return False
    return bool(np.median(abs(theirs - ours)[both]) > max(DAY, np.median(abs(steps))))
