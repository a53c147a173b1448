"""The names that records give to each quantity."""

import re
import unicodedata
from functools import lru_cache

from hydroflag.schemas.settings import Quantity

# Without spaces or accents; in English, German, Dutch, French and Spanish, and as USGS codes.
_NAMES: dict[Quantity, str] = {
    "turbidity": """turbidity turb tur turbid trubung truebung troebelheid turbidite turbidez
        63680 00076""",
    "conductivity": """conductivity conductance cond spcond speccond spcon spc ec ec25 cond25
        leitfahigkeit leitfaehigkeit geleidbaarheid egv conductivite conductividad 00094 00095""",
    "level": """level lvl wl stage stageheight height gageheight gaugeheight gageht depth elevation
        waterlevel riverlevel wasserstand pegel waterstand waterhoogte niveau hauteur nivel
        00065 00062 62614 62615 63160""",
    "flow": """flow discharge streamflow flowrate q abfluss durchfluss afvoer debiet debit caudal
        00060 00061 72137""",
    "head": """head groundwaterlevel groundwaterhead groundwaterelevation gwlevel gwl swl depthto
        dtw dbns watertable piezometrichead piezometriclevel hydraulichead grundwasserstand
        grondwaterstand stijghoogte 72019 62610 62611""",
    "temperature": """temperature temp wtemp watertemp temperatur wassertemperatur temperatuur
        watertemperatuur temperatura 00010 00011""",
    "ph": "ph phwert 00400",
    "dissolved_oxygen": """dissolvedoxygen oxygen do odo rdo o2 dissolvedo2 dosat dopct sauerstoff
        zuurstof oxygenedissous oxigenodisuelto 00300 00301""",
    "salinity": "salinity sal salzgehalt saliniteit salinite salinidad 00480",
    "concentration": """nitrate nitraten no3 no3n nh4 phosphate ammonium chloride chlorine toc doc
        tss tds ssc suspendedsolids totalsuspendedsolids suspendedsediment 99133""",
    "rainfall": """rain rainfall precipitation precip prcp niederschlag neerslag pluie lluvia
        precipitacion 00045""",
    "pressure": """baro barometer barometricpressure baropressure airpressure bp
        atmosphericpressure atmpressure luftdruck luchtdruk 00025""",
}
_BY_NAME = {name: quantity for quantity, names in _NAMES.items() for name in names.split()}

# Words that leave the quantity as it is. Any other word (`ph_mv`, `battery_level`, `turb_change`)
# makes the variable unknown, since a wrong guess would condemn good readings.
_NEUTRAL_WORDS = """water river stream creek lake course surface specific actual electrical raw
    value avg average mean med median min max daily hourly inst instantaneous obs observed
    measured corrected sensor probe sonde exo ysi conc concen concentration saturation percent
    ntu fnu us ms cm uscm mscm m mm ft feet metres meters c f degc degf deg celsius mg l mgl ppm
    pct sat psu ppt cfs cumecs m3s s maod mahd aod ahd mld"""
_NEUTRAL = frozenset(_NEUTRAL_WORDS.split())


def plain_words(text: str) -> list[str]:
    """Split a name into words in lower case, without accents."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)
    plain = unicodedata.normalize("NFKD", spaced).lower().replace("μ", "u")
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))


@lru_cache(maxsize=4096)
def quantity_named(text: str) -> Quantity | None:
    """The quantity that a text names, if it says nothing else."""
    words = plain_words(text)
    telling = [word for word in words if word not in _NEUTRAL and not re.fullmatch(r"\d\d?", word)]
    # A logger numbers its sensors: `temp2`, `Salinity600B`.
    unnumbered = [
        re.sub(r"(?<=[a-z]{3})\d+[a-z]?$|(?<=^ph)\d+[a-z]?$", "", word) for word in telling
    ]
    spellings = map("".join, (words, telling, [w for w in unnumbered if w not in _NEUTRAL]))
    return next((_BY_NAME[name] for name in spellings if name in _BY_NAME), None)
