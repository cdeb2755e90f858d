"""Compress a full LP, so that it can be kept for many scenarios and sent to workers.

An LP repeats itself from step to step. Two million rows shrink to a few megabytes.
"""

import hashlib
from typing import NamedTuple

import numpy as np
from numcodecs import Zstd
from scipy import sparse

from repsweep.solver.problem import Constraints, Labels

_CODEC = Zstd(level=1)


class Packed(NamedTuple):
    """An array without loss. Whole numbers are stored as the differences between neighbours."""

    data: bytes
    dtype: str

    @classmethod
    def of(cls, array: np.ndarray) -> "Packed":
        """Compress a one-dimensional array."""
        if array.dtype.kind == "i":
            array = np.diff(array, prepend=array.dtype.type(0))
        return cls(bytes(_CODEC.encode(np.ascontiguousarray(array))) if array.size else b"", array.dtype.str)

    def unpack(self) -> np.ndarray:
        """Return the array."""
        array = np.frombuffer(_CODEC.decode(self.data) if self.data else b"", self.dtype)
        return np.cumsum(array, dtype=array.dtype) if array.dtype.kind == "i" else array.copy()


PackedConstraints = tuple[Packed, ...]


def _arrays(lp: Constraints) -> list[np.ndarray]:
    matrix = lp.matrix
    bounds = lp.row_lower, lp.row_upper, lp.lower, lp.upper
    return [matrix.data, matrix.indices, matrix.indptr, *bounds, *lp.rows, *lp.columns, lp.integer]


def pack(lp: Constraints) -> PackedConstraints:
    """Compress constraints. Two are equal if and only if they are equal when packed."""
    return tuple(map(Packed.of, _arrays(lp)))


def unpack(packed: PackedConstraints) -> Constraints:
    """Return the constraints as they were."""
    data, indices, starts, row_lower, row_upper, lower, upper, *labels, integer = (part.unpack() for part in packed)
    matrix = sparse.csr_array((data, indices, starts), (len(row_lower), len(lower)))
    return Constraints(matrix, row_lower, row_upper, lower, upper, Labels(*labels[:2]), Labels(*labels[2:]), integer)


def checksum(*parts: np.ndarray | str) -> str:
    """Return a digest of numbers and text, in single precision, as the last bits differ between processors."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, str):
            digest.update(part.encode())
        else:
            with np.errstate(over="ignore"):
                digest.update((part + 0).astype("<f4" if part.dtype.kind == "f" else "<i4").tobytes())
        digest.update(b"\0")
    return digest.hexdigest()[:24]
