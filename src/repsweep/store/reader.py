"""Read a store, also while it is being written."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import zarr

from repsweep.errors import InputError
from repsweep.store.layout import FORMAT_VERSION, STORE_NAME, Fixed, Layout, StageLayout, Variable

T = TypeVar("T")
DIMENSIONS = "_ARRAY_DIMENSIONS"
_ATTEMPTS = 3


def current_store(run: Path) -> Path | None:
    """The store of a run, if it has one. For a moment while it grows, that is the copy that was set aside."""
    path = run if run.name == STORE_NAME else run / STORE_NAME
    return next((candidate for candidate in (path, path.with_suffix(".old")) if candidate.is_dir()), None)


def locate(run: str | Path) -> Path:
    """The store of a run that must have one."""
    if (path := current_store(Path(run).expanduser())) is None:
        raise InputError(f"{run} holds no run: it has no {STORE_NAME}. Give the folder that `repsweep run` wrote.")
    return path


def read(run: str | Path, reader: Callable[[Any], T]) -> T:
    """Call `reader` on the Zarr group of a run, and again if the store was replaced meanwhile."""
    for attempt in range(_ATTEMPTS):
        time.sleep(0.1 * attempt)
        path = locate(run)
        try:
            before = path.stat().st_ino
            result = reader(open_group(path))
            if path.stat().st_ino == before:
                return result
            reason = "it keeps being replaced"
        except InputError:
            raise
        except Exception as error:  # Each codec raises its own kind.
            reason = f"{type(error).__name__}: {error}"
    raise InputError(f"{path} is damaged ({reason}). Run the study again: it repairs the store, or says why not.")


def open_group(path: Path, mode: Any = "r", consolidated: bool = True) -> Any:
    """The Zarr group at a path, if this release can read its format."""
    group = zarr.open_group(path, mode=mode, zarr_format=2, use_consolidated=consolidated)
    version = group.attrs.get("format_version")
    if not isinstance(version, int):
        raise InputError(f"{path} is not a repsweep store. Choose another folder for the run.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this repsweep reads up to {FORMAT_VERSION}. Upgrade repsweep."
        )
    return group


def values(array: Any, region: Any = ...) -> np.ndarray:
    """Part of a Zarr array, with text as Python strings."""
    data = np.asarray(array[region])
    return data.astype(object) if data.dtype.kind in "TU" else data


def read_layout(group: Any) -> Layout:
    """The layout that a store was written with."""
    attrs, arrays = dict(group.attrs), dict(group.arrays())
    coordinates = attrs.pop("coordinates").split()
    stages = {}
    for name, stage in json.loads(attrs.pop("stages")).items():
        own = {key: arrays[key].attrs for key in stage["results"]}
        results = {key: Variable(tuple(a[DIMENSIONS][2:]), a.get("units", "")) for key, a in own.items()}
        stages[name] = StageLayout(name, stage["dim"], results, stage["rows"])
    by_case = {name for stage in stages.values() for name in stage.variables}
    fixed = {
        name: Fixed(tuple(a.attrs[DIMENSIONS]), values(a), a.attrs.get("units", ""), name in coordinates)
        for name, a in sorted(arrays.items(), key=lambda item: item[1].attrs.get("position", 0))
        if name not in by_case
    }
    return Layout(stages, fixed, attrs)
