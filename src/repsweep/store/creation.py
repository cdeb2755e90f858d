"""Create a store's arrays from its layout.

The store is Zarr format 2 with consolidated metadata, which plain `xarray.open_zarr` opens without a warning.
"""

import json
import math
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path

import numpy as np
import zarr
from numcodecs import Zlib

from repsweep.status import Status
from repsweep.store.checksums import ACCEPTED, array_checksum
from repsweep.store.disk import DraftFolder, sync_paths
from repsweep.store.layout import FORMAT_VERSION, Attributes, Fixed, Layout, StageLayout, Variable
from repsweep.store.reader import DIMENSIONS, WORKING, values

_CASES_PER_CHUNK = 256
_NUMBERS_PER_CHUNK = 250_000
"""A chunk is written whole for each new result, so large results get fewer cases to a chunk."""
_MOST_CHUNKS = 64
"""Parallel file systems limit the number of files, so large runs get larger chunks."""
_STATUS_FLAGS: Attributes = {
    "flag_values": [status.value for status in Status],
    "flag_meanings": " ".join(status.label for status in Status),
}

Block = tuple[slice, slice]
"""The cases that share a chunk. All arrays of a stage have the same blocks."""


def blocks_of(array: zarr.Array) -> Iterator[Block]:
    """Yield the blocks of an array that has a cell for each case."""
    (rows, columns), (height, width) = array.shape[:2], array.chunks[:2]
    for row, column in product(range(0, rows, height), range(0, columns, width)):
        yield slice(row, row + height), slice(column, column + width)


def create_store(path: Path, layout: Layout, earlier: Mapping[str, zarr.Array]) -> None:
    """Write a whole store, and sync it.

    Args:
        path: A folder that does not exist yet.
        layout: What the store is to hold.
        earlier: The arrays by case of the store that it replaces, by name. Their values are copied.
    """
    stages = {
        name: {"rows": stage.rows, "dim": stage.dim, "results": list(stage.results)}
        for name, stage in layout.stages.items()
    }
    attrs: Attributes = layout.attrs | {
        "format_version": FORMAT_VERSION,
        "coordinates": " ".join(name for name, array in layout.fixed.items() if array.coordinate),
        "stages": json.dumps(stages),
    }
    folder = DraftFolder(path)
    group = zarr.open_group(folder, mode="w", zarr_format=2, attributes=attrs)
    for position, (name, fixed) in enumerate(layout.fixed.items()):
        _create_fixed(group, name, fixed, position)
    for stage in layout.stages.values():
        for name, array in _create_stage(group, stage, layout.sizes):
            if name in earlier:
                _copy(earlier[name], array)
    zarr.consolidate_metadata(folder, zarr_format=2)
    sync_paths([*path.rglob("*"), path])


def write_fixed(array: zarr.Array, data: np.ndarray) -> None:
    """Write a fixed array. Its chunk is written even if it holds only zeros, so that a missing one is damage."""
    array.with_config({"write_empty_chunks": True})[...] = data


def _create_fixed(group: zarr.Group, name: str, fixed: Fixed, position: int) -> None:
    data = fixed.values
    variable = Variable(fixed.dims, fixed.unit, "str" if data.dtype.kind in "OU" else data.dtype.str)
    attrs = {"position": position, ACCEPTED: [array_checksum(data)]}
    write_fixed(_create_array(group, name, variable, data.shape, data.shape, attrs), data)


def _create_stage(group: zarr.Group, stage: StageLayout, sizes: dict[str, int]) -> Iterator[tuple[str, zarr.Array]]:
    rows, columns = sizes[stage.rows], sizes[stage.dim]
    numbers_per_case = max(math.prod(sizes[dim] for dim in variable.dims) for variable in stage.results.values())
    cases_per_chunk = min(_CASES_PER_CHUNK, _NUMBERS_PER_CHUNK // max(numbers_per_case, 1))
    cases_per_chunk = max(cases_per_chunk, rows * columns // _MOST_CHUNKS, 1)
    block = min(rows, cases_per_chunk), min(columns, max(cases_per_chunk // rows, 1))
    for name, variable in stage.variables.items():
        cell = tuple(sizes[dim] for dim in variable.dims)
        whole = variable._replace(dims=(stage.rows, stage.dim, *variable.dims))
        attrs = _STATUS_FLAGS if name == stage.key("status") else {}
        if variable.is_working:
            attrs = {WORKING: 1}
        yield name, _create_array(group, name, whole, (rows, columns, *cell), (*block, *cell), attrs)


def _create_array(
    group: zarr.Group, name: str, variable: Variable, shape: tuple[int, ...], chunks: tuple[int, ...], attrs: Attributes
) -> zarr.Array:
    units = {"units": variable.unit} if variable.unit else {}
    return group.create_array(
        name,
        shape=shape,
        chunks=tuple(max(length, 1) for length in chunks),
        dtype=str if variable.dtype == "str" else variable.dtype,
        # xarray reads a fill value as "missing", which would turn status 0 into NaN. Without one, 0 is implied.
        fill_value=np.nan if variable.dtype.endswith("f8") else None,
        compressors=Zlib(level=1),
        attributes={DIMENSIONS: list(variable.dims), **units, **attrs},
    )


def _copy(source: zarr.Array, target: zarr.Array) -> None:
    """Copy an array into the corner of a larger one, a block at a time."""
    for block in blocks_of(source):
        data = values(source, block)
        starts = [part.start for part in block] + [0] * (data.ndim - 2)
        target[tuple(slice(start, start + length) for start, length in zip(starts, data.shape, strict=True))] = data
