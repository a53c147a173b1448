"""What a user can state about a table that hydroflag would otherwise have to work out."""

import re
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from hydroflag.schemas.fields import Name, Names, Strict
from hydroflag.schemas.times import parse_duration, parse_zone

SEPARATOR_NAMES = {"tab": "\t", "space": " "}


def _zone(text: str) -> str:
    parse_zone(text)
    return text


def _encoding(name: str) -> str:
    try:
        b"\0\0\0\0".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding; write it like utf-8 or cp1250") from None
    return name


def _separator(given: str) -> str:
    mark = SEPARATOR_NAMES.get(given, given)
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n':
        raise ValueError(f"{given!r} is not a separator; give one character, or tab or space")
    return mark


def _start(given: object) -> str:
    text = str(given)
    try:
        if datetime.fromisoformat(text + "-01-01"[len(text) - 4 :]).tzinfo is None:
            return text
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not a start; write it like 2024, 2024-03-14 or 2024-03-14T06:00")


def _step(text: str) -> str:
    if parse_duration(text) <= 0:
        raise ValueError("a step must be longer than 0")
    return text


def _listed(given: object) -> object:
    return given if isinstance(given, list | tuple) else [given]


Zone = Annotated[str, AfterValidator(_zone)]
Encoding = Annotated[str, AfterValidator(_encoding)]
DateOrder = Literal["dayfirst", "monthfirst", "yearfirst"]
DecimalMark = Literal["point", "comma"]
Heading = Annotated[Name, BeforeValidator(lambda x: str(x) if type(x) is int else x)]


class _Sparse(Strict):
    """A record that is written out without the keys that were left at their defaults."""

    @model_serializer(mode="wrap")
    def _without_defaults(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        fields = type(self).model_fields
        return {k: v for k, v in dump(self).items() if getattr(self, k) != fields[k].default}


class Columns(_Sparse):
    """The column that has each role: its heading, or its number counting from 1."""

    station: Heading | None = None
    time: Names = ()  # several are joined: a date and a clock, or a year, a month and a day
    variable: Heading | None = None
    value: Names = ()
    unit: Heading | None = None
    flag: Names = ()
    sensor: Heading | None = None  # tells two series of one variable apart
    zone: Heading | None = None
    ignore: Names = ()

    def headings(self) -> list[tuple[str, str]]:
        """Each role that is given, with each of its headings."""
        given = ((role, getattr(self, role)) for role in Columns.model_fields)
        return [
            (role, heading)
            for role, own in given
            for heading in ((own,) if isinstance(own, str) else own or ())
        ]


class StatedLayout(_Sparse):
    """How a table is laid out. Whatever is left out is worked out as usual."""

    header: Annotated[int, Field(ge=0)] | None = None  # its line; 0 if there is none
    first_row: Annotated[int, Field(ge=1)] | None = None
    last_row: Annotated[int, Field(ge=1)] | None = None
    separator: Annotated[str, AfterValidator(_separator)] | None = None
    widths: tuple[Annotated[int, Field(ge=1)], ...] = ()  # of each column, in place of a separator
    encoding: Encoding | None = None
    names: tuple[str, ...] = ()  # one for each column, in place of the header's
    columns: Columns = Columns()
    fill_down: Names = ()  # the columns in which a blank stands for the cell above it
    time_format: Name | None = None  # as for strptime, with spaces between several columns
    # For times that lack their year or date, or that count from a start.
    start: Annotated[str, BeforeValidator(_start)] | None = None
    step: Annotated[str, AfterValidator(_step)] | None = None  # of one count, or else of one row
    timezone: Zone | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    no_data: Annotated[tuple[float, ...], BeforeValidator(_listed)] = ()

    @model_validator(mode="after")
    def _steps_from_a_start(self) -> Self:
        if self.step and not self.start:
            raise ValueError("`step` needs a `start` to count from")
        return self

    def as_yaml(self, file: str, one_line: bool = False) -> str:
        """A configuration that states this layout for files of that name."""
        import yaml

        layout = self.model_dump(mode="json")
        if name := {mark: name for name, mark in SEPARATOR_NAMES.items()}.get(self.separator or ""):
            layout["separator"] = name
        rule = {"files": re.sub(r"[\[\]{}]", "?", file), "layout": layout}
        style = True if one_line else None
        options: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "width": 10**6}
        return str(yaml.safe_dump({"sources": [rule]}, default_flow_style=style, **options)).strip()
