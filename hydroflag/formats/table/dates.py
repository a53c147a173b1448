"""The date in a timestamp, in each order that its numbers could be meant."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import NamedTuple

ORDERS = ("dayfirst", "monthfirst", "yearfirst")

_MONTH_NAMES = (
    "january januar janvier januari enero ene janv gennaio gen janeiro",
    "february februar février februari febrero févr fév fev febbraio fevereiro",
    "march märz mär mrz mars maart mrt marzo março",
    "april avril abril abr avr aprile",
    "may mai mei mayo maj maggio mag maio",
    "june juni juin junio giugno giu junho",
    "july juli juillet julio juil luglio lug julho",
    "august août augustus agosto ago",
    "september sept septembre septiembre settembre set setembro",
    "october oktober okt octobre octubre ottobre ott outubro out",
    "november novembre noviembre novembro",
    "december dezember dez décembre diciembre dic déc dicembre dezembro",
)
_MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in (names[:3], *names.split())
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_BEFORE_CLOCK = re.compile(r"(?<=\d)(t|_|:|\.?,?( at| -)?)$")
_NUMERIC = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})", re.ASCII)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)", re.ASCII)
_EAST_ASIAN = re.compile(r"(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일]", re.ASCII)
_NAME, _GAP, _DAY = r"(?P<month>[^\W\d_]{3,9})", r"[-/., ]*", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAMED = (
    re.compile(rf"{_DAY}{_GAP}{_NAME}{_GAP}(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"{_NAME}{_GAP}{_DAY}[-/., ]+(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"(?P<year>\d{{4}}){_GAP}{_NAME}{_GAP}{_DAY}"),
)
_YEAR, _MONTH = r"(?P<year>(?:1[7-9]|2[01])\d\d)", r"(?P<month>0?[1-9]|1[0-2])"
# Not `2024.10`, which may be a decimal year, nor `Jan-24`, which may be a day.
_MONTHLY = (
    re.compile(rf"{_YEAR}(?:[-/]|-?m){_MONTH}"),
    re.compile(rf"{_MONTH}[-/]{_YEAR}"),
    re.compile(rf"{_NAME}{_GAP}{_YEAR}"),
    re.compile(rf"{_YEAR}{_GAP}{_NAME}"),
)
_DATE_LIKE = re.compile(
    r"(?<![\d.])(\d{1,4}([-/.])\d\d?\2\d{1,4}(?![\d.])|\d{8}T\d|\d{4}[年년] ?\d"
    r"|\d{4}[-/. ]?[a-z]{3}[-/. ]?\d\d\b"
    r"|\d\d?[-/. ]*[a-zäçéû]{3,9}[-/., ]*\d{2,4}\b)|\b[a-z]{3,9}\.? \d\d?,? \d{4}\b",
    re.IGNORECASE,
)
BARE_DIGITS = (
    r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([ T/_:-]?[0-2]\d(:?[0-5]\d){0,2})?"
)
SINCE = re.compile(
    r"(?i)(second|minute|hour|day)s[ ._]since[ ._](\d{4}[-/ ._]\d\d?[-/ ._]\d\d?"
    r"(?:[ T]\d\d?:\d\d[\d:.]*(?: ?(?:Z|UTC|[+-]\d\d:?\d\d)\b)?)?)"
)
_BARE_DIGITS = re.compile(BARE_DIGITS)
_EPOCH = date(1970, 1, 1).toordinal()


class Date(NamedTuple):
    days: tuple[int | None, ...]  # since 1970, for each of ORDERS; None where there is no such day
    short_year: bool = False


NO_DATE = Date((None,) * len(ORDERS))


def looks_like_date(text: str) -> bool:
    """A quick test for telling rows from headings."""
    match = _DATE_LIKE.search(text[:60])
    if match is None or match.start() > 16:
        return False
    word = re.search(r"[^\W\d_]{3,}", match[0])
    return word is None or word[0].lower() in _MONTHS


def looks_like_time(text: str) -> bool:
    """Whether a cell of a row could be its time: a date, a month, or a date in bare digits."""
    if text.replace(".", "", 1).isdigit():
        return _BARE_DIGITS.fullmatch(text) is not None
    return bool(looks_like_date(text) or _BARE_DIGITS.fullmatch(text) or month_start(text))


def order_in_heading(heading: str) -> str | None:
    """The order that a heading such as `Date (dd/mm/yyyy)` shows."""
    if re.search(r"\byy?[-/.]mm?[-/.]d", heading.lower()):
        return "yearfirst"
    match = re.search(r"\b(?:(d+|tt|jj|gg)[-/.]m+|m+[-/.]d+)[-/.](?:y|jj|aa)", heading.lower())
    return match and ("dayfirst" if match[1] else "monthfirst")


def shown_orders(dates: Iterable[str]) -> set[str | None]:
    """The orders that these dates show, by a day past the 12th."""
    days = (parse_date(text).days[:2] for text in dates)
    return {ORDERS[own[0] is None] for own in days if own.count(None) == 1}


def digits_in_heading(heading: str) -> str:
    """The strptime pattern of a heading such as `MMDDYY`, for dates with no separators."""
    match = re.search(
        r"(?<![a-z])(yymmdd|(?:ddmm|mmdd)(?:yy){1,2}|yyyymm)(?![a-z])", heading.lower()
    )
    codes = {"yyyy": "%Y", "yy": "%y", "mm": "%m", "dd": "%d"}
    return re.sub("|".join(codes), lambda part: codes[part[0]], match[1]) if match else ""


def month_start(text: str) -> str | None:
    """The first day, in ISO 8601, if the text names a month and no day."""
    text = text[:60].strip().lower()
    for pattern in _MONTHLY:
        if match := pattern.fullmatch(text):
            written = match["month"]
            month = int(written) if written.isdecimal() else _MONTHS.get(written)
            return f"{match['year']}-{month:02}-01" if month else None
    return None


@lru_cache(maxsize=1 << 14)
def parse_date(text: str) -> Date:
    text = _BEFORE_CLOCK.sub("", _WEEKDAY.sub("", " ".join(text.lower().split())))
    if match := _COMPACT.fullmatch(text) or _EAST_ASIAN.fullmatch(text):
        return _certain(match[1], int(match[2]), match[3])
    if match := _NUMERIC.fullmatch(text):
        first, _, second, third = match.groups()
        if len(first) == 4 and len(third) <= 2:
            return _certain(first, int(second), third)
        if len(first) <= 2 and len(third) in (2, 4):
            short = len(third) == 2
            days = (
                _days(third, int(second), first),
                _days(third, int(first), second),
                _days(first, int(second), third) if short and len(first) == 2 else None,
            )
            return Date(days, short)
    for pattern in _NAMED:
        if (match := pattern.fullmatch(text)) and match["month"] in _MONTHS:
            return _certain(match["year"], _MONTHS[match["month"]], match["day"])
    return NO_DATE


def _certain(year: str, month: int, day: str) -> Date:
    return Date((_days(year, month, day),) * len(ORDERS), len(year) == 2)


def _days(year: str, month: int, day: str) -> int | None:
    number = int(year)
    if len(year) == 2:
        number += 2000 if number < 50 else 1900
    try:
        return date(number, month, int(day)).toordinal() - _EPOCH
    except ValueError:
        return None
