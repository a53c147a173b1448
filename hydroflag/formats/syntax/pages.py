"""A web page's table rows as tab-separated text. Nothing is fetched or run."""

from collections.abc import Iterator
from contextlib import contextmanager
from html.parser import HTMLParser

from hydroflag.formats.syntax import text
from hydroflag.formats.syntax.archives import spooled
from hydroflag.formats.syntax.source import Source
from hydroflag.schemas.errors import UnreadableError


class _Rows(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []
        self.cells: list[list[str]] = []  # of the row that is still open

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag == "tr":
            self.handle_endtag(tag)
        elif tag in ("td", "th"):
            self.cells.append([])

    def handle_endtag(self, tag: str) -> None:
        if tag in ("tr", "table") and self.cells:
            texts = (" ".join("".join(cell).split()).replace('"', "'") for cell in self.cells)
            self.lines.append("\t".join(texts) + "\n")
            self.cells = []

    def handle_data(self, data: str) -> None:
        if self.cells:
            self.cells[-1].append(data)


@contextmanager
def table_in_page(source: Source) -> Iterator[Source]:
    """A line for each row. A page that is cut short raises its error after the whole rows."""
    rows = _Rows()

    def pieces() -> Iterator[bytes]:
        waiting = 0
        for piece in source.pieces():
            rows.feed(piece)
            waiting = 0 if rows.lines else waiting + len(piece)
            if waiting > text.MAX_LINE_BYTES:
                raise UnreadableError(f"a row of the page is over {text.MAX_LINE_BYTES >> 20} MB")
            yield "".join(rows.lines).encode()
            rows.lines.clear()

    with spooled(pieces()) as stream:
        yield Source(stream)
    if rows.cells:
        raise UnreadableError("the page is cut short inside a row", rows.getpos()[0])
