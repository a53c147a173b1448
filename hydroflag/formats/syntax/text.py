"""Bytes to blocks of whole lines: unpacked, in UTF-8, each line ending in one newline."""

import codecs
import gzip
import string
import zlib
from collections.abc import Iterator
from io import IncrementalNewlineDecoder
from typing import BinaryIO, NamedTuple

import numpy as np
from charset_normalizer import CharsetMatches, from_bytes

from hydroflag.schemas.errors import NoTableError, UnreadableError

BLOCK_BYTES = 8 << 20
MAX_LINE_BYTES = 64 << 20
CACHED_BYTES = 1 << 17  # what the processor's cache holds through several passes
_HEAD_BYTES = 1 << 16
_PADDING = b"\x1a\x00"  # DOS's end-of-file mark, and what a logger fills its last sector with
GZIP = b"\x1f\x8b"
NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
GZIP_ERRORS = (EOFError, zlib.error, gzip.BadGzipFile)
# Readings pack 5 to 60 times. Deflate's own limit, which only a made-up file nears, is 1,030.
MAX_PACKING = 300
ALWAYS_UNPACKED = 32 << 20
TOO_PACKED = (
    f"the file unpacks to over {MAX_PACKING} times its size; if it is sound, unpack it first"
)

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]
_OTHER_ENCODINGS = ["cp932", "gb18030", "cp949", "cp950", "cp1250", "cp1251"]
_PLAIN = string.printable.encode()
_ZEROS = bytes(8)  # a power cut leaves a run of them in a logger's file
_OTHER_FORMATS = {
    b"%PDF": "a PDF document, not a table",
    b"\xfd7zXZ": "packed with xz; unpack it first, or use gzip",
    b"BZh91AY": "packed with bzip2; unpack it first, or use gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it first, or use gzip",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it first, or use zip",
    b'"TOB': "a Campbell binary table; convert it to TOA5",
}


class TextBlock(NamedTuple):
    data: bytes
    first_line: int
    line_count: int
    notices: tuple[str, ...] = ()


class _Cursor:
    """A position of its own in a stream, so that two passes over it can be interleaved."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._position = 0

    def seek(self, position: int, /) -> None:
        self._position = position

    def tell(self) -> int:
        return self._position

    def read(self, size: int, /) -> bytes:
        if self._stream.tell() != self._position:
            self._stream.seek(self._position)
        data = self._stream.read(size)
        self._position += len(data)
        return data


def first_bytes(stream: BinaryIO, size: int) -> bytes:
    cursor, data = _Cursor(stream), b""
    while len(data) < size and (more := cursor.read(size - len(data))):
        data += more
    return data


def encoding_of(stream: BinaryIO) -> str:
    """The encoding that the first block is in."""
    try:
        start = next(_unpacked(stream), b"")
    except GZIP_ERRORS as error:
        raise damaged_gzip(error) from None
    for signature, description in _OTHER_FORMATS.items():
        if start.startswith(signature):
            refusal = NoTableError if signature == b"%PDF" else UnreadableError
            raise refusal(f"the file is {description}")
    if len(start) < CACHED_BYTES and not start.translate(None, _PLAIN):
        return "utf_8"
    if len(start) >= BLOCK_BYTES:  # the block may end inside a character
        start = start[: next((n for n in range(len(start), 0, -2) if start[n - 1] < 128), 0)]
    matches = from_bytes(start.replace(_ZEROS, b""), cp_isolation=_ENCODINGS, threshold=100)
    if not (encoding := _preferred(matches, has_zeros=b"\0" in start)):
        likely = from_bytes(start[:_HEAD_BYTES], cp_isolation=_OTHER_ENCODINGS).best()
        raise NoTableError(
            "the file is binary, or is text in another encoding than UTF-8, UTF-16 or"
            " Windows-1252, which --encoding can name",
            encoding=likely.encoding if likely else "WHICH",
        )
    return encoding


def _preferred(matches: CharsetMatches, has_zeros: bool) -> str | None:
    """Choose UTF-16 if it ranks first, then UTF-8 if the text is valid in it, then Windows-1252.

    The library ranks by likeness to prose, which `≤` among numbers lacks.
    """
    if has_zeros and (best := matches.best()) and "utf_16" in best.encoding:
        return best.encoding
    fitting = {m.encoding for m in matches if m.encoding == "utf_8" or m.chaos < 1}
    return next((name for name in ("utf_8", "cp1252") if name in fitting), None)


def text_blocks(stream: BinaryIO, encoding: str) -> Iterator[TextBlock]:
    """The text in blocks of whole lines. A source that is cut short raises after the last."""
    line, rest = 1, b""
    try:
        for piece in _with_whole_end(_recoded(stream, encoding)):
            if end := piece.rfind(b"\n") + 1:
                block = _block(b"".join((rest, memoryview(piece)[:end])), line, encoding)
                line, rest = line + block.line_count, b""
                yield block
            rest += piece[end:]
            if len(rest) > MAX_LINE_BYTES:
                raise UnreadableError(f"a line is longer than {MAX_LINE_BYTES >> 20} MB", line)
    except GZIP_ERRORS as error:
        raise damaged_gzip(error, line) from None
    if rest := rest.rstrip(_PADDING):
        yield _block(rest + b"\n", line, encoding)


def _with_whole_end(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Join a short last piece to the one before, which shows whether a clock's `15` is 00:15."""
    held = b""
    try:
        for piece in pieces:
            if held and len(piece) > BLOCK_BYTES // 64:
                yield held
                held = b""
            held += piece
    except (UnreadableError, *GZIP_ERRORS):
        yield held
        raise
    held = held.rstrip(_PADDING)
    yield held + b"\n" if held and not held.endswith(b"\n") else held


def text_pieces(stream: BinaryIO, encoding: str, size: int | None = None) -> Iterator[str]:
    """The text with no regard to lines, for a document that may be one long line."""
    try:
        yield from _decoded(stream, encoding, size)
    except GZIP_ERRORS as error:
        raise damaged_gzip(error) from None


def damaged_gzip(error: Exception, line: int | None = None) -> UnreadableError:
    return UnreadableError(f"the gzip data is cut short or damaged ({error})", line)


def _unpacked(stream: BinaryIO, first: int | None = None) -> Iterator[bytes]:
    """The content in pieces, of which the first is long enough to be recognised."""
    packed = first_bytes(stream, 2) == GZIP
    cursor = _Cursor(stream)
    read = gzip.GzipFile(fileobj=cursor, mode="rb").read1 if packed else cursor.read
    pieces: list[bytes] = []
    size, total, wanted = 0, 0, first or max(BLOCK_BYTES, _HEAD_BYTES)
    try:
        while piece := read(min(wanted - size, 1 << 18) if packed else wanted - size):
            pieces.append(piece)
            size, total = size + len(piece), total + len(piece)
            if total > max(ALWAYS_UNPACKED, MAX_PACKING * cursor.tell()):
                raise UnreadableError(TOO_PACKED)
            if size >= wanted:
                yield b"".join(pieces)
                pieces, size, wanted = [], 0, BLOCK_BYTES
    except EOFError:
        # What precedes a cut is sound. What precedes other damage may not be, and is dropped.
        if pieces:
            yield b"".join(pieces)
        raise
    if pieces:
        yield b"".join(pieces)


def _decoder(encoding: str) -> IncrementalNewlineDecoder:
    return IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), True)


def _recoded(stream: BinaryIO, encoding: str) -> Iterator[bytes]:
    """Yield the content as UTF-8. Pieces that would not change skip decoding, for speed."""
    decoder = _decoder(encoding)
    for piece in _unpacked(stream):
        same = encoding == "utf_8" and piece.isascii() and b"\r" not in piece
        unchanged = same and decoder.getstate() == (b"", 0)
        yield piece if unchanged else decoder.decode(piece).replace("\ufeff", "").encode()
    yield decoder.decode(b"", final=True).encode()


def _decoded(stream: BinaryIO, encoding: str, first: int | None = None) -> Iterator[str]:
    decoder = _decoder(encoding)
    for piece in _unpacked(stream, first):
        yield decoder.decode(piece).replace("\ufeff", "")
    yield decoder.decode(b"", final=True)


def _block(data: bytes, first_line: int, encoding: str) -> TextBlock:
    notices = ("Text that is not UTF-8 was read as Windows-1252.",) * (encoding == "cp1252")
    if b"\xef" in data and "\ufffd".encode() in data:
        notices += (f"Bytes that are not {encoding} were replaced; --encoding names another.",)
    whole = np.frombuffer(data, np.uint8)
    parts = (whole[start : start + CACHED_BYTES] for start in range(0, len(whole), CACHED_BYTES))
    lines = sum(int(np.count_nonzero(part == ord("\n"))) for part in parts)
    return TextBlock(data, first_line, lines, notices)
