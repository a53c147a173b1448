"""Checks that a table's rows, as they would be read, make one record for each series.

Rows from several stations, sensors or variables give themselves away when they are taken for one
record: times repeat with different values, or the values jump to and fro in order of time.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import as_numpy, distinct, matches, quoted
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.evidence import holds_text, sample_of, times_of_rows
from hydroflag.formats.table.meaning import Layout
from hydroflag.formats.table.numbers import EITHER_MARK, parse_numbers, plain_numbers
from hydroflag.formats.table.stamps import NO_TIME
from hydroflag.formats.table.time_choice import choose_time
from hydroflag.schemas.errors import UnreadableError
from hydroflag.schemas.layout import Columns
from hydroflag.schemas.times import DAY, HOUR

TANGLED = 0.25  # of the readings clash; two equal records in one give 0.5
_ROUGHER = 5  # times the usual step between readings
_FEWEST_STEPS = 8
_MOST_SERIES = 5
_HOURS = r"^([01]?\d|2[0-4])(\.(0|25|5|75)0*)?$"
_KEPT_READINGS = 10_000
_OWN_FILE = "give each record its own file, or stop at `last_row`"


class Rows:
    """A table's rows that have a time and a station, and which series its layout puts each in."""

    def __init__(self, chunk: Chunk, layout: Layout) -> None:
        self._chunk, self._layout = chunk, layout
        times = times_of_rows(chunk, layout)
        self._timed = times != NO_TIME
        if layout.station is not None and chunk.columns[layout.station].null_count:
            self._timed &= as_numpy(chunk.columns[layout.station].is_valid())
        self.times, self.lines = times[self._timed], chunk.lines[self._timed]

    @cached_property
    def series(self) -> np.ndarray:
        known = self._layout.station, self._layout.variable, self._layout.sensor, self._layout.zone
        return self.codes([i for i in known if i is not None], np.zeros_like(self.times))

    def codes(self, columns: Sequence[int], within: np.ndarray) -> np.ndarray:
        """Number the groups into which the columns' cells divide the groups `within`."""
        for column in columns:
            cells, rows = distinct(self._chunk.labels(column))
            within = within * len(cells) + rows[self._timed]
        return within

    @cached_property
    def restarts(self) -> np.ndarray:
        """The rows at which a series' times stop running the way that they mostly do."""
        if (self.times[1:] > self.times[:-1]).all():
            return self.times[:0]
        order = np.argsort(self.series, kind="stable")
        steps, own = np.diff(self.times[order]), np.diff(self.series[order]) == 0
        forwards = 2 * np.count_nonzero(own & (steps < 0)) <= np.count_nonzero(own & (steps != 0))
        return np.sort(order[1:][own & (steps <= 0 if forwards else steps >= 0)])

    @cached_property
    def _values(self) -> dict[int, np.ndarray]:
        columns = ((each.column, self._chunk.columns[each.column]) for each in self._layout.series)
        numeric = [(i, c) for i, c in columns if c.null_count < len(c) and not holds_text(c)]
        values = {
            i: (plain_numbers(cells) or parse_numbers(cells, EITHER_MARK)).values[self._timed]
            for i, cells in numeric[:_MOST_SERIES] + numeric[_MOST_SERIES:][-1:]
        }
        # Each download may number its rows afresh.
        whole = {i: own for i, own in values.items() if (own == np.floor(own)).all()}
        counters = {
            i for i, own in whole.items() if 10 * (own[1:] != own[:-1] + 1).sum() < len(own)
        }
        return {i: own for i, own in values.items() if i not in counters} or values

    def _steps(self, groups: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The change in value between neighbours in time in each group, and their rows."""
        rows = np.flatnonzero(np.isfinite(values))
        rows = rows[np.lexsort([self.times[rows], groups[rows]])]
        together = np.diff(groups[rows]) == 0
        # Sorting all by value would be slow, and few rows share a time.
        same = np.flatnonzero(together & (np.diff(self.times[rows]) == 0))
        tied = rows[places := np.union1d(same, same + 1)]
        rows[places] = tied[np.lexsort([values[tied], self.times[tied], groups[tied]])]
        pairs = np.array([rows[:-1][together], rows[1:][together]])
        return abs(values[pairs[1]] - values[pairs[0]]), pairs

    def clashes(self, apart: Sequence[int] = ()) -> tuple[float, np.ndarray]:
        """The share of readings that contradict another at their time, and those times.

        `apart` are further columns that divide the series. A reading given twice counts once.
        """
        found, groups = [(0.0, self.times[:0])], self.codes(apart, self.series)
        for values in (own for i, own in self._values.items() if i not in apart):
            steps, (before, after) = self._steps(groups, values)
            same = self.times[before] == self.times[after]
            readings = np.isfinite(values).sum() - (same & (steps == 0)).sum()
            times = self.times[after[same & (steps > 0)]]
            found.append((len(times) / max(readings, 1), times))
        return max(found, key=lambda each: each[0])

    def disagree(self) -> bool:
        """Whether readings at one time differ by more than a revision: by several usual steps."""
        for values in self._values.values():
            steps, (before, after) = self._steps(self.series, values)
            same = self.times[before] == self.times[after]
            gaps, usual = steps[same & (steps > 0)], abs(np.diff(values[after[~same]]))
            if len(gaps) and np.median(gaps) > _ROUGHER * np.median([*usual[usual > 0]] or 0):
                return True
        return False

    def are_unrelated(self) -> bool:
        """Whether a long stretch is given twice, and the two differ about as much as they vary.

        Times at which both have the usual value say nothing: all gauges agree on a dry day.
        """
        for values in self._values.values():
            steps, (before, after) = self._steps(self.series, values)
            away = abs(values - np.nanmedian(values))
            same = self.times[before] == self.times[after]
            telling = same & (away[before] + away[after] > 0)
            enough = same.sum() >= TANGLED * len(values) and telling.sum() > 2 * _FEWEST_STEPS
            if enough and np.median(steps[telling]) > np.median(away[away > 0]) / 2:
                return True
        return False

    def alternate(self, groups: np.ndarray) -> bool:
        """Whether the series, in order of time, keep changing between the groups.

        Loggers that run side by side do that. One that took over from another changes once.
        """
        order = np.lexsort([self.times, self.series])
        changes = (np.diff(groups[order]) != 0) & (np.diff(self.series[order]) == 0)
        repeats = changes & (np.diff(self.times[order]) == 0)  # as from one download saved twice
        return bool(changes.sum() >= max(len(order) / 4, 2, 4 * repeats.sum()))

    def jump_between(self, groups: np.ndarray, apart: int | None = None) -> bool:
        """Whether values that run smoothly within each group jump from one group to the next."""
        verdicts = []
        for values in (own for i, own in self._values.items() if i != apart):
            steps, (before, after) = self._steps(self.series, values)
            jumps, within = steps[groups[before] != groups[after]], self._steps(groups, values)[0]
            if min(len(jumps), len(within)) >= _FEWEST_STEPS and steps.any():
                # Classes of the values, such as `dry`, or a copy of them, also make steady groups.
                usual = np.median(within) or np.median([*within[within > 0]] or 0)
                parted = usual or len(np.unique(groups)) == 2
                verdicts.append(bool(parted and np.median(jumps) > _ROUGHER * usual))
        return 2 * sum(verdicts) >= len(verdicts) > 0


def missed_time_part(chunk: Chunk, rows: Rows, layout: Layout) -> int | None:
    """The column after the time, if it could hold the hours or minutes that the times lack."""
    after = max(layout.time.values()) + 1
    if after == len(chunk.names) or (rows.times % HOUR).any():
        return None
    cells = sample_of(chunk.columns[after])
    part = r"^([1-5]?[05]|0[05])$" if (rows.times % DAY).any() else _HOURS
    return after if matches(cells, part).all() and not rows.clashes([after])[0] else None


def refuse_tangled(chunk: Chunk, rows: Rows, layout: Layout) -> None:
    """Refuse rows that are from several records, where no column has been found to part them."""
    if not len(rows.restarts):
        return
    share, times = rows.clashes([i for each in layout.series if (i := each.unit_column)][:1])
    stacked = len(rows.restarts) <= len(rows.times) / 4
    runs = np.searchsorted(rows.restarts, np.arange(len(rows.times)), side="right")
    runs = rows.series * (runs[-1] + 1) + runs
    # A few repeats, such as those in the hour that autumn repeats, are for the checks to judge.
    lasting = len({*times[:1000]}) > 4 and np.ptp(times) > HOUR and share >= TANGLED
    unrelated = share and np.ptp(times) > HOUR and rows.are_unrelated()
    part = missed_time_part(chunk, rows, layout)
    if (lasting and (part or rows.disagree())) or (share >= 0.75 and len(times) > 10):
        cause = f"about {round(1 / (1 - share) + 0.2):,} different rows share each time"
    elif stacked and (unrelated or (rows.alternate(runs) and rows.jump_between(runs))):
        cause = "the rows cover the same period more than once, with other values"
    else:
        return
    line = int(rows.lines[rows.restarts[0]])
    if part is not None:
        title = quoted(chunk.names[part])
        reason = f"{cause}; say whether {title} is part of the time, or a sensor"
        time = [str(i + 1) for i in (*layout.time_columns, part)]
        raise UnreadableError(reason, line, columns=Columns(time=time))
    finest = Layout(choose_time(chunk, {}, [])).time_columns
    if finest and finest[0] not in layout.time.values():
        reason = f"{cause}; say whether {quoted(chunk.names[finest[0]])} holds their times"
        raise UnreadableError(reason, line, columns=Columns(time=[str(i + 1) for i in finest]))
    if stacked and chunk.separator and rows.restarts[0] >= _FEWEST_STEPS > len(rows.restarts):
        reason = f"{cause}, and the times start again here; {_OWN_FILE}"
        raise UnreadableError(reason, line, last_row=line - 1)
    title = quoted(chunk.names[max(layout.time.values())])
    raise UnreadableError(
        f"{cause}; say which columns hold the rest of the time, or the station, variable or"
        f" sensor. If the time is given as just {title}, the rows are read as they are",
        line,
    )


def _beside(first: pa.Table, readings: pa.Table) -> pa.Table:
    """Those of `readings` that have the period and stations of `first`."""
    span, times = pc.min_max(first["time"]), readings["time"]
    within = readings.filter(
        pc.and_(pc.greater_equal(times, span["min"]), pc.less_equal(times, span["max"]))
    )
    return within.filter(pc.is_in(within["station"], pc.unique(first["station"].cast("string"))))


class EarlierTables:
    """The first readings of a file's tables, which later tables and rows must not contradict."""

    def __init__(self, time_is_stated: bool) -> None:
        self._as_they_are = time_is_stated
        self._tops: dict[int | None, pa.Table] = {}

    def check(self, chunk: Chunk, readings: pa.Table) -> None:
        """Refuse rows that give other values for most times that they share with earlier ones."""
        earlier, top = list(self._tops.values()), readings.slice(0, _KEPT_READINGS)
        first = self._tops.setdefault(chunk.first_row_line, top)
        if first is not top:  # a long table goes on, past the rows that showed its layout
            earlier = [] if self._as_they_are else [first]
            top = _beside(first, readings.slice(0, len(chunk))).slice(0, _KEPT_READINGS)
        if not (earlier and len(top)):
            return
        keys = ["station", "variable", "unit", "time"]
        tables = pa.concat_tables(earlier), top
        frames = (table.select([*keys, "value"]).to_pandas() for table in tables)
        old, new = (frame.dropna(subset="value").drop_duplicates(keys) for frame in frames)
        shared = old.merge(new, on=keys)
        steps = shared["value_x"].diff().abs().groupby(shared["variable"], observed=True)
        gaps = abs(shared["value_x"] - shared["value_y"])
        clashes = shared["time"][gaps > _ROUGHER * steps.transform("median")]
        # As near the top, a few rows from a clock that was reset are left for the checks.
        few = TANGLED * old["time"].nunique() if earlier[-1] is first else 0
        if 2 * len(clashes) > len(shared) and clashes.nunique() > max(few, 4):
            line = chunk.header_line or int(chunk.lines[0])
            reason = "this table gives other values for the times and names of one above it"
            if earlier[-1] is first:
                line = top["line"][0].as_py()
                reason = (
                    "the times start again here with other values, and no column was named for that"
                )
            raise UnreadableError(f"{reason}; {_OWN_FILE}", line, last_row=line - 1)
