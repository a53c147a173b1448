"""Which columns describe each measurement: its unit and its flags, by name or by their cells."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, takewhile

import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import as_strings, listed, matches
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.dates import looks_like_date
from hydroflag.formats.table.evidence import holds_text, starts_with_decimal
from hydroflag.formats.table.meaning import Layout, Series
from hydroflag.formats.table.names import (
    VERDICT,
    Name,
    Role,
    classify,
    is_quantity,
    is_unit,
    key_of,
    says_nothing,
    words_of,
)
from hydroflag.formats.table.numbers import is_blank, looks_like_number

_MOST_CODES = 12
_CODE = re.compile(r"[^\W\d_]\w?|[A-Z]{3}|[*#!?]+|[A-Z]([ ,:][A-Za-z])+")
ABOUT_QUALITY = re.compile(
    r"q[cfn]|qua$|.*(qual|kval|flag|valid|[ck]ontr[oô]l|[ck]orr(i?g|ection)|check|appro|apro)"
)
_UNNAMED_CODES = re.compile(r"\d( \d){0,4}|[A-Z]{4,}( [A-Z]+)*")
_WITH_UNIT = re.compile(r"(?!0\d)-?\d+(?:[.,]\d+)?\s?(?!.*\d\d)([^\d\s.,:/+-]\S*)")
_LETTER = re.compile(r"[A-Za-z](?i: or .*)?")


def companions(
    chunk: Chunk, names: Sequence[Name], role: Role, measured: Sequence[int], column: int
) -> list[int]:
    """The columns of this role whose names tie them to a measurement, best first."""
    key = key_of(chunk.names[column])
    of_role = [i for i, name in enumerate(names) if name.role is role and i != column]
    own = [i for i in of_role if names[i].subject == key]
    found = own or [i for i in of_role if not names[i].subject]
    if len(found) > 1 and len(measured) > 1 and column + 1 in found:
        return list(
            takewhile(found.__contains__, range(column + 1, len(names)))
        )  # each has its own
    if len(found) > 1 and len(measured) > 1 and column + 2 in found:
        return [column + 2] * (column + 1 not in measured)
    shared = role is Role.FLAG or len(measured) == 1
    shared |= names[column].role is Role.VALUE or says_nothing(chunk.names[column])
    if found and (own or shared):
        return [min(found, key=lambda i: names[i].rank)]
    if role is Role.UNIT:
        return []
    return [i for i in of_role if _meant(chunk, names[i].subject, measured, i) == column]


def _meant(chunk: Chunk, subject: str, measured: Sequence[int], flag: int) -> int | None:
    """The measurement whose name a flag's heading shortens, as in `specificCondFinalQF`."""
    keys = {i: key_of(chunk.names[i]) for i in measured}
    if subject in keys.values():
        return None
    shared = {i: sum(map(subject.startswith, accumulate(key))) for i, key in keys.items()}
    best = max(keys, key=lambda i: (shared[i], -len(keys[i])), default=None)
    if best is not None and shared[best] >= 4 and 2 * shared[best] >= len(keys[best]):
        return best
    alone = len(measured) == 1 and re.search("flag|qc|qual|cd$", key_of(chunk.names[flag]))
    return measured[0] if alone else None


def with_coded_flags(chunk: Chunk, layout: Layout, others: Sequence[int]) -> Layout:
    """A column of a few codes after a measurement is its flag, and one of units is its unit."""
    known = {i for each in layout.series for i in (each.unit_column, *each.flag_columns)}
    known |= {layout.station, layout.variable, layout.sensor}
    # Columns that are not read as series, as in a long table, may still describe one.
    series = {
        i: Series(i, "", "".join(chunk.units[i : i + 1]), is_quantity(chunk.names[i]))
        for i in others
        if i not in known
    }
    series = dict(sorted((series | {each.column: each for each in layout.series}).items()))
    open_ = {
        i for i, own in series.items() if not (own.certain or own.unit or is_quantity(own.name))
    }
    switches = {i for i in open_ if _is_switch(chunk.names[i], chunk.columns[i])}
    switches = {i for i in switches if {i - 1, i + 1} & switches}
    taken: list[int] = []
    for column in sorted(open_):
        before = [i for i in series if i < column]
        if not before or not set(range(before[-1] + 1, column)) <= set(taken):
            continue
        last = series[before[-1]]
        codes = [] if column in switches else few_codes(chunk.columns[column])
        if (
            any(code[1:] for code in codes)
            and all(map(_is_unit_code, codes))
            and not (last.unit or last.unit_column)
        ):
            series[last.column] = replace(last, unit_column=column)
        elif column in switches or _are_flags(codes, chunk, column, last):
            for i in before if column in switches else before[-1:]:
                series[i] = replace(series[i], flag_columns=(*series[i].flag_columns, column))
        else:
            continue
        del series[column]
        taken.append(column)
    if not taken:
        return layout
    shown = listed([chunk.names[i].strip() for i in taken])
    notice = f"Read as the flags or unit of the measurement before them: {shown}."
    return replace(
        layout,
        series=[each for each in series.values() if each.name],
        skipped=[i for i in layout.skipped if i not in taken],
        notices=[*layout.notices, notice],
    )


def with_limit_signs(chunk: Chunk, layout: Layout) -> Layout:
    """Take a column of `<` and `>` as the flags of the measurement beside it."""
    used = {i for each in layout.series for i in each.flag_columns}
    free = {*layout.skipped, *(each.column for each in layout.series if not each.certain)} - used
    free = {i for i in free if not starts_with_decimal(chunk.columns[i])}
    codes = {i: {*few_codes(chunk.columns[i])} for i in sorted(free)}
    signs = [i for i, own in codes.items() if own - {"="} and own <= {*"<>=≤≥", "<=", ">="}]
    if not signs:
        return layout
    series = [each for each in layout.series if each.column not in signs]
    places = [i for i, each in enumerate(series) if not holds_text(chunk.columns[each.column])]
    for sign in signs if places else ():
        before = [i for i in places if series[i].column < sign][-1:]
        after = [i for i in places if series[i].column > sign][:1]
        named = before and key_of(series[before[0]].name) in key_of(chunk.names[sign])
        (own,) = before if before and (named or signs[-1] > series[places[-1]].column) else after
        series[own] = replace(series[own], flag_columns=(sign, *series[own].flag_columns))
    skipped = [i for i in layout.skipped if i not in signs]
    return replace(layout, series=series, skipped=skipped) if places else layout


def unit_in_cell(cell: str) -> str:
    """The unit in a cell such as `20.5 °C`; otherwise nothing."""
    match = _WITH_UNIT.fullmatch(cell.strip())
    if not match or looks_like_number(match[0]) or re.search(r"\dM$", match[0]):
        return ""  # that M is a flag
    return match[1] if is_unit(match[1]) else ""


def with_units_taken_out(chunk: Chunk) -> Chunk:
    """Turn a column of cells such as `20.5 °C` into numbers with that unit."""
    for column, cells in enumerate(() if chunk.layout or not len(chunk) else chunk.columns):
        unit = pa.types.is_string(cells.type) and unit_in_cell(cells[0].as_py() or "")
        if unit and classify(chunk.names[column]).role in (Role.OTHER, Role.VALUE):
            ending = f"[ \xa0]?{re.escape(unit)} *$"
            if 2 * matches(cells, r"\d" + ending).sum() > len(cells) - cells.null_count > 1:
                columns, units = list(chunk.columns), [*chunk.units, *[""] * len(chunk.names)]
                columns[column] = pc.replace_substring_regex(cells, ending, "")
                units[column] = unit
                chunk = replace(chunk, columns=columns, units=units[: len(columns)], coded={})
    return chunk


def few_codes(column: pa.Array) -> list[str]:
    if not pa.types.is_string(column.type) or len(pc.unique(column[:200])) > _MOST_CODES:
        return []
    codes = [code for code in as_strings(pc.unique(column)).to_pylist() if not is_blank(code)]
    return codes if len(codes) <= _MOST_CODES else []


def _is_unit_code(code: str) -> bool:
    other = looks_like_date(code) or looks_like_number(code) or len(code.split()) > 2
    return is_unit(code) and not (other or re.search(r"\d{4}", code))


def _are_flags(codes: list[str], chunk: Chunk, column: int, last: Series) -> bool:
    """Whether a column's codes are flags of the series before it.

    Numbers are if their heading speaks of quality, or if they are digits after unnamed decimals.
    """
    heading, measured = key_of(chunk.names[column]), last.column
    own = key_of(chunk.names[measured])
    words = all(len(c) < 12 and c.lower() != "bad" and not looks_like_number(c) for c in codes)
    if codes and words and own and heading.startswith(own):
        return True
    marked = heading == f"q{own}" or (heading == f"{own}q" and words_of(chunk.names[column])[1:])
    if codes and marked and all(len(code) == 1 for code in codes):
        return len(pc.unique(chunk.columns[measured])) > len(codes) + 2  # and is no pump's switch
    if ABOUT_QUALITY.match(heading) and 0 < len(codes) <= 4:
        reading = r"\d[.,]\d" if "0" in codes else r"\d[.,]?\d\d|\d[.,]\d"
        reading += "|^-" * ("corr" in heading)  # an amount, not the code of a method
        return not any(re.search(reading, code) for code in codes)
    # 0, 1, 2 could be a count, and numbers under a heading of their own could be anything.
    counts = codes[1:] and {*codes} <= {*map(str, range(len(codes) + 1))} and "0" in codes
    counts = counts and not last.flag_columns
    named = not says_nothing(chunk.names[column]) and "".join(codes[:1]).isdigit()
    unnamed = says_nothing(chunk.names[measured]) and not (named or counts)
    if unnamed and _UNNAMED_CODES.fullmatch(" ".join(codes)):
        return bool(matches(as_strings(chunk.columns[measured][:200]), r"\d[.,]\d").any())
    # A control system writes `Bad` in place of each reading of a dead sensor.
    judged = any(map(VERDICT.fullmatch, codes)) and "".join(codes).lower() != "bad"
    return bool(codes) and (all(map(_CODE.fullmatch, codes)) or judged)


def _is_switch(heading: str, column: pa.Array) -> bool:
    """Whether a column is an on-off flag: headed by one letter, with whole numbers, mostly 0."""
    if not _LETTER.fullmatch(heading.strip()):
        return False
    cells = [cell.removesuffix(".0") for cell in as_strings(column[:1000]).to_pylist() if cell]
    return all(map(str.isdigit, cells)) and 2 * cells.count("0") > len(cells)
