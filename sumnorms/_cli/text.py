"""From a file's bytes to rows of cells: the encoding, the line ends and the delimiter."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from .numbers import is_number

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# From the escape of each byte that is not UTF-8 to its letter. Python's cp1252 lacks five of them.
WINDOWS = {
    0xDC00 + code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(128, 256)
}
NOT_TEXT = {
    b"PK\x03\x04": "a workbook or an archive; save the table as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the table as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
}
# Where two fit equally well the earlier wins: a comma may be part of a number, and a tab may not.
DELIMITERS = ("\t", ";", "|", ",", " ")
# The rows that decide the delimiter, and among which the header is sought.
SAMPLE = 100
# What is left of numbers when a row is cut at the wrong character.
SHRED = re.compile(r'(?=.*[,;|\s])[-+\d.,;|\s"]+')


class Row(NamedTuple):
    """The trimmed cells of a record, and the lines on which it starts and ends."""

    line: int
    cells: list[str]
    last_line: int


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, with ``\\n`` for every line end."""
    for signature, what in NOT_TEXT.items():
        if data.startswith(signature):
            raise ValueError(f"it is {what}")
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), encoding)
    # Without a mark, UTF-16 shows in the zero byte beside each digit and delimiter.
    even, odd = data[::2].count(0), data[1::2].count(0)
    if encoding is None and max(even, odd) > len(data) / 8:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"{encoding!r} is not a text encoding") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
        if encoding is not None:
            raise ValueError(f"line {line} is not valid {encoding}: {error.reason}") from None
        # The code pages agree on digits, so a wrong guess can misspell only a name.
        text = data.decode("utf-8", "surrogateescape").translate(WINDOWS)
        notes.append(f"line {line} is not UTF-8, so such bytes are read as cp1252 (see --encoding)")
    # A mark may recur where files were joined, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    text = re.sub(r"(?<!\r)\r+\n|\r", "\n", text) if "\n" in text else text.replace("\r", "\n")
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise ValueError(f"line {line} holds a zero byte, so this is not a text file")
    return text


def split(text: str, delimiter: str | None) -> tuple[list[Row], str]:
    """The rows that are not blank, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    delimiter = delimiter or max(DELIMITERS, key=lambda each: _fit(text, each))
    return list(_rows(text, delimiter, strict=True)), delimiter


def _fit(text: str, delimiter: str) -> float:
    """How much the first rows look like a table of numbers when cut at `delimiter`."""
    try:
        rows = [row.cells for row in itertools.islice(_rows(text, delimiter, False), SAMPLE)]
    except ValueError:
        return -float("inf")
    if not any(len(row) > 1 for row in rows):
        # A single column is the last resort.
        return 0.0 if delimiter == "," else -float("inf")
    width, regular = Counter(map(len, rows)).most_common(1)[0]
    score = 0
    for row in (row for row in rows if len(row) > 1):
        texts = [cell for cell in row if not is_number(cell)]
        # Two numbers make a point, and more say little. A shred outweighs them.
        score += min(len(row) - len(texts), 2) - 3 * any(map(SHRED.fullmatch, texts))
    if delimiter == " ":
        # Spaces also part the words of names and titles, so they count for less.
        return score / 2 if width > 1 else -float("inf")
    return score + regular * (width > 1)


def _rows(text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    lines: Iterator[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (" ".join(line.split()) + "\n" for line in lines)
    elif '" ' in text:
        # Padding after a closing quote is harmless, but a strict reader refuses it.
        padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
        lines = (padding.sub('"', line) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if any(cells):
                yield Row(line, cells, reader.line_num)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"line {line}: a quotation mark is not closed, or a cell is too long ({error})"
        ) from None
