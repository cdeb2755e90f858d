"""The one writer of a store: values first, status last, and nothing trusted on resume.

The store is Zarr format 2 with consolidated metadata, which plain `xarray.open_zarr` opens without a warning.
"""

import json
import math
import shutil
import threading
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, product
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import Zlib

from repsweep.errors import InputError
from repsweep.status import Status
from repsweep.store.layout import FORMAT_VERSION, STORE_NAME, Layout, StageLayout
from repsweep.store.provenance import keep_versions
from repsweep.store.reader import DIMENSIONS, current_store, open_group, read_layout, values

_CASES_PER_CHUNK = 256
_NUMBERS_PER_CHUNK = 250_000
"""A chunk is written whole for each new result, so large results get fewer cases to a chunk."""
_MOST_CHUNKS = 64
"""Parallel file systems limit the number of files, so large runs get larger chunks."""

Region = tuple[slice, slice]


def stored_layout(run: Path) -> Layout | None:
    """The layout of the run's store, if it has one. Changes nothing on disk."""
    if (found := current_store(run)) is None:
        return None
    # The metadata exist twice, array by array and consolidated. Either copy will do.
    for consolidated in (True, False):
        try:
            return read_layout(open_group(found, consolidated=consolidated))
        except InputError:
            raise
        except Exception as error:  # Each codec raises its own kind.
            reason = f"{type(error).__name__}: {error}"
    raise InputError(
        f"{found}: the description of its cases is damaged ({reason}), so it cannot be resumed. "
        "Restore it from a copy, or start a new run with -o."
    )


class Store:
    """Gives a run's store the layout asked for, and then takes results.

    Attributes:
        repaired: How many finished cases were found damaged, and are pending again.
    """

    def __init__(self, run: Path, layout: Layout) -> None:
        self._layout, self._path = layout, run / STORE_NAME
        self._waiting: dict[str, dict[tuple[int, int], dict[str, Any]]] = defaultdict(dict)
        self._lock, self._writing = threading.Lock(), threading.Lock()
        self._arrays: dict[str, Any] = {}
        self.repaired = 0
        self._recover()
        if (old := stored_layout(run)) is not None:
            self._open(old)
            self.repaired = sum(self._repair(stage) for stage in old.stages.values())
            n_solved = sum(int((self.get(s.key("status")) == Status.OPTIMAL).sum()) for s in old.stages.values())
            self._layout = layout = replace(layout, attrs=keep_versions(old.attrs, layout.attrs, n_solved))
        if old is None or not _same(old, layout):
            self._rewrite()
            self._open(layout)

    def get(self, name: str, region: Any = ...) -> np.ndarray:
        """What has been written of an array."""
        return values(self._arrays[name], region)

    def cell(self, stage: str, cell: tuple[int, int], name: str) -> Any:
        """One case's value, written or not."""
        with self._lock:
            waiting = self._waiting[stage].get(cell, {})
        return waiting[name] if name in waiting else self.get(name, cell)

    def put(self, stage: str, cell: tuple[int, int], cell_values: Mapping[str, Any]) -> None:
        """Note values for one case, by array name. They reach the disk at the next `flush`."""
        with self._lock:
            self._waiting[stage].setdefault(cell, {}).update(cell_values)

    def revise(self, changes: Sequence[tuple[str, Any, Any]]) -> None:
        """Set parts of arrays that belong to no case, by name and index, in order and after all that was put."""
        self.flush()
        with self._writing:
            group = open_group(self._path, "r+")
            for name, own in groupby(changes, key=lambda change: change[0]):
                data = self._layout.fixed[name].values
                for _, index, value in own:
                    data[index] = value
                group[name].with_config({"write_empty_chunks": True})[...] = data

    def flush(self) -> None:
        """Write what was put. If that fails, it is kept for another try."""
        with self._writing:
            with self._lock:
                waiting = {stage: {k: dict(v) for k, v in cells.items()} for stage, cells in self._waiting.items()}
            for name, cells in waiting.items():
                stage = self._layout.stages[name]
                height, width = self._arrays[stage.key("status")].chunks
                by_chunk: dict[tuple[int, int], dict[tuple[int, int], Any]] = defaultdict(dict)
                for (i, j), cell in cells.items():
                    by_chunk[i - i % height, j - j % width][i % height, j % width] = cell
                for (i, j), chunk in by_chunk.items():
                    self._write(stage, (slice(i, i + height), slice(j, j + width)), chunk)
                with self._lock:
                    for at, cell in cells.items():
                        if all(cell.get(key) is value for key, value in self._waiting[name][at].items()):
                            del self._waiting[name][at]

    def _write(self, stage: StageLayout, region: Region, cells: Mapping[tuple[int, int], Mapping[str, Any]]) -> None:
        ended = {at: cell for at, cell in cells.items() if stage.key("status") in cell}
        for name in stage.variables:
            if name in stage.results:
                # A case that ends replaces all its numbers, so none is left from an attempt that was cut off.
                new = {at: cell.get(name, np.nan) for at, cell in ended.items()}
            elif name == stage.key("checksum"):
                new = {
                    at: _checksum(cell.get(key, np.nan) for key in sorted(stage.results)) for at, cell in ended.items()
                }
            else:
                new = {at: cell[name] for at, cell in cells.items() if name in cell}
            if new:
                block = self.get(name, region)
                for at, value in new.items():
                    block[at] = value
                self._arrays[name][region] = block

    def _recover(self) -> None:
        """Finish or undo a change of layout that was cut off, and remove half-written files."""
        old = self._path.with_suffix(".old")
        if old.is_dir() and not self._path.is_dir():
            old.rename(self._path)
        for leftover in (old, self._path.with_suffix(".new")):
            shutil.rmtree(leftover, ignore_errors=True)
        for partial in self._path.rglob("*.partial"):
            partial.unlink()

    def _open(self, layout: Layout) -> None:
        try:
            group = open_group(self._path, "r+")
        except ValueError:
            zarr.consolidate_metadata(self._path, zarr_format=2)
            group = open_group(self._path, "r+")
        self._arrays = {name: group[name] for stage in layout.stages.values() for name in stage.variables}

    def _regions(self, name: str) -> Iterator[Region]:
        (rows, columns, *_), (height, width, *_) = self._arrays[name].shape, self._arrays[name].chunks
        for i, j in product(range(0, rows, height), range(0, columns, width)):
            yield slice(i, i + height), slice(j, j + width)

    def _repair(self, stage: StageLayout) -> int:
        """Make every case pending whose numbers are unreadable or not those that were written."""
        repaired = 0
        for region in self._regions(stage.key("status")):
            blocks, unreadable = {}, False
            for name in stage.variables:
                try:
                    blocks[name] = self.get(name, region)
                except Exception:  # Each codec raises its own kind.
                    array, unreadable = self._arrays[name], True
                    index = [part.start // size for part, size in zip(region, array.chunks, strict=False)]
                    (self._path / name / ".".join(map(str, index + [0] * (array.ndim - 2)))).unlink()
                    blocks[name] = self.get(name, region)
            status, checksum = blocks[stage.key("status")], blocks[stage.key("checksum")]
            wrong = np.full(status.shape, unreadable) & (checksum != 0)
            for at in map(tuple, np.argwhere(status == Status.OPTIMAL)):
                wrong[at] |= checksum[at] != _checksum(blocks[name][at] for name in sorted(stage.results))
            repaired += int(wrong.sum())
            has_numbers = [
                ~np.isnan(blocks[name]).all(axis=tuple(range(2, blocks[name].ndim))) for name in stage.results
            ]
            wrong |= (status == Status.PENDING) & np.any(has_numbers, axis=0)
            if wrong.any():
                for name, variable in reversed(stage.variables.items()):
                    blocks[name][wrong] = _BLANK[variable.dtype]
                    self._arrays[name][region] = blocks[name]
        return repaired

    def _rewrite(self) -> None:
        """Write a whole new store beside the old one and swap them, so that there is always a whole one."""
        layout, sizes, new = self._layout, self._layout.sizes, self._path.with_suffix(".new")
        stages = {
            name: {"rows": stage.rows, "dim": stage.dim, "results": list(stage.results)}
            for name, stage in layout.stages.items()
        }
        coordinates = " ".join(name for name, array in layout.fixed.items() if array.coordinate)
        own: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "coordinates": coordinates,
            "stages": json.dumps(stages),
        }
        group = zarr.open_group(new, mode="w", zarr_format=2, attributes=layout.attrs | own)
        for position, (name, fixed) in enumerate(layout.fixed.items()):
            data = fixed.values
            chunks = tuple(max(n, 1) for n in data.shape)
            dtype = "str" if data.dtype.kind in "OU" else data.dtype.str
            array = _create(group, name, fixed.dims, data.shape, chunks, dtype, fixed.unit, position=position)
            array.with_config({"write_empty_chunks": True})[...] = data
        for stage in layout.stages.values():
            rows, columns = sizes[stage.rows], sizes[stage.dim]
            widest = max(math.prod(sizes[dim] for dim in variable.dims) for variable in stage.results.values())
            cases = max(min(_CASES_PER_CHUNK, _NUMBERS_PER_CHUNK // max(widest, 1)), rows * columns // _MOST_CHUNKS, 1)
            chunk = min(rows, cases), min(columns, max(cases // rows, 1))
            for name, variable in stage.variables.items():
                cell = tuple(sizes[dim] for dim in variable.dims)
                flags = _FLAGS if name == stage.key("status") else {}
                dims, chunks = (stage.rows, stage.dim, *variable.dims), (*chunk, *(max(n, 1) for n in cell))
                array = _create(
                    group, name, dims, (rows, columns, *cell), chunks, variable.dtype, variable.unit, **flags
                )
                for region in self._regions(name) if name in self._arrays else ():
                    block = self.get(name, region)
                    starts = [part.start for part in region] + [0] * len(cell)
                    array[tuple(slice(i, i + n) for i, n in zip(starts, block.shape, strict=True))] = block
        zarr.consolidate_metadata(new, zarr_format=2)
        if self._path.is_dir():
            self._path.rename(self._path.with_suffix(".old"))
        new.rename(self._path)
        self._recover()


_BLANK = {"f8": np.nan, "str": "", "i1": 0, "u4": 0}
_FLAGS: dict[str, Any] = {
    "flag_values": [status.value for status in Status],
    "flag_meanings": " ".join(status.label for status in Status),
}


def _create(
    group: Any, name: str, dims: tuple[str, ...], shape: Any, chunks: Any, dtype: str, unit: str, **attrs: Any
) -> Any:
    # xarray reads a fill value as "missing", which would turn status 0 into NaN. Without one, 0 is implied.
    return group.create_array(
        name,
        shape=shape,
        chunks=chunks,
        dtype=str if dtype == "str" else dtype,
        fill_value=np.nan if dtype.endswith("f8") else None,
        compressors=Zlib(level=1),
        attributes={DIMENSIONS: list(dims), **({"units": unit} if unit else {}), **attrs},
    )


def _checksum(cells: Iterator[Any]) -> int:
    """Of the numbers alone, so that it survives new labels and arrays, which are NaN. Never 0."""
    numbers = np.concatenate([np.ravel(cell) for cell in cells]).astype("<f8")
    return zlib.crc32(numbers[~np.isnan(numbers)].tobytes()) or 1


def _same(old: Layout, new: Layout) -> bool:
    return (
        old.stages == new.stages
        and all(old.attrs.get(key) == value for key, value in new.attrs.items())
        and list(old.fixed) == list(new.fixed)
        and all(
            np.array_equal(a.values, b.values, equal_nan=a.values.dtype.kind == b.values.dtype.kind == "f")
            for a, b in zip(old.fixed.values(), new.fixed.values(), strict=True)
        )
    )
