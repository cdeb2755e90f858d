"""Read a CSV file of any size into a `Table`, whatever its delimiter and whatever stands above its header."""

import re
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from repsweep.data import text
from repsweep.data.tables.header import Header, find_header
from repsweep.data.tables.table import Table, check_shape
from repsweep.errors import InputError

_HEAD_CHARACTERS = 2_000_000
HEAD_ROWS = text.LATEST_HEADER + 20
"""The rows in which a header is looked for, with enough data below to judge it by."""


def read_csv(path: Path, known: Collection[str], is_series: bool) -> Table:
    """Read a CSV file. The arguments are those of `find_header`."""
    content = text.read_text(path, text.LARGEST_BYTES).rstrip()
    delimiter, header, header_end = _find_layout(path, content, known, is_series)
    *above, body = content.split("\n", header_end)
    if len(above) < header_end:
        above, body = [*above, body], ""
    del content
    preamble = "\n".join(above[:-1])
    n_rows = body.count("\n") + 1
    check_shape(str(path), n_rows, len(header.names))

    columns = _regular_columns(body, delimiter, len(header.names), n_rows)
    if columns is None:
        rows = list(text.lines(path, "\n" * header_end + body, delimiter))
        if len(header.names) == 1:
            _check_no_empty_line(path, rows)
        return table_of_rows(str(path), header.names, rows, delimiter, preamble)
    kept = [
        (name, column)
        for name, column in zip(header.names, columns, strict=True)
        if name or pc.any(pc.not_equal(column, "")).as_py()
    ]
    lines = np.arange(n_rows) + header_end + 1
    return Table(str(path), [name for name, _ in kept], [column for _, column in kept], lines, delimiter, preamble)


def table_of_rows(origin: str, names: list[str], rows: text.Rows, delimiter: str, preamble: str) -> Table:
    """Build a table from rows of text, which may be shorter than the header."""
    sheet = text.squared(Path(origin), names, rows, delimiter or ",")
    columns = [pa.array([row[column] for _, row in sheet.rows], pa.string()) for column in range(len(sheet.header))]
    return Table(origin, sheet.header, columns, np.array([line for line, _ in sheet.rows]), delimiter, preamble)


def checked(header: Header | None, origin: object, known: Collection[str]) -> Header:
    """Return a header, or refuse a table that has none that can be used."""
    if header is None:
        examples = f", such as {', '.join(sorted(known)[:4])}" if known else ""
        raise InputError(f"{origin} has no header row with data below it. Give each column a name{examples}.")
    if header.is_stacked:
        raise InputError(f"{origin}: its header has several rows of names. Join them into one name for each column.")
    return header


def _find_layout(path: Path, content: str, known: Collection[str], is_series: bool) -> tuple[str, Header, int]:
    """Return the delimiter that gives the best header, that header, and the line on which it ends."""
    head = content[:_HEAD_CHARACTERS].rpartition("\n")[0] if len(content) > _HEAD_CHARACTERS else content
    # A note above the header may have quotes that no CSV reader could close.
    head = re.sub(r"(?m)^# .*$", "#", head)
    rows = {delimiter: text.first_lines(head, delimiter, HEAD_ROWS) for delimiter in ";\t|,"}
    candidates = {delimiter: find_header(rows[delimiter], known, is_series) for delimiter in rows}
    scores = {delimiter: header.score for delimiter, header in candidates.items() if header}
    delimiter = max(scores, key=scores.__getitem__, default=",")
    header = checked(candidates[delimiter], path, known)
    header_end = rows[delimiter][header.first_data - 1][0]
    if len(header.names) == 1 and header.score.fits:
        delimiter = "\t"  # One column shows no delimiter, so none may decide what 1.200 means.
    return delimiter, header, header_end


def _regular_columns(body: str, delimiter: str, width: int, n_rows: int) -> list[pa.Array] | None:
    """Read the columns at Arrow's speed, if every line is a row of the same width. Other files take the slow way."""
    from pyarrow import csv

    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.py_buffer(body.encode()),
            csv.ReadOptions(column_names=names, block_size=1 << 24),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != n_rows or ' "' in body:
        return None
    columns = [pc.utf8_trim_whitespace(column.combine_chunks()) for column in table.columns]
    may_have_comments = pc.any(pc.match_substring_regex(columns[0], r"^(#|``|$)")).as_py()
    return None if may_have_comments else columns


def _check_no_empty_line(path: Path, rows: text.Rows) -> None:
    """Refuse an empty line in a file of one column, unless one follows every row."""
    numbers = [number for number, _ in rows]
    for before, after in pairwise(numbers):
        if after - before != numbers[1] - numbers[0]:
            raise InputError(
                f"{path}, line {before + 1} is empty, and with one column that may be a gap. Fill it or remove it."
            )
