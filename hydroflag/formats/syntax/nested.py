"""Finding the readings in any JSON or XML document: its longest run of timed values.

The objects around a run say whose readings they are.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count, pairwise
from typing import Any, NamedTuple

from hydroflag.formats.syntax.documents import dig, items_at
from hydroflag.formats.syntax.records import JsonRow, record_chunks
from hydroflag.formats.table.cells import cell_text, listed, quoted
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.dates import looks_like_time
from hydroflag.formats.table.facts import NAME_BESIDE_UNIT, Facts, facts_in_pairs
from hydroflag.formats.table.names import (
    Role,
    classify,
    is_quantity,
    key_of,
    names_quantity,
    names_time,
    says_nothing,
)
from hydroflag.formats.table.numbers import looks_like_number
from hydroflag.schemas.errors import UnreadableError
from hydroflag.schemas.layout import Columns

_SAMPLE = 5
_WRAPPERS = ("data", "values", "items", "results", "records", "readings", "observations", "rows")
_MESSAGE = ("values", "units", "flags")


class TimedRun(NamedTuple):
    rows: list[Any]
    around: dict[str, str]  # what the enclosing objects say, the nearest last
    key: str  # the nearest above the rows that says something
    facts: Facts = Facts()


def nested_chunks(documents: Iterable[Any], columns: Columns) -> Iterator[Chunk]:
    numbers = count(1)
    for document in documents:
        runs, left = ([], []) if is_message(document) else timed_runs(document)
        notices = [f"Skipped, as unlike the longest run of readings: {listed(left)}."] * bool(left)
        runs = runs or [TimedRun(items_at(document), {}, "")]
        _refuse_envelope(max((run.rows for run in runs), key=len))
        for run in runs:
            for chunk in record_chunks((JsonRow(next(numbers), row) for row in run.rows), columns):
                yield replace(chunk, facts=run.facts, notices=notices)


def _refuse_envelope(rows: list[Any]) -> None:
    """Refuse rows that only wrap a longer list of numbers, which are the readings."""
    for row in rows[:_SAMPLE]:
        cells = _flat(row) if isinstance(row, dict) else {}
        if any(names_quantity(key) for key, cell in cells.items() if not isinstance(cell, list)):
            continue
        for key, cell in cells.items():
            numbers = isinstance(cell, list) and all(looks_like_number(str(c)) for c in cell[:9])
            if numbers and len(cell) > max(len(rows), 8):
                raise UnreadableError(f"the numbers under {quoted(key)} have no times beside them")


def is_message(document: object) -> bool:
    values = dig(document, "values")
    return isinstance(values, dict) and not any(isinstance(v, list | dict) for v in values.values())


def _is_time(cell: object) -> bool:
    text = cell_text(cell) or "" if isinstance(cell, str | int | float) else ""
    return looks_like_time(text) or re.fullmatch(r"1\d{9}(\d{3})?", text) is not None


def _is_timed(row: object) -> bool:
    if not isinstance(row, dict):
        return False
    unknown = (cell for key, cell in row.items() if classify(key).role is Role.OTHER)
    return names_time(list(row)) is not None or any(map(_is_time, unknown))


def _flat(row: Any) -> Any:
    """A row with its inner objects' members as its own, as GeoJSON's `properties` are."""
    if not isinstance(row, dict) or isinstance(row.get("values"), dict):
        return row
    flat: dict[str, Any] = {}
    for key, cell in row.items():
        if isinstance(cell, dict) and key not in _MESSAGE:
            numbers = [own for own in cell.values() if isinstance(own, int | float)]
            if (
                classify(key).role is Role.VALUE
                and len(numbers) == 1
                and not {"value", "unit"} & {*cell}
            ):
                cell = {"value": numbers[0]} | {
                    k: v for k, v in cell.items() if classify(k).role is Role.FLAG
                }
            bare = key in ("properties", "attributes", "value", "data", "fields")
            for inner, own in cell.items():
                if bare or (classify(inner).role is Role.FLAG and "value" not in cell):
                    flat[inner] = own
                else:
                    flat[key if inner == "value" else f"{key} {inner}"] = own
        else:
            flat[key] = cell
    return flat


def _spread(row: Any) -> list[Any]:
    """A row for each item, where a row has one time for a list of named values."""
    for key, items in row.items() if isinstance(row, dict) else ():
        first = items[0] if isinstance(items, list) and items else None
        if isinstance(first, dict) and "value" in first and not _is_timed(first):
            rest = {k: cell for k, cell in row.items() if k != key}
            return [rest | item if isinstance(item, dict) else item for item in items]
    return [row]


def _rows(node: Any, headings: object) -> list[Any] | None:
    """The node as rows, if it is timed: objects, arrays, columns, or values keyed by time."""
    if isinstance(node, list):
        top = node[:_SAMPLE]
        if any(_is_timed(_flat(row)) for row in top):
            nested = any(
                isinstance(c, dict | list) for r in top if isinstance(r, dict) for c in r.values()
            )
            return [_flat(own) for row in node for own in _spread(row)] if nested else node
        timed = [
            row for row in top if isinstance(row, list) and row[1:] and any(map(_is_time, row))
        ]
        if 2 * len(timed) > len(top):
            names = _headings(headings, timed[0])
            return [
                dict(zip(names, row, strict=False)) if isinstance(row, list) else row
                for row in node
            ]
        if top[3:] and [*map(_is_time, top[:4])] == [True, False] * 2:  # time, value, time, value
            return _rows([node[at : at + 2] for at in range(0, len(node) - 1, 2)], None)
        return None
    if len(node) > 1 and all(map(_is_time, list(node)[:_SAMPLE])):
        return [{"time": k} | (v if isinstance(v, dict) else {"value": v}) for k, v in node.items()]
    numbered = [cell for key, cell in node.items() if key.isdigit()]
    if len(numbered) == len(node) > 1:
        return _rows(numbered, None)
    keys = [key for key, cell in node.items() if _is_timed(cell)] if numbered[1:] else []
    if len(keys) == len(numbered) > 1 and all(map(str.isdigit, keys)):
        return _rows(numbered, None)  # the other members describe them
    return _from_columns(node)


def _headings(stated: object, row: list[Any]) -> list[str]:
    stated = stated.split(",") if isinstance(stated, str) else stated
    if isinstance(stated, list) and len(stated) == len(row):
        return [str(name.get("name") if isinstance(name, dict) else name) for name in stated]
    names = [f"column {number + 1}" if row[2:] else "value" for number in range(len(row))]
    names[list(map(_is_time, row)).index(True)] = "time"
    return names


def _from_columns(node: dict[str, Any]) -> list[Any] | None:
    """Arrays of one length, one of them times; or pandas' objects that share their keys."""
    inner = {key: cell for key, cell in node.items() if isinstance(cell, dict) and len(cell) > 1}
    keyed = len(inner) == len(node) and len({tuple(cell) for cell in inner.values()}) == 1
    if keyed and (index := list(next(iter(inner.values()))))[0][:1].isdigit():
        node = {key: list(cell.values()) for key, cell in inner.items()}
        node = {"time": index} | node if _is_time(index[0]) else node
    if isinstance(node.get("index"), list) and isinstance(node.get("columns"), list):
        cells = zip(*(r for r in node.get("data") or [] if isinstance(r, list)), strict=False)
        node = {"index": node["index"]} | dict(
            zip(map(str, node["columns"]), map(list, cells), strict=False)
        )
    arrays = {
        key: cell
        for key, cell in node.items()
        if isinstance(cell, list) and cell and not isinstance(cell[0], dict | list)
    }
    length = max((len(cell) for cell in arrays.values() if _is_time(cell[0])), default=0)
    columns = {key: cell for key, cell in arrays.items() if len(cell) == length}
    if len(columns) < 2:
        return None
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _said_by(node: dict[str, Any], prefix: str = "", depth: int = 3) -> Iterator[tuple[str, str]]:
    """An object's plain members. One of an inner object goes by both keys, as `station code`."""
    for key, cell in node.items():
        if isinstance(cell, list) and len(cell) == 1:
            cell = cell[0]
        if isinstance(cell, dict) and depth and len(cell) < 100:
            yield from _said_by(cell, key, depth - 1)
        elif isinstance(cell, str | int | float):
            role = classify(prefix).role
            if role is Role.OTHER and key in ("unit", "units"):
                yield f"{prefix}_unit", str(cell)
            if role in (Role.STATION, Role.VARIABLE, Role.UNIT) or prefix.lower().endswith("units"):
                part = "id" if key_of(key) in ("key", "value") and role is Role.STATION else key
                yield (key if classify(key).role is Role.UNIT else f"{prefix} {part}"), str(cell)
            elif key.lower() in ("name", "label") and Role.UNIT in (classify(k).role for k in node):
                yield NAME_BESIDE_UNIT, str(cell)
            else:
                yield ("station id" if (prefix, key) == ("metadata", "id") else key), str(cell)


def _agreed(node: dict[str, Any]) -> dict[str, str]:
    """What an object says, without the units of its inner objects if those differ."""
    pairs = list(_said_by(node))
    units = {text for key, text in pairs if key in ("unit", "units")}
    kept = {k: text for k, text in pairs if len(units) < 2 or k not in ("unit", "units")}
    return kept | {k: node[k] for k in ("unit", "units") if isinstance(node.get(k), str)}


def _runs(node: Any, around: dict[str, str], key: str, headings: object = None) -> list[TimedRun]:
    if not isinstance(node, dict | list):
        return []
    rows = _rows(node, headings)
    if isinstance(node, dict):
        around = around | _agreed(node)
        if classify(key.lower().removesuffix("s")).role is Role.STATION:
            around = {f"station {k}": c for k, c in node.items() if isinstance(c, str)} | around
        named = (c for k, c in node.items() if re.search("(?i)(columns|names|fields|headers?)$", k))
        headings = next(named, None)
        if isinstance(headings, list) and isinstance(units := node.get("columnUnits"), list):
            pairs = zip(headings, units, strict=False)
            headings = [
                name if unit in (None, "", "1") else f"{name} [{unit}]" for name, unit in pairs
            ]
        keyed = ((key if k in _WRAPPERS and key else k, cell) for k, cell in node.items())
        inner = [
            run
            for k, cell in keyed
            for run in _runs(cell, around | {f"under {len(around)}": k}, k, headings)
        ]
    else:
        # Only rows that hold arrays can be envelopes, and looking into each of a million is slow.
        top = (row for row in node[:_SAMPLE] if isinstance(row, dict))
        deep = rows is None or any(isinstance(c, list | dict) for row in top for c in row.values())
        inner = [run for cell in node for run in _runs(cell, around, key)] if deep else []
    if rows is None or sum(len(run.rows) for run in inner) > len(rows):
        return inner
    return [TimedRun(rows, around, key)]


def timed_runs(document: Any) -> tuple[list[TimedRun], list[str]]:
    """The runs that are shaped like the longest, and the keys of those that are not."""
    shapes: dict[object, list[TimedRun]] = defaultdict(list)
    for run in _runs(document, {}, ""):
        first = next((row for row in run.rows if isinstance(row, dict)), {})
        alike = (shape for shape, own in shapes.items() if own[0].key == run.key)
        shapes[next(alike, frozenset(first))].append(run)
    runs = max(shapes.values(), key=lambda own: sum(len(run.rows) for run in own), default=[])
    left = {run.key for own in shapes.values() if own is not runs for run in own}
    several = len({run.key for run in runs}) > 1
    return _told_apart([_with_facts(run, several) for run in runs]), sorted(left)


def _with_facts(run: TimedRun, keyed: bool) -> TimedRun:
    """Give a run its facts. Where runs stand under different keys, each key names its own."""
    facts, rows = facts_in_pairs(run.around.items()), run.rows
    first = next((row for row in rows if isinstance(row, dict)), {})
    if (keyed or is_quantity(run.key)) and not (facts.variable or _is_time(run.key)):
        bare = any(map(says_nothing, first))
        facts = facts._replace(variable=run.key) if bare else facts._replace(sensor=run.key * keyed)
    said = {
        match[1] or match[2]: unit
        for key, unit in run.around.items()
        if (match := re.fullmatch(r".*units (.+)|(.+?)_?[Uu]nits?", key))
    }
    facts = facts._replace(unit=facts.unit or said.get(run.key, ""))
    # Rows may have keys such as `primary` or `field1`, which the objects around them explain.
    titles = {k: run.around.get(f"{k}Name", k) for k in first if classify(k).role is Role.OTHER}
    titles |= {k: run.around.get(k, k) for k in titles if re.fullmatch(r"field\d+", k)}
    named = {k: title for k, title in titles.items() if title != k and title not in first}
    units = (k for k in first if k and k in said and not _is_time(first[k]))
    if named := named | {k: f"{named.get(k, k)} [{said[k]}]" for k in units}:
        objects = (row if isinstance(row, dict) else {"": row} for row in rows)
        rows = [{named.get(key, key): cell for key, cell in row.items()} for row in objects]
    return run._replace(rows=rows, facts=facts)


def _told_apart(runs: list[TimedRun]) -> list[TimedRun]:
    """Tell apart, as different sensors, runs with the same names whose periods overlap."""

    def times(run: TimedRun) -> list[str]:
        rows = (row for row in (*run.rows[:50], *run.rows[-50:]) if isinstance(row, dict))
        cells = (next(filter(_is_time, row.values()), None) for row in rows)
        return sorted({str(cell) for cell in cells if cell})

    def overlap(own: list[TimedRun]) -> bool:
        spans = sorted(filter(None, map(times, own)))
        if all(span[0][:4].isdigit() for span in spans):  # such times sort as text does
            return any(
                2 * sum(t <= a[-1] for t in b) > len(b) or 2 * sum(t >= b[0] for t in a) > len(a)
                for a, b in pairwise(spans)
            )
        seen = Counter(time for span in spans for time in span)
        return 4 * sum(number > 1 for number in seen.values()) > len(seen)

    def series(run: TimedRun) -> tuple[str, ...]:
        return run.facts.station, run.facts.variable, run.facts.sensor

    def names_itself(run: TimedRun) -> bool:
        first = run.rows[0] if isinstance(run.rows[0], dict) else {}
        return any(classify(key).role in (Role.STATION, Role.VARIABLE) for key in first)

    if len(runs) < 2:
        return runs
    alike = defaultdict(list)
    for place, run in enumerate(runs):
        if not names_itself(run):
            alike[series(run)].append(place)
    for own in (own for own in alike.values() if overlap([runs[i] for i in own])):
        said = [{"": runs[i].key} | runs[i].around for i in own]
        keys = (key for key in said[0] if len({each.get(key) for each in said}) == len(own))
        key = next((key for key in keys if not _is_time(said[0][key])), None)
        for number, (i, each) in enumerate(zip(own, said, strict=True), 1):
            sensor = str(number) if key is None else each.get(key, "")
            runs[i] = runs[i]._replace(facts=runs[i].facts._replace(sensor=sensor))
    return runs
