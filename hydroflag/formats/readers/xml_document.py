"""XML in no known format, whose readings are found as in nested JSON; or a page with a table."""

import re
from collections.abc import Iterator

from hydroflag.formats.syntax.delimited import delimited_chunks
from hydroflag.formats.syntax.markup import as_objects
from hydroflag.formats.syntax.nested import nested_chunks, timed_runs
from hydroflag.formats.syntax.pages import table_in_page
from hydroflag.formats.syntax.source import Format, Source
from hydroflag.formats.table.chunks import Chunk
from hydroflag.schemas.errors import NoTableError


def _chunks(source: Source) -> Iterator[Chunk]:
    if re.search(r"(?i)<(!doctype )?html", source.head[:2000]):
        with table_in_page(source) as table:
            if re.search(r"\d", table.head):
                yield from delimited_chunks(table.blocks(), stated=source.options.layout)
                return
    elif timed_runs(document := as_objects(source))[0]:
        yield from nested_chunks([document], source.options.columns)
        return
    raise NoTableError("the file is XML or a web page, with no run of times and values")


def _accepts(source: Source) -> bool:
    """Whether this is XML, and not a text table between a few lines in angle brackets."""
    lines = source.head.splitlines()[:200] if source.is_xml else []
    return 2 * sum(line.lstrip()[:1].isdigit() for line in lines) < len(lines)


FORMAT = Format("XML", _accepts, _chunks, rank=3)
