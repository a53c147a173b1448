"""Zones that a source states, and civil time with its repeated and skipped hours."""

import re
from collections import Counter
from collections.abc import Callable, Hashable
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import pairwise

import numpy as np
import pandas as pd

from hydroflag.schemas.times import DAY, MINUTE, format_offset, parse_zone
from hydroflag.schemas.windows import LATEST

NO_ZONE = np.iinfo(np.int16).min

_HOURS_EAST = {
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AKST": -9, "AKDT": -8, "HST": -10, "AST": -4, "ADT": -3, "NST": -3.5, "NDT": -2.5},
    **{"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "SAST": 2, "JST": 9, "CHST": 10, "NZST": 12, "NZDT": 13},
    **{"AEST": 10, "AEDT": 11, "ACST": 9.5, "ACDT": 10.5, "AWST": 8},
}
# `GMT 04:00` and `gmt_4` have lost their sign, and are not taken for GMT.
_UNSIGNED = r"[ _.]*(?!0+(?:[:_. ]0+)?(?![\w:.]))\d\d?(?:[:_. ]?[034][05])?(?![\dA-Z])"
_IN_NAME = re.compile(
    rf"(?<![A-Z])(?:(?:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?|(?:UTC|GMT)(?!{_UNSIGNED})"
    rf"|(?!EST\.)(?:{'|'.join(_HOURS_EAST)}))(?![A-Z])"
    r"|(?<=[(\[ ])[+-]\d\d:?\d\d"
)
_SIGNS_AND_PARTS = (
    ("[−–]", "-"),
    (r"(UTC|GMT)[ _]*(?:-|MINUS)[ _]*(?=\d)", r"\1-"),
    (r"(UTC|GMT)[ _]*(?:\+|PLUS)[ _]*(?=\d)", r"\1+"),
    (r"((?:UTC|GMT)[+-]\d\d?)[.,_H](?:50?|30)(?!\d)", r"\1:30"),
    (r"((?:UTC|GMT)[+-]\d\d?)[.,_H][47]5(?!\d)", r"\1:45"),
)
_CIVIL = {
    **{"EST/EDT": "America/New_York", "CST/CDT": "America/Chicago", "MST/MDT": "America/Denver"},
    **{"PST/PDT": "America/Los_Angeles", "AKST/AKDT": "America/Anchorage"},
    **{"AST/ADT": "America/Halifax", "GMT/BST": "Europe/London", "WET/WEST": "Europe/Lisbon"},
    **{"CET/CEST": "Europe/Berlin", "MEZ/MESZ": "Europe/Berlin", "EET/EEST": "Europe/Athens"},
    **{"AEST/AEDT": "Australia/Sydney", "ACST/ACDT": "Australia/Adelaide"},
    **{"NZST/NZDT": "Pacific/Auckland"},
}
_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)


@lru_cache(maxsize=1024)
def zone_in_name(name: str) -> str | None:
    """The zone in a heading such as `time_utc` or `Date Time (GMT-05:00)`."""
    spaced = re.sub(r"(?i)(?<=time)(?=utc|gmt)|(?<=utc|gmt)(?=date|time)", " ", name)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z]{3})", " ", spaced)  # DateTimeEST
    spaced = spaced.upper()
    for pattern, replacement in _SIGNS_AND_PARTS:
        spaced = re.sub(pattern, replacement, spaced)
    match = _IN_NAME.search(spaced)
    return match[0] if match and not civil_zone_in(name) else None


def civil_zone_in(name: str) -> str | None:
    """The zone of a clock that follows daylight saving: `Time (EST/EDT)`, `Time (Europe/Oslo)`."""
    if (place := re.search(r"[(\[ ]([A-Z][a-z]+/[A-Z][\w/-]+)", name)) and place_zone(place[1]):
        return place[1]
    pair = re.search(r"\b([A-Z]{3,4})/([A-Z]{3,4})\b", name.upper())
    return pair and (_CIVIL.get(pair[0]) or _CIVIL.get(f"{pair[2]}/{pair[1]}"))


def stated_zone(text: str) -> tzinfo | None:
    """The zone that a file's own header gives: an offset, an abbreviation or an IANA name."""
    text = re.sub(r"^(UTC|GMT)(?=\d)", r"\1+", text.strip("() "))
    text = re.sub(r"(?<=\d)[.,](0|5)0?$", lambda half: ":30" if half[1] == "5" else "", text)
    if (offset := zone_offset(text, None)) is not None:
        return timezone(timedelta(minutes=offset))
    try:
        return parse_zone(civil_zone_in(text) or text)
    except ValueError:
        return None


@lru_cache(maxsize=1024)
def place_zone(text: str) -> tzinfo | None:
    """The zone of an IANA name such as `America/Denver`."""
    return stated_zone(text) if re.fullmatch(r"[A-Z][A-Za-z]+/[\w/+-]{1,40}", text) else None


def standard_time(zone: tzinfo) -> tzinfo:
    return timezone(
        min(datetime(2020, m, 1, tzinfo=zone).utcoffset() or timedelta() for m in (1, 7))
    )


@lru_cache(maxsize=1024)
def zone_offset(text: str, zone: tzinfo | None) -> int | None:
    """Return a zone's minutes east of UTC. An unknown name is left to `zone`, if there is one."""
    if "/" in text and zone:  # another place's name must not pass for the user's zone
        return NO_ZONE if text == str(zone) else None
    text = text.replace(" ", "").upper()
    if text in ("UTC", "GMT", "Z") or re.fullmatch(r"(UTC|GMT)?[+-][\d:]+", text):
        try:
            return _offset(parse_zone(text), 0, 0) // MINUTE
        except ValueError:
            return None
    # China's CST is not Chicago's, so the user's zone has the first say.
    if zone and text in (datetime(2020, month, 1, tzinfo=zone).tzname() for month in (1, 7)):
        seasons = (datetime(2020, month, 1, tzinfo=zone) for month in (1, 7))
        season = next(day for day in seasons if day.tzname() == text)
        return (season.utcoffset() or timedelta()) // timedelta(minutes=1)
    if text in _HOURS_EAST:
        return round(_HOURS_EAST[text] * 60)
    return NO_ZONE if zone else None


def abbreviation_notice(text: str | None, offset: int) -> str | None:
    if text is None or text.upper() not in _HOURS_EAST:
        return None
    return f"{text} was read as UTC{format_offset(offset)}."


def _offset(zone: tzinfo, clock: int, fold: int) -> int:
    local = (_EPOCH + clock * _MICROSECOND).replace(fold=fold)
    return (zone.utcoffset(local) or timedelta()) // _MICROSECOND


class CivilTime:
    """Offsets for one source's clock readings in one zone.

    Only the order of the rows tells which pass through a repeated hour a reading belongs to, so
    that hour's readings are remembered from chunk to chunk.
    """

    def __init__(self, zone: tzinfo, alone: bool) -> None:
        self._zone = zone
        self._alone = alone
        self._seen: dict[Hashable, list[int]] = {}
        self._earliest = LATEST  # of the clocks outside any repeated hour

    def offsets(
        self, clocks: np.ndarray, series_of: Callable[[int], Hashable]
    ) -> tuple[np.ndarray, list[str]]:
        """Microseconds east of UTC for each clock reading, and notices."""
        early, late = self._both_offsets(clocks)
        notices = []
        if (early < late).any():
            notices.append(
                f"Some times fall in the hour that {self._zone} skips in spring; they were read as"
                " standard time. If the logger ignores daylight saving, give --timezone a fixed"
                " offset such as -05:00."
            )
        hours: dict[Hashable, list[int]] = {}
        for row in np.flatnonzero(early > late).tolist():
            hours.setdefault((series_of(row), int(clocks[row]) // DAY), []).append(row)
        if hours:
            rule = "were read as its first pass" if self._alone else "were placed by row order"
            notices.append(f"Times in the hour that {self._zone} repeats in autumn {rule}.")
        plain = clocks[early <= late] if hours else clocks
        self._earliest = int(plain.min(initial=self._earliest))
        if hours and not self._alone:
            steps = np.diff(clocks)
            newest_first = (steps < 0).sum() > 2 * (steps > 0).sum() + 1
            for hour, rows in hours.items():
                seen = self._seen.setdefault(hour, [])
                seen += clocks[rows].tolist()
                second = _second_pass(seen, newest_first)
                # A download that starts in the hour and runs straight on began in its second pass.
                runs_on = 0 < self._earliest - max(seen) <= early[rows[0]] - late[rows[0]]
                if runs_on and not any(second):
                    second = [True] * len(seen)
                early[rows] = np.where(second[-len(rows) :], late[rows], early[rows])
        return early, notices

    def _both_offsets(self, clocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The offsets before and after a change of the clocks; equal, away from one."""
        rows, days = pd.factorize(clocks // DAY)
        starts = np.array([_offset(self._zone, day * DAY, 0) for day in days.tolist()], np.int64)
        ends = np.array([_offset(self._zone, (day + 1) * DAY - 1, 1) for day in days.tolist()])
        early, late = starts[rows], starts[rows]
        changing = (starts != ends)[rows]
        rows, times = pd.factorize(clocks[changing])
        for fold, offsets in enumerate((early, late)):
            found = [_offset(self._zone, time, fold) for time in times.tolist()]
            offsets[changing] = np.array(found, np.int64)[rows]
        return early, late


def _second_pass(clocks: list[int], newest_first: bool) -> list[bool]:
    """Which of a series' readings in a repeated hour came after the clocks went back."""
    sign = -1 if newest_first else 1
    turns = [i for i, (a, b) in enumerate(pairwise(clocks), 1) if sign * (b - a) <= 0]
    if len(turns) == 1:
        return [(i >= turns[0]) != newest_first for i in range(len(clocks))]
    # Sorted by clock, or shuffled: each time's second showing is the second pass.
    counts, totals, passes = Counter[int](), Counter(clocks), []
    for clock in clocks:
        passes.append(totals[clock] > 1 and (counts[clock] % 2 == 1) != newest_first)
        counts[clock] += 1
    return passes
