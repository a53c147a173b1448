"""Readings on their way to a key's state, as compact rows."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hydroflag.engine.identity.naming import known_name
from hydroflag.engine.stream.recent import stated
from hydroflag.schemas.arrays import Mask
from hydroflag.schemas.readings import READING_SCHEMA, TIME
from hydroflag.schemas.site import Qualifiers
from hydroflag.schemas.stream import Message, Value
from hydroflag.schemas.times import MINUTE, SECOND
from hydroflag.schemas.windows import Series
from hydroflag.series.ordering import in_order, value_bits

Rows = NDArray[np.void]
TEXTS = ("station", "variable", "unit", "source_flag", "source")  # places in a list of words
ABSENT = -1  # as a word or a line
NO_OFFSET = -(2**15)
_OF_A_COPY = ("unit", "source_flag", "utc_offset")
_LEAST_PATIENCE = 3 * SECOND

# Checkpoints hold these bytes, so a change needs a new STREAM_STATE_FORMAT_VERSION.
ROW = np.dtype(
    [
        ("time", "<i8"),
        ("value", "<f8"),
        ("line", "<i8"),
        ("order", "<i8"),  # of arrival at its key
        ("arrived", "<i8"),
        ("patience", "<i4"),  # how long a hole before it may yet be filled
        *((name, "<i4") for name in TEXTS),
        ("utc_offset", "<i2"),
        ("shown", "?"),  # it has had an early verdict
    ],
    align=True,
)
_BYTES = np.dtype((np.void, ROW.itemsize))
_TEXT_BLOCK = np.dtype(  # type: ignore[call-overload]
    {
        "names": ["texts"],
        "formats": [("<i4", len(TEXTS))],
        "offsets": [ROW.fields[TEXTS[0]][1]],  # type: ignore[index]
        "itemsize": ROW.itemsize,
    }
)


@dataclass(frozen=True)
class Arrival:
    """Some of one key's readings, in the order that they came."""

    rows: Rows
    words: list[str]
    hold_until: int = 0


@dataclass(frozen=True)
class Seed:
    """What is known of a station before the stream: that it is expected, and its history."""

    last: int | None
    interval: int
    history: Mapping[str, Series]


@dataclass(frozen=True)
class Restored:
    """A key's state from a checkpoint."""

    state: bytes
    bulk: bytes | None
    hold_until: int


def patience_for(age: int) -> int:
    """Give the wait for a hole before a message that lay this long at the broker.

    A broker gives out a backlog in no exact order, and a longer one in less.
    """
    return min(max(age // 3, _LEAST_PATIENCE), MINUTE)


def line_and_patience(messages: Sequence[Message], now: int) -> list[tuple[int, int]]:
    return [
        (ABSENT if number is None else number, patience_for(now - (published or now)))
        for _, number, published in messages
    ]


def as_rows(readings: pa.Table) -> tuple[Rows, list[str]]:
    """Convert readings to compact rows, and the list of words that their codes refer to."""
    readings = readings.unify_dictionaries().combine_chunks()
    rows, words = np.zeros(len(readings), ROW), dict[str, int]()
    if not len(rows):
        return rows, []
    rows["time"] = readings["time"].cast(pa.int64()).to_numpy()
    rows["value"] = readings["value"].to_numpy()
    rows["line"] = readings["line"].fill_null(ABSENT).to_numpy()
    rows["utc_offset"] = readings["utc_offset"].fill_null(NO_OFFSET).to_numpy()
    for name in TEXTS:
        column = readings[name].chunk(0)
        texts = [*column.dictionary.to_pylist(), None]
        codes = [ABSENT if text is None else words.setdefault(text, len(words)) for text in texts]
        rows[name] = np.array(codes)[column.indices.fill_null(len(texts) - 1).to_numpy()]
    return rows, list(words)


def as_table(rows: Rows, words: Sequence[str]) -> pa.Table:
    def column(name: str, absent: int) -> pa.Array:
        values, null = rows[name].copy(), rows[name] == absent
        values[null] = 0  # Arrow looks up a null's code too
        return pa.array(values, mask=null if null.any() else None)

    texts = pa.array(words, pa.string())
    columns = {
        name: pa.DictionaryArray.from_arrays(column(name, ABSENT), texts, safe=False)
        for name in TEXTS
    }
    columns |= {
        "time": pa.array(np.ascontiguousarray(rows["time"]), TIME),
        "value": pa.array(np.ascontiguousarray(rows["value"])),
        "line": column("line", ABSENT),
        "utc_offset": column("utc_offset", NO_OFFSET),
    }
    return pa.Table.from_arrays([columns[n] for n in READING_SCHEMA.names], schema=READING_SCHEMA)


def from_bytes(block: memoryview) -> Rows:
    return np.frombuffer(bytearray(block), ROW)


def as_series(rows: Rows, words: Sequence[str]) -> Series:
    time, value, codes = rows["time"].copy(), rows["value"].copy(), rows["unit"]
    qualifier, used = stated(rows["source_flag"], words), {*codes.tolist()}
    units = tuple(sorted(words[code] for code in used - {ABSENT}))
    return Series(time, value, units, stated(codes, words) if len(used) > 1 else None, qualifier)


def by_variable(rows: Rows, words: Sequence[str]) -> dict[str, tuple[slice, Series]]:
    """Give each variable's place among rows that are in order, and its readings."""
    codes, found, first = rows["variable"].tolist(), {}, 0
    while first < len(codes):
        at = slice(first, bisect_right(codes, codes[first]))
        found[words[codes[first]]], first = (at, as_series(rows[at], words)), at.stop
    return found


def from_values(
    messages: Sequence[Message], values: Sequence[Value], key: str, source: str, now: int
) -> Iterator[tuple[str, Rows, list[str]]]:
    """Make compact rows of the messages' values, for each station or for each variable."""
    marks = line_and_patience(messages, now)
    groups: dict[str, tuple[list[tuple[Any, ...]], dict[str | None, int]]] = {}
    for place, station, variable, time, value, unit, flag, offset in values:
        name = station if key == "station" else variable
        rows, words = groups.get(name) or groups.setdefault(name, ([], {None: ABSENT}))
        texts = [
            words.setdefault(t, len(words) - 1) for t in (station, variable, unit, flag, source)
        ]
        line, patience = marks[place]
        rows.append((time, value, line, 0, 0, patience, *texts, offset, False))
    for name, (rows, words) in groups.items():
        yield name, np.array(rows, ROW), [word for word in words if word is not None]


def _whole(rows: Rows) -> Rows:
    """View each row as bytes, since numpy copies records field by field, which is slow."""
    return rows.view(_BYTES)


def _texts(rows: Rows) -> NDArray[np.int32]:
    return rows.view(_TEXT_BLOCK)["texts"]


def pooled(parts: Sequence[tuple[Rows, Sequence[str]]]) -> tuple[Rows, list[str]]:
    """Join rows that each have their own words."""
    words, lookup, shifts = dict[str, int](), list[int](), []
    for _, own in parts:
        shifts.append(len(lookup) + 1)
        lookup += [ABSENT, *(words.setdefault(word, len(words)) for word in own)]
    rows = np.concatenate([_whole(rows) for rows, _ in parts]).view(ROW)
    shift = np.repeat(shifts, [len(rows) for rows, _ in parts])
    _texts(rows)[:] = np.array(lookup)[_texts(rows) + shift[:, None]]
    return rows, list(words)


def with_own_words(rows: Rows, words: Sequence[str]) -> tuple[Rows, list[str]]:
    """Drop the words that no row uses. The others keep their order."""
    kept, rows = np.unique(_texts(rows)), _whole(rows).copy().view(ROW)
    absent = int(len(kept) and kept[0] == ABSENT)
    _texts(rows)[:] = kept.searchsorted(_texts(rows)) - absent
    return rows, [words[place] for place in kept[absent:].tolist()]


def split_by(
    key: str, rows: Rows, words: Sequence[str], hold_until: int = 0
) -> Iterator[tuple[str, Arrival]]:
    """Divide rows into an arrival for each value of the column `key`."""
    rows = rows.take(np.argsort(rows[key], kind="stable"))
    starts = np.flatnonzero(np.diff(rows[key], prepend=-2, append=-2)).tolist()
    for first, last in pairwise(starts):
        yield words[rows[key][first]], Arrival(*with_own_words(rows[first:last], words), hold_until)


def under_known_names(arrival: Arrival, known: Mapping[str, str | None]) -> Arrival:
    """Give one station's readings the names of its `known` series, which come with their units."""
    rows, words = arrival.rows, arrival.words
    for variable, unit in set(zip(rows["variable"].tolist(), rows["unit"].tolist(), strict=True)):
        name = known_name((words[variable], None if unit == ABSENT else words[unit]), known)
        if name != words[variable]:
            words = words if name in words else [*words, name]
            own = (arrival.rows["variable"] == variable) & (arrival.rows["unit"] == unit)
            rows = rows.copy()
            rows["variable"][own] = words.index(name)
    return arrival if rows is arrival.rows else replace(arrival, rows=rows, words=words)


def _without_repeats(
    rows: Rows, same: Mask, words: Sequence[str], qualifiers: Qualifiers
) -> tuple[Rows, bool]:
    """Keep the copies that `detect` would, and say if one has taken an earlier one's place.

    `same` marks each row, but the first, that has the time and value of the one before.
    """
    first = np.append(True, ~same)
    if not any((same & (rows[name][1:] != rows[name][:-1])).any() for name in _OF_A_COPY):
        return rows.compress(first), False
    reading, copies = first.cumsum(), rows.copy()
    copies["variable"], copies["time"], copies["line"] = 0, reading, np.arange(len(rows))
    copies["source"] = ABSENT
    kept = in_order([as_table(copies, words)], qualifiers)["line"].to_numpy()
    firsts = first.nonzero()[0]
    displaced = np.setdiff1d(firsts, kept)
    rows, heirs = rows.copy(), kept[reading[kept].searchsorted(reading[displaced])]
    for name in ("order", "arrived", "patience", "shown"):
        rows[name][heirs] = rows[name][displaced]
    return rows[kept], bool(len(displaced))


def joined(
    held: Rows, words: list[str], arrival: Arrival, order: int, now: int, qualifiers: Qualifiers
) -> tuple[Rows, bool]:
    """Join held and new rows in order of variable, station, time and value, without repeats.

    Also says whether a repeat changed a reading's unit or qualifier. New words go into `words`.
    """
    from hydroflag.engine.stream.loops import merge

    known, new = {word: place for place, word in enumerate(words)}, arrival.rows
    codes = np.array([*(known.setdefault(word, len(known)) for word in arrival.words), ABSENT])
    words[:] = known
    ranks = np.lexsort((new["value"], new["time"], codes[new["station"]], codes[new["variable"]]))
    rows = np.zeros(len(held) + len(new), ROW)
    if not merge(held, new, ranks, codes, order, now, rows):
        return rows, False
    same = rows["time"][1:] == rows["time"][:-1]
    for key in (value_bits(rows["value"]), rows["station"], rows["variable"]):
        same &= key[1:] == key[:-1]
    return _without_repeats(rows, same, words, qualifiers) if same.any() else (rows, False)


def put_back_in_turn(rows: Rows, first_new: int) -> None:
    """Count new rows that lie among the held ones as having come with their neighbours in time.

    After a crash a broker delivers some messages again, last. That shows nothing about the clock.
    """
    new = rows["order"] >= first_new
    if new.all():
        return
    held = np.flatnonzero(~new)
    held = held[np.argsort(rows["time"][held], kind="stable")]
    among = new & (rows["time"] < rows["time"][held[-1]])
    before = rows["time"][held].searchsorted(rows["time"][among], "right") - 1
    rows["order"][among] = rows["order"][held[before.clip(0)]]
