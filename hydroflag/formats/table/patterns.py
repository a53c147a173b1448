"""Finds the strptime pattern of times in no usual form."""

import re
import time

import numpy as np
import pyarrow as pa

from hydroflag.formats.table.cells import as_numpy, as_strings, distinct, matches
from hydroflag.formats.table.date_order import is_clearly_evener, unevenness_of
from hydroflag.formats.table.time_columns import by_pattern
from hydroflag.schemas.times import DAY, SECOND

_DATES = ("Ymd", "dmY", "mdY", "ymd", "dmy", "mdy", "Yj", "jY")
_ORDERS = (*(date + "HMS" for date in (*_DATES, "", "dm", "md")), "HMSdmY", "HMSmdY", "mY", "Ym")
_EARLIEST, _LATEST = np.array(["1800", "2100"], "datetime64[us]").astype(np.int64)
_FEWEST_TO_PROVE = 20
_WIDTHS = {"Y": 4, "j": 3}
# Two small numbers, such as `12.5` or `1230`, are too often something else to be offered as a time.
_PLAUSIBLE = re.compile(r"%[md] %[md]|(?=.*(%Y|%[HI]:|/%|(%.*){3}))[a-z ]*%.*")
_IMPLAUSIBLE = re.compile(r"%\?|%[Yymd]:|:%[Yymd]|(^| )%.\.%.( |$)|%.%[HM] %|%[dm]%. %[Yy]")


def _pattern(cell: str, order: str) -> str:
    """The cell with its digits replaced by these directives in turn, and `?` if they run out."""
    parts = iter(order)

    def directives(digits: re.Match[str]) -> str:
        left, text = len(digits[0]), ""
        while left > 0:
            part = next(parts, "?")
            left, text = left - _WIDTHS.get(part, 2), f"{text}%{part}"
        return text

    pattern = re.sub(r"\d+", directives, cell.replace("%", "%%"))
    return re.sub(r"%H(.*)[AP]M$", r"%I\1%p", pattern)


def _readings(cells: pa.Array) -> dict[str, np.ndarray]:
    """The patterns that read nearly all of the cells and keep them in order, with their times."""
    longest = max(cells[:50].to_pylist(), key=len, default="")[:60]
    found = {}
    for pattern in dict.fromkeys(_pattern(longest, order) for order in _ORDERS):
        if _PLAUSIBLE.fullmatch(pattern) and not _IMPLAUSIBLE.search(pattern):
            times = as_numpy(by_pattern(cells, pattern).drop_null().cast(pa.int64()))
            times = times[(times > _EARLIEST) & (times < _LATEST)]
            backwards = np.count_nonzero(np.diff(times) < 0)
            in_order = min(backwards, len(times) - 1 - backwards) <= 1 + len(times) // 20
            if len(times) >= 0.9 * len(cells) and (in_order or pattern.startswith("%H:")):
                found[pattern] = times
    return found


def fitting_pattern(column: pa.Array) -> str:
    """A pattern for the user to confirm: that of the shortest period; best, one with a year."""
    found = _readings(distinct(as_strings(column.drop_null()))[0])
    return min(found, key=lambda own: ("%y" not in own.lower(), np.ptp(found[own])), default="")


def proven_pattern(column: pa.Array) -> str:
    """The pattern that spaces the cells evenly, if no other does, nor taking them as a count."""
    cells = distinct(as_strings(column.drop_null()))[0]
    found = _readings(cells) if len(cells) >= _FEWEST_TO_PROVE else {}
    dated = [own for own in found if "%y" in own.lower() and len(found[own]) == len(cells)]
    if not (best := min(dated, key=lambda own: unevenness_of(found[own]), default="")):
        return ""
    times = found.pop(best)
    if matches(cells, r"^\d{1,18}$").all():
        found["count"] = as_numpy(cells.cast(pa.int64()))
    own = unevenness_of(times)
    clear = all(is_clearly_evener(own, unevenness_of(rival)) for rival in found.values())
    return best if clear and own < 1.5 and times.max() < time.time() * SECOND + DAY else ""
