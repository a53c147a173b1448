"""Whether a source's dates put the day or the month first."""

import time
from collections.abc import Iterable

import numpy as np

from hydroflag.formats.table.dates import ORDERS
from hydroflag.formats.table.stamps import NO_TIME
from hydroflag.schemas.times import DAY, SECOND

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = range(len(ORDERS))
NO_EVIDENCE = "nothing shows whether the dates have the day or the month first"
YEAR_OR_DAY = "nothing shows whether the dates start or end with their year"
SWAPPED_BACK = (
    "Dates up to the 12th had day and month swapped, as by a spreadsheet; they were swapped back."
)
_SAMPLE = 1_000_000


def settle_order(all_clocks: Iterable[np.ndarray]) -> tuple[int | None, str]:
    """Settle the order of day and month. Return it with a notice, or None with the reason."""
    impossible = np.zeros(len(ORDERS), int)
    sample = np.empty((len(ORDERS), 0), np.int64)
    differ = False
    for clocks in all_clocks:
        clocks = np.broadcast_to(clocks, (len(ORDERS), clocks.shape[1]))
        invalid = clocks == NO_TIME
        impossible += (invalid & ~invalid[:YEAR_FIRST].all(axis=0)).sum(axis=1)
        differ |= bool((clocks[DAY_FIRST] != clocks[MONTH_FIRST]).any())
        sample = np.hstack([sample, clocks[:, : _SAMPLE - sample.shape[1]]])
        few, many = sorted(impossible[:YEAR_FIRST])
        if many > 1000 and few == 0:
            break
    few, many = sorted(impossible[:YEAR_FIRST])
    if few > max(1, 0.02 * many) or few == many > 0:
        return None, "some dates can only be day first and others only month first"

    unevenness = [unevenness_of(clocks) for clocks in sample]
    if impossible[YEAR_FIRST] <= few and is_clearly_evener(
        unevenness[YEAR_FIRST], min(unevenness[:2])
    ):
        return YEAR_FIRST, "Dates were read year first, which spaces the times evenly."
    if impossible[YEAR_FIRST] <= few and _year_could_be_first(sample, impossible):
        return None, YEAR_OR_DAY
    if many:
        order = int(np.argmin(impossible[:YEAR_FIRST]))
        # A single date past the 12th may be a slip, if all the others say so.
        if (
            many > 1
            or sample.shape[1] < 10
            or not is_clearly_evener(unevenness[1 - order], unevenness[order])
        ):
            return order, f"Dates were read {_in_words(order)}, as those past the 12th show."
    if not differ:
        return DAY_FIRST, ""
    for order, other in ((DAY_FIRST, MONTH_FIRST), (MONTH_FIRST, DAY_FIRST)):
        if is_clearly_evener(unevenness[order], unevenness[other]):
            return order, f"Dates were read {_in_words(order)}, which spaces the times evenly."
    return None, NO_EVIDENCE


def _year_could_be_first(sample: np.ndarray, impossible: np.ndarray) -> bool:
    """Whether `18/06/20` fits as 2018 too: in the past, and over no longer a period."""
    usual, other = sample[np.argmin(impossible[:YEAR_FIRST])], sample[YEAR_FIRST]
    both = (usual != NO_TIME) & (other != NO_TIME)
    usual, other = usual[both], other[both]
    past = other.max(initial=0) < time.time() * SECOND + DAY
    return bool(past and (usual != other).any() and np.ptp(other) <= np.ptp(usual))


def swapped_back(clocks: np.ndarray) -> np.ndarray | None:
    """Put right the dates whose day and month a spreadsheet swapped, if that orders the rows.

    A spreadsheet set to the other order turns 02/01 into a wrong date, and leaves 13/01 as text.
    """
    if len(clocks) == 1:
        return None
    day, month = clocks[DAY_FIRST], clocks[MONTH_FIRST]
    text = (day == NO_TIME) != (month == NO_TIME)
    if not text.any() or not (text | (day == month)).all():
        return None
    converted = ~text & (day != NO_TIME)
    dates = day[converted].astype("datetime64[us]")
    months = dates.astype("datetime64[M]")
    days, of_day = np.divmod((dates - months).astype(np.int64), DAY)
    if not len(days) or days.max() >= 12:
        return None
    in_year = months.astype(np.int64) % 12
    swapped = clocks.copy()
    starts = (months - in_year + days).astype("datetime64[us]").astype(np.int64)
    swapped[:, converted] = starts + in_year * DAY + of_day
    return swapped if 2 * _reversals(swapped) < _reversals(clocks) else None


def _reversals(clocks: np.ndarray) -> int:
    times = clocks[:YEAR_FIRST].max(axis=0)
    steps = np.diff(times[times != NO_TIME])
    return int(min((steps > 0).sum(), (steps < 0).sum()))


def _in_words(order: int) -> str:
    return ORDERS[order].replace("first", " first")


def unevenness_of(clocks: np.ndarray) -> float:
    """The mean step over the usual step: 1 for even times, about 30 if days became months."""
    steps = np.diff(np.sort(clocks[clocks != NO_TIME]))
    steps = steps[steps > 0]
    if len(steps) < 2:
        return np.inf
    return float(steps.mean() / np.quantile(steps, 0.5, method="lower"))


def is_clearly_evener(unevenness: float, other: float) -> bool:
    """Whether one reading of some times spaces them so much more evenly that it must be right."""
    # A long fine record that crosses one midnight is stretched little, so near-perfect counts too.
    return other < np.inf and (
        (unevenness < 4 and other > 5 * unevenness) or (unevenness < 1.1 and other > 2.5)
    )
