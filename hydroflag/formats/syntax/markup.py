"""XML, an element at a time. Nothing is fetched, and no entity is expanded."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from hydroflag.formats.syntax import text
from hydroflag.formats.syntax.source import Source
from hydroflag.schemas.errors import UnreadableError

MAX_DEPTH = 200
_MAX_HELD = 5_000_000  # elements of a document that is held in memory
_SLICE = 1 << 20
# Logger software writes `Smith & Co` as it was typed. One at a piece's end may start a reference.
_BARE_AMPERSAND = re.compile(r"&(?![\w#]{0,40}(?:;|\Z))")


@dataclass(slots=True)
class Element:
    """An XML element. Its names have no namespace prefix, since every service picks its own."""

    name: str
    attributes: dict[str, str]
    parent: "Element | None"
    line: int
    depth: int
    parts: list[str] = field(default_factory=list)
    has_children: bool = False

    @property
    def text(self) -> str:
        return "".join(self.parts).strip()

    def within(self, *names: str) -> "Element | None":
        above = self.parent
        while above and above.name not in names:
            above = above.parent
        return above


class _Builder:
    def __init__(self) -> None:
        from xml.parsers import expat

        self.closed: list[Element] = []
        self._open: Element | None = None
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text
        self.parser.StartDoctypeDeclHandler = self._refuse

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        line, depth = self.parser.CurrentLineNumber, self._open.depth + 1 if self._open else 1
        if depth > MAX_DEPTH:
            raise UnreadableError(f"the XML is nested more than {MAX_DEPTH} deep", line)
        local = {key.rpartition(":")[2]: value.strip() for key, value in attributes.items()}
        if self._open:
            self._open.has_children = True
        self._open = Element(name.rpartition(":")[2], local, self._open, line, depth)

    def _end(self, _: str) -> None:
        if self._open:
            self.closed.append(self._open)
            self._open = self._open.parent

    def _text(self, part: str) -> None:
        if self._open and (self._open.parts or not part.isspace()):
            self._open.parts.append(part)

    def _refuse(self, *_: object) -> None:
        reason = "the XML has a DOCTYPE, which could define entities; remove it"
        raise UnreadableError(reason, self.parser.CurrentLineNumber)


def as_objects(source: Source) -> Any:
    """The document as JSON would have it. An element's own text is its `value`.

    An element that repeats anywhere is a list everywhere, so that like parts have one shape.
    """
    children: dict[int, dict[str, list[Any]]] = {}  # of the open elements, by depth
    node: Any = None
    repeating, lone = set(), []
    for number, element in enumerate(elements(source)):
        if number == _MAX_HELD:
            raise UnreadableError(
                f"the XML has over {_MAX_HELD:,} elements; ask for shorter periods"
            )
        inner = children.pop(element.depth, {}).items()
        node = element.attributes | {name: own if own[1:] else own[0] for name, own in inner}
        node = node | {"value": element.text} if node and element.text else node or element.text
        repeating |= {(element.name, name) for name, own in inner if own[1:]}
        lone += [(element.name, name, node) for name, _ in inner if isinstance(node[name], dict)]
        children.setdefault(element.depth - 1, {}).setdefault(element.name, []).append(node)
    for parent, name, holder in lone:
        holder[name] = [holder[name]] if (parent, name) in repeating else holder[name]
    return node


def elements(source: Source) -> Iterator[Element]:
    """Each element as it closes, so children come before their parent."""
    from xml.parsers.expat import ErrorString, ExpatError

    builder, waiting = _Builder(), 0
    try:
        for number, piece in enumerate(source.pieces()):
            piece = _BARE_AMPERSAND.sub("&amp;", piece if number else piece.lstrip())
            for start in range(0, len(piece), _SLICE):
                builder.parser.Parse(piece[start : start + _SLICE], False)
                waiting = 0 if builder.closed else waiting + _SLICE
                if waiting > text.MAX_LINE_BYTES:
                    raise UnreadableError(f"an XML element is over {text.MAX_LINE_BYTES >> 20} MB")
                yield from builder.closed
                builder.closed.clear()
        builder.parser.Parse("", True)
    except ExpatError as error:
        yield from builder.closed
        reason = f"the XML is cut short or damaged ({ErrorString(error.code)})"
        raise UnreadableError(reason, error.lineno) from None
    yield from builder.closed
