"""One station in a stream, against `detect`."""

import re
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hydroflag
from hydroflag.connectors.sinks import Sink
from hydroflag.connectors.sinks.sql import SqlDatabase
from hydroflag.engine.stream import judging
from hydroflag.engine.stream.arrivals import Seed
from hydroflag.engine.stream.station import StationBuffer
from hydroflag.schemas.readings import Rejected
from hydroflag.schemas.stream import Receipt, Stage
from hydroflag.schemas.times import DAY, HOUR, MINUTE, SECOND
from hydroflag.simulation import UNITS, simulate_network
from hydroflag.store import files
from hydroflag.store.configuration import load_settings
from hydroflag.store.incidents import read_incidents
from hydroflag.store.objects import Overtaken
from hydroflag.store.run_folder import RunFolder
from hydroflag.store.stream import folder as folder_module
from hydroflag.store.stream import growing, parts
from hydroflag.store.stream import thresholds as watching
from hydroflag.store.stream.stations import StationsLedger
from hydroflag.store.stream.thresholds import ThresholdsWatcher
from tests.connectors.databases import assert_equals_folder, decide, query
from tests.end_to_end.stream.bench import Bench
from tests.end_to_end.stream.support import LOOKAHEAD, faulty, fit, jumbled, summary
from tests.support import KEY, VERDICT, assert_same_verdicts, flagged, frame, river


@pytest.fixture
def bench(known, tmp_path):
    return lambda **options: Bench(known.thresholds, tmp_path / "out", **options)


@pytest.fixture(scope="module")
def record():
    return faulty("weir", 1)


def test_messages_delivered_again_after_a_crash_hold_back_no_verdict(known, bench, record):
    run, lost = bench(), record.index.isin(range(620, 626))
    run.send(record[~lost], hold=12 * SECOND)
    run.send(record[lost], hold=12 * SECOND)
    run.sleep(MINUTE)
    assert run.waiting < 50  # only the last hours, though a long gap followed those messages
    assert_same_verdicts(run.readings(ending=True), known.detect(record))


def test_months_of_storms_and_lasting_faults_outlive_the_context(tmp_path):
    record = simulate_network(1, 150, step_minutes=60)[["time", *UNITS]].assign(station="weir")
    run = Bench(thresholds := fit(record, tmp_path / "t.json"), tmp_path / "out")
    run.send(jumbled(record), each=50)
    expected = hydroflag.detect(record, thresholds=thresholds, lookahead=LOOKAHEAD)
    assert flagged(expected)["kind"].nunique() > 4
    assert_same_verdicts(run.readings(ending=True), expected)


@settings(max_examples=8)
@given(
    seed=st.integers(0, 99),
    each=st.integers(3, 60),
    lookahead=st.sampled_from(["0s", "20min", "3d"]),
    disorder=st.sampled_from(["0s", "50min", "9h"]),
    pause=st.sampled_from([0, HOUR]),
)
def test_any_batches_and_pauses_end_in_the_verdicts_of_detect(
    known, record, tmp_path_factory, seed, each, lookahead, disorder, pause
):
    part = record[record.index // 150 == seed % 6].melt(["station", "time"])
    part = part.sample(frac=0.9, random_state=seed)
    sent = jumbled(part, seed, disorder)
    run = Bench(known.thresholds, tmp_path_factory.mktemp("out"), lookahead, disorder=disorder)
    for first in range(0, len(sent), 3 * each):
        run.send(sent[first : first + 3 * each])
        run.sleep(pause)
    expected = hydroflag.detect(part, thresholds=known.thresholds, lookahead=lookahead)
    assert_same_verdicts(run.readings(ending=True), expected)
    assert Stage.LATE not in run.stages()


def test_a_silent_station_is_judged_after_the_wait_and_raises_one_event(bench, known, record):
    run = bench(wait="10min", silence="2h")
    run.send(record[:96])
    assert len(run.readings()) < 3 * 96
    run.sleep(10 * MINUTE - 1)
    assert Stage.EARLY not in run.stages()
    run.sleep(1)
    assert run.readings()["provisional"].sum() == run.waiting
    assert len(run.readings()) == 3 * 96
    run.sleep(2 * DAY)
    run.save()
    events = pd.read_csv(run.folder / "events.csv").query("kind == 'silence'")
    assert events["start"].tolist() == ["2024-01-01T23:45:00Z"]
    run.send(record[96:])
    assert_same_verdicts(run.readings(ending=True), known.detect(record))
    assert len(pd.read_csv(run.folder / "flags.csv")) == len(flagged(known.detect(record)))


def test_a_station_that_never_reports_is_missed(bench):
    run = bench()
    run.step(Seed(last=0, interval=DAY, history={}))
    run.sleep(3 * DAY - 1)
    assert not run.outcomes
    run.sleep(1)
    assert [gap.kind for outcome in run.outcomes for gap in outcome.gaps] == ["silence"]


def test_a_late_reading_is_judged_in_its_context_and_marked(bench, known):
    record = river(700, station="weir")
    record.loc[600, "turbidity"] *= 15
    run = bench()
    run.send(record.drop(600))
    run.send(record.loc[[600, 600, 599]])
    readings = run.readings(ending=True)
    late = readings[readings["late"]]
    assert_same_verdicts(late, known.detect(record).merge(record.loc[[600], ["time"]]))
    assert flagged(late)["variable"].tolist() == ["turbidity"]
    assert (len(readings), summary(run.folder)["counts"]["repeats"]) == (3 * 700, 6)


def test_a_late_number_in_another_unit_is_no_repeat(bench):
    run, record = bench(), river(60, station="weir").rename(columns={"level": "level (m)"})
    run.send(record)
    run.send(record[5:6].rename(columns={"level (m)": "level (ft)"}))
    assert run.readings(ending=True).query("late")["unit"].tolist() == ["ft"]


def test_a_hole_in_a_backlog_is_waited_for_but_not_for_ever(bench, known, record):
    run = bench()
    for part in (record[200:400], record[:100], record[400:600], record[100:200], record[600:]):
        run.send(part, patience=5 * SECOND)
        run.sleep(SECOND)
    run.sleep(5 * SECOND)
    assert run.waiting < 3 * 20
    assert_same_verdicts(run.readings(ending=True), known.detect(record))


def test_nothing_is_settled_while_messages_may_come_again(bench, known, record):
    run = bench()
    run.send(record[300:600], hold=12 * SECOND)
    run.step(ending=True)
    run.sleep(11 * SECOND)
    run.send(record[:300])
    run.send(record[600:])
    run.sleep(SECOND)
    assert run.waiting < 3 * 20
    assert_same_verdicts(run.readings(ending=True), known.detect(record))


@pytest.mark.parametrize(
    ("rows", "ahead"),
    [
        ([0], 3650),
        ([60], 3650),
        ([60], 3),
        ([60, 90, 120], 40),
        (range(60, 100), 330),
        (range(60, 130), 30),
    ],
)
def test_a_wrong_clock_makes_nothing_late(bench, known, rows, ahead):
    record = river(160 + 5 * len(rows), station="weir")
    record.loc[list(rows), "time"] += pd.Timedelta(days=ahead)
    run = bench()
    run.send(record, each=7)
    assert run.waiting < 3 * (20 + len(rows))
    run.sleep(HOUR)
    assert len(run.readings()) == 3 * len(record)
    assert_same_verdicts(run.readings(ending=True), known.detect(record))
    assert Stage.LATE not in run.stages()


def test_a_clock_that_was_wrong_from_the_start_can_be_put_right(bench):
    run = bench()
    run.send(river(60, station="weir", start=pd.Timestamp("2044-01-01", tz="UTC")), each=20)
    run.send(river(60, station="weir"), each=20)
    readings = run.readings(ending=True)
    assert (len(readings), readings["late"].sum()) == (3 * 120, 0)


@pytest.mark.parametrize("ahead", ["10h", "30D"])
@pytest.mark.parametrize("pace", [0, 15 * MINUTE])
def test_a_clock_that_is_put_right_leaves_the_verdicts_of_detect(bench, known, ahead, pace):
    record, run = river(150, station="weir"), bench()
    record.loc[40:55, "time"] += pd.Timedelta(ahead)
    record.loc[[60, 70, 120], "turbidity"] *= 15
    for first in range(0, len(record), 4):
        run.send(record[first : first + 4])
        run.sleep(4 * pace)
    assert run.waiting < 3 * (20 + 16)
    assert_same_verdicts(run.readings(ending=True), known.detect(record))
    assert Stage.LATE not in run.stages()


@pytest.mark.parametrize(("rows", "pause"), [(90, 20 * DAY), (600, 0)])
def test_a_real_outage_is_believed(bench, known, rows, pause):
    record = river(rows, station="weir")
    record.loc[40:, "time"] += pd.Timedelta(days=20)
    run = bench()
    run.send(record[:40])
    run.sleep(pause)
    run.send(record[40:], each=rows // 6)
    assert run.waiting < 3 * 20
    assert_same_verdicts(run.readings(ending=True), known.detect(record))


def test_state_stops_growing_even_with_a_dead_sensor(tmp_path):
    record = frame(station="weir", level=np.arange(40_000), ph=[7.0] * 9 + [np.nan] * 39_991)
    run, sizes = Bench(fit(record[:50], tmp_path / "t.json", "rules"), tmp_path / "out"), []
    for first in range(0, len(record), 1000):
        run.send(record[first : first + 1000])
        sizes.append(sum(map(len, run.state)))
    assert max(sizes[20:]) <= max(sizes[:20])
    assert (
        7.0
        in StationBuffer(run.watched.plan, run.timing, "weir", *run.state).past.older["ph"].value
    )


def test_work_done_again_after_a_crash_is_written_once(bench, known, record, monkeypatch):
    monkeypatch.setattr(parts, "PART_ROWS", 500)
    monkeypatch.setattr(growing, "PIECE", 500)
    run = bench()
    run.send(record[:254])  # in the middle of an event
    run.sleep(HOUR)
    checkpoint = run.state, run.save()
    run.send(record[254:800])
    run.save()
    run.save()
    run.state = checkpoint[0]
    run.reopen(checkpoint[1])
    for part in (record[254:300], record[300:]):
        run.send(part)
        assert not run.readings().duplicated(KEY).any()
    assert_same_verdicts(run.readings(ending=True), known.detect(record))
    events = pd.read_csv(run.folder / "events.csv")
    assert not events["event_id"].duplicated().any()
    assert 7 in events["count"].tolist()
    assert events["count"].sum() == len(pd.read_csv(run.folder / "flags.csv"))
    assert not (run.folder / "edited").exists()


def test_a_reader_notices_a_missing_part(bench, record, monkeypatch):
    monkeypatch.setattr(parts, "PART_ROWS", 500)
    run = bench()
    run.send(record)
    run.save()
    assert len(run.readings()) == len(RunFolder(str(run.folder)).readings(KEY))
    min((run.folder / "readings").iterdir()).unlink()
    with pytest.raises(hydroflag.HydroflagError, match="verdicts"):
        RunFolder(str(run.folder)).readings(KEY)


def test_a_long_table_is_appended_to_and_an_edited_one_is_kept(bench, known, record, monkeypatch):
    monkeypatch.setattr(growing, "PIECE", 500)
    run, inodes = bench(), set()
    path = run.folder / "flags.csv"
    for first in range(0, 600, 150):
        run.send(record[first : first + 150])
        run.save()
        inodes |= {path.stat().st_ino} if first else set()
    assert len(inodes) == 1
    path.write_text(mine := "".join(sorted(path.read_text().splitlines(True))))
    run.send(record[600:])
    run.readings(ending=True)
    assert [copy.read_text() for copy in run.folder.glob("edited/*/*flags.csv")] == [mine]
    assert len(pd.read_csv(path)) == len(flagged(known.detect(record)))
    assert "flags.csv" in summary(run.folder)["notices"][0]
    with RunFolder(str(run.folder)).original("flags.csv") as twin:
        assert twin.read() == path.read_bytes()


def test_a_table_that_excel_holds_is_brought_up_to_date_later(bench, known, record, monkeypatch):
    run = bench()
    for part, held in ((record[:200], False), (record[200:], True)):
        monkeypatch.setattr(growing.disk, "is_held", lambda _, held=held: held)
        run.send(part)
        run.readings(ending=True)
    assert len(pd.read_csv(run.folder / "flags.csv")) == len(flagged(known.detect(record[:200])))
    monkeypatch.undo()
    run.save()
    assert len(pd.read_csv(run.folder / "flags.csv")) == len(flagged(known.detect(record)))
    assert not (run.folder / "edited").exists()


def test_a_stale_attempt_cannot_undo_a_later_one(known, record, gcs, monkeypatch):
    monkeypatch.setattr(parts, "PART_ROWS", 500)
    monkeypatch.setattr(growing, "OBJECT_PIECE", 2000)
    run = Bench(known.thresholds, gcs.url + "/out")
    run.setting = replace(run.setting, fenced=True)
    run.reopen((None, None))
    run.send(record[:200])
    books = run.save()
    run.send(record[200:400])
    twin, late, paused = (StationsLedger(run.setting, run.watched, "", books[0]) for _ in range(3))
    run.save()
    twin.write(stopped=False)  # the same turn, with other results
    claim = paused.writer.claim

    def overtaken_after_its_claim():
        claim()
        run.send(record[400:])
        run.save()

    paused.writer.claim = overtaken_after_its_claim
    paused.parts.shelf.rows = 0  # so that its first write is of a part that the next turn changes
    paused.parts.shelf.full.append((0, 0))
    for stale in (paused, late):
        with pytest.raises(Overtaken):
            stale.write(stopped=False)
    run.step(ending=True)
    run.save()
    folder, expected = RunFolder(run.folder), known.detect(record)
    assert_same_verdicts(folder.readings(VERDICT).astype(expected.dtypes[VERDICT]), expected)
    lists = [path for path in files.files_under(run.folder) if re.search(r"out/flags.*csv", path)]
    rows = [len(pd.read_csv(files.open_file(path))) for path in lists]
    assert (len(rows) > 1, sum(rows)) == (True, len(flagged(expected)))


def test_a_provisional_flag_that_proves_wrong_is_withdrawn(tmp_path, monkeypatch):
    monkeypatch.setattr(watching, "_LOOK_EVERY", 0)
    record, path = river(900, station="weir"), tmp_path / "t.json"
    run = Bench(fit(record, path, "zscore"), tmp_path / "out")
    rough = record.assign(level=record["level"] + np.random.default_rng(0).normal(0, 1, 900))
    record.loc[200, ["level", "turbidity"]] = 2.0, -9999
    for part in (record[:201], record[201:202], record[202:300]):
        run.send(part)
        run.sleep(HOUR)
        run.save()
        fit(rough, path, "zscore")  # by these thresholds, the level is ordinary
    readings = run.readings(ending=True)
    last_word = {alert["id"]: alert for alert in run.alerts if "flag" in alert}
    standing = [alert for alert in last_word.values() if alert["type"] == "reading"]
    assert len(standing) == len(flagged(readings)) < len(last_word)
    assert not run.ledger.book.raised.said


def test_a_month_gives_the_incidents_of_detect_and_forgets_the_old_ones(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(folder_module, "INCIDENTS_IN_A_PIECE", 1)
    record = river(30 * 96, station="weir")
    thresholds = fit(record[:900], tmp_path / "t.json", "rules")
    record.loc[220:620, "conductivity"] = -9999
    record.loc[1900:2300, "turbidity"] = np.nan
    record.loc[2800:, "level"] = -9999
    record = record.drop(range(1100, 1400))
    run = Bench(thresholds, tmp_path / "out")
    for day in range(30):
        if len(rows := record.loc[day * 96 : day * 96 + 95]):
            run.send(rows)
        run.sleep(DAY if not len(rows) else HOUR)
        run.save()
    run.readings(ending=True)
    record.to_csv(file := tmp_path / "in.csv", index=False)
    batch = tmp_path / "batch"
    options = "--thresholds", thresholds, "--lookahead", LOOKAHEAD, "--no-report"
    cli("detect", file, *options, "--out", batch)
    for name in ("incidents.csv", "events.csv"):
        ours, theirs = ({*(out / name).read_text().splitlines()} for out in (run.folder, batch))
        assert {line for line in ours if "nothing has come" not in line} == theirs
    listed = [
        [i.incident_id for i in read_incidents(RunFolder(str(f)))] for f in (run.folder, batch)
    ]
    assert listed[0] == listed[1]
    told = [(a["incident_id"], a["status"]) for a in run.alerts if "incident_id" in a]
    assert [status for _, status in told] == ["open", "closed"] * 3 + ["open"]
    assert sorted({name for name, _ in told}) == sorted(listed[1])
    assert len(run.ledger.book.stations["weir"].announced) == 1


def test_units_and_qualifiers_count_in_the_context_too(bench, known, record):
    long = (
        record[:330].melt(["station", "time"]).sort_values("time", kind="stable", ignore_index=True)
    )
    long["unit"] = long["variable"].map({"level": "m"})
    long["flag"] = None
    long.loc[100:130, "flag"], long.loc[131:150, "flag"] = "Eqp", "A"
    long.loc[(long.index > 400) & (long["variable"] == "level"), "unit"] = "ft"
    run = bench()
    run.send(long, each=50)
    assert_same_verdicts(run.readings(ending=True), known.detect(long))
    assert "qualifier" in set(known.detect(long)["kind"])


def test_a_repeat_or_a_late_reading_does_not_raise_a_silence_again(bench, record):
    run = bench()
    for part in (record[:50].drop(9), record[49:50], record[9:10], record[50:51]):
        run.send(part)
        run.sleep(DAY)
    silences = [gap for outcome in run.outcomes for gap in outcome.gaps if gap.kind == "silence"]
    assert [gap.start for gap in silences] == [t.value // 1000 for t in record["time"][49:51]]


def test_late_values_for_one_time_make_events_with_their_own_ids(bench):
    run, record = bench(), river(100, station="weir")
    record.loc[20, "turbidity"] = -1
    run.send(record)
    for row, value in ((20, -2.0), (40, -2.0), (20, -3.0)):
        run.send(record.loc[[row]].assign(turbidity=value))
    run.readings(ending=True)
    events = pd.read_csv(run.folder / "events.csv")
    assert events["event_id"].nunique() == len(events) == 4
    assert set(pd.read_csv(run.folder / "flags.csv")["event_id"]) == set(events["event_id"])


@pytest.mark.parametrize("marks", list(permutations(["Eqp", "A", None])))
def test_of_repeats_that_wait_the_copy_of_detect_is_kept(bench, known, marks):
    long = river(30, station="weir").melt(["station", "time"]).assign(flag="P", unit=None)
    copies = [long[-2:].assign(flag=mark, unit="m" if mark is None else None) for mark in marks]
    run = bench()
    for part in (long, *copies, long[-3:-2].assign(unit="m")):
        run.send(part)
        run.step(ending=True)
    expected = known.detect(pd.concat([long, *copies, long[-3:-2].assign(unit="m")]))
    assert_same_verdicts(run.readings(), expected)
    assert run.readings()["source_flag"].value_counts()["Eqp"] == 2
    assert run.readings()["unit"].notna().sum() == 1


def test_large_bad_messages_with_one_offset_are_both_kept(bench):
    run, payloads = bench(), {b"first", b"second"}
    run.ledger.add(Receipt(2, 2, [(Rejected("", 7, "bad", "", 1), each) for each in payloads]))
    run.save()
    assert {path.read_bytes() for path in run.folder.glob("rejected/7-*")} == payloads


def test_changed_and_misspelt_settings_and_a_clock_in_the_future_are_noticed(bench, known):
    run = bench()
    run.send(river(20, station="weir", start=pd.Timestamp("2199-01-01", tz="UTC")))
    run.readings(ending=True)
    config = {"sensors": {"levle": {"max": 3}, "level": {"max": 3}}, "timezone": "+10:00"}
    run.watched = ThresholdsWatcher.open(
        str(known.thresholds), load_settings(config, lookahead="3h")
    )
    run.save()
    run.save()
    future, misspelt, changed = summary(run.folder)["notices"]
    assert "dated in the future, so check its clock: weir" in future
    assert misspelt.endswith("not in the data: sensors.levle (did you mean level?)")
    assert changed.endswith("settings: lookahead (it was 2h), sensors, timezone (it was not set)")


def test_a_live_station_is_judged_once_for_several_messages(bench, known, record, monkeypatch):
    windows, real = [], judging.judge_window
    monkeypatch.setattr(judging, "judge_window", lambda *given: windows.append(1) or real(*given))
    run, part = bench(), record[70:130]
    for row in range(len(part)):
        run.send(part[row : row + 1])
        run.sleep(15 * MINUTE)
    assert len(run.readings()) >= 3 * (len(part) - 1)
    assert len(windows) <= len(part) / 2 + 2
    assert_same_verdicts(run.readings(ending=True), known.detect(part))


def test_first_readings_wait_for_the_history_only_once(bench, record):
    run = bench()
    run.history_wait = MINUTE
    run.send(record[:100])
    assert not run.outcomes
    run.step(Seed(last=0, interval=0, history={}))
    run.send(record[100:200])
    assert run.waiting < 3 * 20


def test_a_sink_reads_only_the_end_of_an_old_streams_lists(tmp_path, monkeypatch):
    monkeypatch.setattr(growing, "PIECE", 300)
    monkeypatch.setattr(folder_module, "INCIDENTS_IN_A_PIECE", 1)
    record = frame("6h", station="weir", ph=[15, *(7 + np.arange(11) / 100)] * 20)
    run = Bench(fit(record, tmp_path / "t.json", "rules"), tmp_path / "out")
    sink, read, select = Sink.at(url := f"sqlite:///{tmp_path}/db"), [], SqlDatabase.read

    def counting(database, table, *more):
        rows = select(database, table, *more)
        read[-1] += len(rows) * (table.name in ("events", "incidents"))
        return rows

    def sync():
        read.append(0)
        assert sink.sync(str(run.folder)).error is None

    monkeypatch.setattr(SqlDatabase, "read", counting)
    for first in range(0, len(record), 20):
        run.send(record[first : first + 20])
        run.sleep(HOUR)
        books = run.save()
        sync()
        if first == 120:
            checkpoint = run.state, books
    assert_equals_folder(url, run.folder)
    assert 0 < read[-1] < 15 < len(query(url, "SELECT * FROM events"))
    decide(run.folder, "dismiss", "weir", "ph", record["time"][0], 15.0)
    sync()
    assert query(url, "SELECT review FROM events ORDER BY start")["review"][0] == "dismissed"
    run.state = checkpoint[0]
    run.reopen(checkpoint[1])
    run.save()
    sync()
    assert_equals_folder(url, run.folder)
