"""Cells to numbers."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import as_numpy, as_strings, distinct, matches, spread

EITHER_MARK = ".,"  # for software that follows the locale's mark, but never groups thousands

_BLANKS = {
    *("", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "+nan", "nat", "null", "none"),
    *("nil", "missing", "no data", "nodata", "\\n", "-", "--", "---", "–", "\u2014", ".", "?"),
    *("lücke", "luecke"),
}
_TYPOGRAPHY = str.maketrans(
    {0x2212: "-", 0x2013: "-", 0xA0: " ", 0x202F: " ", 0x2009: " ", 0x2019: "'"}
    | {0xFF00 + offset: 0x20 + offset for offset in range(1, 95)}  # full-width forms
)
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_CENSORED = re.compile(r"([<>]=?|[≤≥])? *(.*)", re.DOTALL)
_LETTERED = r"^-?\d+[.,]\d+(K| ?[A-JL-Ze*])$"  # a flag, as in `5.354M`; `1.2 K` may be 1200
_NEGATIVE = r"^(\d+[.,]\d+)-$"  # as Windows' regional settings allow
_INFINITY = re.compile(r"[+-]?(inf|infinity)", re.IGNORECASE | re.ASCII)


def _plain(mark: str) -> str:
    return rf"[+-]?(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+){_EXPONENT}"


def _grouped(mark: str, separators: str) -> str:
    return rf"[+-]?[1-9][0-9]{{0,2}}(?:[{separators}][0-9]{{3}})+(?:[{mark}][0-9]*)?"


# By decimal mark. With none known, a point is decimal and a comma is not guessed at.
_NUMBER = {
    ".": re.compile(_plain(".") + "|" + _grouped(".", ", '")),
    ",": re.compile(_plain(",") + "|" + _grouped(",", ". '")),
    EITHER_MARK: re.compile(_plain(".,")),
    "": re.compile(_plain(".") + "|" + _grouped(".", " '")),
}


class Numbers(NamedTuple):
    values: np.ndarray  # NaN for a blank, and for a word
    words: np.ndarray | None = None  # the rows that hold neither a number nor a blank
    censors: pa.DictionaryArray | None = None  # the `<` of `<0.1`


def is_blank(text: str) -> bool:
    return text.lower() in _BLANKS


def looks_like_number(text: str) -> bool:
    return bool(_NUMBER[""].fullmatch(text)) or any(_number(text, mark) for mark in ".,")


def plain_numbers(column: pa.Array) -> Numbers | None:
    """Parse a column of nothing but ordinary numbers and blanks quickly, or return None."""
    if pa.types.is_timestamp(column.type):
        return None
    try:
        # A cast that fails is slow, so a few cells go first.
        if len(column) > 1000:
            column[:16].cast(pa.float64(), safe=False)
        return Numbers(as_numpy(column.cast(pa.float64(), safe=False)))
    except pa.ArrowInvalid:
        return None


def parse_numbers(column: pa.Array, mark: str) -> Numbers:
    if not pa.types.is_string(column.type) and (typed := plain_numbers(column)):
        return typed
    cells, rows = distinct(column)
    cells = _signs_first(cells, rows)
    plain = matches(cells, f"^{_plain(mark or '.')}$")
    values = np.full(len(cells), np.nan)
    values[plain] = as_numpy(pc.replace_substring(cells.filter(plain), ",", ".").cast(pa.float64()))
    words = np.zeros(len(cells), bool)
    censors: list[str | None] = [None] * len(cells)
    lettered = matches(cells, _LETTERED)
    lettered &= lettered[rows].sum() > 1  # one may be a slip of the hand
    for index, text in zip(np.flatnonzero(~plain), cells.filter(~plain).to_pylist(), strict=True):
        if lettered[index] and (number := _number(text[:-1].strip(), mark)):
            values[index], censors[index] = number[0], text[-1]
        elif number := _number(text, mark):
            values[index], censors[index] = number
        else:
            words[index] = not is_blank(text)
    return Numbers(
        values[rows],
        words[rows] if words.any() else None,
        spread(censors, rows) if any(censors) else None,
    )


def _signs_first(cells: pa.Array, rows: np.ndarray) -> pa.Array:
    """Rewrite `1.5-` as -1.5, if that is how the column writes its negatives.

    The readings must pass smoothly through zero, since the dash may also be a flag.
    """
    cells = as_strings(cells)
    marked = matches(cells, _NEGATIVE)
    if not marked.any() or matches(cells, r"^-\d").any():
        return cells
    bare = pc.replace_substring(pc.utf8_rtrim(cells, "-"), ",", ".")
    sizes = as_numpy(pc.if_else(matches(bare, f"^{_plain('.')}$"), bare, "nan").cast("float64"))
    rows = rows[np.isfinite(sizes[rows])]
    jumps = (sizes[rows][1:] + sizes[rows][:-1])[np.diff(marked[rows])]
    if marked[rows].sum() < 2 or (
        len(jumps) and np.median(jumps) > 3 * np.quantile(abs(np.diff(sizes[rows])), 0.9)
    ):
        return cells
    return pc.replace_substring_regex(cells, _NEGATIVE, r"-\1")


def with_statuses(column: pa.Array, numbers: Numbers) -> Numbers:
    """Read a word such as `Ice` in place of a value as a missing value with that flag."""
    if numbers.words is None:
        return numbers
    cells = as_strings(column)
    status = numbers.words & matches(cells, r"^([A-Za-z]{1,12}|\*+)$")
    censors = numbers.censors.dictionary_decode() if numbers.censors else pa.scalar(None, "string")
    flags = pc.if_else(status, cells, censors).dictionary_encode()
    return Numbers(numbers.values, numbers.words & ~status, flags)


def _number(text: str, mark: str) -> tuple[float, str | None] | None:
    match = _CENSORED.fullmatch(text.translate(_TYPOGRAPHY))
    if match is None or len(text) > 400:
        return None
    censor, digits = match.groups()
    if _INFINITY.fullmatch(digits):
        return float(digits), censor
    if not _NUMBER[mark].fullmatch(digits):
        return None
    grouping = {",": "[. ']", EITHER_MARK: " "}.get(mark, "[, ']")
    return float(re.sub(grouping, "", digits).replace(",", ".")), censor


@dataclass
class NumberEvidence:
    """What a column's cells say about it: whether they are numbers, and their decimal mark."""

    numbers: int = 0
    words: int = 0
    different_words: set[str] = field(default_factory=set)
    points: int = 0  # numbers that can only have a decimal point
    commas: int = 0  # numbers that can only have a decimal comma
    unclear_commas: int = 0  # 1,234
    unclear_points: int = 0  # 1.234
    hundreds: int = 0  # 987, beside which those are likely to be a thousand and more

    def add(self, column: pa.Array) -> None:
        if not pa.types.is_string(column.type):
            numeric = not pa.types.is_timestamp(column.type)
            self.numbers += numeric * (len(column) - column.null_count)
            self.words += (not numeric) * len(column)
            return
        cells, rows = distinct(column)
        counts = np.bincount(rows, minlength=len(cells))
        cells = pc.utf8_ltrim(_signs_first(cells, rows), "<>=≤≥ ")
        cells = pc.if_else(matches(cells, _LETTERED), pc.utf8_slice_codeunits(cells, 0, -1), cells)
        if not pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
            cells = pa.array([text.translate(_TYPOGRAPHY) for text in cells.to_pylist()])
        point, comma = (matches(cells, f"^(?:{_NUMBER[mark].pattern})$") for mark in ".,")
        numeric = point | comma
        self.numbers += int(counts[numeric].sum())
        self.points += int(counts[point & ~comma].sum())
        self.commas += int(counts[comma & ~point].sum())
        self.unclear_commas += int(counts[point & comma & matches(cells, ",")].sum())
        self.unclear_points += int(counts[point & comma & matches(cells, r"\.")].sum())
        hundreds = matches(cells, "^[1-9][0-9]{2}$") & ~matches(cells, "999")  # not a sentinel
        self.hundreds += int(counts[hundreds].sum())
        for text, count in zip(cells.filter(~numeric).to_pylist(), counts[~numeric], strict=True):
            if looks_like_number(text):
                self.numbers += int(count)
            elif not is_blank(text):
                self.words += int(count)
                if len(self.different_words) < 1000:
                    self.different_words.add(text)

    @property
    def is_numeric(self) -> bool:
        """Whether the column is numbers. A gauge may say `Ice` all winter, but prose varies."""
        few_words = 0 < len(self.different_words) < min(self.numbers, 1000)
        return self.numbers >= self.words or few_words
