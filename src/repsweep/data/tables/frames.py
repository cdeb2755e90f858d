"""Turn pandas and xarray objects into a `Table`."""

import datetime as dt
import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa

from repsweep.data.numerals import DOUBTFUL
from repsweep.data.tables.table import Table, check_shape
from repsweep.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_TIME_DIMS = ("time", "snapshot", "hour", "step")


def table_of_object(source: object, origin: str, name: str) -> Table:
    """Convert anything that pandas can make a data frame of. `name` picks a variable, or heads an unnamed one."""
    if type(source).__module__.startswith("xarray"):
        source = _from_xarray(source, origin, name)  # type: ignore[arg-type]
    try:
        frame = source.to_frame(source.name or name) if isinstance(source, pd.Series) else pd.DataFrame(source)
    except (ValueError, TypeError):
        raise InputError(f"{origin} is a {type(source).__name__}. Give a path, or a pandas or xarray object.") from None
    check_shape(origin, *frame.shape)
    columns = [(_label(label), frame.iloc[:, position]) for position, label in enumerate(frame.columns)]
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if any(index.names) or index.dtype.kind not in "iu":
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        columns = [(_label(level.name or ""), level.to_series()) for level in levels] + columns
    header = [heading for heading, _ in columns]
    return Table(origin, header, [_arrow_column(values) for _, values in columns], np.arange(1, len(frame) + 1))


def cell_text(value: object) -> str:
    """Write a typed cell as text that is read back as the same value."""
    if isinstance(value, float):
        written = str(int(value)) if value.is_integer() else repr(value)
        return f"{written}0" if re.fullmatch(DOUBTFUL, written) else written
    if isinstance(value, dt.datetime):
        # A spreadsheet keeps times as fractions of a day, so 01:00 may come as 00:59:59.999.
        return (value + dt.timedelta(seconds=0.5)).replace(microsecond=0).isoformat(" ")
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value).strip()


def _arrow_column(values: pd.Series) -> pa.Array:
    def as_text(cell: object) -> str:
        if pd.isna(cell):
            return ""
        return cell_text(cell) if isinstance(cell, float) else _label(cell)

    if values.dtype.kind in "iufMb":
        column = pa.array(values, from_pandas=True)
    else:
        column = pa.array(values.astype(object).map(as_text), pa.string(), from_pandas=True)
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def _label(value: object) -> str:
    """Write a label as text, with the levels of a MultiIndex joined by spaces."""
    parts = value if isinstance(value, tuple) else (value,)
    return " ".join((part.decode() if isinstance(part, bytes) else str(part)).strip() for part in parts).strip()


def _from_xarray(source: "xr.DataArray | xr.Dataset", origin: str, name: str) -> pd.DataFrame:
    import xarray as xr

    arrays = {source.name or name: source} if isinstance(source, xr.DataArray) else dict(source.data_vars)
    arrays = {name: arrays[name]} if name in arrays else {key: array for key, array in arrays.items() if array.ndim}
    if not arrays:
        raise InputError(f"{origin} holds no variable with a dimension. Add one.")
    frames = []
    for key, array in arrays.items():
        if array.ndim > 2 or (array.ndim == 2 and len(arrays) > 1):
            raise InputError(f"{origin}: give one variable by time and label, or one by time for each label.")
        time_dims = [dim for dim in array.dims if array[dim].dtype.kind == "M" or str(dim).lower() in _TIME_DIMS]
        longest_dim = array.dims[np.argmax(array.shape)]
        array = array.transpose(time_dims[0] if time_dims else longest_dim, ...)
        check_shape(origin, len(array), array.size // max(len(array), 1))
        frame = array.to_pandas() if array.ndim == 2 else array.to_pandas().to_frame(key)
        unit = str(array.attrs.get("units", "")).strip()
        suffix = "" if unit in ("", "1") else f" [{unit}]"
        frames.append(frame.set_axis([_label(label) + suffix for label in frame.columns], axis=1))
    return pd.concat(frames, axis=1)
