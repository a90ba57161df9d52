"""Turns text in any usual encoding into UTF-8 whose every line ends in a line feed."""

import codecs
import re

from shuffledp_cli.files.code_pages import likely_code_pages
from shuffledp_cli.files.notes import Notes
from shuffledp_cli.files.refusal import RefusalError, show

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_HEAD_BYTES = 65_536
_SAMPLE_CELLS = 2000

_HIGH_BYTE = re.compile(rb"[\x80-\xff]")
_CELL = re.compile(rb'[^\n\r\t,;"]+')
# Tab, line ends, form feed, escape (colour codes) and NUL (padding) do occur in text.
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]")


class UnclearCodePageError(RefusalError):
    """The ASCII in the file is readable, but the rest could mean several things."""


def to_utf8(data: bytes, encoding: str | None, notes: Notes) -> bytes:
    encoding = encoding or _marked_encoding(data)
    if encoding is None:
        _refuse_binary(data[:_HEAD_BYTES])
        encoding = _unmarked_encoding(data, notes)
    if encoding is not None:
        data = _transcode(data, encoding)
    # DOS tools end a file with Ctrl-Z.
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data if data.endswith(b"\n") else data + b"\n"


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero bytes that pair with ASCII, all on one side.
    head = data[:_HEAD_BYTES]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 8, 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _refuse_binary(head: bytes) -> None:
    controls = len(_CONTROL.findall(head))
    if controls > max(2, len(head) / 50) or controls + head.count(0) > len(head) / 2:
        raise RefusalError("this is binary data, not text or Parquet")


def _transcode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        raise RefusalError(
            f"the bytes {show(data[error.start : error.end])} are not valid {encoding}",
            row=_row_after(data[: error.start].decode(encoding, "replace")),
            fix="name the right encoding with --encoding",
        ) from None
    except (LookupError, ValueError):
        raise RefusalError(
            f"{show(encoding)} is not an encoding that can read this file",
            fix="give --encoding a name such as utf-8, utf-16 or cp1252",
        ) from None


def _row_after(text: str) -> int:
    return text.count("\n") + text.count("\r") - text.count("\r\n") + 1


def _unmarked_encoding(data: bytes, notes: Notes) -> str | None:
    """The file's code page, or None if it is UTF-8 already."""
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        return _code_page(data, error.start, notes)
    return None


def _code_page(data: bytes, invalid_at: int, notes: Notes) -> str:
    row = _row_after(data[:invalid_at].decode())
    cells = _cells_beyond_ascii(data, 0)
    example = _cells_beyond_ascii(data, invalid_at, limit=1)[0]
    # Text in a code page is seldom valid UTF-8 by chance, so such a file is damaged UTF-8.
    readable = sum(len(re.findall(r"[^\0-\x7f]", cell.decode(errors="ignore"))) for cell in cells)
    whole = sum(cell.decode(errors="ignore").encode() == cell for cell in cells)
    if whole > len(cells) / 4 or readable > len(_HIGH_BYTE.findall(b"".join(cells))) / 2.5:
        raise UnclearCodePageError(
            f"{show(example)} is not valid UTF-8, though other text in the file is",
            row=row,
            fix="retype it, or name the file's code page with --encoding",
        )
    candidates, is_clear = likely_code_pages(cells)
    readings = [f"{show(example.decode(name, 'replace'))} in {name}" for name in candidates]
    if not is_clear:
        raise UnclearCodePageError(
            f"the text is not UTF-8 and its code page is unclear: it reads {' or '.join(readings)}",
            row=row,
            fix="name the code page with --encoding",
        )
    notes.add(
        f"the file is not UTF-8: row {row} was read as {readings[0]}",
        fix="--encoding overrides this",
    )
    return candidates[0]


def _cells_beyond_ascii(data: bytes, start: int, limit: int = _SAMPLE_CELLS) -> list[bytes]:
    """Distinct cells with bytes above 127. The ASCII around them would drown the evidence."""
    cells: dict[bytes, None] = {}
    for _ in range(limit):
        if not (found := _HIGH_BYTE.search(data, start)):
            break
        window = max(0, found.start() - 200)
        around = _CELL.finditer(data, window, found.start() + 1000)
        cell = next(match for match in around if match.end() > found.start())
        cells[cell.group()] = None
        start = cell.end()
    return list(cells)
