"""Read numbers with a decimal point or a decimal comma, and with or without thousands separators."""

import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' \u00a0\u202f\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
DOUBTFUL = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
"""Such as 1.200, which is near 1 to some and near 1000 to others."""
_DOUBTFUL = re.compile(DOUBTFUL, re.ASCII)


def is_number(cell: str) -> bool:
    """Return whether a cell is a number in any of these spellings."""
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the marks that some cell shows beyond doubt to stand before decimals."""
    marks = set()
    for cell in cells:
        if not ("." in cell or "," in cell) or _DOUBTFUL.fullmatch(cell):
            continue
        if _PLAIN.fullmatch(cell):
            marks.add("." if "." in cell else ",")
            continue
        grouped = _GROUPED.fullmatch(cell)
        if grouped:
            thousands_mark, decimal_mark = grouped.groups()
            marks.add(decimal_mark or ("," if thousands_mark == "." else "."))
    return marks


def to_number(cell: str, delimiter: str, marks: set[str], among_whole: bool = False) -> float:
    """Read a cell, given its file's delimiter and decimal marks, and whether others like it are whole numbers.

    >>> to_number("1.200", ";", {","}), to_number("1.200", ";", {"."}), to_number("1,234.5", ";", {"."})
    (1200.0, 1.2, 1234.5)

    Raises:
        ValueError: With the rest of a sentence that starts with the cell.
    """
    text = cell.replace("\N{MINUS SIGN}", "-")
    if _DOUBTFUL.fullmatch(text):
        mark = text[-4]
        if len(marks) == 1:
            return float(text.replace(mark, "." if mark in marks else ""))
        # Without evidence the delimiter's custom decides. But 12,669 among whole numbers is more likely one too.
        customary_mark = "," if delimiter == ";" else "."
        if marks or mark != customary_mark or (among_whole and delimiter != ","):
            raise ValueError("may be thousands or decimals. Write it without the separator, or with another decimal")
    if _PLAIN.fullmatch(text):
        value = float(text.replace(",", "."))
    else:
        grouped = _GROUPED.fullmatch(text)
        if not grouped:
            raise ValueError("is not a number. Write digits alone, with no unit")
        value = float(text.replace(grouped[1], "").replace(",", "."))
    if abs(value) == float("inf"):
        raise ValueError("is too large. Write a number under 1e300")
    return value
