"""What a store holds, described without Zarr."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

FORMAT_VERSION = 1
STORE_NAME = "results.zarr"
CASE_DIMS = ("scenario", "timeline")
BENCHMARK = "benchmark"
"""The `method` of a timeline at full resolution."""
SYNTHETIC_NOTICE = "The data are synthetic: these results describe no real system."

NONE_LABEL = "none"
"""How a study spells an option that is switched off. It is stored as empty text."""

Label = str | int | float | bool
"""One value of a coordinate."""
Attributes = dict[str, Any]
"""A store's attributes: text and numbers, with nested values as JSON text."""


class Reason(IntEnum):
    """Why `refined` has chosen a period."""

    NONE = 0
    CLUSTER = 1
    SUMS = 2
    SCARCITY = 3


class Variable(NamedTuple):
    """An array with a cell for each case.

    Attributes:
        dims: The dimensions of one cell.
        is_working: Whether it only passes large data from one case to another. `open_results` does not load such an
            array and no checksum covers it, so the case that reads it must do without a cell that is NaN.
    """

    dims: tuple[str, ...] = ()
    unit: str = ""
    dtype: str = "f8"
    is_working: bool = False


class Fixed(NamedTuple):
    """An array that belongs to no case, such as a coordinate. `coordinate` says whether xarray shows it as one."""

    dims: tuple[str, ...]
    values: np.ndarray
    unit: str = ""
    coordinate: bool = True


RECORD = {
    "solver": Variable(dtype="str"),
    "message": Variable(dtype="str"),
    "solve_seconds": Variable(unit="s"),
    "iterations": Variable(),
    "gap": Variable(unit="1"),
    "peak_memory_mb": Variable(unit="MB"),
    "checksum": Variable(dtype="u4"),
    "status": Variable(dtype="i1"),
}
"""The arrays that record how each case went. The checksum and the status come last, as they vouch for the rest."""


@dataclass(frozen=True)
class StageLayout:
    """The arrays of one kind of case. Each has a cell for each position along `rows` and `dim`.

    Attributes:
        name: Put before the names of its `RECORD` arrays. The main stage's is empty.
        dim: Its second dimension.
        results: The numbers that a solved case gives.
    """

    name: str
    dim: str
    results: Mapping[str, Variable]
    rows: str = "scenario"

    def key(self, record: str) -> str:
        """Return the name under which this stage stores one of the `RECORD` arrays, or its `in_study` mask."""
        return f"{self.name}_{record}" if self.name else record

    @property
    def checked_results(self) -> list[str]:
        """The names of its results that are not working data, sorted."""
        return sorted(name for name, variable in self.results.items() if not variable.is_working)

    @property
    def variables(self) -> dict[str, Variable]:
        """All its arrays, in the order of writing."""
        return {**self.results, **{self.key(name): variable for name, variable in RECORD.items()}}


@dataclass
class Layout:
    """Everything about a store but its results. A later layout only ever appends to a dimension."""

    stages: dict[str, StageLayout] = field(default_factory=dict)
    fixed: dict[str, Fixed] = field(default_factory=dict)
    attrs: Attributes = field(default_factory=dict)

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension."""
        return {dim: n for array in self.fixed.values() for dim, n in zip(array.dims, array.values.shape, strict=True)}

    def labels(self, dim: str) -> list[Any]:
        """Return the values of a coordinate, or an empty list if the layout lacks it."""
        return self.fixed[dim].values.tolist() if dim in self.fixed else []


def is_label(stored: object, asked: object) -> bool:
    """Return whether a stored value of a coordinate is the one that a user asks for."""
    return bool(stored == asked or (stored == "" and asked == NONE_LABEL))
