"""Finds the columns that hold a table's stations, variables and values, from their cells."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import distinct, matches, quoted
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.evidence import (
    PAST_MIDNIGHT,
    holds_clocks,
    holds_dates,
    holds_pattern,
    holds_text,
    mostly,
    sample_of,
)
from hydroflag.formats.table.meaning import Layout
from hydroflag.formats.table.names import (
    DEPTH,
    Role,
    classify,
    is_quantity,
    key_of,
    names_quantity,
    split_unit,
    unit_in_suffix,
)
from hydroflag.schemas.errors import NoTableError

_GAUGE = r'^(="\d+"|0\d+|\d{5,}\w*|[^\W\d].{4,})$'
_STATION_NUMBER = r"^(?!(19|20)\d\d$)\d{4,}$"
_BORE = ("well", "bore", "borehole", "piezometer")


def names_stations(chunk: Chunk, first_time: int, user_named: bool) -> int | None:
    """A column of codes: under `gauge`, or repeating under `id` or no heading, or at the start."""
    for column, name in enumerate(chunk.names):
        key, cells = key_of(name), chunk.columns[column]
        if name.strip().lower() in ("gauge", "gage") and holds_pattern(cells, _GAUGE):
            return column
        bare = key in ("id", "code") or (column < first_time and key == f"column{column + 1}")
        if column == 0 < first_time and classify(name).role is Role.OTHER and not bare:
            measured = is_quantity(name) or split_unit(name)[1] or unit_in_suffix(name)
            bare = (
                not measured and holds_pattern(cells, _STATION_NUMBER) and _stands_in_blocks(cells)
            )
        if bare and not chunk.keyed and (sample := sample_of(cells)):
            codes = len(pc.unique(cells))
            if user_named < codes <= len(cells) / 2 and mostly(
                matches(sample, r"^\pL|^\d[\w:-]{2,}$").tolist()
            ):
                return column
    return None


def _stands_in_blocks(column: pa.Array) -> bool:
    cells, rows = distinct(column)
    return bool(np.count_nonzero(np.diff(rows)) < len(cells) <= len(rows) / 10)


def undecided_columns(chunk: Chunk, layout: Layout) -> list[int]:
    """In a table with no stations so far, the columns of one word or none that could name them."""
    if layout.station is not None or not chunk.separator:
        return []
    words = (each.column for each in layout.series if holds_text(chunk.columns[each.column]))
    blank = (i for i in layout.skipped if classify(chunk.names[i]).role is Role.STATION)
    return [i for i in {*words, *blank} if len(pc.unique(chunk.columns[i])) == 1]


def is_never_filled(chunk: Chunk, layout: Layout) -> bool:
    """Whether the column of stations is blank in every row of a text table that has readings."""
    blank = layout.station is not None and chunk.columns[layout.station].null_count == len(chunk)
    return blank and bool(chunk.separator)


def holds_levels(chunk: Chunk, column: int) -> bool:
    """Whether a column such as `well`, `Tz` or `status` holds changing decimals, and no codes."""
    name = chunk.names[column]
    if (role := classify(name).role) is Role.STATION and key_of(name) not in _BORE:
        return False
    if not holds_pattern(cells := sample_of(chunk.columns[column]), r"^-?\d+[.,]\d+$"):
        return False
    if role in (Role.ZONE, Role.FLAG):  # offsets, and codes saved as floats, are round
        unround = pc.unique(cells.filter(~matches(cells, r"[.,](0*|50*|[27]50*)$")))
        return len(unround) > (2 if role is Role.ZONE else max(3, len(cells) / 4))
    return len(pc.unique(cells)) > max(1, len(cells) / 4)


def value_among(chunk: Chunk, measured: list[int], has_units: bool) -> int | None:
    """A long table's values, under a heading such as `MeasureValue`.

    Beside a column of units, other numbers may describe them, if they vary far less.
    """
    columns = ((i, chunk.columns[i]) for i in measured if chunk.columns[i].null_count < len(chunk))
    sizes = {i: len(pc.unique(cells)) for i, cells in columns if not holds_text(cells)}
    rest = [i for i in sizes if not DEPTH.fullmatch(key_of(chunk.names[i]))]
    most = max(sizes.values(), default=0)
    if len(sizes) > len(rest) == 1 and sizes[rest[0]] == most > 2 * min(sizes.values()):
        return None if names_quantity(chunk.names[rest[0]]) else rest[0]  # the other is a depth
    varied = [i for i, size in sizes.items() if not has_units or size > min(12, most / 2)]
    return varied[0] if len(varied) == 1 and "value" in key_of(chunk.names[varied[0]]) else None


def refuse_list_of_stations(chunk: Chunk, dated: int) -> None:
    """Refuse a table with a row for each station, whose only time is a date under some heading."""
    dates = sample_of(chunk.columns[dated])
    if not holds_dates(dates) or matches(dates, PAST_MIDNIGHT).any() or len(pc.unique(dates)) < 2:
        return
    for column, (name, cells) in enumerate(zip(chunk.names, chunk.columns, strict=True)):
        naming = column != dated and (classify(name).role is Role.STATION or key_of(name) == "name")
        each = naming and len(pc.unique(cells)) == len(chunk) and not holds_levels(chunk, column)
        if each and not any(map(holds_clocks, chunk.columns)):
            raise NoTableError(
                f"the table has one row for each {quoted(name)}, as a list of stations has; if"
                f" these are readings, say that {quoted(chunk.names[dated])} is their time",
                chunk.header_line,
            )


def refuse_list_of_events(chunk: Chunk, layout: Layout) -> None:
    """Refuse a table that is nearly all words, with the odd number such as a sample's depth."""
    if len(chunk.names) < 12 or any(each.certain for each in layout.series):
        return
    columns = ((each, chunk.columns[each.column]) for each in layout.series)
    numeric = any(
        (each.unit or is_quantity(each.name) or 2 * cells.null_count < len(cells))
        and not (holds_text(cells) or cells.null_count == len(cells))
        for each, cells in columns
    )
    if not numeric and sum(map(holds_text, chunk.columns)) >= 10:
        raise NoTableError(
            "the table has many columns of words and none that is mostly numbers, as a list of"
            " samples or visits has; name any column of measurements with --variables",
            chunk.header_line,
        )
