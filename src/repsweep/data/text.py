"""Text and CSV files, as people and spreadsheets save them."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from repsweep.errors import InputError

_LARGEST_BYTES = 200_000_000
_LATEST_HEADER = 50
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def read_text(path: Path) -> str:
    """A file in UTF-8 or, with a byte-order mark, UTF-16 or UTF-32. Every kind of line end becomes \\n."""
    try:
        if path.stat().st_size > _LARGEST_BYTES:
            raise InputError(f"{path} is larger than the limit of {_LARGEST_BYTES // 10**6} MB. Is it the right file?")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    marks = {
        "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
        "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    }
    try:
        text = raw.decode(next((name for name, mark in marks.items() if raw.startswith(mark)), "utf-8-sig"))
        at = text.find("\0")
    except UnicodeDecodeError as error:
        at = error.start
    if at >= 0:
        # No file says which legacy code page it is in, and a guess would garble names.
        line = raw.count(b"\n", 0, at) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


class Sheet(NamedTuple):
    """A CSV file's header, and its rows with their line numbers. Cells have no spaces around them."""

    path: Path
    header: list[str]
    rows: list[tuple[int, list[str]]]
    delimiter: str

    def number(self, line: int, column: str, cell: str) -> float:
        """A cell as a number, refusing what could be read in two ways."""
        text = cell.replace("\N{MINUS SIGN}", "-")
        if not _NUMBER.fullmatch(text):
            fault = "is not a number. Write digits alone, with no unit or grouping"
        elif (grouped := _GROUPED.fullmatch(text)) and grouped[1] == ("." if self.delimiter == ";" else ","):
            fault = "may be thousands or decimals. Write it without the separator, or with another decimal"
        else:
            return float(text.replace(",", "."))
        raise InputError(f"{self.path}, line {line}, column {column!r}: {cell!r} {fault}.")


def read_sheet(path: Path, known: set[str]) -> Sheet:
    """Read a table whose header is the first row that has a `known` name, in any letter case.

    Commas, semicolons, tabs or bars may separate cells. Titles above the header, `#` lines, Markdown fences,
    empty rows and empty columns are passed over.
    """
    text, wanted = read_text(path), {name.lower() for name in known}

    def lines(delimiter: str) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            for raw in reader:
                if any(row := list(map(str.strip, raw))) and row[0][:2] not in ("#", "# ", "``"):
                    yield reader.line_num, row
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}. Look for a quote that is not closed.") from None

    headers = [
        (sum(cell.lower() in wanted for cell in row), delimiter, at)
        for delimiter in ",;\t|"
        for at, (_, row) in enumerate(islice(lines(delimiter), _LATEST_HEADER))
    ]
    score, delimiter, at = max(headers, key=lambda header: header[0], default=(0, "", 0))
    if not score:
        examples = ", ".join(sorted(known)[:4])
        raise InputError(f"{path} has no header row. Give its columns names such as {examples}, and save it as CSV.")
    (_, header), *rows = islice(lines(delimiter), at, None)
    width = len(header)
    for number, row in rows:
        if any(row[width:]):
            raise InputError(
                f"{path}, line {number} has more cells than the header. Put text with {delimiter!r} in quotes."
            )
        row[width:] = [""] * (width - len(row))
    for empty in [i for i in reversed(range(width)) if not header[i] and not any(row[i] for _, row in rows)]:
        for row in (header, *(row for _, row in rows)):
            del row[empty]
    return Sheet(path, header, rows, delimiter)
