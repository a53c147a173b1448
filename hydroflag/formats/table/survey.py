"""Questions that only the whole source can answer.

Each is put off until a chunk raises it, and the look ahead stops once the answer is beyond doubt.
A clean source is read once.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

from hydroflag.formats.table.cells import quoted
from hydroflag.formats.table.chunks import MAX_CELLS, Chunk, Chunks
from hydroflag.formats.table.meaning import Layout
from hydroflag.formats.table.numbers import NumberEvidence
from hydroflag.schemas.errors import UnreadableError

_BEYOND_DOUBT = 1000  # cells


class Replay:
    """A source's chunks, with the first kept so that a small source is parsed only once."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks = chunks
        self._rest = chunks()
        self._head: list[Chunk] = []
        self._error: UnreadableError | None = None
        self._complete = True
        cells = 0
        try:
            for chunk in self._rest:
                self._head.append(chunk)
                cells += chunk.cells
                if cells > MAX_CELLS // 4:
                    self._complete = False
                    break
        except UnreadableError as error:
            self._error = error

    @property
    def is_single(self) -> bool:
        return self._complete and len(self._head) < 2

    def read(self) -> Iterator[Chunk]:
        """Yield the chunks for the one pass that is the reading itself."""
        yield from self._head
        if self._error:
            raise self._error
        yield from self._rest

    def preview(self) -> Iterator[Chunk]:
        """Yield as many chunks as can be read, leaving the reading itself to report any error."""
        yield from self._head
        if not self._complete:
            with suppress(UnreadableError):
                yield from islice(self._chunks(), len(self._head), None)


class ColumnSurvey:
    """Which columns are numbers, and with which decimal mark."""

    def __init__(self, tables: Iterator[tuple[Chunk, Layout]]) -> None:
        self._tables = tables
        self._tallies: defaultdict[str, NumberEvidence] = defaultdict(NumberEvidence)

    def is_numeric(self, name: str) -> bool:
        tally = self._tally(name, lambda t: t.numbers > _BEYOND_DOUBT and t.is_numeric)
        return tally.is_numeric

    def is_spare(self, name: str) -> bool:
        """Whether a column is blank throughout, while another has numbers."""
        tally = self._tally(name, lambda t: t.numbers > 0)
        return not tally.numbers and any(t.numbers and t.is_numeric for t in self._tallies.values())

    def decimal_mark(self, name: str, separator: str) -> tuple[str, str | None]:
        """The mark, and a notice. A column's own evidence comes first, then its neighbours'."""
        tally = self._tally(name, _mark_is_known)
        mark = _shown_mark(tally.points, tally.commas, tally)
        # Outside delimited text, 1.234 may have been a typed number, whatever stands beside it.
        if mark is None and (separator or not tally.unclear_points):
            numeric = [other for other in self._tallies.values() if other.is_numeric]
            points, commas = sum(t.points for t in numeric), sum(t.commas for t in numeric)
            mark = _shown_mark(points, commas, tally)
        if mark is None:
            return _likely_mark(name, tally, separator)
        if mark == ".":
            return mark, None
        grouping = ", and points as thousands separators" if tally.unclear_points else ""
        return mark, f"Commas were read as decimal marks{grouping}."

    def _tally(self, name: str, enough: Callable[[NumberEvidence], bool]) -> NumberEvidence:
        while not enough(self._tallies[name]) and (table := next(self._tables, None)):
            chunk, layout = table
            for series in layout.series:
                tally = self._tallies[series.name]
                if not (_mark_is_known(tally) and tally.is_numeric):
                    tally.add(chunk.columns[series.column])
        return self._tallies[name]


def _mark_is_known(tally: NumberEvidence) -> bool:
    return abs(tally.points - tally.commas) > _BEYOND_DOUBT


def _shown_mark(points: int, commas: int, column: NumberEvidence) -> str | None:
    """Return the decimal mark that the cells show, if more than one mistyped cell shows it."""
    if points == commas:
        return None
    lead = abs(points - commas)
    at_stake = column.unclear_commas if points > commas else column.unclear_points
    if lead >= at_stake or (lead > 1 and 10 * lead >= at_stake):
        return "." if points > commas else ","
    return None


def _likely_mark(name: str, column: NumberEvidence, separator: str) -> tuple[str, str | None]:
    """Guess the mark of a column in which every point or comma has three digits after it."""
    unclear = max(column.unclear_commas, column.unclear_points)
    beside_hundreds = 5 * column.hundreds >= unclear > 0
    if column.unclear_commas > column.unclear_points:
        sign, thousands = ",", separator == "," or beside_hundreds
    elif column.unclear_points and separator == ";":
        sign, thousands = ".", beside_hundreds
    else:
        return ".", None
    mark = "," if (sign == ",") != thousands else "."
    meaning = "1234" if thousands else "a little over 1"
    return (
        mark,
        f"Numbers like 1{sign}234 in {quoted(name)} are unclear, and were read as {meaning}"
        " (--decimal point or --decimal comma settles it).",
    )
