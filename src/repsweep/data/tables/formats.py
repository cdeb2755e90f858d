"""Read a `Table` from a CSV, Excel, Parquet or netCDF file, or from a pandas or xarray object."""

import logging
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import pandas as pd

from repsweep.data import text
from repsweep.data.tables.csv_files import HEAD_ROWS, checked, read_csv, table_of_rows
from repsweep.data.tables.frames import cell_text, table_of_object
from repsweep.data.tables.header import find_header
from repsweep.data.tables.table import Table, check_shape
from repsweep.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

logger = logging.getLogger(__name__)

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_PARQUET = (".parquet", ".pq")
_NETCDF = (".nc", ".nc4")
SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOKS, *_PARQUET, *_NETCDF)
_LARGEST_UNPACKED = 2_000_000_000


class SheetOf(NamedTuple):
    """One sheet of a workbook that holds several tables."""

    path: Path
    name: str


TableSource: TypeAlias = "Path | SheetOf | pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset"


def read_table(source: TableSource, name: str, known: Collection[str] = (), is_series: bool = False) -> Table:
    """Read a table.

    Args:
        source: A path, a sheet, or an object from Python.
        name: What the table is. It names an object in messages, and picks a sheet or a variable among several.
        known: Names that its header may have, in lower case.
        is_series: Whether its rows are steps in time.

    Raises:
        InputError: It is no table, or beyond the limits.
    """
    if isinstance(source, SheetOf):
        table = _read_file(source.path, source.name, known, is_series)
    elif isinstance(source, Path):
        table = _read_file(source, name, known, is_series)
    else:
        table = table_of_object(source, "the data" if name == "data" else f"data[{name!r}]", name)
    if not len(table.lines):
        raise InputError(f"{table.origin} has no rows under its header. Add them.")
    logger.debug("%s has %d rows under the headings %s", table.origin, len(table.lines), table.header[:10])
    return table


def _read_file(path: Path, name: str, known: Collection[str], is_series: bool) -> Table:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the file that holds the table.")
    text.check_size(path)
    suffix = path.suffix.lower()
    try:
        if suffix in WORKBOOKS:
            return _read_workbook(path, name, known, is_series)
        if suffix in _PARQUET:
            return _read_parquet(path, name)
        if suffix in _NETCDF:
            return _read_netcdf(path, name)
        return read_csv(path, known, is_series)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library raises its own kinds for a damaged file.
        reason = str(error).partition("\n")[0][:200]
        raise InputError(f"{path} cannot be read as {path.suffix} ({reason}). Save it again.") from None


def sheet_names(path: Path) -> list[str]:
    """List the sheets of a workbook."""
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


def _read_workbook(path: Path, name: str, known: Collection[str], is_series: bool) -> Table:
    """Read the sheet called `name`, or else the only one with data."""
    from python_calamine import CalamineWorkbook

    titles = sheet_names(path)
    book = CalamineWorkbook.from_path(str(path))
    named = [title for title in titles if title.strip().lower() == name.strip().lower()]
    sheets = {title: book.get_sheet_by_name(title) for title in named or titles}
    filled = [title for title, sheet in sheets.items() if sheet.height]
    if len(filled) != 1:
        raise InputError(f"{path} has {len(filled)} sheets with data. Keep one, or name the right one {name!r}.")
    sheet = sheets[filled[0]]
    origin = f"{path}, sheet {filled[0]!r}" if len(titles) > 1 else str(path)
    check_shape(origin, sheet.total_height, sheet.total_width)
    cells = ([cell_text(value) for value in row] for row in sheet.to_python(skip_empty_area=False))
    rows = [(number, row) for number, row in enumerate(cells, 1) if any(row) and not text.is_comment(row)]
    header = checked(find_header(rows[:HEAD_ROWS], known, is_series), origin, known)
    preamble = "\n".join(" ".join(row) for _, row in rows[: header.position])
    return table_of_rows(origin, header.names, rows[header.first_data :], "", preamble)


def _read_parquet(path: Path, name: str) -> Table:
    from pyarrow import parquet

    metadata = parquet.read_metadata(path)
    check_shape(str(path), metadata.num_rows, metadata.num_columns)
    return table_of_object(pd.read_parquet(path), str(path), name)


def _read_netcdf(path: Path, name: str) -> Table:
    import xarray as xr

    with xr.open_dataset(path) as dataset:
        return table_of_object(dataset, str(path), name)
