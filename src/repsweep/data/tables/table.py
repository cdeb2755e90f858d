"""A table from any source, and how its columns become numbers."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from repsweep.data.numerals import decimal_marks, to_number
from repsweep.data.text import tidy
from repsweep.errors import InputError

MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 2_000_000, 10_000, 200_000_000
NOTES = ("comment", "comments", "note", "notes", "remark", "remarks", "source", "description")
"""Columns with these headings are for people, and are not read."""
_SAMPLED_CELLS = 40_000
GAPS = {"", "-", "--", "?", "n/e", "n/a", "na", "nan", "null", "none", "#n/a"}
"""What people write in a cell that has no value."""
_UNIT = r"[kmgt]?wh?(?:/h)?|%|p\.?u\.?|km|mi(?:les)?|m|-"
_BRACKETED = re.compile(r"(.*?)\s*[\[(]([^\[\]()]*)[\])]", re.DOTALL)
_SUFFIXED = re.compile(r"(.+?)(?:[ _]in)?[ _/]+([kMGT]Wh?|[kmg]wh?|[KMG]WH?|km|KM)")
_BRACKETED_INSIDE = re.compile(r"[\[(]\s*([kmgt]?wh?(?:/h)?|%)\s*[\])]", re.IGNORECASE)
_WORD_INSIDE = re.compile(
    r"[\[(]?(?<![^\s_,\[(])(?:in[ _])?((?i:[kmg]wh?|twh)(?:/h)?|%)(?:(?<=h)/\d+ ?min)?(?![^\s_,\])])[\])]?"
)
_AMOUNT = re.compile(r"(?<!\d)(?!(19|20)\d\d\W*$)\d+\W*$|(thousand|million|billion)s?\W*$", re.IGNORECASE)
"""Matches what stands before the unit in "1000 MW" or "a 3 MW turbine", which is then not the column's unit."""


def check_shape(origin: str, rows: int, columns: int) -> None:
    """Refuse a table beyond the limits, before its cells are read."""
    if rows > MOST_ROWS or columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise InputError(
            f"{origin} has {rows:,} rows and {columns:,} columns. The limits are {MOST_ROWS:,} rows, "
            f"{MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells. Use fewer years or sites, or longer steps."
        )


def is_unit(text: str) -> bool:
    """Return whether a cell is a unit of power, energy or length, or says that there is none."""
    return bool(re.fullmatch(_UNIT, text.strip("[]() "), re.IGNORECASE))


def split_unit(heading: str, any_unit: bool = False, names: Collection[str] = ()) -> tuple[str, str]:
    """Split a heading into its name and its unit, wherever in it the unit stands.

    Args:
        any_unit: Whether brackets at the end hold a unit whatever they say. Otherwise they may be part of the name.
        names: Expected names, in lower case. If one stands beside a unit, the rest of the heading is left out.

    >>> split_unit("north [MW]"), split_unit("potential_gw"), split_unit("Georgia (US)")
    (('north', 'MW'), ('potential', 'gw'), ('Georgia (US)', ''))
    >>> split_unit("Total [MWh] as measured"), split_unit("Load in MW north", names=["north"])
    (('Total as measured', 'MWh'), ('north', 'MW'))
    """
    bracketed = _BRACKETED.fullmatch(heading)
    if bracketed and (any_unit or is_unit(bracketed[2])):
        return bracketed[1], bracketed[2].strip()
    inside = _BRACKETED_INSIDE.search(heading)
    suffixed = _SUFFIXED.fullmatch(heading)
    if suffixed and not inside:
        return suffixed[1], suffixed[2]
    if not inside:
        inside = _WORD_INSIDE.search(heading)
        if not inside or _AMOUNT.search(heading[: inside.start(1)]):
            return heading, ""
    sides = [side.strip(" _-,:()[]") for side in (heading[: inside.start()], heading[inside.end() :])]
    expected = [side for side in sides if side and side.lower() in names]
    return expected[0] if expected else " ".join(sides).strip() or heading, inside[1]


@dataclass(frozen=True, eq=False)
class Table:
    """Columns under a header. A column holds text without spaces around it, numbers, or times.

    Attributes:
        origin: The file, for messages.
        lines: Where each row is in it.
        delimiter: A CSV file's, which tells what 1.200 may mean.
        preamble: The text above the header.
    """

    origin: str
    header: list[str]
    columns: list[pa.Array]
    lines: np.ndarray
    delimiter: str = ""
    preamble: str = ""

    def place(self, row: int) -> str:
        """Name a row as its user would look for it."""
        return f"{self.origin}, {'line' if self.delimiter else 'row'} {self.lines[row]}"

    def is_text(self, column: int) -> bool:
        """Return whether a column holds text, and not numbers or times that have a type."""
        kind = self.columns[column].type
        return pa.types.is_string(kind) or pa.types.is_large_string(kind)

    def texts(self, column: int) -> list[str]:
        """Return a column as text."""
        return [_as_text(cell) for cell in self.columns[column].to_pylist()]

    def first_texts(self, column: int) -> list[str]:
        """Return a column's first few cells as text, to judge its kind by."""
        return [_as_text(cell) for cell in self.columns[column][:3].to_pylist()]

    def numbers(self, column: int) -> np.ndarray:
        """Return a column's values, with NaN for a cell that is empty or says that it has none.

        Raises:
            InputError: A cell holds something else.
        """
        if not self.is_text(column):
            return self._typed_numbers(column)
        values = self._clean_numbers(self.columns[column])
        return self._parsed_numbers(column) if values is None else values

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that a sample of the cells shows."""
        texts = [cells for column, cells in enumerate(self.columns) if self.is_text(column)]
        # A stride that is no multiple of 24 sees all hours of the day.
        stride = len(self.lines) * len(texts) // _SAMPLED_CELLS // 6 * 6 + 1
        return decimal_marks(cell for cells in texts for cell in cells[::stride].to_pylist() if cell)

    def _typed_numbers(self, column: int) -> np.ndarray:
        cells, heading = self.columns[column], self.header[column]
        is_numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
        if not any(test(cells.type) for test in is_numeric):
            raise InputError(f"{self.origin}: the column {heading!r} holds no numbers. Remove it.")
        values = pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        if np.isinf(values).any():
            place = self.place(int(np.isinf(values).argmax()))
            raise InputError(f"{place}, column {heading!r} is infinite. Correct it.")
        return values

    def _clean_numbers(self, cells: pa.Array) -> np.ndarray | None:
        """Convert a column at Arrow's speed, if it is all plain numbers with the table's decimal mark."""
        marks = {mark for mark in ".," if pc.any(pc.match_substring(cells, mark)).as_py()}
        if marks and (len(self._marks) != 1 or marks != self._marks):
            return None
        if "," in marks:
            cells = pc.replace_substring(cells, ",", ".")
        try:
            values = pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None
        return values if np.isfinite(values).all() else None

    def _parsed_numbers(self, column: int) -> np.ndarray:
        """Convert a column in Python, reading each distinct cell once."""
        encoded = pc.dictionary_encode(pc.fill_null(self.columns[column], ""))
        distinct, code_of_row = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
        marks = self._marks | decimal_marks(distinct)
        has_whole = any(map(str.isdigit, distinct))
        values = np.full(len(distinct), np.nan)
        for code, cell in enumerate(distinct):
            if cell.lower() in GAPS:
                continue
            try:
                values[code] = to_number(cell, self.delimiter, marks, has_whole)
            except ValueError as error:
                place = self.place(int(np.argmax(code_of_row == code)))
                raise InputError(f"{place}, column {self.header[column]!r}: {cell!r} {error}.") from None
        return values[code_of_row]


def _as_text(cell: object) -> str:
    if cell is None:
        return ""
    return tidy(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell))
