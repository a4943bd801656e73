"""A table: its header, its columns by name, and its cells as numbers.

Nothing is dropped or guessed in silence. What was skipped or assumed goes to `Table.notes`, and
what cannot be decided is a ValueError that names the line and the column.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..io._numpy import MOST_UNFILLED
from . import numbers
from .text import SAMPLE, Row, split

UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$|[ _](?:deg|degrees|dd|m|km|coord|coordinate)$")
# A comma, a space or a letter that `float` would accept sends a column to the careful parser.
NOT_PLAIN = re.compile(r"[^-+.\deE]", re.ASCII)
TOTAL = re.compile(r"(grand )?(totals?|totale|totaal|sum|summe|somme|suma|gesamt)\b", re.IGNORECASE)
MISSING = {"na", "n/a", "#n/a", "nan", "null", "none", "inf", "-inf", "-", "?"}


class Dialect(NamedTuple):
    """What the user said of a file's form; None means that it is to be found out."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None


def fold(name: str) -> str:
    """`name` without what people do not see as a difference: case, spacing, Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def key(name: str) -> str:
    """A column's name, folded and without its unit: ``"# Latitude (°)"`` is ``"latitude"``."""
    return UNIT.sub("", fold(name).lstrip("# ")[:100])


class Table:
    """Rows of text cells under an optional header.

    Parameters
    ----------
    text : str
    known : collection of str
        The `key` of each column name that the caller looks for. They tell a header from a title.
    labels : collection of str
        Folded names. A row that starts with one and has blank cells is data, and not a title.
    """

    def __init__(
        self,
        text: str,
        dialect: Dialect,
        known: Collection[str],
        notes: list[str],
        labels: Collection[str] = (),
    ) -> None:
        rows, self.delimiter = split(text, dialect.delimiter)
        self.decimal, self.notes = dialect.decimal, notes
        self._shown: str | None = None
        if not rows:
            raise ValueError("the file is empty")
        header, first = _find_header(rows[:SAMPLE], known, labels)
        self.header = None if header is None else rows[header]
        self.rows = rows[first:]
        if not self.rows:
            raise ValueError(f"there are no rows of data below line {rows[-1].line}")
        if self.header and self.delimiter == " " and self.header.cells[0] == "#":
            # `numpy.savetxt` starts the header so; the sign is a heading only if it has a column.
            del self.header.cells[: len(self.header.cells) > len(self.rows[0].cells)]
        self.width = len(self.header.cells) if self.header else max(len(r.cells) for r in self.rows)
        self._check_shape(rows[: first if header is None else header])

    def _check_shape(self, titles: list[Row]) -> None:
        for row in self.rows:
            if len(row.cells) > self.width and any(row.cells[self.width :]):
                assert self.header is not None
                raise ValueError(
                    f"line {row.line}, column {self.width + 1}: the row has {len(row.cells)} cells "
                    f"but the header on line {self.header.line} has {self.width}; a cell that "
                    f"holds {self.delimiter!r} must be in quotation marks"
                )
        lengths = [len(row.cells) for row in self.rows]
        if self.width * len(lengths) - sum(lengths) > MOST_UNFILLED + 10 * sum(lengths):
            # Padding the short rows would take memory out of all proportion to the file.
            short = int(np.argmin(lengths))
            raise self.fault(
                short, lengths[short], f"the row ends, but others have {self.width} cells"
            )
        if titles:
            lines = ", ".join(str(row.line) for row in titles)
            self.notes.append(f"skipped the title on line{'s' * (len(titles) > 1)} {lines}")
        if long := [row for row in self.rows if row.last_line > row.line]:
            self.notes.append(
                f"lines {long[0].line} to {long[0].last_line} are one row, with a line break "
                f"inside quotation marks ({len(long)} such in all)"
            )

    def name(self, column: int) -> str:
        """A column's heading, or its number from 1 where it has none."""
        return (self.header and self.header.cells[column]) or str(column + 1)

    def names(self, columns: Iterable[int] | None = None) -> str:
        """Some or all of the headings, for a message."""
        return ", ".join(map(self.name, range(self.width) if columns is None else columns))

    def fault(self, row: int | None, column: int, cause: str) -> ValueError:
        """The error to raise for a cell, or for a heading if `row` is None."""
        line = self.rows[row].line if row is not None else (self.header or self.rows[0]).line
        heading = f" ({self.name(column)})" if self.header and self.header.cells[column] else ""
        return ValueError(f"line {line}, column {column + 1}{heading}: {cause}")

    def find(self, keys: Collection[str]) -> int | None:
        """The one column whose heading has one of these keys, if there is any."""
        headings = self.header.cells if self.header else []
        return self._only([i for i, heading in enumerate(headings) if key(heading) in keys])

    def _only(self, found: list[int]) -> int | None:
        if len(found) > 1:
            raise self.fault(
                None,
                found[1],
                f"column {found[0] + 1} ({self.name(found[0])}) means the same; "
                "rename one, or choose one by its number",
            )
        return found[0] if found else None

    def choose(self, wanted: str) -> int:
        """The column that the user named, or numbered from 1."""
        headings = self.header.cells if self.header else []
        for form in (str.strip, fold, key):
            found = self._only([i for i, name in enumerate(headings) if form(name) == form(wanted)])
            if found is not None:
                return found
        if wanted.strip().isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        if self.header is None:
            raise ValueError(
                f"there is no header, so give a number from 1 to {self.width}, not {wanted!r}"
            )
        raise ValueError(
            f"line {self.header.line}: no column is named {wanted!r}; there are {self.names()}"
        )

    def texts(self, column: int) -> list[str]:
        """The cells of a column."""
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def numeric_columns(self) -> list[int]:
        """The columns that hold any number. One bad cell must not make a column count as text."""
        found = {i for row in self.rows for i, c in enumerate(row.cells) if numbers.is_number(c)}
        return sorted(found)

    def numbers(self, columns: Sequence[int], *, blank: bool = False, small: bool = False) -> Array:
        """The finite values of some columns.

        With `blank`, an empty cell is allowed, as NaN. With `small`, the values are known to be
        under 1000, so a point or comma in them is a decimal mark.
        """
        values = self._parse(columns, blank, small)
        self._refuse_totals(columns, values)
        return values

    def _parse(self, columns: Sequence[int], blank: bool, small: bool) -> Array:
        texts = [self.texts(column) for column in columns]
        plain = not any(NOT_PLAIN.search("".join(cells)) for cells in texts)
        if plain and self.decimal != "," and self.delimiter != ";":
            try:
                values = np.array([list(map(float, cells)) for cells in texts]).T
                if np.isfinite(values).all():
                    return values
            except ValueError:
                pass  # the loop below says where
        mark = self.decimal or self._decimal_mark(columns, small)
        values = np.full((len(self.rows), len(columns)), np.nan)
        for row, cells in enumerate(zip(*texts, strict=True)):
            for i, cell in enumerate(cells):
                value = numbers.parse(cell, mark)
                if value is not None and math.isfinite(value):
                    values[row, i] = value
                elif cell or not blank:
                    raise self.fault(row, columns[i], _why_no_number(cell, mark))
        return values

    def _refuse_totals(self, columns: Sequence[int], values: Array) -> None:
        if len(values) > 1 and any(map(TOTAL.match, self.rows[-1].cells)):
            with np.errstate(all="ignore"):
                sums = np.isclose(values[-1], np.nansum(values[:-1], axis=0), rtol=1e-3, atol=0)
            if sums.any():
                cause = "this row is the total of the others; delete it"
                raise self.fault(-1, columns[int(np.argmax(sums))], cause)

    def _decimal_mark(self, columns: Sequence[int], small: bool) -> str:
        """The mark that the first telling cell shows, in `columns` or else in any column."""
        doubt = None
        if self._shown:
            return self._shown
        for group in (columns, range(self.width)):
            for index, row in enumerate(self.rows):
                for column in (column for column in group if column < len(row.cells)):
                    cell = row.cells[column]
                    point, comma = (numbers.parse(cell, mark, not small) for mark in ".,")
                    if (point is None) != (comma is None):
                        self._shown = "." if comma is None else ","
                        return self._assume(self._shown, doubt)
                    if point != comma and doubt is None:
                        doubt = index, column, cell
            if doubt is None:
                return "."
        assert doubt is not None
        # Semicolons are what spreadsheets write where the comma is the decimal mark.
        usual = "," if self.delimiter == ";" else "."
        if usual in fold(doubt[2]):
            return self._assume(usual, doubt)
        readings = " or ".join(f"{numbers.parse(doubt[2], mark):g}" for mark in numbers.MARKS)
        raise self.fault(
            *doubt[:2], f"{doubt[2]!r} may mean {readings}; give --decimal point or --decimal comma"
        )

    def _assume(self, mark: str, doubt: tuple[int, int, str] | None) -> str:
        note = f"the decimal mark is taken to be a {numbers.MARKS[mark]} (see --decimal)"
        if (doubt or mark == ",") and note not in self.notes:
            self.notes.append(note)
        return mark

    def require(self, column: int, bad: np.ndarray, cause: str) -> None:
        """Raise the fault of the first row where `bad` holds, if it holds anywhere."""
        if bad.any():
            row = int(np.argmax(bad))
            raise self.fault(row, column, f"{self.texts(column)[row]!r} {cause}")


def _why_no_number(cell: str, mark: str) -> str:
    if not cell:
        return "the cell is empty, where a number is needed"
    if numbers.parse(cell, mark) is not None:
        return f"{cell!r:.60} is too large"
    if numbers.is_number(cell):
        return f"{cell!r} is not a number, since the file's decimal mark is a {numbers.MARKS[mark]}"
    return f"{cell!r:.60} is not a number"


def _find_header(
    rows: list[Row], known: Collection[str], labels: Collection[str]
) -> tuple[int | None, int]:
    """The index of the header, if there is one, and that of the first row of data."""
    counts = [sum(map(numbers.is_number, row.cells)) for row in rows]
    hits = [len({key(cell) for cell in row.cells}.intersection(known)) for row in rows]
    filled = [sum(map(bool, row.cells)) for row in rows]
    usual = sorted(counts)[len(counts) * 3 // 4]
    # A title may hold a year or a count, but a row with as many numbers as the others is data.
    data = next((i for i, count in enumerate(counts) if count >= max(usual, 1)), len(rows))
    # A title may also list the columns, so of two rows with known names the later is the header.
    best = max(
        range(min(data + 1, len(rows))),
        key=lambda i: (min(hits[i], 2), -counts[i], i if hits[i] > 1 else -i),
    )
    if hits[best] > 1 or (hits[best] and best < data and not counts[best] and filled[best] > 1):
        return best, best + 1
    later = next((i for i in range(data, len(rows)) if hits[i] > 1 and not counts[i]), None)
    if later is not None and max(counts[:later]) < 2:
        return later, later + 1
    # No known name. What has a number or a missing value in it is data, so that it gets checked.
    widest = max(filled)
    named = [n < widest and fold(r.cells[0]) in labels for r, n in zip(rows, filled, strict=True)]
    first = next(
        (
            i
            for i, row in enumerate(rows)
            if counts[i] or named[i] or MISSING.intersection(map(fold, row.cells))
        ),
        next((i for i, count in enumerate(filled) if count > 1), 0),
    )
    one_column = filled[first] == 1 and not named[first]
    if first and (filled[first - 1] > 1 or one_column or hits[first - 1]):
        return first - 1, first
    return None, first
