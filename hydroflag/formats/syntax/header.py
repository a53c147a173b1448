"""A text table's header: its names and units, and how the rows below it are divided."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Literal

from hydroflag.formats.table.chunks import BrokenRow
from hydroflag.formats.table.dates import looks_like_date
from hydroflag.formats.table.facts import Facts
from hydroflag.formats.table.names import Role, classify, is_quantity, is_unit, names_time
from hydroflag.formats.table.numbers import is_blank, looks_like_number

_SAMPLE = 200  # rows
_ABOVE_TIMES = re.compile(
    r"\W*(|units?|ts|text|id|utc.*|gmt.*|local.*|iso.*|date.*|time.*|s|sec|seconds?)\W*"
)
_TIME_PATTERN = re.compile(r"yy|\byr\b|jj|hh|dd|[dmy]/[dm]/[dy]")


@dataclass(frozen=True)
class Header:
    """How the rows below a header are to be divided."""

    names: Sequence[str]
    separator: str  # a space stands for any run of spaces and tabs
    time_column: int
    line: int  # 0 if the table has no header
    first_row_line: int
    units: Sequence[str] = ()
    notices: Sequence[str] = ()
    least: int | None = None  # a row may stop after this many cells
    # What becomes of cells past the last column: a format may put notes or more flags there.
    surplus: Literal["reject", "drop", "join"] = "reject"
    facts: Facts = field(default_factory=Facts)
    # In a table of fixed widths: where each column's cells end, or minus where they start.
    edges: Sequence[int] = ()
    stranded: Sequence[BrokenRow] = ()  # rows above it


def split_line(line: str, separator: str) -> list[str] | None:
    """The trimmed cells of a row; None if its quotes don't pair up."""
    if separator == " ":
        line = re.sub(r"[ \t]+", " ", line.strip())
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    if separator != " ":
        line = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', line)
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return None
    return [cell.strip() for cell in cells]


def trimmed(cells: Sequence[str]) -> list[str]:
    """Drop the blank cells at the end of a row."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return list(cells[:end])


def is_named_header(cells: Sequence[str]) -> bool:
    """Whether the cells are headings, one of which names a time."""
    return len(cells) > 1 and names_time(list(cells)) is not None and not _has_date(cells)


def heads_like(cells: Sequence[str], header: Header) -> bool:
    """Whether the cells are headings that name a time, perhaps only as `header` does."""
    own = slice(header.time_column, header.time_column + 1)
    same = header.line and cells[own] == header.names[own] and re.search(r"\w", "".join(cells[own]))
    named = any(cell and not is_unit(cell) for cell in cells[own.stop :])
    return is_named_header(cells) or bool(same and named and not _has_date(cells))


def with_rows_below(header: Header, below: Sequence[str], first_row: int | None = None) -> Header:
    """Completes a header from the lines after it: units, further headings, trailing separators."""
    top = header.first_row_line
    for number, line in enumerate(below[: first_row - top if first_row else 30], top):
        text = line.lstrip("#") if line.startswith("#") and line[1:2].isalpha() else line
        cells = split_line(text, header.separator) or []
        if header.separator == " " and len(cells) > len(header.names):  # `deg C` is one unit
            cells = re.split(r"\s{2,}", text.strip())
        if not any(cells) or (line.startswith("#") and not is_units_row(cells, header)):
            continue
        if labelled := classify(cells[0]).role is Role.UNIT:
            cells += [""] * (len(header.names) - len(cells))
        # What was taken for units may be the headings' second line.
        wrapped = header.units and not any(map(is_unit, header.units)) and any(map(is_unit, cells))
        if (labelled or wrapped or not header.units) and is_units_row(cells, header):
            whole = any(is_quantity(a) and header.names.count(a) == 1 for a in header.names)
            if wrapped and not (labelled or whole):
                pairs = zip_longest(header.names, header.units, fillvalue="")
                names = [a if names_time([a]) == 0 else f"{a} {b}".strip() for a, b in pairs]
                header = replace(header, names=names)
            units = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell).rstrip("_") for cell in cells]
            notices = [*header.notices, f"Line {number} was read as a row of units."]
            header = replace(header, units=units, notices=notices)
        elif not _is_more_heading(cells, header, below):
            break
        elif any(map(looks_like_number, cells)):
            notices = [*header.notices, f"Line {number} has no time, and was read as a heading."]
            header = replace(header, notices=notices)
        header = replace(header, first_row_line=number + 1)
    header = replace(header, first_row_line=first_row or header.first_row_line)
    return with_usual_width(header, below)


def _is_more_heading(cells: list[str], header: Header, below: Sequence[str]) -> bool:
    """Whether a line is a rule of dashes, a date's pattern, or details of the columns."""
    if all(re.fullmatch(r"[-=_:+]{3,}|[&#]?|\[\w{4,}\]", cell) for cell in cells):
        return True
    if "yyyy" in cells and not re.search(r"\d", "".join(cells)):
        return True
    if re.search(r"\d", "".join(cells[header.time_column : header.time_column + 1])):
        return False
    labelled, wordy = cells[0][:1].isalpha(), not any(map(looks_like_number, cells))
    if wordy and (header.units or not any(cells[: header.time_column + 2])):
        return True
    if header.units and labelled and classify(header.names[0]).role is not Role.STATION:
        return True
    # Its label stands where the rows have a number or nothing.
    rows = (line for line in below[:40] if looks_like_date(line.partition(header.separator)[2]))
    return labelled and header.time_column == 1 and not next(rows, "a").strip('" ')[:1].isalpha()


def with_usual_width(header: Header, below: Sequence[str]) -> Header:
    """Give a header as many columns as most rows have, and their edges if the widths are fixed."""
    names, separator = list(header.names), header.separator
    if separator == " ":
        return replace(header, edges=_edges(below[:_SAMPLE], len(names)))
    rows = [split_line(line, separator) or [] for line in below[:40]]
    widths = Counter(len(row) for row in rows if any(row) and _fits(row, names))
    width = widths.most_common(1)[0][0] if widths else len(names)
    return replace(header, names=(names + [""] * width)[:width])


def with_short_rows(header: Header, below: Sequence[str]) -> Header:
    """Let rows be short, if the file's writer leaves off the blank cells that end a row.

    Where other rows end in a blank cell, a short row has lost some other one, and is rejected.
    Between spaces, only a last column of words can be seen to be the one that is left off.
    """
    separator, named, time = header.separator, len(trimmed(header.names)), header.time_column
    if separator != " " and sum(line.count(separator) < named - 1 for line in below) < 2:
        return header
    rows = [split_line(line, separator) or [] for line in below]
    rows = [row for row in rows if len(row) > time and re.search(r"\d", row[time])]
    short = [len(row) for row in rows if len(row) < named]
    if separator != " " and 2 * len(short) > len(rows):
        usual = Counter(short).most_common(1)[0][0]
        beyond = [cell for row in rows for cell in row[usual:]]
        if not "".join(header.names[usual:][:1]) and not any(map(looks_like_number, beyond)):
            return replace(header, least=usual)  # notes stand beside the first rows
    last = [row[named - 1] for row in rows if len(row) >= named]
    if not all(last) or len(short) < max(2, len(rows) / 50):
        return header
    if separator == " ":
        return header if any(map(looks_like_number, last)) else replace(header, least=named - 1)
    return replace(header, least=max(min(*short, time + 2), 2))


def _word_spans(lines: Sequence[str], width: int) -> list[list[tuple[int, int]]]:
    """By column, where its cell is in each of the padded lines that have all their cells."""
    padded = (line for line in lines if "  " in line.strip() and line.lstrip()[:1].isalnum())
    rows = ([word.span() for word in re.finditer(r"\S+", line)] for line in padded)
    return list(map(list, zip(*(row for row in rows if len(row) == width), strict=True)))


def column_spans(lines: Sequence[str], width: int) -> list[tuple[int, int]]:
    """The stretch that each column takes up, if the widths are fixed."""
    columns = _word_spans(lines, width) if _edges(lines, width) else []
    return [(min(start for start, _ in own), max(end for _, end in own)) for own in columns]


def _edges(lines: Sequence[str], width: int) -> list[int]:
    edges = []
    for spans in _word_spans([line for line in lines if re.search(r"\d", line)], width):
        starts, ends = ({*side} for side in zip(*spans, strict=True))
        if len(starts) > 1 and len(ends) > 1:
            return []
        edges.append(ends.pop() if len(ends) == 1 else -starts.pop())
    return edges


def cells_by_place(line: str, edges: Sequence[int]) -> list[str] | None:
    """A row of fixed widths that has blank cells; None unless each word is at a column's edge."""
    cells = [""] * len(edges)
    for word in re.finditer(r"\S+", line):
        places = [i for i, edge in enumerate(edges) if edge in (word.end(), -word.start())]
        if len(places) != 1:
            return None
        cells[places[0]] = word[0]
    return cells


def _fits(cells: list[str], names: Sequence[str]) -> bool:
    return not any(cells[len(names) :]) and not any(names[len(cells) :])


def _has_date(cells: Sequence[str]) -> bool:
    return any(map(looks_like_date, cells))


def is_units_row(cells: list[str], header: Header) -> bool:
    if not _fits(cells, header.names) or _has_date(cells) or cells == list(header.names):
        return False
    measured = []
    for position, (name, cell) in enumerate(zip(header.names, cells, strict=False)):
        if position == header.time_column or classify(name).role is Role.STATION:
            text = cell[:60].lower()
            if not (_ABOVE_TIMES.fullmatch(text) or _TIME_PATTERN.search(text)):
                return is_unit(cell) and all(is_unit(other) for other in cells if other)
        else:
            measured.append(cell)
    has_unit = any(cell == "-" or not is_blank(cell) for cell in measured)
    return has_unit and not any(map(looks_like_number, measured))
