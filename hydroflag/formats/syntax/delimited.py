"""CSV and its kin.

`plain_rows` parses most lines. Only the others are looked at here, in Python.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.syntax.finder import header_in
from hydroflag.formats.syntax.header import (
    Header,
    cells_by_place,
    heads_like,
    split_line,
    trimmed,
    with_rows_below,
)
from hydroflag.formats.syntax.plain_rows import Lines, plain_rows, suspect_rows
from hydroflag.formats.syntax.text import TextBlock
from hydroflag.formats.table.cells import as_numpy
from hydroflag.formats.table.chunks import BrokenRow, Chunk
from hydroflag.formats.table.dates import looks_like_time
from hydroflag.formats.table.facts import facts_in_lines
from hydroflag.formats.table.names import Role, classify, names_time
from hydroflag.formats.table.numbers import looks_like_number
from hydroflag.schemas.errors import UnreadableError
from hydroflag.schemas.layout import StatedLayout

_MAX_LINES_IN_A_ROW = 100
_MAX_HEADERS = 100  # each one has the rest of its block parsed again
_STRAY_QUOTE = "the row has a stray quote"


def delimited_chunks(
    blocks: Iterator[TextBlock], header: Header | None = None, stated: StatedLayout | None = None
) -> Iterator[Chunk]:
    """The table in `blocks`. A format that reads its own preamble passes the header."""
    first = next(blocks, TextBlock(b"", 1, 0))
    if header is None:
        header = header_in(first.data, stated or StatedLayout())
    rest, headers = Lines(TextBlock(b"", 1, 0)), 1
    for block in chain([first], blocks, [None]):
        lines = rest.joined(block) if block else rest
        while block or len(lines):
            lines = lines.since(header.first_row_line)
            chunk, sorting = _read_rows(lines, header, final=block is None)
            if header.stranded:
                chunk = replace(chunk, broken=[*header.stranded, *chunk.broken])
                header = replace(header, stranded=())
            if chunk.cells or block is first:
                yield chunk
            lines = rest = lines.since(lines.block.first_line + sorting.end)
            if sorting.header is None:
                break
            header, headers = sorting.header, headers + 1
            if headers > _MAX_HEADERS:
                reason = f"the columns change more than {_MAX_HEADERS} times; split the file"
                raise UnreadableError(reason, header.line)


@dataclass
class _Sorting:
    """What became of a block's odd lines. Positions count from the start of the block."""

    end: int  # lines from here on wait for the next block, or belong to `header`
    header: Header | None = None
    rows: dict[int, list[str]] = field(default_factory=dict)
    spans: dict[int, int] = field(default_factory=dict)  # rows of several lines: where each ends
    broken: list[BrokenRow] = field(default_factory=list)


def _read_rows(lines: Lines, header: Header, final: bool) -> tuple[Chunk, _Sorting]:
    columns, positions = plain_rows(lines, header)
    odd = np.ones(len(lines), bool)
    odd[positions] = suspect_rows(columns, header, lines)
    filled = odd & (as_numpy(pc.binary_length(lines.array())) > 1) if odd.any() else odd
    sorting = _sort_odd_lines(lines, np.flatnonzero(filled).tolist(), header, final)
    if odd.any():
        for start, end in sorting.spans.items():
            odd[start:end] = True
        kept = ~odd[positions] & (positions < sorting.end)
        positions = np.concatenate([positions[kept], np.fromiter(sorting.rows, int)])
        order = np.argsort(positions, kind="stable")
        positions = positions[order]
        for index, column in enumerate(columns):
            added = pa.array([row[index] or None for row in sorting.rows.values()], pa.string())
            columns[index] = pa.concat_arrays([column.filter(kept), added]).take(order)

    def text(row: int) -> str:
        start = int(positions[row])
        return "\n".join(lines[i] for i in range(start, sorting.spans.get(start, start + 1)))

    chunk = Chunk(
        header.names,
        columns,
        positions + lines.block.first_line,
        text,
        broken=sorting.broken,
        notices=[*header.notices, *lines.block.notices],
        units=header.units,
        separator=header.separator,
        header_line=header.line or None,
        first_row_line=header.first_row_line,
        facts=header.facts,
    )
    return chunk, sorting


def _sort_odd_lines(lines: Lines, odd: list[int], header: Header, final: bool) -> _Sorting:
    sorting = _Sorting(end=len(lines))
    width = len(header.names)
    named = [name.casefold() for name in trimmed(list(header.names))]
    end = searched = 0
    for start in odd:
        if start < end:
            continue
        line, end = lines[start], start + 1
        number = lines.block.first_line + start
        cells = split_line(line, header.separator)
        if start >= searched and (header.facts.station or header.facts.variable):
            searched, sorting.header = _after_new_facts(lines, start, header)
            if sorting.header:
                sorting.end = start
                break
        if _is_comment(line, cells, width) or (cells is not None and not any(cells)):
            continue
        if cells is None:
            cells, end = _continued(lines, start, header)
            if end > len(lines) and not final:
                sorting.end = start
                break
            if cells is None:
                end = start + 1
                sorting.broken.append(BrokenRow(number, _STRAY_QUOTE, line))
                continue
            sorting.spans[start] = end
        if [cell.casefold() for cell in trimmed(cells)] == named or _is_units(cells, header):
            continue
        if _starts_new_table(cells, header):
            sorting.end, sorting.header = start, _new_header(cells, lines, start, header)
            break
        if not header.line and len(cells) == width + 1 and re.fullmatch("[A-Z]{1,2}", cells[-1]):
            # With no header, a column of flags may show itself only with the first flag.
            names, least = [*header.names, f"column {width + 1}"], header.least or width
            sorting.end = start
            sorting.header = replace(header, names=names, least=least, first_row_line=number)
            break
        if header.edges and len(cells) < width:
            cells = cells_by_place(line, header.edges) or cells
        cells = _within_columns(cells, header)
        if not any(cells):
            continue
        if len(cells) not in (width, len(named)) or any(cells[width:]):
            reason = f"the row has {len(cells)} fields where the header has {len(named)}"
            sorting.broken.append(BrokenRow(number, reason, line))
        elif '"' in line and _has_quote_in_key(cells, header):
            sorting.broken.append(BrokenRow(number, _STRAY_QUOTE, line))
        else:
            sorting.rows[start] = cells + [""] * (width - len(cells))
    return sorting


def _within_columns(cells: list[str], header: Header) -> list[str]:
    width = len(header.names)
    if header.surplus == "drop":
        named = len(trimmed(list(header.names)))
        cells = cells[:named] + [""] * (min(len(cells), width) - named)
    elif header.surplus == "join" and len(cells) > width:
        cells = [*cells[: width - 1], " ".join(cells[width - 1 :])]
    # Between spaces, a short row that still ends in its flag has lost some other cell.
    shifted = header.separator == " " and header.surplus == "reject" and cells[-1][:1].isalpha()
    if header.least is not None and len(cells) >= header.least and not shifted:
        cells = (cells + [""] * width)[: max(width, len(trimmed(cells)))]
    return cells


def _is_units(cells: list[str], header: Header) -> bool:
    bare = [cell.strip("()[]") for cell in trimmed(cells)]
    return bare == [unit.strip("()[]") for unit in trimmed(list(header.units))]


def _is_comment(line: str, cells: list[str] | None, width: int) -> bool:
    """Whether a line is a comment or blank. A whole row that starts `#12` or `#N/A` is data."""
    line = line.lstrip()
    if line.startswith("#"):
        return line.startswith(("# ", "##")) or cells is None or len(cells) != width
    return line.startswith("```") or not line.strip()


def _has_quote_in_key(cells: list[str], header: Header) -> bool:
    """Whether a station or variable has a stray quote, which would make a new one of it."""
    return any(
        cell.count('"') % 2 and classify(name).role in (Role.STATION, Role.VARIABLE)
        for name, cell in zip(header.names, cells, strict=False)
    )


def _continued(lines: Lines, start: int, header: Header) -> tuple[list[str] | None, int]:
    """The row whose open quote closes on a later line, and its end; past the block if unknown."""
    text = lines[start]
    whole_but_for_quote = is_dated_row(text, header)
    for index in range(start + 1, start + _MAX_LINES_IN_A_ROW):
        if index == len(lines):
            return None, index + 1
        line = lines[index]
        closes = line.count('"') % 2 == 1
        if (whole_but_for_quote or not closes) and is_dated_row(line, header):
            break  # a row in its own right, which a stray quote must not swallow
        text += "\n" + line
        if closes:
            cells = split_line(text, header.separator)
            if cells and len(cells) == len(header.names):
                return cells, index + 1
            break
    return None, start + 1


def is_dated_row(line: str, header: Header) -> bool:
    cells = split_line(line, header.separator) or line.replace('"', "").split(header.separator)
    if len(cells) < max(header.least or len(header.names), header.time_column + 1):
        return False
    time = cells[header.time_column].strip()
    return looks_like_time(time) or re.fullmatch(r"\d{4,}(\.\d+)?", time) is not None


def _starts_new_table(cells: list[str], header: Header) -> bool:
    """Whether a row is a new header, as when joined exports change or reorder their columns."""
    if not heads_like(cells, header) or any(map(looks_like_number, cells)):
        return False  # a line with any number in it is only a bad row
    shared = {cell.casefold() for cell in cells} & {name.casefold() for name in header.names}
    return len(cells) == len(header.names) or bool(shared - {""})


def _after_new_facts(lines: Lines, start: int, old: Header) -> tuple[int, Header | None]:
    """Where the lines that are no rows end; and a header, if they state another series."""
    end = start
    while end < len(lines) and not is_dated_row(lines[end], old):
        end += 1
    above = [lines[i] for i in range(start, end)]
    cells = [split_line(line.lstrip("# "), old.separator) or [] for line in above]
    named = next((i for i in reversed(range(len(above))) if _starts_new_table(cells[i], old)), None)
    stated = (line for line, own in zip(above[:named], cells, strict=False) if own != old.names)
    facts = facts_in_lines(list(stated), old.separator)
    if not (facts.station or facts.variable):
        return end, None
    if named is None:
        header = replace(old, first_row_line=lines.block.first_line + end)
    else:
        header = _new_header(cells[named], lines, start + named, old)
    kept = old.facts._replace(unit="") if facts.variable else old.facts
    return end, replace(header, facts=facts.over(kept), notices=old.notices)


def _new_header(cells: list[str], lines: Lines, start: int, old: Header) -> Header:
    number = lines.block.first_line + start
    notice = f"Line {number} is a new header, and was used for the rows below it."
    time = own if (own := names_time(cells)) is not None else old.time_column
    header = Header(cells, old.separator, time, number, number + 1, (), [notice])
    header = replace(header, facts=old.facts)
    return with_rows_below(header, [lines[i] for i in range(start + 1, len(lines))[:200]])
