"""The raw table that every format produces, before any column has a meaning.

A format is a function that yields `Chunk`s. Everything after that is shared.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from hydroflag.formats.table.facts import Facts
from hydroflag.formats.table.meaning import Layout

MAX_CELLS = 2_000_000
MAX_COLUMNS = 10_000


class BrokenRow(NamedTuple):
    """A row that could not be divided into cells."""

    line: int
    reason: str
    text: str


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows under one header. Columns may hold text or any Arrow type."""

    names: Sequence[str]
    columns: Sequence[pa.Array]
    lines: np.ndarray
    text: Callable[[int], str]  # a row as the source has it, by position in this chunk
    broken: Sequence[BrokenRow] = ()
    notices: Sequence[str] = ()
    units: Sequence[str] = ()  # by column
    separator: str = ""
    header_line: int | None = None
    first_row_line: int | None = None
    facts: Facts = field(default_factory=Facts)  # what the file states beside the table
    # Rows name their own keys, so one that lacks a needed key is no fault of the others.
    keyed: bool = False
    # By column, the rows that have its key, if some don't. An absent key is not a blank value.
    present: Mapping[int, np.ndarray] = field(default_factory=dict)
    layout: Layout | None = None  # from a format that knows it; otherwise the names must tell
    # By column, the same cells as codes, from a format that stores them so.
    coded: Mapping[int, pa.DictionaryArray] = field(default_factory=dict)
    turned: bool = False  # the source has these rows' times across its columns
    # Times that have been parsed, since the checks and the reading itself ask for the same ones.
    parsed: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def cells(self) -> int:
        return (len(self) + len(self.broken)) * max(len(self.names), 1)

    def labels(self, column: int) -> pa.Array:
        """A column of few different cells, in the form that `distinct` takes quickest."""
        return self.coded.get(column, self.columns[column])

    def parts(self, size: int | None = None) -> Iterator["Chunk"]:
        """The same rows in pieces of `size` rows, or else of at most MAX_CELLS cells."""
        size = size or rows_per_chunk(len(self.names))
        if len(self) <= size:
            yield self
            return
        for start in range(0, len(self), size):
            yield self._part(start, size)

    def then(self, later: "Chunk") -> "Chunk":
        """These rows and later ones of the same table, as evidence of what its columns hold."""
        columns = list(map(pa.concat_arrays, zip(self.columns, later.columns, strict=True)))
        return replace(self, columns=columns, lines=np.concatenate([self.lines, later.lines]))

    def _part(self, start: int, size: int) -> "Chunk":
        rows = slice(start, start + size)
        return replace(
            self,
            columns=[column[rows] for column in self.columns],
            lines=self.lines[rows],
            text=lambda row: self.text(start + row),
            broken=self.broken if start == 0 else (),
            present={column: mask[rows] for column, mask in self.present.items()},
            coded={column: codes[rows] for column, codes in self.coded.items()},
        )


# Each call starts again from the top: some questions need a look at the whole source.
Chunks = Callable[[], Iterator[Chunk]]


def rows_per_chunk(columns: int) -> int:
    return max(MAX_CELLS // max(columns, 1), 1)


def numbered_chunk(names: Sequence[str], columns: Sequence[pa.Array], first: int) -> Chunk:
    """A chunk of a source that has no lines, whose rows are numbered from `first`."""

    def text(row: int) -> str:
        return ",".join(_show(column[row : row + 1]) for column in columns)

    rows = len(columns[0]) if columns else 0
    return Chunk(names, columns, np.arange(first, first + rows), text)


def _show(cell: pa.Array) -> str:
    try:
        return cell.cast(pa.string())[0].as_py() or ""
    except pa.ArrowException:
        return f"<{cell.type}>"
