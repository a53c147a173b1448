"""Cells of any type as text, and the conversions between Arrow and numpy that readers share."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import date, time
from functools import cache
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hydroflag.schemas import columns
from hydroflag.schemas.readings import TEXT

DITTO_MARKS = {"-do-", "-Do-", "-DO-", "ditto", "idem", "〃", '"', "''"}


def cell_text(cell: object) -> str | None:
    """Text that reads back as the same value. A whole number has no `.0`: it may be an id."""
    if cell is None or isinstance(cell, str):
        return cell
    if isinstance(cell, float | np.floating):
        number = float(cell)
        return None if math.isnan(number) else repr(number).removesuffix(".0")
    if cell is pd.NA or cell is pd.NaT:
        return None
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, list | tuple):
        return "[" + ", ".join(map(str, cell)) + "]"
    return str(cell)


def valid_text(text: str) -> str:
    """Replace lone surrogates, which JSON and file names can hold but Arrow cannot."""
    return text.encode(errors="replace").decode()


def text_array(cells: Iterable[object]) -> pa.Array:
    texts = [cell_text(cell) for cell in cells]
    try:
        return pa.array(texts, pa.string())
    except UnicodeError:
        return pa.array([text and valid_text(text) for text in texts], pa.string())


def plain_column(column: pa.Array) -> pa.Array:
    """A typed column as one of: string, integer, float64, timestamp."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return plain_column(column.dictionary_decode())
    if pa.types.is_floating(kind):
        return column.cast(pa.float64())
    if pa.types.is_integer(kind) or pa.types.is_timestamp(kind):
        return column
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        return text_array(column.to_pylist())


@cache
def arrow_knows(zone: str | None) -> bool:
    """Whether Arrow knows a time zone. On Windows it may know none; Python does, but is slower."""
    try:
        pa.array([0], pa.timestamp("s", zone)).cast(pa.string())
    except pa.ArrowInvalid:
        return False
    return True


def as_strings(column: pa.Array) -> pa.Array:
    """Trimmed text, with "" for a blank."""
    if pa.types.is_timestamp(column.type) and not arrow_knows(column.type.tz):
        column = pa.array(column.to_pandas().astype("string"))
    if pa.types.is_floating(column.type):
        column = text_array(column.to_pylist())
    texts = pc.utf8_trim_whitespace(column if column.type == pa.string() else column.cast("string"))
    return texts.fill_null("") if texts.null_count else texts


def distinct(column: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The different cells, and which of them each row holds. Slow work is done once for each."""
    if pa.types.is_dictionary(column.type):  # some of its cells may be in no row
        if not column.null_count:
            return column.dictionary, column.indices.to_numpy()
        column = column.dictionary_decode()
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    return encoded.dictionary, encoded.indices.to_numpy()


def as_codes(column: pa.Array) -> pa.DictionaryArray:
    """Trimmed text from a column of ids or codes, with null for a blank."""
    cells, rows = distinct(column)
    texts = as_strings(cells).to_pylist()
    # `="0417"` is how exports keep a spreadsheet from dropping the zero.
    texts = [text[2:-1] if re.fullmatch(r'="\d+"', text) else text for text in texts]
    return spread(list(map(as_it_looks, texts)), rows)


def as_it_looks(name: str) -> str:
    """Normalise a name's accents and spaces, so that names which look the same are the same."""
    return normalize("NFC", name).replace("\xa0", " ")


def spread(texts: Sequence[str | None], rows: np.ndarray) -> pa.DictionaryArray:
    """`texts[row]` for each of `rows`, with null for a blank."""
    words: dict[str, int] = {}
    places = [words.setdefault(text, len(words)) if text else -1 for text in texts]
    if not words:
        return repeated(None, len(rows))
    codes = np.array(places, np.int32).take(rows) if len(words) < len(texts) else rows
    valid = codes >= 0 if -1 in places else None
    return columns.texts(np.maximum(codes, 0, dtype=np.int32), valid, list(words))


def repeated(text: str | None, rows: int) -> pa.DictionaryArray:
    """A column of one text, or of nulls for a blank."""
    return columns.constant(text, rows) if text else pa.nulls(rows, TEXT)


def joined_codes(parts: Sequence[pa.DictionaryArray], rows: int) -> pa.DictionaryArray:
    """Each row's codes with spaces between them, leaving out the blanks."""
    if len(parts) < 2:
        return parts[0] if parts else repeated(None, rows)
    joined = parts[0].dictionary_decode()
    for part in parts[1:]:
        codes = part.dictionary_decode()
        joined = pc.coalesce(pc.binary_join_element_wise(joined, codes, " "), joined, codes)
    return joined.dictionary_encode()


def as_numpy(column: pa.Array) -> np.ndarray:
    return column.to_numpy(zero_copy_only=False)


def matches(column: pa.Array, pattern: str) -> np.ndarray:
    found = pc.match_substring_regex(column, pattern)
    return as_numpy(found.fill_null(False) if found.null_count else found)


def quoted(text: object) -> str:
    """A cell or a name, short enough for a message."""
    shown = str(text)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 12} more" if len(names) > 12 else ""
    return ", ".join(map(quoted, names[:12])) + more
