"""Let `sel` pick scenarios and timelines by any of their coordinates."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import wraps
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from xarray.core.indexing import IndexSelResult

from repsweep.store.layout import NONE_LABEL, Label

_XARRAY_METHODS = ("nearest", "pad", "ffill", "backfill", "bfill")


def with_flat_index(results: xr.Dataset, dim: str, names: list[str]) -> xr.Dataset:
    """Number the positions along a dimension, and make the coordinates `names` selectable.

    pandas gets labels only from an index named like the dimension, while xarray cannot assign arrays whose
    index mixes that name with others. So the positions get an index of their own, with the same table.
    """
    table: dict[Hashable, np.ndarray] = {dim: np.arange(results.sizes[dim])}
    table |= {name: results[name].to_numpy() for name in names}
    for indexed in filter(None, ([dim], names)):
        index = FlatIndex(dim, table, indexed)
        variables = index.create_variables(results.variables)
        results = results.assign_coords(xr.Coordinates(variables, dict.fromkeys(indexed, index)))
    return results


class FlatIndex(xr.Index):
    """Lets `sel(wind_cost=1000, solar_cost=600)` pick scenarios, and likewise timelines.

    The dimension goes when single values are given and one position matches. Otherwise it stays, under its
    own name and with all its coordinates, which a pandas MultiIndex would not do.

    Args:
        dim: The dimension.
        columns: Every coordinate along it, by name.
        indexed: Those that xarray finds under this index.
    """

    def __init__(self, dim: Hashable, columns: Mapping[Hashable, np.ndarray], indexed: Sequence[Hashable]) -> None:
        self.dim, self._columns, self._own = dim, dict(columns), list(indexed)
        # A position's number says nothing in another run, so rows are known by their other columns.
        self._keys = [name for name in columns if name != dim] or [dim]

    def _take(self, positions: np.ndarray | slice) -> Self:
        return type(self)(self.dim, {name: column[positions] for name, column in self._columns.items()}, self._own)

    def _rows(self, names: list[Hashable]) -> list[tuple[Label | None, ...]]:
        """Return the table's rows. NaN marks a parameter that is unset, and becomes None so that it equals itself."""
        columns = ([value if value == value else None for value in self._columns[name].tolist()] for name in names)
        return list(zip(*columns, strict=True))

    def create_variables(self, variables: Mapping[Hashable, xr.Variable] | None = None) -> dict[Hashable, xr.Variable]:
        attrs = {name: variable.attrs for name, variable in (variables or {}).items()}
        return {name: xr.Variable((self.dim,), self._columns[name], attrs.get(name)) for name in self._own}

    def sel(
        self, labels: dict[Hashable, ArrayLike | slice], method: str | None = None, tolerance: float | None = None
    ) -> IndexSelResult:
        if method not in (None, "nearest"):
            raise ValueError(f"Along {self.dim!r}, sel matches exactly or with method='nearest', not {method!r}.")
        if tolerance is not None:
            raise ValueError(f"Along {self.dim!r}, sel takes no tolerance.")
        positions = np.arange(len(self._columns[self.dim]))
        for name, label in labels.items():
            column = self._columns[name][positions]
            if isinstance(label, slice):
                positions = positions[_within(column, label)]
            else:
                asked = np.ravel(label)
                if method == "nearest" and column.dtype.kind in "if":
                    asked = _nearest(column, asked)
                positions = positions[self._find(name, column, asked.tolist())]
        single = all(not isinstance(label, slice) and np.ndim(label) == 0 for label in labels.values())
        return IndexSelResult({self.dim: int(positions[0]) if single and len(positions) == 1 else positions})

    def _find(self, name: Hashable, column: np.ndarray, labels: list[Label]) -> np.ndarray:
        """Return the positions in a column that hold these labels, in the order of the labels."""
        positions_of: Mapping[Label, Sequence[int] | np.ndarray]
        if len(labels) == 1:
            positions_of = {label: np.flatnonzero(column == label) for label in (labels[0], "")}
        else:
            positions_of = _group_positions(column)
        found = [np.zeros(0, int)]
        for label in labels:
            positions = np.asarray(positions_of.get(label, ()), int)
            if label == NONE_LABEL:
                positions = np.union1d(positions, np.asarray(positions_of.get("", ()), int))
            if not positions.size:
                raise KeyError(f"No {self.dim} has {name} = {label} here. There are: {sorted(set(column.tolist()))}")
            found.append(positions)
        return np.concatenate(found)

    def isel(self, indexers: Mapping[Hashable, int | slice | np.ndarray | xr.Variable]) -> Self | None:
        indexer = indexers[self.dim]
        if isinstance(indexer, xr.Variable):
            return self._take(indexer.to_numpy()) if indexer.dims == (self.dim,) else None
        if isinstance(indexer, slice):
            return self._take(indexer)
        return self._take(np.asarray(indexer)) if np.ndim(indexer) else None

    def to_pandas_index(self) -> pd.Index:
        if self._keys == [self.dim]:
            return pd.Index(self._columns[self.dim], name=self.dim)
        return pd.MultiIndex.from_arrays([self._columns[name] for name in self._keys], names=self._keys)

    def equals(self, other: xr.Index, *, exclude: frozenset[Hashable] | None = None) -> bool:
        if self.dim in (exclude or ()):
            return True
        if not isinstance(other, FlatIndex) or self._columns.keys() != other._columns.keys():
            return False
        pairs = ((column, other._columns[name]) for name, column in self._columns.items())
        return all(np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind == "f") for a, b in pairs)

    def join(self, other: Self, how: str = "inner") -> Self:
        mine, theirs = self._rows(self._keys), other._rows(self._keys)
        shared = set(mine) & set(theirs)
        if how == "inner":
            return self._take(np.flatnonzero([row in shared for row in mine]))
        return self.concat([self, other._take(np.flatnonzero([row not in shared for row in theirs]))], self.dim)

    def reindex_like(
        self, other: Self, method: str | None = None, tolerance: float | None = None
    ) -> dict[Hashable, np.ndarray]:
        position_of = {row: position for position, row in enumerate(self._rows(self._keys))}
        return {self.dim: np.array([position_of.get(row, -1) for row in other._rows(self._keys)], int)}

    @classmethod
    def concat(cls, indexes: Sequence[Self], dim: Hashable, positions: Iterable[Iterable[int]] | None = None) -> Self:
        columns = {name: np.concatenate([index._columns[name] for index in indexes]) for name in indexes[0]._columns}
        joined = cls(dim, columns, indexes[0]._own)
        if positions is None:
            return joined
        return joined._take(np.argsort([position for part in positions for position in part]))

    def rename(self, name_dict: Mapping[Hashable, Hashable], dims_dict: Mapping[Hashable, Hashable]) -> Self:
        names = {**dims_dict, **name_dict}
        columns = {names.get(name, name): column for name, column in self._columns.items()}
        return type(self)(names.get(self.dim, self.dim), columns, [names.get(name, name) for name in self._own])


def _group_positions(column: np.ndarray) -> dict[Label, list[int]]:
    positions = defaultdict(list)
    for position, value in enumerate(column.tolist()):
        positions[value].append(position)
    return positions


def _within(column: np.ndarray, limits: slice) -> np.ndarray:
    """Return a mask of the values between a slice's ends, both included."""
    inside = np.ones(len(column), bool)
    if limits.start is not None:
        inside &= column >= limits.start
    if limits.stop is not None:
        inside &= column <= limits.stop
    return inside


def _nearest(column: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """Return the value of a column that is nearest to each one asked for. A tie goes to the smaller."""
    levels = np.unique(column[~np.isnan(column)])
    if not levels.size:
        return asked
    return levels[np.searchsorted((levels[:-1] + levels[1:]) / 2, asked)]


def _let_sel_take_a_method() -> None:
    """Make `sel(method="benchmark")` select by the coordinate `method`, on a run's results and all made from them.

    xarray keeps that keyword for inexact matches. When it stands alone, no index hears of it, and every timeline is
    returned without a word. A subclass would not do, as `where`, `concat` and NumPy's functions return plain xarray
    objects. So `Dataset.sel`, through which `DataArray.sel` also goes, is wrapped. The wrapper acts only on a value
    that means nothing to xarray, and only on objects with a coordinate `method`, `timeline` or `scenario`.
    """
    plain_sel = xr.Dataset.sel

    @wraps(plain_sel)
    def sel(
        self: xr.Dataset, indexers: Mapping[Hashable, Any] | None = None, method: Any = None, *args: Any, **kwargs: Any
    ) -> xr.Dataset:
        means_inexact_match = method is None or (isinstance(method, str) and method in _XARRAY_METHODS)
        if means_inexact_match or self.coords.keys().isdisjoint(("method", "timeline", "scenario")):
            return plain_sel(self, indexers, method, *args, **kwargs)
        options = {name: kwargs.pop(name) for name in ("tolerance", "drop") if name in kwargs}
        return plain_sel(self, {"method": method, **(indexers or {}), **kwargs}, None, *args, **options)

    xr.Dataset.sel = sel  # type: ignore[method-assign, assignment]


_let_sel_take_a_method()
