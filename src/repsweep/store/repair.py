"""Find the damaged cases of a store before a run resumes, and make them pending again.

A block counts as damaged only if every attempt to read it says so. An error of the machine, such as a network disk
that does not answer, stops the run instead. Files are copied to RUN/damaged before results in them are cleared.
"""

import logging
import shutil
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zarr

from repsweep.status import Status
from repsweep.store.checksums import damaged_cases
from repsweep.store.creation import Block, blocks_of
from repsweep.store.layout import StageLayout
from repsweep.store.reader import RETRY_PAUSES, is_system_error, unreadable, values

logger = logging.getLogger(__name__)

DAMAGED_FOLDER = "damaged"
_BLANK = {"f8": np.nan, "str": "", "i1": 0, "u4": 0}


class _Inspection(NamedTuple):
    """One reading of a block.

    Attributes:
        data: Each array's values, blank where its chunk cannot be decoded.
        undecodable: The names of those arrays.
        lost: A mask of the cases that had ended, and must be solved again.
        unfinished: A mask of the pending cases that have numbers, as a driver was killed while it wrote them.
    """

    data: dict[str, np.ndarray]
    undecodable: list[str]
    lost: np.ndarray
    unfinished: np.ndarray

    @property
    def is_sound(self) -> bool:
        return not (self.undecodable or self.lost.any() or self.unfinished.any())


def repair(path: Path, stage: StageLayout, arrays: Mapping[str, zarr.Array]) -> int:
    """Make each damaged case of a stage pending, and return how many there were.

    Args:
        path: The store's folder.
        stage: The stage to check.
        arrays: The store's arrays by name, open for writing.

    Raises:
        InputError: The machine cannot read the store at present.
    """
    n_lost = 0
    suspects = _confirmed_suspects(path, stage, arrays)
    for block, found in suspects:
        # A block with numbers in which no case has ended may have lost the file of its statuses.
        if found.undecodable or found.lost.any() or not found.data[stage.key("status")].any():
            _keep_copies(path, stage, arrays, block)
        for name in found.undecodable:
            _chunk_path(path, name, arrays[name], block).unlink(missing_ok=True)
        # The status goes first, so that no case is ever optimal without its numbers.
        for name, variable in reversed(stage.variables.items()):
            found.data[name][found.lost | found.unfinished] = _BLANK[variable.dtype]
            arrays[name][block] = found.data[name]
        n_lost += int(found.lost.sum())
    return n_lost


def _confirmed_suspects(
    path: Path, stage: StageLayout, arrays: Mapping[str, zarr.Array]
) -> list[tuple[Block, _Inspection]]:
    """Return the blocks that are unsound at every attempt to read them, each with its last reading."""
    to_read = list(blocks_of(arrays[stage.key("status")]))
    for pause in RETRY_PAUSES:
        time.sleep(pause)
        suspects, failed = [], []
        for block in to_read:
            try:
                found = _inspect(stage, arrays, block)
            except (OSError, MemoryError) as error:
                failed.append((block, error))
                continue
            if not found.is_sound:
                suspects.append((block, found))
        to_read = [block for block, _ in (*suspects, *failed)]
        if not to_read:
            break
    if failed:
        raise unreadable(path, failed[0][1])
    return suspects


def _inspect(stage: StageLayout, arrays: Mapping[str, zarr.Array], block: Block) -> _Inspection:
    data, undecodable = {}, []
    for name, variable in stage.variables.items():
        array = arrays[name]
        try:
            data[name] = values(array, block)
        except Exception as error:  # Each codec raises its own kind.
            if is_system_error(error):
                raise
            undecodable.append(name)
            cases = [len(range(length)[part]) for length, part in zip(array.shape, block, strict=False)]
            dtype = object if variable.dtype == "str" else variable.dtype
            data[name] = np.full((*cases, *array.shape[2:]), _BLANK[variable.dtype], dtype)

    status = data[stage.key("status")]
    has_numbers = np.zeros(status.shape, bool)
    for name in stage.results:
        has_numbers |= ~np.isnan(data[name]).all(axis=tuple(range(2, data[name].ndim)))
    unfinished = (status == Status.PENDING) & has_numbers
    lost = damaged_cases(stage, data)
    if stage.key("status") in undecodable:
        lost |= data[stage.key("checksum")] != 0
    if stage.key("message") in undecodable:
        lost |= status > Status.OPTIMAL  # A failure is of no use without its reason.
    return _Inspection(data, undecodable, lost, unfinished)


def _chunk_path(path: Path, name: str, array: zarr.Array, block: Block) -> Path:
    index = [part.start // length for part, length in zip(block, array.chunks, strict=False)]
    return path / name / ".".join(map(str, index + [0] * (array.ndim - 2)))


def _keep_copies(path: Path, stage: StageLayout, arrays: Mapping[str, zarr.Array], block: Block) -> None:
    folder = path.parent / DAMAGED_FOLDER / time.strftime("%Y-%m-%d-%H%M%S")
    logger.info("A block of %s is damaged. Its files are copied to %s.", path, folder)
    for name in stage.variables:
        chunk = _chunk_path(path, name, arrays[name], block)
        if chunk.exists():
            (folder / name).mkdir(parents=True, exist_ok=True)
            shutil.copyfile(chunk, folder / name / chunk.name)
