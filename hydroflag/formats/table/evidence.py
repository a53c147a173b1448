"""Tests of what a column holds, made on a sample of its cells."""

import re

import numpy as np
import pyarrow as pa

from hydroflag.formats.table.cells import as_strings, distinct, matches
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.dates import looks_like_date
from hydroflag.formats.table.meaning import Layout
from hydroflag.formats.table.numbers import is_blank, looks_like_number
from hydroflag.formats.table.stamps import NO_TIME
from hydroflag.formats.table.time_columns import DAY_ZERO, read_stamps

SAMPLE_ROWS = 200
MAX_CANDIDATES = 30
_CLOCK = (
    r"^\d\d?(:\d\d|:\d\d?:\d\d?([.,]\d+)?)( ?[AaPp](\.?[Mm]\.?)?)?( [A-Z]{3,4})?$"
    r"|^\d\d? ?[AP]M\b|^\d\d?h[0-5]\d$|^\d{4} (UTC|GMT)$"
)
_DECIMAL = re.compile(r" *-?\d+[.,]\d+")
PAST_MIDNIGHT = r"[ T](0?[1-9]|[12]\d):|:(0[1-9]|[1-5]\d)"


def sample_of(column: pa.Array) -> pa.Array:
    return as_strings(column.drop_null()[:SAMPLE_ROWS])


def few_texts(column: pa.Array) -> list[str]:
    """A dozen cells from across the sample."""
    cells = column.drop_null() if column.null_count else column
    if not pa.types.is_string(cells.type):
        cells = as_strings(cells[:SAMPLE_ROWS])
    size = min(len(cells), SAMPLE_ROWS)
    return [cells[row].as_py().strip() for row in range(0, size, size // 12 | 1)]


def starts_with_decimal(column: pa.Array) -> bool:
    """A quick sign that a column is no column of codes, which spares most files the other tests."""
    return len(column) > 0 and _DECIMAL.fullmatch(str(column[0].as_py())) is not None


def holds_pattern(column: pa.Array, pattern: str) -> bool:
    search = re.compile(pattern).search
    return pa.types.is_string(column.type) and mostly([bool(search(c)) for c in few_texts(column)])


def holds_clocks(column: pa.Array) -> bool:
    return holds_pattern(column, f"{_CLOCK}|{DAY_ZERO}")


def holds_dates(column: pa.Array) -> bool:
    if not pa.types.is_string(column.type):
        return bool(pa.types.is_timestamp(column.type))
    return mostly([looks_like_date(c) and not re.match(DAY_ZERO, c) for c in few_texts(column)])


def holds_text(column: pa.Array) -> bool:
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return False
    if len(column) and all(looks_like_number(str(column[row].as_py())) for row in (0, -1)):
        return False
    return mostly([not (is_blank(cell) or looks_like_number(cell)) for cell in few_texts(column)])


def mostly(answers: list[bool]) -> bool:
    return 2 * sum(answers) > len(answers)


def different_rows(chunk: Chunk, columns: list[int]) -> int:
    table = pa.table({str(i): chunk.columns[i] for i in columns})
    return len(table.group_by(table.column_names, use_threads=False).aggregate([]))


def times_of_rows(chunk: Chunk, time: Layout | dict[str, int]) -> np.ndarray:
    """Each row's clock reading, in the order of day and month that reads most, and in sequence."""

    def merit(clocks: np.ndarray) -> tuple[int, int]:
        steps = np.diff(clocks[clocks != NO_TIME])
        return (clocks != NO_TIME).sum(), -min((steps < 0).sum(), (steps > 0).sum())

    layout = Layout(time) if isinstance(time, dict) else time
    orders = read_stamps(chunk, layout, None, False).clocks
    return np.asarray(max(orders, key=merit) if len(orders) > 1 else orders[0])


def holds_numbers(column: pa.Array) -> bool:
    return all(map(str.isdigit, few_texts(column))) and bool(
        matches(sample_of(column), r"^\d+$").all()
    )


def holds_one_number(column: pa.Array) -> bool:
    """Whether a column holds one number throughout, apart from a stray cell such as a total's."""
    cells, rows = distinct(column)
    usual = as_strings(cells).filter(np.bincount(rows) > 1).to_pylist()
    return len(usual) == 1 and looks_like_number(usual[0])
