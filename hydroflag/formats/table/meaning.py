"""What a raw table's columns mean: told from their names, or stated by a format."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Series:
    """A column that may hold measurements, and what describes it."""

    column: int
    name: str
    unit: str | None = None
    certain: bool = True  # read whatever its cells hold
    unit_column: int | None = None
    flag_columns: tuple[int, ...] = ()
    station: str | None = None  # where each column has its own
    sensor: str = ""  # tells it from another column of the same name
    no_data: tuple[float, ...] = ()
    no_data_flags: tuple[int, ...] = ()  # codes in the first flag column that void the value
    statuses: bool = False  # a word such as `Ice` may stand in for a value


@dataclass
class Layout:
    # By part: "time", "date", "year" ... "second", "day_of_year", and "half" for AM or PM.
    time: dict[str, int]
    station: int | None = None
    zone: int | None = None
    variable: int | None = None  # set in a long table, whose one series is its value column
    series: list[Series] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    sensor: int | None = None  # tells two series of one variable apart
    station_may_be_blank: bool = False
    fraction: tuple[int, int] | None = None  # a column of parts of a second, and µs in each
    zone_name: str | None = None  # for times that have no offset of their own
    standard_time: bool = False  # the clock ignores the daylight saving of --timezone
    usual_order: str | None = None  # of day and month, if the dates don't show it
    station_name: str = ""  # for a table with no column of stations
    time_format: str = ""  # as for strptime: of the whole time, if the user states it
    date_format: str = ""  # of a date in bare digits, if its heading gives it
    decimal: str = ""  # the mark, if the format settles it

    @property
    def time_columns(self) -> list[int]:
        """The time's columns, from its largest part to its smallest."""
        parts = "date", "year", "month", "day", "day_of_year", "time", "hour", "minute", "second"
        return [self.time[part] for part in parts if part in self.time]
