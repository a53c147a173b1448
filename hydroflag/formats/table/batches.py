"""From a raw table to readings, with every value accounted for."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import (
    as_codes,
    as_numpy,
    joined_codes,
    listed,
    quoted,
    repeated,
    spread,
)
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.dividers import lone_sensor
from hydroflag.formats.table.layout import is_wanted, skipped_notice
from hydroflag.formats.table.meaning import Layout, Series
from hydroflag.formats.table.names import split_unit
from hydroflag.formats.table.numbers import Numbers
from hydroflag.formats.table.reader import TableReader
from hydroflag.formats.table.sensors import by_sensor
from hydroflag.schemas.columns import texts
from hydroflag.schemas.errors import NoTableError, UnreadableError
from hydroflag.schemas.readings import READING_SCHEMA, Batch, Rejected

_MAX_TEXT = 10_000  # characters of a rejected row that are kept


def read_chunk(reader: TableReader, chunk: Chunk, source: str) -> Batch:
    reader.note(chunk.notices)
    try:
        layout = reader.layout(chunk)
        numbers = reader.numbers(chunk, layout.series)
        # One table among a file's several may well have nothing that is wanted.
        if not (numbers or chunk.layout or (chunk.keyed and reader.options.variables)):
            raise NoTableError(_no_variables(reader, chunk), chunk.header_line)
    except UnreadableError as error:
        if not chunk.keyed:
            raise
        faults = [(int(line), str(error), chunk.text(i)) for i, line in enumerate(chunk.lines)]
        rejected = [_rejected(source, *fault, 1) for fault in (*faults, *chunk.broken)]
        return Batch(READING_SCHEMA.empty_table(), len(rejected), _merged(rejected))
    text_columns = [series.column for series in layout.series if series not in numbers]
    reader.note([*layout.notices, *skipped_notice(chunk, layout.skipped + text_columns)])
    sensor = lone_sensor(chunk, layout, {series.column for series in numbers})
    return replace(_batch(reader, chunk, layout, numbers, source), sensor=sensor)


def combine(batches: list[Batch]) -> Batch:
    tables = [batch.readings for batch in batches] or [READING_SCHEMA.empty_table()]
    return Batch(
        pa.concat_tables(tables).unify_dictionaries(),
        sum(batch.values for batch in batches),
        sorted((row for batch in batches for row in batch.rejected), key=lambda r: r.line or 0),
        [notice for batch in batches for notice in batch.notices],
    )


def _no_variables(reader: TableReader, chunk: Chunk) -> str:
    columns = listed([name for name in chunk.names if name])
    if reader.options.variables:
        return f"none of --variables {listed(reader.options.variables)} is among {columns}"
    return f"there is no column of measurements among {columns}; name one with --variables"


def _batch(
    reader: TableReader,
    chunk: Chunk,
    layout: Layout,
    numbers: dict[Series, Numbers],
    source: str,
) -> Batch:
    rows = len(chunk)
    keys = reader.keys(chunk, layout)
    asked = np.ones(rows, bool)
    if layout.variable is not None:
        written = reader.variables(chunk, layout, keys)
        variable, unit_in_name, asked = _long_variables(written, reader.options.variables)
    sound = np.ones(rows, bool)
    sound[list(keys.faults)] = False
    where = repeated(source, rows), pa.array(chunk.lines, pa.int64()), keys.utc_offset
    names = list(dict.fromkeys(series.name for series in numbers))  # stations may share one

    tables, values = [], len(chunk.broken) * len(numbers)
    rejected = [_rejected(source, *row, len(numbers)) for row in chunk.broken]
    lost = np.zeros(rows, int) if keys.faults else None
    for series, cells in numbers.items():
        given = asked & chunk.present[series.column] if series.column in chunk.present else asked
        values += int(np.count_nonzero(given))
        kept = given & sound
        if lost is not None:
            lost += given
        unit = repeated(series.unit, rows)
        if layout.variable is None and layout.sensor is not None:
            variable = by_sensor(series.name, chunk.columns[layout.sensor])
        elif layout.variable is None:
            variable = texts(np.full(rows, names.index(series.name), np.int32), None, names)
        else:
            unit = _first_given(unit_in_name, unit)
        if series.unit_column is not None:
            unit = _first_given(as_codes(chunk.labels(series.unit_column)), unit)
        if cells.words is not None:
            for row in np.flatnonzero(kept & cells.words).tolist():
                reason = _word_reason(chunk, series, row, variable[row].as_py())
                rejected.append(
                    _rejected(source, int(chunk.lines[row]), reason, chunk.text(row), 1)
                )
            kept &= ~cells.words
        flags = _flags(chunk, series, cells)
        station = repeated(series.station, rows) if series.station else keys.station
        columns = [station, keys.time, variable, pa.array(cells.values), unit, flags]
        table = pa.RecordBatch.from_arrays([*columns, *where], schema=READING_SCHEMA)
        tables.append(table if kept.all() else table.filter(kept))
    if lost is not None:
        rejected += [
            _rejected(source, int(chunk.lines[row]), reason, chunk.text(row), int(lost[row]))
            for row, reason in keys.faults.items()
            if lost[row]
        ]
    readings = pa.Table.from_batches(tables, READING_SCHEMA)
    return Batch(readings, values, _merged(rejected), reader.new_notices())


def _long_variables(
    written: pa.DictionaryArray, wanted: tuple[str, ...] | None
) -> tuple[pa.DictionaryArray, pa.DictionaryArray, np.ndarray]:
    """Each row's variable, the unit in its brackets, and whether the row was asked for."""
    words = [*written.dictionary.to_pylist(), ""]
    rows = as_numpy(written.indices.fill_null(len(words) - 1))
    names, units = zip(*map(split_unit, words), strict=True)
    asked = np.array([not text or is_wanted(text, wanted) for text in words])[rows]
    if not any(units):
        return written, repeated(None, len(rows)), asked
    return spread(names, rows), spread(units, rows), asked


def _first_given(first: pa.DictionaryArray, second: pa.DictionaryArray) -> pa.DictionaryArray:
    if first.null_count == 0 or second.null_count == len(second):
        return first
    return pc.coalesce(first.dictionary_decode(), second.dictionary_decode()).dictionary_encode()


def _flags(chunk: Chunk, series: Series, cells: Numbers) -> pa.DictionaryArray:
    parts = [as_codes(chunk.columns[column]) for column in series.flag_columns]
    return joined_codes(parts if cells.censors is None else [cells.censors, *parts], len(chunk))


def _word_reason(chunk: Chunk, series: Series, row: int, variable: str) -> str:
    cell = chunk.columns[series.column][row].cast(pa.string()).as_py().strip()
    title = chunk.names[series.column].strip()
    of = "" if variable == series.name else f" for {quoted(variable)}"
    return f"{quoted(cell)} in column {quoted(title)}{of} is not a number"


def _rejected(source: str, line: int, reason: str, text: str, values: int) -> Rejected:
    return Rejected(source, line, reason, text[:_MAX_TEXT], values)


def _merged(rejected: list[Rejected]) -> list[Rejected]:
    """Sort rejections by line, listing a message that failed whole once, not for each value."""
    merged: dict[tuple[int, str], Rejected] = {}
    for row in rejected:
        key = (row.line or 0, row.reason)
        merged[key] = replace(row, values=row.values + merged[key].values) if key in merged else row
    return sorted(merged.values(), key=lambda row: row.line or 0)
