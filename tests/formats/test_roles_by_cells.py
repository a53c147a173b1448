"""A column's cells overrule its heading, and show which rows belong to which record."""

import json
from datetime import datetime, timedelta

import pytest
import yaml

from hydroflag.schemas.layout import StatedLayout

ISO = "%Y-%m-%d %H:%M"
START = datetime(2021, 3, 14)


def times(count=60, minutes=60, days_later=0):
    first = START + timedelta(days=days_later)
    return [first + timedelta(minutes=minutes * n) for n in range(count)]


def rows(pattern, *when, **named):
    """A line for each time. `$a` wanders about 1.3, `$b` about 200.3, and `$n` counts from 1."""
    lines = []
    for n, time in enumerate(times(*when, **named)):
        wander = n * 7 % 61 / 100 + 0.001
        line = time.strftime(pattern).replace("$n", str(n + 1))
        lines.append(line.replace("$a", f"{1 + wander:.3f}").replace("$b", f"{200 + wander:.3f}"))
    return "\n".join(lines) + "\n"


def series_of(outcome):
    return list(dict.fromkeys(outcome.of("station", "variable")))


def as_offered(read, text, outcome):
    layout = yaml.safe_load(outcome.error.layout.as_yaml("*"))["sources"][0]["layout"]
    return read(text, layouts=(((), StatedLayout(**layout)),))


@pytest.mark.parametrize("heading", ["Tz", "status", "level_status", "unit", "parameter"])
def test_changing_decimals_are_measurements_whatever_their_heading(read, heading):
    outcome = read(f"time,level,{heading}\n" + rows(f"{ISO},$b,$a"))
    assert series_of(outcome) == [("creek", "level"), ("creek", heading)]
    assert set(outcome.of("unit", "source_flag", "utc_offset")) == {(None, None, None)}


@pytest.mark.parametrize("half", ["5", "3", "30"])
def test_offsets_with_halves_are_still_zones(read, half):
    summer = rows(f"{ISO},$a,10.{half}", 2, days_later=1)
    text = "time,level,tz\n" + rows(f"{ISO},$a,9.{half}", 2) + summer
    assert read(text)["utc_offset"] == [570, 570, 630, 630]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("lon,ALTI,time,h", f"5.1,534.5,{ISO},$a"),
        ("time,datasourceid,h", f"{ISO},32,$a"),
        ("time,daynum,h", f"{ISO},%j,$a"),
    ],
)
def test_details_ids_and_days_are_no_series(read, header, row):
    assert series_of(read(f"{header}\n" + rows(row))) == [("creek", "h")]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("precip,time,h", f"0,{ISO},$a"),
        ("time,lon,elevation,h", f"{ISO},5.1,$b,$a"),
        ("time,pump_hours,h", f"{ISO},$n,$a"),
        ("x,time,h", f"$b,{ISO},$a"),
        ("time,humid,h", f"{ISO},32,$a"),
        ("time,h,Qh", f"{ISO},$a,25"),
    ],
)
def test_measurements_that_resemble_them_are_kept(read, header, row):
    assert len(series_of(read(f"{header}\n" + rows(row)))) == 2


@pytest.mark.parametrize("flag", ["QRR", "Q_RR", "RR_q", "RR_quality_control"])
def test_digits_under_a_measurements_own_name_are_its_flags(read, flag):
    outcome = read(f"time,RR,{flag}\n" + rows(f"{ISO},$a,9"))
    assert set(outcome.of("variable", "source_flag")) == {("RR", "9")}


def test_a_dry_spell_does_not_make_another_column_the_values(read):
    outcome = read("time,parameter,total,unit,coverage\n" + rows(f"{ISO},Rainfall,0,mm,$b"))
    assert set(outcome["variable"]) == {"total", "coverage"}


def test_a_long_tables_values_are_the_numbers_that_vary(read):
    lines = f"{ISO},Nitrate,0.3,$a,mg/l,0.5\n{ISO},Chloride,0.3,$b,mg/l,1"
    outcome = read("time,parameter,prof,MeasureValue,unit,limit\n" + rows(lines))
    assert outcome.of("variable", "value", "unit")[:2] == [
        ("Nitrate", 1.001, "mg/l"),
        ("Chloride", 200.001, "mg/l"),
    ]


@pytest.mark.parametrize(
    ("text", "variable"),
    [
        ("time,IdParametro,value\n" + rows(f"{ISO},Caudal,$a"), "Caudal"),
        ("time,station type,value\n" + rows(f"{ISO},Flow,$a"), "value"),
        ("Reihe: Abfluss,Tag\ntime;value\n" + rows(f"{ISO};$a"), "Abfluss"),
        ("Derived from: Stage\ntime;value\n" + rows(f"{ISO};$a"), "value"),
    ],
    ids=["column", "another column", "above", "another key"],
)
def test_a_quantity_names_the_values_only_under_a_heading_for_that(read, text, variable):
    assert set(read(text)["variable"]) == {variable}


def test_details_that_differ_between_stations_are_given_to_none(read):
    details = "key,station,kind,units,from\n11,A,Flow,cfs,1964\n12,B,Stage,ft,1931\n"
    outcome = read(details + "station,time,value\n" + rows(f"A,{ISO},$a\nB,{ISO},$b"))
    assert set(outcome.of("variable", "unit")) == {("value", None)}


def test_a_height_under_a_word_for_a_place_names_no_station(read):
    assert set(read("meetpunt: 9.09\ntime,h\n" + rows(f"{ISO},$a"))["station"]) == {"creek"}


@pytest.mark.parametrize("days_later", [-400, 400])
@pytest.mark.parametrize(("heading", "stations"), [("Beach Name", 2), ("lake", 2), ("trip", 1)])
def test_separate_periods_are_stations_if_they_name_waters(read, heading, stations, days_later):
    later = rows(f"North,{ISO},$b", days_later=days_later)
    outcome = read(f"{heading},time,h\n" + rows(f"South,{ISO},$a") + later)
    assert len(set(outcome["station"])) == stations


def test_a_few_rows_of_a_second_series_are_kept_from_the_first(read):
    text = "time,origin,h\n" + rows(f"{ISO},1,$a") + rows(f"{ISO},9,$b", 6, 600)
    outcome = read(text)
    assert len(set(outcome.of("variable", "time"))) == len(outcome.rows) == 66


def test_daily_means_are_kept_from_readings_at_set_hours(read):
    days = ",".join(f"Cota{day:02}" for day in range(1, 32))
    lines = (
        f"2020-{month}-01,{clock},{int(not clock)}" + f",{value}" * 31 + "\n"
        for month in ("01", "03", "05")
        for clock, value in (("07:00", 1.5), ("17:00", 1.5), ("", 2.5))
    )
    outcome = read(f"date,hora,daily,{days}\n" + "".join(lines))
    assert set(outcome.of("variable", "value")) == {("Cota: 0", 1.5), ("Cota: 1", 2.5)}


def test_early_dips_with_no_clock_continue_the_series(read):
    early = rows("%Y-%m-%d,,tape,$a", 20, 1440, -400)
    outcome = read("date,time,how,h\n" + early + rows("%Y-%m-%d,09:30,dipper,$a", 20, 1440))
    assert series_of(outcome) == [("creek", "h")]


def rain(shift):
    amounts = ((n + shift) % 7 * ((n + shift) % 5 == 0) for n in range(200))
    return "".join(f"{t:{ISO}},{mm}\n" for t, mm in zip(times(200), amounts, strict=True))


def test_two_rain_gauges_are_not_merged_though_they_agree_when_dry(attempt, read):
    assert attempt("time,rain\n" + rain(0) + rain(2)).error.line == 202
    assert len(read("time,rain\n" + rain(0) + rain(0).replace(",6\n", ",5\n")).rows) == 400


def test_parts_of_a_second_are_not_taken_for_sensors(attempt):
    ticks = ((START + timedelta(seconds=n // 4), n) for n in range(80))
    text = "time,frac,h\n" + "".join(f"{t},{n % 4 * 25},{n / 8}\n" for t, n in ticks)
    assert not any(":" in name for name in attempt(text)["variable"])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,h", "%Y-%-m-%-d %-H:%-M:%-S,$a"),
        ("day,time,h", "%m/%d/%Y,%-I %p,$a"),
        ("wann,uhr,h", "%Y%b%d,%H%M,$a"),
        ("Read_Date,h,Time,DateVerified", "%m/%d/%Y,$a,%H:%M,1/1/2022"),
        ("TimeString,h,Time_ms", f"{ISO},$a,44451645880"),
        ("marca,h", "%y%m%d%H,$a"),
        ("date,h", "%y%m%d%H%M,$a"),
    ],
)
def test_times_are_found_by_their_cells(read, header, row):
    outcome = read(f"{header}\n" + rows(row, 500), show_layout=True)
    assert outcome["time"] == [*map(str, times(500))]
    stated = read(f"{header}\n" + rows(row, 500), layouts=(((), outcome.batches[0].layout),))
    assert stated.rows == outcome.rows


@pytest.mark.parametrize(
    "cells",
    [
        [f"{200101 + n}" for n in range(28)],  # as likely a count
        [f"{time:%y%m%d%H%M}" for time in times(40, 15, -2)],  # one day, in either order
    ],
)
def test_a_pattern_is_not_trusted_if_another_reading_is_as_even(attempt, cells):
    assert attempt("marca,h\n" + "".join(f"{cell},1.5\n" for cell in cells)).error


def test_a_long_record_settles_a_pattern_that_a_few_days_leave_open(read):
    outcome = read("date,h\n" + rows("%y%m%d%H%M,$a", 5000, 15, -1826))
    assert outcome["time"][:2] == ["2016-03-14 00:00:00", "2016-03-14 00:15:00"]


def test_noon_and_a_date_in_utc_are_times(read):
    assert read("date,time,h\n2021-03-14,Noon EDT,1\n")["time"] == ["2021-03-14 16:00:00"]
    assert read("date,h\n2021-03-14Z,1\n").of("time", "utc_offset") == [(str(START), 0)]


def test_a_place_in_the_times_heading_is_its_zone(read):
    outcome = read("Time (America/New_York),h\n2021-01-14 00:00,1\n2021-07-14 00:00,1\n")
    assert outcome["utc_offset"] == [-300, -240]


def test_measurements_with_their_own_times_are_read_one_at_a_time(attempt, read):
    text = "h,h_taken,t,t_taken\n" + rows(f"$a,{ISO},$b,%Y-%m-%d %H:10")
    outcome = attempt(text)
    assert "each have their own times" in str(outcome.error)
    assert series_of(as_offered(read, text, outcome)) == [("creek", "h")]


@pytest.mark.parametrize("block", [256, 1 << 20])
def test_dates_and_stations_written_once_are_filled_down_if_stated(
    attempt, read, small_blocks, block
):
    lines = (
        f"{site * (n == 0)},{f'{time:%Y-%m-%d}' * (time.hour == 0)},{time:%H:%M},{n}.5\n"
        for site in ("Mill", "Ford")
        for n, time in enumerate(times())
    )
    text = "site,date,time,h\n" + "".join(lines)
    outcome = attempt(text)
    small_blocks(block)
    wanted = [(site, str(time)) for site in ("Mill", "Ford") for time in times()]
    assert as_offered(read, text, outcome).of("station", "time") == wanted


@pytest.mark.parametrize(
    ("header", "beside"),
    [("time,h,,Notes:", ",,Checked to March"), ('"#","Date Time, GMT+00:00","h, m"', ",Details")],
)
def test_notes_beside_the_first_rows_cost_no_row(read, header, beside):
    lines = rows("$n," * ("#" in header) + f"{ISO},$a").replace("\n", beside + "\n", 5)
    outcome = read(f"{header}\n{lines}")
    assert (outcome["variable"], outcome.rejected) == (["h"] * 60, [])


def test_stacked_headings_are_joined(read):
    outcome = read(",head,head\nwell,P1,P2\ntime,,\n" + rows(f"{ISO},$a,$b"))
    assert series_of(outcome) == [("creek", "head P1"), ("creek", "head P2")]


def test_numbers_with_a_unit_but_no_heading_are_read(read):
    outcome = read("time,h,\n,V,mm\n" + rows(f"{ISO},$a,$b"))
    assert outcome.of("unit", "value")[:2] == [("V", 1.001), ("mm", 200.001)]


def test_a_printed_data_frame_has_numbered_rows(read):
    outcome = read("  site   datetime level\n" + rows(f"$n  KWK {ISO}:00  $a"))
    assert outcome.of("station", "time", "value")[0] == ("KWK", str(START), 1.001)


def test_a_letter_on_every_reading_is_a_flag_and_no_unit(read):
    assert set(read("time,h\n" + rows(f"{ISO},$aM")).of("unit", "source_flag")) == {(None, "M")}


def test_unnamed_columns_between_the_hours_are_their_flags(read):
    header = "date" + "".join(f",{hour}," for hour in range(24))
    outcome = read(f"{header}\n" + rows("%Y-%m-%d" + ",0.5,*" * 24, 3, 1440))
    assert set(outcome.of("value", "source_flag")) == {(0.5, "*")}


def test_dates_across_may_stand_over_rows_with_a_last_blank(read):
    dates = ",".join(map(str, times(5)))
    outcome = read(f"well,{dates}\nA,1,2,3,4,5,\nB,6,7,8,9,10,\n")
    assert outcome.of("station", "time", "value")[5] == ("B", str(START), 6)


def test_numbered_columns_beside_the_times_are_no_rows(read):
    document = {"time": [*map(str, times(3))], "00060": [1, 2, 3], "00065": [4, 5, 6]}
    assert set(read(json.dumps(document))["variable"]) == {"00060", "00065"}


def test_numbered_members_beside_others_are_rows(read):
    members = {str(n): {"time": str(time), "result": 1.5} for n, time in enumerate(times(5))}
    outcome = read(json.dumps({"Units": "ft", **members}, indent=1))
    assert outcome.of("time", "unit") == [(str(time), "ft") for time in times(5)]


def test_an_element_that_repeats_only_in_places_keeps_its_station(read):
    def station(number, *hours):
        points = (f"<p><time>2021-03-14T0{h}:00</time><value>1.5</value></p>" for h in hours)
        return f'<station number="{number}">{"".join(points)}</station>'

    outcome = read(f"<all>{station(11, 1)}{station(12, 2)}{station(13, 3, 4)}</all>")
    assert outcome["station"] == ["11", "12", "13", "13"]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Data,Hora,h", "%d/%m/%Y,01/01/1900 %H:%M,$a"),
        ("taken,h,Month,Year", "%d-%m-%Y %H:%M,$a,%m,%Y"),
        ("MMDDYY,HHMMSS,h", "%m%d%y,%H%M%S,$a"),
        ("medido,h,datum", f"{ISO},$a,gauge zero"),
        ("installed,tanggal,jam,h", "1987-06-15,%Y-%m-%d,%Hh%M,$a"),
    ],
)
def test_the_fullest_time_is_read_and_not_just_the_best_named(read, header, row):
    outcome = read(f"{header}\n" + rows(row))
    assert outcome.of("variable", "time") == [("h", str(time)) for time in times()]


def test_daily_readings_that_could_be_hours_are_no_clock(read):
    outcome = read("tanggal,x,h\n" + rows("%Y-%m-%d,$a,$b", 60, 1440))
    assert outcome["time"][::2] == [*map(str, times(60, 1440))]


def test_small_readings_padded_with_zeros_are_no_clock(read):
    lines = (f"{day:%Y-%m-%d},{n * 7 % 50:04},1.5\n" for n, day in enumerate(times(60, 1440)))
    outcome = read("date,x,h\n" + "".join(lines))
    assert outcome["time"][::2] == [*map(str, times(60, 1440))]


def test_a_spreadsheets_clocks_with_no_date_are_refused(attempt):
    outcome = attempt("time,h\n" + rows("1899-12-30 %H:%M:%S,$a", 20))
    assert "only times of day" in str(outcome.error)


def test_numbered_stations_after_a_date_are_not_its_hours(attempt):
    outcome = attempt(rows("%Y %m %d 1 $a\n%Y %m %d 2 $b", 30, 1440))
    assert outcome.error or {time[11:] for time in outcome["time"]} == {"00:00:00"}


@pytest.mark.parametrize(("spread", "stations"), [(1, 20), (0, 1)])
def test_ids_that_come_back_are_stations_if_each_has_its_own_position(read, spread, stations):
    cells = (f"W{n % 20:03},{360 + n % 20 * spread}.5,1.{n:03}" for n in range(30))
    lines = (f"{time},{own}\n" for time, own in zip(times(30, 7), cells, strict=True))
    assert len(set(read("time,ID,Easting,h\n" + "".join(lines))["station"])) == stations


def test_a_depth_leaves_one_column_for_a_long_tables_values(read):
    lines = f"{ISO},0,$a,wind\n{ISO},0,$b,temp\n{ISO},2,$a,temp"
    outcome = read("time,depth,observation,variable\n" + rows(lines))
    assert set(outcome["variable"]) == {"wind", "temp: 0", "temp: 2"}


def test_rows_with_a_cell_too_many_are_not_read_shifted(attempt):
    outcome = attempt("time,where,h,q\n" + rows(f"{ISO},c(1.5, 2.5),$a,NA"))
    assert "5 fields where the header has 4" in str(outcome.error)


def test_a_header_that_repeats_an_unknown_word_for_the_time_starts_a_table(read):
    later = rows(f"{ISO},$b", days_later=10)
    outcome = read("pc,upper\n" + rows(f"{ISO},$a") + "pc,lower\n" + later)
    assert outcome["variable"] == ["upper"] * 60 + ["lower"] * 60


def test_an_envelope_around_numbers_with_no_times_is_refused(attempt):
    document = {"start": "2021-03-14T00:00", "interval": 900, "values": [1.5] * 20}
    outcome = attempt(json.dumps(document, indent=1))
    assert "'values' have no times" in str(outcome.error)


@pytest.mark.parametrize(
    ("header", "row", "minutes", "series"),
    [
        ("Date,Obs time,h,Transmitted", "%Y-%m-%d,%H:%M,$a,%Y-%m-%d %H:17", 60, 1),
        ("Read at,Calibrated,h", f"{ISO},2020-%m-%d %H:%M,$a", 1440, 1),
        ("Date,Gallons per hour,h", "%Y-%m-%d,12%d,$a", 1440, 2),
        ("when,clock,storage", "%Y-%m-%d,%H:%M,420%H", 60, 1),
    ],
)
def test_other_times_and_numbers_leave_the_time_alone(read, header, row, minutes, series):
    outcome = read(f"{header}\n" + rows(row, 20, minutes))
    assert outcome["time"] == [str(time) for time in times(20, minutes) for _ in range(series)]


def test_a_months_wettest_day_is_not_its_time(read):
    lines = (f"2021,{month},88,2021-{month:02}-17\n" for month in range(1, 13))
    assert read("Year,Month,rain,Wettest\n" + "".join(lines))["time"][1] == "2021-02-01 00:00:00"


def test_a_zone_in_brackets_after_a_time_is_used(read):
    assert read("time,h\n2021-03-14 09:00:00 [UTC-07:00],1\n")["time"] == ["2021-03-14 16:00:00"]


@pytest.mark.parametrize(
    "top", ["time (days since 1950-01-01),h", "# time: days since 1950-1-1 00:00\ntime,h"]
)
def test_counts_start_from_the_origin_that_the_file_states(read, top):
    outcome = read(f"{top}\n26735.0,1\n26735.04167,2\n")
    assert outcome["time"] == ["2023-03-14 00:00:00", "2023-03-14 01:00:00"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,h\n3761596800,1\n3761600400,2\n", "cannot be read"),
        ("Water Year,Month,Day,h\n" + rows("%Y,%m,%d,$a", 20, 1440), "may not start in January"),
        ("site,time,h\nMill,2021-03-13 00:00,1\n" + rows(f"-do-,{ISO},$a"), "ditto mark"),
        ("date,slot,h\n" + rows("%Y-%m-%d,DH%H00,$a", 96), "share each time"),
    ],
    ids=["seconds since 1904", "water year", "ditto", "coded hours"],
)
def test_what_would_be_misread_is_refused(attempt, text, cause):
    assert cause in str(attempt(text).error)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Ngày,Giờ,h", "%d/%m/%Y,%-Hh,$a"),
        ("Datum,Uhrzeit,h", "%d.%m.%Y,%H.%M Uhr,$a"),
        ("Date (local),Time (UTC),Time (local),h", "%Y-%m-%d,07:30,%H:%M,$a"),
        ("DateTime,h (m),T (C)", "%m/%d/%Y,%H:%M,$a,"),
        ("EditDate,MeasDate,h", f"2022-%m-%d %H:%M,{ISO},$a"),
    ],
)
def test_the_clock_is_the_one_that_goes_with_the_date(read, header, row):
    readings = read(f"{header}\n" + rows(row)).of("variable", "time", "value")
    assert [own[1] for own in readings if own[0] == "h" and own[2]] == [*map(str, times())]


def test_numbered_units_are_no_units_of_measure(read):
    outcome = read("time,Unit,Flow (cfs)\n" + rows(f"{ISO},1,$a\n{ISO},2,$b"))
    assert set(outcome["unit"]) == {"cfs"}
    assert len(series_of(outcome)) == 2


def test_thousands_written_with_a_k_are_not_read_as_ones(read):
    outcome = read("time,h\n" + rows(f"{ISO},930", 5) + rows(f"{ISO},1.17 K", 2, days_later=1))
    assert (outcome["value"], outcome.rejected_lines) == ([930] * 5, [7, 8])


@pytest.mark.parametrize(
    ("top", "cells", "first"),
    [
        ("time (days since 1950-01-01)", "26735,5;ERR;26736,5", "2023-03-14 12:00:00"),
        ("time (hours since 2023-03-14 00:00 -06:00)", "1;2;3", "2023-03-14 07:00:00"),
        ("time (days_since_1950_01_01)", "26735;26736;26737", "2023-03-14 00:00:00"),
        ("time \uff08Days Since 1950 01 01\uff09", "26735;26736;26737", "2023-03-14 00:00:00"),
        ("Time (Excel days since 1900-01-01)", "44999;45000;45001", "2023-03-14 00:00:00"),
        ("time (days since 1900-01-00)", "44999;45000;45001", "2023-03-14 00:00:00"),
        ("# age: days since 1950-01-01\ntime", "44999;45000;45001", "2023-03-14 00:00:00"),
    ],
)
def test_an_origin_is_used_only_if_it_is_sound_and_the_times_own(read, top, cells, first):
    assert read(f"{top};h\n" + cells.replace(";", ";1\n") + ";1\n")["time"][0] == first


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Time (GMT),Time (local),h", "%Y-%m-%d,%H:%M,07:30,$a"),
        ("Date,WY,Month,Day,Time,h", "%Y-%m-%d,2021,%m,%d,%H:%M,$a"),
        ("Date,h:min,h", "%Y-%m-%d,%H:%M,$a"),
    ],
)
def test_a_sound_date_and_clock_are_not_set_aside(read, header, row):
    readings = read(f"{header}\n" + rows(row)).of("variable", "time")
    assert [time for name, time in readings if name == "h"] == [*map(str, times())]


def test_parameters_are_kept_apart_where_no_column_is_plainly_their_value(read):
    lines = f"{ISO},temp,$a,$b\n%Y-%m-%d %H:30,oxygen,$a,$b"
    assert len(series_of(read("time,parameter,depth,mean\n" + rows(lines)))) == 4


def test_parameters_may_part_the_rows_together_with_another_column(read):
    cells = "Mill,temp,$a", "Mill,oxygen,$b", "Ford,temp,1$a", "Ford,oxygen,1$b"
    outcome = read(
        "time,plats,parameter,low,high\n" + rows("\n".join(f"{ISO},{c},$b" for c in cells))
    )
    assert len(series_of(outcome)) == 8


def test_ditto_marks_are_filled_down_if_stated(attempt, read):
    text = "site,time,h\nMill,2021-03-13 00:00,1\n" + rows(f"-do-,{ISO},$a")
    assert as_offered(read, text, attempt(text))["station"] == ["Mill"] * 61
