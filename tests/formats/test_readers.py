"""Each format on a small made-up sample that holds its traps. The readings were worked by hand."""

import gzip
import io
import json
import zipfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hydroflag.formats import readers
from hydroflag.formats.recognise import known_formats

SAMPLES = Path(__file__).parent / "samples"
BORE = "0a1b2c3d-0000-4000-8000-00000000abcd"
# station | time, in UTC if an offset in minutes follows | variable | value | unit | source's flag
EXPECTED = {
    ("usgs.rdb", "USGS RDB"): """
        01234500|2019-11-03 08:00:00 -420|7001_00060|12.5|cubic feet per second|P
        01234500|2019-11-03 08:00:00 -420|7002_00010|8.5|degrees Celsius|A:e
        01234500|2019-11-03 09:00:00 -480|7001_00060||cubic feet per second|Ice P
        01234500|2019-11-03 09:00:00 -480|7002_00010||degrees Celsius|
        01234600|2020-07-01 00:00:00|8001_00065_00003|3.25|feet|A""",
    ("aquarius_3.csv", "Aquarius 3 CSV"): "0417|2013-07-01 23:45:00|Stage: Logger|1.5|m|20 1",
    ("usgs_database.rdb", "USGS RDB"): "01234500|2011-03-04 05:15:00 -300|00065|2.75|feet|A",
    ("usgs_waterservices.json", "USGS WaterServices JSON"): """
        01234500|2021-01-15 15:00:00 -300|Temperature, water, °C: Top 1|4.5|deg C|A e
        01234500|2021-01-15 15:00:00 -300|Temperature, water, °C: Bottom 2||deg C|P Eqp
        01234500|2021-01-15 00:00:00|Gage height, ft: Mean|2.5|ft|A""",
    ("usgs_ogc.json", "USGS OGC API"): """
        USGS-01234500|2025-01-15 10:00:00 0|00060||ft^3/s|Provisional ICE
        USGS-01234500|2025-01-15 00:00:00|00060_00003|31.5|ft^3/s|Provisional""",
    ("usgs_ogc.csv", "USGS OGC API"): """
        USGS-01234500|2025-01-15 10:00:00 0|00065: aa|1.5|ft|Approved
        USGS-01234500|2025-01-15 10:00:00 0|00065: bb|1.75|ft|Approved""",
    ("fews.xml", "Delft-FEWS PI-XML"): """
        MILL|2025-01-13 23:00:00 60|H.obs: upper|1.25|m|0
        MILL|2025-01-13 23:15:00 60|H.obs: upper||m|9
        MILL|2025-01-13 23:00:00 60|H.obs: lower|-999.0|m|6 unreliable""",
    ("hilltop.xml", "Hilltop XML"): """
        Mill at Ford|2025-01-14 00:00:00|Stage|500.0|mm|600
        Mill at Ford|2025-01-14 00:00:00|Flow|1.25|m3/s|
        Mill at Ford|2025-01-14 00:30:00|Stage|502.0|mm|
        Mill at Ford|2025-01-14 00:30:00|Flow||m3/s|
        Weir|1940-01-02 00:00:00|Rainfall|0.5|mm|""",
    ("wiski.txt", "Kisters WISKI"): """
        0417|2020-01-15 10:00:00|Head|-0.625|mNAP|40
        0417|2020-01-15 11:00:00|Head||mNAP|255""",
    ("odm_series.csv", "ODM series"): """
        MC_01|2020-01-15 17:00:00 -420|WaterTemp|1.5|degC|nc
        MC_01|2020-01-15 17:15:00 -420|WaterTemp||degC|nc""",
    ("vusitu.html", "In-Situ"): """
        Bore 7 & 8|2021-06-15 02:00:00 480|Temperature|8.5|°C|
        Bore 7 & 8|2021-06-15 02:15:00 480|Temperature||°C|""",
    ("waterml1.xml", "WaterML 1"): """
        01234500|2020-01-15 00:00:00|Flow, ft³/s: Mean|12.5|ft3/s|A e
        01234500|2020-01-16 00:00:00|Flow, ft³/s: Mean||ft3/s|P Ice
        MC_01|2020-01-15 17:00:00 -420|Nitrate|0.1|mg/L|lt""",
    ("aquarius.csv", "Aquarius CSV"): """
        0417|2022-01-15 00:30:00 570|Stage: Backup|1.25|m|Working 50 ICE EST
        0417|2022-01-15 00:45:00 570|Stage: Backup||m|Working -1""",
    ("aquarius_portal.csv", "Aquarius CSV"): """
        0417|2022-01-15 16:00:00 -360|Discharge: Best Available|7.5|m^3/s|31
        0417|2022-01-15 16:15:00 -360|Discharge: Best Available||m^3/s|-1""",
    ("aquarius_bulk.csv", "Aquarius CSV"): """
        0417|2022-01-15 10:00:00 0|Stage: Logger|1.5|m|
        0418|2022-01-15 10:00:00 0|Stage: Logger|2.5|m|""",
    ("hydstra_portal.csv", "Hydstra CSV"): """
        410001|2020-02-01 09:00:00|Level|1.25|Metres|130
        410002|2020-02-01 09:00:00|Discharge: Mean||ML/d|151
        410001|2020-02-01 10:00:00|Level||Metres|255
        410002|2020-02-01 10:00:00|Discharge: Mean|0.0|ML/d|1""",
    ("hydstra_bare.csv", "Hydstra CSV"): """
        creek|2020-01-15 10:00:00|column 2|28.5||1
        creek|2020-01-15 10:15:24|column 2|||255
        creek|2020-01-15 10:30:00|column 2|29.5||1""",
    ("hydstra.json", "Hydstra JSON"): """
        A0417|2020-01-15 00:30:00 570|Flow|0.0|Megalitres/Day|180
        A0417|2020-01-15 01:30:00 570|Flow||Megalitres/Day|201
        A0417|2020-01-15 02:30:00 570|Flow||Megalitres/Day|255""",
    ("kisters.zrx", "Kisters ZRXP"): """
        0417|2021-07-14 23:00:00 60|W: raw|212.3|cm|200
        0417|2021-07-14 23:15:00 60|W: raw||cm|255
        0417|2021-07-14 23:30:00 60|W: raw|213.0|cm|
        0417|2021-07-14 23:00:00 60|W: checked|212.5|cm|
        0418_WT|2021-07-15 00:00:00 0|value||°C|255""",
    ("kiwis.json", "Kisters KiWIS"): """
        0417|2020-01-15 00:00:00 600|Level|1.25|m|90
        0417|2020-01-15 00:05:00 600|Level||m|255
        creek|2020-01-15 10:00:00 0|12|7.5||""",
    ("kiwis.csv", "Kisters KiWIS"): """
        0417|2020-01-15 09:00:00 60|Q|3.246|m³/s|40
        0418|2020-01-15 10:00:00|Stage|0.5|m|Unchecked""",
    ("waterml2.xml", "WaterML 2"): """
        0417|2019-01-15 00:00:00 600|Level||m|missing
        0417|2019-01-15 01:00:00 600|Level|1.25|m|good
        0418|2019-01-15 10:00:00 0|Discharge|7.5|m3/s|
        0418|2019-01-15 10:15:00 0|Discharge|8.5|m3/s|""",
    ("sensorthings_things.json", "SensorThings"): """
        Mill Creek|2022-01-15 10:00:00 0|Level|1.25|m|good
        Mill Creek|2022-01-15 11:00:00 0|Level||m|
        Mill Creek|2022-01-15 10:00:00 0|Temperature|8.5|°C|
        Mill Creek|2022-01-15 10:00:00 0|Turbidity|3.0|NTU|""",
    ("sensorthings_observations.json", "SensorThings"): """
        Mill Creek|2022-01-15 10:00:00 0|pH probe|7.5||
        creek|2022-01-15 10:00:00 0|Datastreams(7)|2.5||""",
    ("uk_ea.csv", "UK Environment Agency"): f"""
        {BORE}|2025-01-15 10:00:00|flow||m3s|Missing
        {BORE}|2025-01-15 00:00:00|flow: daily mean|7.5|m3s|Good Complete
        {BORE}_2|2025-01-15 10:00:00|gw-dipped|-0.25|mAOD|Good""",
    ("uk_ea.json", "UK Environment Agency"): "E0417|2025-01-15 10:00:00 0|level-stage|0.25|mASD|",
    ("nerrs.csv", "NERRS SWMP"): """
        abcdewq|2021-07-02 00:00:00|Temp|21.5||<1> [SDO] (CCU)
        abcdewq|2021-07-02 00:00:00|Turb|||<-2>""",
    ("odm.csv", "ODM"): """
        0417|2005-08-14 18:30:00 -420|Temperature: method 4 level 0|13.25||nc 0
        0417|2005-08-14 18:30:00 -420|Temperature: method 5 level 0|||nc 0
        0417|2005-08-14 18:30:00 -420|Turbidity|0.5||lt 0""",
    ("hubeau.json", "Hub'Eau"): """
        X041701|2026-01-15 10:05:00 0|H|1250.0|mm|16 4
        X0417|2026-01-15 10:00:00 0|Q|47.0|L/s|16 4""",
    ("hubeau_groundwater.csv", "Hub'Eau"): """
        00417X0001/P|2026-01-15 00:00:00|niveau_nappe_eau|101.25|m|Correcte
        00417X0001/P|2026-01-15 00:00:00|profondeur_nappe|3.125|m|Correcte""",
    ("campbell.dat", "Campbell TOA5"): """
        Mill_Creek|2024-01-15 23:00:00|Lvl(1)|1.25|m|
        Mill_Creek|2024-01-15 23:00:00|pH|7.5||
        Mill_Creek|2024-01-16 00:00:00|Lvl(1)||m|
        Mill_Creek|2024-01-16 00:00:00|pH|||
        Mill_Creek|2024-01-16 01:00:00|BattV|12.5|Volts|""",
    ("ysi.csv", "YSI KorEXO"): """
        Mill Creek|2024-04-02 13:00:00.500000|Temp °C: 21A1|8.5|°C|
        Mill Creek|2024-04-02 13:00:00.500000|Temp °C: 21B2|8.25|°C|
        creek|2024-04-02 14:00:00|PH|7.5||
        creek|2024-04-02 14:00:00|ODO % SAT|95.5|% SAT|""",
    ("hoboware.csv", "Onset HOBO"): """
        Mill Creek, upper|2015-06-15 05:00:00 -300|Temp: water|8.5|°C|
        Mill Creek, upper|2015-06-15 05:00:00 -300|Temp: 202||°C|
        Mill Creek, upper|2015-06-15 05:00:00 -300|Intensity|1377.5|Lux|
        Mill Creek, upper|2015-06-15 18:00:00 -300|Temp: water|8.25|°C|
        Mill Creek, upper|2015-06-15 18:00:00 -300|Temp: 202|9.5|°C|
        Mill Creek, upper|2015-06-15 18:00:00 -300|Intensity|0.0|Lux|""",
    ("hoboconnect.csv", "Onset HOBO"): """
        creek|2023-01-15 15:00:00 -300|Temperature|2.5|°C|
        creek|2023-07-15 14:00:00 -240|Temperature|21.5|°C|""",
    ("solinst.csv", "Solinst CSV"): """
        Bore 7|2016-11-23 19:00:00.500000|LEVEL|813.5|cm|
        Bore 7|2016-11-23 19:00:00.500000|TEMPERATURE|9.125|°C|""",
    ("solinst_old.csv", "Solinst CSV"): "creek|2006-11-04 13:00:00|LEVEL|14.5|ft|",
    ("solinst.xle", "Solinst XLE"): """
        Bore 7|2017-05-03 13:00:00.050000|LEVEL|9.125|m|
        Bore 7|2017-05-03 13:00:00.050000|TEMPERATURE||°C|""",
    ("winsitu.csv", "In-Situ"): """
        Bore 7|2020-11-01 04:00:00 -300|Level Depth To Water|12.5|ft|
        Bore 7|2020-11-01 06:00:00 -300|Level Depth To Water|12.25|ft|
        Bore 7|2020-11-01 07:00:00 -360|Level Depth To Water|12.125|ft|""",
    ("vusitu.csv", "In-Situ"): """
        Bore 7|2021-06-15 17:00:00 -420|Temperature: 101|8.5|°C|
        Bore 7|2021-06-15 17:00:00 -420|Temperature: 202|21.5|°C|""",
    ("diver.mon", "Diver MON"): """
        Bore 7|2021-01-15 09:00:00|PRESSURE|1125.5|cm|
        Bore 7|2021-01-15 09:00:00|2: SPEC.COND.|1.125|mS/cm|""",
    ("diver.csv", "Diver MON"): """
        Bore 7|2021-01-15 08:00:00 60|Pressure|1125.5|cm|
        Bore 7|2021-01-15 08:00:00 60|Conductivity|1.125|mS/cm|""",
    ("workbook.xls", "Plain table in Excel"): "417|2024-02-01 10:15:00|Level|1.125|m|",
}
NAMES = [name for name, _ in EXPECTED]
BY_NAME = {
    name: [row.strip() for row in rows.strip().split("\n")] for (name, _), rows in EXPECTED.items()
}
TABLES = [name for name in NAMES if not name.endswith((".json", ".xml", ".xle", ".xls"))]


def sample(name):
    return (SAMPLES / name).read_bytes()


def as_text(name):
    content = sample(name)
    try:
        return content.decode("utf-16" if content.startswith(b"\xff\xfe") else "utf-8-sig")
    except UnicodeError:
        return content.decode("cp1252")


def shown(outcome):
    rows = outcome.of("station", "time", "utc_offset", "variable", "value", "unit", "source_flag")
    texts = (["" if cell is None else str(cell) for cell in row] for row in rows)
    return ["|".join([row[0], " ".join(row[1:3]).strip(), *row[3:]]) for row in texts]


def zipped(content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("inner/creek.txt", content)
    return stream.getvalue()


@pytest.mark.parametrize(("name", "format_name"), EXPECTED)
def test_sample(read, name, format_name):
    outcome = read(sample(name))
    assert shown(outcome) == BY_NAME[name]
    assert outcome.rejected == []
    assert {batch.format for batch in outcome.batches} == {format_name}


def test_every_agency_and_logger_format_has_a_sample():
    tested = {format_name for _, format_name in EXPECTED}
    assert {each.name for each in known_formats() if each.rank} <= tested | {
        "JSON Lines",
        "Plain table",
        "XML",
    }


@pytest.mark.parametrize("name", NAMES)
def test_packing_changes_nothing(read, name):
    for pack in (gzip.compress, zipped, lambda content: gzip.compress(zipped(content))):
        assert shown(read(pack(sample(name)))) == BY_NAME[name]


@pytest.mark.parametrize("name", NAMES[:-1])
def test_encoding_line_ends_and_blocks_change_nothing(read, small_blocks, name):
    small_blocks()
    text = as_text(name).replace("\r\n", "\n")
    for encoding, end in (("utf-16", "\r"), ("utf-8-sig", "\r\n")):
        assert shown(read(text.replace("\n", end).encode(encoding))) == BY_NAME[name]


@pytest.mark.parametrize("name", TABLES)
def test_two_downloads_joined(read, name):
    outcome = read(as_text(name) * 2)
    assert set(shown(outcome)) == set(BY_NAME[name])
    assert (len(outcome.rows), outcome.rejected) == (2 * len(BY_NAME[name]), [])


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=15)
@given(data=st.data())
def test_damage_gives_rejected_rows_or_a_clear_error(attempt, name, data):
    content = bytearray(sample(name))
    junk = st.binary(max_size=4) | st.sampled_from([bytes([byte]) for byte in b'"\n,;\t#<'])
    for _ in range(data.draw(st.integers(0, 3))):
        start = data.draw(st.integers(0, len(content)))
        content[start : start + data.draw(st.integers(0, 40))] = data.draw(junk)
    outcome = attempt(bytes(content[: data.draw(st.none() | st.integers(0, len(content)))]))
    assert outcome.rows or outcome.error


def members(node):
    for key in (
        range(len(node)) if isinstance(node, list) else node if isinstance(node, dict) else ()
    ):
        yield node, key
        yield from members(node[key])


@pytest.mark.parametrize("name", [name for name in NAMES if name.endswith(".json")])
@settings(max_examples=25)
@given(data=st.data())
def test_json_of_the_wrong_shape_is_no_crash(attempt, name, data):
    document = json.loads(sample(name))
    places = list(members(document))
    node, key = places[data.draw(st.integers(0, len(places) - 1))]
    node[key] = data.draw(
        st.sampled_from([None, 1e308, True, "", "\ud800", [], [[1]], {}, {"": 1}])
    )
    outcome = attempt(json.dumps(document))
    assert outcome.rows or outcome.error


def test_variables_choose_among_series_and_can_name_a_skipped_column(read, attempt):
    assert read(sample("kisters.zrx"), variables=("w",))["variable"] == ["W: raw"] * 3 + [
        "W: checked"
    ]
    assert read(sample("usgs.rdb"), variables=("8001_00065_00003",))["value"] == [3.25]
    assert read(sample("campbell.dat"), variables=("RECORD",))["value"] == [1, 2, 0]
    assert "none of --variables" in str(attempt(sample("usgs.rdb"), variables=("ph",)).error)


def test_options_supply_only_what_the_file_omits(read):
    options = {"station": "mine", "timezone": "Asia/Tokyo"}
    assert shown(read(sample("diver.csv"), **options)) == BY_NAME["diver.csv"]
    assert read(sample("solinst_old.csv"), **options).of("station", "utc_offset") == [("mine", 540)]


def test_nerrs_keeps_standard_time_in_summer(read):
    assert set(read(sample("nerrs.csv"), timezone="America/Chicago")["utc_offset"]) == {-360}


def test_an_unknown_zone_is_reported_and_not_guessed(read):
    outcome = read(as_text("winsitu.csv").replace("Central Daylight", "Moon"))
    assert set(outcome["utc_offset"]) == {None}
    assert "'Moon Time' is not known" in outcome.notices


def test_hobo_date_order_is_the_users_so_it_is_not_assumed(attempt):
    assert "--dayfirst" in str(attempt(as_text("hoboware.csv").replace("06/15", "06/05")).error)


def test_a_stray_header_line_swallows_no_rows(read):
    lines = as_text("campbell.dat").splitlines()
    lines.insert(5, "TOA5")
    outcome = read("\n".join(lines))
    assert (shown(outcome), outcome.rejected_lines) == (BY_NAME["campbell.dat"], [6])


def test_a_page_of_a_longer_answer_is_noticed(read):
    assert "one page" in read(sample("usgs_ogc.json")).notices
    assert "one page" not in read(sample("hubeau.json")).notices


def test_a_cut_page_keeps_its_whole_rows_only(attempt):
    outcome = attempt(as_text("vusitu.html").partition("10:15:00")[0] + "10:15:00</td><td>8")
    assert shown(outcome) == BY_NAME["vusitu.html"][:1]
    assert "cut short" in str(outcome.error)


def test_cut_xml_keeps_the_points_before_the_cut(attempt):
    outcome = attempt(as_text("waterml2.xml").partition("8.5")[0])
    assert shown(outcome) == BY_NAME["waterml2.xml"][:3]
    assert outcome.error.line == 18


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("#SANR1|*|LAYOUT(timestamp,forecast,member,value)|*|\n", "not that of a measured series"),
        ('{"error_num": 126, "error_msg": "No data within period"}', "No data within period"),
        ("<html><body>Not found</body></html>", "a web page"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><Body_xle>&b;</Body_xle>', "DOCTYPE"),
        ("a " * 600_000, "too long for a header"),
        ("<Body_xle>" + "<a>" * 300, "nested more than 200"),
        ('{"error_num": 0, "traces": ' + "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(attempt, content, reason):
    assert reason in str(attempt(content).error)


@pytest.mark.parametrize("name", ["campbell.dat", "usgs.rdb", "kisters.zrx", "hoboware.csv"])
def test_doubled_line_ends(read, name):
    assert shown(read(as_text(name).replace("\n", "\n\n"))) == BY_NAME[name]


def test_a_no_data_code_survives_a_spreadsheet(read):
    text = as_text("hydstra_bare.csv").replace(",", ";").replace("255", "255.0")
    assert read(text)["value"] == [28.5, None, 29.5]


def test_the_format_in_the_docs_works_as_one_file(read, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "formats.md").read_text("utf-8")
    (tmp_path / "acme.py").write_text(page.split("```python")[1].split("```")[0])
    monkeypatch.setattr(readers, "__path__", [*readers.__path__, str(tmp_path)])
    monkeypatch.setattr("hydroflag.formats.recognise.known_formats", known_formats.__wrapped__)
    outcome = read("ACME Weir\nClock;Stage\n2024-01-15 10:00;-1\n")
    assert shown(outcome) == ["Weir|2024-01-15 10:00:00 0|Stage||m|"]
