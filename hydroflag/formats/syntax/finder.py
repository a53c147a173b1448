"""Finding a text table from its rows.

The table is the longest run of lines that have a time and numbers. Its header, if it has one, is
the line above that fits those rows. Whatever stands higher is searched for facts about them.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, product, takewhile
from typing import NamedTuple

from hydroflag.formats.syntax.fitting import fitted_names, with_lines_above
from hydroflag.formats.syntax.header import (
    Header,
    heads_like,
    is_named_header,
    is_units_row,
    split_line,
    trimmed,
    with_rows_below,
    with_short_rows,
)
from hydroflag.formats.table.chunks import MAX_COLUMNS, BrokenRow
from hydroflag.formats.table.companions import unit_in_cell
from hydroflag.formats.table.dates import looks_like_date, looks_like_time
from hydroflag.formats.table.facts import (
    Facts,
    facts_in_lines,
    facts_over_columns,
    units_in_legend,
)
from hydroflag.formats.table.names import (
    TIME_ROLES,
    Role,
    classify,
    is_unit,
    names_time,
    split_unit,
    unit_in_suffix,
    words_of,
)
from hydroflag.schemas.errors import NoTableError, UnreadableError
from hydroflag.schemas.layout import StatedLayout

_SEARCHED_LINES = 1000
_SEARCHED_BYTES = 1 << 20
_SEPARATORS = "\t;,| "  # best first
_ENOUGH_ROWS = 20
_UNSTATED = StatedLayout()
_IN_NUMBERS = -1  # for the time's column, in rows whose time can only be among their numbers
_NUMBER = re.compile(r"[<>]?[+-]?(\d+([.,]\d*)*|[.,]\d+)([eE][+-]?\d+)?")
_LONE = re.compile(r"-?\d+(\.\d+)?")
_RUNS_ON = re.compile(r"[;|\t]|:\d\d +-?\d{1,3}$")  # a time that the wrong separator left whole
_LEGEND = re.compile(r"(?i)\W*col(?:umn)?\.? ?(\d+)\W+(\w.*?)(?: (?:yy|dd|hh|mm/)\S*)?")
_COMMENT_MARK = re.compile(r'^\s*(?:[#% ]*(?i:fields|columns) ?[=:]|[#%]+) *(?=[\w"(\[])')


class _Line(NamedTuple):
    number: int
    text: str


@dataclass
class _Run:
    """Rows that have their time in the same column, with no heading between them."""

    separator: str
    time_column: int
    places: list[int] = field(default_factory=list)  # among the filled lines
    rows: list[list[str]] = field(default_factory=list)
    weight: float = 0  # a row with no number counts for little

    @cached_property
    def width(self) -> int:
        return Counter(map(len, self.rows)).most_common(1)[0][0]

    @cached_property
    def start(self) -> int:
        sizes = (sum(map(bool, map(_NUMBER.fullmatch, row))) for row in self.rows)
        usual = Counter(numbers := list(sizes)).most_common(1)[0][0]
        rows = zip(self.places, self.rows, numbers, strict=True)
        whole = (at for at, row, own in rows if len(row) == self.width or own == usual)
        return next(whole) if self.time_column == _IN_NUMBERS else self.places[0]


def header_in(start: bytes, stated: StatedLayout) -> Header:
    """The header of the table among a file's first lines, as far as `stated` leaves it open."""
    text = start[:_SEARCHED_BYTES].decode(errors="ignore")
    lines = text.split("\n", _SEARCHED_LINES + (stated.first_row or stated.header or 0))[:-1]
    if start and not lines:
        raise UnreadableError("the first line is over 1 MB, which is too long for a header", 1)
    if stated == _UNSTATED and (usual := _at_the_top(lines)):
        return usual
    filled = [_Line(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    if not filled:
        raise NoTableError("the file is empty")
    separators = stated.separator or "".join(mark for mark in _SEPARATORS if mark in text) or ","
    if stated.header is None:
        found = _dates_across(filled, separators) or _lone_values(filled)
        header = found or _found(filled, separators) or _named_line(filled, separators)
    else:
        header = _as_stated(filled, separators, stated)
    if len(header.names) > MAX_COLUMNS:
        raise UnreadableError(f"the table has more than {MAX_COLUMNS:,} columns", header.line)
    if stated.names:
        header = replace(header, names=stated.names)
    top = header.line or header.first_row_line
    if filled[0].number < top:
        facts = header.facts.over(facts_in_lines(lines[: top - 1], header.separator))
        notice = f"The table starts on line {top}; what stands above it was not read as rows."
        header = replace(header, facts=facts, notices=[*header.notices, notice])
        if stated.header is None:
            header = replace(header, stranded=_rows_above(filled, header, top))
    if header.line and header.separator != " ":
        stack = [split_line(line, header.separator) or [] for line in lines[: header.line][-9:]]
        facts = facts_over_columns(list(map(trimmed, stack)), header.time_column)
        header = replace(header, facts=facts.over(header.facts))
        if not (facts.stations or stated.names):
            header = replace(header, names=with_lines_above(header.names, stack[:-1]))
    header = with_rows_below(header, lines[header.first_row_line - 1 :], stated.first_row)
    if header.line and not header.units:
        header = replace(header, units=units_in_legend(lines[: top - 1], header.names))
    return with_short_rows(header, lines[header.first_row_line - 1 :])


def _rows_above(filled: list[_Line], header: Header, top: int) -> list[BrokenRow]:
    """Lines above the table that are just like its rows, and so must not be lost in silence."""
    above = takewhile(lambda line: line.number < top, filled)
    cells = ((line, split_line(line.text, header.separator) or []) for line in above)
    shape = len(header.names), 1
    alike = [
        BrokenRow(line.number, "the row stands above the table's header", line.text)
        for line, own in cells
        if _shape(own) == shape and (kind := _row_kind(own))[0] == header.time_column and kind[1]
    ]
    return alike if len(alike) > 3 else []


def _at_the_top(lines: list[str]) -> Header | None:
    """Take the first line as the header, if dated rows of its width follow. It is the quick way."""
    separator = next((mark for mark in "\t;," if mark in "".join(lines[:1])), None)
    if separator is None or len({line.count(separator) for line in lines[:200]}) > 1:
        return None
    names, *rows = (split_line(line, separator) or [""] for line in lines[:4])
    if not (is_named_header(names) and names[0][:1].isalpha() and len(names) <= MAX_COLUMNS):
        return None
    time = names_time(names) or 0
    dated = len(rows) == 3 and all(len(r) == len(names) and looks_like_date(r[time]) for r in rows)
    return Header(names, separator, time, 1, 2) if dated and len(lines) > _ENOUGH_ROWS else None


def _dates_across(filled: list[_Line], separators: str) -> Header | None:
    """A line that is mostly dates, above rows of its width that have none."""
    for separator, at in product(separators.strip(" "), range(min(len(filled) - 1, 5))):
        cells, below = (split_line(text, separator) or [] for _, text in filled[at : at + 2])
        dated = len(trimmed(below)) <= len(cells) <= len(below) and sum(map(looks_like_date, cells))
        if dated > max(3, len(cells) / 2) and not any(map(looks_like_date, below)):
            line = filled[at].number
            return Header(cells, separator, len(cells) - 1, line, line + 1)
    return None


def _lone_values(filled: list[_Line]) -> Header | None:
    """A table of one column, if nearly all the lines from some point on are lone numbers."""
    lone = [line.number for line in filled if _LONE.fullmatch(line.text.strip())]
    starts = (a for a, b in zip(lone, lone[19:], strict=False) if b - a == 19)
    start = next(starts, 0) if lone and filled[-1].number - lone[-1] < 5 else 0
    return Header(["column 1"], "\t", 0, 0, start) if start else None


def _found(filled: list[_Line], separators: str) -> Header | None:
    """Find a header with each separator, and keep the best fit among those with long runs."""
    found: list[tuple[float, tuple[bool, bool, bool], Header]] = []
    for separator in separators:
        if run := _longest_run(filled, separator):
            headed = (weight for weight, (_, dated, headed), _ in found if dated and headed)
            if separator == " " and max(headed, default=0) >= max(run.weight, 3):
                break  # spaces would only cut that table's headings and times into pieces
            header = _header_above(filled, run)
            named = is_named_header(header.names) and len(header.names) >= run.width
            if named and (run.weight >= _ENOUGH_ROWS or run.places[-1] == len(filled) - 1):
                return header
            found.append((run.weight, (named, run.time_column >= 0, header.line > 0), header))
    most = max((weight for weight, _, _ in found), default=0)
    close = [(fit, header) for weight, fit, header in found if weight >= 0.7 * most]
    best = max(close, key=lambda each: each[0], default=None)
    if (
        best
        and not (best[0][0] or best[0][2])
        and most < 3
        and _named_line(filled, separators, only=True).line
    ):
        return None  # a stray line of numbers, in a table whose own rows are unlike any
    return best[1] if best else None


def _row_kind(cells: list[str]) -> tuple[int | None, int]:
    """The column of a row's time, or None if it is no row; and how many other numbers it has."""
    numbers, time = 0, None
    for column, cell in enumerate(cells[:200]):
        if time is None and len(cell) > 5 and looks_like_time(cell) and not _RUNS_ON.search(cell):
            time = column
        elif _NUMBER.fullmatch(cell) or (time is not None and unit_in_cell(cell)):
            numbers += 1
    if time is None and numbers >= min(3, max(2, len(cells) / 2)):
        time = _IN_NUMBERS
    return time, numbers


def _longest_run(filled: list[_Line], separator: str) -> _Run | None:
    runs: list[_Run] = []
    current: dict[int, _Run] = {}
    for at, (_, text) in enumerate(filled):
        if separator not in text or text.startswith(("# ", "##")):
            continue
        cells = split_line(text, separator) or []
        time, numbers = _row_kind(cells)
        if time is None or (time == _IN_NUMBERS and is_named_header(cells)):
            if any(cells) and (time is not None or not numbers):
                current = {}
            continue
        if time not in current or _ends_details(filled, current[time], at, cells):
            current[time] = _Run(separator, time)
            runs.append(current[time])
        run = current[time]
        run.places.append(at)
        run.rows.append(cells)
        run.weight += 1 if numbers else 0.1
        if run.weight >= _ENOUGH_ROWS:
            return run
    return max(reversed(runs), key=lambda run: (run.weight, run.time_column >= 0), default=None)


def _ends_details(filled: list[_Line], run: _Run, at: int, cells: list[str]) -> bool:
    """Whether the run so far is a few lines about the station: set apart, and unlike this row."""
    apart = filled[at].number > filled[run.places[-1]].number + 1
    numbered = all(row[0] == str(number) for number, row in enumerate(run.rows, 1))
    listing = numbered and not cells[0].isdigit()  # of the channels, as some loggers write
    return (listing or (apart and len(run.rows) <= 3)) and _shape(cells) != _shape(run.rows[-1])


def _shape(cells: list[str]) -> tuple[int, int]:
    return len(cells), sum(map(looks_like_date, cells))


def _heading(filled: list[_Line], at: int, separator: str) -> tuple[int, list[str]]:
    """A line's cells as headings, and its last line: a spreadsheet may wrap one in its quotes."""
    text, end = _COMMENT_MARK.sub("", filled[at].text), at
    while (cells := split_line(text, separator)) is None and end + 1 < min(len(filled), at + 10):
        end += 1
        text += " " + filled[end].text
    return end, [re.sub(r"""^(['"])(.*)\1$""", r"\2", cell) for cell in cells or []]


def _candidates(filled: list[_Line], run: _Run) -> Iterator[tuple[tuple[object, ...], int, Header]]:
    """The lines above a run that could be its header, each with its merit and its place."""
    texts = [filled[at].text for at in run.places]
    measured = {i for row in run.rows for i, cell in enumerate(row) if _NUMBER.fullmatch(cell)}
    alike = unlike = dated = remarks = 0  # of the lines between the candidate and the rows
    for at in reversed(range(run.start)):
        number, text = filled[at]
        end, cells = _heading(filled, at, run.separator)
        text = _COMMENT_MARK.sub("", text) if "=" in text else text
        if len(cells) < 2:  # headings may be spaced above rows that have a separator
            spaced = _heading(filled, at, " ")[1]
            fits = len(spaced) == run.width and is_named_header(spaced) and "=" not in text
            cells = spaced if fits else cells
        commented = text.lstrip().startswith("#")
        wordy = len(cells) > 1 and end < run.start and not any(map(looks_like_date, cells))
        wordy = wordy and not (run.separator == " " and re.search(r"[;|=]|\w:[\s,]", text))
        wordy = wordy and not (commented and run.separator == " " and any(map(str.isdigit, cells)))
        names = wordy and fitted_names(cells, text, run.rows, texts, run.separator)
        named = wordy and is_named_header(names or cells)
        named = named and (run.separator != " " or is_named_header(cells))  # not by fitting alone
        keyed = any(cell.endswith(":") for cell in cells)  # a key and its value, as `Date:,1`
        named = named and not (keyed and (not names or any(map(_NUMBER.fullmatch, cells))))
        # A line that names no time must stand right above the rows, and be no row of settings.
        near = not (unlike or dated or (remarks > 1 and (at or commented)))
        near = near and _row_kind(cells)[0] != run.time_column
        if (named and unlike <= 2 * alike + 3 * bool(names)) or (names and near):
            own = names or cells
            words = len({own[i] for i in measured if i < len(own) and _is_name(own[i])})
            numbers = any(map(_NUMBER.fullmatch, cells))
            time = names_time(own) if named else max(run.time_column, 0)
            header = Header(own, run.separator, time or 0, number, filled[end].number + 1)
            header = _with_spare_facts(header, cells, run)
            if named or _could_head(own, run, words):
                last = "".join(words_of("".join(own[header.time_column :][:1]))[-1:])
                fits, timed = bool(names), named or classify(last).role in TIME_ROLES
                merit = timed and fits, fits, not numbers, not commented, not named and words
                yield merit, at, header
        remarks += commented and bool(re.search(r"\w", text))
        if re.search(r"\w", text) and not commented:
            same = bool(names) or _row_kind(cells)[0] == run.time_column or len(cells) == run.width
            same |= text.startswith(2 * run.separator) and run.separator != " "
            alike, unlike = alike + same, unlike + (not same)
            dated += _shape(cells)[1] > _shape(run.rows[-1])[1]
        elif commented and not names and run.separator == " ":
            unlike += bool(re.search(r"\w", text))


def _with_spare_facts(header: Header, cells: list[str], run: _Run | None) -> Header:
    """Take facts from the headings that have no column of their own."""
    if header.separator == " ":
        return header
    beyond = cells[max(map(len, run.rows)) :] if run else []
    beyond = beyond if any(": " in cell for cell in beyond) else []
    spare = [cell for cell in cells if cell not in header.names or cell in beyond]
    unit = next(filter(None, (split_unit(cell)[1] or unit_in_suffix(cell) for cell in spare)), "")
    names = header.names[: len(header.names) - len(beyond)]
    return replace(header, names=names, facts=facts_in_lines(beyond, ";").over(Facts(unit=unit)))


def _is_name(cell: str) -> bool:
    return bool(cell) and not is_unit(cell) and not _NUMBER.fullmatch(cell)


def _could_head(names: Sequence[str], run: _Run, words: int) -> bool:
    """Whether a line that names no time could be a header, and is no key and value, or row."""
    filled = [name for name in names if name]
    role = classify(names[0]).role
    pair = len(filled) == 2 and (
        names[0].endswith((":", "="))
        or (run.time_column <= 0 and role in (Role.STATION, Role.VARIABLE, Role.UNIT, Role.ZONE))
    )
    prose = run.separator == " " and any(name.endswith((":", "=", ",")) for name in names)
    prose |= len(names) < max(map(len, run.rows)) and any(name.count(" ") > 3 for name in names)
    prose |= any(a.endswith(":") and _NUMBER.fullmatch(b) for a, b in pairwise(names))
    # Some loggers number their lines of settings, which may be as wide as the rows.
    prose |= run.time_column > 0 and any(map(_NUMBER.fullmatch, names[: run.time_column + 1]))
    only_units = all(map(is_unit, filled[1:]))
    codes = len(filled) > (2 if role is Role.STATION else 3) and run.time_column >= 0
    labels = words or only_units or not names[0] or codes
    title = (len(filled) == 1 and names[0]) or names[0] == "##"
    return (
        bool(filled and labels and not title)
        and len(names) >= run.width - 1
        and not (pair or prose)
    )


def _header_above(filled: list[_Line], run: _Run) -> Header:
    found = list(_candidates(filled, run))
    if not found:
        return _no_header(filled, run)
    _, at, header = max(found, key=lambda each: each[0])
    for merit, above, other in found:
        units = above == at - 1 and merit[0] and is_units_row(list(header.names), other)
        if units or (above < at and list(other.names) == list(header.names)):
            at, header = above, other
    return next(_joined_above(filled, at, header), header)


def _joined_above(filled: list[_Line], at: int, header: Header) -> Iterator[Header]:
    """Yield the headers of short tables above the main one, as joined exports may have."""
    own = {name.casefold() for name in header.names}
    for above in range(at):
        end, cells = _heading(filled, above, header.separator)
        alike = is_named_header(cells) == is_named_header(header.names)
        if not (alike and heads_like(cells, header)) or any(cell.endswith(":") for cell in cells):
            continue  # the second is a key and its value, such as `Datum of gauge: 12.5`
        below = (split_line(text, header.separator) or [] for _, text in filled[end + 1 : at][:3])
        rows = sum(time is not None and numbers > 0 for time, numbers in map(_row_kind, below))
        shared = len(own & {cell.casefold() for cell in cells})
        if rows and (len(cells) == len(own) or 2 * shared >= len(cells) or (shared and rows > 1)):
            time, first_row = names_time(cells) or 0, filled[end].number + 1
            yield Header(cells, header.separator, time, filled[above].number, first_row)


def _no_header(filled: list[_Line], run: _Run) -> Header:
    start = run.start
    for at in reversed(range(run.start)):  # a remark among the first rows ends their run early
        cells = split_line(filled[at].text, run.separator) or []
        time, numbers = _row_kind(cells)
        alike = time == run.time_column and _shape(cells) == _shape(run.rows[0])
        if numbers and alike and start - at <= 3:
            start = at
    # A surplus word is a flag, but a surplus number may be the decimals of the one before it.
    numbers = any(_NUMBER.fullmatch(cell) for row in run.rows for cell in row[run.width :])
    width = run.width if numbers and run.separator != " " else max(map(len, run.rows))
    rows = (split_line(text, run.separator) or [] for _, text in filled[start:])
    width = min(width, max(len(trimmed(row)) for row in rows))
    names = [f"column {number + 1}" for number in range(width)]
    legend = {m[1]: m[2] for _, text in filled[:start] if (m := _LEGEND.fullmatch(text.strip()))}
    counted = (i for i, cell in enumerate(run.rows[0][:width]) if cell not in (":", "|"))
    for number, column in enumerate(counted, 1):
        names[column] = legend.get(str(number), names[column])
    notices = ["The table has no header, so its columns were told by their cells."] * (not legend)
    first_row, time = filled[start].number, max(run.time_column, 0)
    return Header(
        names, run.separator, time, 0, first_row, notices=notices, least=min(width, run.width)
    )


def _as_stated(filled: list[_Line], separators: str, stated: StatedLayout) -> Header:
    line = stated.header or 0
    below = [each for each in filled if each.number >= (stated.first_row or line + 1)]
    if not below or (line and line not in (each.number for each in filled)):
        raise UnreadableError("the layout's header or first row is on no line that has text", line)
    heading = next((each.text for each in filled if each.number == line), "")
    separators = "".join(mark for mark in separators if mark in heading) or separators
    runs = filter(None, (_longest_run(below, separator) for separator in separators))
    run = max(runs, key=lambda each: each.weight, default=None)
    separator = (
        run.separator if run else max(separators.strip(" ") or separators, key=below[0].text.count)
    )
    if not line:
        if run and not stated.first_row:
            return replace(_no_header(below, run), notices=())
        width = max(len(split_line(text, separator) or []) for _, text in below[:_ENOUGH_ROWS])
        names = [f"column {number + 1}" for number in range(width)]
        return Header(names, separator, max(run.time_column, 0) if run else 0, 0, below[0].number)
    at = [each.number for each in filled].index(line)
    end, cells = _heading(filled, at, separator)
    names = cells
    if run:
        texts = [below[place].text for place in run.places]
        names = fitted_names(cells, filled[at].text, run.rows, texts, separator) or cells
    if (time := names_time(names)) is None:
        time = run.time_column if run and run.time_column < len(names) else 0
    header = Header(names, separator, max(time, 0), line, filled[end].number + 1)
    return _with_spare_facts(header, cells, run)


def _named_line(filled: list[_Line], separators: str, only: bool = False) -> Header:
    """Choose a header with no rows to go by: the widest line that names a time, else the first.

    With `only`, the latter has the line number 0.
    """
    found = []
    for at, (number, text) in enumerate(filled):
        for separator in separators:
            if separator in text and (separator != " " or not re.search(r"[;,|\t]", text)):
                end, cells = _heading(filled, at, separator)
                below = (split_line(row, separator) or [] for _, row in filled[end + 1 : end + 4])
                rows = sum(len(row) == len(cells) for row in below)
                if is_named_header(cells) and (rows or separator != " "):
                    time, first_row = names_time(cells) or 0, filled[end].number + 1
                    found.append(
                        (rows, len(cells), Header(cells, separator, time, number, first_row))
                    )
    if found:
        return max(found, key=lambda each: each[:2])[2]
    number, text = next((each for each in filled if not each.text.startswith("#")), filled[0])
    separator = max(separators.strip(" ") or separators, key=text.count)
    return Header(
        split_line(text, separator) or [text], separator, 0, number * (not only), number + 1
    )
