"""From CSV, Excel, Parquet and netCDF files, and from pandas and xarray objects, to a Table."""

import datetime as dt
import re
import zipfile
from collections.abc import Collection
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from repsweep.data import text
from repsweep.data.numerals import DOUBTFUL
from repsweep.data.tables.header import Header, best_header, find_header
from repsweep.data.tables.table import Table, check_shape
from repsweep.errors import InputError

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOKS, ".parquet", ".pq", ".nc", ".nc4")
_HEAD_CHARACTERS = 2_000_000
_LARGEST_UNPACKED = 2_000_000_000


class SheetOf(NamedTuple):
    """One sheet of a workbook that holds several tables."""

    path: Path
    name: str


def read_table(source: Any, name: str, known: Collection[str] = ()) -> Table:
    """Read a table.

    Args:
        source: A path, a sheet, or an object from Python.
        name: What the table is. It names an object in messages, and picks a sheet or a variable among several.
        known: Names that its header may have, in lower case.

    Raises:
        InputError: It is no table, or beyond the limits.
    """
    if not isinstance(source, Path | SheetOf):
        table = _from_object(source, f"data[{name!r}]" if name != "data" else "the data", name)
    else:
        path, name = source if isinstance(source, SheetOf) else (source, name)
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the file that holds the table.")
        text.check_size(path)
        reader = _READERS.get(path.suffix.lower(), _from_csv)
        try:
            table = reader(path, name, known)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Each library raises its own kinds for a damaged file.
            reason = str(error).partition("\n")[0][:200]
            raise InputError(f"{path} cannot be read as {path.suffix} ({reason}). Save it again.") from None
    if not len(table.lines):
        raise InputError(f"{table.origin} has no rows under its header. Add them.")
    return table


def _no_header(origin: object, known: Collection[str]) -> InputError:
    examples = f", such as {', '.join(sorted(known)[:4])}" if known else ""
    return InputError(f"{origin} has no header row with data below it. Give each column a name{examples}.")


def _from_rows(origin: str, rows: text.Rows, header: Header, delimiter: str, preamble: str) -> Table:
    sheet = text.squared(Path(origin), header.names, rows[header.first_data :], delimiter or ",")
    columns = [pa.array([row[at] for _, row in sheet.rows], pa.string()) for at in range(len(sheet.header))]
    return Table(origin, sheet.header, columns, np.array([line for line, _ in sheet.rows]), delimiter, preamble)


def _from_csv(path: Path, name: str, known: Collection[str]) -> Table:
    content = text.read_text(path, text.LARGEST_BYTES).rstrip()
    head = content[:_HEAD_CHARACTERS].rpartition("\n")[0] if len(content) > _HEAD_CHARACTERS else content
    # A note above the header may have quotes that no CSV reader could close.
    head = re.sub(r"(?m)^# .*$", "#", head)
    first = {d: list(islice(text.lines(path, head, d), text.LATEST_HEADER + 20)) for d in ";\t|,"}
    if (found := best_header((d, find_header(rows, known)) for d, rows in first.items())) is None:
        raise _no_header(path, known)
    delimiter, header = found
    if len(header.names) == 1:
        delimiter = "\t" if header.score[0] else delimiter
    header_ends = first[delimiter][header.first_data - 1][0]
    *above, body = content.split("\n", header_ends) + (
        [""] if content.count("\n", 0, len(head) + _HEAD_CHARACTERS) < header_ends else []
    )
    del content
    preamble, count = "\n".join(above[:-1]), body.count("\n") + 1
    check_shape(str(path), count, len(header.names))
    if (columns := _regular_columns(body, delimiter, len(header.names), count)) is not None:
        kept = [at for at, column in enumerate(columns) if header.names[at] or pc.any(pc.not_equal(column, "")).as_py()]
        lines = np.arange(count) + header_ends + 1
        return Table(
            str(path), [header.names[at] for at in kept], [columns[at] for at in kept], lines, delimiter, preamble
        )
    rows = list(text.lines(path, "\n" * header_ends + body, delimiter))
    if len(header.names) == 1 and (
        gap := next((a + 1 for (a, _), (b, _) in pairwise(rows) if b - a != rows[1][0] - rows[0][0]), 0)
    ):
        raise InputError(f"{path}, line {gap} is empty, and with one column that may be a gap. Fill it or remove it.")
    return _from_rows(str(path), rows, header._replace(first_data=0), delimiter, preamble)


def _regular_columns(body: str, delimiter: str, width: int, count: int) -> list[Any] | None:
    """The columns at Arrow's speed, if every line is a row of the same width. Other files take the slow way."""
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
    if table.num_rows != count or re.search(r' "', body):
        return None
    columns = [pc.utf8_trim_whitespace(column.combine_chunks()) for column in table.columns]
    return None if pc.any(pc.match_substring_regex(columns[0], r"^(#|``|$)")).as_py() else columns


def sheet_names(path: Path) -> list[str]:
    """The sheets of a workbook."""
    from python_calamine import CalamineWorkbook

    text.check_size(path)
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > _LARGEST_UNPACKED:
                    raise InputError(f"{path} unpacks to more than the limit of 2 GB. Save its series as Parquet.")
        return CalamineWorkbook.from_path(str(path)).sheet_names
    except InputError:
        raise
    except Exception as error:  # The library raises its own kinds for a damaged file.
        raise InputError(f"{path} cannot be read as a workbook ({error}). Save it again.") from None


def _cell(value: Any) -> str:
    if isinstance(value, float):
        written = str(int(value)) if value.is_integer() else repr(value)
        return f"{written}0" if re.fullmatch(DOUBTFUL, written) else written
    if isinstance(value, dt.datetime):
        # A spreadsheet keeps times as fractions of a day, so 01:00 may come as 00:59:59.999.
        return (value + dt.timedelta(seconds=0.5)).replace(microsecond=0).isoformat(" ")
    return str(value).strip()


def _from_workbook(path: Path, name: str, known: Collection[str]) -> Table:
    from python_calamine import CalamineWorkbook

    names, book = sheet_names(path), CalamineWorkbook.from_path(str(path))
    named = [sheet for sheet in names if sheet.strip().lower() == name.strip().lower()]
    sheets = {sheet: content for sheet in named or names if (content := book.get_sheet_by_name(sheet)).height}
    if len(sheets) != 1:
        raise InputError(f"{path} has {len(sheets)} sheets with data. Keep one, or name the right one {name!r}.")
    ((title, sheet),) = sheets.items()
    origin = f"{path}, sheet {title!r}" if len(names) > 1 else str(path)
    check_shape(origin, sheet.total_height, sheet.total_width)
    cells = ([_cell(value) for value in row] for row in sheet.to_python(skip_empty_area=False))
    rows = [(number, row) for number, row in enumerate(cells, 1) if any(row) and not text.is_comment(row)]
    if (header := find_header(rows[: text.LATEST_HEADER + 20], known)) is None:
        raise _no_header(origin, known)
    return _from_rows(origin, rows, header, "", "\n".join(" ".join(row) for _, row in rows[: header.at]))


def _from_parquet(path: Path, name: str, known: Collection[str]) -> Table:
    from pyarrow import parquet

    about = parquet.read_metadata(path)
    check_shape(str(path), about.num_rows, about.num_columns)
    return _from_object(pd.read_parquet(path), str(path), name)


def _from_netcdf(path: Path, name: str, known: Collection[str]) -> Table:
    import xarray as xr

    with xr.open_dataset(path) as dataset:
        return _from_object(dataset, str(path), name)


def _from_xarray(source: Any, origin: str, name: str) -> pd.DataFrame:
    import xarray as xr

    arrays = {source.name or name: source} if isinstance(source, xr.DataArray) else dict(source.data_vars)
    arrays = {name: arrays[name]} if name in arrays else {key: array for key, array in arrays.items() if array.ndim}
    frames = []
    for key, array in arrays.items():
        if array.ndim > 2 or (array.ndim == 2 and len(arrays) > 1):
            raise InputError(f"{origin}: give one variable by time and label, or one by time for each label.")
        timed = [
            d
            for d in array.dims
            if array[d].dtype.kind == "M" or str(d).lower() in ("time", "snapshot", "hour", "step")
        ]
        array = array.transpose(*(timed[:1] or [array.dims[np.argmax(array.shape)]]), ...)
        check_shape(origin, len(array), array.size // max(len(array), 1))
        frame = array.to_pandas() if array.ndim == 2 else array.to_pandas().to_frame(key)
        unit = str(array.attrs.get("units", "")).strip()
        frames.append(
            frame.rename(
                columns=lambda label, unit=unit: _label(label) + (f" [{unit}]" if unit not in ("", "1") else "")
            )
        )
    if not frames:
        raise InputError(f"{origin} holds no variable with a dimension. Add one.")
    return pd.concat(frames, axis=1)


def _label(value: Any) -> str:
    parts = value if isinstance(value, tuple) else (value,)
    return " ".join((part.decode() if isinstance(part, bytes) else str(part)).strip() for part in parts).strip()


def _from_object(source: Any, origin: str, name: str) -> Table:
    if type(source).__module__.startswith("xarray"):
        source = _from_xarray(source, origin, name)
    try:
        frame = source.to_frame(source.name or name) if isinstance(source, pd.Series) else pd.DataFrame(source)
    except (ValueError, TypeError):
        raise InputError(f"{origin} is a {type(source).__name__}. Give a path, or a pandas or xarray object.") from None
    check_shape(origin, *frame.shape)
    parts = [(_label(label), frame.iloc[:, at]) for at, label in enumerate(frame.columns)]
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if any(index.names) or index.dtype.kind not in "iu":
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        parts[:0] = [(_label(level.name or ""), level.to_series()) for level in levels]
    columns = []
    for _, values in parts:
        if values.dtype.kind not in "iufMb":
            values = values.astype(object).map(
                lambda cell: "" if pd.isna(cell) else _cell(cell) if isinstance(cell, float) else _label(cell)
            )
        column = pa.array(values, pa.string() if values.dtype.kind not in "iufMb" else None, from_pandas=True)
        columns.append(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)
    return Table(origin, [label for label, _ in parts], columns, np.arange(1, len(frame) + 1))


_READERS = {
    **dict.fromkeys(WORKBOOKS, _from_workbook),
    **dict.fromkeys((".parquet", ".pq"), _from_parquet),
    **dict.fromkeys((".nc", ".nc4"), _from_netcdf),
}
