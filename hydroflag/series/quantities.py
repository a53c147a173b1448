"""What a variable measures, told from its name or unit, and what nature allows for it."""

import math
import re
from functools import lru_cache

from hydroflag.schemas.quantity_names import plain_words, quantity_named
from hydroflag.schemas.settings import Quantity
from hydroflag.series.units import usual_spelling

# Units that only one quantity has, as `usual_spelling` gives them.
_UNITS: dict[Quantity, str] = {
    "turbidity": "ntu fnu ftu ntru",
    "conductivity": "us/cm ms/cm ms/m ds/m",
    "flow": "m3/s ft3/s l/s Ml/d",
    "salinity": "psu",
    "pressure": "hpa mbar mmhg inhg",
}
_BY_UNIT = {unit: quantity for quantity, units in _UNITS.items() for unit in units.split()}
_RUNNING = {"cumulative", "cumul", "cum", "accumulated", "accum", "totaliser", "totalizer"}
_ELECTRICAL_UNITS = ("mv", "v", "volt", "volts", "ma")

_DERIVED = r"\bm?v\b|volt|diff|change|delta|dev|anomal|error|offset|rate|log\b"
_STATISTIC = re.compile(rf"{_DERIVED}|resid|\b(sd|std|var|range|slope|corr|correction|drift)\b")
# `Streamflow, ft³/s`, `Stage: Backup` and USGS's `236032_00060_00003`, but not `pH, mV`.
_AGENCY_DETAIL = re.compile(
    r"^(?:\d+_)??(00\d{3}|[67]\d{4})(?:_0000[1-38])?$"
    rf"|^([^,:]*)[,:] (?!.*(?:{_DERIVED})).*",
    re.IGNORECASE,
)

_LIMITS: dict[Quantity, tuple[float, float]] = {
    "turbidity": (0, math.inf),
    "conductivity": (0, math.inf),
    "ph": (0, 14),
    "dissolved_oxygen": (0, math.inf),
    "salinity": (0, math.inf),
    "concentration": (0, math.inf),
    "rainfall": (0, math.inf),
    "temperature": (-459.67, math.inf),  # absolute zero in the scale that goes lowest
}
# Wide enough for a probe frozen in ice or lying in a hot spring.
_TEMPERATURE_LIMITS = {"c": (-60.0, 100.0), "f": (-76.0, 212.0), "k": (213.15, 373.15)}


@lru_cache(maxsize=4096)
def recognise(variable: str, unit: str | None = None) -> Quantity:
    """Tell a variable's quantity by its name, or else its unit. A raw signal is `other`."""
    spelt = usual_spelling(unit or "")
    if spelt in _ELECTRICAL_UNITS:
        return "other"
    if _RUNNING.intersection(plain_words(variable)) and not _STATISTIC.search(variable.lower()):
        return "total"
    if named := quantity_named(_AGENCY_DETAIL.sub(r"\1\2", variable)):
        return named
    if _STATISTIC.search(" ".join(plain_words(variable))):
        return "other"
    ending = usual_spelling(re.split(r"[ _.]", variable)[-1])
    return _BY_UNIT.get(spelt or ending, "other")


def heaviest_rain(unit: str | None, hours: float) -> float:
    """Return 1.2 times the world's record rain: 422 mm * hours ** 0.475 (Jennings 1950)."""
    millimetres = {"mm": 1.0, "cm": 10.0, "in": 25.4}.get(usual_spelling(unit or ""))
    return round(1.2 * 422 * hours**0.475 / millimetres, 1) if millimetres else math.inf


def possible_range(quantity: Quantity, unit: str | None) -> tuple[float, float]:
    """Return the least and greatest value that nature allows. No limit rests on a guessed unit."""
    if quantity == "temperature" and unit:
        scale = re.sub(r"degrees?|deg|elsius|ahrenheit|elvin|[°º\s_.]", "", unit.lower())
        if scale in _TEMPERATURE_LIMITS:
            return _TEMPERATURE_LIMITS[scale]
    return _LIMITS.get(quantity, (-math.inf, math.inf))
