"""Write files so that they survive a power cut, and on file systems without hard links."""

import asyncio
import errno
import os
import uuid
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

PARTIAL_SUFFIX = ".partial"
"""Ends the name of a file that is still being written."""
_SYNC_THREADS = 16
"""File systems serve syncs that arrive together with one write to their journal."""


def replace_file(path: Path, content: bytes, *, sync: bool = True) -> None:
    """Write a file in one step: a reader sees the old content or the new, never a part.

    With `sync` the same holds after a power cut. To be sure of the new content, also sync the folder.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        with partial.open("wb") as file:
            file.write(content)
            if sync:
                file.flush()
                _sync_descriptor(file.fileno())
        partial.replace(path)
    except OSError:
        partial.unlink(missing_ok=True)
        raise


def sync_paths(paths: Iterable[Path]) -> None:
    """Wait until the content of these files, and the entries of these folders, are on the disk."""
    with ThreadPoolExecutor(_SYNC_THREADS) as pool:
        list(pool.map(_sync_path, paths))


def _sync_path(path: Path) -> None:
    if os.name == "nt" and path.is_dir():
        return  # Windows cannot open a folder.
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        _sync_descriptor(descriptor)
    finally:
        os.close(descriptor)


def _sync_descriptor(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network file systems cannot sync a folder. Any other error means that the data may be lost.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise


class SyncedFolder(LocalStore):
    """Zarr's store for a folder, with each file synced before it replaces the old one.

    Zarr's own never syncs, and creates some files through a hard link.
    """

    syncs = True

    def set_sync(self, key: str, value: Buffer) -> None:
        replace_file(self.root / key, value.to_bytes(), sync=self.syncs)

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self.set_sync, key, value)

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        # A run has one writer, so nobody can create the file between the test and the write.
        if not (self.root / key).exists():
            await self.set(key, value)


class DraftFolder(SyncedFolder):
    """The same for a store that nobody reads yet. It is faster to sync all its files at the end."""

    syncs = False
