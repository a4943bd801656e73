"""Numbers as people write them: with a decimal point or comma, and perhaps grouped digits."""

from __future__ import annotations

import re
import unicodedata

MARKS = {".": "point", ",": "comma"}
# The minus sign and dashes of word processors, and the Swiss group separator.
LOOK_ALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(
        rf"[-+]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse(cell: str, mark: str, grouped: bool = True) -> float | None:
    """The value of `cell` if `mark` is the decimal mark, or None if it is then no number."""
    if not cell.isascii():
        if any(unicodedata.category(letter) == "No" for letter in cell):
            return None  # normalising would turn 10² into 102
        cell = unicodedata.normalize("NFKC", cell).translate(LOOK_ALIKES)
    match = PATTERNS[mark].fullmatch(cell)
    if match is None or (match["gap"] and not grouped):
        return None
    return float((cell.replace(match["gap"], "") if match["gap"] else cell).replace(mark, "."))


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    return any(parse(cell, mark) is not None for mark in MARKS)
