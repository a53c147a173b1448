"""Dates and names that a table writes only once, repeated in the rows below as a layout states."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import DITTO_MARKS, as_strings, listed, quoted
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.stated import position_of
from hydroflag.schemas.errors import UnreadableError


def filled_down(chunks: Iterable[Chunk], headings: Sequence[str]) -> Iterator[Chunk]:
    last: dict[str, str | None] = {}
    for chunk in chunks:
        columns = list(chunk.columns)
        for heading in headings if len(chunk) else ():
            if (column := position_of(chunk.names, heading)) is None:
                reason = f"there is no column {quoted(heading)} to fill among {listed(chunk.names)}"
                raise UnreadableError(reason, chunk.header_line)
            cells = as_strings(columns[column])
            cells = pc.if_else(pc.is_in(cells, pa.array(["", *DITTO_MARKS])), None, cells)
            before = pa.array([last.get(heading)], pa.string())
            columns[column] = pc.fill_null_forward(pa.concat_arrays([before, cells]))[1:]
            last[heading] = columns[column][-1].as_py()
        yield replace(chunk, columns=columns, coded={}) if headings else chunk
