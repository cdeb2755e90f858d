"""Selection by any of the coordinates along a flat dimension."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core.indexing import IndexSelResult

from repsweep.store.layout import is_label


def with_flat_index(results: xr.Dataset, dim: str, names: list[str]) -> xr.Dataset:
    """Number the positions along a dimension, and make its coordinates selectable.

    pandas gets labels only from an index named like the dimension, while xarray cannot assign arrays whose
    index mixes that name with others. So the positions get an index of their own, with the same table.
    """
    columns: dict[Hashable, np.ndarray] = {dim: np.arange(results.sizes[dim])}
    columns |= {name: results[name].to_numpy() for name in names}
    for own in filter(None, ([dim], names)):
        index = FlatIndex(dim, columns, own)
        variables = index.create_variables(results.variables)
        results = results.assign_coords(xr.Coordinates(variables, dict.fromkeys(own, index)))
    return results


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    return np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind == "f")


class FlatIndex(xr.Index):
    """Lets `sel(wind_cost=1000, solar_cost=600)` pick scenarios, and likewise timelines.

    The dimension goes when single values are given and one position matches. Otherwise it stays, under its
    own name and with all its coordinates, which a pandas MultiIndex would not do.
    """

    def __init__(self, dim: Hashable, columns: Mapping[Hashable, np.ndarray], own: list[Any]) -> None:
        self.dim, self._columns, self._own = dim, dict(columns), own
        # A position's number says nothing in another run, so rows are known by their other columns.
        self._keys = [name for name in columns if name != dim] or [dim]

    def _take(self, at: Any) -> "FlatIndex":
        return FlatIndex(self.dim, {name: column[at] for name, column in self._columns.items()}, self._own)

    def _rows(self, names: list[Hashable]) -> list[tuple[Any, ...]]:
        """NaN marks a parameter that a scenario leaves unset, and must equal itself here."""
        columns = ([value if value == value else None for value in self._columns[name].tolist()] for name in names)
        return list(zip(*columns, strict=True))

    def create_variables(self, variables: Mapping[Any, xr.Variable] | None = None) -> dict[Any, xr.Variable]:
        attrs = {name: variable.attrs for name, variable in (variables or {}).items()}
        return {name: xr.Variable((self.dim,), self._columns[name], attrs.get(name)) for name in self._own}

    def sel(self, labels: dict[Any, Any], method: str | None = None, tolerance: Any = None) -> IndexSelResult:
        # xarray keeps the keyword `method` for itself, and shows it only to indexes that were given a label.
        if method not in (None, "nearest") and "method" in self._columns:
            labels, method = {"method": method, **labels}, None
        if method not in (None, "nearest"):
            raise ValueError(f"To select an aggregation method, pass a dictionary: sel({{'method': {method!r}}}).")
        if tolerance is not None:
            raise ValueError(f"Along {self.dim!r}, sel takes no tolerance.")
        at, single = np.arange(len(self._columns[self.dim])), True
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
        if not (match := np.array([is_label(value, label) for value in column], bool)).any():
            raise KeyError(f"No {self.dim} has {name} = {label} here. There are: {sorted(set(column.tolist()))}")
        return match

    def isel(self, indexers: Mapping[Any, Any]) -> "FlatIndex | None":
        at = indexers[self.dim]
        if isinstance(at, xr.Variable):
            return self._take(at.to_numpy()) if at.dims == (self.dim,) else None
        return self._take(at) if isinstance(at, slice) or np.ndim(at) else None

    def to_pandas_index(self) -> pd.Index:
        if self._keys == [self.dim]:
            return pd.Index(self._columns[self.dim], name=self.dim)
        return pd.MultiIndex.from_arrays([self._columns[name] for name in self._keys], names=self._keys)

    def equals(self, other: Any, *, exclude: frozenset[Hashable] | None = None) -> bool:
        return self.dim in (exclude or ()) or (
            isinstance(other, FlatIndex)
            and self._columns.keys() == other._columns.keys()
            and all(_same(column, other._columns[name]) for name, column in self._columns.items())
        )

    def join(self, other: "FlatIndex", how: str = "inner") -> "FlatIndex":
        mine, theirs = self._rows(self._keys), other._rows(self._keys)
        shared = set(mine) & set(theirs)
        if how == "inner":
            return self._take(np.flatnonzero([row in shared for row in mine]))
        return self.concat([self, other._take(np.flatnonzero([row not in shared for row in theirs]))], self.dim)

    def reindex_like(self, other: "FlatIndex", method: Any = None, tolerance: Any = None) -> dict[Hashable, Any]:
        position = {row: at for at, row in enumerate(self._rows(self._keys))}
        return {self.dim: np.array([position.get(row, -1) for row in other._rows(self._keys)], int)}

    @classmethod
    def concat(cls, indexes: Any, dim: Hashable, positions: Any = None) -> "FlatIndex":
        columns = {name: np.concatenate([index._columns[name] for index in indexes]) for name in indexes[0]._columns}
        joined = cls(dim, columns, indexes[0]._own)
        return joined if positions is None else joined._take(np.argsort(np.concatenate(list(positions))))

    def rename(self, name_dict: Mapping[Any, Hashable], dims_dict: Mapping[Any, Hashable]) -> "FlatIndex":
        names = {**dims_dict, **name_dict}
        columns = {names.get(name, name): column for name, column in self._columns.items()}
        return FlatIndex(names.get(self.dim, self.dim), columns, [names.get(name, name) for name in self._own])
