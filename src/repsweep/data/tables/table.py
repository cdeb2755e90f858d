"""A table from any source, and how its columns become numbers."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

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
_GAPS = {"", "-", "--", "?", "n/e", "n/a", "na", "nan", "null", "none", "#n/a"}
_UNIT = r"[kmgt]?wh?(?:/h)?|%|p\.?u\.?|km|mi(?:les)?|m|-"
_BRACKETED = re.compile(r"(.*?)\s*[\[(]([^\[\]()]*)[\])]", re.DOTALL)
_SUFFIXED = re.compile(r"(.+?)(?:[ _]in)?[ _/]+([kMGT]Wh?|[kmg]wh?|[KMG]WH?|km|KM)")


def check_shape(origin: str, rows: int, columns: int) -> None:
    """Refuse a table beyond the limits, before its cells are read."""
    if rows > MOST_ROWS or columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise InputError(
            f"{origin} has {rows:,} rows and {columns:,} columns. The limits are {MOST_ROWS:,} rows, "
            f"{MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells. Use fewer years or sites, or longer steps."
        )


def is_unit(text: str) -> bool:
    """Whether a cell is a unit of power, energy or length, or says that there is none."""
    return bool(re.fullmatch(_UNIT, text.strip("[]() "), re.IGNORECASE))


def split_unit(heading: str, any_unit: bool = False) -> tuple[str, str]:
    """A heading's name and unit. Brackets around something else are part of the name, unless `any_unit`.

    >>> split_unit("north [MW]"), split_unit("potential_gw"), split_unit("Georgia (US)")
    (('north', 'MW'), ('potential', 'gw'), ('Georgia (US)', ''))
    """
    if (match := _BRACKETED.fullmatch(heading)) and (any_unit or is_unit(match[2])):
        return match[1], match[2].strip()
    return (match[1], match[2]) if (match := _SUFFIXED.fullmatch(heading)) else (heading, "")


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
    columns: list[Any]
    lines: np.ndarray
    delimiter: str = ""
    preamble: str = ""

    def place(self, row: int) -> str:
        """A row, as its user would look for it."""
        return f"{self.origin}, {'line' if self.delimiter else 'row'} {self.lines[row]}"

    def is_text(self, at: int) -> bool:
        """Whether a column's cells are still to be read."""
        return pa.types.is_string(self.columns[at].type) or pa.types.is_large_string(self.columns[at].type)

    def texts(self, at: int) -> list[str]:
        """A column as text."""
        cells = self.columns[at].to_pylist()
        return [
            "" if cell is None else tidy(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell))
            for cell in cells
        ]

    @cached_property
    def _marks(self) -> set[str]:
        text = [column for at, column in enumerate(self.columns) if self.is_text(at)]
        # A stride that is no multiple of 24 sees all hours of the day.
        stride = len(self.lines) * len(text) // _SAMPLED_CELLS // 6 * 6 + 1
        return decimal_marks(cell for column in text for cell in column[::stride].to_pylist() if cell)

    def numbers(self, at: int) -> np.ndarray:
        """A column's values, with NaN for a cell that is empty or says that it has none.

        Raises:
            InputError: A cell holds something else.
        """
        column = self.columns[at]
        if not self.is_text(at):
            if not any(
                test(column.type)
                for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
            ):
                raise InputError(f"{self.origin}: the column {self.header[at]!r} holds no numbers. Remove it.")
            values = pc.cast(column, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            if np.isinf(values).any():
                raise InputError(
                    f"{self.place(int(np.isinf(values).argmax()))}, column {self.header[at]!r} is infinite. Correct it."
                )
            return values
        if (quick := self._cast(column)) is not None:
            return quick
        coded = pc.dictionary_encode(pc.fill_null(column, ""))
        cells, index = coded.dictionary.to_pylist(), coded.indices.to_numpy()
        marks, values = self._marks | decimal_marks(cells), np.full(len(cells), np.nan)
        whole = any(map(str.isdigit, cells))
        for code, cell in enumerate(cells):
            try:
                values[code] = np.nan if cell.lower() in _GAPS else to_number(cell, self.delimiter, marks, whole)
            except ValueError as error:
                place = self.place(int(np.argmax(index == code)))
                raise InputError(f"{place}, column {self.header[at]!r}: {cell!r} {error}.") from None
        return values[index]

    def _cast(self, column: Any) -> np.ndarray | None:
        """The numbers of a clean column, in a table whose decimal mark is known."""
        present = {mark for mark in ".," if pc.any(pc.match_substring(column, mark)).as_py()}
        if present and (len(self._marks) != 1 or present != self._marks):
            return None
        try:
            values = pc.cast(pc.replace_substring(column, ",", ".") if "," in present else column, pa.float64())
        except pa.ArrowInvalid:
            return None
        found = values.to_numpy(zero_copy_only=False)
        return found if np.isfinite(found).all() else None
