"""Selection by any of the coordinates along a flat dimension."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core.indexing import IndexSelResult


class FlatIndex(xr.Index):
    """Lets `sel(wind_cost=1000, solar_cost=600)` pick scenarios, and likewise timelines.

    The dimension goes when single values are given and one position matches. Otherwise it stays, under its
    own name and with all its coordinates, which a pandas MultiIndex would not do.
    """

    def __init__(self, dim: Hashable, columns: Mapping[Hashable, np.ndarray]) -> None:
        self.dim, self._columns = dim, dict(columns)

    @classmethod
    def from_variables(cls, variables: Mapping[Any, xr.Variable], *, options: Mapping[str, Any]) -> "FlatIndex":
        (dim,) = {dim for variable in variables.values() for dim in variable.dims}
        return cls(dim, {name: variable.to_numpy() for name, variable in variables.items()})

    def create_variables(self, variables: Mapping[Any, xr.Variable] | None = None) -> dict[Any, xr.Variable]:
        attrs = {name: variable.attrs for name, variable in (variables or {}).items()}
        return {name: xr.Variable((self.dim,), column, attrs.get(name)) for name, column in self._columns.items()}

    def sel(self, labels: dict[Any, Any], method: str | None = None, tolerance: Any = None) -> IndexSelResult:
        # xarray keeps the keyword `method` for itself, and shows it only to indexes that were given a label.
        if method not in (None, "nearest") and "method" in self._columns:
            labels, method = {"method": method, **labels}, None
        if method not in (None, "nearest"):
            raise ValueError(f"To select an aggregation method, pass a dictionary: sel({{'method': {method!r}}}).")
        if tolerance is not None:
            raise ValueError(f"Along {self.dim!r}, sel takes no tolerance.")
        at = np.arange(len(next(iter(self._columns.values()))))
        single = True
        for name, label in labels.items():
            column = self._columns[name][at]
            if isinstance(label, slice):
                low, high = label.start, label.stop
                at = at[[(low is None or low <= v) and (high is None or v <= high) for v in column]]
            else:
                at = np.concatenate([at[:0], *(at[self._match(name, column, one, method)] for one in np.ravel(label))])
            single &= not isinstance(label, slice) and np.ndim(label) == 0
        return IndexSelResult({self.dim: int(at[0]) if single and len(at) == 1 else at})

    def _match(self, name: Hashable, column: np.ndarray, label: Any, method: str | None) -> np.ndarray:
        if method == "nearest" and column.dtype.kind in "if":
            label = column[np.argmin(abs(column - label))]
        if not (match := np.array([value == label for value in column], bool)).any():
            raise KeyError(f"No {self.dim} has {name} = {label} here. There are: {sorted(set(column.tolist()))}")
        return match

    def isel(self, indexers: Mapping[Any, Any]) -> "FlatIndex | None":
        at = indexers[self.dim]
        if isinstance(at, xr.Variable):
            if at.dims != (self.dim,):
                return None
            at = at.to_numpy()
        if not isinstance(at, slice) and np.ndim(at) == 0:
            return None
        return FlatIndex(self.dim, {name: column[at] for name, column in self._columns.items()})

    def to_pandas_index(self) -> pd.Index:
        return pd.MultiIndex.from_arrays(list(self._columns.values()), names=list(self._columns))

    def equals(self, other: Any, *, exclude: frozenset[Hashable] | None = None) -> bool:
        return self.dim in (exclude or ()) or (
            isinstance(other, FlatIndex)
            and self._columns.keys() == other._columns.keys()
            and all(np.array_equal(column, other._columns[name]) for name, column in self._columns.items())
        )

    def _rows(self, names: Any) -> list[tuple[Any, ...]]:
        return list(zip(*(self._columns[name].tolist() for name in names), strict=True))

    def join(self, other: "FlatIndex", how: str = "inner") -> "FlatIndex":
        mine, theirs = self._rows(self._columns), other._rows(self._columns)
        if how == "inner":
            shared = set(theirs)
            at = np.flatnonzero([row in shared for row in mine])
            return FlatIndex(self.dim, {name: column[at] for name, column in self._columns.items()})
        known = set(mine)
        extra = other.isel({self.dim: np.flatnonzero([row not in known for row in theirs])})
        return self.concat([self, extra], self.dim)

    def reindex_like(self, other: "FlatIndex", method: Any = None, tolerance: Any = None) -> dict[Hashable, Any]:
        position = {row: at for at, row in enumerate(self._rows(self._columns))}
        return {self.dim: np.array([position.get(row, -1) for row in other._rows(self._columns)], int)}

    @classmethod
    def concat(cls, indexes: Any, dim: Hashable, positions: Any = None) -> "FlatIndex":
        order = slice(None) if positions is None else np.argsort(np.concatenate(list(positions)))
        names = indexes[0]._columns
        return cls(dim, {name: np.concatenate([index._columns[name] for index in indexes])[order] for name in names})

    def rename(self, name_dict: Mapping[Any, Hashable], dims_dict: Mapping[Any, Hashable]) -> "FlatIndex":
        columns = {name_dict.get(name, name): column for name, column in self._columns.items()}
        return FlatIndex(dims_dict.get(self.dim, self.dim), columns)
