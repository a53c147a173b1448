"""One station's place in a stream: the readings that wait, and those kept as context."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hydroflag.engine.plan import Plan
from hydroflag.engine.stream import arrivals
from hydroflag.engine.stream.arrivals import NO_OFFSET, ROW, Arrival, Seed
from hydroflag.engine.stream.clock import FAR, Clock, read_clock
from hydroflag.engine.stream.history import Past
from hydroflag.engine.stream.recent import order_of, trimmed
from hydroflag.engine.stream.release import CONTEXT, Release
from hydroflag.schemas.arrays import Mask
from hydroflag.schemas.packing import pack, unpack
from hydroflag.schemas.stream import Outcome, Stage, Timing
from hydroflag.schemas.times import HOUR, MINUTE, describe_duration, horizon, in_the_future
from hydroflag.schemas.verdicts import SILENCE, Gap
from hydroflag.schemas.windows import EARLIEST, LATEST, NO_READINGS, Period, Series

_LEAST_SILENCE = 6 * HOUR
_SILENT_STEPS = 3
_CATCHING_UP = 5 * MINUTE  # after a restart, before anyone is called silent
_MOST_WAITING = 200_000  # past this, no hole and no doubtful clock holds readings back
_MOST_WORDS = 64
_NOTHING = slice(0, 0), NO_READINGS
_SHOWN_AFTER = 3  # when one reading's wait runs out, so does that of any a third of the way there


@dataclass
class _Marks:
    cut: int = EARLIEST  # all before it has its final verdict, so what comes now is late
    arrivals: int = 0
    serial: int = 0
    heard: int | None = None  # None while it is known to be silent
    last: int | None = None
    silent_after: int | None = None  # the `last` of its latest silence
    step: int = 0
    zoned: bool = True
    hold_until: int = 0
    quiet_until: int = 0
    resumed: int = 0  # holes are waited for afresh after a restart
    lent_until: int = LATEST  # no reading of its history is later
    closed: bool = False  # nothing has come since its closing verdicts


class _Backlog(NamedTuple):
    """What the waiting rows need, in a few numbers."""

    late: int  # rows
    late_due: int  # they wait a little, to have each other as context
    shown: int  # rows that have had a provisional verdict
    oldest: int  # when the first of the others arrived, late ones apart; LATEST if there is none
    unshown_span: int  # of those others' own times


Variables = dict[str, tuple[slice, Series]]


class StationBuffer:
    """Puts a station's readings in order, and releases them when they can be judged."""

    def __init__(
        self,
        plan: Plan,
        timing: Timing,
        station: str,
        state: bytes | None,
        bulk: bytes | None,
        history_wait: int = 0,
    ) -> None:
        """Restore a station's buffer. Its first readings wait up to `history_wait` for a Seed."""
        self.plan, self.timing, self.station = plan, timing, station
        self.history_wait = history_wait
        self.marks, self.words, self.rows = _Marks(), list[str](), np.zeros(0, ROW)
        self.past, self.repeats = Past(None, {}, ()), 0
        self.hole_closes: int | None = None
        if state:
            header, (rows, *blocks) = unpack(state)
            self.marks, self.words = _Marks(**header["marks"]), header["words"]
            self.rows, self.past = arrivals.from_bytes(rows), Past(bulk, header["recent"], blocks)

    def pack(self) -> tuple[bytes, bytes]:
        if len(self.words) > _MOST_WORDS:
            self.rows, self.words = arrivals.with_own_words(self.rows, self.words)
        recent, blocks = self.past.packed_recent()
        header: dict[str, Any] = {"marks": vars(self.marks), "words": self.words, "recent": recent}
        return pack(header, [self.rows.tobytes(), *blocks]), self.past.bulk()

    @property
    def waiting(self) -> int:
        return len(self.rows)

    def resume(self, hold_until: int, now: int) -> None:
        self.marks.hold_until, self.marks.resumed = hold_until, now
        self.rows["shown"] &= not self.marks.closed
        self.marks.quiet_until = now + min(self._silence(), _CATCHING_UP)

    def take(self, item: Any, now: int) -> None:
        if isinstance(item, Seed):
            self._seed(item, now)
        else:
            self._add(item, now)

    def _seed(self, seed: Seed, now: int) -> None:
        marks = self.marks
        if self.history_wait:
            marks.hold_until = 0
        if marks.last is None and not marks.arrivals:
            marks.heard, marks.last, marks.step = now, seed.last, seed.interval
        if marks.cut == EARLIEST and seed.history:
            self.past.borrow(seed.history)
            self._prefer_streamed()

    def _add(self, arrival: Arrival, now: int) -> None:
        marks, times = self.marks, arrival.rows["time"].tolist()
        first = min(times)
        if first < min(marks.cut - FAR, now + FAR) and in_the_future(marks.cut, now):
            marks.cut = EARLIEST  # its clock was wrong from the very first
            self.past.forget()
        if self.history_wait and not marks.arrivals and marks.heard is marks.last is None:
            marks.hold_until = now + self.history_wait
        expected = len(self.rows) + len(times)
        qualifiers = self.plan.settings.qualifiers
        self.rows, amended = arrivals.joined(
            self.rows, self.words, arrival, marks.arrivals, now, qualifiers
        )
        if now < arrival.hold_until:
            arrivals.put_back_in_turn(self.rows, marks.arrivals)
        if first < marks.cut:
            known = np.zeros(len(self.rows), bool)
            for variable, (at, series) in self._variables().items():
                known[at] = self.past.has_judged(variable, series)
            self.rows = self.rows[~known]
        if first <= marks.lent_until:
            self._prefer_streamed()
        self.repeats += expected - len(self.rows)
        if amended or expected - len(self.rows) < len(times):
            marks.closed = False
        marks.arrivals += len(times)
        marks.heard, marks.hold_until = now, max(marks.hold_until, arrival.hold_until)
        marks.zoned &= NO_OFFSET not in arrival.rows["utc_offset"].tolist()

    def _prefer_streamed(self) -> None:
        ends = [series.time[-1] for series in self.past.history.values() if len(series)]
        self.marks.lent_until = int(max(ends, default=EARLIEST))
        for variable, (_, series) in self._variables().items() if ends else ():
            self.past.give_way_to(variable, series)

    def _variables(self) -> Variables:
        return arrivals.by_variable(self.rows, self.words)

    def _backlog(self) -> _Backlog:
        from hydroflag.engine.stream.loops import survey

        return _Backlog(*survey(self.rows, self.marks.cut))

    def release(self, now: int, ending: bool, resumes: bool = False) -> Iterator[Release]:
        """Give all that is due. If the stream is `ending` but `resumes`, holes stay open."""
        marks, backlog = self.marks, self._backlog()
        falls_silent = now >= self._silent_at()
        shows_at = self._shows_at(backlog)
        showing = shows_at < LATEST and (now >= shows_at or falls_silent)
        pressing = ending or showing or falls_silent or not self._finals_can_wait(backlog)
        due, clock = None, None
        if pressing and backlog.late < len(self.rows):
            clock = self._clock(now, backlog)
            if now >= marks.hold_until or len(self.rows) >= _MOST_WAITING:
                due = self._due(clock, fill_holes=resumes or not ending)
        if backlog.late and (ending or due is not None or now >= self._late_ones_due(backlog)):
            late, own = self.rows["time"] < marks.cut, self._variables()
            yield self._window([(Stage.LATE, late)], own)
            self._keep_as_context(late, own)
            due = None if due is None else due[~late]
        unsure = resumes and (now < marks.hold_until or bool(clock and clock.hole_closes))
        if ending and not marks.closed:
            yield from self._in_order(due, Stage.CLOSING, np.ones(len(self.rows), bool), unsure)
            self.rows["shown"] &= not unsure  # these verdicts will have to be given again
            marks.closed = not unsure
        elif showing and not ending:
            yield from self._in_order(due, Stage.EARLY, self._to_show(now, falls_silent))
        elif due is not None:
            yield from self._in_order(due, Stage.EARLY, due)

        if pressing and now >= self._silent_at():
            assert marks.last is not None
            reason = f"nothing has come from the station for {describe_duration(self._silence())}"
            marks.heard, marks.silent_after = None, marks.last
            yield Release([self._outcome(gaps=[Gap("", marks.last, marks.last, reason, SILENCE)])])
        if self.repeats:
            yield Release([self._outcome()])

    def _in_order(
        self, due: Mask | None, stage: Stage, shown: Mask, unsure: bool = False
    ) -> Iterator[Release]:
        """Release final verdicts on the rows that are `due`, and open ones on the rest `shown`."""
        stages, own = [], self._variables()
        if due is not None:
            stages, shown = [(Stage.FINAL, due)], shown & ~due
        if stages := stages + [(stage, shown)] * bool(np.count_nonzero(shown)):
            yield (release := self._window(stages, own, unsure))
        if stage is Stage.EARLY:
            self.rows["shown"][shown] = True
        if due is not None:
            self.marks.cut = release.outcomes[0].end
            self._keep_as_context(due, own)

    def alarm(self, now: int) -> int | None:
        """Say when `release` next has something to do, if nothing more arrives."""
        if now < self.marks.hold_until and len(self.rows):
            return self.marks.hold_until
        backlog = self._backlog()
        times = self._silent_at(), self._shows_at(backlog), self._late_ones_due(backlog)
        return first if (first := min(self.hole_closes or LATEST, *times)) < LATEST else None

    def _shows_at(self, backlog: _Backlog) -> int:
        """Say when the wait runs out for a reading that has had no verdict."""
        if self.marks.closed:
            return LATEST
        return max(backlog.oldest + self.timing.wait, self.marks.hold_until)

    def _to_show(self, now: int, everything: bool) -> Mask:
        """Choose the readings for provisional verdicts. Those that had one get a fresh one."""
        rows, waited = self.rows, 0 if everything else self.timing.wait // _SHOWN_AFTER
        return (rows["time"] >= self.marks.cut) & (
            rows["shown"] | (rows["arrived"] <= now - waited)
        )

    def _finals_can_wait(self, backlog: _Backlog) -> bool:
        """Whether final verdicts may wait for the next provisional ones, to save a judging.

        That is only at a live pace, while each reading that could be due has its provisional
        verdict.
        """
        mostly_shown = len(self.rows) < 2 * backlog.shown < 2 * len(self.rows)
        live = backlog.unshown_span <= self.timing.disorder
        return mostly_shown and live and not self.marks.closed

    def _late_ones_due(self, backlog: _Backlog) -> int:
        return max(backlog.late_due, self.marks.hold_until)

    def _silence(self) -> int:
        return self.timing.silence or max(_LEAST_SILENCE, _SILENT_STEPS * self.marks.step)

    def _silent_at(self) -> int:
        marks, details = self.marks, self.plan.settings.station_named(self.station)
        # A repeat or a late reading does not end a silence, so none begins after it.
        told = marks.last == marks.silent_after
        if marks.heard is None or marks.last is None or told or details.retired:
            return LATEST
        return max(marks.heard + self._silence(), marks.quiet_until, marks.hold_until)

    def _clock(self, now: int, backlog: _Backlog) -> Clock:
        marks, rows = self.marks, self.rows
        harmless = self.timing.disorder + self.plan.settings.lookahead
        rows = rows.compress(rows["time"] >= marks.cut) if backlog.late else rows
        clock = read_clock(rows, *self.past.newest(), harmless, marks.resumed, now)
        if len(rows) >= _MOST_WAITING:
            clock = Clock(last := int(rows["time"].max()), last, clock.step)
        marks.last, marks.step = clock.last, clock.step or marks.step
        self.hole_closes = clock.hole_closes
        return clock

    def _due(self, clock: Clock, fill_holes: bool) -> Mask | None:
        """Find the readings, if any, for which all that a verdict can use has come."""
        settled = clock.present - self.timing.disorder - 1
        if clock.hole is not None and fill_holes:
            settled = min(settled, clock.hole)
        wait, time = self.plan.wait, self.rows["time"]
        enough = settled - wait.duration
        if wait.readings and wait.duration < self.plan.settings.lookahead:
            own = self._variables()
            for variable in own.keys() | self.past.variables():
                series = own.get(variable, _NOTHING)[1]
                times = series.time[self.plan.knowledge(self.station, variable).usable(series)]
                count = times.searchsorted(settled, "right") - wait.readings
                enough = min(enough, times[count] - wait.duration - 1 if count >= 0 else EARLIEST)
        last = max(enough, settled - self.plan.settings.lookahead)
        due = (time >= self.marks.cut) & (time <= last)
        return due if np.count_nonzero(due) else None

    def _outcome(self, **content: Any) -> Outcome:
        marks, repeats = self.marks, self.repeats
        marks.serial, self.repeats = marks.serial + 1, 0
        return Outcome(self.station, marks.serial, repeats=repeats, zoned=marks.zoned, **content)

    def _window(
        self, stages: Sequence[tuple[Stage, Mask]], own: Variables, unsure: bool = False
    ) -> Release:
        """Release the chosen rows of each stage, which follow each other in time."""
        time, outcomes = self.rows["time"], []
        owners = np.full(len(time) + 1, CONTEXT)
        for number, (stage, chosen) in enumerate(stages):
            owners[:-1][chosen], times = number, time[chosen].tolist()
            start, end = min(times), max(times) + 1
            in_doubt = unsure and stage is Stage.CLOSING
            outcomes.append(self._outcome(stage=stage, start=start, end=end, unsure=in_doubt))
        start, parts, places = outcomes[0].start, {}, []
        for variable in sorted(own.keys() | self.past.variables()):
            (at, waiting), past = own.get(variable, _NOTHING), self.past.parts(variable)
            parts[variable], span = [*past, waiting], waiting.span(start, end)
            place = np.arange(at.start + span.start, at.start + span.stop)
            if inside := [p[p.span(start, end)] for p in past if p and p.time[-1] >= start]:
                # Context inside the period needs a row too. Any will do, as it is not reported.
                order = order_of([*inside, waiting[span]])
                place = np.append(np.full(len(order) - len(place), CONTEXT), place)[order]
            places.append(place)
        place, period = np.concatenate(places), Period(start, end)
        rows, words = self.rows.take(place), tuple(self.words)
        return Release(outcomes, rows, words, owners[place], parts, period, self._record_end(stage))

    def _record_end(self, stage: Stage) -> int:
        """Give the last time. As in `detect`, one in the future settles no closing verdict."""
        times = self.rows["time"]
        if stage is Stage.CLOSING:
            now = max(int(self.rows["arrived"].max()), self.plan.launched)
            times = believed if len(believed := times[times <= horizon(now)]) else times
        return max(int(times[times.argmax()]), self.marks.cut - 1)

    def _keep_as_context(self, judged: Mask, own: Variables) -> None:
        def trim(variable: str, series: Series) -> Series:
            known = self.plan.knowledge(self.station, variable)
            return trimmed(self.plan, known, series, self.marks.cut)

        self.rows = self.rows.compress(~judged)
        series = {name: part for name, (at, whole) in own.items() if (part := whole[judged[at]])}
        self.past.keep(series, self.marks.cut, trim)
