"""Read text and small CSV files, as people and spreadsheets save them."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from repsweep.data.numerals import decimal_marks, to_number
from repsweep.errors import InputError

LARGEST_BYTES = 1_000_000_000
LATEST_HEADER = 50
DELIMITERS = ",;\t|"
Rows = list[tuple[int, list[str]]]
"""Rows of cells, each with the number of its line."""

_NETCDF = "a netCDF or HDF5 file (to sweep a PyPSA network, write a study for it: repsweep init pypsa FILE)"
_BINARY_KINDS = {
    b"\x89HDF": _NETCDF,
    b"CDF\x01": _NETCDF,
    b"CDF\x02": _NETCDF,
    b"PK\x03\x04": "a workbook or an archive",
}
"""By their first bytes. Saving one of these as UTF-8 would ruin it."""


def check_size(path: Path, limit: int = LARGEST_BYTES) -> None:
    """Refuse a file that is missing or too large, without reading it."""
    try:
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if size > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 10**6:,} MB. Is it the right file?")


def read_text(path: Path, limit: int = LARGEST_BYTES // 5) -> str:
    """Read a file in UTF-8, UTF-16, UTF-32 or Windows-1252. Every kind of line end becomes \\n."""
    check_size(path, limit)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    for signature, kind in _BINARY_KINDS.items():
        if raw.startswith(signature):
            raise InputError(f"{path} is {kind}, and a text file is needed here.")
    try:
        text = raw.decode(_encoding(raw))
        wrong_position = text.find("\0")
    except UnicodeDecodeError as error:
        wrong_position = error.start
    if wrong_position >= 0:
        line = raw.count(b"\n", 0, wrong_position) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = raw[:400]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.45 * len(head):
            return name
    # Western text has single accented letters among plain ones. Runs of them are UTF-8, or another alphabet.
    western = not raw.isascii() and not re.search(rb"[\xc2-\xf4][\x80-\xbf]|[\x80-\xff]{3}", raw)
    return "cp1252" if western else "utf-8-sig"


@dataclass(frozen=True)
class Sheet:
    """A CSV file's header, and its rows with their line numbers. Cells have no spaces around them."""

    path: Path
    header: list[str]
    rows: Rows
    delimiter: str

    @cached_property
    def _marks(self) -> set[str]:
        return decimal_marks(cell for _, row in self.rows for cell in row)

    @cached_property
    def _has_whole(self) -> bool:
        return any(cell.isdigit() for _, row in self.rows for cell in row[1:])

    def number(self, line: int, column: str, cell: str) -> float:
        """Read a cell as a number, refusing what could be read in two ways."""
        try:
            return to_number(cell, self.delimiter, self._marks, self._has_whole)
        except ValueError as error:
            raise InputError(f"{self.path}, line {line}, column {column!r}: {cell!r} {error}.") from None


def lines(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that hold something, with their line numbers. `#` lines and Markdown fences do not."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            row = list(map(tidy, raw))
            if any(row) and not is_comment(row):
                yield reader.line_num, row
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Look for a quote that is not closed.") from None


def first_lines(text: str, delimiter: str, count: int) -> Rows:
    """Return up to `count` rows, to try a delimiter on. The wrong one can leave a quote open, which ends them."""
    rows: Rows = []
    with suppress(InputError):
        rows.extend(islice(lines(Path(), text, delimiter), count))
    return rows


def tidy(cell: str) -> str:
    """Strip a cell of spaces, and give it one spelling for characters that look the same."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\N{NO-BREAK SPACE}", " ")
    return cell.strip()


def is_comment(row: list[str]) -> bool:
    """Return whether a row is a remark. A label may start with # too, but then other cells follow it."""
    return row[0][:2] in ("#", "# ", "##", "``") or (row[0][:1] == "#" and not any(row[1:]))


def squared(path: Path, header: list[str], rows: Iterable[tuple[int, list[str]]], delimiter: str) -> Sheet:
    """Build a sheet in which every row is as wide as the header, and no column is empty."""
    rows, width = list(rows), len(header)
    for number, row in rows:
        if any(row[width:]):
            raise InputError(
                f"{path}, line {number} has more cells than the header. Put text with {delimiter!r} in quotes."
            )
        row[width:] = [""] * (width - len(row))
    for column in reversed(range(width)):
        if not header[column] and not any(row[column] for _, row in rows):
            del header[column]
            for _, row in rows:
                del row[column]
    return Sheet(path, header, rows, delimiter)


def read_bare(path: Path, columns: list[str]) -> Sheet:
    """Read a table that has no header, and these columns."""
    text = read_text(path)

    def fitting_rows(delimiter: str) -> int:
        return sum(len(row) == len(columns) for _, row in first_lines(text, delimiter, 9))

    delimiter = max(";\t|,", key=fitting_rows)
    return squared(path, list(columns), lines(path, text, delimiter), delimiter)


def read_sheet(path: Path, known: set[str]) -> Sheet:
    """Read a table whose header is the first row that has a `known` name, in any letter case.

    Commas, semicolons, tabs or bars may separate cells. Titles above the header, `#` lines, Markdown fences,
    empty rows and empty columns are passed over.
    """
    text = read_text(path)
    names = {name.lower() for name in known}
    candidates = [
        (sum(cell.lower() in names for cell in row), delimiter, position)
        for delimiter in DELIMITERS
        for position, (_, row) in enumerate(first_lines(text, delimiter, LATEST_HEADER))
    ]
    score, delimiter, position = max(candidates, key=lambda candidate: candidate[0], default=(0, "", 0))
    if not score:
        examples = ", ".join(sorted(known)[:4])
        raise InputError(f"{path} has no header row. Give its columns names such as {examples}, and save it as CSV.")
    (_, header), *rows = islice(lines(path, text, delimiter), position, None)
    return squared(path, header, rows, delimiter)
