"""Names a table's stations and series by what the file states beside it."""

from dataclasses import replace

from hydroflag.formats.table.cells import quoted, valid_text
from hydroflag.formats.table.chunks import Chunk
from hydroflag.formats.table.declare import named_apart
from hydroflag.formats.table.evidence import (
    holds_text,
)
from hydroflag.formats.table.meaning import Layout
from hydroflag.formats.table.names import (
    STATISTIC,
    is_quantity,
    key_of,
    says_nothing,
    split_unit,
)
from hydroflag.schemas.readings import ReadOptions


def with_facts(chunk: Chunk, layout: Layout, options: ReadOptions) -> Layout:
    """Fill in what the columns leave unsaid from what the file states beside its table."""
    facts, used = chunk.facts, []
    if facts.stations and layout.station is None and layout.variable is None:
        own = []
        for each in layout.series:
            station = "".join(facts.stations[each.column :][:1]) or None
            name = split_unit(chunk.names[each.column])[0]
            own.append(replace(each, station=station, name="value" if name == station else name))
        layout.series, facts = named_apart(own), facts._replace(station="")
        used.append("a station for each column")
    # A station in prose is less sure than the user's, but one in JSON is as good as a column.
    if facts.station and layout.station is None and (chunk.keyed or not options.station):
        layout.station_name = facts.station
        used.append(f"the station {quoted(facts.station)}")
    if facts.zone:
        used.append(f"the zone {quoted(facts.zone)}")
    if facts.variable or facts.unit or facts.sensor:
        measured = [each for each in layout.series if not holds_text(chunk.columns[each.column])]
        bare = [each for each in measured if says_nothing(each.name)]
        # With several quantities, nothing says which of them is meant.
        named = [each for each in measured if is_quantity(each.name)]
        meant = bare if len(measured) == len(bare) else named or bare or measured
        statistics = all(STATISTIC.fullmatch(key_of(each.name)) for each in measured)
        meant = measured if statistics else meant if meant == measured[:1] else []
        meant = meant or [each for each in measured if each.name == facts.variable]
        for place, each in enumerate(layout.series):
            name, unit = each.name, each.unit
            if each in meant and facts.variable and each in bare and layout.variable is None:
                name = facts.variable
                used.append(f"the variable {quoted(name)}")
            elif each in meant and facts.variable and statistics:
                name = f"{facts.variable}: {name}"
            if each in meant and facts.unit and not unit:
                unit = facts.unit
                used.append(f"the unit {quoted(unit)}")
            name = f"{name}: {facts.sensor}" if facts.sensor else name
            layout.series[place] = replace(each, name=valid_text(name), unit=unit)
    if used:
        layout.notices.append(
            f"Beside its table, the file states {', '.join(dict.fromkeys(used))}."
        )
    return layout
