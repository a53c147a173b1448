"""Which format a file is in, by its content."""

import pkgutil
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from importlib import import_module
from urllib.parse import unquote

import pyarrow as pa

from hydroflag.formats import plugins, readers
from hydroflag.formats.readers import plain
from hydroflag.formats.syntax.archives import Member
from hydroflag.formats.syntax.source import Format, Source
from hydroflag.formats.syntax.text import NETCDF
from hydroflag.formats.table.across import turned
from hydroflag.formats.table.cells import valid_text
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.companions import with_units_taken_out
from hydroflag.formats.table.dates import looks_like_date
from hydroflag.formats.table.filling import filled_down
from hydroflag.formats.table.names import Role, classify
from hydroflag.formats.table.reader import TableReader
from hydroflag.formats.table.starts import with_whole_times
from hydroflag.schemas.errors import StoreUnavailable, UnreadableError
from hydroflag.schemas.readings import ReadOptions

_PARTITIONS = (Role.STATION, Role.VARIABLE, Role.UNIT)
_PLAIN_TOPS: set[tuple[str, ...]] = set()


@cache
def known_formats() -> list[Format]:
    modules = (found.name for found in pkgutil.iter_modules(readers.__path__))
    formats = [import_module(f"{readers.__name__}.{name}").FORMAT for name in modules]
    return sorted(formats, key=lambda each: (each.rank, each.name))


def open_part(part: Member, options: ReadOptions) -> tuple[str, TableReader]:
    """The name of the part's format, and a reader of its rows."""
    if isinstance(part.content, UnreadableError):
        raise part.content
    options = options.for_file(part.name)
    if "Excel" in part.wrappers:
        options = replace(options, encoding="utf_8")
    source = Source(part.content, options)
    plugin = plugins.plugin_for(source, part.name, options.formats)
    # A layout that says where the table is sets aside the formats that would look for their own.
    start = options.layout.start
    stated = options.layout.header is not None or options.layout.last_row or options.layout.widths
    found = plain.FORMAT if stated else plugin or _format_of(source)

    def tables() -> Iterator[Chunk]:
        for chunk in filled_down(found.chunks(source), options.layout.fill_down):
            pieces = with_units_taken_out(_with_partitions(chunk, part.name)).parts()
            yield from pieces if options.columns.value else (turned(own, start) for own in pieces)

    def chunks() -> Iterator[Chunk]:
        return with_whole_times(tables(), options) if start else tables()

    reader = TableReader(chunks, part.station, options)
    reader.note(part.notices)
    return " in ".join([found.name, *reversed(part.wrappers)]), reader


def _format_of(source: Source) -> Format:
    """Find a source's format. A plain table's header is remembered, to save asking again."""
    text = not source.magic.startswith((b"PAR1", *NETCDF)) and "://" not in source.head
    top = tuple(source.top) if text else ()
    if top in _PLAIN_TOPS:
        return plain.FORMAT
    found = next(each for each in known_formats() if each.accepts(source))
    if (
        found is plain.FORMAT
        and len(top) == 1
        and not looks_like_date(top[0])
        and len(_PLAIN_TOPS) < 100
    ):
        _PLAIN_TOPS.add(top)
    return found


def _with_partitions(chunk: Chunk, path: str) -> Chunk:
    """Restore the columns that Spark and pandas move into folders' names, as `station=0417`."""
    if chunk.layout or not chunk.names:
        return chunk
    roles = {classify(name).role for name in chunk.names}
    for folder in reversed(re.split(r"[/\\]", valid_text(path))[:-1]):
        key, _, text = map(unquote, folder.partition("="))
        role = classify(key).role
        if text and role in _PARTITIONS and role not in roles:
            roles.add(role)
            cells = pa.repeat("" if text == "__HIVE_DEFAULT_PARTITION__" else text, len(chunk))
            chunk = replace(chunk, names=[*chunk.names, key], columns=[*chunk.columns, cells])
    return chunk


@contextmanager
def only_unreadable() -> Iterator[None]:
    """Turn any error in one file into UnreadableError, so that it stops no other file."""
    try:
        yield
    except (UnreadableError, StoreUnavailable):
        raise
    except Exception as error:
        raise UnreadableError(f"reading failed ({type(error).__name__}: {error})") from error
