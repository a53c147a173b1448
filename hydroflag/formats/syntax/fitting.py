"""Fitting a line of headings to the rows below it, where the two do not divide alike."""

import re
from collections.abc import Sequence

from hydroflag.formats.syntax.header import column_spans, trimmed
from hydroflag.formats.table.dates import looks_like_date, looks_like_time
from hydroflag.formats.table.names import (
    Role,
    classify,
    is_quantity,
    is_unit,
    names_time,
    split_unit,
)
from hydroflag.formats.table.numbers import is_blank, looks_like_number

_CLOCK = re.compile(r"\d\d?:\d\d[\d:.]*")


def fitted_names(
    cells: list[str], line: str, rows: Sequence[list[str]], texts: Sequence[str], separator: str
) -> list[str] | None:
    """A name for each of the rows' columns, or None if the line cannot be their header."""
    if separator == " ":
        return _spaced_names(cells, line, rows, texts)
    widths = sorted(len(trimmed(row)) for row in rows)
    usual, at = widths[len(widths) // 2], names_time(cells)
    if separator == "\t" and cells[0] and "" in trimmed(cells):  # tabs that only line headings up
        filled = list(filter(None, cells))
        if len(filled) == widths[-1] < len(trimmed(cells)) > max(map(len, rows)):
            return filled
    if at is not None and max(map(len, rows)) > len(cells) > at + 1:
        measured = is_quantity(cells[at + 1]) or split_unit(cells[at + 1])[1]
        clocks = _cells(rows, at + 1)
        if measured and clocks and all(map(_CLOCK.fullmatch, clocks)):  # one heading is over both
            return [*cells[:at], f"date ({cells[at]})", "time", *cells[at + 1 :]]
    if usual > len(cells):
        if usual == len(cells) + 1 and all(_has_row_name(row, at or 0) for row in rows):
            return ["", *cells]
        # A surplus number may be the decimals of the one before it, but a word is a remark.
        surplus = (cell for row in rows for cell in row[len(cells) :])
        values = (
            looks_like_number(cell) or (cell.isalpha() and is_blank(cell)) for cell in surplus
        )
        if at is None or any(values) or not _is_time(rows, at):
            return None
        return cells + [""] * (widths[-1] - len(cells))
    named, widest = trimmed(cells), max(map(len, rows))
    if len(named) <= widest:
        return cells
    if at is None:
        return None
    if len(named) == widest + 1:
        if classify(named[min(at + 1, widest)]).role is Role.TIME and _ends_in_clock(rows, at):
            return [*named[:at], f"{named[at]} {named[at + 1]}", *named[at + 2 :]]
        if classify(named[-1]).role is Role.FLAG and _holds_words(rows, widest - 1):
            return [*named[:-2], named[-1]]
        if at and not _is_time(rows, at) and _is_time(rows, at - 1):
            return named[1:]
    return cells if _is_time(rows, at) and widest > at + 1 else None


def with_lines_above(names: Sequence[str], lines: Sequence[Sequence[str]]) -> Sequence[str]:
    """Join headings to the words in the two lines above, if only that tells them all apart."""
    joined = list(names)
    for above in reversed(lines[-2:] if len({*names}) < len(names) else []):
        if len(above) != len(names) or any(is_unit(a) or looks_like_number(a) for a in above[1:]):
            break
        upper = ""
        for column, own in enumerate(above[1:], 1):
            # A cell may span several columns, of which only those that repeat need its words.
            upper = own or upper * (names.count(names[column]) > 1)
            joined[column] = f"{upper} {joined[column]}".strip()
        pairs = zip(names, joined, strict=True)
        kept = (not a or classify(a).role is classify(b).role for a, b in pairs)
        if len({*joined}) == len(joined) and not above[0] and all(kept):
            return joined
    return names


def _has_row_name(row: list[str], time: int) -> bool:
    """Whether a row starts with its own number, which R writes under no heading."""
    return len(row) > time + 1 and row[0].isdigit() and looks_like_date(row[time + 1])


def _cells(rows: Sequence[list[str]], column: int) -> list[str]:
    return [row[column] for row in rows if column < len(row) and not is_blank(row[column])]


def _is_time(rows: Sequence[list[str]], column: int) -> bool:
    return any(looks_like_time(cell) or cell.isdigit() for cell in _cells(rows, column))


def _ends_in_clock(rows: Sequence[list[str]], column: int) -> bool:
    after = any(map(_CLOCK.fullmatch, _cells(rows, column + 1)))
    return not after and any(":" in cell for cell in _cells(rows, column))


def _holds_words(rows: Sequence[list[str]], column: int) -> bool:
    cells = _cells(rows, column)
    return bool(cells) and not any(map(looks_like_number, cells))


def _spaced_names(
    cells: list[str], line: str, rows: Sequence[list[str]], texts: Sequence[str]
) -> list[str] | None:
    """Name spaced columns, though spaces also stand in headings and between date and clock."""
    widths = {len(row) for row in rows}
    row = max(rows, key=len)
    bare = line.lstrip("#% \t").rstrip()
    clock = next((i for i in range(1, len(row)) if _CLOCK.fullmatch(row[i])), None)
    split = clock if clock and looks_like_date(row[clock - 1]) else None
    at = names_time(cells) or 0
    if split and len(cells) == len(row) - split - 1 and line.startswith(" " * 15):
        return ["date", "time", *cells]  # only the measurements have headings
    if len(cells) < len(row) - bool(split) and all(_has_row_name(own, at) for own in rows):
        named = _spaced_names(cells, line, [own[1:] for own in rows], ())
        return ["", *named] if named else None
    with_units = re.findall(r"\S+(?: +[(\[][^()\[\]]*[)\]])*", bare)
    for names in (re.split(r"\t+| {2,}", bare), with_units, cells):
        timed = split and split < len(names) and classify(names[split]).role is Role.TIME
        if len(names) in widths and (not split or timed or names_time(names) is None):
            return names
        if split and len(names) + 1 in widths and split <= len(names) and not timed:
            zone = re.sub(r"(?i)date|time(stamp)?|^\W+$", "", names[split - 1]).strip("/_- ")
            return [
                *names[: split - 1],
                "date",
                f"time ({zone})" if zone else "time",
                *names[split:],
            ]
    if names_time(with_units) is None:
        return None
    if spans := column_spans(texts, len(row)):
        return _names_by_place(line, spans)
    if len(cells) > len(row) and all(
        classify(cell).role is not Role.OTHER for cell in cells[: len(row) - 1]
    ):
        return [*cells[: len(row) - 1], " ".join(cells[len(row) - 1 :])]
    return None


def _names_by_place(line: str, spans: Sequence[tuple[int, int]]) -> list[str] | None:
    """Name the columns of a fixed-width table by the words that stand over each."""
    words: list[list[str]] = [[] for _ in spans]
    for word in re.finditer(r"[^\s#]\S*(?: [^\s]+)*" if "  " in line else r"[^\s#]\S*", line):
        overlaps = [min(end, word.end()) - max(start, word.start()) for start, end in spans]
        words[overlaps.index(max(overlaps))].append(word[0])
    names = [" ".join(own) for own in words]
    return names if all(len(own) == 1 for own in words[2:]) and any(names[:2]) else None
