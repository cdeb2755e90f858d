"""The one writer of a store. Results reach the disk before the status that says that they are there."""

import json
import logging
import shutil
import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import ArrayLike

from repsweep.status import Status
from repsweep.store.checksums import ACCEPTED, array_checksum, case_checksum
from repsweep.store.creation import Block, create_store, write_fixed
from repsweep.store.disk import PARTIAL_SUFFIX, SyncedFolder, replace_file, sync_paths
from repsweep.store.layout import STORE_NAME, Layout, StageLayout
from repsweep.store.provenance import keep_versions
from repsweep.store.reader import Selection, array_of, attributes, open_group, read_fixed, stored_layout, values
from repsweep.store.repair import repair

__all__ = ["Store", "stored_layout"]

logger = logging.getLogger(__name__)

Cell = tuple[int, int]
"""A case's row and column in the arrays of its stage."""
CaseValues = dict[str, ArrayLike]
"""What is to be stored of one case, by the name of the array."""

_WRITING_THREADS = 8
"""Chunks are written side by side, as most of the time goes in waiting for the disk to sync."""


class Store:
    """Gives a run's store the layout asked for, and then takes results.

    Attributes:
        repaired: How many finished cases were found damaged, and are pending again.
    """

    def __init__(self, run: Path, layout: Layout) -> None:
        self._path = run / STORE_NAME
        self._layout = layout
        self._arrays: dict[str, zarr.Array] = {}
        self._waiting: dict[str, dict[Cell, CaseValues]] = defaultdict(dict)
        self._waiting_lock, self._writing_lock = threading.Lock(), threading.Lock()
        self.repaired = 0

        stored = stored_layout(run)
        self._finish_interrupted_swap()
        if stored is None:
            self._replace_store(exists=False)
            return
        group = self._open(stored)
        self.repaired = sum(repair(self._path, stage, self._arrays) for stage in stored.stages.values())
        statuses = (self.get(stage.key("status")) for stage in stored.stages.values())
        n_solved = sum(int((status == Status.OPTIMAL).sum()) for status in statuses)
        self._layout = replace(layout, attrs=keep_versions(stored.attrs, layout.attrs, n_solved))
        if not (_same_layout(stored, self._layout) and _has_checksums(group, self._layout)):
            self._replace_store(exists=True)

    def get(self, name: str, region: Selection = ...) -> np.ndarray:
        """Read what has been written of an array that has a cell for each case."""
        return values(self._arrays[name], region)

    def cell(self, stage: str, cell: Cell, name: str) -> Any:
        """Return one case's value in an array, whether it has been written or is still waiting."""
        with self._waiting_lock:
            waiting = self._waiting[stage].get(cell, {})
        return waiting[name] if name in waiting else self.get(name, cell)

    def put(self, stage: str, cell: Cell, cell_values: Mapping[str, ArrayLike]) -> None:
        """Take values for one case, by array name. They reach the disk at the next `flush`."""
        with self._waiting_lock:
            self._waiting[stage].setdefault(cell, {}).update(cell_values)

    def flush(self) -> None:
        """Write and sync what was put. If that fails, it is kept for another try."""
        with self._writing_lock:
            with self._waiting_lock:
                snapshot = {
                    stage: {cell: dict(case) for cell, case in cases.items()} for stage, cases in self._waiting.items()
                }
            for stage, cases in snapshot.items():
                self._write_cases(self._layout.stages[stage], cases)
                self._forget(stage, cases)

    def revise(self, changes: Sequence[tuple[str, Any, ArrayLike]]) -> None:
        """Change parts of fixed arrays, after all that was put.

        The changes reach the disk in their order, so after a crash the store holds the first few of them.

        Args:
            changes: Each is an array's name, a NumPy index into it, and the new value.
        """
        self.flush()
        with self._writing_lock:
            group = open_group(self._path, writable=True)
            steps = []
            for name, run_of_changes in groupby(changes, key=lambda change: change[0]):
                data = self._layout.fixed[name].values
                for _, index, value in run_of_changes:
                    data[index] = value
                steps.append((name, data.copy()))
            # An array and its checksum are two files. So accept each state on the way, and then only the last.
            accepted = {name: list(attributes(array_of(group, name))[ACCEPTED]) for name, _ in steps}
            for name, data in steps:
                accepted[name].append(array_checksum(data))
            self._accept(accepted)
            for name, data in steps:
                write_fixed(array_of(group, name), data)
                sync_paths([self._path / name])
            self._accept({name: checksums[-1:] for name, checksums in accepted.items()})

    def _accept(self, checksums: Mapping[str, list[int]]) -> None:
        """Set the valid checksums of fixed arrays, in their own metadata and in the consolidated copy."""
        consolidated = json.loads((self._path / ".zmetadata").read_bytes())
        for name, accepted in checksums.items():
            attrs = consolidated["metadata"][f"{name}/.zattrs"]
            attrs[ACCEPTED] = accepted
            replace_file(self._path / name / ".zattrs", json.dumps(attrs, indent=2).encode())
        replace_file(self._path / ".zmetadata", json.dumps(consolidated, indent=2).encode())
        sync_paths([self._path, *(self._path / name for name in checksums)])

    def _write_cases(self, stage: StageLayout, cases: Mapping[Cell, CaseValues]) -> None:
        height, width = self._arrays[stage.key("status")].chunks
        by_corner: dict[Cell, dict[Cell, CaseValues]] = defaultdict(dict)
        for (row, column), case in cases.items():
            within = row % height, column % width
            by_corner[row - within[0], column - within[1]][within] = case
        for (row, column), block_cases in by_corner.items():
            block = slice(row, row + height), slice(column, column + width)
            data = self._updated_block(stage, block, block_cases)
            status = data.pop(stage.key("status"), None)
            self._write_block(block, data)
            if status is not None:
                self._write_block(block, {stage.key("status"): status})

    def _updated_block(
        self, stage: StageLayout, block: Block, cases: Mapping[Cell, CaseValues]
    ) -> dict[str, np.ndarray]:
        """Return the new values of a block, for each array that these cases change."""
        ended = [cell for cell, case in cases.items() if stage.key("status") in case]
        data: dict[str, np.ndarray] = {}
        for name in stage.variables:
            if name in stage.results:
                # A case that ends replaces all its numbers, so none is left from an attempt that was cut off.
                new = {cell: cases[cell].get(name, np.nan) for cell in ended}
            elif name == stage.key("checksum"):
                new = {cell: case_checksum(stage, data, cell) for cell in ended}
            else:
                new = {cell: case[name] for cell, case in cases.items() if name in case}
            if new:
                data[name] = self.get(name, block)
                for cell, value in new.items():
                    data[name][cell] = value
        return data

    def _write_block(self, block: Block, data: Mapping[str, np.ndarray]) -> None:
        """Write one block of several arrays, and return once all of it is on the disk."""

        def write(name: str) -> None:
            self._arrays[name][block] = data[name]

        with ThreadPoolExecutor(_WRITING_THREADS) as pool:
            list(pool.map(write, data))
        sync_paths(self._path / name for name in data)

    def _forget(self, stage: str, written: Mapping[Cell, CaseValues]) -> None:
        """Drop written cases from those that wait, unless more was put for them meanwhile."""
        with self._waiting_lock:
            waiting = self._waiting[stage]
            for cell, case in written.items():
                if all(case.get(name) is value for name, value in waiting[cell].items()):
                    del waiting[cell]

    def _open(self, layout: Layout) -> zarr.Group:
        try:
            group = open_group(self._path, writable=True)
        except (ValueError, KeyError, TypeError):
            logger.info("The consolidated metadata of %s are damaged, and are made anew.", self._path)
            zarr.consolidate_metadata(SyncedFolder(self._path), zarr_format=2)
            group = open_group(self._path, writable=True)
        self._arrays = {name: array_of(group, name) for stage in layout.stages.values() for name in stage.variables}
        return group

    def _replace_store(self, exists: bool) -> None:
        """Write a new store beside the old one and swap them, so that there is always a whole one."""
        logger.info("Writing the store %s.", self._path)
        new, old = self._path.with_suffix(".new"), self._path.with_suffix(".old")
        create_store(new, self._layout, self._arrays)
        # If a store is there though none was found, the second rename fails and leaves it alone.
        if exists:
            self._path.rename(old)
        new.rename(self._path)
        sync_paths([self._path.parent])
        if exists:
            shutil.rmtree(old, ignore_errors=True)
        self._open(self._layout)

    def _finish_interrupted_swap(self) -> None:
        """Finish or undo a change of layout that was cut off, and remove half-written files."""
        old = self._path.with_suffix(".old")
        if old.is_dir() and not self._path.is_dir():
            old.rename(self._path)
        for leftover in (old, self._path.with_suffix(".new")):
            shutil.rmtree(leftover, ignore_errors=True)
        for partial in self._path.rglob(f"*{PARTIAL_SUFFIX}"):
            partial.unlink()


def _same_layout(stored: Layout, planned: Layout) -> bool:
    """Return whether a store has the stages, attributes and fixed arrays that are asked for."""
    if stored.stages != planned.stages or list(stored.fixed) != list(planned.fixed):
        return False
    if any(stored.attrs.get(key) != value for key, value in planned.attrs.items()):
        return False
    for name, fixed in planned.fixed.items():
        old, new = stored.fixed[name].values, fixed.values
        if not np.array_equal(old, new, equal_nan=old.dtype.kind == new.dtype.kind == "f"):
            return False
    return True


def _has_checksums(group: zarr.Group, layout: Layout) -> bool:
    """Return whether each fixed array is readable and has one checksum, which is that of the layout's values.

    It is not so in a store of release 0.1.0, after a revision that was cut off, or if a mask is damaged.
    """
    for name, fixed in layout.fixed.items():
        if attributes(array_of(group, name)).get(ACCEPTED) != [array_checksum(fixed.values)]:
            return False
    try:
        for stage in layout.stages.values():
            if stage.key("in_study") in layout.fixed:
                read_fixed(group, stage.key("in_study"))
    except Exception:  # Each codec raises its own kind.
        return False
    return True
