"""However a table spells its time, and whatever other dates it has, no reading is misplaced."""

from datetime import datetime, timedelta

from hypothesis import given, settings
from hypothesis import strategies as st

DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d-%b-%Y", "%Y-%m-%d 00:00:00"]
CLOCKS = ["%H:%M", "%I:%M %p", "1899-12-30 %H:%M:%S", "01/01/1900 %H:%M", "%H%M", "%H%M%S", "%Hh%M"]
PARTS = [("Year", "Month", "Day", "Hour"), ("tahun", "bulan", "hari", "jam")]
# Columns that are not the time, each with a function of the row's time.
OTHERS = [
    {"Created": lambda time: "2021-03-15 10:22:01"},
    {"dipasang": lambda time: "1987-06-15"},
    {"Analysed": lambda time: f"{time + timedelta(days=9):%Y-%m-%d}"},
    {"Year": lambda time: f"{time:%Y}", "Month": lambda time: f"{time:%m}"},
    {"DOY": lambda time: f"{time:%j}"},
    {"Duration": lambda time: "0:15"},
]


@st.composite
def tables(draw):
    """A table's text and its readings."""

    def one(choices):
        return draw(st.sampled_from(choices))

    date = one(["Date", "Data", "tanggal", "Obs Date"])
    patterns = one(
        [
            {one(["datetime", "Time", "waktu"]): f"{one(DATES[:3])} %H:%M"},
            {date: one(DATES), one(["Time", "Hora", "jam", "Obs Time", "hour"]): one(CLOCKS)},
            {date: one(DATES), one(["Hour", "jam", "HH"]): "%H"},
            dict(zip(one(PARTS), ["%Y", "%m", "%d", "%H"], strict=True)),
        ]
    )
    time = {name: lambda time, own=own: time.strftime(own) for name, own in patterns.items()}
    blocks = [time, {"level": None}]
    for other in draw(st.lists(st.sampled_from(OTHERS), max_size=2, unique_by=id)):
        if not other.keys() & time.keys():
            blocks.insert(draw(st.integers(0, len(blocks))), other)
    columns = {name: cell for block in blocks for name, cell in block.items()}
    start, step = datetime(2019, draw(st.integers(1, 12)), 10), timedelta(hours=one([1, 6]))
    readings = [(start + n * step, 5.125 + n) for n in range(150)][:: one([1, -1])]
    rows = (
        ",".join(cell(time) if cell else str(value) for cell in columns.values())
        for time, value in readings
    )
    return "\n".join([",".join(columns), *rows]), readings


@settings(max_examples=150)
@given(tables())
def test_each_reading_gets_its_own_time_or_the_table_is_refused(attempt, table):
    text, readings = table
    outcome = attempt(text)
    if outcome.error:
        assert outcome.error.layout
    else:
        levels = [row[1:] for row in outcome.of("variable", "time", "value") if row[0] == "level"]
        assert levels == [(str(time), value) for time, value in readings]
