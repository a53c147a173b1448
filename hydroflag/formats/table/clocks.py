"""Times of day as other languages and programs write them, put into the usual form."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.formats.table.cells import matches

AT_ITS_START = "A reading over an interval was placed at the interval's start."

# A capital `A` or `P` after a time may be its flag.
_MORNING, _AFTERNOON = r"(?-i:a)|fm|vorm\.?|π\.?μ\.?", r"(?-i:p)|em|nachm\.?|μ\.?μ\.?"
_SPELLINGS = (
    (r"(\d)[时時시] ?(\d\d)[分분] ?(\d\d)[秒초]", r"\1:\2:\3"),
    (r"(\d)[时時시] ?(\d\d)[分분]", r"\1:\2"),
    (r"((?:^| )\d\d?)[h时時시]$", r"\1:00"),
    (r"(?i)((?:^| )\d\d?)\.(\d\d (?:uhr|uur))$", r"\1:\2"),
    (r"(?:上午|午前|오전) ?([\d:]+)", r"\1 AM"),
    (r"(?:下午|午後|오후) ?([\d:]+)", r"\1 PM"),
    (rf"(:\d\d) (?i:{_MORNING})$", r"\1 AM"),
    (rf"(:\d\d) (?i:{_AFTERNOON})$", r"\1 PM"),
    (r"(?i)(:\d\d) ?(?:uhr|uur|hrs|h)$", r"\1"),
    (r"(^| )([0-2]\d)([0-5]\d) (UTC|GMT)$", r"\1\2:\3 \4"),
    (r"(\d:\d\d:\d\d):(\d{3})$", r"\1.\2"),
    (r"((?:^|[ T])\d\d?):(\d:\d)", r"\1:0\2"),  # home-built loggers write 9:5:0
    (r"(\d:\d\d):(\d)( |$)", r"\1:0\2\3"),
    (r"(^| )(\d\d?) ?([AaPp][Mm])\b", r"\1\2:00 \3"),
    (r"(:\d\d) \[((?:UTC|GMT)[+-][\d:]+)\]$", r"\1 \2"),
    (r"(^| )[Nn]oon\b", r"\112:00"),
    (r"(^| )(\d\d?)\.(\d\d)\.(\d\d(?:\.\d+)? [AP]M)$", r"\1\2:\3:\4"),
)
_ANY_SPELLING = "|".join(f"(?:{pattern})" for pattern, _ in _SPELLINGS)
_INTERVAL = r"^(?P<start>(?:.* )?(?P<h>\d\d?):(?P<m>\d\d)) ?[-–] ?(?P<h2>\d\d?):(?P<m2>\d\d)$"
_FROM_TO = r"^(\d[^ ]+[ T]\d\d?:\d\d[\d:.Z]*) ?[-–/] ?\d+[-./]\d+[-./]\d+[ T]\d\d?:[\d:.Z]+$"


def usual_clocks(cells: pa.Array) -> pa.Array:
    if matches(cells, _ANY_SPELLING).any():
        for pattern, replacement in _SPELLINGS:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def interval_starts(cells: pa.Array) -> pa.Array | None:
    """Return the starts of cells like `08:00-09:00`, if they are intervals and not offsets."""
    if len(cells) and re.match(_FROM_TO, cells[0].as_py() or ""):
        return pc.replace_substring_regex(cells, _FROM_TO, r"\1")
    if not any(re.match(_INTERVAL, cell or "") for cell in cells[:16].to_pylist()):
        return None
    start, *numbers = pc.extract_regex(cells, _INTERVAL).flatten()
    hour, minute, last_hour, last_minute = (
        part.drop_null().cast(pa.int32()).to_numpy() for part in numbers
    )
    ends = 60 * last_hour + last_minute
    lengths = set(((ends - 60 * hour - minute) % 1440).tolist())
    return pc.coalesce(start, cells) if len(set(ends)) > len(lengths) else None
