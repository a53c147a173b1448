"""XML in no known format, whose readings are found as those of nested JSON are."""

import re
from collections.abc import Iterator

from hydroflag.formats.syntax.markup import as_objects
from hydroflag.formats.syntax.nested import nested_chunks, timed_runs
from hydroflag.formats.syntax.source import Format, Source
from hydroflag.formats.table.chunks import Chunk
from hydroflag.schemas.errors import NoTableError


def _chunks(source: Source) -> Iterator[Chunk]:
    if re.search(r"(?i)<(!doctype )?html", source.head[:1000]):
        raise NoTableError("the file is a web page; if it shows a table, save that as CSV")
    if not timed_runs(document := as_objects(source))[0]:
        raise NoTableError("the file is XML, with no run of times and values")
    return nested_chunks([document], source.options.columns)


def _accepts(source: Source) -> bool:
    """Whether this is XML, and not a text table between a few lines in angle brackets."""
    lines = source.head.splitlines()[:200] if source.is_xml else []
    return 2 * sum(line.lstrip()[:1].isdigit() for line in lines) < len(lines)


FORMAT = Format("XML", _accepts, _chunks, rank=3)
