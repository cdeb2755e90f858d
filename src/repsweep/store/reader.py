"""Read a store, also while it is being written."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from types import EllipsisType
from typing import TypeVar, cast

import numpy as np
import zarr

from repsweep.errors import InputError
from repsweep.store.checksums import ACCEPTED, array_checksum
from repsweep.store.disk import SyncedFolder
from repsweep.store.layout import FORMAT_VERSION, STORE_NAME, Attributes, Fixed, Layout, StageLayout, Variable

T = TypeVar("T")
Selection = EllipsisType | tuple[slice, slice] | tuple[int, int]
"""All of an array, a block of its cases, or one case."""

WORKING = "working_data"
"""The attribute of an array that only passes data from one case to another."""
DIMENSIONS = "_ARRAY_DIMENSIONS"
"""The attribute in which xarray looks for an array's dimensions."""
RETRY_PAUSES = (0.0, 0.1, 0.4)
"""Seconds to wait before each attempt to read, so that a passing error is not taken for damage."""


class DamagedArrayError(Exception):
    """A fixed array does not hold the values that were written."""


def current_store(run: Path) -> Path | None:
    """Return the path of a run's store, or None. For a moment while the store grows, it is the old copy."""
    path = run if run.name == STORE_NAME else run / STORE_NAME
    for candidate in (path, path.with_suffix(".old")):
        if candidate.is_dir():
            return candidate
    return None


def locate(run: str | Path) -> Path:
    """Return the path of a run's store, or raise an InputError if it has none."""
    path = current_store(Path(run).expanduser())
    if path is None:
        raise InputError(f"{run} holds no run: it has no {STORE_NAME}. Give the folder that `repsweep run` wrote.")
    return path


def is_system_error(error: Exception) -> bool:
    """Return whether an error comes from the machine, such as a network disk, and so says nothing of the store."""
    return isinstance(error, OSError | MemoryError) and not isinstance(error, FileNotFoundError)


def unreadable(path: Path, error: Exception) -> InputError:
    """Build the error for a store that the machine cannot read at present."""
    return InputError(
        f"{path} cannot be read at present ({type(error).__name__}: {error}). Nothing was changed. "
        "Check the file system and your permissions, and try again."
    )


def read(run: str | Path, reader: Callable[[zarr.Group], T]) -> T:
    """Call `reader` on the Zarr group of a run, and again if that fails or the store was replaced meanwhile."""
    pauses = list(RETRY_PAUSES)
    while pauses:
        time.sleep(pauses.pop(0))
        path = locate(run)
        before = None
        try:
            before = _revision(path)
            result = reader(open_group(path))
            if path.stat().st_ino == before[0]:
                return result
            failure: Exception = RuntimeError("it keeps being replaced")
        except InputError:
            raise
        except DamagedArrayError as error:
            failure = error
            if _revision(locate(run)) != before:
                pauses.append(0.0)  # The writer revised the array between our reading its checksum and its values.
        except Exception as error:  # Each codec raises its own kind.
            failure = error
    if is_system_error(failure):
        raise unreadable(path, failure)
    raise InputError(
        f"{path} is damaged ({describe(failure)}). Run the study again: it repairs the store, or says why not."
    )


def describe(error: Exception) -> str:
    """Put an error into words for a message about damage."""
    return str(error) if isinstance(error, DamagedArrayError) else f"{type(error).__name__}: {error}"


def _revision(path: Path) -> tuple[int, bytes]:
    """Return what changes when a store is replaced, and what changes when its fixed arrays are revised."""
    return path.stat().st_ino, (path / ".zmetadata").read_bytes()


def open_group(path: Path, *, writable: bool = False, consolidated: bool = True) -> zarr.Group:
    """Open the Zarr group at a path, if this release can read its format."""
    folder = SyncedFolder(path, read_only=not writable)
    group = zarr.open_group(folder, mode="r+" if writable else "r", zarr_format=2, use_consolidated=consolidated)
    version = group.attrs.get("format_version")
    if not isinstance(version, int):
        raise InputError(f"{path} is not a repsweep store. Choose another folder for the run.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this repsweep reads up to {FORMAT_VERSION}. Upgrade repsweep."
        )
    return group


def array_of(group: zarr.Group, name: str) -> zarr.Array:
    """Return one of a store's arrays, unread."""
    return cast(zarr.Array, group[name])


def attributes(node: zarr.Group | zarr.Array) -> Attributes:
    """Return a copy of the attributes of a store or of one of its arrays."""
    return dict(node.attrs)


def values(array: zarr.Array | zarr.Group, region: Selection = ...) -> np.ndarray:
    """Read part of a Zarr array, with text as Python strings."""
    data = np.asarray(cast(zarr.Array, array)[region])
    return data.astype(object) if data.dtype.kind in "TU" else data


def read_stages(group: zarr.Group) -> dict[str, StageLayout]:
    """Read which stages a store has, and which results each of them gives."""
    stages = {}
    for name, stage in json.loads(attributes(group)["stages"]).items():
        results = {}
        for result in stage["results"]:
            attrs = attributes(array_of(group, result))
            results[result] = Variable(
                tuple(attrs[DIMENSIONS][2:]), attrs.get("units", ""), is_working=WORKING in attrs
            )
        stages[name] = StageLayout(name, stage["dim"], results, stage["rows"])
    return stages


def fixed_names(group: zarr.Group, stages: dict[str, StageLayout]) -> list[str]:
    """List the arrays that belong to no case, in the order in which they were written."""
    by_case = {name for stage in stages.values() for name in stage.variables}
    positions = {name: attributes(array).get("position", 0) for name, array in group.arrays() if name not in by_case}
    lost = sorted(set(attributes(group)["coordinates"].split()) - positions.keys())
    if lost:
        raise DamagedArrayError(f"the coordinate {lost[0]!r} is missing")
    if positions and max(positions.values()) >= len(positions):
        raise DamagedArrayError("one of its arrays is missing")
    return sorted(positions, key=positions.__getitem__)


def read_fixed(group: zarr.Group, name: str) -> Fixed:
    """Read a coordinate or another fixed array, and check that it is as it was written."""
    array = array_of(group, name)
    attrs, data = attributes(array), values(array)
    if ACCEPTED in attrs:
        if array_checksum(data) not in attrs[ACCEPTED]:
            raise DamagedArrayError(f"{name!r} does not hold the values that were written")
    # Release 0.1.0 wrote no checksums. Zarr reads a lost chunk as zeros, and finds any other damage itself.
    elif data.size and not array.nchunks_initialized:
        raise DamagedArrayError(f"the values of {name!r} are missing")
    is_coordinate = name in attributes(group)["coordinates"].split()
    return Fixed(tuple(attrs[DIMENSIONS]), data, attrs.get("units", ""), is_coordinate)


def stored_layout(run: Path) -> Layout | None:
    """Read the layout of a run's store, or return None if it has no store. Nothing on disk is changed.

    Raises:
        InputError: The store cannot be read, or its labels are damaged, so that its results cannot be placed.
    """
    for pause in RETRY_PAUSES:
        time.sleep(pause)
        path = current_store(run)
        if path is None:
            return None
        try:
            return _read_layout(_open_either_copy(path))
        except InputError:
            raise
        except Exception as error:  # Each codec raises its own kind.
            failure = error
    assert path is not None
    if is_system_error(failure):
        raise unreadable(path, failure)
    raise InputError(
        f"{path}: the description of its cases is damaged ({describe(failure)}), so it cannot be resumed. "
        "Restore it from a copy, or start a new run with -o."
    )


def _open_either_copy(path: Path) -> zarr.Group:
    """Open a store by its consolidated metadata or, if those are damaged, by the copy beside each array."""
    try:
        return open_group(path)
    except (ValueError, KeyError, TypeError):
        return open_group(path, consolidated=False)


def _read_layout(group: zarr.Group) -> Layout:
    stages = read_stages(group)
    masks = {stage.key("in_study") for stage in stages.values()}
    fixed = {}
    for name in fixed_names(group, stages):
        try:
            fixed[name] = read_fixed(group, name)
        except Exception as error:
            if name not in masks or is_system_error(error):
                raise
            # Each study says anew which cases it asks for, so nothing is lost with a mask.
            array = array_of(group, name)
            fixed[name] = Fixed(tuple(attributes(array)[DIMENSIONS]), np.zeros(array.shape, bool), coordinate=False)
    attrs = {key: value for key, value in attributes(group).items() if key not in ("coordinates", "stages")}
    return Layout(stages, fixed, attrs)
