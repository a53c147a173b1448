"""Habits of loggers and agencies that any table may have."""

import json

import pytest

from tests.formats.test_checked_results import ISO, offered, rows, stating, times


def table(header, cells):
    stamps = times(len(cells))
    return header + "".join(f"\n{t:{ISO}};{cell}" for t, cell in zip(stamps, cells, strict=True))


def timed(key="value"):
    return [{"time": f"{time:{ISO}}", key: 1.5 + n} for n, time in enumerate(times(4))]


def test_negatives_may_end_in_their_sign(read):
    cells = ["0,5", "0,2", "0,1-", "0,4-", "0,7-"]
    assert read(table("time;t", cells))["value"] == [0.5, 0.2, -0.1, -0.4, -0.7]


def test_bracketed_estimates_are_not_made_negative(read):
    outcome = read(table("time;q", ["0.9", "0.2", "(0.1)", "(0.1)", "0.3"]))
    assert (outcome["value"], outcome.rejected_lines) == ([0.9, 0.2, 0.3], [4, 5])


@pytest.mark.parametrize(
    ("text", "series"),
    [
        ("time,h,old code\n" + rows(f"{ISO},$a,00417X0002/P2"), {("h", None)}),
        ("time,h,Code method\n" + rows(f"{ISO},$a,1"), {("h", None)}),
        (
            "time,°C Air,T (°F) #12\n" + rows(f"{ISO},$a,$b"),
            {("°C Air", "°C"), ("T (°F) #12", "°F")},
        ),
        (
            ",Hi,Low\ntime,Temp,Temp\n" + rows(f"{ISO},$a,$b"),
            {("Hi Temp", None), ("Low Temp", None)},
        ),
        (" " * 19 + "Cond  Sal\n" + rows(f"{ISO} $a $b"), {("Cond", None), ("Sal", None)}),
        ("fields = time TA\n[DATA]\n" + rows("%Y-%m-%dT%H:%M $a"), {("TA", None)}),
        (
            "time,a,b,note\n" + ",,,Offset\n" * 9 + "Units,m,C\n" + rows(f"{ISO},$a,$b,"),
            {("a", "m"), ("b", "C")},
        ),
        ("SensorId,time,h\nx,Na,0\ny,Na,0\n" + rows(f",{ISO},$a"), {("h", None)}),
        ("Daily level [cm]\ndate,mean\n" + rows(f"{ISO},$a"), {("Daily level: mean", "cm")}),
        ("<LOGGER: 'A 3'>\ntime,h\n" + rows(f"{ISO},$a"), {("h", None)}),
        ("<html><pre>\ntime,h\n" + rows(f"{ISO},$a"), {("h", None)}),
        ("Location: Latitude 52.1\ntime,h\n" + rows(f"{ISO},$a"), {("h", None)}),
        ("time,h,Q_h\n" + rows(f"{ISO},$a,80"), {("h", None), ("Q_h", None)}),
        ("time,h,Qv\n" + rows(f"{ISO},$a,5"), {("h", None), ("Qv", None)}),
        ("time,h,Ladestatus\n" + rows(f"{ISO},$a,$b"), {("h", None), ("Ladestatus", None)}),
        ("time,h (u/s),D/s h\n" + rows(f"{ISO},$a,$b"), {("h (u/s)", None), ("D/s h", None)}),
        (
            "time,h (US) raw,mm Hg air\n" + rows(f"{ISO},$a,$b"),
            {("h (US) raw", None), ("mm Hg air", None)},
        ),
        ("Weir [A]\ntime,value\n" + rows(f"{ISO},$a"), {("value", None)}),
        (",4.1,9.3\ntime,h,h\n" + rows(f"{ISO},$a,$b"), {("h", None), ("h_2", None)}),
        ("SITE NAME AND OWNER\ntime,h\n" + rows(f"{ISO},$a"), {("h", None)}),
        (
            "time,h,correction\n" + rows(f"{ISO},$a,-3"),
            {("h", None), ("correction", None)},
        ),
    ],
    ids=range(21),
)
def test_series_and_their_units(read, text, series):
    outcome = read(text)
    assert {*outcome.of("variable", "unit")} == series
    assert outcome["station"] == ["creek"] * 40 * len(series)
    assert (outcome["value"][0], outcome.rejected) == (1.25, [])


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("time,h,h_state\n" + rows(f"{ISO},$a,good") + "2021-04-01 00:00,9,bad\n", "bad"),
        ("time,Q,Qualite\n" + rows(f"{ISO},$a,pas encore vue"), "pas encore vue"),
        ("time,RR,RR_ATTRIBUTES\n" + rows(f"{ISO},$a,T;W;2400"), "T;W;2400"),
        ("time,RR,Freigabestatus\n" + rows(f"{ISO},$a,frei und geprüft"), "frei und geprüft"),
        ("time,RR\n" + rows(f"{ISO},$ae"), "e"),
        (rows(f"{ISO},$a,", 30) + "2021-04-01 00:00,1.5,SUSPECT\n", "SUSPECT"),
        (rows(f"{ISO},$a,1,1") + "2021-04-01 00:00,1.5,5,0\n", "5 0"),
    ],
    ids=range(7),
)
def test_flags_are_kept_and_are_no_series(read, text, flag):
    outcome = read(text)
    assert (len({*outcome["variable"]}), outcome["source_flag"][-1]) == (1, flag)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,h\n" + rows("%m/%d/%y,%I:%M %p,$a").replace("AM", "a").replace("PM", "p"),
        "Data,Hora UTC,h\n" + rows("%Y/%m/%d,%H%M UTC,$a"),
        "time,h\n" + rows("%Y-%m-%d %H시,$a"),
    ],
    ids=range(3),
)
def test_more_ways_to_write_a_time(read, text):
    assert read(text)["time"] == [*map(str, times())]


def test_a_capital_p_after_a_time_does_not_move_it_to_the_afternoon(attempt):
    assert attempt("time,h\n" + rows(f"{ISO} P,$a", 8)).error


@pytest.mark.parametrize("line", ["# TIME ZONE HOURS -3", "Timezone: -300", "UTC offset: -0300"])
def test_a_stated_offset_is_in_hours(read, line):
    assert read(f"{line}\ntime,h\n" + rows(f"{ISO},$a"))["time"][0] == "2021-03-14 03:00:00"


@pytest.mark.parametrize("line", ["Time zone: Island Time", "utcOffset: -300", "TZ: -420"])
def test_a_stated_zone_that_is_unclear_gets_a_notice_and_moves_no_time(read, line):
    outcome = read(f"{line}\ntime,h\n" + rows(f"{ISO},$a"))
    assert ("is not known" in outcome.notices, outcome["time"][0]) == (True, str(times()[0]))


@pytest.mark.parametrize("line", ["Time offset (s): 180", "Time offset (s): 3", "Time offset: 45"])
def test_a_clocks_error_is_no_zone(read, line):
    assert read(f"{line}\ntime,h\n" + rows(f"{ISO},$a"))["time"][0] == str(times()[0])


def test_a_date_written_once_is_not_carried_past_midnight(attempt):
    night = "".join(f",{hour % 24:02}:00,1.{hour}\n" for hour in range(21, 30))
    assert "no date" in str(attempt("date,time,h\n2021-03-14,20:00,1.2\n" + night).error)


def test_a_well_that_is_seldom_dipped_is_a_measurement(read):
    cells = [f"1.{n};{'' if n % 5 else 3.25 + n}" for n in range(20)]
    outcome = read(table("time;h;well", cells))
    assert {*outcome.of("station", "variable")} == {("creek", "h"), ("creek", "well")}


@pytest.mark.parametrize(
    ("text", "stations"),
    [
        ("Station: LAT-07\ntime,h\n" + rows(f"{ISO},$a"), {"LAT-07"}),
        ("Site: Lon Fach\ntime,h\n" + rows(f"{ISO},$a"), {"Lon Fach"}),
        ("time,element,h\n" + rows(f"{ISO},N1,$a") + rows(f"{ISO},N2,$b"), {"N1", "N2"}),
        (json.dumps([{"siteVisit": n, "data": [row]} for n, row in enumerate(timed())]), {"creek"}),
    ],
    ids=range(4),
)
def test_what_names_a_station(read, text, stations):
    assert {*read(text)["station"]} == stations


def test_a_station_that_is_first_named_far_down_is_kept_apart(read, small_blocks):
    small_blocks(512)
    outcome = read("site,time,h\n" + rows(f",{ISO},$a", 60) + rows(f"Ford,{ISO},$b", 60))
    assert outcome.of("station", "value")[-60:] == [("Ford", 200.5 + n) for n in range(60)]


def test_tables_side_by_side_are_refused_whatever_heads_their_times(attempt):
    text = "Weir,h,Bridge,h\n" + rows(f"{ISO},$a,2022-%m-%d %H:%M,$b")
    assert "side by side" in str(attempt(text).error)


def test_a_label_below_a_line_of_stations_is_not_the_station(read):
    above = "Site,Mill,Mill,Remarks\nKind,Level,Flow,none\ntime,h,q,notes\n"
    assert "Kind" not in read(above + rows(f"{ISO},$a,$b,"))["station"]


@pytest.mark.parametrize("levels", [5, 30])
def test_a_second_copy_of_the_values_parts_no_series(read, levels):
    cells = [f"h;{100 + n % levels};{100 + n % levels}" for n in range(120)]
    assert {*read(table("time;variable;value;as text", cells))["variable"]} == {"h"}


def test_words_for_the_weather_part_no_series(read):
    cells = [f"{n % 7 + 1.5};rain" if n % 5 > 2 else "0;dry" for n in range(120)]
    assert {*read(table("time;fall;weather", cells)).of("station", "variable")} == {
        ("creek", "fall")
    }


@pytest.mark.parametrize("first", ["", "40.25"])
def test_a_second_record_is_refused_even_if_no_jump_shows_where_it_starts(attempt, first):
    cells = [first, *(40 + n for n in range(38))]
    below = "".join(f"{t:{ISO}},{cell}\n" for t, cell in zip(times()[1:], cells, strict=True))
    assert attempt("time,h\n" + rows(f"{ISO},$a") + below).error.line == 42


def test_a_few_rows_from_a_reset_clock_do_not_stop_a_long_table(read, small_blocks):
    small_blocks(2048)
    text = "time,h\n" + rows(f"{ISO},$a", 300) + rows(f"{ISO},$b", 8) + "2022-01-01 00:00,7\n"
    assert len(read(text).rows) == 309


def test_overlapping_downloads_may_number_their_rows_differently(read):
    again = "".join(f"{time:{ISO}},{500 + n},{1.25 + n}\n" for n, time in enumerate(times()))
    assert len(read("time,count,h\n" + rows(f"{ISO},$n,$a") + again).rows) == 160


def test_a_sparse_measurement_among_many_words_is_read(read):
    header = "time,level," + ",".join(f"about {letter}" for letter in "abcdefghij") + "\n"
    text = header + rows(f"{ISO}," + ",Routine" * 10, 5) + "2021-04-01,845" + ",Routine" * 10
    assert read(text)["value"][-1] == 845


def test_a_second_record_far_down_a_long_table_is_not_merged(attempt, read, small_blocks):
    small_blocks(512)
    text = "plats,time,h\n" + rows(f"Mill,{ISO},$a", 60) + rows(f"Ford,{ISO},$b", 60)
    assert read(text)["station"] == ["Mill"] * 60 + ["Ford"] * 60
    outcome = attempt(text.replace("Ford", "Mill"))
    assert ("start again" in str(outcome.error), outcome.error.line) == (True, 62)


def test_rows_with_no_time_below_a_list_of_channels_get_a_layout(attempt, read):
    text = "1 2 7355 0 C\n2 2 7355 0 C\n" + "1.25 8.5\n1.15 8.4\n" * 20
    layout = offered(attempt(text)) | {"start": "2021-03-14", "step": "1h"}
    assert read(text, **stating(**layout)).of("time", "value")[0] == (str(times()[0]), 1.25)


@pytest.mark.parametrize(
    ("document", "series"),
    [
        (
            [
                {
                    "stationKey": s,
                    "data": [{"elementCode": "WT", "rawUnitCode": "in", "x": timed()}],
                }
                for s in ("A:1", "B:2")
            ],
            {("A:1", "WT", "in"), ("B:2", "WT", "in")},
        ),
        (
            {"STATIONS": [{"NAME": name, "obs": timed("h")} for name in ("Mill", "Ford")]},
            {("Mill", "h", None), ("Ford", "h", None)},
        ),
        (
            {
                "obs": {"T": timed(), "P": timed()},
                "of": {"T": {"units": "C"}, "P": {"units": "mm"}},
            },
            {("creek", "T", "C"), ("creek", "P", "mm")},
        ),
        (
            {"mainName": "Stage", "mainUnits": "ft", "data": timed("main")},
            {("creek", "Stage", "ft")},
        ),
    ],
    ids=range(4),
)
def test_enclosing_objects_name_each_run(read, document, series):
    assert {*read(json.dumps(document)).of("station", "variable", "unit")} == series


def test_a_line_of_numbers_that_is_taken_for_a_heading_gets_a_notice(read):
    outcome = read("id,time,h\nA1,,1.2\n" + rows(f"7,{ISO},$a"))
    assert "Line 2 has no time" in outcome.notices
