"""Checksums, by which a reader knows that labels and results are those that were written."""

import json
import zlib
from collections.abc import Mapping

import numpy as np

from repsweep.status import Status
from repsweep.store.layout import StageLayout

ACCEPTED = "checksums"
"""The attribute of a fixed array that lists its valid checksums: one, or several while it is being revised."""


def array_checksum(values: np.ndarray) -> int:
    """Return the checksum of a coordinate or another fixed array."""
    if values.dtype.kind in "OTU":
        content = json.dumps([str(value) for value in values.ravel()]).encode()
    else:
        content = values.astype(values.dtype.newbyteorder("<")).tobytes()
    return zlib.crc32(content)


def case_checksum(stage: StageLayout, arrays: Mapping[str, np.ndarray], cell: tuple[int, int]) -> int:
    """Return the checksum of one case's results. It is never 0, which stands for none.

    NaN is left out, so the checksum stays the same when the store gains labels or outputs.
    """
    numbers = np.concatenate([np.ravel(arrays[name][cell]) for name in stage.checked_results]).astype("<f8")
    return zlib.crc32(numbers[~np.isnan(numbers)].tobytes()) or 1


def damaged_cases(stage: StageLayout, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return a mask of the optimal cases whose results are not those that were written.

    Args:
        stage: The stage that the cases belong to.
        arrays: Its results, status and checksum by name, for all its cases or for one block of them.
    """
    status, checksums = arrays[stage.key("status")], arrays[stage.key("checksum")]
    damaged = np.zeros(status.shape, bool)
    for row, column in np.argwhere(status == Status.OPTIMAL).tolist():
        damaged[row, column] = checksums[row, column] != case_checksum(stage, arrays, (row, column))
    return damaged
