"""Text and CSV files, as people and spreadsheets save them."""

import codecs
import csv
import io
import re
from pathlib import Path
from typing import NamedTuple

from repsweep.errors import InputError

_LARGEST_BYTES = 200_000_000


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
        place = f"{self.path}, line {line}, column {column!r}"
        grouped = re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", text)
        if grouped and grouped[1] == ("." if self.delimiter == ";" else ","):
            raise InputError(
                f"{place}: {cell!r} may be thousands or decimals. "
                "Write it without the separator, or with another decimal."
            )
        if not re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", text, re.ASCII):
            raise InputError(f"{place}: {cell!r} is not a number. Write digits alone, with no unit or grouping.")
        return float(text.replace(",", "."))


def read_sheet(path: Path, known: set[str]) -> Sheet:
    """Read a table whose header is the first row that has a `known` name, in any letter case.

    Commas, semicolons, tabs or bars may separate cells. Titles above the header, `#` lines, empty rows and
    empty columns are passed over.
    """
    text, wanted = read_text(path), {name.lower() for name in known}
    best: tuple[int, Sheet] | None = None
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}. Look for a quote that is not closed.") from None
        lines = [(number, row) for number, row in lines if any(row) and not re.match(r"#(\s|$)", row[0] + " ")]
        scores = [sum(cell.lower() in wanted for cell in row) for _, row in lines[:50]]
        if any(scores) and (best is None or max(scores) > best[0]):
            at = scores.index(max(scores))
            best = max(scores), Sheet(path, lines[at][1], lines[at + 1 :], delimiter)
    if best is None:
        examples = ", ".join(sorted(known)[:4])
        raise InputError(f"{path} has no header row. Give its columns names such as {examples}, and save it as CSV.")
    sheet = best[1]
    width = len(sheet.header)
    for number, row in sheet.rows:
        if any(row[width:]):
            raise InputError(
                f"{path}, line {number} has more cells than the header. Put text with {sheet.delimiter!r} in quotes."
            )
        row += [""] * (width - len(row))
    used = [i for i in range(width) if sheet.header[i] or any(row[i] for _, row in sheet.rows)]
    return Sheet(
        path,
        [sheet.header[i] for i in used],
        [(n, [row[i] for i in used]) for n, row in sheet.rows],
        sheet.delimiter,
    )
