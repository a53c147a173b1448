"""The table reader that every format shares: each row's station and time, each column's numbers."""

import re
import weakref
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import (
    DITTO_MARKS,
    as_codes,
    as_numpy,
    quoted,
    repeated,
    valid_text,
)
from hydroflag.formats.table.chunks import Chunk, Chunks
from hydroflag.formats.table.date_order import (
    DAY_FIRST,
    MONTH_FIRST,
    NO_EVIDENCE,
    SWAPPED_BACK,
    YEAR_FIRST,
    YEAR_OR_DAY,
    settle_order,
    swapped_back,
)
from hydroflag.formats.table.dates import ORDERS
from hydroflag.formats.table.layout import chosen_from, find_layout
from hydroflag.formats.table.meaning import Layout, Series
from hydroflag.formats.table.names import is_quantity
from hydroflag.formats.table.numbers import (
    EITHER_MARK,
    Numbers,
    parse_numbers,
    plain_numbers,
    with_statuses,
)
from hydroflag.formats.table.sensors import SharedVariables, indirect_units
from hydroflag.formats.table.series_evidence import undecided_columns
from hydroflag.formats.table.stamps import NO_TIME, Stamps
from hydroflag.formats.table.stated import as_stated
from hydroflag.formats.table.survey import ColumnSurvey, Replay
from hydroflag.formats.table.time_columns import read_stamps, time_cells
from hydroflag.formats.table.zones import (
    NO_ZONE,
    CivilTime,
    civil_zone_in,
    standard_time,
    stated_zone,
)
from hydroflag.schemas.errors import UnreadableError
from hydroflag.schemas.layout import StatedLayout
from hydroflag.schemas.readings import TIME, ReadOptions
from hydroflag.schemas.times import MINUTE, parse_zone

_EARLIEST, _LATEST = np.array(["1700", "2201"], "datetime64[us]").astype(np.int64)
_ORDER_HINT = "give --dayfirst or --monthfirst"
_MARKS: dict[str | None, str] = {"point": ".", "comma": ","}
_EXTENSIONS = re.compile(r"(?<=.)(\.[A-Za-z][A-Za-z0-9]{0,6})?(\.(gz|gzip))?$", re.IGNORECASE)


@dataclass
class Keys:
    """Where and when each row of a chunk was measured."""

    station: pa.DictionaryArray
    time: pa.Array
    utc_offset: pa.Array
    faults: dict[int, str]  # the rows for which that is not known, and why


def station_from_path(path: str) -> str:
    return _EXTENSIONS.sub("", re.split(r"[/\\]", path)[-1], count=1) or path


class TableReader:
    """Reads one source. With `alone`, no row is evidence about another."""

    def __init__(
        self, chunks: Chunks, fallback_station: str, options: ReadOptions, alone: bool = False
    ) -> None:
        self.options = options
        self.alone = alone
        self._station = valid_text(options.station or fallback_station)
        try:
            self._zone = parse_zone(options.timezone) if options.timezone else None
        except ValueError as error:
            raise UnreadableError(f"--timezone: {error}") from None
        self._civil_times: dict[tzinfo, CivilTime] = {}
        self._replay = Replay(chunks)
        self._survey = ColumnSurvey(self._preview())
        self._layouts: dict[Hashable, Layout] = {}
        self._numeric: dict[str, bool] = {}
        self._mark_in_doubt = False
        self._marks: dict[str, str] = {}
        self._notices: dict[str, bool] = {}  # whether each has been handed over

    def chunks(self) -> Iterator[Chunk]:
        return self._replay.read()

    def layout(self, chunk: Chunk) -> Layout:
        if chunk.layout:
            return chosen_from(chunk, chunk.layout, self.options.variables)
        if (key := _table_of(chunk)) not in self._layouts:
            layout = find_layout(chunk, self.options, self.alone)
            self._layouts[key] = self._with_later_stations(chunk, layout)
        return self._layouts[key]

    def _with_later_stations(self, first: Chunk, layout: Layout) -> Layout:
        """Look further down a long table, whose first station may fill all of its first chunk."""
        columns = [] if self._replay.is_single else undecided_columns(first, layout)
        for chunk in self._replay.preview() if columns else ():
            if _table_of(chunk) != _table_of(first) or chunk is first:
                continue
            if any(pc.unique(chunk.columns[i]) != first.columns[i][:1] for i in columns):
                later = find_layout(first.then(chunk), self.options, self.alone)
                return layout if (later.station, later.sensor) == (None, layout.sensor) else later
        return layout

    def stated_layout(self) -> StatedLayout | None:
        """The layout of the first table, unless its format gives one."""
        chunk = next(self._replay.preview(), None)
        if chunk is None or not chunk.names or chunk.layout:
            return None
        layout = None
        with suppress(UnreadableError):
            layout = self.layout(chunk)
            layout = replace(layout, series=list(self.numbers(chunk, layout.series)))
        if chunk.turned:  # its columns are not the file's
            return StatedLayout(header=chunk.header_line, separator=chunk.separator or None)
        return as_stated(chunk, layout, self.options)

    def note(self, notices: Sequence[str | None]) -> None:
        for notice in filter(None, notices):
            self._notices.setdefault(notice, False)

    def new_notices(self) -> list[str]:
        new = [notice for notice, given in self._notices.items() if not given]
        self._notices.update(dict.fromkeys(new, True))
        return new

    def keys(self, chunk: Chunk, layout: Layout) -> Keys:
        clocks, stamps, faults = self._clocks(chunk, layout)
        station = self._stations(chunk, layout, faults)
        zoneless = stamps.offsets == NO_ZONE
        zones = list(stamps.civil.items())
        if zoneless.any() and (zone := self._usual_zone(chunk, layout)):
            zones.append((zone, zoneless))
        if not zones and zoneless.all():
            return Keys(station, pa.array(clocks, TIME), pa.nulls(len(chunk), pa.int16()), faults)
        shifts = np.where(zoneless, 0, stamps.offsets).astype(np.int64) * MINUTE
        zoneless[list(faults)] = False
        names = [chunk.columns[i] for i in (layout.variable, layout.sensor) if i is not None]

        def series_of(rows: np.ndarray, index: int) -> Hashable:
            row = rows[index]
            keyed = tuple(i for i, present in chunk.present.items() if present[row])
            return tuple(
                column[row].as_py() for column in (station, *names)
            ), () if names else keyed

        for zone, own in zones:
            rows = np.flatnonzero(own & zoneless)
            civil = self._civil_times.setdefault(zone, CivilTime(zone, self.alone))
            shifts[rows], notices = civil.offsets(clocks[rows], partial(series_of, rows))
            zoneless[rows] = False
            self.note(notices)
        utc_offset = pa.array((shifts // MINUTE).astype(np.int16), mask=zoneless)
        return Keys(station, pa.array(clocks - shifts, TIME), utc_offset, faults)

    def variables(self, chunk: Chunk, layout: Layout, keys: Keys) -> pa.DictionaryArray:
        """Each row's variable in a long table, as written but for telling two sensors apart."""
        assert layout.variable is not None
        written = checked_codes(chunk.labels(layout.variable), "variable", keys.faults)
        if layout.sensor is None and (self.alone or indirect_units(chunk, layout, written) is None):
            return written
        self.note(self._shared_variables.notices)
        return self._shared_variables.told_apart(chunk, layout) or written

    def numbers(self, chunk: Chunk, series: Sequence[Series]) -> dict[Series, Numbers]:
        """The values of those of `series` that are measurements."""
        plain = {each: plain_numbers(chunk.columns[each.column]) for each in series}
        measured = [each for each in series if self._is_measured(each, plain[each])]
        given = chunk.layout.decimal if chunk.layout else ""
        if given == EITHER_MARK and chunk.separator == ",":
            given = ""  # a comma that had to be quoted is a spreadsheet's work
        given = given or _MARKS.get(self.options.decimal, "")
        if not (self._mark_in_doubt or self.alone or given):
            unusual = (chunk.columns[each.column] for each in measured if plain[each] is None)
            # Semicolons are the separator of places that write 1.234 for a thousand and more.
            self._mark_in_doubt = chunk.separator == ";" or any(map(_has_comma, unusual))
        numbers = {}
        for each in measured:
            if self._mark_in_doubt and not given and each.name not in self._marks:
                self._marks[each.name], notice = self._survey.decimal_mark(
                    each.name, chunk.separator
                )
                self.note([notice])
            mark, column = given or self._marks.get(each.name, ""), chunk.columns[each.column]
            cells = (plain[each] if mark != "," else None) or parse_numbers(column, mark)
            if each.statuses:
                cells = with_statuses(column, cells)
            numbers[each] = self._without_no_data(chunk, each, cells)
        return numbers

    def _without_no_data(self, chunk: Chunk, series: Series, cells: Numbers) -> Numbers:
        no_data = (*series.no_data, *chunk.facts.no_data, *self.options.layout.no_data)
        if not (no_data or series.no_data_flags):
            return cells
        void = np.isin(cells.values, no_data)
        if series.no_data_flags and series.flag_columns:
            codes = parse_numbers(chunk.columns[series.flag_columns[0]], EITHER_MARK)
            void |= np.isin(codes.values, series.no_data_flags)
        if not (void & ~np.isnan(cells.values)).any():
            return cells
        self.note(["Values that the file marks as no data were read as missing."])
        return cells._replace(values=np.where(void, np.nan, cells.values))

    def _usual_zone(self, chunk: Chunk, layout: Layout) -> tzinfo | None:
        """The zone for times that have none of their own: the file's, or else the user's."""
        headings = " ".join(chunk.names[column] for column in layout.time.values())
        name = self.options.layout.timezone or layout.zone_name or civil_zone_in(headings)
        zone = stated_zone(name) if name else None
        if name and zone is None:
            self.note([f"The file's zone {quoted(name)} is not known, and was not used."])
        if zone is None and self._zone:
            zone = standard_time(self._zone) if layout.standard_time else self._zone
        return zone

    @cached_property
    def _shared_variables(self) -> SharedVariables:
        return SharedVariables(self._preview())

    def _is_measured(self, series: Series, plain: Numbers | None) -> bool:
        if series.certain or self.alone:
            return True
        if series.name not in self._numeric:
            obvious = plain is not None and int(np.isfinite(plain.values).sum()) >= 10
            name, survey = series.name, self._survey
            # A blank column with a unit or a quantity's name is a dead sensor's.
            self._numeric[name] = (obvious or is_quantity(name)) or (
                survey.is_numeric(name) and bool(series.unit or not survey.is_spare(name))
            )
        return self._numeric[series.name]

    def _preview(self) -> Iterator[tuple[Chunk, Layout]]:
        # The reader keeps some previews. If they kept it too, a finished file would stay in memory.
        return _with_layouts(self._replay.preview(), weakref.proxy(self))

    @cached_property
    def _settled_order(self) -> tuple[int | None, str]:
        return settle_order(
            read_stamps(chunk, layout, self._zone, self.alone).clocks
            for chunk, layout in self._preview()
        )

    @property
    def _order_is_open(self) -> bool:
        return self.alone or self._settled_order[0] is None

    @cached_property
    def _names_stations(self) -> bool:
        return any(layout.station is not None for _, layout in self._preview())

    def _clocks(self, chunk: Chunk, layout: Layout) -> tuple[np.ndarray, Stamps, dict[int, str]]:
        stamps = read_stamps(chunk, layout, self._zone, self.alone)
        self.note(stamps.notices)
        if not self.alone and (swapped := swapped_back(stamps.clocks)) is not None:
            stamps.clocks = swapped
            self.note([SWAPPED_BACK])
        clocks = self._in_order(stamps.clocks, chunk, layout)
        bad = np.flatnonzero((clocks < _EARLIEST) | (clocks >= _LATEST))
        faults = {}
        if len(bad):
            texts = _shown_times(time_cells(chunk, layout, self.alone).take(bad))
            for row, text in zip(bad.tolist(), texts, strict=True):
                if not text:
                    faults[row] = "the time is missing"
                elif clocks[row] != NO_TIME:
                    faults[row] = f"the time {quoted(text)} is outside the years 1700 to 2200"
                elif (stamps.clocks[: MONTH_FIRST + 1, row] != NO_TIME).any():
                    cause = "could be day first or month first; " + _ORDER_HINT
                    if self.options.date_order or not self._order_is_open:
                        cause = "has its day and month the wrong way round"
                    faults[row] = f"the time {quoted(text)} {cause}"
                else:
                    faults[row] = (
                        f"the time {quoted(text)} cannot be read{_time_hint(text, layout)}"
                    )
            clocks = clocks.copy()
            clocks[bad] = 0
        return clocks, stamps, faults

    def _in_order(self, clocks: np.ndarray, chunk: Chunk, layout: Layout) -> np.ndarray:
        if len(clocks) == 1:
            return clocks[0]
        if self.options.date_order:
            return clocks[ORDERS.index(self.options.date_order)]
        day, month = clocks[DAY_FIRST], clocks[MONTH_FIRST]
        if self.alone:
            certain = (day == month) | (day == NO_TIME) | (month == NO_TIME)
            return np.where(certain, np.maximum(day, month), NO_TIME)
        if layout.usual_order == "yearfirst" and (clocks[YEAR_FIRST] != NO_TIME).any():
            self.note(["Dates were read year first, as their heading has them."])
            return clocks[YEAR_FIRST]
        order, remark = self._settled_order
        if order is not None:
            self.note([remark])
            return clocks[order]
        if layout.usual_order in ORDERS[:YEAR_FIRST] and remark in (NO_EVIDENCE, YEAR_OR_DAY):
            words = layout.usual_order.replace("first", " first")
            self.note([f"Dates were read {words}, as the file's heading or format has them."])
            return clocks[ORDERS.index(layout.usual_order)]
        # A few odd dates among ISO ones cost only their own rows.
        unclear = day != (clocks[YEAR_FIRST] if remark == YEAR_OR_DAY else month)
        if 10 * unclear.sum() <= len(day):
            return np.where(unclear, NO_TIME, day)
        row = int(np.argmax(unclear))
        example = quoted(time_cells(chunk, layout, self.alone)[row].as_py())
        hint = _ORDER_HINT + ", or `date_order: yearfirst` in --config" * (remark == YEAR_OR_DAY)
        raise UnreadableError(
            f"{remark} ({example}); {hint}", int(chunk.lines[row]), date_order="dayfirst"
        )

    def _stations(self, chunk: Chunk, layout: Layout, faults: dict[int, str]) -> pa.DictionaryArray:
        if layout.station is not None:
            column = chunk.labels(layout.station)
            if layout.station_may_be_blank:
                column = as_codes(column).dictionary_decode().fill_null(self._station)
            return checked_codes(column, "station", faults)
        if layout.station_name:
            return repeated(layout.station_name, len(chunk))
        if chunk.keyed and not (self.alone or self.options.station) and self._names_stations:
            return checked_codes(pa.nulls(len(chunk), pa.string()), "station", faults)
        return repeated(self._station, len(chunk))


def _table_of(chunk: Chunk) -> Hashable:
    return tuple(chunk.names), tuple(chunk.units), chunk.facts


def _with_layouts(chunks: Iterator[Chunk], reader: TableReader) -> Iterator[tuple[Chunk, Layout]]:
    for chunk in chunks:
        with suppress(UnreadableError):
            yield chunk, reader.layout(chunk)


def checked_codes(column: pa.Array, what: str, faults: dict[int, str]) -> pa.DictionaryArray:
    """A column of names that no row can do without. Adds the rows that lack one to `faults`."""
    codes = as_codes(column)
    if codes.null_count:
        for row in np.flatnonzero(as_numpy(codes.is_null())).tolist():
            faults.setdefault(row, f"the {what} is blank")
    garbled = [min(name) < " " for name in codes.dictionary.to_pylist()]
    if any(garbled):
        rows = as_numpy(pa.array(garbled).take(codes.indices).fill_null(False))
        for row in np.flatnonzero(rows).tolist():
            faults.setdefault(row, f"the {what} has control characters in it")
    if DITTO_MARKS.intersection(codes.dictionary.to_pylist()):
        for row in np.flatnonzero(as_numpy(pc.is_in(codes, pa.array(DITTO_MARKS)))).tolist():
            faults.setdefault(row, f"the {what} is a ditto mark, which `fill_down` would fill")
    return codes


def _has_comma(column: pa.Array) -> bool:
    return pa.types.is_string(column.type) and bool(pc.any(pc.match_substring(column, ",")).as_py())


def _shown_times(cells: pa.Array) -> list[str]:
    if pa.types.is_timestamp(cells.type):  # Arrow cannot print the wildest of them
        counts = cells.cast(pa.int64()).to_pylist()
        return ["" if n is None else str(np.datetime64(n, cells.type.unit)) for n in counts]
    return [text or "" for text in as_codes(cells).to_pylist()]


def _time_hint(text: str, layout: Layout) -> str:
    if re.fullmatch(r"\d\d?:[\d:.]+", text):
        return ", since it has no date"
    zoned = layout.zone is not None or re.search(r":\d\d ?(?![AP]M)[A-Z][\w/]{2,}$", text)
    return "; if its zone is the cause, give --timezone" if zoned else ""
