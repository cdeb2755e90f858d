"""Add a study's rows to the coordinates that a store has. A row is known by its content, not by its position."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from repsweep.errors import InputError
from repsweep.store.layout import Layout
from repsweep.sweep.case import ParameterValue
from repsweep.sweep.study.scenario_table import NAME

Row = tuple[ParameterValue, ...]


def merge_rows(
    stored: Layout | None, dim: str, rows: Sequence[Mapping[str, ParameterValue]]
) -> tuple[dict[str, np.ndarray], list[int]]:
    """Append to a dimension the rows that it lacks.

    Args:
        stored: The run's layout, if it has one.
        dim: The dimension, which need not exist yet.
        rows: Each with a value for each coordinate that applies to it. The others are 0 or "".

    Returns:
        The values of each coordinate, and the position of each of the rows.

    >>> merge_rows(None, "timeline", [{"method": "ward", "n_periods": 5}, {"method": "benchmark"}])
    ({'method': array(['ward', 'benchmark'], dtype=object), 'n_periods': array([5, 0])}, [0, 1])
    """
    blank: dict[str, ParameterValue] = {}
    if stored is not None:
        blank = {name: _blank_like(stored.labels(name)[0]) for name in coordinates_along(stored, dim)}
    for row in rows:
        for name, value in row.items():
            blank.setdefault(name, _blank_like(value))
    names = tuple(blank)
    earlier = stored_rows(stored, dim, names, blank) if stored and dim in stored.sizes else []
    merged, positions = append_new(earlier, [tuple({**blank, **row}.values()) for row in rows])
    return as_arrays(names, merged), positions


def _blank_like(value: ParameterValue) -> ParameterValue:
    """Return 0, 0.0, False or "", by the value's type."""
    return type(value)()


def as_arrays(names: tuple[str, ...], rows: Sequence[Row]) -> dict[str, np.ndarray]:
    """Turn rows into an array for each coordinate. A number that is None becomes NaN."""
    arrays = {}
    for name, values in zip(names, zip(*rows, strict=True), strict=True):
        if len({isinstance(value, str) for value in values}) > 1:
            raise InputError(f"{name} is text in some cases of this run and not in others. Give it one type.")
        filled = [np.nan if value is None else value for value in values]
        arrays[name] = np.array(filled, object if isinstance(values[0], str) else None)
    return arrays


def coordinates_along(layout: Layout, dim: str) -> list[str]:
    """Return the coordinates that say what a row is. A scenario's name does not, as it may change."""
    along = [name for name, array in layout.fixed.items() if array.coordinate and array.dims == (dim,)]
    return [name for name in along if name != NAME]


def stored_rows(layout: Layout, dim: str, names: tuple[str, ...], absent: Mapping[str, ParameterValue]) -> list[Row]:
    """Return the rows along a dimension. A coordinate that the store lacks has its value from `absent`."""
    count = layout.sizes[dim]
    if not names:
        return [()] * count
    columns = []
    for name in names:
        labels = layout.labels(name) or [absent[name]] * count
        columns.append([None if label != label else label for label in labels])  # Only NaN differs from itself.
    return list(zip(*columns, strict=True))


def append_new(earlier: Sequence[Row], rows: Sequence[Row]) -> tuple[list[Row], list[int]]:
    """Return the earlier rows followed by those that are new, and the position of each of `rows`."""
    position = {row: index for index, row in enumerate(earlier)}
    positions = [position.setdefault(row, len(position)) for row in rows]
    return list(position), positions


def padded(values: ArrayLike, width: int, blank: float) -> np.ndarray:
    """Return a row of some width, of integers if the blank is one.

    >>> padded([7, 8], 4, -1)
    array([ 7,  8, -1, -1], dtype=int32)
    """
    row = np.full(width, blank, np.int32 if isinstance(blank, int) else float)
    row[: np.size(values)] = values
    return row


def unpadded(row: np.ndarray) -> np.ndarray:
    """Return a stored row of whole numbers without its padding, which is -1 or NaN."""
    return row[np.isfinite(row) & (row >= 0)].astype(int)
